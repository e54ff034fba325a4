"""The plainest scenario, and statistical assertions.

Each assertion wrongly fails about once in 100,000 seeds, so no test depends on the draws that a seed gives.
"""

import math

import numpy as np
import xarray as xr
from scipy import stats

import abm

FALSE_ALARM = 1e-5
FLAT = {"ages": [0], "values": [1.0]}

_PLAIN = abm.Scenario(
    name="plain",
    time={"start": 2000, "end": 2004},
    population={"people": 20_000, "ageing": False},
    landscape={"habitats": 1, "access_radius": 1e6},
    worms={"lifespan": 4, "maturation_weeks": 0, "drug_clustering": 0},
    exposure={"k": math.inf, "contact": FLAT},
    transmission={"law": "constant", "scale": 2},
    start={"mean_worms": 0},
)

# Worms that are neither gained nor lost, so that only events and moves change them.
FROZEN = {"transmission.scale": 0, "worms.lifespan": 1e9, "start.mean_worms": 20}
# Eggs in proportion to worms and one shared habitat: the linear model, which has closed forms.
LINEAR = {"transmission.law": "reservoir", "transmission.decay": math.inf, "worms.eggs_from": "worms"}


def plain(*changes, events=()):
    """Return a scenario in which equal people who never age gain 2 worms a year, with some changes."""
    merged = {key: value for each in changes for key, value in each.items()}
    return _PLAIN.with_changes(merged | {"events": list(events)})


def final(*changes, events=(), seed=1):
    """Return everyone's state at the end of a run of `plain`."""
    return abm.Simulation(plain(*changes, events=events), seed).run().people()


def series(results, measure, group="all"):
    """Return a measure by replicate and time."""
    return results[measure].sel(group=group).values


def assert_same(first, second):
    """Assert that two results hold exactly the same numbers."""
    xr.testing.assert_identical(first.dataset, second.dataset)


def assert_mean(samples, expected, slack=0.0):
    """Assert that independent samples have a mean, within their error plus a relative `slack`."""
    samples = np.asarray(samples, float)
    error = samples.std(axis=0, ddof=1) / math.sqrt(len(samples))
    allowed = stats.t.isf(FALSE_ALARM / 2, len(samples) - 1) * error + (slack + 1e-6) * np.abs(expected)
    mean = samples.mean(axis=0)
    assert np.all(np.abs(mean - expected) <= allowed), f"{mean} is not {expected} +- {allowed}"


def assert_share(flags, chance):
    """Assert that independent trials succeed with a chance."""
    flags = np.asarray(flags, bool).ravel()
    test = stats.binomtest(int(flags.sum()), len(flags), chance)
    assert test.pvalue > FALSE_ALARM, f"{flags.mean()} of {len(flags)} is not {chance}"


def assert_counts(counts, distribution):
    """Assert that independent counts follow a SciPy distribution, by chi-square on about 30 classes."""
    edges = np.unique(distribution.ppf([0.002, *np.linspace(0.03, 0.97, 30), 0.998]))
    expected = np.diff([0, *distribution.cdf(edges), 1]) * len(counts)
    seen = np.bincount(np.searchsorted(edges, counts), minlength=len(expected))
    possible = expected > 1e-9
    assert not seen[~possible].any()
    assert stats.chisquare(seen[possible], expected[possible]).pvalue > FALSE_ALARM, (seen, expected.round())


def assert_continuous(samples, cdf):
    """Assert that independent samples follow a continuous distribution."""
    test = stats.kstest(samples, cdf)
    assert test.pvalue > FALSE_ALARM, test


def negative_binomial(mean, shape):
    """Return SciPy's distribution with variance `mean + mean^2 / shape`."""
    return stats.nbinom(shape, shape / (shape + mean))


def design_of(survey, scenario, assume=None, treatments=None, notes=None):
    """Return a survey laid over a scenario's run."""
    from calibration.evidence import Evidence, design

    return design.design_of(
        Evidence.of(survey, treatments, assume, scenario), scenario, [] if notes is None else notes
    )
