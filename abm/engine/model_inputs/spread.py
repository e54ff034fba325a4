"""Averages over the unequal exposure of people: their own factors, shapes that follow the burden, and clumps."""

import math
from functools import cache, lru_cache

import numpy as np
import scipy

from abm.kernels import averages, inputs
from abm.kernels.inputs import NODES, RANKS, SHAPES, YEARS, Biology
from abm.runtime.maths import gamma_cdfs

FORCES = np.append(0.0, inputs.LOWEST_NODE * np.exp(inputs.NODE_SPACING * np.arange(NODES - 1)))
_FACTORS = np.append(0.0, np.exp(inputs.NODE_SPACING * np.arange(-100, 45)))  # values of exposure
_SHAPES = inputs.LOWEST_SHAPE * np.exp(inputs.SHAPE_SPACING * np.arange(SHAPES))
_LOG_SHAPES = np.log(_SHAPES)
# Classes of rank, narrowest among the most exposed, which keeps all but a thousandth of the variance.
_CLASSES = np.unique(np.round(RANKS * (1 - np.linspace(1, 0, 65) ** 3)).astype(int))
CLASS_SHARES = np.diff(_CLASSES) / RANKS


def _on_points(points: np.ndarray, below: np.ndarray, mean_below: np.ndarray) -> np.ndarray:
    """Return weights on `points` that keep a distribution's mass and mean, given how much of each lies below them."""
    weights = np.zeros(below.shape)
    averages.share_out(points, below.ravel(), mean_below.ravel(), weights.ravel())
    return weights


@lru_cache(maxsize=8)
def exposure_weights(k: float, shared: float = math.inf) -> np.ndarray:
    """Return weights on `_FACTORS` with the mass and the mean of a person's own factor of exposure."""
    if shared <= k or k > 1e6:
        return (_FACTORS == 1.0).astype(float)
    if math.isinf(shared):
        return _on_points(_FACTORS, *gamma_cdfs(k, k * _FACTORS))
    beta = np.minimum(_FACTORS * k / shared, 1.0)
    return _on_points(
        _FACTORS, scipy.special.betainc(k, shared - k, beta), scipy.special.betainc(k + 1, shared - k, beta)
    )


@cache
def _products(count: int, lowest: float, highest: float) -> tuple[np.ndarray, int]:
    """Return every product of a node and a factor, bar zero, and how many nodes lie between two factors."""
    spacing = math.log(highest / lowest) / (count - 2)
    stride = round(inputs.NODE_SPACING / spacing)
    return lowest * _FACTORS[1] * np.exp(
        spacing * np.arange(count - 1 + stride * (len(_FACTORS) - 2))
    ), stride


def over_exposure(nodes: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return a curve's mean over factors of exposure. The weights may differ by node.

    After zero, the nodes rise in equal ratios as the factors do, so that all the nodes' products are one sequence.
    """
    products, stride = _products(len(nodes), nodes[1], nodes[-1])
    curve, means = np.interp(products, nodes, values), np.empty(len(nodes))
    averages.over_factors(curve, float(values[0]), stride, weights.reshape(-1, len(_FACTORS)), means)
    return means


@cache
def rank_factors() -> np.ndarray:
    """Return the mean factor of each of `RANKS` equal classes of people, by rank and then shape."""
    edges = scipy.special.gammaincinv(_SHAPES, np.linspace(0, 1, RANKS + 1)[:, None])
    means = np.diff(scipy.special.gammainc(_SHAPES + 1, edges), axis=0) * RANKS
    return np.where(means > 1e-12, means, 0.0).astype(np.float32).ravel()  # subnormal numbers are slow


@cache
def _weights_by_shape() -> np.ndarray:
    return np.array([exposure_weights(k) for k in _SHAPES])


def _at_shape(table: np.ndarray, biology: Biology, worms: np.ndarray) -> np.ndarray:
    """Return the rows of a table by shape that go with some mean burdens."""
    place = np.interp(np.log(biology.k + biology.k_slope * worms), _LOG_SHAPES, np.arange(SHAPES))
    low = np.minimum(place.astype(int), SHAPES - 2)
    return table[low] + (place - low)[:, None] * (table[low + 1] - table[low])


def weights_at(biology: Biology, worms: np.ndarray) -> np.ndarray:
    """Return the weights of exposure at each of some mean burdens, where the shape follows the burden."""
    return _at_shape(_weights_by_shape(), biology, worms)


@cache
def _factors_by_class() -> np.ndarray:
    return np.add.reduceat(rank_factors().reshape(RANKS, SHAPES), _CLASSES[:-1]).T / np.diff(_CLASSES)


def class_factors(biology: Biology, worms: np.ndarray) -> np.ndarray:
    """Return the factor of exposure of each class of rank, by class and then by mean burden."""
    return _at_shape(_factors_by_class(), biology, worms).T


def settled_shapes(
    biology: Biology, adults: np.ndarray, weights: np.ndarray, curves: np.ndarray
) -> np.ndarray:
    """Return a weighted sum of curves at each force, where no one ages and each age has the shape of its burden.

    `adults` and `curves` go by sex, quarter of age and personal force, and `weights` by sex and quarter.
    """
    burdens = adults.mean(axis=0).reshape(YEARS, 4, NODES).mean(axis=1) * biology.users[:, None]
    by_year = (weights[..., None] * curves).sum(axis=0).reshape(YEARS, 4, NODES).sum(axis=1)
    summed = np.zeros(NODES)
    for year in np.flatnonzero(by_year.any(axis=1)):
        mean = burdens[year]
        for _ in range(2):  # density dependence makes the mean burden depend on the shape in turn, but weakly
            mean = over_exposure(FORCES, burdens[year], weights_at(biology, mean))
        summed += over_exposure(FORCES, by_year[year], weights_at(biology, mean))
    return summed


def over_clumps(burdens: np.ndarray, curves: np.ndarray, clump: float) -> np.ndarray:
    """Turn curves by the mean of Poisson worms into curves by the mean of worms that come in clumps."""
    below, mean_below = gamma_cdfs(FORCES[1:, None] / clump, FORCES / clump)
    weights = _on_points(FORCES, below, FORCES[1:, None] * mean_below)
    weights[:, -1] += 1 - below[:, -1]
    mixed = [np.append(0.0, weights @ np.interp(FORCES, burdens, curve)) for curve in curves]
    return np.array([np.interp(burdens, FORCES, curve) for curve in mixed])
