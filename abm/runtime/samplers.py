"""Exact samplers, one number at a time, in double precision.

Counts are drawn by inverting the cumulative distribution, so that a larger mean never gives a smaller count
from the same uniform number.
"""

import math

import numpy as np

from abm.runtime.jit import inline, kernel, wide
from abm.runtime.streams import RandomKey, random_bits, uniform
from abm.runtime.vectors import count_flags


@kernel
def _scan(u: float, count: int, log_mass: float, a: float, b: float) -> int:
    """Walk up from `count` until the mass passes `u`, given `p(k + 1) = p(k) (a + b k) / (k + 1)`."""
    while log_mass < -600.0:
        log_mass += math.log((a + b * count) / (count + 1))
        count += 1
    mass = math.exp(log_mass)
    u -= mass
    while True:  # four counts at a time, with one division
        k = float(count)
        one = a + b * k
        two = one * (one + b)
        three = two * (one + 2.0 * b)
        last, over = one + 3.0 * b, 1.0 / ((k + 1.0) * (k + 2.0) * (k + 3.0) * (k + 4.0))
        passed = (((one * (k + 2.0) + two) * (k + 3.0) + three) * (k + 4.0) + three * last) * over * mass
        if passed >= u or last <= 0.0 or (last < k + 4.0 and passed < 1e-15):
            break
        u, mass, count = u - passed, three * last * over * mass, count + 4
    while u > 0.0:
        ratio = (a + b * count) / (count + 1)
        mass *= ratio
        if ratio < 1.0 and mass < 1e-19:  # what is left of u is rounding error
            break
        count += 1
        u -= mass
    return count


@inline
def _lowest(mean: float, variance: float) -> int:
    """Return a count that has less than 1e-17 of the mass below it."""
    return max(0, int(mean - 9.0 * math.sqrt(variance))) if mean > 100.0 else 0


@kernel
def poisson(u: float, mean: float) -> int:
    """Return the Poisson quantile at `u`."""
    if not mean > 0.0:
        return 0
    start = _lowest(mean, mean)
    log_mass = start * math.log(mean) - math.lgamma(start + 1.0) - mean if start else -mean
    return _scan(u, start, log_mass, mean, 0.0)


@kernel
def binomial(u: float, n: int, p: float) -> int:
    """Return the binomial quantile at `u`."""
    flipped = p > 0.5
    if flipped:
        u, p = 1.0 - u, 1.0 - p
    count = 0
    if n > 0 and p > 0.0:
        start, odds = _lowest(n * p, n * p), p / (1.0 - p)
        log_mass = n * math.log1p(-p)
        if start:
            ways = math.lgamma(n + 1.0) - math.lgamma(start + 1.0) - math.lgamma(n - start + 1.0)
            log_mass += ways + start * math.log(odds)
        count = min(n, _scan(u, start, log_mass, n * odds, -odds))
    return n - count if flipped else count


@kernel
def negative_binomial(u: float, mean: float, shape: float) -> int:
    """Return the quantile at `u` of the count whose variance is `mean + mean^2 / shape`."""
    if not mean > 0.0:
        return 0
    q = mean / (mean + shape)
    return _scan(u, 0, -shape * math.log1p(mean / shape), shape * q, q)


@inline
def heads(random_key: RandomKey, tosses: int) -> int:
    """Return the number of heads in fair tosses."""
    count = 0
    for n in range(0, tosses, 64):
        count += count_flags(wide(random_bits(random_key, n) >> np.uint64(max(n + 64 - tosses, 0))))
    return count


@inline
def wait(u: float, rate: float) -> float:
    """Return an exponential waiting time."""
    return -math.log(u) / rate if rate > 0.0 else math.inf


@inline
def round_at_random(u: float, value: float) -> int:
    """Return one of the two nearest whole numbers, with mean `value`."""
    return int(value + u)


@kernel
def normal(random_key: RandomKey) -> float:
    """Return a standard normal number, by Marsaglia's polar method."""
    n = 0
    while True:
        x, y = 2.0 * uniform(random_key, n) - 1.0, 2.0 * uniform(random_key, n + 1) - 1.0
        radius = x * x + y * y
        if radius < 1.0:
            return x * math.sqrt(-2.0 * math.log(radius) / radius)
        n += 2


@kernel
def gamma(random_key: RandomKey, shape: float) -> float:
    """Return a gamma number with mean 1 (Marsaglia and Tsang 2000). An infinite shape gives 1."""
    if shape == math.inf:
        return 1.0
    # Always drawing at shape + 1 and scaling down keeps a key's value smooth in the shape.
    d = shape + 2.0 / 3.0
    c = 1.0 / math.sqrt(9.0 * d)
    n = 1
    while True:
        z, u = normal(random_bits(random_key, n)), uniform(random_key, n + 1)
        v = (1.0 + c * z) * (1.0 + c * z) * (1.0 + c * z)
        z2 = z * z
        if v > 0.0 and (u < 1.0 - 0.0331 * z2 * z2 or math.log(u) < 0.5 * z2 + d * (1.0 - v + math.log(v))):
            return d * v * math.exp(math.log(uniform(random_key, 0)) / shape) / shape
        n += 2
