"""The baseline forecasts are fair, and a backtest of the past learns a bounded number of times."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import abm
import calibration
from calibration.evidence.scores import crps
from calibration.evidence.unknown_rounds import unrecorded_rounds
from calibration.inference.sites import backtesting, baselines


def visit(examined, positive):
    return SimpleNamespace(examined=examined, positive=positive, heavy=np.nan, mean_eggs=np.nan)


def test_where_nothing_changes_no_change_scores_near_the_best_forecast():
    rng = np.random.default_rng(1)
    first, later = rng.binomial(50, rng.uniform(0.1, 0.9, 300), (2, 300))
    ours = [baselines.no_change(visit(50, found), 50, 2, rng)[:, 0] for found in first]
    best = rng.binomial(50, rng.beta(first + 0.5, 50.5 - first, (1000, 300))).T / 50
    scores = [np.mean(list(map(crps, each, later / 50))) for each in (ours, best)]
    assert scores[0] < 1.15 * scores[1]


def test_the_fixed_regression_is_its_formula():
    repeats = baselines.fixed_regression(visit(99, 39), 10**8, 3, np.random.default_rng(2))
    centre = -0.35 + 0.97 * special.logit(0.395) - 0.58 * np.log(4)
    assert stats.kstest(special.logit(repeats[:, 0]), stats.t(5, centre, 1.1).cdf).pvalue > 1e-4


def test_a_round_counts_once_and_follows_a_survey_of_its_day():
    events = [abm.Treatment(time=2020, every=1, ages=ages, coverage=0.5) for ages in ((5, 14), (15, 99))]
    assert baselines.rounds_between(events, 2021, 2024) == 3


@pytest.mark.parametrize(
    ("later", "years", "campaigns"),
    [
        ({"ages": "15-60", "coverage": 0.1}, 7 / 365, 2),
        ({"ages": "15-60", "coverage": 0.1}, 0.5, 2),
        ({"coverage_by_age": {"ages": [0, 15], "values": [0, 0.5]}}, 0.25, 2),
        ({"ages": "all", "coverage": 0.1}, 3 / 365, 2),
        ({"ages": "5-14", "coverage": 0.8}, 0.5, 4),
        ({"ages": "15-60", "coverage": 0.8}, 1, 4),
    ],
)
def test_a_campaign_of_several_days_counts_once(later, years, campaigns):
    times = np.array([2014.4, 2017.4])
    events = [
        abm.Treatment(time=tuple(times), coverage=0.8),
        abm.Treatment(time=tuple(times + years), **later),
    ]
    assert baselines.rounds_between(events, 2014, 2019) == campaigns


def test_no_baseline_repeats_another_test(schools):
    tests = {"year": [2018, 2020], "diagnostic": ["urine filtration", "POC-CCA"], "positive": [60, 85]}
    survey = pd.DataFrame(tests).assign(site="A", age="5-14", examined=100)
    result = calibration.backtest(survey, scenario=schools[2], hold=True, simulations=50, workers=1)
    assert set(result.every_forecast["method"]) == {"model"}
    assert "No baseline" in result.finding
    result.plot("skill")


@pytest.mark.parametrize("sites", [3, 40, 400])
def test_the_past_is_learnt_a_few_times(sites):
    rows = [(n, 2018 + 2 * k + n / 500, k) for n in range(sites) for k in range(3)]
    visits = pd.DataFrame(rows, columns=["site", "time", "round"])
    splits = list(backtesting._splits(visits, "past"))
    assert len(splits) <= 12
    assert (sum(wanted for _, wanted in splits) == (visits["round"] > 0)).all()
    for known, wanted in splits:
        assert visits["time"][known].max() < visits["time"][wanted].min()
        assert (visits["time"][~known] < visits["time"][wanted].max()).sum() <= len(visits) / 12


def test_a_sites_own_surveys_count_between_two_updates(schools, monkeypatch):
    monkeypatch.setattr(backtesting, "_UPDATES", 1)
    last = []
    for second in (10, 70):
        survey = pd.DataFrame({"year": [2018, 2019, 2020], "positive": [40, second, 40]})
        survey = survey.assign(site="A", age="5-14", examined=100)
        result = calibration.backtest(survey, scenario=schools[2], learn="past", simulations=100, workers=1)
        last.append(result.forecasts["mean"].tolist())
    assert last[0][0] == last[1][0]
    assert last[0][1] < last[1][1]


def test_unknown_rounds_are_none_or_yearly_for_the_fixed_regression(schools):
    evidence = calibration.Evidence(schools[0])
    model = SimpleNamespace(events={"A": [unrecorded_rounds(2018.5, 2021.4, np.inf)]}, evidence=evidence)
    visits = (SimpleNamespace(site="A", time=time) for time in (2018.5, 2021.4))
    rounds = backtesting._rounds(model, *visits, np.random.default_rng(1))
    assert set(rounds) == {0, 3}
    assert stats.binomtest(int((rounds == 3).sum()), len(rounds)).pvalue > 1e-4
