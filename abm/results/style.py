"""What all figures share: colours that colour-blind readers can tell apart, axes with units, and saving."""

import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import Formatter, FuncFormatter, MaxNLocator

from abm.errors import InputError
from abm.results.panels import panels_to_use

# Okabe and Ito's palette, with the pale yellow last.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
GREY = "#52606D"  # of guide lines and marks
DPI = 140
FORMATS = (".png", ".svg", ".pdf")
SHARES = ("share", "probability")  # fractions in files, and percent in figures and sentences
DASHES = ("-", "--", ":", "-.")


class ShownFigure(Figure):
    """A figure that a notebook shows, although pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        return render(self, "png")


def plain(text: object) -> str:
    """Return a user's text so that matplotlib does not read it as mathematics."""
    return str(text).replace("$", r"\$")


def new_figure(
    panels: int = 1, columns: int = 4, size: tuple[float, float] = (3.3, 2.7), **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """Return a figure with a grid of panels, each `size` inches. It does not touch pyplot's global state."""
    columns = min(columns, panels)
    rows = math.ceil(panels / columns)
    figure = ShownFigure(
        figsize=(max(6.4, size[0] * columns + 0.6), size[1] * rows + 1.0), layout="constrained"
    )
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())
    for n in range(panels, len(axes)):
        axes[n].remove()
        axes[n - columns].tick_params(labelbottom=True)
    for ax in axes[:panels]:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="#E5E5E5", linewidth=0.6)
        ax.set_axisbelow(True)
    return figure, panels_to_use(axes[:panels])


def line_style(n: int, label: object) -> dict[str, Any]:
    """Return the colour, dashes and label of the `n`th line. The palette's last colour is too pale for one."""
    turn, colour = divmod(n, len(COLOURS) - 1)
    # A label that begins with an underscore would be left out of the legend.
    shown = plain(f" {label}" if str(label).startswith("_") else label)
    return {"color": COLOURS[colour], "linestyle": DASHES[turn % len(DASHES)], "label": shown}


def year_axis(ax: Axes, ticks: int | Literal["auto"] = 5) -> None:
    """Mark the horizontal axis with round, whole numbers, written in full."""
    ax.xaxis.set_major_locator(MaxNLocator(ticks, integer=True, steps=[1, 2, 5, 10]))
    ax.ticklabel_format(axis="x", useOffset=False)


def shown_unit(axis: Axis, unit: str, difference: bool = False) -> str:
    """Return a unit as figures state it. Shares are in percent, so for them this also relabels the ticks."""
    if unit not in SHARES:
        return unit
    axis.set_major_formatter(
        FuncFormatter(lambda share, _: Formatter.fix_minus(f"{round(100 * share, 9) + 0:g}"))
    )
    return "percentage points" if difference else "%"


def shared_legend(figure: Figure, axes: Sequence[Axes]) -> None:
    """Put one legend under the figure, with each label once."""
    entries = {
        label: handle for ax in axes for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    widths = [0.75 + 0.08 * len(label) for label in entries] or [1.0]  # inches
    room = figure.get_figwidth()
    columns = len(widths) if sum(widths) < room else max(1, int(room / max(widths)))
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False)


def colour_bar(axes: Sequence[Axes], colours: ScalarMappable, **style: Any) -> Colorbar:
    """Put one key beside some panels. Only the first of them may be a user's, on another figure."""
    home = axes[0].figure
    return home.colorbar(colours, ax=[ax for ax in axes if ax.figure is home], **style)


def titled(figure: Figure, axes: Sequence[Axes], title: str) -> Figure:
    """Finish a figure with a title, which may hold a user's text, and one legend."""
    figure.suptitle(plain(title))
    shared_legend(figure, axes)
    return figure


def lay_out(figure: Figure) -> Figure:
    """Settle the layout of one of our figures for good. Otherwise each save would draw it twice."""
    if isinstance(engine := figure.get_layout_engine(), ConstrainedLayoutEngine):
        figure.set_dpi(DPI)
        engine.execute(figure)
        figure.set_layout_engine(None)
    return figure


def render(figure: Figure, ending: str) -> bytes:
    """Return a figure as `png`, `svg` or `pdf`. The same figure gives the same bytes."""
    undated: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
    buffer = io.BytesIO()
    # Journals ask for TrueType fonts in a PDF.
    with matplotlib.rc_context({"svg.hashsalt": "schistosim", "pdf.fonttype": 42}):
        figure.savefig(buffer, format=ending, dpi=DPI, metadata=undated.get(ending))
    return buffer.getvalue()


def save_figure(figure: Figure, path: str | Path) -> None:
    """Save a figure as PNG, SVG or PDF, as the name says."""
    if Path(path).suffix.lower() not in FORMATS:
        raise InputError(f"{path}: a figure's name must end in {', '.join(FORMATS)}.")
    try:
        Path(path).write_bytes(render(figure, Path(path).suffix.lower()[1:]))
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
