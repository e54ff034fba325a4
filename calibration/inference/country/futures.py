"""Running draws of a village through several treatment histories, and on from the end of each under every policy."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from abm import Scenario, Simulation, SurveyPolicy
from abm.agents.replicate import Replicate
from abm.engine.assembly import Workspace
from abm.engine.model_inputs import ModelInputs
from abm.engine.model_inputs.numbers import PLACES
from abm.engine.records import Arrays, from_tallies
from abm.kernels import inputs
from abm.scenario.events.people import WHO_SAMPLES
from abm.scenario.fields import OLDEST
from calibration.evidence.expected import Visit, expected_results, expected_sums, fieldwork_in
from calibration.evidence.observation import Fieldwork, SurveyTeam
from calibration.evidence.timing import ATTENDANCE
from calibration.inference.country.other_species import EDGES
from calibration.inference.simulate import FIRST_REPLICATE, Drawn, Simulator, Work
from calibration.ntd.output import medium_or_heavy

# What is kept of a village in each year. Doses and costs are for each person of any age, and leave out mass rounds,
# which a projection counts from each unit's own people.
OUTCOMES = (
    *("prevalence", "heavy", "prevalence_all", "heavy_all", "antigen"),
    *("squared", "villages_heavy", "villages_infected", "doses", "cost", "survey_cost"),
    *("medium_or_heavy", "medium_or_heavy_all"),
)
HEAVY_GOAL = 0.01
_HISTORIES_AT_ONCE, _RUNS_AT_ONCE = 16, 600

Events = list[dict[str, Any]]


def rounds_as_events(coverage: np.ndarray, first: int) -> Events:
    """Return coverage by year, round and band as treatments, in the middle of the year and at its end."""
    times: dict[tuple[float, ...], list[float]] = {}
    for year, turn in np.argwhere(coverage.any(axis=2)).tolist():
        times.setdefault(tuple(coverage[year, turn].tolist()), []).append(first + year + (0.5, 0.99)[turn])
    events = []
    for shares, when in times.items():
        by_age = {"ages": [0, 2, 5, 15], "values": [0.0, *shares]}
        events.append(dict(type="treatment", time=when, coverage_by_age=by_age, **ATTENDANCE))
    return events


def planned(village: Scenario, first: int, until: int, events: Events) -> Scenario:
    """Return the village with a record in the middle of each year from `first` to `until`, and those years' events."""
    end, kept = until + 1, []
    for event in events:
        if times := [time for time in np.atleast_1d(event["time"]).tolist() if time < end]:
            kept.append(event | {"time": times if len(times) > 1 else times[0]})
    output = {"output.every": 1.0, "output.groups": ["5-14", f"0-{OLDEST}"]}
    return village.with_changes({"time.start": first + 0.5, "time.end": float(end), "events": kept, **output})


@dataclass(frozen=True, eq=False)
class Plan:
    """One history, and one way on from it.

    Attributes:
        scenario: With the events of both.
        vaccine: Values for the keys of its `vaccine` section, in place of the draw's.
        beside: With two species, the share of the other that its policy's surveys find positive: by the run's own
            level, partner and survey.
    """

    scenario: Scenario
    vaccine: Mapping[str, float] = field(default_factory=dict)
    beside: np.ndarray | None = None


class History(NamedTuple):
    """The visits, in order, and a plan for each variant and future. Those agree until the policies start."""

    visits: tuple[Visit, ...]
    plans: list[list[Plan]]


class Runs(NamedTuple):
    """What the draws gave in one history. Each array is first by draw.

    Attributes:
        expected: The expected results of each visit.
        outcomes: By year, future and outcome.
        levels: That of its infection when the policies start, if any plan is beside another species.
        positive: By future and survey, the share of such a plan's own species that would test positive.
    """

    expected: np.ndarray
    outcomes: np.ndarray
    levels: np.ndarray
    positive: np.ndarray


def _spending(model_inputs: ModelInputs, ledgers: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """Return the doses, the cost and the surveys' cost, by draw and year, from each draw's ledger and coverage ratio.

    Doses and tests are those reported, which are paid for, and not all taken.
    """
    schedule, actions = model_inputs.inputs.schedule, model_inputs.inputs.actions
    kind, steered = actions.kind[schedule.action], actions.policy[schedule.action] >= 0
    dosing = (kind == inputs.TEST_AND_TREAT) | ((kind == inputs.TREAT) & steered)
    surveying = kind == inputs.SURVEY_VILLAGES
    works = (kind > inputs.VACCINATE) & ~surveying
    cost, _, reached = ledgers.swapaxes(0, 1)
    reported = dosing / np.maximum(ratios, 1e-9)[:, None]
    in_year = (schedule.time + 0.5 + 1e-6).astype(int)[:, None] == np.arange(len(model_inputs.times) - 1)
    amounts = reached * reported, cost * (reported + works), cost * surveying
    return np.stack([(each[:, :, None] * in_year).sum(axis=1) for each in amounts], axis=-1)


def _positive(simulation: Simulation, ages: tuple[int, int], samples: int | None) -> float:
    people, positive, *_ = simulation.expected_at_ages(*ages, "eggs", samples)
    return positive / max(people, 1)


def steering(plan: Scenario) -> tuple[SurveyPolicy, list[float]]:
    """Return the one policy of a plan that surveys steer, and the times of those."""
    (policy,) = (event for event in plan.events if isinstance(event, SurveyPolicy))
    return policy, policy.times(plan.time.end)


def _go_on(future: Replicate, plan: Plan, level: int, number: int, positive: np.ndarray) -> Arrays:
    """Run a fork to its end, and return its records. If it is beside another species, fill in its own `positive`."""
    state = future.simulation.state
    if plan.vaccine:
        fields = {PLACES[f"vaccine.{key}"][0].partition(".")[2]: value for key, value in plan.vaccine.items()}
        state.inputs = state.inputs.but(biology=state.inputs.biology.but(**fields))
    if plan.beside is not None:
        (policy, times), schedule = steering(plan.scenario), state.inputs.schedule
        other, found = np.zeros(schedule.count), plan.beside[level, number % plan.beside.shape[1]]
        other[state.inputs.actions.kind[schedule.action] == inputs.SURVEY_VILLAGES] = found
        state.inputs = state.inputs.but(schedule=schedule.but(other_species=other))
        samples = policy.samples_of(plan.scenario.species)
        for n, time in enumerate(times):
            positive[n] = _positive(future.run_before(time), policy.survey_ages, samples)
    model_inputs, now = future.simulation.model_inputs, future.simulation.time
    last = max(now, model_inputs.times[-2], *(each.time for each in model_inputs.timetable.occurrences[-1:]))
    return future.run_before(last + 1e-4).records()


class _Branch(NamedTuple):
    """How one history leaves the run without events, which is the trunk.

    Attributes:
        position: Among the histories.
        before: The trunk's fieldwork since the last branch left it.
        parting: The time of the fork, before the first event of any of its plans.
        shared: Which of all the trunk's visits so far it makes.
        fieldwork: Its own, from then on.
        plans: By future.
    """

    position: int
    before: list[Fieldwork]
    parting: float
    shared: list[int]
    fieldwork: list[Fieldwork]
    plans: list[Plan]


@dataclass(frozen=True, eq=False)
class _Forking:
    """The task of starting each draw once, and forking it for each history and future, so all share random numbers.

    Attributes:
        blank: The calendar, without events.
        branches: The histories, in the order in which they part.
        start: The year in which policies part.
        unreported: The number of first years whose outcomes are not wanted.
    """

    blank: Scenario
    branches: list[_Branch]
    start: int
    unreported: int

    def __call__(self, draws: Drawn) -> list[list[np.ndarray]]:
        """Return for each history the arrays of its `Runs`."""
        futures, species = self.branches[0].plans, self.blank.species
        surveys = max((plan.beside.shape[2] for plan in futures if plan.beside is not None), default=0)
        sums = [list[np.ndarray]() for _ in self.branches]
        records = [list[list[Arrays]]() for _ in self.branches]
        levels = np.zeros((len(self.branches), len(draws)), int)
        positive = np.zeros((*levels.shape, len(futures), surveys))
        spaces, ratios = [Workspace() for _ in range(3)], []
        for d, draw in enumerate(draws):
            trunk = draw.start(self.blank, workspace=spaces[0])
            early = list[np.ndarray]()
            ratios.append(draw.inputs.inputs.coverage_ratio)
            for n, before, parting, shared, fieldwork, plans in self.branches:
                early.extend(expected_sums(SurveyTeam([trunk], draw.seed), before))
                trunk.run_before(parting)
                past = trunk.fork(plans[0].scenario, spaces[1])
                if not past.model:  # a user's code may read the records
                    past.simulation.skip_records(self.blank.time.start + self.unreported)
                later = expected_sums(SurveyTeam([past], draw.seed), fieldwork)
                sums[n].append(np.vstack([*(early[visit] for visit in shared), later]))
                now = past.run_before(self.start)
                if surveys:
                    levels[n, d] = EDGES.searchsorted(_positive(now, (0, OLDEST), WHO_SAMPLES[species]))
                finished = []
                for f, plan in reversed(
                    list(enumerate(plans))
                ):  # the first goes on last, from the past itself
                    future = past.fork(plan.scenario, spaces[2]) if f else past
                    finished.append(_go_on(future, plan, levels[n, d], draw.number, positive[n, d, f]))
                records[n].append(finished[::-1])
        found = []
        for n, *_, plans in sorted(self.branches):
            outcomes = [
                _outcomes(draw.inputs.under(plan.scenario), own, np.array(ratios), self.unreported)
                for plan, own in zip(plans, zip(*records[n], strict=True), strict=True)
            ]
            expected = expected_results(np.array(sums[n]), species)
            found.append([expected, np.stack(outcomes, axis=2), levels[n], positive[n]])
        return found


def _outcomes(
    model_inputs: ModelInputs, runs: Sequence[Arrays], ratios: np.ndarray, unreported: int
) -> np.ndarray:
    """Return a plan's outcomes by draw and year, from the records of each draw."""
    years = slice(unreported, len(model_inputs.times) - 1)
    measures = from_tallies(np.array([run["tallies"][years] for run in runs]), model_inputs)
    measures.setdefault("cca_prevalence", np.zeros_like(measures["population"]))
    upper = medium_or_heavy(model_inputs.outline)
    shares = {"prevalence": "egg_prevalence", "heavy": "heavy_prevalence", "medium_or_heavy": upper}
    found = {}
    for name, measure in shares.items():
        found[name], found[f"{name}_all"] = np.moveaxis(measures[measure], -1, 0)
    found["antigen"] = measures["cca_prevalence"][..., 0]
    found["squared"] = found["prevalence"] ** 2
    found["villages_heavy"] = found["heavy"] >= HEAVY_GOAL
    found["villages_infected"] = found["prevalence_all"] > 0
    spent = _spending(model_inputs, np.array([run["ledger"] for run in runs]), ratios)[:, years]
    each = spent / np.maximum(measures["population"][..., 1:], 1)
    found["doses"], found["cost"], found["survey_cost"] = np.moveaxis(each, -1, 0)
    return np.nan_to_num(np.stack([found[name] for name in OUTCOMES], axis=-1)).astype(np.float32)


def _forking(histories: Sequence[History], variant: int, start: int, unreported: int) -> _Forking:
    """Return the task of running some histories, under one variant of their missing years."""
    blank = histories[0].plans[variant][0].scenario.with_changes({"events": []})
    steps = [_parting_step(each.plans[variant], start) for each in histories]
    early = sorted(
        {v for (visits, _), step in zip(histories, steps, strict=True) for v in visits if v.step <= step}
    )
    branches, reached = [], -1
    for step, n in sorted((step, n) for n, step in enumerate(steps)):
        visits, plans = histories[n]
        before = fieldwork_in(blank, [visit for visit in early if reached < visit.step <= step])
        shared = [early.index(visit) for visit in visits if visit.step <= step]
        parting, reached = blank.time.start + step / blank.time.steps_per_year, step
        branches.append(
            _Branch(n, before, parting, shared, fieldwork_in(blank, visits[len(shared) :]), plans[variant])
        )
    return _Forking(blank, branches, start, unreported)


def _parting_step(plans: Sequence[Plan], start: int) -> int:
    """Return the last step before any event of some plans, or before the policies `start`."""
    first = min([start, *(min(event.first_times) for plan in plans for event in plan.scenario.events)])
    time = plans[0].scenario.time
    return max(0, math.floor((first - time.start) * time.steps_per_year + 1e-6))


class Villages(NamedTuple):
    """Some draws of a village: each one's number, its `values` by key, and its variant of the missing years."""

    numbers: np.ndarray
    values: np.ndarray
    variants: np.ndarray

    def first(self, count: int) -> "Villages":
        """Return so many of them, or all if there are fewer."""
        return Villages(*(each[:count] for each in self))


def run_futures(
    simulator: Simulator,
    work: Work,
    villages: Villages,
    histories: Sequence[History],
    start: int,
    unreported: int = 0,
) -> list[Runs]:
    """Return the runs of each history. Their outcomes leave out so many `unreported` years of the calendar."""
    (numbers, values, variants), futures = villages, len(histories[0].plans[0])
    batches, served = [], list[tuple[range, np.ndarray]]()
    for variant in np.unique(variants):
        draws = np.flatnonzero(variants == variant)
        for first in range(0, len(histories), _HISTORIES_AT_ONCE):
            some = range(first, min(first + _HISTORIES_AT_ONCE, len(histories)))
            task = _forking([histories[n] for n in some], variant, start, unreported)
            pieces = 1 + len(draws) * (1 + len(some) * futures) // _RUNS_AT_ONCE
            for part in filter(len, np.array_split(draws, pieces)):
                runs = len(part) * len(some)
                batches.append(simulator.batch(task, FIRST_REPLICATE + numbers[part], values[part], runs))
                served.append((some, part))
    found = [list[np.ndarray]() for _ in histories]
    for result, (some, part) in zip(work.run(batches), served, strict=True):
        for n, arrays in zip(some, result, strict=True):
            found[n] = found[n] or [np.zeros((len(values), *each.shape[1:]), each.dtype) for each in arrays]
            for whole, own in zip(found[n], arrays, strict=True):
                whole[part] = own
    return [Runs(*arrays) for arrays in found]
