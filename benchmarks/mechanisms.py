"""What each mechanism, and drawing each kind of key, adds to the time: `python benchmarks/mechanisms.py`."""

import statistics
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scaling import seconds
from workload import Workload

import abm

ROUNDS = 15
MECHANISMS: dict[str, dict[str, Any]] = {
    "outside_share": {"transmission.outside_share": 0.1},
    "yearly_variation": {"transmission.yearly_variation": 0.4},
    "redraw_years": {"exposure.redraw_years": 5.0},
    "clump": {"exposure.clump": 5.0},
    "k_slope": {"exposure.k_slope": 0.005},
    "users": {"exposure.users": {"ages": [0, 5, 15], "values": [0.5, 0.9, 0.7]}},
    "immunity": {"immunity.strength": 0.001},
    "morbidity": {"morbidity": {}},
    "temporary": {"migration.temporary": {"share": 0.2}},
}
_OF_FORECASTS = MECHANISMS["outside_share"] | MECHANISMS["yearly_variation"] | MECHANISMS["redraw_years"]
MECHANISMS["the first three"] = _OF_FORECASTS
DRAWN = [
    ["events.0.coverage", "worms.drug_efficacy"],
    ["migration.border.worms"],
    ["worms.lifespan", "worms.fecundity", "exposure.k", *_OF_FORECASTS],
    ["population.age_rate"],
]


def ratio(first: Callable[[], object], second: Callable[[], object]) -> float:
    """Return the median ratio of the CPU times of two calls, taken in turn. The first round may compile."""
    cpu = partial(seconds, clock=time.process_time)
    return statistics.median([cpu(first) / cpu(second) for _ in range(1 + ROUNDS)][1:])


def over_plain(changes: dict[str, Any]) -> float:
    """Return the time of the workload with some changes, over that without."""
    plain, run = Workload().scenario(), partial(abm.run_ensemble, replicates=8, workers=1)
    return ratio(partial(run, plain.with_changes(changes)), partial(run, plain))


def over_fixed(keys: list[str], replicates: int = 100) -> float:
    """Return the time of 500 people with some keys drawn within a fifth of their values, over that with those."""
    level = {"transmission.scale": None, "start.mean_worms": None, "transmission.target_prevalence": 0.4}
    scenario = Workload(people=500).scenario().with_changes(level | _OF_FORECASTS)
    rng, run = np.random.default_rng(1), partial(abm.run_ensemble, scenario, replicates, workers=1)
    draws = [{key: scenario.get(key) * rng.uniform(0.8, 1.1) for key in keys} for _ in range(replicates)]
    return ratio(partial(run, draws=draws), run)


if __name__ == "__main__":
    warnings.simplefilter("ignore", abm.ModelWarning)
    for name, changes in MECHANISMS.items():
        print(f"{over_plain(changes):.2f} x the plain run, with {name}")
    for keys in DRAWN:
        print(f"{over_fixed(keys):.2f} x fixed values, drawing {', '.join(keys)}")
