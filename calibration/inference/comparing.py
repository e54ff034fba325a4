"""Holding a run, a fit or a scenario against a survey."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from abm import Results, Scenario
from abm.agents.replicate import ModelMaker
from abm.engine.assembly import SOURCES, Workspace
from abm.engine.simulation import check_seeding
from abm.engine.uncertain import Source, UncertainScenario
from abm.errors import InputError
from abm.results.bands import rough_bands
from abm.results.stored import kind_of
from abm.scenario.draws import Draws
from calibration.evidence import Assumptions, Evidence, SnailSource, SurveySource, TreatmentSource, statistics
from calibration.evidence.design import Design, design_of
from calibration.evidence.unknown_rounds import with_unrecorded_since, without_ruled_out
from calibration.field.survey import Groups
from calibration.inference.comparison.result import Comparison
from calibration.inference.comparison.tables import no_bands, score_tables, size_notes
from calibration.inference.priors.species import (
    EARLIER_ROUNDS,
    LARGEST_SCORE,
    UNKNOWN_COVERAGE,
    UNKNOWN_ROUNDS,
    species_priors,
)
from calibration.inference.priors.uncertain import at_medians
from calibration.inference.simulate import Batch, Drawn, Progress, Work, model_info

Opened = Results | Comparison | UncertainScenario

REPLICATES = 500
_BATCH = 20


@dataclass(frozen=True, eq=False)
class _Survey:
    """The task of running replicates as `run_ensemble` numbers them, and surveying each."""

    design: Design
    vary: tuple[str, ...]

    def __call__(self, draws: Drawn) -> list[tuple[np.ndarray, int]]:
        space = Workspace()
        return [
            self.design.repeat([draw.start(vary=self.vary, workspace=space)], [draw.seed, draw.number])
            for draw in draws
        ]


def open_source(source: Source | Opened) -> Opened:
    """Open a run, a comparison, a fit or a scenario, or the folder of one."""
    kind = kind_of(source) if isinstance(source, str | Path) else None
    if kind in ("run", "comparison"):
        return (Results if kind == "run" else Comparison).load(source)  # type: ignore[arg-type]
    if kind not in (None, "fit"):
        raise InputError(f"{source} holds a {kind}. Give the folder of a run or of a fit, or a scenario.")
    return source if isinstance(source, Results | Comparison) else UncertainScenario.load(source)


def compare(
    source: Source | Results | Comparison,
    survey: SurveySource = None,
    *,
    treatments: TreatmentSource | None = None,
    snails: SnailSource | None = None,
    model: ModelMaker | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    groups: Groups | None = None,
    assume: Assumptions | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Repeat a survey inside each replicate, with its numbers, ages and test, and score the model against it.

    Args:
        source: A run, whose replicates are rerun exactly; a fit; a scenario; or an earlier comparison, for the
            same replicates. Each may be a path. A fit's years after its last survey may have had rounds, unless
            its events, the `treatments` or `assume` say otherwise.
        survey: A `Survey`, a DataFrame, a file, or `Evidence`.
        treatments: The rounds of the survey's place, which are added to the events unless they are there.
        snails: Dated snail counts, beside the survey or in its place. The scenario needs `snails.population`.
        model: A subclass of `SchistoModel`, or a `functools.partial` of one. A run or a fit of one needs it again.
        replicates: Default: the run's own, up to 2,000; otherwise 500.
        seed: For a fit or a scenario; by default 1. A run has its own.
        workers: Default: every core.
        groups: Age groups. Default: all, 0-4, 5-14 and 15+, or the ranges of a grouped survey.
        assume: What the survey leaves open.
        progress: Called with the replicates done and their total. An exception from it stops the work.
    """
    if replicates is not None and replicates < 1:
        raise InputError(f"The number of replicates must be 1 or more, not {replicates}.")
    source = open_source(source)
    scenario, drawn = source.scenario, source
    if not isinstance(drawn, UncertainScenario):
        drawn = UncertainScenario.recorded(scenario, {"model": drawn.info.get("model")})
    model, notes = drawn.model_or(model), list(drawn.warnings)
    evidence = Evidence.of(survey, treatments, assume, scenario)
    evidence.add_snails(snails, scenario.species)
    design = design_of(evidence, scenario, notes, groups)
    if evidence.surveys and statistics.by_group(design, design.groups).labels.empty:
        raise InputError(f"No one in the survey lies wholly within the ages {', '.join(design.groups)}.")
    recipe = _recipe(source, replicates, seed)
    if evidence.surveys:
        design, recipe["draws"] = _with_unknown_years(design, drawn, evidence, recipe, notes)
    count, draws, task = recipe["replicates"], recipe["draws"], _Survey(design, tuple(recipe["vary"]))

    def batch(numbers: np.ndarray) -> Batch:
        changes = [draws[n % len(draws)] for n in numbers] if draws else []
        return Batch(task, Draws(design.scenario, changes), numbers, recipe["seed"], model, len(numbers))

    bands = source.bands if isinstance(source, Comparison) else no_bands()
    if isinstance(source, Results):
        notes += _rerun_notes(source, batch(source["replicate"].values[:1]), task.vary)
        bands = _run_bands(source) if design.scenario.events == scenario.events else bands
    batches = [batch(numbers) for numbers in np.split(np.arange(count), range(_BATCH, count, _BATCH))]
    found = [each for part in Work(workers, None, progress).run(batches) for each in part]
    tallies, repeated = map(np.array, zip(*found, strict=True))
    notes += size_notes(design, tallies, repeated.mean()) + rough_bands(count)
    info = recipe | {"assume": design.assume.to_dict(), "groups": list(design.groups), **model_info(model)}
    tables = score_tables(design, tallies)
    return Comparison(
        *tables, bands, design.scenario, evidence.of_people, notes, info, snails=evidence.snails
    )


def _with_unknown_years(
    design: Design, drawn: UncertainScenario, evidence: Evidence, recipe: dict[str, Any], notes: list[str]
) -> tuple[Design, list[dict[str, Any]]]:
    """Return a design with the rounds that a fit's place may have had, and the draws of a recipe for it.

    A plain scenario or a run states its own history, and gains no rounds.
    """
    scenario, draws = without_ruled_out(design.scenario, evidence, notes), recipe["draws"]
    if evidence.assume.untreated and EARLIER_ROUNDS in drawn.keys:
        notes.append("The fit allows for rounds before its first survey. To rule those out, fit again.")
    if drawn.history:
        known, last = scenario, max(design.survey_times)
        scenario = with_unrecorded_since(drawn.history, known, drawn.scenario.events, evidence, last, notes)
        if scenario != known:
            scenario, draws = _with_open_rounds(scenario, drawn, recipe)
    return replace(design, scenario=scenario), draws


def _with_open_rounds(
    scenario: Scenario, drawn: UncertainScenario, recipe: dict[str, Any]
) -> tuple[Scenario, list[dict[str, Any]]]:
    """Draw the chance and the coverage of unrecorded rounds from their priors, unless the fit has or holds them."""
    usual, random = species_priors(scenario.species), np.random.default_rng([recipe["seed"], 19])
    keys = [key for key in (UNKNOWN_ROUNDS, UNKNOWN_COVERAGE) if key not in drawn.keys]
    priors = {key: usual[key] for key in keys if not scenario.states(key)}
    scores = random.standard_normal((recipe["replicates"], len(priors))).clip(-LARGEST_SCORE, LARGEST_SCORE)
    draws = [dict(draw) for draw in recipe["draws"] or [{}] * len(scores)]
    for (key, prior), column in zip(priors.items(), scores.T, strict=True):
        for draw, value in zip(draws, prior.value(column).tolist(), strict=True):
            draw[key] = value
    return at_medians(scenario, priors), draws


def _recipe(source: Opened, replicates: int | None, seed: int | None) -> dict[str, Any]:
    """Return the number of replicates, and what fixes each: `seed`, `vary` and `draws`."""
    if isinstance(source, UncertainScenario):
        seed, replicates = 1 if seed is None else seed, replicates or REPLICATES
        check_seeding(seed, SOURCES)
        info: dict[str, Any] = {"seed": int(seed), "draws": source.draws(replicates, seed)}
    else:
        info = source.info
        if info.get("branches"):
            raise InputError("The run comes from a branch, so it cannot be rerun to survey it.")
        if seed not in (None, info["seed"]):
            raise InputError(f"A run is repeated with its own seed, {info['seed']}. Leave the seed out.")
        own = min(source.replicates, 2000) if isinstance(source, Results) else info["replicates"]
        replicates = replicates or own
    vary, draws = list(info.get("vary", SOURCES)), list(info.get("draws") or ())[:replicates]
    return {"seed": info["seed"], "replicates": replicates, "vary": vary, "draws": draws}


def _rerun_notes(results: Results, first: Batch, vary: tuple[str, ...]) -> list[str]:
    """Check that a rerun of the first replicate is the stored one."""
    if first.draws.scenario != results.scenario:
        return ["The scores are of new replicates of that changed run, and not of the stored ones."]
    if "mean_worms" not in results.dataset or "replicate" not in results["mean_worms"].dims:
        return []
    stored = results["mean_worms"].isel(replicate=0)
    again = Drawn(first)[0].start(vary=vary).run().results()["mean_worms"].isel(replicate=0)
    if again.shape == stored.shape and np.allclose(again, stored, rtol=1e-5, equal_nan=True):
        return []
    return [
        "Rerunning the scenario does not give the stored replicates: the scenario or the model was changed, or "
        "another version made them. The scores are those of the scenario as it runs now."
    ]


def _run_bands(results: Results) -> pd.DataFrame:
    names = ("egg_prevalence", "mean_eggs", "heavy_prevalence", "geometric_mean_eggs", "cca_prevalence")
    bands = results.bands([name for name in names if name in results.measures])
    return bands.replace({"measure": {"egg_prevalence": "prevalence"}})
