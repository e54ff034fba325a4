"""What happened at each site, laid on the steps of a run so that sites with one history can share their runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from abm import Event, Scenario, SurveyPolicy
from calibration.evidence import Assumptions, Evidence
from calibration.evidence.expected import Visit
from calibration.evidence.timing import events_by_site
from calibration.evidence.unknown_rounds import UNRECORDED, unrecorded_by_site
from calibration.evidence.visits import DESIGN

_FIRST_YEAR = 2000  # in which runs start, if only the time since then matters
_JUST_BEFORE = 0.01  # of a step


@dataclass(frozen=True)
class History:
    """A start, and the events after it. `visits` holds the surveys, if they follow or treat people."""

    start: float
    events: tuple[Event, ...]
    visits: tuple[Visit, ...] = ()


@dataclass(frozen=True)
class Site:
    """One site: its rows among the visits, those on steps, and its history up to its first survey and its last."""

    name: str
    rows: np.ndarray
    visits: tuple[Visit, ...]
    first: int  # how many of the visits belong to the first survey
    baseline: History
    history: History

    @property
    def goes_on(self) -> bool:
        """Whether it has visits after its first survey."""
        return len(self.visits) > self.first

    @cached_property
    def surveys(self) -> list[slice]:
        """Which of its visits make up each survey. Those of one time share the survey's own errors."""
        starts = np.unique([visit.step for visit in self.visits], return_index=True)[1].tolist()
        return [slice(*ends) for ends in pairwise([*starts, len(self.visits)])]


def events_of_sites(
    evidence: Evidence, visits: pd.DataFrame, scenario: Scenario, notes: list[str], hold: bool = False
) -> dict[str, list[Event]]:
    """Return each site's events, at their true times: the scenario's own, and its rounds of treatment.

    Unless all is held as known, these include the rounds that may have been given in years with no record.
    """
    found, used = events_by_site(evidence, notes), set[str]()
    villages = np.append(scenario.landscape.village_names, "")
    local = any(event.villages for event in scenario.events)
    village = villages[evidence.villages(scenario) if local else np.full(len(evidence.places), -1)]
    for (site, place), end in visits.groupby(["site", "place"])["time"].max().items():
        there = [event for event in scenario.events if village[place] in (event.villages or villages)]
        own = [event for event in there if min(event.first_times) < end and event.name != UNRECORDED]
        used.update(event.name or event.type for event in own)
        own = [event.model_copy(update={"villages": None}) for event in own]
        # A fit's scenario has its rounds already.
        found[site] = own + [event for event in found[site] if event not in own]
    if used:
        notes.append(
            f"These events of the scenario fall in the sites' years, and apply: {', '.join(sorted(used))}."
        )
    for site, rounds in unrecorded_by_site(evidence, scenario.events, hold, notes).items():
        found[site].insert(0, rounds)
    return found


def _has_seasons(scenario: Scenario) -> bool:
    """Return whether anything in a scenario goes by the time of year."""
    snails, migration = scenario.snails, scenario.migration
    return bool(
        scenario.exposure.season
        or any(len(set(kind.season)) > 1 for kind in scenario.habitat_types)
        or snails.january_cycle
        or snails.april_cycle
        or any(trips.month for trips in migration.all_trips)
        or any(visits.season for visits in migration.visits)
    )


def _names_years(scenario: Scenario) -> bool:
    """Return whether a scenario says what happened in particular years."""
    return bool(
        scenario.weather.series or scenario.transmission.known_years or scenario.delivery.known_rounds
    )


class _Clock:
    """Puts one site's true times on the steps of a run, and keeps every event on its side of every survey."""

    def __init__(self, surveys: np.ndarray, events: Sequence[Event], scenario: Scenario, dated: bool) -> None:
        self.per_year, self.surveys = scenario.time.steps_per_year, surveys
        self.origin = min([surveys[0], *(min(event.first_times) for event in events)])
        month = round(self.origin * 12) % 12 if _has_seasons(scenario) else 6
        self.start = self.origin if dated else _FIRST_YEAR + month / 12
        nearest, order = np.floor((surveys - self.origin) * self.per_year + 0.5), np.arange(len(surveys))
        # An earlier event needs a step in which to happen.
        nearest[0] = max(nearest[0], surveys[0] > self.origin)
        # No two surveys share a step.
        self.steps = (np.maximum.accumulate(nearest - order) + order).astype(int)

    def time(self, true: float) -> float:
        # A survey comes before an event of the same instant.
        done = np.searchsorted(self.surveys, true + 1e-9)
        step: float = max([round((true - self.origin) * self.per_year), *self.steps[:done].tolist()])
        if done < len(self.steps):
            step = min(step, int(self.steps[done]) - _JUST_BEFORE)
        return self.start + step / self.per_year

    def events(self, events: Sequence[Event], end: float) -> tuple[Event, ...]:
        """Return the events as far as they fall before a true time, at the run's times."""
        moved: list[Event] = []
        for event in events:
            times = [self.time(time) for time in event.times(end) if time < end - 1e-9]
            if times and isinstance(event, SurveyPolicy):
                until = event.until and max(times[0], self.start + event.until - self.origin)
                moved.append(event.model_copy(update={"time": times[0], "until": until}))
            elif times:
                moved.append(event.model_copy(update={"time": tuple(times), "every": None, "until": None}))
        return tuple(moved)


def sites_of(
    visits: pd.DataFrame,
    events: dict[str, list[Event]],
    scenario: Scenario,
    assume: Assumptions,
    own_code: bool,
) -> list[Site]:
    """Return the sites. Each runs in its true years if the scenario names years, or a user's `own_code` may."""
    enrol = bool(assume.cohort or assume.treated)
    treats = visits["positive"].notna() & bool(assume.treated)  # one that is only forecast treats no one
    columns = visits[DESIGN].assign(examined=visits["examined"] if enrol else 0, treats=treats)
    sites, designs = [], list(columns.itertuples(index=False, name=None))
    time, rounds = (visits[name].to_numpy() for name in ("time", "round"))
    for name, rows in visits.groupby("site").indices.items():
        dated = own_code or _names_years(scenario) or any(event.in_python for event in events[name])
        clock = _Clock(np.unique(time[rows]), events[name], scenario, dated)
        own = tuple(Visit(int(clock.steps[rounds[row]]), *designs[row]) for row in rows)
        baseline = History(clock.start, clock.events(events[name], clock.surveys[0]))
        history = History(clock.start, clock.events(events[name], clock.surveys[-1]), own if enrol else ())
        sites.append(Site(name, rows, own, int((rounds[rows] == 0).sum()), baseline, history))
    return sites
