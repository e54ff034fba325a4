"""The result of a fit of many sites: each one's match, forecast and draws, and their files."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from abm.agents.replicate import ModelMaker
from abm.engine.known_shifts import recording_surveys
from abm.errors import InputError, suggest
from abm.results.files import File, read_csv, table
from abm.results.result import ResultFigure
from calibration.evidence import Assumptions, Evidence, scores
from calibration.evidence.design import design_of
from calibration.field import Survey
from calibration.field.points import as_survey
from calibration.inference.diagnostics import as_surveyed, with_surveys_test
from calibration.inference.measures import of_measure, tests_of
from calibration.inference.place.plots import plot_pairs, plot_posterior
from calibration.inference.place.posterior import POSTERIOR_FILES, Posterior
from calibration.inference.place.years import FEWEST_DRAWS, Years, can_learn, with_years
from calibration.inference.simulate import Work
from calibration.inference.sites import plots, tables


def _read_surveys(path: Path) -> pd.DataFrame:
    return read_csv(path).reindex(columns=tables.COLUMNS)


@ResultFigure.named("observed")
def _plot_observed(fit: "SiteFit", measure: str | None = None) -> Figure:
    """Each survey against the fitted model."""
    rows = of_measure(fit.fitted, measure)
    return plots.plot_observed(rows, fit.survey.unit, "Fitted", f"Fit to {fit.survey_name}")


@ResultFigure.named("sites")
def _plot_sites(fit: "SiteFit", site: str | None = None, survey: Any = None) -> Figure:
    """Each site's surveys, the fitted model, and what the last survey would find if it were made again."""
    other = None if survey is None else as_survey(survey, fit.survey.species)
    title = f"Fit to {fit.survey_name}, and forecasts"
    return plots.plot_sites(pd.concat([fit.fitted, fit.forecasts]), "Fitted", title, site, other)


@dataclass(frozen=True, eq=False, repr=False)
class SiteFit(Posterior):
    """Many sites, each fitted to its own surveys and learning from the others.

    As a `Posterior` it is that of a site taken at random from them; `site` gives one site's. In its tables,
    `prevalence` is egg prevalence.

    Attributes:
        fitted: Each survey beside the fitted model, in the columns of `Backtest.forecasts`.
        forecasts: The same for each site's last survey, were it made again in each of the following years.
        site_draws: Equally likely draws for each `site`.
        histories: For each site, the changes that give the scenario that site's years and events.
        given: The stated scenario and the treatments, as the texts of files.
    """

    _FILES = (
        *POSTERIOR_FILES,
        File("fitted.csv", "fitted", _read_surveys),
        File("forecasts.csv", lambda fit: fit.forecasts.drop(columns=["observed", "crps", "rank"])),
        table("site_draws"),
        File("sites.csv", "by_site"),
        File("histories.json", lambda fit: json.dumps(fit.histories, default=str)),
    )
    _GIVEN = ("stated.toml", "treatments.csv")
    _FIGURES = (
        _plot_observed,
        _plot_sites,
        replace(plot_posterior, caption="The main parameters at a site taken at random, over its prior."),
        replace(plot_pairs, in_report=False),
    )

    survey: Survey
    fitted: pd.DataFrame
    forecasts: pd.DataFrame
    site_draws: pd.DataFrame
    histories: dict[str, dict[str, Any]]
    given: dict[str, str]

    def __repr__(self) -> str:
        return f"<SiteFit: {len(self.histories):,} sites of {self.survey_name}>"

    @property
    def warnings(self) -> list[str]:
        """What to know before trusting the fit: sites that it misses, and those that rest on few runs."""
        return list(self.info["warnings"])

    def by_site(self) -> pd.DataFrame:
        """Return, for each `site` and `measure`: the `surveys`, their `observed` and `fitted` means, and the scores."""
        examined = self.fitted["examined"]
        sums = self.fitted[["observed", "mean"]].mul(examined, axis=0).join(examined)
        sums = sums.groupby([self.fitted["site"], self.fitted["measure"]], sort=False).sum()
        table = scores.skill(self.fitted, "site", "measure")
        for position, (name, column) in enumerate({"observed": "observed", "fitted": "mean"}.items(), 3):
            table.insert(position, name, (sums[column] / sums["examined"]).to_numpy())
        return table

    def site(self, name: str, *, model: ModelMaker | None = None, workers: int | None = None) -> Posterior:
        """Return one site's posterior, whose scenario starts at its first survey or round and holds its treatments.

        It runs each draw a few times, to draw its years given the site's surveys.

        Args:
            name: As in the column `site`.
            model: The user's model that was fitted, if the fit was opened from a folder.
            workers: Default: every core.
        """
        if name not in self.histories:
            raise InputError(f"The fit has no site '{name}'. {suggest(name, self.histories)}")
        model = self.uncertain_scenario().model_or(model)
        samples = self.site_draws.loc[self.site_draws["site"] == name, list(self.priors)].reset_index(
            drop=True
        )
        changes = self.histories[name] | samples.median().to_dict() | {"name": name[:200]}
        changes["output.calendar_years"] = False  # a site's run need not be of whole years
        info: dict[str, Any] = self.info | {"warnings": []}
        del info["sites"]
        assume, notes, years = Assumptions.from_dict(info["assume"]), list[str](), pd.DataFrame()
        scenario = self.scenario.with_changes(changes).stating(info.get("held", ()))
        evidence = self._evidence_of(name, assume)
        scenario = with_surveys_test(scenario, evidence, notes)
        info["last_survey"] = float(evidence.rows["time"].max())
        if can_learn(scenario):
            count = max(FEWEST_DRAWS, min(len(samples), info["simulations"] // 2))
            samples = samples.iloc[np.arange(count) % len(samples)].reset_index(drop=True)
            design = design_of(evidence, as_surveyed(scenario), [])
            draws = Years(design, design.scenario, samples, info["seed"], model)
            years, on_years, info["warnings"], _ = draws.learn(Work(workers))
            notes += on_years
            scenario = recording_surveys(scenario, design.survey_times)
        scenario = with_years(scenario, years).stating(info.get("held", ()))
        return Posterior(
            scenario, self.priors, samples, evidence.survey, None, notes, info, years=years, model=model
        )

    def _evidence_of(self, name: str, assume: Assumptions) -> Evidence:
        """Return one site's surveys, at the times at which they were fitted."""
        rows = Evidence.of(self.survey, None, assume, self.scenario).rows
        rows = rows[rows["site"] == name]
        survey = self.survey.subset(np.isin(np.arange(len(self.survey)), rows["row"]))
        placed = rows[rows["placed"]].groupby("year", dropna=False)["time"].min()
        times = {None if pd.isna(year) else int(year): time for year, time in placed.items()}
        return Evidence.of(survey, None, replace(assume, times=times), self.scenario)

    @property
    def title(self) -> str:
        """The survey."""
        return f"The sites of {self.survey_name}, fitted"

    @property
    def finding(self) -> str:
        """How well the fitted model tells the sites apart."""
        sites = self.by_site().drop_duplicates("site")
        rows = self.fitted[self.fitted["measure"].isin(sites["measure"])]
        held = rows["observed"].between(rows["q025"], rows["q975"]).sum()
        text = f"The 95% bands hold {held:,} of {len(rows):,} {tests_of(rows)} prevalences at {len(sites):,} "
        text += "sites." if len(sites) > 1 else "site."
        if len(sites) > 2 and sites["observed"].std() > 0:
            correlation = sites["observed"].corr(sites["fitted"])
            text += f" Sites' fitted and observed means correlate at {correlation:.2f}."
        return f"{text} These figures were fitted, so they are no test of prediction: a backtest is."

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Each site's prevalence as text, and the parameters."""
        tests = tests_of(self.by_site().drop_duplicates("site"))
        return {
            f"{tests.capitalize()} prevalence by site": self._sites_as_text(),
            "A site taken at random": self.summary(carried=True).drop(columns=["flag", "carried"]),
        }

    def _sites_as_text(self) -> pd.DataFrame:
        """Return each site's observed and fitted prevalence, and its last forecast, as text."""
        sites = self.by_site().drop_duplicates("site").set_index("site")
        table = sites[["surveys"]].join(sites[["observed", "fitted"]].map("{:.0%}".format))
        ahead = self.forecasts[self.forecasts["measure"].isin(sites["measure"])]
        last = ahead.sort_values(["time", "examined"]).drop_duplicates("site", keep="last").set_index("site")
        if len(last):
            bands = [f"{row.q50:.0%} ({row.q025:.0%} to {row.q975:.0%})" for row in last.itertuples()]
            table = table.join(last[["date"]].assign(band=bands)).fillna("")
        return table.rename(columns={"date": "forecast for", "band": "median (95% band)"}).reset_index()

    @classmethod
    def _arguments(cls, folder: Path, info: dict[str, Any]) -> dict[str, Any]:
        if "sites" not in info:
            raise InputError(
                f"{folder} holds the fit of one place. It has no sites; Posterior.load opens it."
            )
        return super()._arguments(folder, info) | {
            "forecasts": _read_surveys(folder / "forecasts.csv"),
            "histories": json.loads((folder / "histories.json").read_text(encoding="utf-8")),
        }
