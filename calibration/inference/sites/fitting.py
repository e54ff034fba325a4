"""Fitting many sites at once, and forecasting each."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from abm import Scenario
from abm.agents.replicate import ModelMaker
from abm.engine.uncertain import Source
from abm.errors import InputError
from abm.messages import some
from abm.scenario.changes import stated_keys
from calibration.evidence import Assumptions, SurveySource, TreatmentSource
from calibration.evidence.timing import before
from calibration.inference.diagnostics import with_surveys_test
from calibration.inference.priors.species import FORCE
from calibration.inference.priors.uncertain import AGGREGATION, Priors
from calibration.inference.simulate import Progress, Work, open_inputs
from calibration.inference.sites.fit_result import SiteFit
from calibration.inference.sites.model import SiteModel, visits_of
from calibration.inference.sites.tables import scored

YEARS_AHEAD, FURTHEST = 5, 100
_DRAWS = 1000  # in the posterior of a site taken at random
_LEAST_SHARE = 0.25  # of a first survey's split between its rows, under which there is a warning
_SITE_DRAWS = 40_000  # in all; a site has from 20 to 400


def fit_sites(
    survey: SurveySource,
    treatments: TreatmentSource | None = None,
    scenario: Source | None = None,
    *,
    model: ModelMaker | None = None,
    until: int | None = None,
    priors: Priors | None = None,
    hold: bool = False,
    assume: Assumptions | None = None,
    simulations: int | None = None,
    seed: int = 1,
    workers: int | None = None,
    checkpoint: str | Path | None = None,
    progress: Progress | None = None,
) -> SiteFit:
    """Fit each site to all its surveys, with partial pooling between the sites, and forecast its next ones.

    Args:
        survey: A `Survey`, a DataFrame, a file, or `Evidence`. Each site has its own dates, ages and test.
        treatments: A `Coverage`, a DataFrame or a file: the rounds given at each site or district, and those planned.
        scenario: What is known of the sites: what it states is held, and the rest is drawn from the species' priors.
            Default: nothing but the species.
        model: A subclass of `SchistoModel`, or a `functools.partial` of one, as `run_ensemble` takes it.
        until: The last year to forecast. Default: five years after the latest survey.
        priors: By key, in place of the species' own or beside them.
        hold: Fit only the level and, unless it is stated, `exposure.k`, and take all else as known.
        assume: What the survey leaves open, and whether it follows or treats those examined.
        simulations: Parameter sets in each of up to four rounds; by default 1,500.
        seed: The same seed gives the same result, whatever the workers.
        workers: Default: every core.
        checkpoint: A file that keeps the runs as they finish. The same call resumes from it.
        progress: Called with the runs done and an estimate of their total. An exception from it stops the work.
    """
    evidence, scenario, model = open_inputs(survey, treatments, scenario, model, assume)
    latest = int(visits_of(evidence)["time"].max())
    until = latest + YEARS_AHEAD if until is None else until
    if not latest <= until <= latest + FURTHEST:
        raise InputError(
            f"Forecasts can end from {latest}, the latest survey, to {latest + FURTHEST}, not {until}."
        )
    visits, work = with_future(evidence.visits, until + 1 - 1e-4), Work(workers, checkpoint, progress)
    sites = SiteModel(
        evidence,
        visits,
        scenario,
        work,
        model=model,
        priors=priors,
        hold=hold,
        simulations=simulations,
        seed=seed,
    )
    return replace(_result(sites, scenario, until), model=model)


def with_future(visits: pd.DataFrame, until: float) -> pd.DataFrame:
    """Add surveys not yet made: each site's last one, again each year up to a time. What they find is NaN."""
    last = visits[visits["round"] == visits.groupby("site")["round"].transform("max")]
    future = last.loc[last.index.repeat((until - last["time"] + 1e-6).clip(lower=0).astype(int))]
    years = future.groupby(level=0).cumcount() + 1
    dates = [
        f"{int(date[:4]) + n}{date[4:]}".replace("-02-29", "-02-28")
        for date, n in zip(future["date"], years, strict=True)
    ]
    future = future.assign(time=future["time"] + years, round=future["round"] + years, date=dates)
    future = future.assign(positive=np.nan, heavy=np.nan, mean_eggs=np.nan)
    return pd.concat([visits, future]).sort_values(["site", "time"], kind="stable", ignore_index=True)


def _result(model: SiteModel, scenario: Scenario, until: int) -> SiteFit:
    survey, notes = model.evidence.survey, model.notes
    made = model.visits["positive"].notna().to_numpy()
    weighed, frames, draws = model.weigh(made), [], []
    each = int(np.clip(_SITE_DRAWS // len(model.sites), 20, 400))
    for n, site in enumerate(model.sites):
        weights, rows = weighed[n][0], site.rows.tolist()
        repeats = {row: model.repeat(n, weights, row) for row in rows}
        frames.append(scored(model.visits, repeats, model.seed, unseen=True))
        values = model.particles[n].values[model.sample(n, weights, each)].astype(str).astype(float)
        draws.append(pd.DataFrame(values, columns=list(model.priors)).assign(site=site.name))
    table, site_draws = pd.concat(frames, ignore_index=True), pd.concat(draws, ignore_index=True)
    site_draws = site_draws[["site", *model.priors]]
    size = min(_DRAWS, len(site_draws))
    samples = site_draws[list(model.priors)].sample(size, random_state=model.seed % 2**32, ignore_index=True)
    fitted = table[table["observed"].notna()].reset_index(drop=True)
    last = table["site"].map(fitted.groupby("site")["time"].max())
    forecasts = table[table["time"] > last].reset_index(drop=True)
    if faded := [model.sites[n].name for n, (_, whole) in weighed.items() if not whole]:
        notes.append(
            f"At {len(faded):,} sites older surveys count for less, or few runs would be left: {some(faded)}."
        )
    warnings = _misses(fitted) + _split_warning(model)
    warnings += model.thin_notes({n: weights for n, (weights, _) in weighed.items()})
    histories = {site.name: _history(model, site.name, site.rows[0], until) for site in model.sites}
    notes += _untreated_note(model, last.groupby(table["site"]).first(), len(forecasts))
    village = _with_plans(model.village.with_changes(samples.median().to_dict()), scenario)
    carried = [key for key in model.priors if key not in (FORCE, AGGREGATION, *model.info["given"])]
    held = [key for key in stated_keys(village.to_dict()) if scenario.states(key) and key not in model.priors]
    village = with_surveys_test(village.stating(held), model.evidence, notes)
    shared = village, model.priors, samples, survey, None, notes
    info = model.info | {"until": until, "warnings": warnings, "carried": carried, "held": held}
    return SiteFit(*shared, info, fitted, forecasts, site_draws, histories, model.given)


def _misses(fitted: pd.DataFrame) -> list[str]:
    missed = fitted[~fitted["rank"].between(0.0025, 0.9975)]
    if len(missed) <= 0.005 * len(fitted):
        return []
    named = [f"{row.site} ({row.date}, {row.measure})" for row in missed.itertuples()]
    warning = f"Even when fitted, the model misses {len(named):,} of {len(fitted):,} figures by far"
    return [f"{warning}: {some(named)}. Check those surveys and their sites' treatments."]


def _split_warning(model: SiteModel) -> list[str]:
    each = zip(model.sites, model.particles, strict=True)
    if not (named := [site.name for site, own in each if own.first_share < _LEAST_SHARE]):
        return []
    text = f"At {len(named):,} sites few runs match the first survey at every age and by every test: {some(named)}."
    return [
        f"{text} Differences between its rows count for less there. A fit of one place matches them closer."
    ]


def _untreated_note(model: SiteModel, last: pd.Series, forecasts: int) -> list[str]:
    """Say where a forecast is of no further treatment, since a history that simply ends looks the same."""
    end = model.visits["time"].max()
    ended = sum(all(e.times(end)[-1] < last[site] for e in events) for site, events in model.events.items())
    note = f"At {ended:,} sites no round is listed after the last survey, so their forecasts are of no treatment."
    return [note] if ended and forecasts else []


def _history(model: SiteModel, site: str, first_row: int, until: int) -> dict[str, Any]:
    events = [own for event in model.events[site] if (own := before(event, until + 1))]
    start = min([float(model.visits["time"].iat[first_row]), *(min(event.first_times) for event in events)])
    listed = [event.model_dump(mode="json", exclude_none=True) for event in events]
    return {"time.start": float(start), "time.end": until + 1.0, "events": listed}


def _with_plans(village: Scenario, scenario: Scenario) -> Scenario:
    """Return the village with the scenario's own records, and its events unless they need its landscape."""
    whole = scenario.to_dict()
    village = village.with_changes({"output": whole["output"]})
    try:
        return village.with_changes({key: whole.get(key) for key in ("events", "budget")})
    except InputError:
        return village
