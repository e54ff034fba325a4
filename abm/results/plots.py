"""Bands of an ensemble over time."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abm.errors import InputError
from abm.results.bands import QUANTILES
from abm.results.charts import axis_label, dated, event_times, group_title, main_measure
from abm.results.overlay import draw_points, of_measure, survey_points
from abm.results.style import COLOURS, GREY, line_style, new_figure, plain, shown_unit, titled, year_axis

if TYPE_CHECKING:
    from abm.results.replicates import Replicates

_MEAN = "mean"  # marks the line of a run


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


def plot_snails(results: "Replicates") -> Figure:
    """Draw the bands of a population's snails, added up over the habitats."""
    panels = {"snail_count": "Active snails", "shedding_snails": "Snails that shed"}
    figure, axes = new_figure(len(panels), 1, (8.0, 2.4), sharex=True)
    for ax, (name, label) in zip(axes, panels.items(), strict=True):
        totals = results[name].sum("habitat").to_pandas()
        band = {key: totals.quantile(share) for key, share in QUANTILES.items()} | {"mean": totals.mean()}
        draw_band(ax, dated(pd.DataFrame(band).reset_index(), results.scenario))
        _mark_events(ax, event_times(results), 0, GREY, "Event")
        ax.set(ylabel=label, ylim=(0, None))
    axes[-1].set_xlabel("Year")
    return titled(figure, axes, f"{results.scenario.name}: snails")


def _run_names(runs: Sequence["Replicates"], labels: Sequence[str] | None) -> list[str | None]:
    """Return each run's name in the legend. Runs of the same name are numbered, and a lone one needs none."""
    if labels is None and len(runs) == 1:
        return [None]
    names = [run.scenario.name for run in runs] if labels is None else list(labels)
    if isinstance(labels, str) or len(names) != len(runs):
        raise InputError(f"Give a list of {len(runs)} labels, one for each run, not {labels!r}.")
    numbered = len(set(names)) < len(names)
    return [f"{name} ({n})" if numbered else str(name) for n, name in enumerate(names, 1)]


def _draw_run(panels: dict[str, Axes], bands: pd.DataFrame, events: np.ndarray, name: str | None) -> None:
    for group, ax in panels.items():
        n = sum(line.get_gid() == _MEAN for line in ax.lines)  # a user's Axes may hold earlier runs
        style = {} if name is None else line_style(n, name)
        draw_band(ax, bands[bands["group"] == group], **style)
        ax.lines[-1].set_gid(_MEAN)
        label = f"Event in {style['label']}" if style else "Event"
        _mark_events(ax, events, n, style.get("color", GREY), label)


def _measure_beside(results: "Replicates", points: pd.DataFrame | None) -> str:
    """Return the measure to draw when none is named: with a survey, one that the survey gives."""
    usual = main_measure(results)
    if points is None or usual in set(points["measure"]):
        return usual
    return next((name for name in points["measure"] if name in results.measures), usual)


def plot_bands(
    results: "Replicates",
    measure: str | None = None,
    groups: str | Sequence[str] | None = None,
    village: str | None = None,
    others: Sequence["Replicates"] = (),
    labels: Sequence[str] | None = None,
    survey: Any = None,
) -> Figure:
    """Draw a measure's mean and bands, with a panel for each age group. See `Results.plot`."""
    runs, scenario = [results, *others], results.scenario
    if groups is None:
        groups = [group for group in results.groups if all(group in run.groups for run in others)] or None
    shown = results.choose_groups(groups)
    points = None if survey is None else survey_points(survey, scenario, shown, village)
    measure, names = measure or _measure_beside(results, points), _run_names(runs, labels)
    bands = [dated(run.bands(measure, shown, village), run.scenario) for run in runs]
    if len(units := {axis_label(run, measure) for run in runs}) > 1:
        raise InputError(f"The runs cannot share an axis: {' and '.join(sorted(units))}.")
    shown, shares = list(bands[0]["group"].unique()), results[measure].attrs.get("units") == "share"
    columns = 2 if len(shown) == 4 else 3 if len(shown) <= 9 else 4
    figure, axes = new_figure(len(shown), columns, sharex=True, sharey=shares)
    panels = dict(zip(shown, axes, strict=True))
    for run, band, name in zip(runs, bands, names, strict=True):
        _draw_run(panels, band, event_times(run) if village is None else np.empty(0), name)
    observed = dated(results.observed(), scenario)
    observed = observed[(observed["measure"] == measure) & (village is None)]
    marks: dict[str, Any] = {"color": "black" if others else COLOURS[1], "clip_on": False, "zorder": 5}
    for group, ax in panels.items():
        if len(own := observed[observed["group"] == group]):
            ax.plot(own["time"], own["observed"], "o", label="Observed", **marks)
        if points is not None:
            draw_points(ax, of_measure(points, measure).query("group == @group"))
        shown_unit(ax.yaxis, "share" if shares else "")
        ax.set_title(group_title(str(group)), fontsize="medium")
        ax.tick_params(labelbottom=True)
    lowest = min(0.0, *(band["q025"].min() for band in bands))
    for ax in axes:
        ax.set_ylim(bottom=lowest, top=min(1.0, ax.get_ylim()[1]) if shares else None)
    for ax in axes[::columns]:
        ax.set_ylabel(plain(axis_label(results, measure)).replace(" (eggs", "\n(eggs"))
    for ax in axes[-columns:]:
        ax.set_xlabel("Year (ticks at 1 January)" if scenario.time.start % 1 else "Year")
    if others:
        return titled(figure, axes, f"{village or 'Each run'}: the mean, and 50% and 95% of replicates")
    return titled(figure, axes, f"{village or scenario.name}: {results.replicates:,} replicates")
