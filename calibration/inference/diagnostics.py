"""Surveys are read by their own test, and a fitted scenario records what that would find."""

from typing import Any

from abm import Scenario
from abm.engine.uncertain import BASELINE_SAMPLES
from abm.scenario.biology import SPECIES
from calibration.evidence import Evidence

SAMPLES, METHOD = "diagnostic.samples", "diagnostic.method"


def as_surveyed(scenario: Scenario, notes: list[str] | None = None) -> Scenario:
    """Return the same epidemic with eggs counted as in a real survey, even if it is reported by the exact method.

    With `worms.blocking` an infection has no intensity to count, so that method stays.
    """
    if scenario.diagnostic.method != "exact":
        return scenario
    method = SPECIES[scenario.species]["diagnostic"]["method"]
    if scenario.worms.blocking:
        note = (
            "With worms.blocking and the exact method, the surveys are taken to have found every infection."
        )
    else:
        note = f"The surveys are read as counts by {method}. The exact method changes only what runs report."
        scenario = with_test(scenario, scenario.diagnostic.samples, False).with_unstated({METHOD: method})
    if notes is not None and note not in notes:
        notes.append(note)
    return scenario


def with_test(scenario: Scenario, samples: int, cca: bool) -> Scenario:
    """Return the same epidemic, recorded by so many slides or filters and perhaps by POC-CCA, unless it says otherwise.

    A prevalence that sets its level or its start keeps the test that it had, whatever test is asked for later.
    """
    changes: dict[str, Any] = {}
    if scenario.transmission.target or scenario.states_worms:
        changes[BASELINE_SAMPLES] = scenario.diagnostic.baseline
    if not scenario.states(SAMPLES):
        changes[SAMPLES] = samples
    if cca and not scenario.states("diagnostic.cca"):
        changes["diagnostic.cca"] = True
    return scenario.with_unstated(changes)


def with_surveys_test(scenario: Scenario, evidence: Evidence, notes: list[str]) -> Scenario:
    """Return `with_test` for the test that most people had in the latest year of the surveys."""
    rows, samples = evidence.rows, scenario.diagnostic.samples
    if len(counted := rows[rows["test"] == "eggs"]):
        years = counted["year"].fillna(0)
        samples = int(counted[years == years.max()].groupby("slides")["examined"].sum().idxmax())
    changed = with_test(scenario, samples, bool(rows["test"].eq("cca").any()))
    if changed.diagnostic.samples != scenario.diagnostic.samples:
        notes.append(
            f"Runs read as many slides or filters a person as the latest survey: {SAMPLES} is {samples}."
        )
    return changed
