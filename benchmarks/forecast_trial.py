"""A meta-analysis of simulated trials of praziquantel, in villages that are drawn from the species' priors.

python benchmarks/forecast_trial.py [--draws 8192]

Each village in which 20 to 80% of the children are positive, by two slides or filters, holds a trial: those children
are treated, and examined again after a month. The same trial is then held in plain villages, at their defaults.
"""

import argparse
from typing import NamedTuple

import numpy as np

from abm import Scenario, Simulation
from calibration.inference.simulate import Drawn, Simulator
from calibration.inference.sites.village import village_of

SAMPLES, ENDEMIC = 2, (0.2, 0.8)
PLAIN_LEVELS = (0.25, 0.4, 0.5)  # the prevalence in children, by one slide or filter
_START, _FOLLOW_UP = 2000, 1 / 12


class Trial(NamedTuple):
    """The children who were examined twice, those cured, and the share by which their mean count fell."""

    children: int
    cured: int
    egg_reduction: float


def trial(simulation: Simulation) -> Trial | None:
    """Hold a trial in a village, if enough of its children are positive."""
    people, before = simulation.run(_START).people("age", "id"), simulation.examine(samples=SAMPLES)
    children = (people["age"] >= 5) & (people["age"] < 15)
    enrolled = children & (before > 0)
    if not ENDEMIC[0] <= enrolled.sum() / children.sum() <= ENDEMIC[1]:
        return None
    simulation.treat(enrolled)
    followed = np.isin(simulation.run(_START + _FOLLOW_UP).people("id")["id"], people["id"][enrolled])
    after = simulation.examine(samples=SAMPLES, visit=1)[followed]
    return Trial(len(after), int((after == 0).sum()), 1 - after.mean() / before[enrolled].mean())


def pooled(species: str, draws: int) -> tuple[int, float, float]:
    """Return the number of trials, and the cure rate and the egg reduction, weighted by their children."""
    untreated = Scenario(
        species=species, time={"start": _START, "end": _START + 1}, start={"earlier_rounds": 0}
    )
    simulator = Simulator(*village_of(untreated, {}, False, []), seed=1)
    values = simulator.values(simulator.even_scores(draws, np.random.default_rng(1)))
    villages = Drawn(simulator.batch(list, np.arange(draws), values))
    trials = [found for draw in villages if (found := trial(draw.start().simulation))]
    children, cured, reduction = np.array(trials).T
    return len(trials), cured.sum() / children.sum(), np.average(reduction, weights=children)


def in_plain_village(species: str, prevalence: float) -> Trial | None:
    """Hold a trial in a large village of which nothing is stated but the prevalence."""
    village = Scenario(
        species=species,
        time={"start": _START, "end": _START + 1},
        population={"people": 100_000},
        transmission={"target_prevalence": prevalence, "sink": True},
    )
    return trial(Simulation(village, 1))


def main() -> None:
    """Print the figures of each species."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--draws", type=int, default=8192)
    draws = parser.parse_args().draws
    for species in ("mansoni", "haematobium"):
        trials, cure, reduction = pooled(species, draws)
        print(f"S. {species}: {trials:,} trials, cure {cure:.1%}, egg reduction {reduction:.1%}")
        for level in PLAIN_LEVELS:
            if plain := in_plain_village(species, level):
                cure, reduction = plain.cured / plain.children, plain.egg_reduction
                print(f"  a plain village at {level:.0%}: cure {cure:.1%}, egg reduction {reduction:.1%}")


if __name__ == "__main__":
    main()
