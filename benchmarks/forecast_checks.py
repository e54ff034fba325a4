"""Checks of the many-site forecasts on synthetic sites, and the synthetic files that the tutorial uses.

python benchmarks/forecast_checks.py ranks [--regions 400]
python benchmarks/forecast_checks.py scaling SURVEYS TREATMENTS
python benchmarks/forecast_checks.py methods milalani.xlsx SURVEYS
python benchmarks/forecast_checks.py example FOLDER
"""

import argparse
import dataclasses
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

from abm import Scenario, Simulation
from calibration import Survey, backtest, fit, read_survey
from calibration.evidence.design import FINE_AGES
from calibration.evidence.observation import survey_shifts
from calibration.evidence.timing import ATTENDANCE
from calibration.evidence.visits import date_of
from calibration.field import age_groups, read_coverage
from calibration.inference.priors.species import LARGEST_SCORE
from calibration.inference.simulate import Work, open_inputs
from calibration.inference.sites.importance import effective_size
from calibration.inference.sites.model import SiteModel
from calibration.inference.sites.tables import scored
from calibration.inference.sites.village import village_of

SCENARIO = Scenario(species="haematobium")
YEARS, ROUNDS = (2020.25, 2022.25, 2024.25), (2020.5, 2021.5, 2022.5, 2023.5)


def survey_site(
    scores: np.ndarray, coverage: list[float], examined: int, rng: np.random.Generator
) -> list[dict]:
    """Run one village at its true dates, and examine real simulated children."""
    village, priors = village_of(SCENARIO, {}, False, [])
    scores = np.clip(scores, -LARGEST_SCORE, LARGEST_SCORE)
    values = {key: float(prior.value(z)) for (key, prior), z in zip(priors.items(), scores, strict=True)}
    rounds = [
        {"type": "treatment", "time": t, "coverage": c, **ATTENDANCE}
        for t, c in zip(ROUNDS, coverage, strict=False)
    ]
    scenario = village.with_changes(
        values | {"time.start": YEARS[0], "time.end": YEARS[-1], "events": rounds}
    )
    simulation, rows, test = Simulation(scenario, int(rng.integers(2**32))), [], scenario.diagnostic
    for year in YEARS:
        age = simulation.run(year).people()["age"]
        eggs = np.concatenate([simulation.examine(visit=n)[(age >= 6) & (age < 15)] for n in range(20)])
        chance = special.expit(
            special.logit((eggs > 0).mean()) + survey_shifts(test.survey_variation, 1, rng)[0]
        )
        found = rng.choice(eggs[eggs > 0], rng.binomial(examined, chance)) if eggs.any() else np.zeros(0)
        found *= np.exp(test.count_variation * (rng.standard_normal() - test.count_variation / 2))
        counts = {"examined": examined, "positive": len(found), "mean_eggs": round(found.sum() / examined, 2)}
        rows.append({"time": year, "age_low": 6, "age_high": 14, **counts, "heavy": int((found >= 50).sum())})
    return rows


def _region(sites: int, rng: np.random.Generator) -> np.ndarray:
    """Return sites' scores, half of whose variance they share."""
    keys = len(village_of(SCENARIO, {}, False, [])[1])
    return np.sqrt(0.5) * (rng.standard_normal(keys) + rng.standard_normal((sites, keys)))


def _simulated(survey: Survey, rounds: pd.DataFrame | None) -> SiteModel:
    evidence, scenario, _ = open_inputs(survey, rounds, SCENARIO)
    return SiteModel(evidence, evidence.visits, scenario, Work())


def ranks(options: argparse.Namespace) -> None:
    """Draw regions of five sites from the priors, forecast each from its first surveys, and test the ranks."""
    rng, rows = np.random.default_rng(1), []
    for region in range(options.regions):
        for n, scores in enumerate(_region(5, rng)):
            rows += [
                row | {"site": f"{region}/{n}", "district": str(region)}
                for row in survey_site(scores, [0.8] * 4, 80, rng)
            ]
    groups = pd.DataFrame(rows).eval("prevalence = positive / examined").assign(year=lambda f: f["time"] // 1)
    survey = Survey("haematobium", "urine_filtration", 1, groups=groups.assign(diagnostic="urine_filtration"))
    model = _simulated(survey, pd.DataFrame({"time": ROUNDS, "ages": "5-14", "coverage": 0.8}))
    visits, repeats = model.visits, {}
    region = visits["site"].str.partition("/")[0]
    for name in region.unique():
        for n, (weights, _) in model.weigh(((region == name) & (visits["round"] == 0)).to_numpy()).items():
            repeats |= {row: model.repeat(n, weights, row) for row in model.sites[n].rows[1:].tolist()}
    table = scored(visits, repeats, 1)
    for measure, found in table.groupby("measure", sort=False):
        regions = found["site"].str.partition("/")[0]
        held = {
            n: found["rank"].between(0.5 - n / 200, 0.5 + n / 200).groupby(regions).mean() for n in (50, 95)
        }
        alone = found[found["site"].str.endswith("/0") & (found["time"] == YEARS[-1])]["rank"]
        shares = ", ".join(f"{n}%: {each.mean():.3f} +- {each.sem():.3f}" for n, each in held.items())
        print(f"{measure}: {np.histogram(found['rank'], 10, (0, 1))[0]}; {shares}; ", end="")
        print(f"Kolmogorov-Smirnov on one survey a region, p = {stats.kstest(alone, 'uniform').pvalue:.2f}")


def scaling(options: argparse.Namespace) -> None:
    """Time a backtest, and the same with each site ten times over, its positives drawn again."""
    survey, coverage, rng = (
        read_survey(options.paths[0]),
        read_coverage(options.paths[1]),
        np.random.default_rng(1),
    )
    rows, places = (
        pd.concat([each.assign(site=each["site"] + f" {n}") for n in range(10)], ignore_index=True)
        for each in (survey.rows, coverage.places)
    )
    rows["prevalence"] = rng.binomial(rows["examined"].astype(int), rows["prevalence"]) / rows["examined"]
    larger = dataclasses.replace(survey, groups=rows), dataclasses.replace(coverage, places=places)
    Simulation(SCENARIO).run()  # compiling does not count
    for arguments in ((survey, coverage), larger):
        start, used = time.perf_counter(), time.process_time()
        info = backtest(*arguments).info
        spent = f"{time.perf_counter() - start:.0f} s, {time.process_time() - used:.0f} s of processor time"
        print(f"{info['sites']} sites: {info['runs']:,} runs, {spent}")


def methods(options: argparse.Namespace) -> None:
    """Fit Milalani in 2000 by importance sampling, with few and many figures, and one site by regression."""
    survey = read_survey(options.paths[0], "haematobium").in_year(2000)
    for groups in (["5-14"], FINE_AGES):
        found, ages = survey.summary(groups), np.array(list(age_groups(groups).values()))
        rows = found.assign(
            age_low=ages[:, 0], age_high=ages[:, 1], site="Milalani", heavy=np.nan, year=2000.0
        )
        rows = rows.astype({"examined": float}).assign(diagnostic="urine_filtration")
        model = _simulated(Survey("haematobium", "urine_filtration", 1, groups=rows), None)
        size = effective_size(model.weigh(np.full(len(model.visits), True))[0][0])
        print(f"{2 * len(groups)} figures: {model.info['runs']:,} runs, effective sample size {size:.0f}")
    sites, used = read_survey(options.paths[1]), time.process_time()
    fit(SCENARIO.with_changes({"species": sites.species}), sites.subset([0]), predictions=0)
    print(f"One first survey by regression: {time.process_time() - used:.0f} s of processor time")


def example(options: argparse.Namespace) -> None:
    """Write twelve synthetic villages' surveys, and their past and planned treatments."""
    rng, surveys, rounds = np.random.default_rng(2), [], []
    for n, scores in enumerate(_region(12, rng)):
        site, coverage = (
            f"Synthetic {'ABCDEFGHIJKL'[n]}",
            [0.9, 0.8, 0.85, 0.75] if n % 2 else [0.7, 0.0, 0.6, 0.0],
        )
        surveys += [
            {"village": site} | row for row in survey_site(scores, coverage, int(rng.integers(50, 120)), rng)
        ]
        listed = zip((*ROUNDS, 2024.5, 2025.5, 2026.5), (*coverage, 0.8, 0.8, 0.8), strict=True)
        rounds += [
            {"village": site, "time": t, "age_low": 5, "age_high": 14, "coverage": c} for t, c in listed if c
        ]
    for name, table in (("villages", pd.DataFrame(surveys)), ("treatments", pd.DataFrame(rounds))):
        table.insert(1, "date", table.pop("time").map(date_of))
        if name == "villages":
            table.insert(2, "species", "haematobium")
        table.to_csv(options.paths[0] / f"synthetic-{name}.csv", index=False, lineterminator="\n")


def main() -> None:
    """Run one of the commands."""
    commands = {each.__name__: each for each in (ranks, scaling, methods, example)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("command", choices=commands)
    parser.add_argument("paths", type=Path, nargs="*")
    parser.add_argument("--regions", type=int, default=400)
    options = parser.parse_args()
    commands[options.command](options)


if __name__ == "__main__":
    main()
