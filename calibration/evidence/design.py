"""A survey as cells of like people, each with what was found in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from abm import Scenario
from abm.agents.replicate import Replicate
from abm.errors import InputError
from abm.messages import Message, Setting
from abm.scenario.fields import OLDEST
from calibration.evidence.assumptions import Assumptions, find_cap, year_names
from calibration.evidence.evidence import Evidence
from calibration.evidence.observation import Fieldwork, SurveyTeam, fieldwork_of
from calibration.evidence.snails import PRESENCE, SHEDDING, SnailSearch, SnailTeam, search_of
from calibration.evidence.subgroups import groups_of
from calibration.evidence.timing import lay_over
from calibration.field import DEFAULT_GROUPS, Survey, age_groups
from calibration.field.survey import Groups

Ages = Mapping[str, tuple[float, float]]

# Where the classes of egg count begin, after zero. The fourth is WHO's heavy infection.
THRESHOLDS = {"mansoni": (1e-6, 50, 100, 400, 1000, 2000), "haematobium": (1e-6, 5, 15, 50, 150, 500)}
POSITIVE, MODERATE, HEAVY, EGGS, LOGS = 0, 2, 3, 6, 7  # columns of the tallies; 0 to 5 count the thresholds
TALLIES = 8
FINE_AGES = ("0-4", "5-9", "10-14", "15-19", "20-29", "30-49", "50+")

_AGE_EDGES = (*range(21), 25, 30, 40, 50, 60)  # burdens change fast in childhood, and slowly later
_KEY = ["time", "year", "village", "low", "high", "aged", "test", "slides", "cap", "subgroup", "known"]
_MOST_OWN_GROUPS = 40


@dataclass(frozen=True, eq=False)
class Design:
    """Whom a survey examined, when and how, and what it found.

    Attributes:
        scenario: The scenario, with a run that holds every survey.
        cells: `time`, `year`, `village` (-1 for any), `low` and `high` (completed years), `aged` (whether the
            ages were recorded), `test`, `slides`, `cap`, `subgroup`, `examined`, and the scenario's group that they
            are a `member_of` (-1 for any). Those of people come first, and then those of any `snails`.
        observed: The tallies of each cell, NaN where the survey does not give one.
        groups: The age groups to report.
        fine: Narrower ones, for the profile by age and for fitting.
        offset: What a geometric mean adds to each count, in WHO's units.
        snails: The visits of a snail survey, if there is one.
    """

    scenario: Scenario
    assume: Assumptions
    species: str
    cells: pd.DataFrame
    observed: np.ndarray
    groups: Ages
    fine: Ages
    offset: float = 1.0
    snails: SnailSearch | None = None

    @cached_property
    def of_people(self) -> np.ndarray:
        """Which cells are of people."""
        return np.arange(len(self.cells)) < len(self.cells) - (len(self.snails.cells) if self.snails else 0)

    @property
    def survey_times(self) -> list[float]:
        """When people are examined, in order."""
        return [work.time for work in self.fieldwork]

    @property
    def last_time(self) -> float:
        """When the last of the fieldwork is done."""
        return max([*self.cells["time"], *(self.snails.moments if self.snails else ())])

    def within(self, low: float, high: float) -> np.ndarray:
        """Return which cells lie wholly within these ages. Unknown ages lie only in 0 to inf."""
        cells = self.cells
        if low <= 0 and np.isinf(high):
            return self.of_people.copy()
        return (cells["aged"] & (cells["low"] >= low) & (cells["high"] <= high)).to_numpy()

    @cached_property
    def subgroups(self) -> dict[str, np.ndarray]:
        """The cells of each of the survey's own groups, by a name that cannot be taken for ages."""
        values = self.cells["subgroup"]
        return {
            value if value[0].isalpha() and value not in ("all", "snails") else f"group {value}": (
                values == value
            ).to_numpy()
            for value in sorted(set(values[self.of_people]) - {""})
        }

    @cached_property
    def fieldwork(self) -> list[Fieldwork]:
        """The cells of people, time by time."""
        cells = self.cells[self.of_people].astype(dict.fromkeys(("village", "slides", "member_of"), int))
        followed = cells["examined"] if self.assume.cohort else 0
        return fieldwork_of(cells.assign(followed=followed, outgrown=~cells["aged"]))

    @cached_property
    def _caps(self) -> np.ndarray:
        return self.cells["cap"].to_numpy()

    def repeat(
        self, replicates: Sequence[Replicate], seed: Any, paired: bool = False
    ) -> tuple[np.ndarray, int]:
        """Carry out the survey on some replicates, taken as one place.

        Returns:
            The tallies of each cell, NaN if no one is left to examine, and how many examinations were of
            someone already examined. If `paired`, the tallies are stacked on those without the team's errors.
        """
        team = SurveyTeam(replicates, seed, self.assume.treated)
        tallies, repeated = np.full((2 if paired else 1, *self.observed.shape), np.nan), 0
        searchers = SnailTeam(self.snails, replicates[0].simulation, seed) if self.snails else None
        for time, work in self._diary:
            if work is None:
                replicates[0].run_before(time)
                searchers.look(time)  # type: ignore[union-attr]
            elif found := team.survey(work):
                for own, eggs in zip(tallies, (found.eggs, found.exact), strict=False):
                    each = tally(np.minimum(eggs, self._caps[found.group]), self.species, self.offset)
                    own[work.rows] = np.add.reduceat(each, np.cumsum(work.examined) - work.examined)
                repeated += int(found.repeated.sum())
        if searchers:
            tallies[:, ~self.of_people] = searchers.sums()[:, None]
        return (tallies if paired else tallies[0]), repeated

    @cached_property
    def _diary(self) -> list[tuple[float, Fieldwork | None]]:
        """Each time at which people are examined, or with None at which snails are sought."""
        searches = [(time, None) for time in (self.snails.moments if self.snails else ())]
        return sorted([*((work.time, work) for work in self.fieldwork), *searches], key=lambda each: each[0])


def tally(eggs: np.ndarray, species: str, offset: float = 1.0) -> np.ndarray:
    """Return what each count adds to each tally."""
    # The slack keeps a count that float32 has rounded down in its class.
    reached = eggs[:, None] >= np.array(THRESHOLDS[species]) * (1 - 1e-6)
    return np.column_stack([reached, eggs, np.log1p(eggs / offset)])


def design_of(
    evidence: Evidence, scenario: Scenario, notes: list[str], groups: Groups | None = None
) -> Design:
    """Lay evidence over a scenario's run. The notes name every assumption and every row left out."""
    notes += evidence.notes
    if evidence.surveys:
        design = _of_people(evidence, scenario, notes, groups)
    elif evidence.snails:
        cells = pd.DataFrame(columns=[*_KEY[:-1], "examined", "member_of"], dtype=float).astype(
            {"aged": bool, "test": object}
        )
        design = Design(scenario, evidence.assume, scenario.species, cells, np.zeros((0, TALLIES)), {}, {})
    else:
        raise InputError("Give a survey of people, or snail counts with ", Setting("snails"), ".")
    return (
        _with_snails(design, *search_of(evidence.snails, design.scenario, notes))
        if evidence.snails
        else design
    )


def _with_snails(design: Design, scenario: Scenario, search: SnailSearch) -> Design:
    """Add the cells of a snail survey. The one tally of each is in the column for a share, or for a mean."""
    own = search.cells.assign(aged=False)
    cells = pd.concat([design.cells, own] if len(design.cells) else [own], ignore_index=True)
    observed = np.full((len(own), TALLIES), np.nan)
    observed[range(len(own)), np.where(own["test"].isin([PRESENCE, SHEDDING]), POSITIVE, EGGS)] = (
        search.observed
    )
    cells, observed = cells.reindex(columns=design.cells.columns), np.vstack([design.observed, observed])
    return replace(design, scenario=scenario, cells=cells, observed=observed, snails=search)


def _of_people(evidence: Evidence, scenario: Scenario, notes: list[str], groups: Groups | None) -> Design:
    survey, assume = evidence.survey, evidence.assume
    scenario, rows = lay_over(evidence, scenario, notes)
    reported, fine = _age_groups(rows, groups)
    offset = _geometric_offset(survey, scenario, notes)
    if survey.people is None:
        found, cap = _of_groups(rows, offset), np.full(len(rows), assume.cap or np.inf)
    else:
        cap = _caps(rows, survey.species, assume, notes)
        found = tally(np.minimum(rows["eggs"].to_numpy(float), cap), survey.species)
    rows = rows.assign(
        **_ages(rows, {**reported, **fine}),
        cap=cap,
        slides=rows["slides"].astype(int),
        known=np.isfinite(found) @ 2 ** np.arange(TALLIES),
    )
    grouped = rows.groupby(_KEY, dropna=False)
    cell = grouped.ngroup().to_numpy()
    observed = np.column_stack([np.bincount(cell, column) for column in found.T])
    if scenario.diagnostic.method == "exact":
        notes.append("The scenario's diagnostic is exact, so the bands hold no noise from counting eggs.")
    elif set(slides := rows["slides"][rows["test"] == "eggs"].unique()) - {scenario.diagnostic.samples}:
        notes.append(
            f"The survey is repeated with its own slides or filters a person ({', '.join(map(str, sorted(slides)))}). "
            f"A run's bands use diagnostic.samples, which is {scenario.diagnostic.samples}."
        )
    if scenario.worms.blocking and scenario.diagnostic.method != "exact":
        notes.append(
            "With worms.blocking an infection has no intensity, yet the simulated egg test misses some. To hold the "
            'survey against the measure `prevalence`, set diagnostic.method to "exact".'
        )
    cells = grouped["examined"].sum().reset_index().drop(columns="known")
    cells["member_of"] = groups_of(cells["subgroup"], scenario, notes)
    return Design(scenario, assume, survey.species, cells, observed, reported, fine, offset)


def _geometric_offset(survey: Survey, scenario: Scenario, notes: list[str]) -> float:
    """Return the offset of the survey's geometric means: its own if it has one, and else the scenario's."""
    if "geometric_mean_eggs" not in survey.rows:
        return 1.0
    usual = scenario.diagnostic.geometric_offset
    offset = float(survey.rows["geometric_offset"].iloc[0]) if "geometric_offset" in survey.rows else usual
    if offset != 1 or usual != 1:
        notes.append(
            f"Geometric means are exp(mean ln(count + {offset:g})) - {offset:g} in {survey.unit}, in the survey and "
            f"its repeats. A run's bands use diagnostic.geometric_offset, which is {usual:g}."
        )
    return offset


def age_label(low: float, high: float) -> str:
    """Return a range of ages as results name it."""
    if high >= OLDEST:
        return f"{low:g}+" if low else "all"
    return f"{low:g}" if low == high else f"{low:g}-{high:g}"


def _age_groups(rows: pd.DataFrame, groups: Groups | None) -> tuple[Ages, Ages]:
    """Return the groups to report and the fine ones. A survey by age range keeps its own, unless they overlap."""
    grouped, rows = not rows["individual"].any(), rows.loc[rows["aged"], ["age_low", "age_high"]]
    ranges = sorted(map(tuple, rows.drop_duplicates().to_numpy().tolist()))
    by_range = grouped or (rows["age_low"] < rows["age_high"]).all()
    apart = all(ranges[n - 1][1] <= ranges[n][0] for n in range(1, len(ranges)))
    if by_range and apart and 0 < len(ranges) <= _MOST_OWN_GROUPS:
        own = {age_label(*ages): ages for ages in ranges}
        return age_groups(groups) if groups else age_groups(["all"]) | own, own
    return age_groups(groups or DEFAULT_GROUPS), age_groups(FINE_AGES)


def _ages(rows: pd.DataFrame, groups: Ages) -> dict[str, np.ndarray]:
    """Return each row's `low` and `high`. A person of known age has those of a band that no group cuts."""
    low, high = (rows[name].to_numpy(float, copy=True) for name in ("age_low", "age_high"))
    cuts = [edge for first, last in groups.values() for edge in (first, last + 1)]
    edges, exact = np.unique([*_AGE_EDGES, *cuts, np.inf]), (low == high) & rows["individual"].to_numpy()
    band = np.searchsorted(edges, low[exact], side="right")
    low[exact], high[exact] = edges[band - 1], edges[band] - 1
    return {"low": low, "high": high}


def _caps(rows: pd.DataFrame, species: str, assume: Assumptions, notes: list[str]) -> np.ndarray:
    """Return the count at which counting stopped, for each person."""
    if assume.cap:
        if assume.cap < np.inf:
            notes.append(f"Counts are capped at {assume.cap:,g}, in the survey and the model alike.")
        return np.full(len(rows), assume.cap)
    year = rows["year"].fillna(-1)
    caps = rows["eggs"].groupby(year).agg(lambda eggs: find_cap(eggs.to_numpy(), species))
    for cap, own in caps[caps < np.inf].groupby(caps):
        years = year_names(None if each < 0 else int(each) for each in own.index)
        text = f"Counts ({years}) pile up at {cap:,g}, so simulated counts are capped there too; "
        notes.append(Message(text, Setting("cap", np.inf), " undoes it."))
    return year.map(caps).to_numpy()


def _of_groups(rows: pd.DataFrame, offset: float) -> np.ndarray:
    found = np.full((len(rows), TALLIES), np.nan)
    found[:, [POSITIVE, HEAVY, EGGS]] = rows[["positive", "heavy", "eggs"]]
    if "geometric_mean_eggs" in rows:
        logs = np.log1p(rows["geometric_mean_eggs"] / offset) * rows["examined"]
        found[:, LOGS] = logs.where(rows["test"] == "eggs")
    return found
