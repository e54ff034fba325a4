"""The figures of a weighing."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from abm.results.result import ResultFigure
from abm.results.style import COLOURS, GREY, line_style, new_figure, plain, titled
from calibration.inference.weighing.statistics import STATISTICS

if TYPE_CHECKING:
    from calibration.inference.weighing.result import Weighing

_AXIS = "Log score less that of the best (to the left is worse)"
_SCALES = {
    **dict.fromkeys(("intensity", "preschool_aggregation", "adult_aggregation"), "Log count"),
    **dict.fromkeys(("households", "reinfection"), "Correlation"),
    **dict.fromkeys(("persistence", "neighbours"), "Log ratio of variances"),
    **{"scatter": "SD of log counts", "spread": "Log variance", "water": "Standardised slope"},
}


@ResultFigure.named("evidence")
def plot_evidence(result: "Weighing") -> Figure:
    """Each candidate against the best. An interval that reaches zero means that the data cannot tell."""
    evidence = result.evidence
    figure, (ax,) = new_figure(size=(6.4, 1.0 + 0.45 * len(evidence)))
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.plot(0, 0, "D", color=COLOURS[2], label="The best")
    for n, row in enumerate(evidence.iloc[1:].itertuples(), 1):
        colour, label = (COLOURS[1], "Worse") if row.high < 0 else (COLOURS[0], "Cannot be told from it")
        ax.plot([row.low, row.high], [n, n], color=colour, linewidth=2)
        ax.plot(row.difference, n, "o", color=colour, label=f"{label}, with 95% interval")
    ax.set_yticks(range(len(evidence)), [plain(textwrap.fill(name, 28)) for name in evidence["scenario"]])
    ax.set(ylim=(len(evidence) - 0.5, -0.5), xlabel=_AXIS)
    return titled(figure, [ax], result.title)


@ResultFigure.named("sources")
def plot_sources(result: "Weighing") -> Figure:
    """What each statistic adds to the differences, given the statistics above it."""
    parts = result.by_statistic()
    count = len(parts.columns)
    figure, (ax,) = new_figure(size=(7.0, 1.2 + len(parts) * max(0.3, 0.14 * count)))
    for n, name in enumerate(parts.columns):
        style = line_style(n + 1, name)
        at = np.arange(len(parts)) + 0.8 * ((n + 0.5) / count - 0.5)
        ax.barh(at, parts[name], 0.8 / count, color=style["color"], label=style["label"])
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set_yticks(range(len(parts)), [STATISTICS[name] for name in parts.index])
    ax.set(ylim=(len(parts) - 0.5, -0.5), xlabel=_AXIS)
    return titled(figure, [ax], f"{result.title}: against '{result.best}'")


@ResultFigure.named("statistics")
def plot_statistics(result: "Weighing") -> Figure:
    """Each fold of villages, against what each candidate predicts for it from the other folds."""
    panels = result.statistics.groupby("statistic", sort=False)
    count = len(result.evidence)
    figure, axes = new_figure(len(panels), 3 if len(panels) <= 9 else 4, size=(3.2, 2.1))
    for ax, (statistic, rows) in zip(axes, panels, strict=True):
        for n, (name, own) in enumerate(rows.groupby("scenario", sort=False)):
            style, at = line_style(n, name), own["fold"] + 0.7 * ((n + 0.5) / count - 0.5)
            low, high = own["mean"] - 2 * own["sd"], own["mean"] + 2 * own["sd"]
            ax.vlines(at, low, high, color=style["color"], lw=6 / count, alpha=0.8, label=style["label"])
        ax.plot(own["fold"], own["observed"], "_", color="black", markersize=12, mew=1.8, label="Held out")
        ax.set_title(STATISTICS[str(statistic)], fontsize="medium")
        ax.set(xticks=own["fold"], ylabel=_SCALES.get(str(statistic), "Log odds"))
    axes[-1].set_xlabel("Fold of villages")
    return titled(figure, axes, f"{result.title}: 95% predictions")
