"""A history of treatment that is not given is unknown, in every estimator, unless the user says that there was none."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import schistosim as ss
from abm.engine.uncertain import FittedHistory
from calibration.evidence.unknown_rounds import UNRECORDED, unrecorded_by_site, unrecorded_rounds
from calibration.inference.place import fitting
from calibration.inference.priors.species import UNKNOWN_COVERAGE, UNKNOWN_ROUNDS
from calibration.inference.priors.uncertain import open_priors
from calibration.inference.simulate import Work
from calibration.inference.weighing.contest import Contest

NONE = ss.Assumptions(untreated=True)
VILLAGE = ss.Scenario(
    species="haematobium", population={"people": 300}, time={"start": 2015, "end": 2021, "steps_per_year": 4}
)
SURVEYS = pd.DataFrame(
    [(site, f"{year}-01-01", found) for site in "ABCD" for year, found in ((2015, 50), (2019, 20))],
    columns=["site", "date", "positive"],
).assign(species="haematobium", age="5-14", examined=100)


def rounds(*rows):
    return pd.DataFrame(rows, columns=["site", "date", "coverage"])


def supposed(treatments=None, assume=None, events=(), hold=False):
    evidence = ss.Evidence(SURVEYS, treatments, assume=assume)
    return {site: event.first_times for site, event in unrecorded_by_site(evidence, events, hold, []).items()}


@given(st.floats(1990, 2030), st.floats(0, 30))
def test_there_is_a_round_for_each_year_between_the_surveys(first, years):
    event = unrecorded_rounds(first, first + years, np.inf)
    times = np.array(event.first_times if event else ())
    assert abs(len(times) - years) <= 0.5 + 1e-5
    assert ((first <= times) & (times <= first + years - 0.49)).all()
    assert (np.diff(times) > 0.74).all()


def test_the_treatments_speak_for_their_places_from_their_first_year():
    yearly = (2015.25, 2016.25, 2017.25, 2018.25)
    assert supposed() == dict.fromkeys("ABCD", yearly)
    listed = rounds(("A", "2017-06-01", 0.8), ("B", "2018-06-01", 0.8), ("C", "2018-06-01", 0.0))
    assert supposed(listed) == dict.fromkeys("ABC", yearly[:2]) | {"D": yearly}
    assert supposed(rounds(*((site, "2015-06-01", 0.0) for site in "ABCD"))) == {}


def test_a_history_that_is_stated_is_whole():
    assert (
        supposed(assume=NONE) == supposed(hold=True) == supposed(assume=ss.Assumptions(treated="all")) == {}
    )
    assert supposed(events=[ss.Treatment(time=2018, coverage=0.5)]) == {}
    assert supposed(events=[ss.Treatment(time=2020, coverage=0.5)]) == supposed()


def test_a_backtest_expects_a_fall_unless_there_was_no_treatment():
    unknown, none = (
        ss.backtest(SURVEYS, None, VILLAGE, assume=each, simulations=600, workers=1) for each in (None, NONE)
    )
    assert {UNKNOWN_ROUNDS, UNKNOWN_COVERAGE, "start.earlier_rounds"} <= set(unknown.info["priors"])
    assert not {UNKNOWN_ROUNDS, UNKNOWN_COVERAGE, "start.earlier_rounds"} & set(none.info["priors"])
    assert any("no record of treatment at 4 of 4 sites" in note for note in unknown.notes)
    assert none.forecasts["q50"][none.forecasts["measure"] == "prevalence"].mean() == pytest.approx(
        0.5, abs=0.1
    )
    assert unknown.forecasts["q25"].mean() < 0.8 * none.forecasts["q25"].mean()


def test_a_fit_of_one_place_keeps_the_rounds_that_it_supposed_until_it_is_told_better():
    def laid_over(scenario, treatments=None, assume=None):
        evidence = ss.Evidence(SURVEYS[SURVEYS["site"] == "A"], treatments, assume=assume)
        return fitting._design(scenario, evidence, False, []).scenario

    first = laid_over(VILLAGE, rounds(("A", "2017-06-01", 0.8)))
    assert first.get(f"events.{UNRECORDED}").first_times == (2015.25, 2016.25)
    assert UNKNOWN_ROUNDS in open_priors(first)
    assert laid_over(first).events == first.events
    assert [event.unknown for event in laid_over(first, assume=NONE).events] == [None]


LATE = rounds(("A", "2017-06-01", 0.8))
SUPPOSED = unrecorded_rounds(2015, 2017, np.inf)


@pytest.mark.parametrize(
    ("events", "history", "options", "years"),
    [
        ([], (2015, False, False), {}, [2015, 2016, 2017, 2018]),
        ([], (2015, False, False), {"treatments": LATE}, [2015, 2016]),
        ([], (2015, False, False), {"assume": NONE}, []),
        ([], (2015, False, True), {}, []),
        ([], None, {}, []),
        ([ss.Treatment(time=2017.5, coverage=0.8)], (2015, False, False), {}, []),
        ([ss.Treatment(time=2017.5, coverage=0.8)], (2015, True, False), {}, [2015, 2016]),
        ([SUPPOSED], (2017, False, False), {}, [2015, 2016, 2017, 2018]),
        ([SUPPOSED], (2017, False, False), {"treatments": rounds(("A", "2016-06-01", 0.8))}, [2015]),
        ([SUPPOSED], (2017, False, False), {"assume": NONE}, []),
    ],
)
def test_a_fit_that_is_compared_takes_the_same_rule(events, history, options, years):
    fit = ss.UncertainScenario(
        VILLAGE.with_changes({"events": events}), history=history and FittedHistory(*history)
    )
    found = ss.compare(fit, SURVEYS[SURVEYS["site"] == "A"], replicates=1, workers=1, **options).scenario
    times = [time for event in found.events if event.name == UNRECORDED for time in event.first_times]
    assert times == [year + 0.25 for year in years]


@pytest.mark.parametrize(("assume", "count"), [(None, 4), (NONE, 0)])
def test_candidates_that_are_weighed_take_the_same_rule(assume, count):
    candidate = Contest(ss.Evidence(SURVEYS, assume=assume), {"one": VILLAGE}, Work(1)).candidates["one"]
    assert [event.unknown for event in candidate.scenario.events] == ["round"] * count
    assert (UNKNOWN_ROUNDS in candidate.priors) == (assume is None)


def test_a_blank_coverage_is_unknown_by_site_and_pooled():
    evidence = ss.Evidence(
        SURVEYS, rounds(*((s, d, c) for s in "ABCD" for d, c in (("2015-06-01", None), ("2016-06-01", 1))))
    )
    assert evidence.pooled_rounds()["coverage"].isna().tolist() == [True, False]
    priors = ss.backtest(evidence, None, VILLAGE, simulations=50, workers=1).info["priors"]
    assert UNKNOWN_COVERAGE in priors and UNKNOWN_ROUNDS not in priors
