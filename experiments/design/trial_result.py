"""The power of a cluster trial: its tables, figure and finding."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from abm.results.files import table
from abm.results.result import Result, ResultFigure
from abm.results.style import GREY, line_style, new_figure, plain, shown_unit, titled
from experiments.design.wording import GIVEN, examined, money, percent, with_interval

_MOST_PANELS, _MOST_TOLD = 12, 6
_OUTCOMES = {
    "prevalence": "prevalence",
    "heavy_prevalence": "heavy infection",
    "mean_eggs": "ln(1 + mean eggs)",
}


@ResultFigure.named("power")
def _plot_power(result: "Trial") -> Figure:
    """The share of trials that tell an arm from the control, with 95% intervals, and the same with no effect."""
    panels = result.comparisons()[:_MOST_PANELS]
    figure, axes = new_figure(len(panels), 3, size=(3.6, 3.0), sharey=True)
    for ax, (name, rows) in zip(axes, panels, strict=False):
        for n, (people, own) in enumerate(rows.groupby("people")):
            style = line_style(n, f"{people} examined in each")
            ax.plot(own["clusters"], own["power"], marker="o", markersize=4, **style)
            ax.vlines(own["clusters"], own["power_low"], own["power_high"], color=style["color"], linewidth=1)
        ax.plot(rows["clusters"], rows["false_positives"], "x", color=GREY, label="With no effect")
        for level in (result.info["power"], result.info["alpha"]):
            ax.axhline(level, color=GREY, linewidth=0.8, linestyle="--")
        ax.set_title(plain(name), fontsize="medium")
        ax.set(
            xlabel="Clusters in each arm", ylabel=f"Power ({shown_unit(ax.yaxis, 'share')})", ylim=(0, 1.02)
        )
        ax.set_xticks(rows["clusters"].unique())
    return titled(figure, axes, result.title)


@dataclass(frozen=True, eq=False, repr=False)
class Trial(Result):
    """How often a cluster-randomised trial would tell each arm from the control. Shares are fractions.

    Attributes:
        power: For each `setting`, `arm`, number of `clusters` in each arm and of `people` examined in each: the
            `power`; the mean `difference` that the trials estimate; the `whole_effect`, were every village in one arm
            or the other; the share of that which is lost as `contamination`; the `false_positives` where every
            village has the control; and the `cost` of the surveys. `_low` and `_high` are 95% intervals.
        needed: For each `setting`, `arm` and number of `people`: the `clusters` in each arm that give the power
            wanted, if that lies between two numbers that were tried; the outcome `in_control` and `in_arm` and its
            coefficient of variation `k`, with no contamination; and the clusters by the formula of `hayes_bennett`.
        info: The `year`, `baseline`, `outcome`, `alpha`, `power`, `control`, `prices` and `survey`, and the warnings.
        given: The experiment, as the texts of files.
    """

    _KINDS = ("trial",)
    _FILES = (table("power"), table("needed"))
    _GIVEN = GIVEN
    _FIGURES = (_plot_power,)

    power: pd.DataFrame
    needed: pd.DataFrame
    info: dict[str, Any]
    given: dict[str, str]

    def __repr__(self) -> str:
        return f"<Trial of {self.info['subject']}>"

    def comparisons(self) -> list[tuple[str, pd.DataFrame]]:
        """Return each arm in each setting: its name beside the control's, and its rows of `power`."""
        several, found = self.power["setting"].nunique() > 1, []
        for (setting, arm), rows in self.power.groupby(["setting", "arm"], sort=False):
            name = f"'{arm}' against '{self.info['control']}'"
            found.append((f"{name},\nwith {setting}" if several else name, rows))
        return found

    @property
    def title(self) -> str:
        """The experiment and the year."""
        return f"A cluster trial: {self.info['subject']}, judged in {self.info['year']:g}"

    def _told(self, name: str, rows: pd.DataFrame) -> str:
        info, largest = self.info, rows.iloc[-1]
        effect = largest["whole_effect"]
        size = f"{effect:+.2f}" if info["outcome"] == "mean_eggs" else f"{100 * effect:+.1f} points"
        text = f"{' '.join(name.split())}: the whole effect is {size}. "
        enough = rows[rows["power"] >= info["power"]].sort_values("cost", kind="stable")
        best = enough.iloc[0] if len(enough) else rows.loc[rows["power"].idxmax()]
        design = f"{best['clusters']} clusters an arm with {best['people']:,} examined in each"
        if len(enough):
            text += f"The cheapest design with {percent(info['power'])} power is {design}"
        else:
            text += f"No design has {percent(info['power'])} power. The best is {design}"
        text += f": it has {with_interval(best, 'power')}, and its surveys cost {money(best['cost'], info)}."
        own = self.needed.merge(best[["setting", "arm", "people"]].to_frame().T.astype({"people": int})).iloc[
            0
        ]
        if not math.isnan(own["clusters"]):
            text += (
                f" Between the numbers tried, about {math.ceil(own['clusters'])} clusters an arm would do."
            )
        if best["contamination_low"] > 0:
            text += f" Links between the villages hide {with_interval(best, 'contamination')} of the effect."
        return text

    @property
    def finding(self) -> str:
        """For each arm, the cheapest design that has the power wanted, and any contamination."""
        info, each = self.info, self.comparisons()
        analysis = "a t-test on the clusters"
        if info["baseline"] is not None:
            analysis += f", adjusted for a survey in {info['baseline']:g},"
        outcome = f"{_OUTCOMES[info['outcome']]} ({examined(info)})"
        lines = [f"The outcome is {outcome}, in {analysis} at {percent(info['alpha'])}."]
        lines += [self._told(name, rows) for name, rows in each[:_MOST_TOLD]]
        if len(each) > _MOST_TOLD:
            lines.append(f"The tables have {len(each) - _MOST_TOLD:,} more comparisons.")
        return "\n".join(lines)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The power and the clusters needed, with shares in percent."""
        rows, labels = self.power, ["setting", "arm"] if self.power["setting"].nunique() > 1 else ["arm"]
        shown = rows[[*labels, "clusters", "people"]].assign(
            power=rows.apply(with_interval, axis=1, column="power"),
            false_positives=rows["false_positives"].map("{:.1%}".format),
            contamination=rows["contamination"].map("{:.0%}".format, na_action="ignore"),
            cost=rows["cost"].round(),
        )
        needed = self.needed[[*labels, "people"]].join(self.needed.loc[:, "clusters":].round(3))
        return {"Power, with 95% intervals": shown, "Clusters needed in each arm": needed}

    @property
    def main_tables(self) -> dict[str, pd.DataFrame]:
        """Both tables."""
        return self.tables
