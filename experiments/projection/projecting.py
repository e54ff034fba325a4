"""Projecting every unit of a country under some policies."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from abm import Scenario
from abm.engine.uncertain import Source
from abm.errors import InputError
from abm.messages import Message, Setting, some
from abm.scenario.planning import Strategy
from abm.tables import TableSource
from calibration.evidence import Assumptions, Evidence, SurveySource, TreatmentSource
from calibration.evidence.country import Country, country_of
from calibration.field.boundaries import Boundaries, read_boundaries
from calibration.inference.country.futures import OUTCOMES
from calibration.inference.country.histories import (
    Histories,
    baselines_of,
    histories_of,
    with_untreated_years,
    without_blank_years,
)
from calibration.inference.country.model import UnitModel, fit_country
from calibration.inference.country.plans import Horizon
from calibration.inference.priors.prior import Prior
from calibration.inference.priors.uncertain import Priors
from calibration.inference.simulate import Progress, Work, check_range, open_inputs
from calibration.inference.sites.inputs import stated_values
from experiments.projection import inputs
from experiments.projection.measures import Outlook, outlook
from experiments.projection.people import People
from experiments.projection.policies import Policy, checked_prices, policies_of
from experiments.projection.programmes import Programmes
from experiments.projection.result import Projection
from experiments.projection.tables import GOAL_YEAR, KEPT, Gatherer
from experiments.projection.valuation import valuation_of
from experiments.projection.villages import simulator_of, unknowns_of

LIMITS = {"draws": (20, 2000), "simulations": (50, 20_000), "histories": (1, 500)}
FURTHEST = 50  # years after the latest survey
MOST_VALUES = 6.25e8  # held at once: about 2.5 GB
_FEWEST_RUNS = 15
_FAR = 0.25  # rounds between a unit's treatment and its blend


def project(
    surveys: SurveySource,
    treatments: TreatmentSource | None = None,
    boundaries: Boundaries | str | Path | None = None,
    *,
    policies: Sequence[str | Path | Strategy | Policy] | None = None,
    start: int | None = None,
    until: int | None = None,
    populations: Mapping[str, float] | TableSource | None = None,
    by: Literal["unit", "district"] | None = None,
    prices: Mapping[str, float] | None = None,
    scenario: Source | None = None,
    priors: Priors | None = None,
    assume: Assumptions | None = None,
    draws: int = 200,
    simulations: int | None = None,
    histories: int = 16,
    seed: int = 1,
    workers: int | None = None,
    checkpoint: str | Path | None = None,
    progress: Progress | None = None,
) -> Projection:
    """Fit every implementation unit to its surveys and its neighbours', and project it under each policy.

    Args:
        surveys: A `Survey`, a DataFrame or a file; one of those for each species; or `Evidence`.
        treatments: A `Coverage`, a DataFrame or a file. A year that it does not give is uncertain.
        boundaries: A GeoJSON file, shapefile or GeoPackage, or what `read_boundaries` gave. Without it, maps show
            where the sites lie.
        policies: Each is `none`, `continue`, `school`, `community`, `who-2022`, a TOML file of events, or a
            `Strategy`. Default: `continue` (or, without treatments, `none`), `school` and `community`.
        start: The policies' first year. Default: that after the last survey and the last treatment on record.
        until: The last year. Default: 2030, or five years after the start if that is later.
        populations: The people of each unit, by its ID or name, or a table of them. Default: from `treatments`.
        by: Whether the surveys' `unit` or `district` tells units apart. Default: whichever joins the other files.
        prices: In place of the usual cost of treating a `child` or an `other` person, or of one `examined`.
        scenario: What is known of the villages. What it states is held, and the rest is drawn from the priors.
        priors: By key, in place of the species' own or beside them.
        assume: What the surveys leave open.
        draws: Joint draws of all units, behind every band and chance.
        simulations: Villages run through each past. Default: 1,000, and up to 2,000 if there are few histories.
        histories: The most histories to run. Each unit is a blend of those most like its own.
        seed: The same seed gives the same result, whatever the workers.
        workers: Default: every core. Under `use_backend("dask")` the runs go to the cluster.
        checkpoint: A file that keeps the runs as they finish. The same call resumes from it.
        progress: Called with the work done and its total. An exception from it stops the work.
    """
    sizes = {"draws": draws, "simulations": simulations, "histories": histories}
    for name, value in sizes.items():
        if value is not None:
            check_range(value, *LIMITS[name], name)
    evidence, scenarios = _evidence(surveys, treatments, scenario, assume, by)
    notes, paid = evidence.notes_on_people(), checked_prices(prices)
    if scenarios[0].events:
        notes.append(
            "The scenario's events are not applied: the treatments give the past, and the policies the future."
        )
    boundaries = read_boundaries(boundaries) if isinstance(boundaries, str | Path) else boundaries
    if populations is not None and not isinstance(populations, Mapping):
        populations = inputs.read_populations(populations)
    notes += boundaries.notes if boundaries else ()
    country = country_of(evidence, boundaries, populations, notes)
    untreated = evidence.assume.untreated
    country = _with_known_years(country, untreated, notes)
    notes += _on_other_rows(country.visits)
    horizon = _horizon(country, start, until, notes)
    usual = ["none" if evidence.treatments is None else "continue", "school", "community"]
    if isinstance(policies, str | Path | Strategy | Policy):
        policies = [policies]
    simulators = [simulator_of(each, country, priors or {}, seed, notes) for each in scenarios]
    villages = [each.scenario for each in simulators]
    people = People.of(country.units, villages[0])
    asked = usual if policies is None else policies
    chosen = policies_of(asked, horizon, villages, paid, people, notes)
    valuation = valuation_of(scenarios[0], chosen, prices or {}, notes)
    units = len(country.units)
    unknowns = unknowns_of(scenarios[0], priors or {}, untreated)
    baselines = baselines_of(country.visits, units)
    pasts = histories_of(
        country.rounds, baselines, horizon.latest, horizon.start, horizon.until, histories, unknowns
    )
    programmes = Programmes(chosen, country, people, pasts, horizon, paid, len(villages), notes)
    futures, count = programmes.futures, len(pasts.coverage)
    size = simulations or int(np.clip(8000 // count, 1000, 2000))
    _check_size(len(villages) * count * size * len(futures), units * draws * len(chosen), horizon)
    work = Work(workers, checkpoint, progress)
    work.planned = units
    models = fit_country(country, pasts, horizon, futures, simulators, work, simulations=size, draws=draws)
    places = _places(country, people, pasts, notes)
    gatherer = Gatherer(places, people, [policy.name for policy in chosen], horizon, valuation)
    antigen = any(each.diagnostic.cca and each.species == "mansoni" for each in villages)
    for unit in range(units):
        gatherer.add(_outlook(unit, models, programmes, antigen))
        work.count(1)
    tables = gatherer.tables()
    info: dict[str, Any] = {"source": Path(evidence.surveys[0].source).name, "species": list(models)}
    info |= vars(horizon) | {"goal_year": gatherer.goal_year}
    info |= {"policies": gatherer.policies, "baseline": gatherer.policies[gatherer.baseline]}
    info |= {"prices": paid, "currency": valuation.currency, "weights": [valuation.light, valuation.heavy]}
    info |= {"left_out": places["unit"][~people.counted].tolist(), "rates": not people.known.any()}
    info |= sizes | {"simulations": size, "pasts": count, "seed": int(seed), "untreated": untreated}
    info["samples"] = {each.species: each.diagnostic.samples for each in villages}
    info["given"] = {key: str(Prior.parse(prior)) for key, prior in (priors or {}).items()}
    info["learnt"] = {name: model.learnt for name, model in models.items()}
    info |= {"notes": list(dict.fromkeys(notes)), "warnings": _warnings(tables["places"], horizon)}
    tables["sites"] = country.visits[["longitude", "latitude"]].dropna().drop_duplicates(ignore_index=True)
    return Projection(
        **tables,
        draws=gatherer.draws(),
        boundaries=country.boundaries,
        scenario=scenarios[0],
        info=info,
        given=inputs.as_files(scenarios[0], country, chosen),
    )


def _outlook(unit: int, models: Mapping[str, UnitModel], programmes: Programmes, antigen: bool) -> Outlook:
    drawn = [model.of_unit(unit) for model in models.values()]
    others = reversed(drawn) if len(drawn) > 1 else [None]
    outcomes = [programmes.outcomes(unit, own, other) for own, other in zip(drawn, others, strict=True)]
    by_species = {name: (each, own.runs) for name, each, own in zip(models, outcomes, drawn, strict=True)}
    return outlook(by_species, programmes.spent(unit, outcomes, drawn[0].treated), antigen)


def _evidence(
    surveys: SurveySource,
    treatments: TreatmentSource | None,
    scenario: Source | None,
    assume: Assumptions | None,
    by: Literal["unit", "district"] | None,
) -> tuple[Evidence, list[Scenario]]:
    """Return the evidence, and a scenario for each species. With two, what the one given states holds for both."""
    evidence, scenario, model = open_inputs(surveys, treatments, scenario, None, assume, by)
    if model:
        raise InputError("A projection runs the built-in model, and this fit is of a model of your own.")
    if evidence.assume.cohort or evidence.assume.treated:
        raise InputError("A projection takes each survey as a new sample that treats nobody.")
    if len(evidence.surveys) == 1:
        return evidence, [scenario]
    return evidence, [
        Scenario.from_dict(stated_values(scenario) | {"species": each.species}) for each in evidence.surveys
    ]


def _with_known_years(country: Country, untreated: bool, notes: list[str]) -> Country:
    """Return the country with rounds in just those years whose treatment is known."""
    if (rounds := country.rounds) is None:
        return country
    return replace(
        country, rounds=with_untreated_years(rounds) if untreated else without_blank_years(rounds, notes)
    )


def _check_size(runs: int, draws: int, horizon: Horizon) -> None:
    values = (runs * len(OUTCOMES) + 2 * len(KEPT) * draws) * len(horizon.years)
    if values > MOST_VALUES:
        raise InputError(
            f"This projection would hold {values / 1e6:,.0f} million numbers, and the limit is {MOST_VALUES / 1e6:.0f} "
            "million. Ask for fewer policies, years, draws, simulations or histories."
        )


def _on_other_rows(visits: pd.DataFrame) -> list[str]:
    """Return a note if some surveys have rows that do not count, beside those of schoolchildren or of egg counts."""
    kinds = visits.assign(young=visits["high"] < 5)
    mixed = (kinds.groupby(["species", "village", "time"])[["young", "test"]].nunique() > 1).any(axis=1)
    note = (
        f"{mixed.sum():,} surveys have a second test, or children under 5 beside older ones. Those rows are not used, "
        "so figures for them follow from the priors."
    )
    return [note] if mixed.any() else []


def _horizon(country: Country, start: int | None, until: int | None, notes: list[str]) -> Horizon:
    latest = int(country.visits["time"].max())
    recorded = latest if country.rounds is None else max(latest, int(country.rounds["time"].max()))
    start = recorded + 1 if start is None else int(start)
    until = max(GOAL_YEAR, start + 5) if until is None else int(until)
    if not latest < start <= latest + FURTHEST:
        raise InputError(
            f"Policies can start from {latest + 1}, after the surveys, to {latest + FURTHEST}, not {start}."
        )
    if not latest <= until <= latest + FURTHEST:
        raise InputError(
            f"A projection can end from {latest}, the latest survey, to {latest + FURTHEST}, not {until}."
        )
    if start <= recorded:
        notes.append(f"From {start} the policies take the place of the treatments on record.")
    text = f"The policies start in {start}"
    text += ", after the end, so they all give the same; " if start > until else "; "
    notes.append(Message(text, Setting("start"), " overrules this."))
    return Horizon(latest, start, until)


def _places(country: Country, people: People, pasts: Histories, notes: list[str]) -> pd.DataFrame:
    """Return what is known of each unit."""
    units, rows = country.units, country.visits
    if not people.known.all():
        text = f"{(~people.known).sum():,} of {len(units):,} units have no population; "
        notes.append(Message(text, Setting("populations"), " gives them."))
    if pasts.missing.any():
        notes.append(
            Message(
                f"In {(pasts.missing > 0).sum():,} units up to {pasts.missing.max()} years of treatment are unknown, "
                "and are drawn. A coverage of 0 says that a year had none, and ",
                Setting("untreated", True),
                " that no unlisted year had any.",
            )
        )
    seen = rows.groupby("at").agg(sites=("village", "nunique"), last_survey=("time", "max"))
    seen = seen.reindex(units.index)
    each = [units.index.isin(own["at"]) for _, own in rows.groupby("species")]
    return units[["unit", "name", "longitude", "latitude", "in_treatments", "in_boundaries"]].assign(
        population=np.where(people.known, people.total.round(), np.nan),
        population_known=people.known,
        sites=seen["sites"].fillna(0).astype(int),
        last_survey=(seen["last_survey"] // 1).astype("Int64"),
        borrowed=~np.all(each, axis=0),
        missing_years=pasts.missing,
        history=pasts.weights[:, -1].argmax(axis=1) + 1,
        history_gap=pasts.gaps.round(2),
    )


def _warnings(places: pd.DataFrame, horizon: Horizon) -> list[str]:
    now = min(horizon.start, horizon.until)
    warnings: list[str] = []

    def warn(marked: pd.Series, *what: str | Setting) -> None:
        if names := places["name"][marked.fillna(False)].tolist():
            warnings.append(Message(f"{len(names):,} of {len(places):,} units ", *what, f": {some(names)}."))

    lone = "have no survey of their own, of one species or more, and borrow from their neighbours"
    warn(places["borrowed"], lone)
    warn(places["last_survey"] <= now - 10, f"were last surveyed ten years or more before {now}")
    warn(
        places["runs"] < _FEWEST_RUNS, f"rest on under {_FEWEST_RUNS} runs, so raise ", Setting("simulations")
    )
    far = "are simulated with treatment that is a quarter of a round or more from their own, so raise "
    warn(places["history_gap"] >= _FAR, far, Setting("histories"))
    return warnings
