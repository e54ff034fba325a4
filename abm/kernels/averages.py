"""The sums behind the response curves. Each draw of a parameter needs them anew, so they are compiled."""

from abm.kernels.egg_response import BURDENS, one_less_exp
from abm.runtime.jit import entry
from abm.runtime.maths import exp, log1p
from abm.runtime.table import F32, F64, Array, Table
from abm.runtime.vectors import LANES, floats, fma, load, maximum, ones, to_float, total


class Laying(Table):
    """The numbers of egg layers that people may have around each mean burden, and what a test sees of them."""

    width: int  # numbers for each burden, in whole vectors
    layers: F32
    chances: F32
    fecundity: float
    crowding: float
    exact: int
    count_per_egg: float  # expected, over all the samples
    shape: float  # of that count's negative binomial distribution
    out: F64  # the expected eggs at each burden, and then the chance of a positive count


@entry
def over_layers(laying: Laying) -> None:
    """Fill `laying.out`."""
    for burden in range(BURDENS):
        eggs = positive = floats(0.0)
        for n in range(burden * laying.width, (burden + 1) * laying.width, LANES):
            layers, chances = load(laying.layers, n), load(laying.chances, n)
            laid = layers * laying.fecundity * exp(maximum(layers * -laying.crowding, -40.0))
            count = laid * laying.count_per_egg
            unlikely = count if laying.shape > 1e6 else log1p(count / laying.shape) * laying.shape
            seen = to_float(ones(layers > 0.0)) if laying.exact else one_less_exp(unlikely)
            eggs, positive = fma(chances, laid, eggs), fma(chances, seen, positive)
        laying.out[burden], laying.out[BURDENS + burden] = total(eggs), total(positive)


@entry
def share_out(points: Array, below: Array, mean_below: Array, weights: Array) -> None:
    """Add weights on `points` that keep a distribution's mass and mean, given how much of each lies below them.

    The other arrays hold one distribution after another.
    """
    for first in range(0, len(weights), len(points)):
        for n in range(len(points) - 1):
            at = first + n
            mass, moment = below[at + 1] - below[at], mean_below[at + 1] - mean_below[at]
            upper = min(max((moment - mass * points[n]) / (points[n + 1] - points[n]), 0.0), mass)
            weights[at] += mass - upper
            weights[at + 1] += upper


@entry
def over_factors(curve: Array, at_zero: float, stride: int, weights: Array, out: Array) -> None:
    """Fill in a curve's mean at each node. After the zeros, node n times factor f is at `n + stride f` in the curve.

    `weights` has a row for each node, or one for all.
    """
    each = int(len(weights) > 1)
    for node in range(len(out)):
        out[node] = at_zero * weights[node * each, 0]
    for factor in range(1, weights.shape[1]):
        out[0] += at_zero * weights[0, factor]
        means, values = out[1:], curve[stride * (factor - 1) :]
        for n in range(len(means) * each):
            means[n] += weights[n + 1, factor] * values[n]
        shared = weights[0, factor]
        for n in range(0 if each else len(means)):
            means[n] += shared * values[n]
