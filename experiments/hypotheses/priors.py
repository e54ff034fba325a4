"""An experiment across the species' priors: which keys are drawn, and each replicate's values."""

import zlib
from collections.abc import Collection, Iterator
from contextlib import suppress

import numpy as np

from abm.engine.assembly import REDRAWN, SOURCES, seeds_for, set_level
from abm.engine.model_inputs.drawn import DrawnInputs
from abm.engine.uncertain import UncertainScenario
from abm.errors import InputError, suggest
from abm.scenario import Scenario
from abm.scenario.draws import Draws
from calibration.inference.priors import species
from calibration.inference.priors.prior import Prior
from calibration.inference.priors.uncertain import is_set, open_priors
from experiments.hypotheses import levels
from experiments.hypotheses.arms import probed
from experiments.hypotheses.changes import Changes, with_changes
from experiments.hypotheses.design import Design

# An experiment states its own level and history, and its records have no survey team.
_NEVER = (
    *(species.FORCE, species.EARLIER_ROUNDS, species.UNKNOWN_ROUNDS, species.UNKNOWN_COVERAGE),
    *(species.SURVEY_VARIATION, species.COUNT_VARIATION),
)
_AFTER_THE_START = ("events", "migration", "budget", "output")
_TRIES = 200


def keys_of(
    design: Design, stated: Scenario, base: UncertainScenario, changes: Collection[str]
) -> tuple[str, ...]:
    """Return the keys to draw: those listed, or else all that are open in the `stated` scenario and every arm.

    What a fit draws is not open, but a key that is listed wins over it.
    """
    known = [key for key in species.species_priors(base.scenario.species) if key not in _NEVER]
    taken = {*changes, *design.parameters, *design.draws}.union(*design.arms.values())
    if "species" in taken - set(changes):
        raise InputError("each species has its own, so all the arms must be of one species.")
    if isinstance(design.priors, tuple):
        for key in design.priors:
            if key not in known:
                raise InputError(f"'{key}' has no prior that an experiment can draw. {suggest(key, known)}")
            if is_set(key, taken):
                raise InputError(f"{key} is also set by a change, an arm, the grid, the sample or the draws.")
        return tuple(key for key in known if key in design.priors)
    scenarios = [stated, *(arm.scenario(base.scenario) for arm in probed(design))]
    left_open = set(known).intersection(*map(open_priors, scenarios))
    keys = tuple(key for key in known if key in left_open and not is_set(key, {*taken, *base.keys}))
    if not (keys or base.keys):
        raise InputError("every key that has a prior is stated. List those to draw all the same.")
    return keys


def _starts(drawn: DrawnInputs, row: int, seeds: np.ndarray) -> bool:
    """Return whether a draw reaches its level, and would hold it."""
    try:
        return set_level(drawn[row], seeds, landscapes=3)[1] in ("", REDRAWN)
    except InputError:
        return False


def _value(key: str, prior: Prior, seed: int, replicate: int, tries: int) -> float:
    """Return what a replicate draws for a key at one of its tries."""
    score = np.random.default_rng([seed, zlib.crc32(key.encode()), replicate]).standard_normal(tries)[-1]
    return float(prior.value(np.clip(score, -species.LARGEST_SCORE, species.LARGEST_SCORE)))


def _starting_points(design: Design, base: UncertainScenario) -> Iterator[UncertainScenario]:
    """Yield each scenario whose level some arm must solve for, without what acts only after the start."""
    seen = []
    for arm in probed(design, central=True):
        changes = {
            key: value
            for key, value in arm.changes.items()
            if key in levels.LEVEL_KEYS or not (design.hold_level or key.startswith(_AFTER_THE_START))
        }
        if changes not in seen:
            seen.append(changes)
            with suppress(InputError):  # the arm says so itself
                yield levels.with_goal(with_changes(base, changes), base, design, workers=1)


def draw(design: Design, base: UncertainScenario, replicates: int) -> tuple[list[Changes], int]:
    """Return each replicate's values, and how many draws were put back because some arm could not start from them.

    A low `k` cannot give a high prevalence, and a high one may put it below the breakpoint. Such values are ruled out
    by the baseline that is stated, so they are left out of every arm alike. Otherwise a value depends only on the seed,
    the key and the replicate.
    """
    if not design.drawn_priors:
        return [], 0
    priors, first = species.species_priors(base.scenario.species), seeds_for(design.seed, 0, SOURCES)
    # An arm that cannot start even from the medians fails alone.
    starts = [
        start
        for start in _starting_points(design, base)
        if _starts(DrawnInputs(Draws(start.scenario, ())), 0, first)
    ]
    values, left, put_back = [Changes()] * replicates, list(range(replicates)), 0
    for tries in range(1, _TRIES + 1):
        for n in left:
            values[n] = {key: _value(key, priors[key], design.seed, n, tries) for key in design.drawn_priors}
        sources = [start.in_order(design.seed, values) for start in starts]
        arms = [DrawnInputs(Draws(each.scenario, [each.samples[n] for n in left])) for each in sources]
        seeds = [seeds_for(design.seed, replicate, design.vary) for replicate in left]
        left = [n for row, n in enumerate(left) if not all(_starts(arm, row, seeds[row]) for arm in arms)]
        put_back += len(left)
        if not left:
            break
    return values, put_back
