"""Letting a unit's level grow less certain with the years, without its expected outcomes moving for that.

An outcome is convex in the level where it is low and concave where it is high, so a drift that is even in the level
would move its mean: by another amount for each outcome, year and policy.
"""

import numpy as np
from scipy.special import logit

from calibration.inference.country.futures import OUTCOMES

_PREVALENCE, _SQUARED = OUTCOMES.index("prevalence"), OUTCOMES.index("squared")
_AMOUNTS = [OUTCOMES.index(name) for name in ("doses", "cost", "survey_cost")]
# Pairs in which the first counts some of the people that the second does.
_NESTED = [
    (OUTCOMES.index(part + ages), OUTCOMES.index(whole + ages))
    for ages in ("", "_all")
    for part, whole in (("medium_or_heavy", "prevalence"), ("heavy", "medium_or_heavy"))
]
_NEWTON_STEPS, _LEAST_SLOPE = 4, 0.3
_TINY = 1e-6


def _with_mean(shares: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Multiply the odds of all draws, which are the first axis, by the one factor that gives them a mean."""
    shares, goal = np.minimum(shares, 1), logit(np.clip(wanted, _TINY, 1 - _TINY))
    for _ in range(_NEWTON_STEPS):
        mean, rest = np.clip(shares.mean(axis=0), _TINY, 1 - _TINY), 1 - shares
        slope = (shares * rest).mean(axis=0) / (mean * (1 - mean))
        shares *= np.exp((goal - logit(mean)) / np.maximum(slope, _LEAST_SLOPE))
        shares /= shares + rest
    return shares


def _correlation(outcomes: np.ndarray) -> np.ndarray:
    """Return the variance of prevalence between a unit's villages, as a share of the most that it could be."""
    prevalence = outcomes[..., _PREVALENCE]
    most = np.maximum(prevalence * (1 - prevalence), _TINY**2)
    return np.clip((outcomes[..., _SQUARED] - prevalence**2) / most, 0, 1)


def keeping_the_mean(drifted: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return outcomes, by draw first and outcome last, whose means over the draws are those `wanted`.

    Shares are scaled in their odds, and amounts in proportion, so the draws keep their order. The villages of each
    draw stay as alike as they were.
    """
    kept = _with_mean(drifted, wanted)
    amounts = drifted[..., _AMOUNTS]
    kept[..., _AMOUNTS] = amounts * (wanted[..., _AMOUNTS] / np.maximum(amounts.mean(axis=0), _TINY**2))
    for part, whole in _NESTED:
        kept[..., part] = np.minimum(kept[..., part], kept[..., whole])
    prevalence = kept[..., _PREVALENCE]
    kept[..., _SQUARED] = prevalence**2 + _correlation(drifted) * prevalence * (1 - prevalence)
    return kept
