"""The long checks of fitting, whose results are in docs/method-checks.md.

python benchmarks/fit_checks.py synthetic      # how often the 90% intervals hold known values
python benchmarks/fit_checks.py abc            # the same surveys by ABC-SMC
python benchmarks/fit_checks.py misfit FILE    # Milalani 2000: the misfit, also by a stricter measure
python benchmarks/fit_checks.py halves FILE    # Milalani 2000: fit one half, predict the other
python benchmarks/fit_checks.py forecast FILE  # Milalani: fit 2000 and 2003, predict 2009
python benchmarks/fit_checks.py through FILE   # Milalani 2000: the run's bands beside the survey, by age
python benchmarks/fit_checks.py later SURVEYS TREATMENTS   # runs from sites' first surveys, beside the later ones
python benchmarks/fit_checks.py past           # how the time of `backtest --learn past` grows with the sites
python benchmarks/fit_checks.py example FILE   # write the bundled synthetic survey again
"""

import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import typer
from scipy.special import expit, logit, ndtri
from scipy.stats import multivariate_normal

import calibration
from abm import Scenario, Simulation, run_ensemble
from abm.engine.uncertain import KNOWN_SHIFTS, OF_YEARS
from calibration import Assumptions, Evidence, Prior, Survey
from calibration.evidence.design import FINE_AGES, Design, design_of
from calibration.evidence.observation import LARGEST_SHIFT
from calibration.evidence.scores import skill
from calibration.inference.place.parameters import choose, with_margin
from calibration.inference.place.runs import RepeatSurvey, copies_needed, start_faults
from calibration.inference.place.summaries import Summaries
from calibration.inference.priors.species import COUNT_VARIATION, LARGEST_SCORE, SURVEY_VARIATION
from calibration.inference.simulate import Simulator, Work

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

GROUPS = ["0-4", "5-14", "15+"]
SHOWN = ["year", "group", "measure", "examined", "observed", "mean", "q025", "q975", "inside_95"]
SURVEY_EFFECTS = (SURVEY_VARIATION, COUNT_VARIATION)
AT_THE_START = Assumptions(
    times={2025: 2025.0}
)  # when the synthetic surveys are made; a bare year means July
LEVEL = "egg prevalence on the day, without the survey's shift"
EXAMPLE_TRUTH = {
    "transmission.target_prevalence": 0.55,
    "exposure.k": 0.3,
    "exposure.contact": {"ages": [0, 5, 10, 15], "values": [0.15, 1.0, 1.3, 0.2]},
    "events.past.coverage": 0.7,
}


def design_for(survey: Survey, scenario: Scenario, assume: Assumptions | None = None) -> Design:
    """Return a survey laid over a scenario, as a fit has it."""
    return design_of(Evidence.of(survey, None, assume, scenario), scenario, [])


def tallies_at(simulator: Simulator, task: RepeatSurvey, first: int, values: np.ndarray) -> np.ndarray:
    """Return simulated surveys by draw and repeat, with the draws numbered from `first`."""
    ((tallies, _, _),) = Work(1).run([simulator.batch(task, first + np.arange(len(values)), values)])
    return tallies


def survey_of(simulation: Simulation, size: int, rng: np.random.Generator) -> Survey:
    """Return a random sample of a replicate, with two samples a person. It shares no code with the fit."""
    age = np.floor(simulation.people()["age"])
    rows = pd.DataFrame({"age": age, "age_low": age, "age_high": age, "eggs": simulation.examine(samples=2)})
    rows = rows.assign(year=np.floor(simulation.time), site="", sex="", slides=2)
    chosen = rows.iloc[rng.permutation(len(rows))[:size]].reset_index(drop=True)
    return Survey(simulation.scenario.species, "urine_filtration", 2, chosen)


def as_a_team_finds(survey: Survey, truth: dict[str, float], rng: np.random.Generator) -> Survey:
    """Return a survey with one shift in the log odds of a positive at each age, and one factor on the counts."""
    rows, spread = survey.rows.copy(), truth.get(COUNT_VARIATION, 0.0)
    shift = np.clip(truth.get(SURVEY_VARIATION, 0.0) * rng.standard_t(4), -LARGEST_SHIFT, LARGEST_SHIFT)
    for _, eggs in rows.groupby(np.digitize(rows["age"], [2, 5, 7, 10, 15, 20, 30, 50]))["eggs"]:
        share = (eggs > 0).mean()
        if shift and 0 < share < 1:
            wanted, chance = expit(logit(share) + shift), rng.random(len(eggs))
            rows.loc[eggs.index[(eggs > 0) & (chance > wanted / share)], "eggs"] = 0.0
            gained = eggs.index[(eggs == 0) & (chance > (1 - wanted) / (1 - share))]
            rows.loc[gained, "eggs"] = rng.choice(eggs[eggs > 0], len(gained))
    return replace(survey, people=rows.assign(eggs=rows["eggs"] * rng.lognormal(-(spread**2) / 2, spread)))


def known_surveys(count: int, seed: int, hold: bool) -> Iterator[tuple[dict[str, float], Survey]]:
    """Yield values drawn from the default priors, each with a baseline survey of 500 of the 1,000 people.

    The priors are cut, as a fit cuts them, to the values at which the model is sure to start.
    """
    base, rng = Scenario.load("village-haematobium"), np.random.default_rng(seed)
    choice = choose(design_for(survey_of(Simulation(base), 500, rng), base), None, {}, hold, [])
    simulator = Simulator(choice.scenario, choice.priors, seed)
    while count:
        scores = rng.standard_normal(len(choice.priors)).clip(-LARGEST_SCORE, LARGEST_SCORE)
        truth = {key: float(p.value(z)) for (key, p), z in zip(choice.priors.items(), scores, strict=True)}
        values, number = (
            with_margin(choice.priors, simulator.values(scores[None])),
            rng.integers(10**6, size=1),
        )
        if next(Work(1).run([simulator.batch(start_faults, number, values)]))[0]:
            continue
        simulation = Simulation(choice.scenario.with_changes(truth), int(rng.integers(10**9)))
        truth[LEVEL] = float((simulation.examine(samples=2, visit=1) > 0).mean())
        yield truth, as_a_team_finds(survey_of(simulation, 500, rng), truth, rng)
        count -= 1


def report(rows: list[dict], by: list[str]) -> None:
    """Print how often the intervals hold the truth, and their median width as a share of the prior's."""
    table = pd.DataFrame(rows).groupby(by, sort=False)
    print(
        table.agg(surveys=("held", "size"), held=("held", "sum"), width=("width", "median"))
        .round(2)
        .to_string()
    )


def judged(priors: dict[str, Prior], truth: dict[str, float], samples: np.ndarray) -> Iterator[dict]:
    """Yield for each parameter whether its 90% interval holds the truth, and its width."""
    for (key, prior), values in zip(priors.items(), samples.T, strict=True):
        ends = np.quantile(values, [0.05, 0.95])
        width = np.ptp(prior.scaled(ends)) / np.ptp(prior.scaled(prior.quantile([0.05, 0.95])))
        held, rank = ends[0] <= truth[key] <= ends[1], (values < truth[key]).mean()
        yield {"parameter": key, "truth": truth[key], "held": held, "width": width, "rank": rank}


def fit_known(item: tuple[int, tuple[dict[str, float], Survey]], hold: bool) -> list[dict]:
    """Fit one numbered survey with the default settings, and judge the intervals."""
    (n, (truth, survey)), began = item, time.process_time()
    options = {"hold": hold, "predictions": 0, "assume": AT_THE_START, "seed": n, "workers": 1}
    found = calibration.fit("village-haematobium", survey, **options)
    about = {"survey": n, "misfit": found.info["inflation"] > 1, "seconds": time.process_time() - began}
    unshifted = found.with_changes({KNOWN_SHIFTS: None, "time.end": 2026, "events": []})
    with warnings.catch_warnings(action="ignore"):  # the fit's own, which a run passes on
        results = run_ensemble(unshifted, 200, workers=1)
    levels = results["egg_prevalence"].sel(group="all", time=2025).values
    rows = [*judged(found.priors, truth, found.samples.to_numpy())]
    rows += judged({LEVEL: Prior("uniform", 0, 1)}, truth, levels[:, None])
    return [row | about for row in rows]


@app.command()
def synthetic(
    surveys: int = 100, seed: int = 1, processes: int = 1, table: Path | None = None, hold: bool = False
) -> None:
    """Fit surveys whose parameters are known. Setting up scenarios holds the GIL, so fits share out by process."""
    rows: list[dict] = []
    with ProcessPoolExecutor(processes) as pool:
        for found in pool.map(
            partial(fit_known, hold=hold), list(enumerate(known_surveys(surveys, seed, hold)))
        ):
            rows += found
            if table:
                pd.DataFrame(rows).to_csv(table, index=False)
    report(rows, ["parameter"])
    print(pd.DataFrame(rows).groupby("parameter", sort=False)["rank"].mean().round(2).to_string())
    misfits, seconds = pd.DataFrame(rows).drop_duplicates("survey")[["misfit", "seconds"]].sum()
    print(f"Warned of a misfit in {misfits:.0f}. Processor time: {seconds:.0f} s.")


def abc_smc(survey: Survey, budget: int, seed: int, particles: int = 100) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the simulations so far and the draws of each generation of ABC-SMC (Beaumont et al. 2009).

    It has the fit's summaries, scaled by their spread under the prior, and halves the particles' distances.
    """
    base, rng = Scenario.load("village-haematobium"), np.random.default_rng(seed)
    design = design_for(survey, base, AT_THE_START)
    choice, summaries = choose(design, None, {}, True, []), Summaries(design)
    scenario, priors = choice.scenario, choice.priors
    simulator, used, size = Simulator(scenario, priors, seed), 0, len(priors)

    def offset(z: np.ndarray) -> np.ndarray:
        nonlocal used
        used += 1
        tallies = tallies_at(simulator, RepeatSurvey(design), used, simulator.values(z[None]))
        return summaries(tallies[0, 0]) - summaries.observed

    z = ndtri(rng.random((2 * particles, size)))
    offsets = np.array([offset(point) for point in z])
    spread = np.nanstd(offsets, axis=0) + 1e-9
    distances = np.linalg.norm(offsets / spread, axis=1)
    best = np.argsort(distances)[:particles]
    z, distances, weights = z[best], distances[best], np.full(particles, 1 / particles)
    while True:
        draws = z[rng.choice(particles, 2000, p=weights)]
        yield used, np.column_stack([p.value(c) for p, c in zip(priors.values(), draws.T, strict=True)])
        if used >= budget:
            return
        kernel = multivariate_normal(cov=2 * np.cov(z.T, aweights=weights), seed=rng)
        tolerance, kept = np.median(distances), []
        while len(kept) < particles:
            point = z[rng.choice(particles, p=weights)] + kernel.rvs()
            if (distance := np.linalg.norm(offset(point) / spread)) <= tolerance:
                kept.append((point, distance, np.exp(-point @ point / 2) / (weights @ kernel.pdf(point - z))))
        z, distances, weights = map(np.array, zip(*kept, strict=True))
        weights /= weights.sum()


@app.command()
def abc(surveys: int = 4, seed: int = 1, budget: int = 3000) -> None:
    """Compare the widths of the intervals with those of ABC-SMC, with --hold, at as many simulations and more."""
    rows = []
    for n, (truth, survey) in enumerate(known_surveys(surveys, seed, True)):
        found = calibration.fit("village-haematobium", survey, hold=True, predictions=0, seed=n, workers=1)
        generations = list(abc_smc(survey, budget, n))
        methods = {
            "fit": (found.info["simulated"], found.samples.to_numpy()),
            "ABC-SMC, as many": next(each for each in generations if each[0] >= found.info["simulated"]),
            "ABC-SMC, more": generations[-1],
        }
        for method, (used, samples) in methods.items():
            rows += [row | {"method": method, "used": used} for row in judged(found.priors, truth, samples)]
    report(rows, ["parameter", "method"])
    print(pd.DataFrame(rows).groupby("method")["used"].mean().to_string())


def nearest_fit(found: calibration.Posterior, rounds: int = 6, size: int = 90) -> Scenario:
    """Return the scenario that is closest to the survey, by damped Gauss-Newton steps on simulations near it."""
    steady = dict.fromkeys((*SURVEY_EFFECTS, "transmission.yearly_variation", "start.earlier_rounds"), 0.0)
    scenario, rng = found.scenario.with_changes(steady), np.random.default_rng(1)
    sections = (
        "exposure.",
        "worms.lifespan",
        "worms.fecundity",
        "diagnostic.dispersion",
        "transmission.target",
    )
    priors = {key: prior for key, prior in found.priors.items() if key.startswith(sections)}
    scores = np.column_stack([ndtri(prior.cdf(found.samples[key])) for key, prior in priors.items()])
    design, z, spread = design_for(found.survey, scenario), scores.mean(axis=0), 0.35**2 * np.cov(scores.T)
    summaries, simulator = Summaries(design), Simulator(scenario, priors, 2)
    task = RepeatSurvey(design, copies_needed(design))
    done = []
    for n in range(rounds):
        points = rng.multivariate_normal(z, spread, size).clip(-LARGEST_SCORE, LARGEST_SCORE)
        tallies = tallies_at(simulator, task, n * size, simulator.values(points))
        done.append(np.c_[points, summaries(tallies[:, 0])])
        x, y = np.split(pd.DataFrame(np.vstack(done[-3:])).dropna().to_numpy(), [len(z)], axis=1)
        terms = np.c_[np.ones(len(x)), x - z]
        coefficients = np.linalg.lstsq(terms, y, rcond=None)[0]
        precision = np.linalg.inv(np.cov((y - terms @ coefficients).T) + np.diag(summaries.floor))
        slopes, gap = coefficients[1:], summaries.observed - coefficients[0]
        curvature = slopes @ precision @ slopes.T + np.eye(len(z)) + 0.05 * np.linalg.inv(spread)
        z = z + np.linalg.solve(curvature, slopes @ precision @ gap - z)
    return scenario.with_changes(dict(zip(priors, simulator.values(z[None])[0].tolist(), strict=True)))


def direct_misfit(scenario: Scenario, survey: Survey, repeats: int = 300) -> float:
    """Return the survey's squared distance from repeats of it in one scenario, as a multiple of what chance gives."""
    design = design_for(survey, scenario)
    summaries = Summaries(design)
    task, simulator = RepeatSurvey(design, copies_needed(design), repeats), Simulator(scenario, {}, 3)
    found = summaries(tallies_at(simulator, task, 0, np.zeros((1, 0)))[0])
    gap, size = summaries.observed - found.mean(axis=0), found.shape[1]
    distance = gap @ np.linalg.solve(np.cov(found.T) + np.diag(summaries.floor), gap)
    return float(distance * (repeats - size - 2) / (repeats - 1) / size)


@app.command()
def misfit(file: Path) -> None:
    """Fit Milalani in 2000 with values held, by default, and with no variation between surveys."""
    survey, base = (
        calibration.read_survey(file, "haematobium").in_year(2000),
        Scenario.load("village-haematobium"),
    )
    exact = base.with_changes(dict.fromkeys(SURVEY_EFFECTS, 0.0))
    for name, scenario, hold in (
        ("Held", base, True),
        ("Default", base, False),
        ("No survey variation", exact, False),
    ):
        began = time.process_time()
        found = calibration.fit(scenario, survey, hold=hold, predictions=0, workers=1)
        print(
            f"{name}: misfit {found.info['misfit']:.2f}, in {time.process_time() - began:.0f} s",
            *found.warnings,
            sep="\n",
        )
        print(found.summary(carried=True).round(3).to_string())
        if name != "Default":
            print(f"Measured directly: {direct_misfit(nearest_fit(found), survey):.2f}", flush=True)


@app.command()
def halves(file: Path, splits: int = 5) -> None:
    """Fit a random half of Milalani in 2000, and hold the other half against the predictions."""
    survey = calibration.read_survey(file, "haematobium").in_year(2000)
    for seed in range(1, splits + 1):
        (half, rest), wall, processor = survey.split(seed), time.monotonic(), time.process_time()
        found = calibration.fit("village-haematobium", half)
        took = f"{time.monotonic() - wall:.0f} s, {time.process_time() - processor:.0f} s of processor time"
        scores = calibration.compare(found, rest, groups=GROUPS).scores
        print(f"Split {seed}: {scores['inside_95'].sum()} of {len(scores)} inside. The fit took {took}.")
        print(f"Misfit: {found.info['misfit']:.1f}\n{scores[SHOWN].round(3).to_string()}", flush=True)


@app.command()
def forecast(file: Path) -> None:
    """Fit Milalani's 2000 and 2003 surveys with an unknown coverage, and hold 2009 against the forecast."""
    survey = calibration.read_survey(file, "haematobium")
    place = {"time.start": 2000, "time.end": 2010, "population.people": 2000, "landscape.households": 400}
    parameters = ["transmission", "aggregation", "age-profile", "events.past.coverage"]
    for times in ([2000.5], [2000.5, 2001.5, 2002.5]):
        past = {"type": "treatment", "name": "past", "time": times, "coverage": 0.5, "ages": "2+"}
        scenario = Scenario.load("village-haematobium").with_changes(place | {"events": [past]})
        found = calibration.fit(scenario, survey.subset(survey.rows["year"] < 2009), parameters)
        scores = calibration.compare(found, survey, groups=GROUPS).scores
        print(
            f"Rounds in {times}\n{found.summary().round(3).to_string()}",
            *found.warnings,
            f"Misfit: {found.info['misfit']:.1f}",
            sep="\n",
        )
        print(
            scores[SHOWN].round(3).to_string(),
            scores.groupby("year")["inside_95"].agg(["sum", "size"]),
            flush=True,
        )


@app.command()
def through(file: Path, seed: int = 1) -> None:
    """Fit Milalani in 2000, and hold the bands of a run on that day against the survey, at each age."""
    survey = calibration.read_survey(file, "haematobium").in_year(2000)
    found = calibration.fit("village-haematobium", survey, predictions=0, seed=seed, workers=1)
    print(f"Misfit {found.info['misfit']:.1f}", found.summary().round(2).to_string(), sep="\n")
    groups = ["5-14", "15+", *FINE_AGES]
    records = {"output.groups": groups, "time.end": 2001, "events": []}
    results, seen = run_ensemble(found.with_changes(records), 400, workers=1), survey.summary(groups)
    for measure in ("egg_prevalence", "heavy_prevalence"):
        bands = results.bands(measure).query("time == 2000.5").set_index("group")[["q025", "q50", "q975"]]
        bands["observed"] = seen.set_index("group")[measure.removeprefix("egg_")]
        print(
            measure,
            bands.assign(held=bands["observed"].between(bands["q025"], bands["q975"])).round(2),
            sep="\n",
        )
    print("Half a year later", results.bands("egg_prevalence", "5-14").tail(1).round(2), sep="\n")


@app.command()
def later(surveys: Path, treatments: Path, sites: int = 12) -> None:
    """Fit sites to their first surveys. Repeat all their surveys in runs with the fit's years, and with fresh ones."""
    survey, rows = calibration.read_survey(surveys), []
    times = Evidence(survey).rows.set_index("row")["time"]
    first = (times == times.groupby(survey.rows["site"]).transform("min")).to_numpy()
    fitted = calibration.fit_sites(
        survey.subset(first), treatments, until=int(times.max()), simulations=400, workers=1
    )
    again = sorted(set(survey.rows["site"][~first]))
    for name in np.random.default_rng(1).permutation(again)[:sites]:
        kept, own = fitted.site(name, workers=1), survey.subset(survey.rows["site"] == name)
        for years, source in {"kept": kept, "fresh": kept.with_changes(dict.fromkeys(OF_YEARS))}.items():
            scores = calibration.compare(source, own, replicates=200, groups=["all"], workers=1).scores
            rows.append(
                scores.query("measure == 'prevalence'").assign(
                    years=years, ahead=scores["time"] - scores["time"].min()
                )
            )
    table = pd.concat(rows, ignore_index=True)
    table["ahead"] = pd.cut(
        table["ahead"], [-1, 0, 2.5, 99], labels=["the day", "to 2 years", "later"]
    ).astype(str)
    print(
        skill(table, "ahead", "years")[
            ["ahead", "years", "surveys", "coverage_50", "coverage_95", "crps"]
        ].round(3)
    )


@app.command()
def past() -> None:
    """Time a backtest of the past on synthetic sites, each with three dates of its own."""
    village, before = (
        Scenario(species="haematobium", population={"people": 200}, time={"steps_per_year": 4}),
        0.0,
    )
    for sites in (2, 16, 64, 256):  # the first loads the kernels
        site, visit = np.divmod(np.arange(3 * sites), 3)
        dates = pd.Timestamp("2018-02-01") + pd.to_timedelta(730 * visit + site, "D")
        survey = pd.DataFrame(
            {"site": site, "date": dates, "examined": 80, "positive": (10 + site * 7 % 45) * 2 // (2 + visit)}
        )
        began = time.process_time()
        calibration.backtest(survey, None, village, learn="past", simulations=50, workers=1)
        took = time.process_time() - began
        if sites > 16:
            print(f"{sites} sites take {took / before:.1f} times the processor time of {sites // 4}.")
        before = took


@app.command()
def example(file: Path) -> None:
    """Write the synthetic survey that `schistosim example` hands out."""
    village = Path(__file__).parents[1] / "experiments" / "examples" / "synthetic-village.toml"
    simulation, rng = Simulation(Scenario.load(village).with_changes(EXAMPLE_TRUTH)), np.random.default_rng(1)
    lines = ["Synthetic data: a simulated Kato-Katz survey with eggs counted on two slides", ""]
    lines.append("Date,Age,Sex,KK_1_A,KK_1_B")
    for year in (2019, 2023):
        people = simulation.run(year).people()
        slides = [simulation.examine(samples=1, visit=visit) / 24 for visit in (0, 1)]
        for n in rng.permutation(len(people["age"]))[:600]:
            counts = (
                "NO SAMPLE,NO SAMPLE" if rng.random() < 0.02 else f"{slides[0][n]:.0f},{slides[1][n]:.0f}"
            )
            lines.append(
                f"{year}-01-01,{int(people['age'][n])},{'F' if people['female'][n] else 'M'},{counts}"
            )
    file.write_text("\n".join(lines) + "\n", encoding="utf-8")


if __name__ == "__main__":
    app()
