"""What sites learn from one another.

A site's scores are its region's, plus its own departure. Surveys can see only a few directions among the scores: the
level of prevalence, the intensity at that level, the response over time, and how much surveys and years vary. Along
these the region's mean is learnt, and for the level the spread between sites too. Along all others the priors stand.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from calibration.evidence.expected import ODDS
from calibration.inference.priors.species import SURVEY_VARIATION, YEARLY_VARIATION
from calibration.inference.sites.history import Site
from calibration.inference.sites.importance import Particles, bearable_share, effective_size, normalised

_REGIONAL = 0.5  # the share of a prior's variance that lies between regions
_SPREAD_PRIOR_SD = 0.4  # the prior's standard deviation for the logarithm of the spread in level
_UNLIKE = 0.03  # the chance that a site is unlike its region, and has only the priors
_NOISE_KEYS = (SURVEY_VARIATION, YEARLY_VARIATION)
_AT_FIRST = 2  # the directions that first surveys can see
_PENALTY = 4.0  # a site's cost, in log likelihood, of a region that rests on one run
_DRAWS = 64
_STRIDE = 0.02
FEWEST_DRAWS = 30


def directions(
    first: np.ndarray, keys: Sequence[str], sites: Sequence[Site], found: Sequence[Particles]
) -> np.ndarray:
    """Return orthonormal directions, by key. They follow from the runs, and from no later survey's result."""
    square, cross = np.eye(len(keys)), np.zeros(len(keys))
    for site, particles in zip(sites, found, strict=True):
        if site.goes_on:
            weights = normalised(particles.after_first_survey)
            odds = particles.expected[:, :, ODDS]
            change = odds[:, site.first :].mean(axis=1) - odds[:, : site.first].mean(axis=1)
            centred = (particles.scores - weights @ particles.scores) * np.sqrt(100 * weights)[:, None]
            square += centred.T @ centred
            cross += centred.T @ (change * np.sqrt(100 * weights))
    noise = np.array(keys)[:, None] == np.array(_NOISE_KEYS)
    basis, sizes = np.linalg.qr(np.column_stack([first, np.linalg.solve(square, cross), noise]))
    return basis[:, np.abs(np.diag(sizes)) > 1e-6]


def own_weights(site: Site, particles: Particles, used: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return the draws' weights given the first survey, and given the `used` visits, and whether these count in full.

    A long series, or a surprising one, would leave all the weight on a few draws and the bands too narrow. Older
    surveys then count for less, and at need the latest too, until `FEWEST_DRAWS` are left. The later surveys'
    splits between their rows count as far as the draws then allow.
    """
    start, used = particles.after_first_survey, used[site.rows]
    first = normalised(start).astype(np.float32)
    later = 1 + np.flatnonzero([used[survey.start] for survey in site.surveys[1:]])
    if not len(later):
        return first, first, True
    age = (later.max() - later).astype(float)
    wanted = min(FEWEST_DRAWS, effective_size(first) / 3)
    for kept, latest in ((1, 1), (0.8, 1), (0.6, 1), (0.4, 1), (0.2, 1), (0.2, 0.7), (0.2, 0.5), (0.2, 0.25)):
        log_weights = start + particles.log_likelihoods[:, later] @ (latest * kept**age)
        if effective_size(normalised(log_weights)) >= wanted:
            break
    if particles.splits is not None:
        splits = particles.splits[:, later] @ kept**age
        log_weights += bearable_share(log_weights, splits, FEWEST_DRAWS) * splits
    return first, normalised(log_weights).astype(np.float32), kept == 1


class SiteDraws(NamedTuple):
    """One site's draws: their places along the directions, and their weights given its first survey, and given all."""

    positions: np.ndarray
    first: np.ndarray
    weights: np.ndarray


class Region:
    """The posterior of what some sites share, by Laplace's method.

    Args:
        sites: What each shows.
        later: Whether any but first surveys are among that.

    Attributes:
        draws: The logarithm of the spread in level, and the mean along each direction that is learnt, each in units
            of its prior's standard deviation.
    """

    def __init__(self, sites: Sequence[SiteDraws], later: bool, seed: int) -> None:
        size = sites[0].positions.shape[1] if later else min(_AT_FIRST, sites[0].positions.shape[1])
        self._sites, steps = sites, _STRIDE * np.eye(size + 1)

        def slope(point: np.ndarray) -> tuple[float, np.ndarray]:
            energies = self._energies(point + np.vstack([np.zeros(len(point)), steps, -steps]))
            return energies[0], np.subtract(*energies[1:].reshape(2, -1)) / (2 * _STRIDE)

        best = optimize.minimize(slope, np.zeros(size + 1), jac=True, method="L-BFGS-B", tol=1e-6).x
        changes = [slope(best + 3 * step)[1] - slope(best - 3 * step)[1] for step in steps]
        curvature = np.array(changes) / (6 * _STRIDE)
        sizes, axes = np.linalg.eigh((curvature + curvature.T) / 2)
        noise = np.random.default_rng([seed, 15]).standard_normal((_DRAWS // 2, len(best)))
        root = np.linalg.cholesky(noise.T @ noise / len(noise))
        noise = np.linalg.solve(root, noise.T).T  # of unit covariance
        self.draws = best + np.vstack([noise, -noise]) / np.sqrt(np.maximum(sizes, 0.5)) @ axes.T

    def _energies(self, points: np.ndarray) -> np.ndarray:
        """Return the negative log posterior of some regions.

        Sites share their runs, so by chance one run could seem to explain them all. Later surveys are therefore judged
        against the same runs' weight before them, and a region pays for resting on few runs.
        """
        total = (points**2).sum(axis=1) / 2
        at_first, in_all = _terms(points[:, : _AT_FIRST + 1]), _terms(points)
        for site in self._sites:
            ratios = _ratios(site.positions, at_first)
            before = (site.first @ ratios).astype(float)
            total -= np.log(before)
            if site.weights is not site.first:
                ratios = _ratios(site.positions, in_all)
                before = (site.first @ ratios).astype(float)
                total -= np.log(site.weights @ ratios / before)
            total += _PENALTY * (site.first**2 @ ratios**2) / before**2
        return total

    def weights(self, site: SiteDraws) -> np.ndarray:
        """Return the weights of the draws of one of the sites, given what all of them show."""
        ratios = _ratios(site.positions, _terms(self.draws)).astype(float)
        factors = (ratios / (site.weights @ ratios)).mean(axis=1)
        wanted = min(2 * FEWEST_DRAWS, effective_size(site.weights) / 3)
        for cap in (np.inf, 30, 10, 5, 2):  # a run far out in the priors must not take most of the weight
            weights = site.weights * np.minimum(factors, cap)
            if effective_size(weights := weights / weights.sum()) >= wanted:
                break
        return weights


def _terms(points: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the log density in each region, over that of the priors, as a constant and factors of x and x squared."""
    mean = np.sqrt(_REGIONAL) * points[:, 1:]
    variance = np.full(mean.shape, 1 - _REGIONAL)
    variance[:, 0] *= np.exp(2 * _SPREAD_PRIOR_SD * points[:, 0])
    constant = -(mean**2 / variance + np.log(variance)).sum(axis=1) / 2
    return tuple(each.T.astype(np.float32) for each in (constant, mean / variance, (1 - 1 / variance) / 2))


def _ratios(positions: np.ndarray, terms: tuple[np.ndarray, ...]) -> np.ndarray:
    constant, linear, square = terms
    along = positions[:, : len(linear)]
    return (1 - _UNLIKE) * np.exp(np.clip(constant + along @ linear + along**2 @ square, -30, 20)) + _UNLIKE
