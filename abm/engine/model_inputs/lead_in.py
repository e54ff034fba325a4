"""How long a replicate runs before its start, and whether that settles it.

The worms' lifespan and the earlier rounds are given apart from the scenario, since they may be drawn.
"""

import math

import numpy as np

from abm.engine.model_inputs.reuse import reused
from abm.scenario import Scenario

_LONGEST_SETTLING = 10  # years
_LONGEST_BURN_IN = 20  # years, of those advised
_NOTICEABLE = 0.05  # a share of the worms


def lead_in(scenario: Scenario, lifespan: float, earlier_rounds: float) -> float:
    """Return the years to run before the start: the burn-in, the earlier rounds, or the time to settle.

    The equilibrium is that of an average year and of steady habits. Where those vary, about a worm's life brings in
    most of the spread that they give.
    """
    exposure, start = scenario.exposure, scenario.start
    varying = not scenario.states_worms and (
        scenario.transmission.yearly_variation
        or exposure.redraw_years
        or exposure.users
        or exposure.k_slope
        or exposure.clump
    )
    settling = min(math.ceil(lifespan), _LONGEST_SETTLING) if varying else 0
    return max(start.burn_in, int(earlier_rounds), settling)


@reused("exposure.season", "habitat_types", "transmission.law", "time")
def _seasons(scenario: Scenario) -> tuple[float, float]:
    """Return how far seasons put the start from the mean of a year: by their overlap, and by its month (in years)."""
    contact, types = scenario.exposure.season, scenario.habitat_types
    by_snails = scenario.transmission.law != "constant" and any(
        min(kind.season) < max(kind.season) for kind in types
    )
    if not contact and not by_snails:
        return 0.0, 0.0
    snails = np.mean([kind.season for kind in types], axis=0) if by_snails else np.ones(12)
    force = snails / snails.mean() * (np.array(contact) / np.mean(contact) if contact else 1.0)
    gained = np.cumsum(np.append(0.0, force / (force.mean() or 1.0) - 1)[:12]) / 12
    return abs(force.mean() - 1), abs(gained[int(scenario.time.start % 1 * 12)] - gained.mean())


def _disturbances(scenario: Scenario, life: float) -> dict[str, float]:
    """Return, roughly, the share of the worms that is touched by each thing that the equilibrium leaves out."""
    population, snails, (overlap, month) = scenario.population, scenario.snails, _seasons(scenario)
    border, moves, trips = (getattr(scenario.migration, key) for key in ("border", "villages", "temporary"))
    arriving = (
        max((border.immigration or border.emigration).values) if border and not border.like_residents else 0
    )
    moving = (moves.rate or max(map(sum, moves.matrix or [[0]]))) if moves else 0
    if not scenario.landscape.village_level_spread and not any(
        v.level for v in scenario.landscape.village_list
    ):
        moving /= 4  # between villages that are much alike, a move changes little
    return {
        "migration": max(arriving * life, moving * life, trips.share * trips.months / 12 if trips else 0),
        "seasons": max(overlap, month / life),
        "droughts": snails.drought_probability
        * snails.drought_severity
        * (scenario.transmission.law != "constant"),
        "growth": 0 if population.ageing else max(population.growth, 0) * life,
    }


def unsettled(scenario: Scenario, lifespan: float, earlier_rounds: float) -> tuple[list[str], int]:
    """Return what will move a run away from the equilibrium that it starts at, and the burn-in that settles it."""
    life = min(lifespan, _LONGEST_SETTLING)
    needed = min(math.ceil(2.5 * life), _LONGEST_BURN_IN)
    if scenario.states_worms or lead_in(scenario, lifespan, earlier_rounds) >= needed:
        return [], needed
    return [cause for cause, size in _disturbances(scenario, life).items() if size > _NOTICEABLE], needed


def start_cautions(scenario: Scenario, lifespan: float, earlier_rounds: float) -> list[str]:
    """Return a sentence for each way in which the start is not what the scenario states."""
    (causes, needed), notes = unsettled(scenario, lifespan, earlier_rounds), []
    if causes:
        notes.append(
            f"the start is an equilibrium that leaves out {' and '.join(causes)}, so the run may drift even without "
            f"events. Set start.burn_in to {needed} or more."
        )
    own_ages = any(village.ages for village in scenario.landscape.village_list)
    if own_ages and scenario.start.burn_in and scenario.population.ageing:
        notes.append(
            "people outgrow their village's ages in the burn-in, and some who replace them have no worms."
        )
    return notes
