"""What the species' priors imply: drug trials as published, clean places that stay clean, and noise that is learnt."""

import forecast_trial
import numpy as np
import pandas as pd
import pytest
from scipy import special

import schistosim as ss
from calibration.inference.priors.species import SURVEY_VARIATION

QUARTERLY = ss.Scenario(time={"steps_per_year": 4})
UNTREATED = ss.Assumptions(untreated=True)


@pytest.mark.parametrize(
    ("species", "cure", "egg_reduction"),
    [("mansoni", (0.719, 0.812), 0.863), ("haematobium", (0.684, 0.851), 0.941)],
)
def test_simulated_trials_cure_as_many_as_real_ones(species, cure, egg_reduction):
    """The 95% intervals and the means are those of Zwang and Olliaro 2014, for 40 mg/kg."""
    _, cured, fall = forecast_trial.pooled(species, 1024)
    assert cure[0] < cured < cure[1]
    assert fall == pytest.approx(egg_reduction, abs=0.05)


def test_a_clean_site_that_is_left_alone_stays_under_a_tenth():
    survey = pd.DataFrame(
        [{"date": "2020-06-15", "species": "mansoni", "age": "5-14", "examined": 1000, "positive": 0}]
    )
    fit = ss.fit_sites(survey, None, QUARTERLY, until=2035, assume=UNTREATED, workers=1)
    assert fit.forecasts.query("measure == 'prevalence'")["q975"].max() < 0.1


def test_repeated_surveys_show_how_much_surveys_vary():
    def learnt(spread):
        rng = np.random.default_rng(1)
        sites = pd.DataFrame(
            [(f"S{n}", f"2020-{month:02}-01") for n in range(12) for month in (1, 4, 7)],
            columns=["site", "date"],
        )
        shifts = rng.standard_normal((12, 3))
        shifts *= spread / np.sqrt(shifts.var(axis=1, ddof=1).mean())  # the sites show just that spread
        chance = special.expit(-1 + shifts.ravel())
        survey = sites.assign(species="mansoni", age="5-14", examined=400, positive=rng.binomial(400, chance))
        fit = ss.fit_sites(survey, None, QUARTERLY, until=2020, assume=UNTREATED, simulations=300, workers=1)
        return fit.samples[SURVEY_VARIATION].median()

    assert learnt(0.1) < 0.25
    assert learnt(1.3) > 0.7
