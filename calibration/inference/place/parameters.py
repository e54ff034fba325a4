"""Which values of a scenario are fitted, and with what priors."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from abm import Scenario
from abm.engine.uncertain import BASELINE_SAMPLES, KNOWN_SHIFTS, OF_YEARS
from abm.errors import InputError
from abm.messages import Setting
from calibration.evidence.design import Design
from calibration.inference.place import snails
from calibration.inference.place.ages import CONTACT, age_profile, carried_by_age
from calibration.inference.priors.prior import Prior
from calibration.inference.priors.species import FORCE, SINK_RESPONSE, species_priors
from calibration.inference.priors.uncertain import (
    AGGREGATION,
    USERS,
    Priors,
    at_medians,
    held_keys,
    states_contact,
    uncertain,
)

Parameters = Priors | Iterable[str]

DEFAULTS = ("transmission", "aggregation", "age-profile", "snails")
TARGET = "transmission.target_prevalence"
_COVERAGE_RATIO = "delivery.coverage_ratio"
_USUAL = {
    # Near to what the species' priors of the force imply, so that one place and many sites agree at low levels.
    TARGET: Prior("beta", 0.4, 1, low=0.0001, high=0.995),
    "transmission.r0": Prior("loguniform", 1, 20),
    "exposure.k": Prior("loguniform", 0.02, 2),
    "exposure.contact.peak": Prior("loguniform", 2, 40),
    "worms.lifespan": Prior("loguniform", 2, 12),
    "worms.density_dependence": Prior("loguniform", 0.0002, 0.05),
    **snails.FITTED,
    **snails.CARRIED,
}


@dataclass(frozen=True)
class Choice:
    """What a fit varies.

    Attributes:
        scenario: The scenario at the priors' medians.
        fitted: The priors of the keys that were asked for.
        carried: Those of the keys that the scenario leaves open, which the survey may or may not inform.
        held: The keys that would have been carried, had the scenario not stated them.
        asked: The `parameters` that give this choice again.
    """

    scenario: Scenario
    fitted: dict[str, Prior]
    carried: dict[str, Prior]
    held: list[str]
    asked: list[str]

    @property
    def priors(self) -> dict[str, Prior]:
        """The fitted and then the carried."""
        return self.fitted | self.carried


def choose(
    design: Design, parameters: Parameters | None, also: Parameters, hold: bool, notes: list[str]
) -> Choice:
    """Return the scenario made ready for the fit, and the prior of each key that varies."""
    usual = ["transmission"]
    if not design.scenario.states(AGGREGATION):
        usual.append("aggregation")
    if not states_contact(design.scenario):
        usual.append("age-profile")
    if design.snails:
        usual = [*usual, "snails"] if design.of_people.any() else ["snails"]
    named = _with_snail_keys(design, _named(usual if parameters is None else parameters) | _named(also))
    scenario, fitted = _asked_for(design, named, hold, notes)
    scenario = at_medians(scenario, fitted)
    asked = [name if name in DEFAULTS else f"{name}={fitted[name]}" for name in named]
    coverage = any(key.startswith("events.") and ".coverage" in key for key in fitted)
    if coverage and not hold and not scenario.states(_COVERAGE_RATIO):
        scenario = scenario.with_changes({_COVERAGE_RATIO: 1.0})
        notes.append(
            "A fitted coverage is the true one, so the other rounds too reach the coverage that they state."
        )
    by_age: dict[str, Prior] = {}
    if "age-profile" in named and CONTACT.keys() <= fitted.keys() and not hold:
        scenario, by_age = carried_by_age(scenario, design, [key for key in CONTACT if key not in named])
        fitted = {key: prior for key, prior in fitted.items() if key not in by_age}
    given = fitted | by_age
    held = [] if hold else held_keys(scenario, given)
    if design.snails and not hold:
        held += [key for key in snails.stated(design.scenario) if key not in given]
        given |= {key: prior for key, prior in snails.left_open(scenario).items() if key not in given}
    scenario, priors = uncertain(scenario, given, hold, notes)
    carried = {key: prior for key, prior in priors.items() if key not in fitted}
    return Choice(scenario, fitted, carried, held, asked)


def _with_snail_keys(design: Design, named: dict[str, Any]) -> dict[str, Any]:
    """Return what is named, with the keys that `snails` stands for in its place."""
    if "snails" not in named or named["snails"] is not None:
        return named
    if not design.snails:
        raise InputError("To fit 'snails', give their counts with ", Setting("snails"), ".")
    others = {name: given for name, given in named.items() if name != "snails"}
    usual = snails.fitted_to(design.snails, design.scenario)
    return others | {key: prior for key, prior in usual.items() if key not in others}


def _asked_for(
    design: Design, named: Mapping[str, Any], hold: bool, notes: list[str]
) -> tuple[Scenario, dict[str, Prior]]:
    scenario, priors = design.scenario, dict[str, Prior]()
    for name, given in named.items():
        if name in DEFAULTS and given is not None:
            raise InputError(f"'{name}' takes no prior. Name a key, as in exposure.k=loguniform(0.1,1).")
    if "age-profile" in named:
        scenario, priors = age_profile(scenario, design, hold, notes)
    keys = {"transmission": _level(scenario), "aggregation": "exposure.k"}
    usual = {keys[name]: _usual_prior(scenario, keys[name]) for name in named if name in keys}
    if "aggregation" in named and scenario.worms.blocking:
        del usual["exposure.k"]
        notes.append(
            "exposure.k is not fitted: with one infection at a time there are no burdens to show it."
        )
    elif "aggregation" in named and not hold:
        usual["exposure.k"] = species_priors(scenario.species)["exposure.k"]
    priors = usual | priors
    for key, given in named.items():
        if given is not None:
            priors[key] = Prior.parse(given).for_fit(key)
        elif key not in DEFAULTS and key not in priors:
            priors[key] = _usual_prior(scenario, key)
    if not priors:
        raise InputError(f"There is nothing to fit. {' '.join(notes[-1:])}")
    for key, prior in priors.items():
        _check(scenario, key, prior)
    return scenario, priors


def _named(parameters: Parameters) -> dict[str, Any]:
    if not isinstance(parameters, Mapping):
        texts = [parameters] if isinstance(parameters, str) else parameters
        parameters = {key: prior or None for key, _, prior in (text.partition("=") for text in texts)}
    return {key.strip().replace("[", ".").replace("]", ""): prior for key, prior in parameters.items()}


def _level(scenario: Scenario) -> str:
    """Return the key for the level. A survey pins a prevalence down directly, where R0 trades off with k."""
    if not scenario.states_worms or scenario.transmission.target:
        return TARGET
    return "transmission.scale" if scenario.transmission.r0 is None else "transmission.r0"


def _usual_prior(scenario: Scenario, key: str) -> Prior:
    value = _current(scenario, key)
    if key in _USUAL:
        return _USUAL[key]
    if scenario.limits(key).is_share:
        holder, _, name = key.rpartition(".")
        never = getattr(scenario.get(holder), "never_treated", 0) if name == "coverage" else 0
        return Prior("uniform", 0, 1 - never)
    if not value or math.isinf(value) or key.rpartition(".")[2] in ("time", "until", "x", "y") or value < 0:
        raise InputError(f"{key} has no usual prior. Give one, as in {key}=uniform(LOW,HIGH).")
    return Prior("loguniform", float(f"{value / 5:.3g}"), float(f"{value * 5:.3g}"))


def _current(scenario: Scenario, key: str) -> float | None:
    value = scenario.get(key)
    if key.startswith(("time.", "output.")) or not (value is None or isinstance(value, float)):
        raise InputError(f"{key} cannot be fitted: only a single, continuous value of the model can.")
    return value


def _check(scenario: Scenario, key: str, prior: Prior) -> None:
    """Refuse a prior whose bulk the scenario cannot take. The far tails of an open one are cut off later."""
    _current(scenario, key)
    for value in prior.quantile([0.5, 0.001, 0.999] if prior.bounded else [0.5]):
        try:
            scenario.with_changes({key: float(value)})
        except InputError as error:
            raise InputError(f"The prior {key}={prior} reaches values that cannot be used. {error}") from None


def with_margin(keys: Iterable[str], values: np.ndarray) -> np.ndarray:
    """Return draws with a target a little higher. What is within reach differs between a forecast's landscapes."""
    return np.where([key == TARGET for key in keys], values + 0.04 * np.minimum(values, 1 - values), values)


def context(scenario: Scenario, keys: Iterable[str]) -> dict[str, Any]:
    """Return the fixed values that give fitted ones their meaning, so that they can move to another scenario."""
    fixed: dict[str, Any] = {}
    for key in keys:
        table, is_entry, _ = key.partition(".values.")
        if is_entry:
            if table == KNOWN_SHIFTS:
                fixed[f"{table}.times"] = list(scenario.get(f"{table}.times"))
            elif table in OF_YEARS:
                fixed[f"{table}.first"] = scenario.get(f"{table}.first")
            else:
                fixed[f"{table}.ages"] = list(scenario.get(f"{table}.ages"))
            fixed[f"{table}.values"] = list(scenario.get(f"{table}.values"))
        if key == TARGET:
            fixed["transmission.target_ages"] = list(scenario.transmission.target_ages)
            fixed["transmission.target_measure"] = scenario.transmission.target_measure
            fixed[BASELINE_SAMPLES] = scenario.diagnostic.baseline
        if key in (TARGET, FORCE) and scenario.transmission.sink:
            fixed["transmission.sink"] = True
            fixed[SINK_RESPONSE] = scenario.transmission.sink_response
    return fixed


def describe(scenario: Scenario, key: str) -> str:
    """Return what a key means, in a few words."""
    if key == TARGET:
        low, high = scenario.transmission.target_ages
        measure = scenario.transmission.target_measure.replace("_", " ")
        text = f"Baseline {measure}, ages {low}" + ("+" if high >= 120 else f"-{high}")
        baseline = scenario.diagnostic.baseline
        other_test = measure != "prevalence" and baseline not in (scenario.diagnostic.samples, math.inf)
        return f"{text}, by {baseline:g} {'sample' if baseline == 1 else 'samples'}" if other_test else text
    table, is_entry, position = key.partition(".values.")
    if is_entry and position.isdigit():
        ages, n = scenario.get(f"{table}.ages"), int(position)
        band = f"{ages[n]}+" if n + 1 == len(ages) else f"{ages[n]}-{ages[n + 1] - 1}"
        name = "water users" if table == USERS else table.rpartition(".")[2].replace("_", " ")
        return f"{name.capitalize()}, ages {band}"
    return {"exposure.k": "Aggregation k", "transmission.r0": "R0", **snails.MEANINGS}.get(key, key)
