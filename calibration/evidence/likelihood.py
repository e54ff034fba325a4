"""From a visit's expected results to what it finds: the chance of a real survey, and draws of new ones.

The survey's own errors are those of `observation`. Its people are then a random sample.
"""

from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, log_expit, stdtr

from calibration.evidence.expected import HEAVY_ODDS, INTENSITY, ODDS, SCATTER
from calibration.evidence.observation import FREEDOM, LARGEST_SHIFT, survey_shifts

MEASURES = ("prevalence", "mean_eggs", "heavy_prevalence")
_ODDS = np.linspace(-10, 10, 401)
_SCALES = np.geomspace(0.02, 3, 16)
_LEAST_LIKELY = 40  # in log likelihood, below the best
_COUNT_FREEDOM = 5  # degrees of freedom with which a mean count is judged: a few very high counts can set it


class Found(NamedTuple):
    """What `log_likelihood` reads of a row of the visits."""

    examined: float
    positive: float
    heavy: float = np.nan
    mean_eggs: float = np.nan


@cache
def _shifts() -> np.ndarray:
    """Return the chance that each true log odds is seen as each other, by scale."""
    # The grid is even, so the chance of lying below an edge depends only on how many cells away that is.
    cells = np.arange(len(_ODDS))
    gaps = (np.arange(-len(cells), len(cells)) + 0.5) * (_ODDS[1] - _ODDS[0])
    by_gap = np.where(np.abs(gaps) < LARGEST_SHIFT, stdtr(FREEDOM, gaps / _SCALES[:, None]), gaps > 0)
    below = by_gap[:, cells[:-1] - cells[:, None] + len(cells)]
    return np.diff(below, prepend=0.0, append=1.0).astype(np.float32, order="C")


@lru_cache(maxsize=1024)  # most schools examine the same number
def _log_chances(found: float, examined: float) -> np.ndarray:
    """Return `log_chance` on the grids, by scale and log odds."""
    sampling = found * log_expit(_ODDS) + (examined - found) * log_expit(-_ODDS)
    chances = np.exp(np.maximum(sampling - sampling.max(), -_LEAST_LIKELY))
    return np.log(_shifts() @ chances.astype(np.float32))


def log_chance(found: float, examined: float, odds: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return the log likelihood of so many of so many, up to a constant, at true log odds and scales of the shift."""
    table = _log_chances(found, examined)
    across = np.interp(odds, _ODDS, np.arange(len(_ODDS)) * (1 - 1e-9))
    down = np.interp(np.log(np.maximum(scale, 1e-9)), np.log(_SCALES), np.arange(len(_SCALES)) * (1 - 1e-9))
    i, j = down.astype(int), across.astype(int)
    upper, lower = (table[row, j] + (across - j) * (table[row, j + 1] - table[row, j]) for row in (i, i + 1))
    return upper + (down - i) * (lower - upper)


def shifted(expected: np.ndarray, by: np.ndarray) -> np.ndarray:
    """Return expected results, with the log odds of a positive and the logarithm of the counts moved by two amounts."""
    moved = expected.copy()
    moved[..., [ODDS, INTENSITY, HEAVY_ODDS]] += by[[0, 1, 1]]
    return moved


def _count_variance(expected: np.ndarray, positive: Any, variation: np.ndarray) -> np.ndarray:
    """Return the variance of the logarithm of the positives' mean count."""
    return np.log1p(expected[:, SCATTER] / np.maximum(positive, 1)) + variation[:, 1] ** 2


def count_log_density(gap: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the log density, up to a constant, of a gap in the logarithm of a mean count."""
    return -np.log(variance) / 2 - (_COUNT_FREEDOM + 1) / 2 * np.log1p(gap**2 / variance / _COUNT_FREEDOM)


def log_likelihood(visit: Any, expected: np.ndarray, variation: np.ndarray) -> np.ndarray:
    """Return, for each draw, the log likelihood of a survey that has one row; 0 if it is not yet made.

    `variation` holds each draw's `survey_variation` and `count_variation`. Heavy infections count only where the mean
    is not given, since the two tell much the same.
    """
    if np.isnan(visit.positive):
        return np.zeros(len(expected))
    total = log_chance(visit.positive, visit.examined, expected[:, ODDS], variation[:, 0])
    if visit.positive and visit.mean_eggs > 0:
        variance = _count_variance(expected, visit.positive, variation)
        mean_of_positives = visit.mean_eggs * visit.examined / visit.positive
        gap = np.log(mean_of_positives) - expected[:, INTENSITY] + variance / 2
        return total + count_log_density(gap, variance)
    if visit.positive and not np.isnan(visit.heavy):
        return total + log_chance(visit.heavy, visit.positive, expected[:, HEAVY_ODDS], variation[:, 1])
    return total


def repeat_survey(
    examined: int,
    expected: np.ndarray,
    variation: np.ndarray,
    rng: np.random.Generator,
    team: np.random.Generator | None = None,
) -> np.ndarray:
    """Return one survey of so many people for each draw, by draw and measure.

    The survey's own errors come from `team`, if it is given. Rows share them by having that in the same state.
    """
    size, team = len(expected), team or rng
    shift = survey_shifts(variation[:, 0], size, team)
    positive = rng.binomial(examined, expit(expected[:, ODDS] + shift))
    variance = _count_variance(expected, positive, variation)
    factor = variation[:, 1] * team.standard_normal(size)
    sampling = np.sqrt(variance - variation[:, 1] ** 2) * rng.standard_normal(size)
    eggs = positive * np.exp(expected[:, INTENSITY] + factor + sampling - variance / 2)
    heavy = rng.binomial(positive, expit(expected[:, HEAVY_ODDS] + factor - variation[:, 1] ** 2 / 2))
    return np.column_stack([positive, eggs, heavy]) / examined
