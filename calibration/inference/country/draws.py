"""The draws that all units share, and the few directions along which units differ.

A unit's villages are the draws, weighted towards the unit's own place along these directions: the level of infection,
its intensity and its prevalence in adults at that level, the response to treatment, and how often the missing years
were treated.
"""

from dataclasses import dataclass
from itertools import compress

import numpy as np
from scipy.special import logit, ndtr, ndtri
from scipy.stats import rankdata

from calibration.evidence.expected import INTENSITY, ODDS, Visit
from calibration.inference.country.futures import (
    OUTCOMES,
    History,
    Plan,
    Runs,
    Villages,
    planned,
    rounds_as_events,
    run_futures,
)
from calibration.inference.country.histories import VARIANTS
from calibration.inference.diagnostics import as_surveyed
from calibration.inference.priors.species import YEARLY_CORRELATION, YEARLY_VARIATION
from calibration.inference.simulate import Simulator, Work
from calibration.inference.sites.importance import slopes

LEVEL, HEAVINESS, ADULTS, RESPONSE, TREATED = range(5)
# The variance between a unit's villages along each direction, where the priors' is 1. The level's is learnt. Most of
# what sets the response, such as the worm's life, the drug and the true coverage, is common to a unit.
WITHIN = np.array([np.nan, 0.5, 0.5, 0.3, 0.5])
# The draws must be wide enough to reach the worst villages of the worst units.
WIDTHS = np.array([1.15, 1.0, 1.0, 1.0, 1.0])
_STRETCH = 1.5  # of the draws' intensity, in which a whole country can lie far from the priors' centre
_ADULTS_STRETCH = 2.0  # the same for adults' prevalence, where they were surveyed
PILOT = 384
_TRIAL_START, _TRIAL_YEARS = 2001, 8
_INFECTED = -3.5  # log odds, above which a village shows how it responds
_PROGRAMMES = (
    (0, 0, 0),
    (0, 0.75, 0),
    (0.75, 0.75, 0.75),
)  # yearly coverage by band: none, school and community
_PREVALENCE = OUTCOMES.index("prevalence")
# A village's level is what it has in ordinary years, whatever the test that is reported.
_ORDINARY = {YEARLY_VARIATION: 0.0, "diagnostic.samples": 1}


@dataclass(frozen=True, eq=False)
class Draws:
    """The villages that all units share.

    Attributes:
        villages: What is needed to run them.
        positions: By draw and direction.
        log_weights: Which undo their stretch along some directions.
    """

    villages: Villages
    positions: np.ndarray
    log_weights: np.ndarray


def _trial(simulator: Simulator, work: Work, values: np.ndarray, programmes: int) -> Runs:
    """Run some draws through ordinary years, under the first few of the `_PROGRAMMES`."""
    start, until = _TRIAL_START, _TRIAL_START + _TRIAL_YEARS - 1
    village = as_surveyed(simulator.scenario).with_changes(_ORDINARY)
    varied = [key not in _ORDINARY and key != YEARLY_CORRELATION for key in simulator.priors]
    ordinary = Simulator(village, dict(compress(simulator.priors.items(), varied)), simulator.seed)
    yearly = (np.tile([each, _PROGRAMMES[0]], (_TRIAL_YEARS, 1, 1)) for each in _PROGRAMMES[:programmes])
    plans = [Plan(planned(village, start - 1, until, rounds_as_events(each, start))) for each in yearly]
    villages = Villages(np.arange(len(values)), values[:, varied], np.zeros(len(values), int))
    history = History((Visit(0, 5, 14, "eggs", 1), Visit(0, 15, 59, "eggs", 1)), [plans])
    return run_futures(ordinary, work, villages, [history], start)[0]


def _directions(simulator: Simulator, work: Work, size: int) -> np.ndarray:
    """Return four orthonormal directions by key, from runs under fixed programmes, whatever the policies."""
    scores = simulator.even_scores(size, np.random.default_rng([simulator.seed, 18, 0]))
    runs = _trial(simulator, work, simulator.values(scores), len(_PROGRAMMES))
    baseline = runs.expected[:, 0, [ODDS, INTENSITY]]
    infected = baseline[:, 0] >= min(_INFECTED, np.median(baseline[:, 0]))
    later = logit(0.004 + 0.992 * runs.outcomes[infected][:, 3:, :, _PREVALENCE]).mean(axis=1)
    response = slopes(scores[infected], later[:, 1:].mean(axis=1) - later[:, 0])
    adults = slopes(scores[infected], runs.expected[infected, 1, ODDS] - baseline[infected, 0])
    basis, sizes = np.linalg.qr(np.column_stack([slopes(scores, baseline), adults, response]))
    basis *= np.where(np.diag(sizes) < 0, -1, 1)  # so that further along each is always more infection
    return np.pad(basis, ((0, 0), (0, TREATED - basis.shape[1])))


def draws_of(simulator: Simulator, work: Work, size: int, missing: bool, adults: bool) -> Draws:
    """Return so many draws. The flags say whether any unit has `missing` years, and any survey has `adults` apart.

    A draw's level is the normal score of its mean prevalence when it is left untreated.
    """
    basis = _directions(simulator, work, min(PILOT, size))
    scores = simulator.even_scores(size, np.random.default_rng([simulator.seed, 18, 1]), extra=1)
    scores, years_treated = scores[:, :-1], scores[:, -1]
    stretches = {HEAVINESS: _STRETCH, ADULTS: _ADULTS_STRETCH if adults else 1.0}
    for direction, width in {LEVEL: WIDTHS[LEVEL], **stretches}.items():
        scores = scores + (width - 1) * np.outer(scores @ basis[:, direction], basis[:, direction])
    values, positions = simulator.values(scores), np.column_stack([scores @ basis, years_treated * missing])
    untreated = _trial(simulator, work, values, 1).outcomes[:, :, 0, _PREVALENCE]
    level = untreated.mean(axis=1, dtype=float) + 1e-9 * positions[:, LEVEL]
    positions[:, LEVEL] = WIDTHS[LEVEL] * ndtri((rankdata(level) - 0.5) / size)
    variants = np.minimum(ndtr(years_treated) * VARIANTS, VARIANTS - 1).astype(int)
    undone = (
        log_weights_towards(positions[:, n], np.zeros(()), 1.0, width) for n, width in stretches.items()
    )
    log_weights = np.add(*undone)
    return Draws(Villages(np.arange(size), values, variants), positions, log_weights)


def log_weights_towards(
    positions: np.ndarray, mean: np.ndarray, variance: np.ndarray | float, width: float
) -> np.ndarray:
    """Return the log weights, up to a constant, that move draws of some width to each mean and variance."""
    mean, variance = np.asarray(mean, np.float32)[..., None], np.asarray(variance, np.float32)[..., None]
    positions = positions.astype(np.float32)
    return positions**2 / np.float32(2 * width**2) - (positions - mean) ** 2 / (2 * variance)


def as_weights(log_weights: np.ndarray) -> np.ndarray:
    """Return weights that add up to 1 along the last axis. None is so small as to slow the arithmetic."""
    weights = np.exp(np.maximum(log_weights - log_weights.max(axis=-1, keepdims=True), -30))
    return weights / weights.sum(axis=-1, keepdims=True)
