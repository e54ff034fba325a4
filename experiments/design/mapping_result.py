"""The designs of a survey that decides for a district: their tables, figures and finding."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from abm.messages import counted
from abm.results.files import File, table
from abm.results.result import Result, ResultFigure
from abm.results.style import COLOURS, GREY, line_style, new_figure, shown_unit, titled
from experiments.design import options
from experiments.design.wording import GIVEN, examined, money, percent

_SLACK = 1e-12


def _meeting(designs: pd.DataFrame, accuracy: float) -> pd.DataFrame:
    """Return the designs that have an accuracy, the cheapest first."""
    enough = designs[designs["misclassified"] <= 1 - accuracy + _SLACK]
    return enough.sort_values(["cost", "misclassified"], kind="stable")


@ResultFigure.named("accuracy")
def _plot_accuracy(result: "Designs") -> Figure:
    """The chance of a right decision against the cost. Each point is a design, marked with its number of schools."""
    figure, (ax,) = new_figure(size=(6.6, 3.8))
    for n, (pupils, own) in enumerate(result.designs.groupby("pupils")):
        style = line_style(n, f"{pupils} pupils")
        ax.plot(own["cost"], 1 - own["misclassified"], marker="o", markersize=4, **style)
        for row in own.itertuples():
            place, text = (row.cost, 1 - row.misclassified), str(row.schools)
            ax.annotate(text, place, xytext=(4, -9), textcoords="offset points", size=7, color=style["color"])
    ax.axhline(result.info["accuracy"], color=GREY, linewidth=0.8, linestyle="--", label="Accuracy wanted")
    if (best := result.cheapest()) is not None:
        ring: dict[str, Any] = {
            "markersize": 12,
            "fillstyle": "none",
            "color": "black",
            "label": "Cheapest that has it",
        }
        ax.plot(best["cost"], 1 - best["misclassified"], "o", **ring)
    currency = result.info["prices"]["currency"].replace("$", r"\$")
    ax.set(
        xlabel=f"Cost ({currency or 'money'})", ylabel=f"Right decisions ({shown_unit(ax.yaxis, 'share')})"
    )
    ax.set_xlim(left=0)
    ax.xaxis.set_major_formatter("{x:,.0f}")
    return titled(figure, [ax], result.title)


@ResultFigure.named("missed")
def _plot_missed(result: "Designs") -> Figure:
    """The chance that a survey finds nobody positive in a district where some are."""
    figure, (ax,) = new_figure(size=(6.6, 3.4))
    for n, (pupils, own) in enumerate(result.designs.groupby("pupils")):
        ax.plot(own["schools"], own["missed"], marker="o", markersize=4, **line_style(n, f"{pupils} pupils"))
    ax.set(xlabel="Schools", ylabel=f"Infection missed ({shown_unit(ax.yaxis, 'share')})")
    ax.set_xticks(result.designs["schools"].unique())
    ax.set_ylim(0, max(0.01, 1.05 * result.designs["missed"].max()))
    return titled(figure, [ax], result.title)


@ResultFigure.named("districts", when=lambda result: len(result.places) > 1)
def _plot_districts(result: "Designs") -> Figure:
    """Each district's chance of a wrong decision under the smallest and the largest design, by its prevalence."""
    figure, (ax,) = new_figure(size=(6.6, 3.4))
    each = list(result.units.groupby(["schools", "pupils"]))
    for colour, (_, own) in zip(COLOURS, [each[0], *each[1:][-1:]], strict=False):
        label = _named(own.iloc[0])
        ax.plot(
            result.places["prevalence"], own["misclassified"], "o", markersize=4, color=colour, label=label
        )
    ax.axvline(result.info["threshold"], color=GREY, linewidth=0.8, linestyle="--", label="Threshold")
    ax.set_xlabel(f"Expected prevalence ({shown_unit(ax.xaxis, 'share')}): {examined(result.info)}")
    ax.set_ylabel(f"Wrong decisions ({shown_unit(ax.yaxis, 'share')})")
    return titled(figure, [ax], result.title)


def _named(design: pd.Series) -> str:
    return f"{counted(design['schools'], 'school')} of {counted(design['pupils'], 'pupil')}"


@dataclass(frozen=True, eq=False, repr=False)
class Designs(Result):
    """How well each design of survey would decide, and what it would cost. Shares are fractions.

    Attributes:
        designs: For each number of `schools` and `pupils`: the chance that a district is `misclassified`, and that its
            infection is `missed` altogether; the `cost`; the people `wrongly_treated`, `wrongly_left` and `examined`;
            and the Monte Carlo error `misclassified_se`. Chances are means over the districts, and the rest are sums.
        units: The same for each district, by its `unit` and `name`.
        places: Each district's `people`, expected `prevalence`, `chance_over` the threshold and intraclass
            correlation `icc`.
        info: The `year`, `threshold`, `accuracy`, `prices` and `survey`, and the notes and warnings.
        given: The scenario or experiment, as the texts of files.
    """

    _KINDS = ("designs",)
    _FILES = (*map(table, ("designs", "units", "places")), File("cheapest.csv", "cheapest_by_unit"))
    _GIVEN = GIVEN
    _FIGURES = (_plot_accuracy, _plot_missed, _plot_districts)

    designs: pd.DataFrame
    units: pd.DataFrame
    places: pd.DataFrame
    info: dict[str, Any]
    given: dict[str, str]

    def __repr__(self) -> str:
        return f"<Designs: {len(self.designs):,} for {self.info['subject']}>"

    def _accuracy(self, accuracy: float | None) -> float:
        return self.info["accuracy"] if accuracy is None else options.share(accuracy, "accuracy")

    def cheapest(self, accuracy: float | None = None) -> pd.Series | None:
        """Return the cheapest design that has an accuracy, by default the one asked for, or None if none has."""
        enough = _meeting(self.designs, self._accuracy(accuracy))
        return enough.iloc[0] if len(enough) else None

    def cheapest_by_unit(self, accuracy: float | None = None) -> pd.DataFrame:
        """Return each district's own cheapest design that has an accuracy. Its cells are empty if none has."""
        best = _meeting(self.units, self._accuracy(accuracy)).drop_duplicates("unit")
        rows = self.places[["unit", "name"]].merge(best.drop(columns="name"), "left", "unit")
        return rows.astype({"schools": "Int64", "pupils": "Int64"})

    @property
    def notes(self) -> list[str]:
        """What the numbers of people leave out."""
        return list(self.info["notes"])

    @property
    def title(self) -> str:
        """The place, the year and the threshold."""
        info = self.info
        return f"Surveys of {info['subject']} in {info['year']:g}, against {percent(info['threshold'])}"

    @property
    def finding(self) -> str:
        """The cheapest design that has the accuracy, and what it gets wrong."""
        info, best, wanted = self.info, self.cheapest(), percent(self.info["accuracy"])
        if best is None:
            best = self.designs.sort_values(["misclassified", "cost"], kind="stable").iloc[0]
            text = f"No design decides rightly {wanted} of the time. The best is {_named(best)}."
        else:
            text = f"The cheapest design that decides rightly {wanted} of the time is {_named(best)}."
        several = len(self.places) > 1
        text += (
            f" It costs {money(best['cost'], info)}{' in all' if several else ''}, and puts a district on the wrong "
            f"side of {percent(info['threshold'])} ({examined(info)}) with a chance of {best['misclassified']:.1%}, "
            f"give or take {200 * best['misclassified_se']:.1f} points. It finds no one where some are positive with "
            f"a chance of {best['missed']:.1%}."
        )
        if pd.notna(best["wrongly_left"]):
            text += (
                f" On average {best['wrongly_treated']:,.0f} people live where it would treat needlessly, and "
                f"{best['wrongly_left']:,.0f} where it would wrongly leave them."
            )
        if several and (unmet := self.cheapest_by_unit()["schools"].isna().sum()):
            text += f"\nIn {unmet:,} of the {len(self.places):,} districts, no design has that accuracy on its own."
        return text

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The designs and the districts, with shares in percent."""
        designs = self.designs[["schools", "pupils"]].join(
            [
                self.designs[["misclassified", "missed"]].map("{:.1%}".format),
                self.designs[["cost", "wrongly_treated", "wrongly_left"]].round(),
            ]
        )
        own = self.cheapest_by_unit()[["schools", "pupils"]]
        shares = self.places[["prevalence", "chance_over"]].map("{:.1%}".format)
        places = self.places[["name"]].join([shares, self.places[["icc"]].round(3), own])
        return {"Designs": designs, "Districts, and the cheapest design for each": places}
