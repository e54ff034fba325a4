"""Each species in every unit of a country: fitted to all surveys, and carried on into each future."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from abm.errors import InputError
from calibration.evidence.clusters import mean_square
from calibration.evidence.country import Country
from calibration.evidence.expected import Visit
from calibration.evidence.visits import DESIGN
from calibration.field import SPECIES
from calibration.inference.country.campaigns import campaigns_of
from calibration.inference.country.draws import (
    LEVEL,
    PILOT,
    TREATED,
    WIDTHS,
    WITHIN,
    Draws,
    as_weights,
    draws_of,
    log_weights_towards,
)
from calibration.inference.country.drift import keeping_the_mean
from calibration.inference.country.futures import OUTCOMES, History, run_futures
from calibration.inference.country.histories import BANDS, RANKS, Histories
from calibration.inference.country.other_species import LEVELS
from calibration.inference.country.plans import (
    PARTNER_PASSES,
    PARTNER_RUNS,
    Future,
    Horizon,
    Plans,
    plans_of,
    with_partners,
)
from calibration.inference.country.process import GaussianProcess, distances
from calibration.inference.simulate import Simulator, Work
from calibration.inference.sites.importance import survey_errors

MOST_CAMPAIGNS = 4000
_PREVALENCE, _SQUARED = OUTCOMES.index("prevalence"), OUTCOMES.index("squared")
_KNOTS = 5  # years between the times at which a unit's level is drawn
# Years that a village is run before the latest survey. It starts at the equilibrium of an ordinary year, and takes
# about so long to sink to its mean under good and bad years.
_SETTLING = 25
# A survey counts as of the likest of these ages.
_AGES = np.array([[0, 4], [5, 14], [5, 9], [10, 14], [15, 59], [0, 59], [5, 59]])


class UnitDraws(NamedTuple):
    """One species in one unit. Each array is first by draw.

    Attributes:
        outcomes: The means over its villages, by year, future and outcome.
        levels: The share of its villages at each level when the policies start, if a future is beside another species.
        treated: The share of its missing years that were treated.
        runs: The effective number of runs behind a draw.
    """

    outcomes: np.ndarray
    levels: np.ndarray
    treated: np.ndarray
    runs: float


def _visits_of(country: Country, species: str) -> pd.DataFrame:
    visits = country.visits[country.visits["species"] == species]
    if visits.empty:
        raise InputError(f"No survey of S. {species} lies in a known unit.")
    if (count := visits.groupby(["at", visits["time"] // 1]).ngroups) > MOST_CAMPAIGNS:
        raise InputError(
            f"There are {count:,} pairs of a unit and a survey year. The limit is {MOST_CAMPAIGNS:,}."
        )
    return visits


def _on_calendar(visits: pd.DataFrame, country: Country, histories: Histories, per_year: int) -> pd.DataFrame:
    """Give each row its `visit` and `weights`: before that year's round, or a quarter after it if it truly was."""
    year, after = (visits["time"] // 1).to_numpy(int), np.zeros(len(visits), bool)
    if country.rounds is not None:
        given = country.rounds[country.rounds["coverage"] != 0]
        firsts = given.groupby(["at", (given["time"] // 1).astype(int)])["time"].min()
        first_round = firsts.reindex(pd.MultiIndex.from_arrays([visits["at"], year]))
        after = visits["time"].to_numpy() > first_round.to_numpy()
    years_in = year - histories.first + after / 4
    step = np.where(year < histories.first, 0, np.round(years_in * per_year)).astype(int)
    low, high = visits["low"].to_numpy()[:, None], visits["high"].clip(upper=59).to_numpy()[:, None]
    shared = np.minimum(high, _AGES[:, 1]) - np.maximum(low, _AGES[:, 0]) + 1
    ages = _AGES[(shared / (np.maximum(high, _AGES[:, 1]) - np.minimum(low, _AGES[:, 0]) + 1)).argmax(axis=1)]
    visits = visits.assign(step=step, low=ages[:, 0], high=ages[:, 1])
    return visits.assign(
        visit=[Visit(*row) for row in visits[["step", *DESIGN]].itertuples(index=False, name=None)],
        weights=list(histories.weights_in(visits["at"].to_numpy(), year + after).astype(np.float32)),
    )


class UnitModel:
    """The runs of one species that the units share, and each unit's weights on them.

    Attributes:
        learnt: The sizes of the parts of a unit's level, and its typical `spread` between the unit's villages.
    """

    def __init__(
        self,
        country: Country,
        histories: Histories,
        horizon: Horizon,
        plans: Plans,
        simulator: Simulator,
        shared: Draws,
        work: Work,
        draws: int,
    ) -> None:
        village, seed = simulator.scenario, simulator.seed
        self._histories, self._horizon, self._positions = histories, horizon, shared.positions
        visits = _on_calendar(
            _visits_of(country, village.species), country, histories, village.time.steps_per_year
        )
        needed = np.array(visits["weights"].tolist()).T > 0
        each = [
            History(tuple(sorted(set(visits["visit"][rows]))), own)
            for rows, own in zip(needed, plans, strict=True)
        ]
        runs = run_futures(
            simulator, work, shared.villages, each, horizon.parting, horizon.latest - histories.first
        )
        self._outcomes, errors = (
            [own.outcomes for own in runs],
            survey_errors(simulator, shared.villages.values),
        )
        for own in self._outcomes:
            own[..., _SQUARED] = mean_square(own[..., _PREVALENCE], errors[:, :1, None])
        self._alike = np.array([(own == own[:, :, :1]).all(axis=0) for own in self._outcomes])
        self._levels = np.array([own.levels[:, None] == np.arange(LEVELS) for own in runs], np.float32)
        expected = [
            dict(zip(history.visits, own.expected.swapaxes(0, 1), strict=True))
            for history, own in zip(each, runs, strict=True)
        ]
        campaigns = campaigns_of(visits, expected, shared, errors)
        apart = distances(*country.units[["longitude", "latitude"]].to_numpy(float).T)
        process = GaussianProcess(campaigns, apart, work.count)
        knots = np.arange(horizon.latest, horizon.until + _KNOTS, _KNOTS)
        self._nearness = np.maximum(1 - np.abs(horizon.years - knots[:, None]) / _KNOTS, 0).astype(np.float32)
        species = list(SPECIES).index(village.species)
        self._places = process.sample(draws, knots + 0.5, seed, species)
        # Each draw weighs the runs afresh, for all units alike, so that the bands carry the error of having few runs.
        chances = np.random.default_rng([seed, 21, species]).exponential(size=(draws, len(shared.positions)))
        self._resampled = np.log(chances).astype(np.float32) + shared.log_weights
        self.learnt = self._places.sizes._asdict() | {"spread": float(np.median(self._places.spreads))}

    def of_unit(self, unit: int) -> UnitDraws:
        """Return a unit's draws."""
        blend = self._histories.weights_in(unit, self._horizon.years).astype(np.float32)
        used = np.flatnonzero(blend.any(axis=0))
        runs = reduce(np.add, (self._outcomes[n] * blend[:, n, None, None] for n in used))
        at_level = np.tensordot(blend[-1], self._levels, 1)
        places, along = self._places, self._positions.T
        base = (places.means[unit] / WITHIN[1:]).astype(np.float32) @ along[1:].astype(np.float32)
        base += np.float32((1 - 1 / WITHIN[1:]) / 2 @ along[1:] ** 2) + self._resampled
        found, effective = np.zeros((len(base), *runs.shape[1:]), np.float32), list[np.ndarray]()
        for level, nearness in zip(places.levels[unit].T, self._nearness, strict=True):
            towards = log_weights_towards(along[LEVEL], level, places.spreads[unit] ** 2, WIDTHS[LEVEL])
            weights = as_weights(base + towards)
            years = slice(*(np.flatnonzero(nearness)[[0, -1]] + (0, 1)))
            found[:, years] += np.tensordot(weights, runs[:, years], 1) * nearness[years, None, None]
            if not effective:  # the level at the latest survey, before any drift
                levels, undrifted = weights @ at_level, np.tensordot(weights.mean(axis=0), runs[:, 1:], 1)
            effective.append(2 / np.einsum("dn,dn->d", weights, weights))  # resampling alone halves it
        found[:, 1:] = keeping_the_mean(found[:, 1:], undrifted)
        # The product's rounding depends on the column, and must not part futures whose runs are the same.
        alike = (self._alike | (blend.T == 0)[:, :, None, None]).all(axis=0)
        rank = ndtr(places.means[unit][:, TREATED - 1] / np.sqrt(1 + WITHIN[TREATED]))
        treated = np.interp(rank, RANKS, self._histories.shares)
        return UnitDraws(
            np.where(alike, found[:, :, :1], found), levels, treated, float(np.median(effective))
        )


def _settled(simulator: Simulator, years: int) -> Simulator:
    """Return the simulator of villages that have settled after so many years of the calendar."""
    village = simulator.scenario
    if village.start.burn_in is not None or years >= _SETTLING:
        return simulator
    return replace(simulator, scenario=village.with_changes({"start.burn_in": float(_SETTLING - years)}))


def fit_country(
    country: Country,
    histories: Histories,
    horizon: Horizon,
    futures: Sequence[Future],
    simulators: Sequence[Simulator],
    work: Work,
    *,
    simulations: int,
    draws: int,
) -> dict[str, UnitModel]:
    """Return the model of each simulator's species."""
    for simulator in simulators:
        _visits_of(country, simulator.scenario.species)  # a fault is found before anything runs
    settled = [_settled(each, horizon.latest - histories.first) for each in simulators]
    plans = [plans_of(each.scenario, histories, horizon, futures) for each in settled]
    paired = any(future.beside is not None for future in futures)
    each_history = simulations + (PARTNER_PASSES * min(PARTNER_RUNS, simulations) if paired else 0)
    work.planned += len(simulators) * (min(PILOT, simulations) + simulations + each_history * len(plans[0]))
    missing, adults = bool(histories.missing.any()), bool((country.visits["low"] >= BANDS[-1, 0]).any())
    shared = [draws_of(each, work, simulations, missing, adults) for each in simulators]
    if paired:
        plans = with_partners(
            plans, futures, settled, [each.villages for each in shared], work, horizon.start
        )
    return {
        simulator.scenario.species: UnitModel(
            country, histories, horizon, own, simulator, villages, work, draws
        )
        for simulator, own, villages in zip(settled, plans, shared, strict=True)
    }
