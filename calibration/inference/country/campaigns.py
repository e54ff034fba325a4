"""What each campaign, the surveys of one unit at one time, says of where that unit lies among the draws."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaln, expit, logsumexp

from calibration.evidence.clusters import mean_square
from calibration.evidence.expected import ODDS, Visit
from calibration.evidence.likelihood import Found
from calibration.evidence.survey_rows import log_likelihood_of_split, log_likelihood_of_totals
from calibration.inference.country.draws import (
    ADULTS,
    HEAVINESS,
    LEVEL,
    WIDTHS,
    WITHIN,
    Draws,
    as_weights,
    log_weights_towards,
)
from calibration.inference.sites.importance import slopes

GRID = np.linspace(-3.6, 3.6, 81)  # of a unit's mean along a direction
SPREADS = np.array(
    [0.16, 0.22, 0.31, 0.43, 0.6, 0.82, 1.15]
)  # standard deviations of the level between its villages
_SCHOOL_AGES = (5, 14)
_STRAY = 1e-4  # the likelihood, against its best, of a site that is misplaced or misreported

Expected = Sequence[Mapping[Visit, np.ndarray]]  # by history and visit: each draw's expected results


class _Survey(NamedTuple):
    """The rows of one village at one time, which share their errors. `seen` is by draw, row and quantity."""

    rows: list[Any]
    seen: np.ndarray

    @property
    def examined(self) -> int:
        return sum(row.examined for row in self.rows)

    @property
    def shares(self) -> np.ndarray:
        """Each draw's expected prevalence among all those examined."""
        parts = np.array([row.examined / self.examined for row in self.rows], self.seen.dtype)
        return expit(self.seen[:, :, ODDS]) @ parts

    def setting_level(self) -> "_Survey":
        """Return the survey without the rows that only show how ages differ."""
        kept = [row.sets_level for row in self.rows]
        return self if all(kept) else _Survey(list(compress(self.rows, kept)), self.seen[:, kept])


@dataclass(frozen=True, eq=False)
class Campaigns:
    """Measurements of units, each along one direction. A campaign gives one of prevalence.

    It may also give intensity, and adults' prevalence against children's.

    Attributes:
        units: The position of each one's unit.
        times: Decimal years.
        loadings: The direction that each measures, by measurement and direction.
        log_likelihoods: By measurement, spread and grid point. Only those of prevalence differ by spread.
        spreads: The share of the country's units that have each spread.
    """

    units: np.ndarray
    times: np.ndarray
    loadings: np.ndarray
    log_likelihoods: np.ndarray
    spreads: np.ndarray


def _weights_by_level(draws: Draws, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the direction along which a visit's prevalence rises, and the draws' weights by spread and grid point."""
    loading = slopes(draws.positions, expected[:, ODDS])
    loading /= np.linalg.norm(loading)
    variances = loading[LEVEL] ** 2 * SPREADS**2 + loading[1:] ** 2 @ WITHIN[1:]
    width = float(np.linalg.norm(loading * WIDTHS))
    towards = log_weights_towards(draws.positions @ loading, GRID, variances[:, None], width)
    return loading, as_weights(towards + draws.log_weights)


def _seen(row: Any, expected: Expected) -> np.ndarray:
    """Return each draw's expected results at a row's visit, in the blend of histories that stands for its unit."""
    return np.sum([row.weights[n] * expected[n][row.visit] for n in row.weights.nonzero()[0]], axis=0)


def _surveys(rows: pd.DataFrame, expected: Expected) -> list[_Survey]:
    together = defaultdict(list)
    for row in rows.itertuples():
        together[row.village, row.time].append(row)
    return [
        _Survey(own, np.stack([_seen(row, expected) for row in own], axis=1)) for own in together.values()
    ]


def _rows_that_count(visits: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that count, and whether each `sets_level`. The others are of older people, by the same test.

    A survey's level is set by its rows of school age, if it has any, and of those by its egg counts, if it has any.
    """
    at_school = (visits["low"] >= _SCHOOL_AGES[0]) & (visits["high"] <= _SCHOOL_AGES[1])
    rank, survey = 2 * at_school + (visits["test"] == "eggs"), [visits["village"], visits["time"]]
    best = rank.groupby(survey).transform("max")
    older = (rank == best - 2) & (visits["high"] > _SCHOOL_AGES[1])
    return visits.assign(sets_level=rank == best)[(rank == best) | older]


def _of_total(surveys: Sequence[_Survey], variation: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the log likelihood of a campaign's positives in all, by spread and grid point.

    The total is taken as beta-binomial, with the mean and the variance that the sites' own give it.
    """
    shares = np.column_stack([survey.shares for survey in surveys])
    means, squares = weights @ shares, weights @ mean_square(shares, variation[:, :1])
    sizes = np.array([survey.examined for survey in surveys], float)
    examined, found = sizes.sum(), sum(row.positive for survey in surveys for row in survey.rows)
    mean = np.clip(means @ sizes / examined, 1e-6, 1 - 1e-6)
    between = (squares - means**2) @ (sizes * (sizes - 1)) / max(examined * (examined - 1), 1)
    worth = 1 / np.clip(between / (mean * (1 - mean)), 1e-7, 0.99) - 1
    positive, negative = mean * worth, (1 - mean) * worth
    return betaln(positive + found, negative + examined - found) - betaln(positive, negative)


def _marginal(table: np.ndarray) -> np.ndarray:
    """Return a log likelihood by spread alone, as a column."""
    return logsumexp(table - GRID**2 / 2, axis=-1, keepdims=True)


def _of_sites(
    surveys: Sequence[_Survey], all_ages: Sequence[_Survey], variation: np.ndarray
) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """Return, by site and draw, the likelihood of the positives, and given them that of what shows other directions."""
    sites = {site: n for n, site in enumerate(dict.fromkeys(survey.rows[0].village for survey in surveys))}
    logs = np.zeros((3, len(sites), len(variation)))
    for rows, seen in surveys:
        plain = log_likelihood_of_totals(_positives(rows), seen, variation)
        logs[0, sites[rows[0].village]] += plain
        if any(row.positive and (row.mean_eggs > 0 or not np.isnan(row.heavy)) for row in rows):
            logs[1, sites[rows[0].village]] += log_likelihood_of_totals(rows, seen, variation) - plain
    for rows, seen in all_ages:
        if not all(row.sets_level for row in rows):
            logs[2, sites[rows[0].village]] += log_likelihood_of_split(_positives(rows), seen)
    positives, intensity, ages = (np.exp(logs - logs.max(axis=2, keepdims=True)) + _STRAY).astype(np.float32)
    return positives, {HEAVINESS: intensity, ADULTS: ages}


def _positives(rows: Sequence[Any]) -> list[Found]:
    return [Found(row.examined, row.positive) for row in rows]


def _along(weights: np.ndarray, fitted: np.ndarray, likelihoods: np.ndarray) -> np.ndarray:
    """Return a log likelihood by grid point, from the sites' own on draws that are `fitted` to their positives.

    `weights` move the draws to each grid point along one direction.
    """
    return np.log(weights @ (fitted * likelihoods).T / (weights @ fitted.T)).sum(axis=1)


def _spread_shares(units: np.ndarray, log_likelihoods: np.ndarray) -> np.ndarray:
    """Return how common each spread is, by expectation and maximisation, with one unit of each added."""
    each = _marginal(log_likelihoods)[..., 0]
    by_unit = pd.DataFrame(each).groupby(units).sum().to_numpy()
    shares = np.full(len(SPREADS), 1 / len(SPREADS))
    for _ in range(100):
        shares = (as_weights(by_unit + np.log(shares)).sum(axis=0) + 1) / (len(by_unit) + len(SPREADS))
    return shares


def campaigns_of(visits: pd.DataFrame, expected: Expected, draws: Draws, variation: np.ndarray) -> Campaigns:
    """Return the measurements. Each row has its unit in `at`, its `visit`, and its `weights` on the histories."""
    towards = {
        direction: as_weights(
            log_weights_towards(draws.positions[:, direction], GRID, WITHIN[direction], 1.0)
        )
        for direction in (HEAVINESS, ADULTS)
    }
    found, visits = [], _rows_that_count(visits)
    for (history, _), together in visits.groupby([visits["weights"].map(np.argmax), "step"]):
        usual = Counter(together["visit"][together["sets_level"]]).most_common(1)[0][0]
        loading, weights = _weights_by_level(draws, expected[history][usual])
        for (unit, _), rows in together.groupby(["at", together["time"] // 1]):
            all_ages = _surveys(rows, expected)
            surveys = [survey.setting_level() for survey in all_ages]
            positives, others = _of_sites(surveys, all_ages, variation)
            table, time = np.log(weights @ positives.T, dtype=float).sum(axis=2), rows["time"].mean()
            # The single sites show the spread, and their total the mean, whatever the true shape of that spread.
            total = _of_total(surveys, variation, weights)
            found.append((unit, time, loading, total - _marginal(total) + _marginal(table)))
            if not (shown := {n: each for n, each in others.items() if np.ptp(each, axis=1).any()}):
                continue
            posterior = as_weights((table - GRID**2 / 2).ravel()).reshape(table.shape)
            fitted = positives * np.tensordot(posterior, weights)
            for direction, likelihoods in shown.items():
                curve = np.broadcast_to(_along(towards[direction], fitted, likelihoods), table.shape)
                found.append((unit, time, np.eye(len(WITHIN))[direction], curve))
    units, times, loadings, tables = map(np.array, zip(*found, strict=True))
    return Campaigns(units, times, loadings, tables, _spread_shares(units, tables))
