"""Real landscapes: which villages can have transmission and how much, and each one's level from its survey."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from abm import Scenario
from abm.engine.places import village_places
from abm.engine.reproduction import reproduction
from abm.engine.uncertain import UncertainScenario
from abm.errors import InputError
from abm.messages import Setting, some
from abm.results.villages import listed_water
from calibration.evidence import Assumptions, Evidence, SurveySource
from calibration.inference.diagnostics import as_surveyed
from calibration.inference.landscape import result
from calibration.inference.landscape.levels import Levels, Surveys, with_levels
from calibration.inference.landscape.result import LandscapeCheck
from calibration.inference.landscape.starts import Design, Start, at_equilibrium, held, starting_prevalence

_EXTINCT = 0.005  # prevalence
_NOTICEABLE = 0.01  # a share of the force
_SUSTAINED = 1.001  # the force that eggs give back for each unit, beyond the solver's rounding


def _first_surveys(
    scenario: Scenario, evidence: Evidence, notes: list[str], warnings: list[str]
) -> pd.DataFrame:
    """Return the visits of each listed village's first survey by egg counts, with its position as `village`."""
    notes += evidence.notes_on_people()
    visits = evidence.visits[evidence.visits["test"] == "eggs"]
    visits = visits[visits["round"] == visits.groupby("site")["round"].transform("min")]
    visits = visits.assign(village=evidence.villages(scenario)[visits["place"]])
    unknown = visits["site"][visits["village"] < 0].unique().tolist()
    if (visits := visits[visits["village"] >= 0]).empty:
        raise InputError(
            f"{evidence.survey.source} has egg counts of none of the scenario's villages: it has "
            f"{some(unknown) or 'none'}, and the scenario has {some(scenario.landscape.village_names)}. "
            f"Name the sites' column with {Setting.column('site')}."
        )
    if unknown:
        notes.append(f"These sites of the survey are not among the villages: {some(unknown)}.")
    notes.append("Each village's first survey is taken as its untreated equilibrium.")
    given = evidence.rounds[evidence.rounds["coverage"] != 0]
    rounds = given.merge(visits, on="site", suffixes=("", "_of_survey"))
    if treated := rounds["site"][rounds["time"] < rounds["time_of_survey"]].unique().tolist():
        warnings.append(
            f"These villages were treated before that survey, so their levels are too low: {some(treated)}."
        )
    exact = as_surveyed(scenario, notes).diagnostic.method == "exact"
    return visits.assign(slides=np.inf) if exact else visits


def _tell(levels: Levels, surveys: Surveys, notes: list[str], warnings: list[str]) -> None:
    """Name the villages that do not start at their surveys."""
    names, aims = pd.Series(levels.scenario.landscape.village_names), surveys.aims
    short = (surveys.positive > 0) & (levels.expected < 0.95 * aims - 0.005)
    if missed := names[(surveys.positive > 0) & (aims > levels.reachable) & (levels.reachable > 0)].tolist():
        warnings.append(
            f"These villages cannot reach their prevalence, and start as near to it as they can: {some(missed)}. "
            "Raise exposure.k or landscape.access_radius."
        )
    if stranded := names[short & (levels.reachable == 0)].tolist():
        warnings.append(f"These villages should have more infection, but have no water: {some(stranded)}.")
    if above := names[levels.imports_exceed].tolist():
        warnings.append(
            f"Imported infection alone puts these villages above their prevalence: {some(above)}. Their people may "
            "travel less than is stated, or to other places."
        )
    if unsurveyed := names[np.isnan(surveys.positive)].tolist():
        notes.append(
            f"These villages have no survey, and take the median level, with a range: {some(unsurveyed)}."
        )


def _on_sinks(scenario: Scenario) -> list[str]:
    """Say which villages take more of their force from outside than is stated, and what becomes of that."""
    transmission = scenario.transmission
    shares = pd.Series(Start(at_equilibrium(scenario)).from_outside(), scenario.landscape.village_names)
    shares = shares[shares > (transmission.outside_share or 0) + _NOTICEABLE].sort_values(ascending=False)
    if shares.empty:
        return []
    named = some([f"{name} ({share:.0%})" for name, share in shares.items()])
    note = (
        "The landscape's own eggs cannot hold these villages steady, so a share of the force at their water is "
        f"assumed to come from outside it: {named}. "
    )
    if transmission.sink_response:
        return [
            note + "With transmission.sink_response that falls with their own, so they may decline untreated."
        ]
    return [note + "It lasts under any programme. transmission.sink_response lets it fall with their own."]


def _is_unstable(scenario: Scenario) -> np.ndarray | bool:
    """Return whether each village is held at a force that its eggs outgrow, with nothing else to keep it there."""
    transmission = scenario.transmission
    lasting = transmission.sink and transmission.sink_response != 1
    if not transmission.hold_villages or lasting or scenario.snails.infected:
        return False
    start, own = Start(at_equilibrium(scenario)), 1 - (transmission.outside_share or 0)
    if (
        scenario.migration.streams
        and np.mean([state.clock.feedback for state in start.states]) * own <= 1.005
    ):
        return False  # the landscape as a whole is stable
    curve = start.states[0].inputs.initial_state
    eggs, more = (
        start.mean(np.interp(start.force * by, curve.nodes, curve.output)) + 1e-30 for by in (1.0, 1.05)
    )
    power = {"reservoir": 1.0, "power": transmission.source_power, "constant": 0.0}[transmission.law]
    return np.log(more / eggs) / np.log(1.05) * own * power > 1.005


def _with_reproduction(table: pd.DataFrame, scenario: Scenario) -> tuple[pd.DataFrame, float]:
    """Add each village's own reproduction number and its role. Return the landscape's too."""
    given = scenario.transmission.r0 is not None or scenario.transmission.scale is not None
    start = Start(
        at_equilibrium(scenario, {"start.mean_worms": 0.0} if given else {})
    )  # it may have no equilibrium
    r0, own_r0, renewal = (
        np.mean(each, axis=0) for each in zip(*map(reproduction, start.states), strict=True)
    )
    return table.assign(r0=own_r0, role=np.where(renewal > _SUSTAINED, result.SOURCE, result.SINK)), float(r0)


def _table(scenario: Scenario, warnings: list[str]) -> tuple[pd.DataFrame, float]:
    """Return the table of villages, and the landscape's reproduction number."""
    table, water, design, r0 = (
        village_places(scenario),
        listed_water(scenario),
        Design.of_target(scenario),
        np.nan,
    )
    table["nearest_water"] = KDTree(water).query(table[["x", "y"]])[0].round() if len(water) else np.nan
    table = table.assign(with_water=0.0, reachable=0.0, prevalence=np.nan, r0=np.nan, role="", status="")
    try:
        closed = Start(held(scenario.with_changes({"migration": {}})))
        table["with_water"] = closed.mean(closed.force > 0)
        table["reachable"] = closed.at_each_force(design.inputs(scenario))[:, -1]
        table, r0 = _with_reproduction(table, scenario)
        table["prevalence"] = starting_prevalence(scenario, [design])[0][0]
        lasting = np.where(table["prevalence"] < _EXTINCT, result.TOO_WEAK, result.ENDEMIC)
        table["status"] = np.where(_is_unstable(scenario), result.UNSTABLE, lasting)
    except InputError as error:
        warnings.append(f"It cannot start{' at an equilibrium' if scenario.states_worms else ''}. {error}")
    return table.assign(status=table["status"].where(table["with_water"] > 0, result.NO_WATER)), r0


def _with_stated_levels(table: pd.DataFrame, scenario: Scenario) -> pd.DataFrame:
    sites = scenario.landscape.village_list
    level = pd.Series([site.level for site in sites], dtype=float)
    low, high = np.array([site.level_error or (np.nan, np.nan) for site in sites]).reshape(-1, 2).T
    table = table.assign(level=level, level_low=level * low, level_high=level * high)
    return table.assign(**{name: table.pop(name) for name in ("r0", "role", "status")})


def check_landscape(
    scenario: Scenario | str | Path,
    survey: SurveySource | None = None,
    *,
    prevalence: float | None = None,
    assume: Assumptions | None = None,
) -> LandscapeCheck:
    """Say which villages have water, and which are sources or sinks, after setting their levels if asked.

    Args:
        scenario: A scenario, a TOML file or a bundled name.
        survey: Each village starts at what its first survey found. Sites are matched to villages by ID or name.
        prevalence: Or else each starts at this, in the scenario's `target_measure` and `target_ages`.
        assume: What the survey leaves open.
    """
    if (source := UncertainScenario.load(scenario)).keys:
        raise InputError(
            "A landscape is checked at one set of values, and a fit has many. Give its scenario."
        )
    scenario, notes, warnings = source.scenario, list[str](), list[str]()
    surveys, count = None, len(scenario.landscape.village_names)
    if survey is not None and prevalence is not None:
        raise InputError("Give a survey or one prevalence for every village, not both.")
    if survey is not None:
        visits = _first_surveys(scenario, Evidence.of(survey, None, assume, scenario), notes, warnings)
        surveys = Surveys.of(visits, count)
    elif prevalence is not None:
        if not 0 < prevalence < 1:
            raise InputError(f"The prevalence is a share between 0 and 1, such as 0.3, not {prevalence:g}.")
        surveys = Surveys.exact(scenario, prevalence)
    levels = with_levels(scenario, surveys) if surveys else None
    scenario = levels.scenario if levels else scenario
    table, r0 = _table(scenario, warnings)
    table["surveyed"] = surveys.positive / surveys.people if surveys and surveys.sampled else np.nan
    if levels and surveys:
        _tell(levels, surveys, notes, warnings)
        notes += _on_sinks(scenario)
        table.loc[levels.imports_exceed, "status"] = result.IMPORTS_EXCEED
    return LandscapeCheck(scenario, _with_stated_levels(table, scenario), notes, warnings, r0=r0)
