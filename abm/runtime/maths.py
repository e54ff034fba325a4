"""Elementary functions on vectors, good to a few units in the last place of a float32."""

import math

from abm.runtime.jit import inline, kernel
from abm.runtime.vectors import (
    Floats,
    bits_to_float,
    float_to_bits,
    fma,
    maximum,
    ones,
    to_float,
    where,
)

LOG2_E = 1 / math.log(2)
_LN2 = math.log(2)
_LN2_HIGH = 355 / 512  # few bits, so that its product with the exponent is exact
_ROUNDER = 1.5 * 2**23  # adding this leaves the nearest integer in the low bits


@inline
def exp(x: Floats) -> Floats:
    """Return `e^x` for x up to 80. Below -60 it returns `e^-60`, which keeps clear of slow subnormals."""
    return doubled_exp(maximum(x, -60.0), 0)


@inline
def doubled_exp(x: Floats, doublings: int) -> Floats:
    """Return `2^doublings e^x`, which must lie within the range of a float32."""
    shifted = fma(x, 1 / _LN2, _ROUNDER + doublings)
    twos = shifted - (_ROUNDER + doublings)
    r = fma(twos, _LN2_HIGH - _LN2, fma(twos, -_LN2_HIGH, x))
    r2 = r * r
    series = fma(fma(r2, 1 / 720, fma(r, 1 / 120, 1 / 24)), r2, fma(r, 1 / 6, 0.5))
    return bits_to_float(float_to_bits(fma(series, r2, r + 1.0)) + (float_to_bits(shifted) << 23))


@inline
def exp2(x: Floats) -> Floats:
    """Return `2^x` for x from -120 to 120. It is quicker than `exp`, and its polynomial is the nearest of degree 5."""
    shifted = x + _ROUNDER
    r = x - (shifted - _ROUNDER)
    series = fma(
        fma(fma(fma(r, 1.32647423e-3, 9.67151798e-3), r, 5.55073376e-2), r, 0.24022242), r, 0.693146978
    )
    return bits_to_float(float_to_bits(fma(series, r, 1.0)) + (float_to_bits(shifted) << 23))


@inline
def log(x: Floats) -> Floats:
    """Return `ln x` for positive x."""
    bits = float_to_bits(x)
    mantissa = bits_to_float((bits & 0x7FFFFF) | 0x3F800000)
    high = mantissa > math.sqrt(2.0)
    mantissa = where(high, mantissa * 0.5, mantissa)
    z = (mantissa - 1.0) / (mantissa + 1.0)
    z2 = z * z
    series = fma(fma(fma(fma(z2, 2 / 9, 2 / 7), z2, 2 / 5), z2, 2 / 3), z2, 2.0)  # 2 artanh(z) / z
    return fma(to_float((bits >> 23) - 127 + ones(high)), _LN2, series * z)


@inline
def log1p(x: Floats) -> Floats:
    """Return `ln(1 + x)` for x of 0 or more, without losing small x."""
    rounded = x + 1.0
    return log(rounded) + (x - (rounded - 1.0)) / rounded


@inline
def sine(x: Floats) -> Floats:
    """Return `sin x`, within a quarter turn of zero."""
    x2 = x * x
    tail = fma(fma(fma(x2, -1 / 39916800, 1 / 362880), x2, -1 / 5040), x2, 1 / 120)
    return fma(fma(tail, x2, -1 / 6), x2 * x, x)


@inline
def expm1(x: float) -> float:
    """Return `e^x - 1` for one number, to 13 digits. It is quicker than `math.expm1`."""
    near_zero = x * (1.0 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120)))))
    further = math.exp(x) - 1.0
    return near_zero if abs(x) < 0.005 else further


@kernel
def beta_cdf(x: float, a: float, b: float) -> float:
    """Return the regularised incomplete beta function, by its continued fraction (DLMF 8.17.22), from the front."""
    if x <= 0.0 or x >= 1.0:
        return 1.0 * (x >= 1.0)
    mirrored = x > (a + 1.0) / (a + b + 2.0)  # the fraction converges quickly only below this
    if mirrored:
        x, a, b = 1.0 - x, b, a
    # The convergent, and the ratios of successive numerators and denominators.
    value, upper, lower = 1.0, 1.0, 0.0
    for n in range(1, 2000):
        m = n // 2
        term = (-(a + m) * (a + b + m) if n % 2 else m * (b - m)) * x / ((a + n - 1.0) * (a + n))
        upper, lower = 1.0 + term / upper, 1.0 / (1.0 + term * lower)
        value *= upper * lower
        if n % 2 and abs(upper * lower - 1.0) < 1e-9:  # with a large `a`, every even term is tiny
            break
    front = a * math.log(x) + b * math.log1p(-x) + math.lgamma(a + b) - math.lgamma(a + 1.0) - math.lgamma(b)
    return 1.0 - math.exp(front) / value if mirrored else math.exp(front) / value


@kernel
def gamma_cdfs(x: float, a: float, log_factorial: float) -> tuple[float, float]:
    """Return the regularised lower incomplete gamma function of `a` and of `a + 1`, by its series (DLMF 8.7.1)."""
    if x <= 0.0 or x > a + 41.0 + 9.0 * math.sqrt(a + 1.0):  # beyond this less than 1e-16 is left
        return 1.0 * (x > 0.0), 1.0 * (x > 0.0)
    term, later, n = 1.0, 0.0, 1.0
    while term > 1e-17 * later:
        term, n = term * (x / (a + n)), n + 1.0  # so that no term waits for a division
        later += term
    first = math.exp(max(a * math.log(x) - x - log_factorial, -600.0))
    return min(first + later * first, 1.0), min(later * first, 1.0)
