"""The likelihood of a survey that has several rows, such as age groups or tests.

Its rows share one shift and one factor on the counts. The likelihood is therefore that of the survey's totals, which
these errors blur, times that of their split between the rows, which they leave alone. The functions take the rows of
one survey, and their expected results by draw, row and quantity.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit, rel_entr

from calibration.evidence.expected import HEAVY_ODDS, INTENSITY, ODDS, PEOPLE, SCATTER
from calibration.evidence.likelihood import count_log_density, log_chance, log_likelihood

# Standard deviations, in log odds and log counts, by which a row may differ from any age profile of the model.
_SLACK, _COUNT_SLACK = 0.05, 0.2
_MOST_STEPS, _TOLERANCE = 12, 0.002  # of Newton's method, in log odds


class _Shares(NamedTuple):
    """So many `found` of so many `tried`, by row. The log `odds` and the village's `people` are by draw and row."""

    found: np.ndarray
    tried: np.ndarray
    odds: np.ndarray
    people: np.ndarray

    def _matching_shift(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the empirical logit of the rows' weighted total, and the shift at which each draw would give it."""
        sizes = weights * self.tried
        total = sizes.sum(axis=-1)
        wanted, parts = logit((weights @ self.found + 0.5) / (total + 1)), sizes / total[..., None]
        shift = wanted - (parts * self.odds).sum(axis=1)
        for _ in range(_MOST_STEPS):
            shares = expit(self.odds + shift[:, None])
            mean = (parts * shares).sum(axis=1)
            slope = (parts * shares * (1 - shares)).sum(axis=1) / (mean * (1 - mean))
            step = (wanted - logit(mean)) / np.maximum(slope, 0.5)  # so that no step overshoots by its length
            shift += step
            if np.abs(step).max() < _TOLERANCE:
                break
        return wanted, shift

    def of_total(self, scale: np.ndarray) -> np.ndarray:
        """Return the log likelihood of the total, over shifts of some scale."""
        found, tried = self.found.sum(), self.tried.sum()
        wanted, shift = self._matching_shift(np.ones(len(self.found)))
        # Rows that differ much tell less of the shift than one row of as many people would.
        between = self.tried @ (self.found / self.tried - found / tried) ** 2
        chi_square = between / (expit(wanted) * expit(-wanted))
        worth = 1 - max(chi_square - (len(self.found) - 1), 0) / tried
        return log_chance(worth * found, worth * tried, wanted - shift, scale)

    def of_split(self) -> np.ndarray:
        """Return the log likelihood of the rows given their total.

        A run's village has only so many people of a row's ages, whose luck no other run repeats. The row counts as
        no more people than that, or the weight would go to a few lucky runs.
        """
        seen = self.found / self.tried
        weights = 1 / (1 + self.tried * (1 / self.people + seen * (1 - seen) * _SLACK**2))
        shares = expit(self.odds + self._matching_shift(weights)[1][:, None])
        deviance = rel_entr(seen, shares) + rel_entr(1 - seen, 1 - shares)
        return -(weights * deviance) @ self.tried


class _Counts(NamedTuple):
    """The `positive` and their `mean` count, by row, and their `expected` results."""

    positive: np.ndarray
    mean: np.ndarray
    expected: np.ndarray

    def of_total(self, scale: np.ndarray) -> np.ndarray:
        """Return the log likelihood of the mean count of all the positives, over factors of some scale."""
        means = np.exp(self.expected[:, :, INTENSITY])
        total = means @ self.positive
        variance = np.log1p(means**2 * self.expected[:, :, SCATTER] @ self.positive / total**2) + scale**2
        return count_log_density(np.log(self.mean @ self.positive / total) + variance / 2, variance)

    def of_split(self) -> np.ndarray:
        """Return the log likelihood of the rows' means against one another, allowing for the village's own luck."""
        scatter = self.expected[:, :, SCATTER]
        sampling, luck = np.log1p(scatter / self.positive), np.log1p(scatter / _positives(self.expected))
        gaps = np.log(self.mean) - self.expected[:, :, INTENSITY] + sampling / 2
        variances = sampling + luck + _COUNT_SLACK**2
        precision = (1 / variances).sum(axis=1)
        gaps -= ((gaps / variances).sum(axis=1) / precision)[:, None]
        return count_log_density(gaps, variances).sum(axis=1) - np.log(precision) / 2


def _positives(expected: np.ndarray) -> np.ndarray:
    """Return the positives of the village behind some expected results, as at least one."""
    return np.maximum(expected[..., PEOPLE] * expit(expected[..., ODDS]), 1)


def _parts(rows: Sequence[Any], expected: np.ndarray) -> list[_Shares | _Counts]:
    """Return what a survey shows of prevalence, and then anything of intensity, as `log_likelihood` chooses it."""
    table = [(row.examined, row.positive, row.heavy, row.mean_eggs) for row in rows]
    (examined, positive, heavy, mean_eggs), expected = np.array(table, float).T, expected.astype(float)
    prevalence = _Shares(positive, examined, expected[:, :, ODDS], np.maximum(expected[:, :, PEOPLE], 1))
    if (counted := (positive > 0) & (mean_eggs > 0)).any():
        means = (mean_eggs * examined)[counted] / positive[counted]
        return [prevalence, _Counts(positive[counted], means, expected[:, counted])]
    if (classed := (positive > 0) & ~np.isnan(heavy)).any():
        own = expected[:, classed]
        return [
            prevalence,
            _Shares(heavy[classed], positive[classed], own[:, :, HEAVY_ODDS], _positives(own)),
        ]
    return [prevalence]


def log_likelihood_of_totals(rows: Sequence[Any], expected: np.ndarray, variation: np.ndarray) -> np.ndarray:
    """Return, for each draw, the log likelihood of a survey's totals. `variation` is as in `log_likelihood`."""
    if len(rows) == 1 or np.isnan(rows[0].positive):
        return log_likelihood(rows[0], expected[:, 0], variation)
    parts = zip(_parts(rows, expected), variation.T, strict=False)
    return np.sum([part.of_total(scale) for part, scale in parts], axis=0)


def log_likelihood_of_split(rows: Sequence[Any], expected: np.ndarray) -> np.ndarray:
    """Return, for each draw, the log likelihood of a survey's rows given its totals."""
    if len(rows) == 1 or np.isnan(rows[0].positive):
        return np.zeros(len(expected))
    return np.sum([part.of_split() for part in _parts(rows, expected)], axis=0)
