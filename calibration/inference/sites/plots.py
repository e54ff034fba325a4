"""Figures of many sites: observed against predicted, each site over time, and a backtest's scores."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter
from scipy.special import bdtr

from abm.errors import InputError, suggest
from abm.messages import some
from abm.results.overlay import draw_points
from abm.results.style import COLOURS, GREY, new_figure, plain, shown_unit, titled, year_axis
from calibration.field import Survey
from calibration.field.points import points_by_date, with_ages
from calibration.inference.measures import NAMES

METHODS = {
    "model": "Model",
    "no-change": "No change",
    "fixed-regression": "Fixed regression",
    "regression": "Learnt regression",
}
_METHOD_COLOURS = dict(zip(METHODS, [COLOURS[0], "#9AA5B1", COLOURS[2], COLOURS[4]], strict=True))
MOST_SITES = 24  # panels


def _inside(table: pd.DataFrame) -> pd.Series:
    return table["observed"].between(table["q025"], table["q975"])


def _band(ax: Axes, rows: pd.DataFrame, x: str, level: int, **style: Any) -> None:
    """Draw each row's 50% or 95% band as a vertical line, at its value in the column `x`."""
    low, high = {50: ("q25", "q75"), 95: ("q025", "q975")}[level]
    ax.vlines(rows[x], rows[low], rows[high], **style)


def plot_observed(table: pd.DataFrame, unit: str, word: str, title: str) -> Figure:
    """Draw each observation against the model's median and 95% band, in a panel for each measure."""
    measures = list(table.groupby("measure", sort=False))
    figure, axes = new_figure(len(measures), size=(3.7, 3.6))
    for ax, (measure, rows) in zip(axes, measures, strict=True):
        faint = min(0.5, 30 / len(rows))
        _band(ax, rows, "observed", 95, color=COLOURS[0], alpha=faint, lw=1, label="95% band")
        for inside, colour, label in ((True, COLOURS[0], "Median"), (False, COLOURS[1], "Outside the band")):
            if len(own := rows[_inside(rows) == inside]):
                ax.plot(own["observed"], own["q50"], "o", ms=3.5, color=colour, label=label, clip_on=False)
        top = max(rows["observed"].max(), rows["q975"].max(), 1e-3) * 1.03
        ax.plot([0, top], [0, top], color=GREY, lw=0.8, zorder=1)
        shown = unit
        if measure == "mean_eggs":
            ax.set_xscale("symlog", linthresh=1, linscale=0.4)
            ax.set_yscale("symlog", linthresh=1, linscale=0.4)
            for axis in (ax.xaxis, ax.yaxis):
                axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))
        else:
            top, shown = min(top, 1.0), shown_unit(ax.xaxis, "share")
            shown_unit(ax.yaxis, "share")
        ax.set(xlim=(0, top), ylim=(0, top), xlabel=f"Observed ({shown})", ylabel=f"{word} ({shown})")
        held = f"{_inside(rows).sum():,} of {len(rows):,} inside"
        ax.set_title(f"{NAMES[str(measure)]}: {held}", fontsize="medium")
    return titled(figure, axes, title)


def _draw_site(ax: Axes, rows: pd.DataFrame, word: str) -> None:
    rows = rows.sort_values("time")
    for wanted, colour, label in ((True, COLOURS[0], word), (False, COLOURS[2], "Forecast")):
        if len(chosen := rows[rows["q50"].notna() & (rows["observed"].notna() == wanted)]):
            _band(ax, chosen, "time", 95, color=colour, alpha=0.35, lw=3, label=f"{label}, 95%")
            _band(ax, chosen, "time", 50, color=colour, lw=6, label=f"{label}, 50%")
    style: dict[str, Any] = {"color": COLOURS[1], "ms": 4.5, "mec": "white", "mew": 0.6, "clip_on": False}
    ax.plot(rows["time"], rows["observed"], "o", label="Observed", zorder=5, **style)
    ax.set_xlim(np.floor(rows["time"].min() - 0.1), np.ceil(rows["time"].max() + 0.1))
    year_axis(ax, 3)
    shown_unit(ax.yaxis, "share")


def _overlay(ax: Axes, rows: pd.DataFrame, survey: Survey) -> int:
    """Draw another survey of a site, at the ages and by the test of its panel. Return how many points it has."""
    last = rows.sort_values("time").iloc[-1]
    own = survey.subset(survey.rows["site"] == last["site"])
    points = points_by_date(with_ages(own, last["group"]), [last["group"]], rows["time"].min())
    measure = "egg_prevalence" if last["measure"] == "prevalence" else last["measure"]
    points = points[points["measure"] == measure]
    draw_points(ax, points)
    times = pd.concat([rows["time"], points["time"].astype(float)])
    ax.set_xlim(np.floor(times.min() - 0.1), np.ceil(times.max() + 0.1))
    return len(points)


def plot_sites(table: pd.DataFrame, word: str, title: str, site: str | None, survey: Survey | None) -> Figure:
    """Draw each site's prevalence over time, at the ages most examined. Of many sites, some from low to high."""
    table = table[table["measure"].isin(["prevalence", "cca_prevalence"])]
    if site is not None:
        if site not in set(table["site"]):
            raise InputError(f"There is no site '{site}'. {suggest(site, table['site'].unique())}")
        table = table[table["site"] == site]
    seen = table.groupby(["site", "time"])["examined"].transform("max")
    table = table[table["examined"] == seen]
    order = table.sort_values("time").groupby("site")["observed"].first().sort_values(kind="stable").index
    shown = order[np.unique(np.linspace(0, len(order) - 1, MOST_SITES).round().astype(int))]
    columns = 6 if len(shown) > 16 else 4
    figure, axes = new_figure(len(shown), columns, (1.9, 1.7) if len(shown) > 4 else (2.8, 2.8), sharey=True)
    overlaid = 0
    for ax, name in zip(axes, shown, strict=True):
        rows = table[table["site"] == name]
        _draw_site(ax, rows, word)
        ax.set_title(plain(name if len(name) <= 22 else f"{name[:21]}\u2026"), fontsize="small")
        if survey is not None:
            overlaid += _overlay(ax, rows, survey)
    if survey is not None and not overlaid:
        raise InputError(
            f"The survey has no one of the sites and ages drawn. Those sites are {some(list(shown))}."
        )
    measures = table["measure"].unique()
    label = NAMES[measures[0]] if len(measures) == 1 else "Egg or antigen\nprevalence"
    axes[0].set_ylim(0, min(1.0, axes[0].get_ylim()[1]))
    for ax in axes[::columns]:
        ax.set_ylabel(f"{label} (%)")
    part = f": {len(shown)} of {len(order):,} sites" if len(shown) < len(order) else ""
    return titled(figure, axes, title + part)


def plot_skill(skill: pd.DataFrame, unit: str, title: str) -> Figure:
    """Draw each method's CRPS, with the shares inside its bands, in a panel for each measure."""
    measures = list(skill.groupby("measure", sort=False))
    figure, axes = new_figure(len(measures), size=(4.2, 3.2))
    for ax, (measure, rows) in zip(axes, measures, strict=True):
        names = rows["method"].map(METHODS).str.replace(" ", "\n")
        bars = ax.bar(names, rows["crps"], color=rows["method"].map(_METHOD_COLOURS).tolist(), width=0.7)
        held = [
            f"50%: {row.inside_50:.0%}\n95%: {row.inside_95:.0%}" if row.banded else "no band"
            for row in rows.itertuples()
        ]
        ax.bar_label(bars, held, fontsize="small", padding=2)
        shown = unit if measure == "mean_eggs" else shown_unit(ax.yaxis, "share", difference=True)
        ax.set(ylabel=f"CRPS ({shown})", ylim=(0, 1.3 * rows["crps"].max() or 1))
        ax.set_title(NAMES[str(measure)], fontsize="medium")
    figure.suptitle(plain(title))
    note = "Lower is better. Above each bar: the share of surveys inside each band."
    figure.supxlabel(note, fontsize="medium")
    return figure


def plot_ranks(ranks: pd.DataFrame, title: str) -> Figure:
    """Draw the model's rank histograms, over the range that chance would give a forecast that is right."""
    measures = list(ranks[ranks["method"] == "model"].groupby("measure", sort=False))
    figure, axes = new_figure(len(measures), size=(3.7, 3.0))
    for ax, (measure, rows) in zip(axes, measures, strict=True):
        total = int(rows["surveys"].sum())
        low, high = np.searchsorted(bdtr(np.arange(total + 1), total, 1 / len(rows)), [0.025, 0.975])
        label, width = "95% range of a bar, were surveys independent", 0.96 / len(rows)
        ax.axhspan(low, high, color="#9AA5B1", alpha=0.3, lw=0, label=label)
        ax.bar(rows["low"], rows["surveys"], width, align="edge", color=COLOURS[0], label="Surveys")
        shown_unit(ax.xaxis, "share")
        ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
        ax.set(xlim=(0, 1), xlabel="Forecasts below the survey (%)", ylabel="Surveys")
        ax.set_title(NAMES[str(measure)], fontsize="medium")
    return titled(figure, axes, title)
