"""What the map of a replicate shows. It does not load Matplotlib."""

import pandas as pd

from abm import Simulation
from abm.results.charts import MOST_DRAWN, year_label


def mapped(simulation: Simulation) -> tuple[pd.DataFrame, pd.DataFrame, str]:
    """Return the households, the habitats and the title, for `plot_places`."""
    title = f"{simulation.scenario.name}: replicate {simulation.replicate} at {year_label(simulation.time)}"
    return *simulation.places(MOST_DRAWN), title
