"""Expected worms through a life at a steady force: the curves from which the equilibrium is found."""

import math

from abm.kernels.clumps import hazard_of_a_worm
from abm.kernels.inputs import LOWEST_NODE, NODE_SPACING, NODES, Biology
from abm.runtime.jit import entry, inline
from abm.runtime.maths import exp, log, log1p
from abm.runtime.table import F32, Array, Table
from abm.runtime.vectors import LANES, Floats, fma, gather, load, maximum, minimum, store, to_int, where

# What a mean burden gives is tabulated this many times more finely than the nodes of force.
FINER = 4
BURDENS = (NODES - 1) * FINER + 1
ADULTS, IMMUNITY, DAMAGE, EGGS, INFECTED, POSITIVE = range(6)


class Life(Table):
    """A life in equal periods, at each node of force."""

    periods: int
    years: float  # in a period
    contact: F32  # by period
    nodes: F32
    burdens: F32
    eggs: F32  # expected, at each of those mean burdens
    positive: F32  # the chance of a positive count
    now: F32  # juveniles, adults, immunity and damage, by node; zero at birth
    out: F32  # by quantity, period and node: the state in the middle of the period
    stride: int  # between the quantities


@inline
def _at_burden(life: Life, burden: Floats) -> tuple[Floats, Floats]:
    place = fma(log(maximum(burden, 1e-20) * (1.0 / LOWEST_NODE)), FINER / NODE_SPACING, 1.0)
    n = to_int(minimum(maximum(place, 0.0), BURDENS - 2))
    left, eggs, positive = gather(life.burdens, n), gather(life.eggs, n), gather(life.positive, n)
    share = minimum((burden - left) / (gather(life.burdens, n + 1) - left), 1.0)
    return (
        fma(share, gather(life.eggs, n + 1) - eggs, eggs),
        fma(share, gather(life.positive, n + 1) - positive, positive),
    )


@inline
def one_less_exp(x: Floats) -> Floats:
    """Return `1 - exp(-x)`, without losing small x."""
    return where(x < 0.02, x * fma(x, fma(x, 1 / 6, -0.5), 1.0), 1.0 - exp(0.0 - x))


@inline
def _store(values: F32, at: int, value: Floats) -> None:
    store(values, at, where(value > 1e-25, value, 0.0))  # subnormal numbers are slow


@entry
def live(biology: Biology, life: Life) -> None:
    """Fill `life.out`. Worms are taken as Poisson around their mean, or as in a steady flow of clumps."""
    h, mu, infects = life.years, biology.loss_rate, hazard_of_a_worm(biology, 1.0)
    hindrance = hazard_of_a_worm(biology, -math.expm1(-biology.density_dependence))
    survive, mature = math.exp(-mu * h), 1.0 / max(biology.maturation, 1e-9)
    mature += 1e-6 * (abs(mature - mu) < 1e-6)
    stay = math.exp(-mature * h)
    ripen = mature / (mature - mu) * (survive - stay)
    direct = mature / (mature - mu) * (-math.expm1(-mu * h) / mu - (1.0 - stay) / mature)
    immunity_lost = -math.expm1(-h / biology.immunity_years)
    damage_lost = -math.expm1(-h / biology.damage_years)
    for period in range(life.periods):
        for node in range(0, NODES, LANES):
            juveniles, before = load(life.now, node), load(life.now, NODES + node)
            immunity, damage = load(life.now, 2 * NODES + node), load(life.now, 3 * NODES + node)
            rate = load(life.nodes, node) * life.contact[period]
            if biology.immunity_strength > 0.0:
                ahead = immunity + (before - immunity / biology.immunity_years) * (0.5 * h)
                rate *= exp(maximum(ahead, 0.0) * -biology.immunity_strength)
            if biology.blocking:
                adults = fma(rate / (rate + mu) - before, one_less_exp((rate + mu) * h), before)
            else:
                if hindrance > 1e-12:  # solving dM = rate exp(-g M) dt keeps high forces stable
                    waiting = before * math.sqrt(survive) + juveniles * ((1.0 - stay) / 2.0)
                    pull = hindrance * direct
                    rate = log1p(rate * pull * exp(waiting * -hindrance)) / pull
                adults = before * survive + juveniles * ripen + rate * direct
                juveniles = juveniles * stay + rate * ((1.0 - stay) / mature)
            middle, at = (before + adults) * 0.5, period * NODES + node
            eggs, positive = _at_burden(life, middle)
            new_immunity = fma(middle * biology.immunity_years - immunity, immunity_lost, immunity)
            new_damage = fma(eggs - damage, damage_lost, damage)
            _store(life.out, ADULTS * life.stride + at, middle)
            _store(life.out, EGGS * life.stride + at, eggs)
            _store(life.out, POSITIVE * life.stride + at, positive)
            infected = middle if biology.blocking else one_less_exp(middle * infects)
            _store(life.out, INFECTED * life.stride + at, infected)
            if biology.immunity_strength > 0.0:
                _store(life.out, IMMUNITY * life.stride + at, (immunity + new_immunity) * 0.5)
            if biology.morbidity:
                _store(life.out, DAMAGE * life.stride + at, (damage + new_damage) * 0.5)
            _store(life.now, node, juveniles)
            _store(life.now, NODES + node, adults)
            _store(life.now, 2 * NODES + node, new_immunity)
            _store(life.now, 3 * NODES + node, new_damage)


@entry
def remember_exposure(contact: Array, loss: float, change: float, present: Array, variance: Array) -> None:
    """Say, by month of age, how the factor of exposure behind a person's worms relates to their present one.

    That factor averages those of their past, weighted by contact and by the worms' survival. With factors drawn again
    at the rate `change`, this fills in its covariance with the `present` one and its `variance`, each as a share of
    the variance of one draw.
    """
    h = 1.0 / 12.0
    survive, same = math.exp(-loss * h), math.exp(-change * h)
    weight = unchanged = pairs = 0.0
    for month in range(len(contact)):
        new, unchanged = contact[month] * h, unchanged * survive * same
        pairs = pairs * survive * survive + 2.0 * new * unchanged + new * new * same ** (1.0 / 3.0)
        weight, unchanged = weight * survive + new, unchanged + new * math.sqrt(same)
        present[month] = unchanged / weight if weight > 1e-30 else 1.0
        variance[month] = pairs / (weight * weight) if weight > 1e-30 else 1.0
