"""The baseline forecasts that the model must beat: no change, and two regressions.

Each starts from an earlier survey of the site by the same test, and gives repeats of the later one, by repeat and
measure, as the model does. A measure that it cannot forecast is NaN.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from abm import Event, Treatment
from abm.scenario.fields import OLDEST
from calibration.inference.sites.model import REPEATS, observed

FEWEST_PAIRS = 8  # of surveys, for a regression; with fewer it says "no change"
_PREVALENCE, _EGGS, _HEAVY = range(3)
_WORTH = 10  # people: real surveys of one site differ about as much as samples of this size
_COUNT_SD = 0.6  # of the logarithm of the positives' mean count, between two large surveys
_COUNT_SCATTER = 3.0  # the squared coefficient of variation of the positives' counts
# Years for which a campaign may go on: at the same ages, and at ages that it has not yet treated.
_SAME_AGES, _OTHER_AGES = 15 / 365, 0.75
# The fixed regression. It was fitted once, to repeated surveys of schools and villages under treatment.
_INTERCEPT, _SLOPE, _PER_ROUND, _SCALE, _FREEDOM = -0.35, 0.97, -0.58, 1.1, 5


def sources(visits: pd.DataFrame, known: np.ndarray) -> np.ndarray:
    """Return for each row its site's latest earlier `known` visit by the same test, or -1.

    Of several at that time, it is the one with the nearest ages.
    """
    time, low = visits["time"].to_numpy(), visits["low"].to_numpy()
    high, found = visits["high"].clip(upper=30).to_numpy(), np.full(len(visits), -1)
    for rows in visits.groupby(["site", "test"]).indices.values():
        for row in rows:
            if len(earlier := rows[known[rows] & (time[rows] < time[row])]):
                gap = np.abs(low[earlier] - low[row]) + np.abs(high[earlier] - high[row])
                found[row] = earlier[np.lexsort([gap, -time[earlier]])[0]]
    return found


def rounds_between(events: Sequence[Event], start: float, end: float) -> int:
    """Return the campaigns of treatment between two surveys. A survey comes before a round of the same instant."""
    days: dict[float, set[int]] = defaultdict(set)
    for event in events:
        if isinstance(event, Treatment):
            for time in event.times(end):
                days[time] |= _ages_treated(event)
    campaigns, began, treated = 0, -np.inf, set[int]()
    for time in sorted(time for time in days if start - 1e-9 <= time < end - 1e-9):
        if time - began > (_SAME_AGES if treated & days[time] else _OTHER_AGES):
            campaigns, began, treated = campaigns + 1, time, set()
        treated |= days[time]
    return campaigns


def _ages_treated(event: Treatment) -> set[int]:
    if table := event.coverage_by_age:
        bands = zip(table.ages, [*table.ages[1:], OLDEST + 1], table.values, strict=True)
        return {age for low, above, share in bands if share for age in range(int(low), int(above))}
    return set(range(event.ages.youngest, event.ages.oldest + 1))


def no_change(earlier: Any, examined: int, light: float, rng: np.random.Generator) -> np.ndarray:
    """Forecast that a visit's results will hold, as far as two surveys of one site ever agree.

    Args:
        earlier: That row of the visits.
        examined: The people of the later survey.
        light: The mean count of a positive, if the earlier survey had none.
        rng: The source of the repeats.
    """
    worth, repeats = min(earlier.examined, _WORTH), np.full((REPEATS, 3), np.nan)
    for measure, found in ((_PREVALENCE, earlier.positive), (_HEAVY, earlier.heavy)):
        if not np.isnan(found):
            share = found / earlier.examined
            level = rng.beta(0.5 + worth * share, 0.5 + worth * (1 - share), REPEATS)
            repeats[:, measure] = rng.binomial(examined, level) / examined
    if not np.isnan(earlier.mean_eggs):
        count = earlier.mean_eggs * earlier.examined / earlier.positive if earlier.positive else light
        positives = max(earlier.positive, 1), np.maximum(repeats[:, _PREVALENCE] * examined, 1)
        variance = _COUNT_SD**2 + sum(np.log1p(_COUNT_SCATTER / each) for each in positives)
        repeats[:, _EGGS] = repeats[:, _PREVALENCE] * count * rng.lognormal(-variance / 2, np.sqrt(variance))
    return repeats


def _empirical_logit(share: Any, examined: Any) -> Any:
    return logit((np.minimum(share, 1) * examined + 0.5) / (examined + 1))


def _share(odds: np.ndarray, examined: int) -> np.ndarray:
    """Return the share of so many people whose empirical logit is nearest to each of some log odds."""
    return np.clip(np.round(expit(odds) * (examined + 1) - 0.5), 0, examined) / examined


def fixed_regression(
    earlier: Any, examined: int, rounds: int | np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Forecast prevalence from an `earlier` row of the visits and the `rounds` since, which may differ by repeat."""
    before = _empirical_logit(earlier.positive / earlier.examined, earlier.examined)
    odds = _INTERCEPT + _SLOPE * before + _PER_ROUND * np.log1p(rounds)
    repeats = np.full((REPEATS, 3), np.nan)
    repeats[:, _PREVALENCE] = _share(odds + _SCALE * rng.standard_t(_FREEDOM, REPEATS), examined)
    return repeats


class _Line(NamedTuple):
    """A least-squares fit, and the highest value that it saw."""

    coefficients: np.ndarray
    inverse: np.ndarray
    variance: float
    freedom: int
    highest: float


class Regression:
    """What some `pairs` of an earlier and a later row of the visits show.

    Each measure is a straight line in its earlier value and the years between, with the predictive distribution of
    least squares. The years are left out where they hardly differ. Shares are on the scale of the empirical logit, and
    mean eggs on that of ln(1 + mean).

    Attributes:
        lines: By measure, for those with `FEWEST_PAIRS`.
    """

    def __init__(self, visits: pd.DataFrame, pairs: np.ndarray) -> None:
        self._time, self._examined = visits["time"].to_numpy(), visits["examined"].to_numpy()
        found = observed(visits)
        self._scaled = _empirical_logit(found, self._examined[:, None])
        self._scaled[:, _EGGS] = np.log1p(found[:, _EGGS])
        self.lines: dict[int, _Line] = {}
        for measure, values in enumerate(self._scaled.T):
            before, after = pairs[np.isfinite(values[pairs].sum(axis=1))].T
            if len(before) >= FEWEST_PAIRS:
                x, y = self._terms(measure, before, after), values[after]
                x = x[:, : 3 if x[:, 2].std() > 0.1 else 2]
                inverse, freedom = np.linalg.pinv(x.T @ x), len(x) - x.shape[1]
                line = inverse @ x.T @ y
                variance = ((y - x @ line) ** 2).sum() / freedom
                self.lines[measure] = _Line(line, inverse, variance, freedom, y.max())

    def _terms(self, measure: int, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        years = self._time[after] - self._time[before]
        return np.column_stack([np.ones(len(before)), self._scaled[before, measure], np.log(years)])

    def forecast(self, source: int, row: int, otherwise: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Forecast a row from an earlier one. A measure without a line has the repeats of `otherwise`."""
        repeats = otherwise.copy()
        for measure, line in self.lines.items():
            new = self._terms(measure, np.array([source]), np.array([row]))[0, : len(line.coefficients)]
            if np.isnan(new).any():
                continue
            spread = np.sqrt(line.variance * (1 + new @ line.inverse @ new))
            draws = new @ line.coefficients + spread * rng.standard_t(line.freedom, REPEATS)
            if measure == _EGGS:  # the logarithm's t has no mean, so the counts stop at ten times the highest
                repeats[:, measure] = np.expm1(np.clip(draws, 0, max(line.highest, new[1]) + np.log(10)))
            else:
                repeats[:, measure] = _share(draws, self._examined[row])
        return repeats
