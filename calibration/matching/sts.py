"""An STS model as a scenario: its groups become villages, and its bookkeeping becomes events."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from abm.errors import InputError
from abm.scenario import Scenario
from calibration.reference import StsModel

Table = dict[str, Any]

GROUP_SIZE = 2_000  # people in the smallest group, at the default magnification
MOST_PEOPLE = 200_000  # in all, beyond which the default magnifies no further
MOST_GROUPS = 500
_JUST_BEFORE = 0.01  # years: an event this early falls on the same step, but before its record
_SPACING = 10_000.0  # metres between villages, so that none reaches another's habitat


def sts_limit(model: StsModel, magnification: float | None = None) -> Scenario:
    """Return the scenario whose agents are the STS model: one infection at a time, and equal exposure.

    Each group is a village with one habitat. The ensemble mean of `prevalence` tends to the model's as the
    groups grow. Two forms have no exact limit, and get the nearest scenario: the agents follow the "exact"
    recurrence in place of "difference", and with `ageing` they age one by one, in classes of equal size.

    Args:
        model: Any STS model of two or more surveys.
        magnification: Agents for each person of the model; divide counts by it. The default gives the
            smallest group 2,000 agents, within 200,000 in all. It is kept as `transmission.magnification`.
    """
    return Scenario.from_dict(sts_settings(model, magnification), "The scenario for this STS model")


def default_magnification(model: StsModel, group_size: int = GROUP_SIZE) -> int:
    """Return the whole magnification that gives the smallest group `group_size` agents, if there is room."""
    sizes = [group.population[0] for group in model.groups]
    return max(1, min(math.ceil(group_size / min(sizes)), int(MOST_PEOPLE / sum(sizes))))


def places(model: StsModel) -> list[tuple[str, str]]:
    """Return the village and the age group of the results that stand for each of the model's groups."""
    shared = Counter(group.village for group in model.groups)
    found = []
    for group in model.groups:
        whole = model.ageing or shared[group.village] == 1
        village = group.village if whole else f"{group.village}, age {group.age}"
        found.append((village, "all" if group.age is None else str(group.age)))
    return found


class _History(NamedTuple):
    """What the model does to its groups whatever their infection. Arrays go by step, then group."""

    population: np.ndarray  # at the survey
    arriving: np.ndarray  # infected, then uninfected
    leaving: np.ndarray
    staying: np.ndarray  # after migration
    cured: np.ndarray
    habitat: np.ndarray


def _history(model: StsModel) -> _History:
    run, steps = model.solve(), len(model.years)
    population, cured, habitat = (
        run[name].to_numpy().reshape(steps, -1) for name in ("population", "cured", "habitat")
    )
    moves = [group.migration for group in model.groups]
    first_in = np.array([(move.immigrants_infected, move.immigrants_uninfected) for move in moves])
    first_out = np.array([(move.emigrants_infected, move.emigrants_uninfected) for move in moves])
    arriving = first_in * model.growth ** np.arange(steps)[:, None, None]
    leaving = first_out * (population / population[0])[..., None]
    staying = population + (arriving - leaving).sum(axis=2)
    return _History(population, arriving, leaving, staying, cured, habitat)


def _as_carriers(history: _History, found: tuple[float, float]) -> _History:
    """Turn the migrants with eggs into carriers of worms, of whom a survey finds these shares: arriving, leaving.

    The further carriers come from the model's uninfected migrants. Where those are too few, as many more uninfected
    people arrive as leave, so the population stays the model's.
    """
    flows = [
        flow + flow[..., :1] * (1 / share - 1) * [1, -1]
        for flow, share in zip((history.arriving, history.leaving), found, strict=True)
    ]
    lacking = np.maximum(0, -np.minimum(*flows)) * [0, 1]
    return history._replace(arriving=flows[0] + lacking, leaving=flows[1] + lacking)


def _power_law(model: StsModel, history: _History) -> tuple[Table, np.ndarray]:
    """Return the law in the number infected, and the habitat that gives the model's A under it."""
    law = model.transmission
    intercept, source_power, weight = (
        law.intercept,
        law.driver_exponent,
        history.habitat**law.habitat_exponent,
    )
    if law.driver == "eggs":
        # The driver is N (P / N exp(-c))^(1/d): a power of P, times a power of N that joins the habitat.
        source_power = law.driver_exponent / law.egg_slope
        intercept -= law.egg_intercept * source_power
        weight = weight * history.staying ** (law.driver_exponent - source_power)
    habitat_power = law.habitat_exponent if 0.1 <= law.habitat_exponent <= 5 else 1.0
    settings = {
        "law": "power",
        "scale": math.exp(intercept) / model.step_years,
        "habitat_power": habitat_power,
        "source_power": source_power,
        "refresh_years": 1 if model.ageing else model.step_years,
    }
    return settings, weight ** (1 / habitat_power)


def _tidy(value: float) -> float:
    return float(f"{value:.7g}")


def _migration(history: _History, step: int, g: int, agents: float) -> Iterator[Table]:
    """Arrivals come first, because the model takes its infected emigrants from them too."""
    arriving, leaving = history.arriving[step, g], history.leaving[step, g]
    if arriving.any():
        prevalence = arriving[0] / arriving.sum()
        yield {"immigrants": _tidy(agents * arriving.sum()), "prevalence": _tidy(prevalence)}
    if leaving.any():
        share = leaving.sum() / (history.population[step, g] + arriving.sum())
        yield {"emigration": _tidy(share), "emigrant_prevalence": _tidy(leaving[0] / leaving.sum())}


def _growth(before: float, after: float, agents: float) -> Iterator[Table]:
    """Growth leaves prevalence as it is: newcomers are like the residents, and leavers are random."""
    if after > before * (1 + 1e-9):
        yield {"immigrants": _tidy(agents * (after - before))}
    elif after < before * (1 - 1e-9):
        yield {"emigration": _tidy(1 - after / before)}


def _people_events(model: StsModel, history: _History, agents: np.ndarray) -> Iterator[Table]:
    """Yield treatment, migration and growth. `agents` stand for one person of each group."""
    for step, year in enumerate(model.years):
        for g, (village, ages) in enumerate(places(model)):
            where: Table = {"villages": [village]} | ({"ages": ages} if model.ageing else {})
            if history.cured[step, g]:
                cure = {"coverage": _tidy(history.cured[step, g]), "efficacy": 1.0, "juvenile_efficacy": 1.0}
                yield {"type": "treatment", "time": year, "ages": "all"} | where | cure
            if year == model.years[-1]:
                continue
            for wave in _migration(history, step, g, agents[g]):
                yield {"type": "migration_wave", "time": year} | where | wave
            for wave in _growth(history.staying[step, g], history.population[step + 1, g], agents[g]):
                yield {"type": "migration_wave", "time": model.years[step + 1] - _JUST_BEFORE} | where | wave


def _habitat_events(model: StsModel, sizes: dict[str, np.ndarray]) -> Iterator[Table]:
    for village, series in sizes.items():
        for year, before, size in zip(model.years[1:-1], series, series[1:], strict=False):
            if _tidy(size) != _tidy(before):
                yield {"type": "water_project", "time": year, "villages": [village], "size": _tidy(size)}


def _landscape(sites: list[Table], sizes: dict[str, np.ndarray]) -> Table:
    spots = [{"x": n % 100 * _SPACING, "y": n // 100 * _SPACING} for n in range(len(sites))]
    return {
        "village_area": 0.01,
        "village_list": [site | spot for site, spot in zip(sites, spots, strict=True)],
        "habitat_list": [
            {"village": site["name"], "size": _tidy(sizes[site["name"]][0])} | spot
            for site, spot in zip(sites, spots, strict=True)
        ],
    }


class _Layout(NamedTuple):
    """How the groups are housed: `settings` are the sections of the scenario that depend on that."""

    sites: list[Table]
    habitat: dict[str, np.ndarray]
    agents: np.ndarray
    settings: Table


def _fixed_classes(model: StsModel, habitat: np.ndarray, magnification: float) -> _Layout:
    names = [village for village, _ in places(model)]
    sites = [
        {"name": name, "people": max(1, round(group.population[0] * magnification))}
        | ({} if group.age is None else {"ages": [group.age, group.age]})
        | {"prevalence": _tidy(group.prevalence)}
        for name, group in zip(names, model.groups, strict=True)
    ]
    max_age = max(80, *((group.age or 0) + 1 for group in model.groups))
    settings = {
        "population": {"ageing": False, "max_age": max_age},
        "exposure": {"k": math.inf, "contact": {"ages": [0], "values": [1.0]}},
        "start": {"measure": "prevalence"},
    }
    return _Layout(
        sites, dict(zip(names, habitat.T, strict=True)), np.full(len(names), magnification), settings
    )


def _ageing_classes(model: StsModel, habitat: np.ndarray, magnification: float, power: float) -> _Layout:
    """House each village whole. Its classes share its mean habitat, and differ by their contact with it."""
    ages = np.array([group.age for group in model.groups], int)
    villages = np.array([group.village for group in model.groups])
    sizes = np.array([group.population[0] for group in model.groups])
    prevalence = np.array([group.prevalence for group in model.groups])
    sites, shared, agents, contact = [], {}, np.empty(len(ages)), np.empty(len(ages))
    for name in map(str, dict.fromkeys(villages)):
        own = villages == name
        sites.append({"name": name, "people": round(sizes[own].mean() * magnification * (ages.max() + 1))})
        shared[name] = habitat[:, own].mean(axis=1)
        agents[own] = magnification * sizes[own].mean() / sizes[own]
        contact[own] = (habitat[:, own].sum(axis=0) / (shared[name].sum() or 1)) ** power

    def by_age(values: np.ndarray) -> Table:
        years = list(range(ages.max() + 1))
        means = [_tidy(values[ages == a].mean()) if a in ages else 0.0 for a in years]
        return {"ages": years, "values": means}

    settings = {
        "population": {"age_rate": 0.0, "max_age": int(ages.max()) + 1},
        "exposure": {"k": math.inf, "contact": by_age(contact)},
        "start": {"measure": "prevalence", "prevalence": by_age(prevalence)},
        "transmission": {"source": "mean-age-class", "source_ages": [int(ages.min()), int(ages.max())]},
    }
    return _Layout(sites, shared, agents, settings)


def sts_settings(
    model: StsModel, magnification: float | None = None, found: tuple[float, float] = (1, 1)
) -> Table:
    """Return the scenario of `sts_limit` as nested dictionaries, without the keys that keep their defaults.

    `found` is the share of the immigrants, and of the residents, with worms whom the model counts as infected.
    """
    magnification = default_magnification(model) if magnification is None else magnification
    _check(model, magnification)
    history = _as_carriers(_history(model), found)
    law, habitat = _power_law(model, history)
    layout = (
        _ageing_classes(model, habitat * magnification, magnification, law["habitat_power"])
        if model.ageing
        else _fixed_classes(model, habitat * magnification, magnification)
    )
    ages = sorted({group.age for group in model.groups if group.age is not None})
    return layout.settings | {
        "name": "sts-limit",
        "description": "The STS model as agents: one infection at a time, and equal exposure.",
        "species": "haematobium",
        # The two-state chain is solved exactly over a step, so the longest step loses nothing.
        "time": {"start": model.start_year, "end": model.years[-1], "steps_per_year": 4},
        "landscape": _landscape(layout.sites, layout.habitat),
        "worms": {
            "blocking": True,
            "lifespan": model.step_years / max(float(model.loss_rates[0]), 1e-8),
            "drug_clustering": 0.0,
        },
        "transmission": law | {"magnification": magnification} | layout.settings.get("transmission", {}),
        "output": {
            "every": model.step_years,
            "groups": ["all", *map(str, ages)],
            "by_village": len(layout.sites) > 1,
            "by_habitat": False,
        },
        "events": [*_people_events(model, history, layout.agents), *_habitat_events(model, layout.habitat)],
    }


def _check(model: StsModel, magnification: float) -> None:
    if not 0 < magnification < math.inf:
        raise InputError(f"The magnification must be a number above 0, not {magnification}.")
    if len(model.years) < 2:
        raise InputError(
            f"The model has only the survey of {model.start_year}. Agents need a later end_year."
        )
    if np.ptp(model.loss_rates) > 0:
        raise InputError(
            "The groups differ in their loss rate, but all worms have one lifespan. Give one loss rate."
        )
    if len(model.groups) > MOST_GROUPS:
        raise InputError(
            f"The model has {len(model.groups):,} groups; a scenario is made for {MOST_GROUPS} at most."
        )
