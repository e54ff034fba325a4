"""The village that stands for those of a whole country, and what is uncertain about it."""

from typing import Any

import numpy as np
import pandas as pd

from abm import Scenario
from calibration.evidence.country import Country
from calibration.inference.country.histories import RANKS, Unknowns
from calibration.inference.priors.prior import Prior
from calibration.inference.priors.species import (
    EARLIER_ROUNDS,
    OUTSIDE_SHARE,
    SINK_RESPONSE,
    UNKNOWN_COVERAGE,
    UNKNOWN_ROUNDS,
    YEARLY_CORRELATION,
    YEARLY_VARIATION,
    species_priors,
)
from calibration.inference.priors.uncertain import Priors
from calibration.inference.simulate import Simulator
from calibration.inference.sites.village import village_of

_VILLAGE = {"time.steps_per_year": 4, "population.people": 1000}
# Lasting change is in the drift of a unit's level. With the species' priors its villages would have it a second time.
_PASSING_YEARS = {YEARLY_VARIATION: "lognormal(0.6, 0.45)", YEARLY_CORRELATION: "beta(2, 2)"}


def _under_one_programme(species: str) -> dict[str, Prior]:
    """Return the priors of infection from outside a village, where a programme also treats the places that it is from.

    What lasts is the species' share times a uniform number, and has the beta prior with that mean and variance.
    Most of a sink's neighbours are in its own unit, and have its rounds.
    """
    share = species_priors(species)[OUTSIDE_SHARE]
    mean = share.a / (share.a + share.b) / 2
    square = 2 * mean * (share.a + 1) / (share.a + share.b + 1) / 3
    size = (mean - square) / (square - mean**2)
    lasting = Prior("beta", round(mean * size, 3), round((1 - mean) * size, 3))
    return {OUTSIDE_SHARE: lasting, SINK_RESPONSE: Prior("beta", 3, 1)}


def _surveys_test(visits: pd.DataFrame, scenario: Scenario, notes: list[str]) -> dict[str, Any]:
    """Return the changes by which a scenario reports as its species was surveyed, unless it states a test."""
    changes: dict[str, Any] = {}
    examined = visits[visits["test"] == "eggs"].groupby("slides")["examined"].sum()
    if len(examined) and not scenario.states("diagnostic.samples"):
        changes["diagnostic.samples"] = samples = int(examined.idxmax())
        if (len(examined) > 1 or samples > 1) and scenario.diagnostic.method != "exact":
            notes.append(
                f"S. {scenario.species} is reported by {samples} slides or filters a person, as most were examined. "
                "The scenario's diagnostic.samples overrules this."
            )
    if scenario.species == "mansoni" and (visits["test"] == "cca").any():
        changes["diagnostic.cca"] = True
        notes.append(
            "Prevalence and the goals are by egg counts. What POC-CCA would find is in cca_prevalence."
        )
    return changes


def simulator_of(
    scenario: Scenario, country: Country, priors: Priors, seed: int, notes: list[str]
) -> Simulator:
    """Return what runs a species' villages, which are small and quick unless the scenario says otherwise."""
    changes = {key: value for key, value in _VILLAGE.items() if not scenario.states(key)}
    test = _surveys_test(country.visits[country.visits["species"] == scenario.species], scenario, notes)
    own: dict[str, Any] = _under_one_programme(scenario.species) | _PASSING_YEARS
    own = {key: prior for key, prior in own.items() if not scenario.states(key)}
    if scenario.states(OUTSIDE_SHARE) or scenario.transmission.sink is False:
        own.pop(SINK_RESPONSE, None)
    if scenario.transmission.yearly_variation == 0:
        own.pop(YEARLY_CORRELATION, None)
    village, drawn = village_of(scenario.with_changes(changes | test), {**own, **priors}, False, notes)
    drawn.pop(EARLIER_ROUNDS, None)  # each unit's history holds its own
    return Simulator(village.with_changes({EARLIER_ROUNDS: 0.0}), drawn, seed)


def _of_variants(key: str, scenario: Scenario, priors: Priors) -> np.ndarray:
    """Return a key's value in each variant of the missing years, by the rule of what is uncertain."""
    if key in priors:
        return Prior.parse(priors[key]).quantile(RANKS)
    if scenario.states(key):
        return np.full(len(RANKS), scenario.get(key))
    return species_priors(scenario.species)[key].quantile(RANKS)


def unknowns_of(scenario: Scenario, priors: Priors, untreated: bool) -> Unknowns:
    """Return what is supposed where the record of treatment is silent."""
    keys = UNKNOWN_ROUNDS, UNKNOWN_COVERAGE, EARLIER_ROUNDS
    rounds, coverage, earlier = (_of_variants(key, scenario, priors) for key in keys)
    return Unknowns(rounds, coverage, earlier, untreated)
