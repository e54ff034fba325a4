"""What each mechanism adds to the time of the workload: `python benchmarks/mechanisms.py [NAME ...]`."""

import statistics
import sys
import time
import warnings
from functools import partial
from typing import Any

from scaling import seconds
from workload import Workload

import abm

ROUNDS, REPLICATES = 9, 8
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
MECHANISMS["forecast"] = (
    MECHANISMS["outside_share"] | MECHANISMS["yearly_variation"] | MECHANISMS["redraw_years"]
)


def over_plain(changes: dict[str, Any]) -> float:
    """Return the median ratio of the CPU time with some changes to that without, taken in turn."""
    plain = Workload().scenario()
    changed, plain_run = (
        partial(seconds, partial(abm.run_ensemble, scenario, REPLICATES, workers=1), time.process_time)
        for scenario in (plain.with_changes(changes), plain)
    )
    return statistics.median([changed() / plain_run() for _ in range(1 + ROUNDS)][1:])


if __name__ == "__main__":
    warnings.simplefilter("ignore", abm.ModelWarning)
    for name in sys.argv[1:] or MECHANISMS:
        print(f"{name:<18}{over_plain(MECHANISMS[name]):5.2f} x the plain run")
