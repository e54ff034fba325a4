"""A country's calendar of treatment, and each unit as a blend of the histories that are simulated."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from calibration.inference.country.blending import blend, choose_anchors
from calibration.inference.country.histories import (
    CHILDREN,
    RANKS,
    Unknowns,
    baselines_of,
    histories_of,
    with_untreated_years,
    without_blank_years,
)


def calendar(rounds, units, latest, *given, untreated=False, baselines=None):
    earlier = np.array([0, 0, 0, 0.9, 1.6, 3.2]) * (not untreated)
    unknowns = Unknowns(RANKS, np.linspace(0.4, 0.9, 6), earlier, untreated)
    return histories_of(rounds, np.array(baselines or [latest] * units), latest, *given, unknowns)


def treated(*rows):
    """Each row is a unit's position, a year, and children's coverage, population and rounds so far."""
    table = pd.DataFrame(rows, columns=["at", "time", "coverage", "population", "rounds_so_far"])
    return table.assign(time=table["time"] + 0.5, age_low=5.0, age_high=14.0)


def children(pasts, unit, year):
    return pasts.coverage[pasts.weights[unit, -1].argmax(), :, year - pasts.first, 0, CHILDREN]


def test_a_missing_year_is_uncertain_and_a_zero_is_not():
    years = {2016: 0.8, 2017: 0.0, 2019: np.nan, 2020: 0.6, 2021: 0.0, 2022: 0.7}
    pasts = calendar(treated(*((0, *each, 100, 1) for each in years.items())), 2, 2015, 2023, 2030, 5)
    assert pasts.missing.tolist() == [2, 11]
    assert set(children(pasts, 0, 2016)) == {0.8} and set(children(pasts, 0, 2017)) == {0}
    nearby = np.average([0.8, 0.65, 0.6, 0.7], weights=0.5 ** np.array([2, 1, 2, 4]))
    assert set(children(pasts, 0, 2018)) == {0, round(nearby, 2)}
    assert children(pasts, 0, 2019).tolist() == [0.4, 0.5, 0.6, 0.7, 0.8, 0.9]  # a round of unknown coverage
    assert set(children(pasts, 1, 2022)) == {0, 0.75}
    assert pasts.recent[:, 0, CHILDREN] == pytest.approx([1.3 / 3, np.nan], nan_ok=True)


@pytest.mark.parametrize("so_far", [1, 4, 12])
def test_counted_rounds_are_placed_before_the_record(so_far):
    pasts = calendar(treated((0, 2020, 0.8, 100, so_far)), 1, 2014, 2021, 2021, 5)
    assert ((pasts.coverage[0, :, :, 0, CHILDREN] > 0).sum(axis=1) == so_far).all()


def test_a_unit_may_be_treated_from_its_baseline_and_just_before_as_a_site_may():
    rounds = treated((0, 2016, 0.8, 100, np.nan), (1, 2016, 0.8, 100, np.nan))
    pasts = calendar(rounds, 2, 2018, 2019, 2019, 5, baselines=[2010, 2018])
    for unit, opens in enumerate((2010, 2016)):  # the second's record begins before its baseline
        before = np.array([children(pasts, unit, year) for year in range(pasts.first, opens)]) > 0
        assert before.sum(axis=0).tolist() == before[-3:].sum(axis=0).tolist() == [0, 0, 0, 0, 1, 3]
    between = np.array([children(pasts, 0, year) for year in range(2010, 2016)]) > 0
    np.testing.assert_allclose(between.sum(axis=0), 6 * RANKS, atol=1)


def test_a_baseline_is_the_first_survey_since_programmes_began():
    visits = pd.DataFrame(
        {"at": [0, 0, 0, 1, 2, 3], "time": [1999.5, 2012.5, 2018.5, 2008.2, 2013.9, 2002.5]}
    )
    assert baselines_of(visits, 5).tolist() == [2012, 2008, 2013, 2012, 2012]
    assert baselines_of(visits[visits["time"] < 2003], 4).tolist() == [2002] * 4


def test_a_user_can_say_that_unlisted_years_had_no_round():
    rounds = with_untreated_years(treated((0, 2018, 0.6, 100, np.nan), (0, 2020, 0.9, 100, np.nan)))
    pasts = calendar(rounds, 2, 2018, 2021, 2025, 5, untreated=True)
    assert not pasts.missing.any() and pasts.first == 2018
    assert pasts.recent[:, 0, CHILDREN] == pytest.approx([0.5, 0])


def test_a_year_that_lists_nobody_is_unknown():
    rounds = treated((0, 2013, 0, 0, 0), (0, 2014, 0, 100, 0), (1, 2014, 0, 0, 0))
    assert without_blank_years(rounds, [])["time"].tolist() == [2014.5, 2014.5]


def test_each_of_many_units_is_simulated_with_its_own_recent_coverage():
    rng = np.random.default_rng(3)
    cover = rng.integers(20, 95, (40, 6)) * (rng.random((40, 6)) < 0.5) / 100
    rounds = treated(
        *((unit, 2019 + year, share, np.nan, np.nan) for (unit, year), share in np.ndenumerate(cover))
    )
    pasts, own = calendar(rounds, 40, 2018, 2025, 2030, 16), cover[:, -3:].mean(axis=1)
    simulated = pasts.weights[:, -1] @ pasts.onward[:, 0, 0, CHILDREN]
    np.testing.assert_allclose(simulated, own, atol=0.02)
    assert (own == 0).any() and not simulated[own == 0].any()
    assert pasts.gaps.max() < 0.1 < calendar(rounds, 40, 2018, 2025, 2030, 2).gaps.max()


@settings(max_examples=25, derandomize=True, deadline=None)
@given(arrays(float, (7, 2), elements=st.integers(0, 10).map(lambda n: n / 10)))
def test_enough_anchors_give_every_point_back(points):
    anchors = points[choose_anchors(points, len(points))]
    weights = blend(anchors, points)
    assert (weights >= 0).all()
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    np.testing.assert_allclose(weights @ anchors, points, atol=0.011)
