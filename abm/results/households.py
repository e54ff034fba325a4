"""A map of one replicate's households and habitats."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from abm.results.charts import MOST_DRAWN
from abm.results.maps import COLOUR_MAP, name_villages, plot_villages
from abm.results.style import COLOURS, new_figure, plain, shared_legend

_MOST_AS_SHAPES = 2_000  # beyond it, an SVG or PDF holds the dots as a picture
_MOST_BY_HOUSEHOLD = 12  # villages
_WIDEST_BY_HOUSEHOLD = 25_000  # metres


def plot_places(homes: pd.DataFrame, habitats: pd.DataFrame, title: str) -> Figure:
    """Draw what `Simulation.places` returns."""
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
        edgecolors="#52606D",
        label="Household, by size",
        rasterized=len(homes) > _MOST_AS_SHAPES,
        zorder=2 if len(habitats) > _MOST_AS_SHAPES else 1,  # or so many habitats would hide them
    )
    for present, label in ((True, "Habitat with snails"), (False, "Habitat without")):
        sites = habitats[(habitats["snails"] > 0) == present]
        area = 70 * scale**0.5 * np.clip(np.sqrt(sites["size"] / habitats["size"].mean()), 0.3, 3)
        fill = COLOURS[0] if present else "none"
        ax.scatter(
            sites["x"] / 1000,
            sites["y"] / 1000,
            area,
            marker="^",
            fc=fill,
            ec=COLOURS[0],
            label=label,
            rasterized=len(habitats) > _MOST_AS_SHAPES,
        )
    ax.set(xlabel="East (km)", ylabel="North (km)")
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_title(plain(title), y=1.0)
    figure.colorbar(dots, label="Members with worms (%)", shrink=0.7)
    shared_legend(figure, [ax])
    if len(villages) > 1:
        ax.margins(0.08)
        figure.draw_without_rendering()
        tops = homes.groupby("village")["y"].max().to_numpy()
        name_villages(ax, villages.assign(y=tops), np.full(len(villages), 2.0))
    return figure


def _villages_of(homes: pd.DataFrame) -> pd.DataFrame:
    sums = {"people": ("members", "sum"), "infected": ("infected", "sum")}
    villages = homes.groupby("village", as_index=False).agg(x=("x", "mean"), y=("y", "mean"), **sums)
    share = villages["infected"] / villages["people"]
    return villages.assign(value=share, written=share, mark=np.where(share == 0, "No one has worms", ""))
