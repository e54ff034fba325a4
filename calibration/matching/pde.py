"""The age-structured PDE as a scenario: one well-mixed village whose every worm lays eggs."""

import math
from typing import Any

import numpy as np

from abm.errors import InputError
from abm.scenario import Scenario
from abm.scenario.biology import UNITS_PER_EGG
from abm.scenario.fields import OLDEST
from calibration.reference import PdeModel, PdeStart, Treatment

Table = dict[str, Any]


def pde_limit(model: PdeModel, people: int = 50_000) -> Scenario:
    """Return the scenario whose mean burden is that of a PDE without density dependence.

    Both are then linear, so their means agree whatever the spread of worms. Exposure is equal, which keeps
    the noise low; prevalence, which depends on the spread, is not the model's.
    """
    if model.density_dependence:
        raise InputError(
            "Agents equal the PDE only with density_dependence = 0. Set that, or calibrate them to this model."
        )
    start = model.start()
    settings = pde_settings(model, start, people, 12) | {"start": stated_start(start)}
    return Scenario.from_dict(settings, "The scenario for this PDE")


def _by_year(start: PdeStart, values: np.ndarray) -> Table:
    years = start.ages.astype(int)
    means = np.bincount(years, values * start.people) / np.bincount(years, start.people)
    return {"ages": list(range(len(means))), "values": [float(f"{mean:.6g}") for mean in means]}


def stated_start(start: PdeStart) -> Table:
    """Return the section that starts the agents with the model's mean burden at each age."""
    return {"mean_worms": _by_year(start, start.worms)}


def _curve(start: PdeStart, peak: float | None, values: np.ndarray) -> Table:
    return {"peak": peak} if peak and 0.5 <= peak <= OLDEST else _by_year(start, values)


def _reach(treatment: Treatment) -> Table:
    """Turn exact ages into completed years. A year that is partly in the range is partly covered."""
    years = np.arange(OLDEST + 1)
    inside = np.clip(np.minimum(treatment.below_age, years + 1) - np.maximum(treatment.from_age, years), 0, 1)
    if inside.any() and np.isin(inside, (0, 1)).all():
        return {"coverage": treatment.coverage, "ages": years[inside > 0][[0, -1]].tolist()}
    first = np.flatnonzero(np.diff(inside, prepend=-1))
    return {
        "coverage_by_age": {"ages": first.tolist(), "values": (treatment.coverage * inside[first]).tolist()}
    }


def pde_events(model: PdeModel) -> list[Table]:
    """Return the model's programme as events."""
    return [
        {"type": "treatment", "time": list(rounds.years), "efficacy": rounds.efficacy} | _reach(rounds)
        for rounds in model.treatments
    ]


def steps_for(model: PdeModel) -> int:
    """Return the fewest steps a year, from 4, on which every round and the end of the run fall."""
    times = np.array([model.duration, *(y - model.start_year for t in model.treatments for y in t.years)])
    fewest = 4 if model.worm_lifespan >= 2 else 12
    fitting = (n for n in range(fewest, 25) if np.allclose(times * n, np.round(times * n), rtol=0, atol=0.01))
    return next(fitting, 24)


def pde_settings(model: PdeModel, start: PdeStart, people: int, steps_per_year: int) -> Table:
    """Return what a scenario takes from the model unchanged, as nested dictionaries."""
    if model.max_age > OLDEST:
        raise InputError(f"Agents live to {OLDEST} at most, but the model's max_age is {model.max_age:g}.")
    spread = model.distribution
    return {
        "name": "pde-limit",
        "description": "The age-structured PDE as agents, without density dependence.",
        "species": "mansoni",
        "time": {
            "start": model.start_year,
            "end": model.start_year + model.duration,
            "steps_per_year": steps_per_year,
        },
        "population": {
            "people": people,
            "age_rate": model.population_decline,
            "max_age": round(model.max_age),
        },
        "landscape": {"habitats": 1, "area": 0.01},
        "worms": {
            "lifespan": model.worm_lifespan,
            "maturation_weeks": 0.0,
            "eggs_from": "worms",
            "fecundity": spread.epg_per_worm / UNITS_PER_EGG["mansoni"],
            "drug_clustering": 0.0,
        },
        "exposure": {
            "k": math.inf,
            "contact": _curve(start, start.contact_peak_age, start.contact),
            "contamination": _curve(start, model.contamination_peak_age, start.contamination),
        },
        "transmission": {"r0": start.r0, "r0_convention": "chan", "decay": math.inf},
        "diagnostic": {
            "method": "exact",
            # The model's heavy is above a count and the agents' is at or above one: go between two worms.
            "heavy": round(
                (math.floor(spread.heavy_epg / spread.epg_per_worm + 1e-9) + 0.5) * spread.epg_per_worm, 9
            ),
            "geometric_offset": spread.epg_per_worm,
        },
        "output": {"by_habitat": False},
        "events": pde_events(model),
    }
