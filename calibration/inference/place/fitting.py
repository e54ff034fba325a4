"""Fitting a scenario to a survey."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from abm import Scenario
from abm.agents.replicate import ModelMaker
from abm.engine.assembly import REDRAWN
from abm.engine.known_shifts import recording_surveys
from abm.engine.uncertain import Source
from abm.errors import InputError
from abm.messages import Setting
from calibration.evidence import Assumptions, Evidence, SnailSource, SurveySource, TreatmentSource
from calibration.evidence.design import Design, design_of
from calibration.evidence.unknown_rounds import unrecorded_at_one_place, without_unrecorded
from calibration.inference.comparison.result import Comparison
from calibration.inference.comparison.tables import no_bands, score_tables, size_notes
from calibration.inference.diagnostics import with_surveys_test
from calibration.inference.place.parameters import Choice, Parameters, choose, with_margin
from calibration.inference.place.posterior import Posterior
from calibration.inference.place.rounds import CHAINS, ROUNDS, NoStartError, Outcome, Search
from calibration.inference.place.runs import (
    RepeatSurvey,
    copies_needed,
    start_faults,
    without_future,
)
from calibration.inference.place.summaries import Summaries
from calibration.inference.place.targets import Targets
from calibration.inference.place.years import (
    FEWEST_DRAWS,
    Learnt,
    Surveyed,
    Years,
    can_learn,
    varies,
    with_years,
)
from calibration.inference.simulate import (
    Drawn,
    Progress,
    Simulator,
    Work,
    check_range,
    model_info,
    open_inputs,
)

MOST_PARAMETERS = 12
_FIRST_CHECK = 10**6  # numbers the simulations that follow the rounds


def fit(
    scenario: Source,
    survey: SurveySource = None,
    parameters: Parameters | None = None,
    *,
    treatments: TreatmentSource | None = None,
    snails: SnailSource | None = None,
    model: ModelMaker | None = None,
    priors: Parameters | None = None,
    hold: bool = False,
    simulations: int | None = None,
    predictions: int = 400,
    seed: int = 1,
    workers: int | None = None,
    assume: Assumptions | None = None,
    checkpoint: str | Path | None = None,
    progress: Progress | None = None,
) -> Posterior:
    """Return the posterior of some of a scenario's values, given a survey.

    Args:
        scenario: A scenario, a TOML file, a bundled name or the folder of a fit.
        survey: A `Survey`, a DataFrame, a file, or `Evidence`.
        parameters: Keys, as texts `key` or `key=prior`, or as a mapping to a prior or None. `transmission`,
            `aggregation`, `age-profile` and `snails` stand for the usual ones. The default is the first, and those
            of the others that the scenario leaves open.
        treatments: A `Coverage`, a DataFrame or a file. The rounds of the survey's place join the scenario's events.
        snails: Dated snail counts, beside the survey or in its place. The scenario needs `snails.population`.
        model: A subclass of `SchistoModel`, or a `functools.partial` of one, as `run_ensemble` takes it.
        priors: Keys to fit as well as those, written in the same ways.
        hold: Take every value that is not fitted as known. By default, what the scenario leaves open is
            uncertain, and the posterior has draws of that too.
        simulations: Parameter sets to simulate, in five rounds. More rounds follow if the fit has not settled.
        predictions: Draws with which to repeat the survey afterwards, to show how well the fit matches.
        seed: The same seed gives the same posterior, whatever the workers.
        workers: Default: every core.
        assume: What the survey leaves open.
        checkpoint: A file that keeps the simulations as they finish. The same call resumes from it.
        progress: Called with the simulations done and their total, which may grow. An exception from it stops
            the fit.
    """
    evidence, scenario, model = open_inputs(survey, treatments, scenario, model, assume)
    evidence.add_snails(snails, scenario.species)
    notes: list[str] = []
    design = _design(with_surveys_test(scenario, evidence, notes), evidence, hold, notes)
    choice = choose(design, parameters, priors or {}, hold, notes)
    summaries, copies = Summaries(design, varies(choice.scenario)), copies_needed(design)
    size = _round_size(simulations, choice, len(summaries.observed))
    if copies > 1:
        notes.append(
            f"The scenario has too few people of the ages examined, so the fit surveys {copies} copies of it as one."
        )
    # With carried keys, the regression gains more from another point than from another survey at the same one.
    repeats = 2 if copies * scenario.people <= 5000 and not choice.carried else 1
    simulator = Simulator(without_future(choice.scenario, design, choice.priors), choice.priors, seed, model)
    work = Work(workers, checkpoint, progress)
    # Each draw's years take a run, so a fit that learns them keeps as many draws as its size warrants.
    targets = Targets(design) if evidence.surveys and can_learn(choice.scenario) else None
    kept = min(CHAINS, max(FEWEST_DRAWS, ROUNDS * size // 3)) if targets else CHAINS
    after = kept if targets else predictions
    fitter = _Fitter(simulator, RepeatSurvey(design, copies, repeats), work, ROUNDS * size + after)
    outcome, expected = fitter.search(summaries, targets, size, kept, after, len(choice.carried))
    starts = fitter.starting(values := simulator.values(outcome.scores))
    samples = pd.DataFrame(values[starts], columns=list(choice.priors))
    draws = Years(design, simulator.scenario, samples, int(seed), model, expected[starts])
    work.planned = work.done + min(after, len(samples))
    years, on_years, missed, surveyed = draws.learn(work) if targets else Learnt(pd.DataFrame(), [], [], None)
    notes += on_years
    fitted = with_years(choice.scenario.with_changes(samples.median().to_dict()), years)
    fitted = recording_surveys(fitted, design.survey_times if targets else ()).stating(choice.held)
    info: dict[str, Any] = {"seed": seed, "simulations": ROUNDS * size, "simulated": outcome.simulations}
    info |= {"replicates": min(predictions, len(samples)), "assume": design.assume.to_dict(), "hold": hold}
    info |= {"carried": list(choice.carried), "held": choice.held, "parameters": choice.asked}
    info |= {
        "last_survey": max(design.survey_times, default=None),
        "treated": evidence.treatments is not None,
    }
    info |= model_info(model)
    info |= {"p_value": outcome.p_value, "misfit": outcome.misfit, "inflation": outcome.inflation}
    predicted, warnings = None, pooling_warnings(evidence) + _warnings(outcome, summaries, design.assume)
    if predictions:
        surveyed = surveyed or draws.survey(years.reindex(samples.index[:predictions]), work, _FIRST_CHECK)
        tallies, _, repeated, messages = Surveyed(*(part[:predictions] for part in surveyed))
        notes = notes + size_notes(design, tallies, float(repeated.mean()))
        warnings += _start_warnings(messages.tolist())
        tables = score_tables(design, tallies)
        predicted = Comparison(
            *tables, no_bands(), fitted, evidence.of_people, notes, info, snails=evidence.snails
        )
    info = info | {"warnings": warnings + missed}
    parts = fitted, choice.priors, samples, evidence.of_people, predicted, notes, info
    return Posterior(*parts, years=years, model=model, snails=evidence.snails)


def _design(scenario: Scenario, evidence: Evidence, hold: bool, notes: list[str]) -> Design:
    """Lay the evidence over the scenario, with nothing left out for its date."""
    if not evidence.surveys:
        return design_of(evidence, scenario, notes)
    survey, assume = evidence.survey, evidence.assume
    if None in survey.years and len(survey.years) > 1 and None not in assume.times:
        raise InputError(
            f"{survey.source}: {len(survey.in_year(None)):,} rows have no year, and the others have one. "
            "Place them with ",
            Setting("times", {None: "TIME"}),
            ", or keep the years that you want with ",
            Setting("years"),
            ".",
        )
    design = design_of(evidence, without_unrecorded(scenario), notes)
    if rounds := unrecorded_at_one_place(evidence, scenario.events, design.survey_times, hold, notes):
        events = [*design.scenario.events, rounds]
        return replace(design, scenario=design.scenario.with_changes({"events": events}))
    return design


def _round_size(simulations: int | None, choice: Choice, summaries: int) -> int:
    fitted, carried = len(choice.fitted), len(choice.carried)
    if fitted > MOST_PARAMETERS:
        raise InputError(f"At most {MOST_PARAMETERS} parameters can be fitted at once, not {fitted}.")
    if simulations is not None:
        check_range(simulations, ROUNDS * 10 * (fitted + 1), 100_000, "simulations")
    usual = max(500, 20 * fitted * (fitted + 1), min(20 * summaries, 5000))
    # However few are asked for, the first round needs enough to tell the carried keys apart.
    return max((simulations or usual + 35 * carried) // ROUNDS, 4 * (fitted + carried) if carried else 0)


def pooling_warnings(evidence: Evidence) -> list[str]:
    """Return a warning if sites' prevalences differ within a year, by Pearson's test. Such a fit can look perfect."""
    rows = evidence.rows.dropna(subset="positive")
    sites = rows[["examined", "positive"]].groupby([rows["year"].fillna(0), rows["place"]]).sum()
    years = sites.groupby(level=0).transform("sum")
    share = years["positive"] / years["examined"]
    freedom = len(sites) - sites.index.get_level_values(0).nunique()
    gaps = (sites["positive"] - share * sites["examined"]) ** 2 / (sites["examined"] * share * (1 - share))
    if not freedom or chdtrc(freedom, gaps.sum()) > 0.001:
        return []
    return [
        f"The sites' prevalences differ by {gaps.sum() / freedom:.1f} times what chance would give. This fit matches "
        "only their total, so it forecasts none of them. Fit them site by site."
    ]


def _warnings(outcome: Outcome, summaries: Summaries, assume: Assumptions) -> list[str]:
    warnings = []
    if outcome.inflation > 1:
        warnings.append(
            "No parameter values reproduce every detail of the survey: the misfit is "
            f"{outcome.inflation:.1f} times what chance would give, and the posterior is widened to allow for it. "
            f"Farthest from the best fit: {summaries.worst(outcome.shares, outcome.expected)}. "
            "Consider the treatment history or further parameters."
        )
    if assume.treated:
        warnings.append(
            "Treatment at the surveys is part of the fit and of `compare`, but not of a run. "
            "Before a forecast, add events for it to the scenario."
        )
    if not outcome.settled:
        warnings.append(
            "The fit had not settled after its last round. Give it more simulations or narrower priors."
        )
    return warnings


class _Fitter:
    """Runs a fit's simulations: those of the search, and the check that each draw starts."""

    def __init__(self, simulator: Simulator, survey: RepeatSurvey, work: Work, planned: int) -> None:
        self.simulator, self.survey, self.work, self._failure = simulator, survey, work, ""
        work.planned = planned

    def _run(self, task: Callable[[Drawn], Any], first: int, values: np.ndarray) -> Iterator[Any]:
        parts = self.survey.parts(len(values))
        return self.work.run([self.simulator.batch(task, first + part, values[part]) for part in parts])

    def _surveys(self, first: int, values: np.ndarray) -> np.ndarray:
        tallies, _, messages = map(np.concatenate, zip(*self._run(self.survey, first, values), strict=True))
        if len(failed := messages[np.isnan(tallies).all(axis=(1, 2, 3))]):
            self._failure = failed[-1]
        return tallies

    def _no_start(self) -> InputError:
        return InputError(
            f"The model cannot start at most values that the priors and data allow. {self._failure}"
        )

    def search(
        self, summaries: Summaries, targets: Targets | None, size: int, draws: int, after: int, carried: int
    ) -> tuple[Outcome, np.ndarray]:
        """Return the outcome of rounds of some size, and any targets' means by draw. `after` counts later runs."""
        measured = []
        priors, seed = self.simulator.priors, self.simulator.seed
        search = Search(priors, summaries.observed, summaries.floor, seed, carried, summaries.of_level)

        def simulate(points: np.ndarray) -> np.ndarray:
            self.work.planned = max(self.work.planned, self.work.done + len(points) + after)
            tallies = self._surveys(len(search.z), self.simulator.values(points))
            if targets:
                measured.append(targets.of(tallies))
            return summaries(tallies)

        try:
            outcome = search.run(simulate, size, draws)
        except NoStartError:
            raise self._no_start() from None
        if not targets:
            return outcome, np.zeros((draws, 0))
        return outcome, search.regress(np.concatenate(measured), outcome.scores)

    def starting(self, values: np.ndarray) -> np.ndarray:
        """Return at which of some draws every replicate of a forecast will start."""
        tried = with_margin(self.simulator.priors, values)
        self.work.planned += len(values)
        faults = np.concatenate(list(self._run(start_faults, _FIRST_CHECK, tried)))
        if (faults == "").mean() < 0.1:
            self._failure = faults[faults != ""][-1]
            raise self._no_start()
        return faults == ""


def _start_warnings(messages: list[str]) -> list[str]:
    """Return a warning of each message that over 1% of the draws gave."""
    return [
        f"In nearly every draw {text}"
        if messages.count(text) >= 0.98 * len(messages)
        else f"In {messages.count(text) / len(messages):.0%} of the draws {text} "
        "Before a forecast, fit again with priors that leave those values out."
        for text in dict.fromkeys(messages)
        if text not in ("", REDRAWN) and messages.count(text) >= 0.01 * len(messages)
    ]
