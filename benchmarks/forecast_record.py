"""The record of the forecasts on real sites, and the choice of the priors that no source gives.

python benchmarks/forecast_record.py FOLDER [--espen UGANDA.csv] [--only choices record ...]

FOLDER holds NAME_surveys.csv and NAME_treatments.csv for each set. `--keep FILE` keeps the runs between commands.
"""

import argparse
import copy
import dataclasses
import itertools
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from calibration import Assumptions, Survey, read_survey
from calibration.evidence.scores import skill
from calibration.field import Coverage, read_coverage
from calibration.inference.priors.prior import Prior
from calibration.inference.priors.species import (
    LARGEST_SCORE,
    OUTSIDE_SHARE,
    SURVEY_VARIATION,
    YEARLY_CORRELATION,
    YEARLY_VARIATION,
)
from calibration.inference.simulate import Work, open_inputs
from calibration.inference.sites.backtesting import score_forecasts
from calibration.inference.sites.importance import log_likelihoods
from calibration.inference.sites.model import SiteModel, observed
from calibration.inference.sites.tables import scored

PROGRAMMES, FIRST_SETS = ("liberia", "ivory_coast", "madagascar"), ("senegal", "mbita", "malawi")
GROUPS = {"programmes": PROGRAMMES, "first sets": FIRST_SETS}
SPECIES = ("mansoni", "haematobium")
OF_PROGRAMMES = [f"{country}_{species}" for country in PROGRAMMES for species in SPECIES]
LOW, SURE = 0.1, 0.9
SHIFTS = [
    f"lognormal({m}, {sd}, high=3)" for m, sd in itertools.product((0.3, 0.4, 0.5, 0.65), (0.5, 0.8, 1.1))
]
OUTSIDE_SHARES = ("beta(1, 2)", "beta(1, 8)")
YEARS = {
    "passing": {YEARLY_VARIATION: "lognormal(0.6, 0.45)", YEARLY_CORRELATION: "beta(2, 2)"},
    "lasting": {YEARLY_VARIATION: "lognormal(0.9, 0.3)", YEARLY_CORRELATION: "beta(6, 1.5)"},
    "drifting": {YEARLY_VARIATION: "lognormal(1.3, 0.3, high=3)", YEARLY_CORRELATION: "beta(12, 1.3)"},
}
_SHOWN = ["inside_50", "inside_95", "bias", "crps"]


@dataclasses.dataclass
class Sets:
    """The files of the sets, and the runs that `backtest` makes of them with no options. Each is simulated once."""

    options: argparse.Namespace
    _models: dict[tuple[object, ...], SiteModel] = dataclasses.field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """Those that can test the bands."""
        return [*OF_PROGRAMMES, *FIRST_SETS, "mayuge", *(["uganda"] if self.options.espen else [])]

    def survey(self, name: str) -> Survey:
        """Return a set's surveys."""
        if name == "uganda":
            return revisited(self.options.espen)
        return read_survey(self.options.folder / f"{name}_surveys.csv")

    def model(self, name: str, treated: bool = True, **priors: str) -> SiteModel:
        """Return the runs for one set, with its treatments or without, and with any priors in place of the usual."""
        if (key := (name, treated, *priors.items())) not in self._models:
            listed = treated and name != "uganda"
            rounds = read_coverage(self.options.folder / f"{name}_treatments.csv") if listed else None
            self._models[key] = self.simulate(self.survey(name), rounds, priors=priors)
        return self._models[key]

    def simulate(
        self,
        survey: Survey,
        rounds: Coverage | None,
        assume: Assumptions | None = None,
        priors: Mapping[str, str] | None = None,
    ) -> SiteModel:
        """Return the runs for some surveys."""
        evidence, scenario, _ = open_inputs(survey, rounds, None, assume=assume)
        work = Work(self.options.workers, self.options.keep)
        return SiteModel(evidence, evidence.visits, scenario, work, priors=priors, seed=self.options.seed)


def revisited(path: Path) -> Survey:
    """Return the sites of an ESPEN export that share a name and, to a kilometre, a place in two years or more."""
    survey = read_survey(path, "mansoni", diagnostic="kato-katz")
    rows = survey.rows[survey.rows["latitude"].notna()]
    name = rows["site"].str.replace(r" \(.*", "", regex=True).str.lower()
    rows = rows.assign(site=name + rows[["latitude", "longitude"]].round(2).apply(tuple, axis=1).astype(str))
    twice = rows.groupby("site")["year"].transform("nunique") > 1
    return dataclasses.replace(survey, groups=rows[twice].reset_index(drop=True))


def _joined(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Return the rows of some sets, each under its `set`, and again under its group's name. Species go together."""
    each = (table.assign(set=name) for name, table in tables.items())
    rows = pd.concat(each, ignore_index=True).replace(
        {"set": {f"_{name}$": "" for name in SPECIES}}, regex=True
    )
    groups = (rows[rows["set"].isin(members)].assign(set=name) for name, members in GROUPS.items())
    return pd.concat([rows, *groups], ignore_index=True)


def _show(title: str, rows: pd.DataFrame, *by: str) -> None:
    """Print the skill, with shares in percent."""
    table = skill(rows, *by).set_index(list(by))
    scale = np.where(table.reset_index().get("measure", "") == "mean_eggs", 1, 100)
    shown = table[_SHOWN].mul(100).assign(**{name: table[name] * scale for name in ("bias", "crps")})
    print(f"\n{title}\n{table[['surveys']].join(shown.round(2)).to_string()}", flush=True)


def _from_first(model: SiteModel) -> pd.DataFrame:
    """Return the forecasts of prevalence from first surveys, with the `first` result and the chance of being `low`."""
    weights, seen = model.weigh(model.visits["round"].to_numpy() == 0), observed(model.visits)[:, 0]
    later = sorted((row, n) for n, site in enumerate(model.sites) for row in site.rows[site.first :].tolist())
    repeats = {row: model.repeat(n, weights[n][0], row)[:, :1] for row, n in later}
    first = [seen[model.sites[n].rows[0]] for _, n in later]
    low = [(values < LOW).mean() for values in repeats.values()]
    return scored(model.visits, repeats, model.seed).assign(first=first, low=low)


def _show_prevalence(title: str, rows: pd.DataFrame) -> None:
    _show(title, rows, "set")
    _show(f"Of those that began under {LOW:.0%}", rows[rows["first"] < LOW], "set")
    sure = rows[rows["low"] > SURE]
    counts = (sure["observed"] < LOW).groupby(sure["set"], sort=False).agg(were="sum", given="size")
    print(f"\nGiven over {SURE:.0%} for being under {LOW:.0%}\n{counts.T.to_string()}")


def _under(model: SiteModel, prior: str) -> SiteModel:
    """Return the same runs under another prior for the shift of a survey."""
    column, visits = list(model.priors).index(SURVEY_VARIATION), list(model.visits.itertuples())
    other = copy.copy(model)
    other.particles = []
    for site, own in zip(model.sites, model.particles, strict=True):
        scale = Prior.parse(prior).value(np.clip(own.scores[:, column], -LARGEST_SCORE, LARGEST_SCORE))
        variation = np.column_stack([scale, own.variation[:, 1]])
        chances = log_likelihoods(site, visits, own.expected, variation)
        changes = {"variation": variation, "log_likelihoods": chances}
        other.particles.append(dataclasses.replace(own, **changes))
    return other


def _log_scores(model: SiteModel) -> list[float]:
    """Return the log probability of each later survey, given the first ones, up to a constant of its own."""
    weights, scores = model.weigh(model.visits["round"].to_numpy() == 0), []
    for n, own in enumerate(model.particles):
        scores += np.log(weights[n][0] @ np.exp(own.log_likelihoods[:, 1:], dtype=float)).tolist()
    return scores


def _country(name: str) -> str:
    return "uganda" if name == "mayuge" else name.removesuffix("_mansoni").removesuffix("_haematobium")


def _candidate(sets: Sets, name: str, years: str, shift: str, outside: str) -> SiteModel:
    return _under(sets.model(name, True, **YEARS[years], **{OUTSIDE_SHARE: outside}), shift)


def _scores_of_candidates(sets: Sets) -> pd.DataFrame:
    """Return each later survey's `score` under each choice of priors. A country's add up to its mean log score."""
    rows = []
    for name, years, shift, outside in itertools.product(sets.names, YEARS, SHIFTS, OUTSIDE_SHARES):
        model = _candidate(sets, name, years, shift, outside)
        labels = _country(name), model.village.species, years, shift, outside
        rows += [(*labels, score) for score in _log_scores(model)]
    table = pd.DataFrame(rows, columns=["country", "species", "years", "shift", "outside", "score"])
    table["score"] /= table.groupby(["country", "years", "shift", "outside"])["score"].transform("size")
    return table


def _best(scores: pd.DataFrame) -> dict[str, str]:
    """Return the best priors of the `years` and the `shift`, and with them each species' of the outside share."""
    totals = scores.pivot_table("score", ["years", "shift", "species"], "outside", "sum")
    years, shift = totals.max(axis=1).groupby(["years", "shift"]).sum().idxmax()
    return {"years": years, "shift": shift, **totals.loc[years, shift].idxmax(axis=1)}


def choices(sets: Sets) -> None:
    """Leave out each country in turn, choose the priors that no source gives on the others, and score them on it."""
    scores = _scores_of_candidates(sets)
    totals = scores.pivot_table("score", ["years", "shift"], ["species", "outside"], "sum")
    below = totals - totals.max().groupby("species").transform("max")
    print(f"\nLog scores of all countries, below each species' best\n{below.round(3).to_string()}")
    chosen = {name: _best(scores[scores["country"] != name]) for name in scores["country"].unique()}
    print(f"\nChosen without each\n{pd.DataFrame(chosen | {'(none)': _best(scores)}).T.to_string()}")
    left_out = {}
    for name in sets.names:
        own = chosen[_country(name)]
        model = _candidate(sets, name, own["years"], own["shift"], own[sets.survey(name).species])
        left_out[name] = _from_first(model)
    _show_prevalence("Prevalence, with the priors that were chosen without the country", _joined(left_out))


def _backtests(sets: Sets, names: list[str], learn: str, treated: bool = True) -> pd.DataFrame:
    return _joined({name: score_forecasts(sets.model(name, treated), learn, [])[0] for name in names})


def record(sets: Sets) -> None:
    """Print the skill of forecasts from first surveys, beside the baselines."""
    _show(
        "From first surveys",
        _backtests(sets, [*sets.names, "score_kenya"], "first"),
        "measure",
        "set",
        "method",
    )
    rows = _joined({name: _from_first(sets.model(name)) for name in sets.names})
    _show_prevalence("Prevalence", rows)
    for name in GROUPS:
        print(f"Ranks by tenths, {name}:", np.histogram(rows["rank"][rows["set"] == name], 10, (0, 1))[0])


def no_treatments(sets: Sets) -> None:
    """Print the same where the treatments are not given."""
    rows = _backtests(sets, [*OF_PROGRAMMES, *FIRST_SETS], "first", treated=False)
    _show("With no treatments given", rows[rows["measure"] == "prevalence"], "set", "method")


def learning(sets: Sets) -> None:
    """Print the skill of forecasts that see later surveys, and how much each set's surveys are found to vary."""
    for learn in ("others", "past"):
        rows = _backtests(sets, [*sets.names, "score_kenya"], learn)
        _show(f"--learn {learn}", rows[rows["measure"] == "prevalence"], "set", "method")
    print(f"\nThe median of {SURVEY_VARIATION}, given all the surveys")
    for name in [*sets.names, "score_kenya"]:
        model = sets.model(name)
        weighed = model.weigh(np.full(len(model.visits), True)).items()
        drawn = [
            model.particles[n].variation[model.sample(n, weights, 100), 0] for n, (weights, _) in weighed
        ]
        print(f"{name}: {np.median(drawn):.2f}")


def hot_spots(sets: Sets) -> None:
    """Print each SCORE village's chance that prevalence falls by under 35% in four years, from one and two surveys."""
    model = sets.model("score_kenya")
    rounds, seen = model.visits["round"].to_numpy(), observed(model.visits)[:, 0]
    first, second, last = (np.array([site.rows[n] for site in model.sites]) for n in (0, 1, -1))
    table = pd.DataFrame({"hot": seen[last] > 0.65 * seen[first], "ratio": seen[second] / seen[first]})
    for known in (1, 2):
        weights = model.weigh(rounds < known)
        finals = (model.repeat(n, weights[n][0], row)[:, 0] for n, row in enumerate(last.tolist()))
        table[f"from {known}"] = [
            (final > 0.65 * seen[row]).mean() for final, row in zip(finals, first, strict=True)
        ]
    print(table.set_axis([site.name for site in model.sites]).round(2).to_string())
    for name in table.columns[1:]:
        hot, other = table.loc[table["hot"], name], table.loc[~table["hot"], name]
        area = stats.mannwhitneyu(hot, other).statistic / len(hot) / len(other)
        print(f"{name}: area under the curve {area:.2f}; means {hot.mean():.2f} and {other.mean():.2f}")


def reinfection(sets: Sets) -> None:
    """Print Mayuge's forecasts for four weeks after the first round, and then all by the time since a full round."""
    survey, model = sets.survey("mayuge"), sets.model("mayuge")
    two = survey.subset(survey.rows.groupby("site").cumcount() < 2)
    cohorts = sets.simulate(two, None, Assumptions(cohort=True, treated="all"))
    tables = {"cohorts": _from_first(cohorts), "villages": _from_first(model).groupby("site").head(1)}
    rows = pd.concat(table.assign(taken_as=name) for name, table in tables.items())
    print(
        f"\n{rows[['taken_as', 'site', 'observed', 'q025', 'q50', 'q975']].round(2).to_string(index=False)}"
    )
    _show("Four weeks after the first round", rows, "taken_as")
    table = score_forecasts(model, "past", [])[0].query("method == 'model' and measure == 'prevalence'")
    since = [
        12 * min(row.time - e.time for e in model.events[row.site] if e.time < row.time and e.coverage > 0.5)
        for row in table.itertuples()
    ]
    table = table.assign(months=pd.cut(since, [0, 1.5, 8, 99]).astype(str))
    print(table.groupby("months")[["observed", "q50"]].mean().round(2).to_string())
    _show("From all earlier surveys", table, "months")


def main() -> None:
    """Run some of the parts, or all."""
    parts = (choices, record, no_treatments, learning, hot_spots, reinfection)
    by_name = {each.__name__.replace("_", "-"): each for each in parts}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=by_name, default=list(by_name))
    parser.add_argument("--espen", type=Path, help="ESPEN's export of Uganda's sites")
    parser.add_argument("--keep", type=Path, help="a file that keeps the runs")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--seed", type=int, default=1)
    sets = Sets(parser.parse_args())
    for name in sets.options.only:
        by_name[name](sets)


if __name__ == "__main__":
    main()
