"""The predictive values of surveillance after stopping: their tables, figure and finding."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from abm.errors import InputError, suggest
from abm.messages import counted
from abm.results.files import table
from abm.results.result import Result, ResultFigure
from abm.results.style import GREY, line_style, new_figure, plain, shown_unit, titled
from experiments.design import options
from experiments.design.wording import GIVEN, examined, percent, with_interval

_MOST_PANELS, _MOST_TOLD = 12, 6


def _plot_values(result: "Surveillance", column: str, label: str, setting: str | None) -> Figure:
    panels = list(result.of_setting(setting).groupby(["setting", "people"], sort=False))[:_MOST_PANELS]
    sizes = result.predictive_values["people"].nunique()
    figure, axes = new_figure(len(panels), sizes if 1 < sizes <= 4 else 3, size=(3.4, 2.6), sharey=True)
    for ax, (_, rows) in zip(axes, panels, strict=False):
        for n, (_, own) in enumerate(rows.groupby("threshold")):
            style = line_style(n, f"Threshold {percent(own['threshold'].iloc[0])}")
            ax.plot(own["delay"], own[column], marker="o", markersize=4, **style)
            low, high = own[f"{column}_low"], own[f"{column}_high"]
            ax.fill_between(own["delay"], low, high, color=style["color"], alpha=0.15, linewidth=0)
        ax.axhline(result.info["accuracy"], color=GREY, linewidth=0.8, linestyle="--")
        first = rows.iloc[0]
        where = f"{first['setting']}: " if len(result.outcomes) > 1 else ""
        ax.set_title(plain(f"{where}{first['people']:,} people"), fontsize="medium")
        ax.set(xlabel="Years since the last round", ylabel=f"{label} ({shown_unit(ax.yaxis, 'share')})")
        ax.set_ylim(-0.02, 1.02)
        ax.label_outer()
    return titled(figure, axes, result.title)


@ResultFigure.named("elimination")
def _plot_elimination(result: "Surveillance", setting: str | None = None) -> Figure:
    """The positive predictive value: the chance of elimination after a survey under the threshold, with 95% bands."""
    return _plot_values(result, "ppv", "Ends after a pass", setting)


@ResultFigure.named("persistence")
def _plot_persistence(result: "Surveillance", setting: str | None = None) -> Figure:
    """The negative predictive value: the chance that transmission goes on after a survey at the threshold or over."""
    return _plot_values(result, "npv", "Goes on after a fail", setting)


@dataclass(frozen=True, eq=False, repr=False)
class Surveillance(Result):
    """What a survey after the last round says about a place's fate. Shares are fractions.

    A place passes if the survey finds less than the threshold. It is eliminated if no one passes eggs at the horizon,
    and has rebounded if its egg prevalence at all ages is then half of what it was at the start, or more.

    Attributes:
        predictive_values: For each `setting`, `delay`, number of `people` and `threshold`: the share that `passed`;
            `ppv`, the chance of elimination after a pass, and `npv`, that of none after a fail, each with a 95%
            interval; the `sensitivity` and `specificity` for elimination; `rebound_if_passed`, `rebound_if_failed`;
            and the `cost` of one survey.
        outcomes: For each `setting`: its `last_round`, the `places` simulated, and the shares `eliminated` and in
            `rebound`.
        info: The `horizon`, `accuracy`, `prices` and `survey`, and the warnings.
        given: The scenario or experiment, as the texts of files.
    """

    _KINDS = ("surveillance",)
    _FILES = (table("predictive_values"), table("outcomes"))
    _GIVEN = GIVEN
    _FIGURES = (_plot_elimination, _plot_persistence)

    predictive_values: pd.DataFrame
    outcomes: pd.DataFrame
    info: dict[str, Any]
    given: dict[str, str]

    def __repr__(self) -> str:
        return f"<Surveillance of {self.info['subject']}>"

    def of_setting(self, setting: str | None) -> pd.DataFrame:
        """Return the rows of `predictive_values` of one setting, or all of them."""
        rows, names = self.predictive_values, self.outcomes["setting"].tolist()
        if setting is not None and setting not in names:
            raise InputError(f"There is no setting '{setting}'. {suggest(setting, names)}")
        return rows if setting is None else rows[rows["setting"] == setting]

    def earliest(self, accuracy: float | None = None) -> pd.DataFrame:
        """Return each setting's earliest, and then cheapest, survey whose pass surely has a predictive value.

        The whole 95% interval must reach it. Of those thresholds, it takes the one that most places pass.
        """
        accuracy = self.info["accuracy"] if accuracy is None else options.share(accuracy, "accuracy")
        rows = self.predictive_values[self.predictive_values["ppv_low"] >= accuracy]
        rows = rows.sort_values(["delay", "cost", "passed"], ascending=[True, True, False], kind="stable")
        return rows.drop_duplicates("setting").sort_index()

    @property
    def title(self) -> str:
        """The place."""
        return f"Surveillance after stopping: {self.info['subject']}"

    @property
    def finding(self) -> str:
        """For each setting, how often transmission ends, and the earliest survey that shows it."""
        info, best, lines = self.info, self.earliest().set_index("setting"), []
        places = "districts" if info["schools"] else "villages"
        where = f" in each of {counted(info['schools'], 'village')}" if info["schools"] else ""
        for each in self.outcomes.head(_MOST_TOLD).to_dict("records"):
            text = (
                f"In {each['setting']}, {counted(info['horizon'], 'year')} after the last round in "
                f"{each['last_round']:g}, transmission has ended in {each['eliminated']:.0%} of {places} and rebounded "
                f"in {each['rebound']:.0%}. "
            )
            if each["setting"] in best.index:
                row = best.loc[each["setting"]]
                text += (
                    f"The earliest survey whose pass is surely right {percent(info['accuracy'])} of the time is "
                    f"of {row['people']:,.0f} people{where} ({examined(info)}), {counted(row['delay'], 'year')} after "
                    f"that round. Of those that find under {percent(row['threshold'])}, {with_interval(row, 'ppv')} "
                    f"go on to elimination, and it passes {row['sensitivity']:.0%} of all that do."
                )
            else:
                text += f"No survey's pass is surely right {percent(info['accuracy'])} of the time."
            lines.append(text)
        if len(self.outcomes) > _MOST_TOLD:
            lines.append(f"The tables have {len(self.outcomes) - _MOST_TOLD:,} more settings.")
        return "\n".join(lines)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The predictive values and the fates, with shares in percent."""
        rows = self.predictive_values
        shown = rows[
            ["setting", "delay", "people"] if len(self.outcomes) > 1 else ["delay", "people"]
        ].assign(
            threshold=rows["threshold"].map(percent),
            passed=rows["passed"].map("{:.0%}".format),
            ppv=rows.apply(with_interval, axis=1, column="ppv"),
            npv=rows.apply(with_interval, axis=1, column="npv"),
        )
        fates = self.outcomes[["setting", "places"]].join(
            self.outcomes[["eliminated", "rebound"]].map("{:.1%}".format)
        )
        return {"Predictive values, with 95% intervals": shown, "Fates at the horizon": fates}
