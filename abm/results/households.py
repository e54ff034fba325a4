"""A map of one replicate's households and habitats."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from abm.results.charts import year_label
from abm.results.maps import COLOUR_MAP, MOST_AS_SHAPES, name_villages, plot_villages
from abm.results.panels import root_figure
from abm.results.style import COLOURS, GREY, colour_bar, new_figure, plain, shared_legend

if TYPE_CHECKING:
    from abm.engine.simulation import Simulation

MOST_DRAWN = 20_000  # of each kind of place; beyond it, an even sample
_MOST_BY_HOUSEHOLD = 12  # villages
_WIDEST_BY_HOUSEHOLD = 25_000  # metres


def plot_map(simulation: "Simulation") -> Figure:
    """Draw households by the share of their people with worms, and habitats by whether they hold snails.

    Where households would be too small to see, it draws each village as one disc.
    """
    title = f"{simulation.scenario.name}: replicate {simulation.replicate} at {year_label(simulation.time)}"
    homes, habitats = simulation.places(MOST_DRAWN)
    homes, habitats = (frame.iloc[:: len(frame) // (MOST_DRAWN + 1) + 1] for frame in (homes, habitats))
    homes, habitats = homes[homes["members"] > 0], habitats[habitats["size"] > 0]
    villages = _villages_of(homes)
    wide = len(villages) > 1 and np.ptp(villages[["x", "y"]].to_numpy(), axis=0).max() > _WIDEST_BY_HOUSEHOLD
    if wide or len(villages) > _MOST_BY_HOUSEHOLD:
        return plot_villages({"": villages}, [habitats[["x", "y"]].to_numpy()], "People with worms", title)
    figure, (ax,) = new_figure(size=(7.0, 6.2))
    scale = float(np.clip(300 / (len(homes) + len(habitats) + 1), 0.04, 1.0))
    dots = ax.scatter(
        homes["x"] / 1000,
        homes["y"] / 1000,
        s=np.minimum(homes["members"], 20) * 7 * scale,
        c=100 * homes["infected"] / homes["members"],
        cmap=COLOUR_MAP,
        vmin=0,
        vmax=100,
        linewidths=0.3 * scale,
        edgecolors=GREY,
        label="Household, by size",
        rasterized=len(homes) > MOST_AS_SHAPES,
        zorder=2 if len(habitats) > MOST_AS_SHAPES else 1,  # or so many habitats would hide them
    )
    triangles = partial(ax.scatter, marker="^", ec=COLOURS[0], rasterized=len(habitats) > MOST_AS_SHAPES)
    for present, label in ((True, "Habitat with snails"), (False, "Habitat without")):
        sites = habitats[(habitats["snails"] > 0) == present]
        area = 70 * scale**0.5 * np.clip(np.sqrt(sites["size"] / habitats["size"].mean()), 0.3, 3)
        fill = COLOURS[0] if present else "none"
        triangles(sites["x"] / 1000, sites["y"] / 1000, area, fc=fill, label=label)
    ax.set(xlabel="East (km)", ylabel="North (km)")
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_title(plain(title), y=1.0)
    colour_bar([ax], dots, label="Members with worms (%)", shrink=0.7)
    shared_legend(figure, [ax])
    if len(villages) > 1:
        ax.margins(0.08)
        root_figure(ax).draw_without_rendering()
        tops = homes.groupby("village")["y"].max().to_numpy()
        name_villages(ax, villages.assign(y=tops), np.full(len(villages), 2.0))
    return figure


def _villages_of(homes: pd.DataFrame) -> pd.DataFrame:
    sums = {"people": ("members", "sum"), "infected": ("infected", "sum")}
    villages = homes.groupby("village", as_index=False).agg(x=("x", "mean"), y=("y", "mean"), **sums)
    share = villages["infected"] / villages["people"]
    return villages.assign(value=share, written=share, mark=np.where(share == 0, "No one has worms", ""))
