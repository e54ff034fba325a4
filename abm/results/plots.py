"""Bands of an ensemble over time."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abm.results.charts import BandChart, band_chart, group_title
from abm.results.style import COLOURS, line_style, new_figure, plain, shown_unit, titled, year_axis

if TYPE_CHECKING:
    from abm.results.replicates import Replicates


def draw_band(ax: Axes, band: pd.DataFrame, **line: Any) -> None:
    """Draw one measure and group from `Results.bands`. With a `line_style`, only the mean enters the legend."""
    style = line or line_style(0, "Mean")
    for low, high, alpha, name in (("q025", "q975", 0.18, "95%"), ("q25", "q75", 0.32, "50%")):
        key = None if line else f"{name} of replicates"
        ax.fill_between(
            band["time"], band[low], band[high], color=style["color"], alpha=alpha, lw=0, label=key
        )
    ax.plot(band["time"], band["mean"], **style)
    year_axis(ax)


def _mark_events(ax: Axes, times: np.ndarray, row: int, colour: str, label: str) -> None:
    if len(times):
        style: dict[str, Any] = {"color": colour, "transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.plot(times, np.full(len(times), 1 - 0.035 * row), "v", markersize=3.5, label=label, **style)


def _draw_run(
    axes: dict[str, Axes], bands: pd.DataFrame, events: np.ndarray, row: int, style: dict[str, Any]
) -> None:
    for group, ax in axes.items():
        draw_band(ax, bands[bands["group"] == group], **style)
        _mark_events(
            ax, events, row, style.get("color", "#52606D"), f"Event in {style['label']}" if style else "Event"
        )


def plot_chart(chart: BandChart) -> Figure:
    """Draw a panel for each age group."""
    shown = list(chart.bands[0]["group"].unique())
    columns = 2 if len(shown) == 4 else 3 if len(shown) <= 9 else 4
    figure, axes = new_figure(len(shown), columns, sharex=True, sharey=chart.shares)
    panels = dict(zip(shown, axes, strict=True))
    lowest = min(0.0, *(band["q025"].min() for band in chart.bands))
    for n, name in enumerate(chart.names):
        _draw_run(panels, chart.bands[n], chart.events[n], n, {} if name is None else line_style(n, name))
    marks: dict[str, Any] = {
        "color": "black" if chart.bands[1:] else COLOURS[1],
        "clip_on": False,
        "zorder": 5,
    }
    for group, ax in panels.items():
        if len(points := chart.observed[chart.observed["group"] == group]):
            ax.plot(points["time"], points["observed"], "o", label="Observed", **marks)
        shown_unit(ax.yaxis, "share" if chart.shares else "")
        ax.set_title(group_title(str(group)), fontsize="medium", y=1.0)  # or it is placed anew at each pass
        ax.tick_params(labelbottom=True)
    for ax in axes:
        ax.set_ylim(bottom=lowest, top=min(1.0, ax.get_ylim()[1]) if chart.shares else None)
    for ax in axes[::columns]:
        ax.set_ylabel(plain(chart.label).replace(" (eggs", "\n(eggs"))
    for ax in axes[-columns:]:
        ax.set_xlabel(chart.time_label)
    return titled(figure, axes, chart.title)


def plot_bands(
    results: "Replicates",
    measure: str | None = None,
    groups: Sequence[str] | None = None,
    *,
    village: str | None = None,
    others: Sequence["Replicates"] = (),
    labels: Sequence[str] | None = None,
) -> Figure:
    """Draw a measure's mean and bands, with the scenario's observations on top. See `Results.plot`."""
    return plot_chart(band_chart([results, *others], measure, groups, village, labels))
