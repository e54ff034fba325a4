"""Surveys are read by their own test, whatever a scenario reports by."""

import numpy as np
import pandas as pd
import pytest

import schistosim as ss
from calibration.inference.simulate import Work
from calibration.inference.weighing.contest import Contest

SURVEY = pd.DataFrame(
    [(site, year, 100, 30 + 3 * n) for n, site in enumerate("ABCD") for year in (2020, 2021)],
    columns=["site", "year", "examined", "positive"],
).assign(species="mansoni", age="5-14", slides=2)
VILLAGE = ss.Scenario(population={"people": 200}, time={"steps_per_year": 4})
LISTED = {"landscape.village_list": [{"name": name, "x": 9000 * n, "y": 0} for n, name in enumerate("ABCD")]}
EXACT, QUICK = {"diagnostic.method": "exact"}, {"simulations": 50, "workers": 1}
NOTE = "The surveys are read as counts by kato-katz"


def test_sites_have_the_same_draws_and_years_and_report_by_the_scenarios_test():
    own, exact = (
        ss.fit_sites(SURVEY[:2], None, each, until=2022, **QUICK)
        for each in (VILLAGE, VILLAGE.with_changes(EXACT))
    )
    pd.testing.assert_frame_equal(exact.forecasts, own.forecasts)
    site = exact.site("A", workers=1)
    pd.testing.assert_frame_equal(site.years, own.site("A", workers=1).years)
    assert exact.scenario.diagnostic.method == site.scenario.diagnostic.method == "exact"
    assert any(NOTE in note for note in exact.notes)


def test_a_backtest_has_the_same_forecasts():
    own, exact = (
        ss.backtest(SURVEY[:2], None, each, **QUICK) for each in (VILLAGE, VILLAGE.with_changes(EXACT))
    )
    pd.testing.assert_frame_equal(exact.forecasts, own.forecasts)


def test_a_candidate_is_surveyed_alike():
    def findings(scenario):
        contest = Contest(ss.Evidence.of(SURVEY[::2], None, None, scenario), {"one": scenario}, Work(1))
        return contest.simulate(contest.candidates, contest.design, 20)["one"].findings

    np.testing.assert_array_equal(findings(VILLAGE.with_changes(EXACT)), findings(VILLAGE))


@pytest.mark.parametrize("test", [EXACT, {"diagnostic.samples": 6}, {"diagnostic.baseline_samples": 6}])
def test_a_landscape_has_the_same_levels(test):
    own, other = (ss.check_landscape(VILLAGE.with_changes(LISTED | each), SURVEY) for each in ({}, test))
    assert other.scenario.transmission.force == own.scenario.transmission.force
    assert other.scenario.landscape == own.scenario.landscape
