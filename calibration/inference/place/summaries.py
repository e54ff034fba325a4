"""What a fit matches: each measure by year and age, on a scale where its noise is near to normal.

The synthetic likelihood has one covariance for all parameters. Sampling has one variance on the scales of arcsines
and cube roots, but years and surveys vary by factors. Where few are positive, or few negative, the plausible
levels span powers of ten, and so would that variance. Such a survey is matched in log odds and logarithms.
"""

import numpy as np
from scipy.special import expit, logit

from calibration.evidence.design import EGGS, MODERATE, POSITIVE, THRESHOLDS, Design
from calibration.evidence.snails import CATCH, SNAILS
from calibration.evidence.statistics import by_stratum
from calibration.inference.comparison.plots import survey_names
from calibration.inference.measures import NAMES

_EXTREME = 0.25  # a survey's prevalence is extreme if it is this near to 0 or 1


class Summaries:
    """The summaries of a design's surveys. `varied` is whether the model's years or surveys vary.

    Attributes:
        observed: The real survey's.
        floor: The least variance of each.
        logged: Which are in log odds or logarithms.
    """

    def __init__(self, design: Design, varied: bool = False) -> None:
        self.statistics = by_stratum(design)
        labels, found = self.statistics.labels, self.statistics(design.observed)
        self.examined = n = labels["examined"].to_numpy(float)
        self.shares = self.statistics.columns < EGGS
        light, self.moderate = THRESHOLDS[design.species][1 : MODERATE + 1]
        self.unit = np.where(labels["group"] == SNAILS, 1.0, light)
        # Catches go by factors. Below a tenth of the usual one, it matters little how far the snails have fallen.
        self.catches = (labels["measure"] == CATCH).to_numpy()
        if self.catches.any():
            self.unit[self.catches] = 0.1 * found[self.catches].mean() + 0.01
        self.logged = self._of_extreme_surveys(found) & varied
        # With these, a logged summary has the slope of the usual one at the real survey, and so the same floor.
        share = self._shrunk(found)
        self._slopes = np.where(
            self.shares, np.sqrt((n + 1) * share * (1 - share)), np.cbrt(found / self.unit + 1 / n) / 3
        )
        self.observed = self(design.observed)
        # Shares have variance 1 on this scale, if people are independent and cases are not rare.
        self.floor = np.where(self.shares, 0.05, 0.01 / n)

    def _of_extreme_surveys(self, found: np.ndarray) -> np.ndarray:
        """Return which summaries are of a survey whose prevalence, over all its ages, is extreme."""
        labels = self.statistics.labels
        of_people = (labels["group"] != SNAILS).to_numpy()
        tested = self.examined * (of_people & (self.statistics.columns == POSITIVE))
        _, survey = np.unique(labels["time"].to_numpy(float), return_inverse=True)
        positive, examined = np.bincount(survey, tested * found), np.bincount(survey, tested)
        return of_people & (np.minimum(positive, examined - positive) < _EXTREME * examined)[survey]

    def _shrunk(self, shares: np.ndarray) -> np.ndarray:
        return (np.minimum(shares, 1) * self.examined + 0.5) / (self.examined + 1)

    def __call__(self, tallies: np.ndarray) -> np.ndarray:
        """Return Anscombe's arcsine of each share, the logarithm of each catch, and the cube root of other means.

        Those that are `logged` are empirical logits, and the logarithms of means.
        """
        values, n = self.statistics(tallies), self.examined
        angles = 2 * np.sqrt(n + 0.5) * np.arcsin(np.sqrt(np.minimum((values * n + 0.375) / (n + 0.75), 1)))
        means = np.where(self.catches, np.log1p(values / self.unit), np.cbrt(values / self.unit + 1 / n))
        logs = np.where(self.shares, logit(self._shrunk(values)), np.log(values / self.unit + 1 / n))
        return np.where(self.logged, self._slopes * logs, np.where(self.shares, angles, means))

    def _values(self, summaries: np.ndarray) -> np.ndarray:
        """Return the shares and means that some summaries stand for."""
        n, usual, logs = self.examined, summaries.clip(0), summaries * self.logged / self._slopes
        angles = np.minimum(usual / (2 * np.sqrt(n + 0.5)), np.pi / 2)
        counts = np.where(self.logged, expit(logs) * (n + 1) - 0.5, np.sin(angles) ** 2 * (n + 0.75) - 0.375)
        means = np.where(self.logged, np.exp(logs), usual**3) - 1 / n
        means = np.where(self.catches, np.expm1(usual * self.catches), means) * self.unit
        return np.where(self.shares, (counts / n).clip(0, 1), means.clip(0))

    def of_level(self, prevalence: np.ndarray) -> np.ndarray:
        """Return a baseline prevalence on the scale of the summaries, on which they are near to linear in it."""
        return logit(prevalence) if self.logged.any() else np.arcsin(np.sqrt(prevalence))

    def worst(self, shares: np.ndarray, expected: np.ndarray, most: int = 3) -> str:
        """Return in words the figures that make up most of a misfit, beside what the best fit expects."""
        labels, values = self.statistics.labels, self._values(np.array([self.observed, expected]))
        years, found = survey_names(labels), []
        for i in np.argsort(-shares)[: min(most, int((shares > shares.max() / 4).sum()))]:
            measure, group = labels["measure"][i], labels["group"][i]
            name = NAMES[measure].lower()
            if measure == "moderate_prevalence":
                name = f"share with counts of {self.moderate:g} or more"
            seen, model = (f"{value:.0%}" if self.shares[i] else f"{value:,.1f}" for value in values[:, i])
            ages = "" if group in ("all", "other", SNAILS) else f" at ages {group}"
            when = f" {'around' if group == SNAILS else 'in'} {years[i]}" if years[i] else ""
            found.append(f"{name}{ages}{when} is {seen}, against {model}")
        return "; ".join(found)
