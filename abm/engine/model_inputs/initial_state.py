"""Response curves: what an expected person carries and sheds at each steady force of infection."""

import math
from functools import lru_cache

import numpy as np

from abm.engine.model_inputs.lead_in import lead_in
from abm.engine.model_inputs.reuse import reused
from abm.engine.model_inputs.spread import (
    CLASS_SHARES,
    FORCES,
    class_factors,
    exposure_weights,
    over_clumps,
    over_exposure,
    settled_shapes,
    weights_at,
)
from abm.kernels import averages, egg_response, inputs
from abm.kernels.inputs import MONTHS, NODES, QUARTERS, YEARS, Biology, Demography, InitialState
from abm.runtime.maths import gamma_cdfs
from abm.runtime.vectors import LANES
from abm.scenario import Scenario
from abm.scenario.biology import UNITS_PER_EGG, Diagnostic
from abm.scenario.messages import fault

_BURDENS = np.append(
    0.0,
    inputs.LOWEST_NODE
    * np.exp(inputs.NODE_SPACING / egg_response.FINER * np.arange((NODES - 1) * egg_response.FINER)),
)


@lru_cache(maxsize=4)
def _layers(pairs: bool, blocking: bool) -> averages.Laying:
    """Return numbers of egg layers and their chances, around each of `_BURDENS`: Poisson worms, or one at most."""
    if blocking:
        chances = _BURDENS[:, None] * (np.arange(LANES) == 0)
        return averages.Laying(width=LANES, layers=np.ones(chances.size), chances=chances)
    mean = _BURDENS[:, None] / (2 if pairs else 1)
    low = np.maximum(0, np.floor(mean - 7 * np.sqrt(mean)))
    stride = np.ceil((mean + 7 * np.sqrt(mean) + 10 - low) / 64)
    edges = low + stride * np.arange(65)
    at_least = gamma_cdfs(edges, mean)[0] ** (2 if pairs else 1)
    layers, chances = edges[:, :-1] + (stride - 1) / 2, -np.diff(at_least, axis=1)
    return averages.Laying(width=64, layers=layers, chances=np.where(chances > 1e-15, chances, 0.0))


@lru_cache(maxsize=64)
def _by_burden(
    pairs: bool, blocking: bool, fecundity: float, crowding: float, diagnostic: Diagnostic, units: float
) -> np.ndarray:
    """Return expected eggs and the chance of a positive count, at each of `_BURDENS`."""
    laying = _layers(pairs, blocking).but(
        fecundity=fecundity,
        crowding=crowding,
        exact=diagnostic.method == "exact",
        count_per_egg=diagnostic.samples / units,
        shape=diagnostic.dispersion * diagnostic.samples,
        out=np.empty((2, len(_BURDENS))),
    )
    averages.over_layers(laying)
    return laying.out


def _life(
    contact: np.ndarray, years: float, by_burden: np.ndarray, forces: np.ndarray, out: np.ndarray
) -> egg_response.Life:
    """Return a life from birth that fills `out[quantity, period, node]`, whose quantities may lie apart in memory."""
    curves = {"nodes": forces, "burdens": _BURDENS, "eggs": by_burden[0], "positive": by_burden[1]}
    life = egg_response.Life(
        periods=len(contact), years=years, contact=contact, now=np.zeros(4 * NODES), **curves
    )
    life.out, life.stride = out[0], out.strides[0] // out.itemsize
    return life


def _live(
    biology: Biology, contact: np.ndarray, years: float, by_burden: np.ndarray, out: np.ndarray
) -> None:
    egg_response.live(biology, _life(contact, years, by_burden, FORCES, out))


_OF_A_LIFE = ("worms", "immunity", "morbidity", "diagnostic", "population")


@reused(*_OF_A_LIFE, "exposure.contact", "exposure.clump", kept=8)
def _lives(scenario: Scenario, biology: Biology) -> tuple[np.ndarray, np.ndarray]:
    """Return `_by_burden`, and the expected state by quantity, sex, quarter of age and node of personal force.

    There is one sex if the two have the same contact.
    """
    by_burden = _by_burden(
        bool(biology.pairs),
        bool(biology.blocking),
        biology.fecundity,
        biology.crowding,
        scenario.diagnostic,
        UNITS_PER_EGG[scenario.species],
    )
    if biology.clump:
        by_burden = over_clumps(_BURDENS, by_burden, biology.clump)
    contact = _by_quarter(biology.contact)
    contact = contact[:1] if np.array_equal(*contact) else contact
    lives = np.zeros((6, len(contact), QUARTERS, NODES), np.float32)
    if scenario.population.ageing:
        for sex, curve in enumerate(contact):
            _live(biology, curve[: 4 * scenario.population.max_age + 1], 0.25, by_burden, lives[:, sex])
        return by_burden, lives
    # Without ageing, each age has settled to its own contact.
    slowest = max(1 / biology.loss_rate, biology.immunity_years * (biology.immunity_strength > 0))
    out = np.zeros((6, 600, NODES), np.float32)
    _live(biology, np.ones(600), slowest / 40, by_burden, out)
    out[egg_response.DAMAGE] = out[egg_response.EGGS]
    for quantity, settled in enumerate(out[:, -1]):
        lives[quantity] = np.interp(contact[:, :, None] * FORCES, FORCES, settled)
    return by_burden, lives


@reused(*_OF_A_LIFE, "exposure")
def _cohorts(scenario: Scenario, biology: Biology) -> np.ndarray:
    """Return a cohort's mean state by quantity, sex, quarter of age and force, where the shape follows the burden.

    People's worms come from the factors that their ranks had at earlier ages, so all the ranks are followed from
    birth together. Taking each age at its present shape is only 1% out, but an R0 near 1 magnifies that eightfold.
    """
    by_burden, lives = _lives(scenario, biology)
    contact, cohorts = _by_quarter(biology.contact)[: lives.shape[1]], np.zeros_like(lives)
    forces = np.zeros((len(contact), len(CLASS_SHARES), NODES), np.float32)
    out = np.zeros((6, *forces.shape), np.float32)
    classes = [
        _life(np.ones(1), 0.25, by_burden, forces[sex, n], out[:, sex, n, None])
        for sex, n in np.ndindex(forces.shape[:2])
    ]
    shares, burden = CLASS_SHARES.astype(np.float32), np.zeros(NODES)
    for quarter in range(4 * scenario.population.max_age + 1):
        factors = class_factors(biology, burden * biology.users[quarter // 4])
        forces[:] = contact[:, quarter, None, None] * FORCES * factors
        for life in classes:
            egg_response.live(biology, life)
        cohorts[:, :, quarter] = shares @ out
        # From the middle of the quarter to its end.
        burden = np.maximum(2 * cohorts[egg_response.ADULTS, :, quarter].mean(axis=0) - burden, 0.0)
    return cohorts


def _by_quarter(by_month: np.ndarray) -> np.ndarray:
    return (by_month.reshape(-1, 3) @ np.full(3, 1 / 3)).reshape(-1, QUARTERS)


def _summed(weights: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """Return the weighted sum, over sexes and quarters of age, of curves that may have one sex for both."""
    weights = weights if len(curves) == 2 else weights.sum(axis=0, keepdims=True)
    return np.einsum("sa,san->n", weights.astype(np.float32), curves).astype(float)


class _Memory:
    """How changes of exposure during life even out the factors behind people's worms."""

    def __init__(self, scenario: Scenario, biology: Biology) -> None:
        self.k, self.shared = biology.k, biology.household_k
        self.own = (1 + 1 / self.k) / (1 + 1 / self.shared) - 1  # the variance of a person's own factor
        self.tables: dict[str, np.ndarray] = {}
        if years := scenario.exposure.redraw_years:
            present, variance = np.full((2, MONTHS), biology.loss_rate / (biology.loss_rate + 1 / years))
            if scenario.population.ageing:
                contact = biology.contact.reshape(2, MONTHS).mean(axis=0, dtype=float)
                egg_response.remember_exposure(contact, biology.loss_rate, 1 / years, present, variance)
            rest = np.maximum(self.own * (variance - present**2), 1e-12)
            self.tables = {
                "present_share": present,
                "past_shape": np.maximum((1 - present) ** 2 / rest, 1e-3),
            }
            self.variance = _by_quarter(variance)[0]

    def k_of(self, by_age: np.ndarray) -> float:
        """Return the shape of a gamma as varied as those factors, among people by sex and quarter of age."""
        if not self.tables or self.own <= 0 or not by_age.any():
            return self.k
        own = self.own * (by_age * self.variance).sum() / by_age.sum()
        return 1 / ((1 + own) * (1 + 1 / self.shared) - 1)


def _stated_worms(
    scenario: Scenario, prevalence: np.ndarray, by_burden: np.ndarray, weights: np.ndarray, key: str
) -> np.ndarray:
    """Return the mean worms that give a prevalence, with gamma exposure. Under blocking, the mean challenge."""
    blocking, clump = scenario.worms.blocking, scenario.exposure.clump
    infected = -np.expm1(-_BURDENS * (math.log1p(clump) / clump if clump else 1.0))
    seen = by_burden[1, 1] / _BURDENS[1] * infected if blocking else np.maximum.accumulate(by_burden[1])
    chance = infected if scenario.start.measure == "prevalence" else seen
    curve = over_exposure(_BURDENS, chance, weights)
    curve = np.maximum.accumulate(curve[_BURDENS <= inputs.MOST_WORMS])
    if np.nanmax(prevalence) > curve[-1] + 1e-6:
        limit = f"with exposure.k = {scenario.exposure.k:g} the most is {curve[-1]:.2f}"
        raise fault(
            scenario.name,
            key,
            f"{np.nanmax(prevalence):g} is out of reach as {scenario.start.measure}: {limit}.",
        )
    rising = np.append(True, np.diff(curve) > 1e-12)
    return np.interp(prevalence, curve[rising], _BURDENS[: len(curve)][rising])


def _stated_start(
    scenario: Scenario, biology: Biology, by_burden: np.ndarray, k: float
) -> dict[str, np.ndarray] | None:
    start, sites, users = scenario.start, scenario.landscape.village_list, biology.users
    if not scenario.states_worms:
        return None
    own = np.array(
        [site.prevalence for site in sites] or [None] * len(scenario.landscape.village_names), float
    )
    weights = weights_at(biology, _BURDENS) if biology.k_slope else exposure_weights(k)
    per_user = np.where(
        users > 0, 1 / np.maximum(users, 1e-9), 0.0
    )  # those who use the water carry all the worms
    by_age = start.mean_worms.by_year() * per_user if start.mean_worms else np.zeros(YEARS)
    if start.prevalence:
        by_age = _stated_worms(
            scenario, start.prevalence.by_year() * per_user, by_burden, weights, "start.prevalence"
        )
    if not np.isnan(own).all():
        if scenario.exposure.users:
            raise fault(scenario.name, "exposure.users", "it cannot go with a prevalence for each village.")
        own = _stated_worms(scenario, own, by_burden, weights, "landscape.village_list")
    return {"worms_by_age": by_age, "worms_by_village": own}


def _level(
    scenario: Scenario, biology: Biology, shedding: np.ndarray, lives: np.ndarray
) -> tuple[int, float]:
    transmission = scenario.transmission
    if transmission.target:
        return inputs.FROM_TARGET, transmission.target
    if transmission.force:
        return (
            inputs.FROM_VILLAGE_FORCES if transmission.hold_villages else inputs.FROM_FORCE,
            transmission.force,
        )
    if transmission.r0 is None:
        return inputs.GIVEN_SCALE, transmission.scale or 0.0
    if transmission.r0_convention == "chan":
        worms = _by_quarter(biology.contact) / biology.loss_rate
    else:
        worms = lives[egg_response.ADULTS, :, :, 1] / FORCES[1]
    eggs = (shedding * worms).sum() * biology.fecundity / (2 if biology.pairs else 1)
    if eggs <= 0:
        raise fault(scenario.name, "exposure", "no age both gains worms and sheds eggs, so R0 cannot be set.")
    return inputs.FROM_R0, transmission.r0 / eggs


class _Group:
    """Weights by sex and quarter of age, and the sums of the curves of a life under them."""

    def __init__(self, weights: np.ndarray, lives: np.ndarray) -> None:
        self.weights, self._lives, self._sums = weights, lives, dict[int, np.ndarray]()

    def summed(self, quantity: int) -> np.ndarray:
        if quantity not in self._sums:
            self._sums[quantity] = _summed(self.weights, self._lives[quantity])
        return self._sums[quantity]


@reused(
    *(
        *_OF_A_LIFE,
        "exposure.contact",
        "exposure.clump",
        "exposure.contamination",
        "exposure.users",
        "landscape",
    ),
    *("transmission.law", "transmission.source", "transmission.source_ages", "transmission.target_ages"),
)
def _groups(scenario: Scenario, biology: Biology, demography: Demography, lives: np.ndarray) -> list[_Group]:
    """Return everyone, those who shed, and those whose prevalence is the target."""
    female, users = scenario.population.female_share, np.repeat(biology.users, 4)
    people = np.diff(demography.age_cdf.values) * [[1 - female], [female]]
    shedding = people * users * _by_quarter(biology.contamination)
    surveyed = people * np.repeat(scenario.transmission.target_ages.mask(), 4)
    return [_Group(each, lives) for each in (people, shedding, surveyed * (users / (surveyed.sum() or 1.0)))]


def initial_state_inputs(scenario: Scenario, biology: Biology, demography: Demography) -> InitialState:
    """Return the curves and numbers from which each replicate starts."""
    transmission, (by_burden, lives) = scenario.transmission, _lives(scenario, biology)
    (people, shedding, surveyed), memory = (
        _groups(scenario, biology, demography, lives),
        _Memory(scenario, biology),
    )
    stated = _stated_start(scenario, biology, by_burden, memory.k_of(people.weights))
    by_head = transmission.law == "power" and transmission.driver == "infected"
    seen = egg_response.INFECTED if transmission.target_measure == "prevalence" else egg_response.POSITIVE
    level, value = _level(scenario, biology, shedding.weights, lives)

    def response(group: _Group, quantity: int) -> np.ndarray:
        if biology.k_slope and scenario.population.ageing:
            return _summed(group.weights, _cohorts(scenario, biology)[quantity])
        if biology.k_slope:
            return settled_shapes(biology, lives[egg_response.ADULTS], group.weights, lives[quantity])
        factors = exposure_weights(memory.k_of(group.weights), biology.household_k)
        return over_exposure(FORCES, group.summed(quantity), factors)

    return InitialState(
        level=level,
        value=value,
        equilibrium=stated is None,
        lead_in=round(lead_in(scenario, stated is None) * scenario.time.steps_per_year),
        earlier_rounds=int(scenario.start.earlier_rounds or 0),
        female_offset=(lives.shape[1] - 1) * QUARTERS * NODES,
        nodes=FORCES,
        output=response(shedding, egg_response.INFECTED if by_head else egg_response.EGGS),
        prevalence=response(surveyed, seen) if level == inputs.FROM_TARGET else np.zeros(NODES),
        adults=lives[egg_response.ADULTS].ravel(),
        immunity=lives[egg_response.IMMUNITY].ravel(),
        damage=lives[egg_response.DAMAGE].ravel(),
        **memory.tables,
        **(stated or {}),
    )
