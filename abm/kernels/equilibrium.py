"""The constant of transmission, and the force on each household at the endemic equilibrium.

Both come from the replicate's own landscape and the *expected* people in it, through the response curves.
"""

import math

from abm.kernels.inputs import (
    FROM_FORCE,
    FROM_R0,
    FROM_TARGET,
    FROM_VILLAGE_FORCES,
    POWER,
    RESERVOIR,
)
from abm.kernels.sink import MOST_FEEDBACK, share_from_outside, village_sum
from abm.kernels.snails import rest, set_infectivity
from abm.kernels.state import State
from abm.kernels.strata import leave_room_for_imports, look_up, note_trial, shed_at_trial, survey_at_trial
from abm.kernels.transmission import expose, home_rows, refresh_power_law, release, take_in
from abm.runtime.jit import entry, kernel, wide
from abm.runtime.table import F32
from abm.runtime.vectors import (
    LANES,
    ints,
    load,
    maximum,
    store,
    to_float,
    total,
)

SETTLED, NO_WATER, OUT_OF_REACH, DIES_OUT, UNBOUNDED, NO_EGGS, ALL_IMPORTED = range(7)
_TOLERANCE = 1e-4
_MOST_ROUNDS = 400
_NUDGE = 0.05  # in the logarithm of the force, for slopes
_RISE = 1.5  # the factor between the forces at which a sink is tried
_HIGHEST_FORCE = 3e4
_HIGHEST_LEVEL = 1e6


@kernel
def _per_person(state: State, values: F32) -> float:
    summed, people = 0.0, 0.0
    for h in range(0, state.inputs.geography.home_rows, LANES):
        members = to_float(load(state.homes.members, h))
        summed, people = summed + total(members * load(values, h)), people + total(members)
    return summed / people


@kernel
def circulate(state: State, step: int) -> None:
    """Turn the households' outputs into forces, with every habitat at rest."""
    villages, law = state.inputs.geography.villages, state.inputs.transmission.law
    if law == RESERVOIR:
        for village in range(villages):
            release(state, village)
        take_in(state, False)
        for n in range(state.inputs.geography.habitats):
            set_infectivity(state, n, rest(state, n))
    for village in range(villages):
        if law == POWER:
            refresh_power_law(state, village, step)
        expose(state, village)


@kernel
def _respond(state: State, curve: F32, factor: float, each: bool) -> None:
    """Set outputs to a curve's value at `factor` times the trial force, for one person or for `each`."""
    for h in range(0, state.inputs.geography.home_rows, LANES):
        value = look_up(state, curve, ints(0), load(state.homes.risk, h) * factor)
        store(state.homes.output, h, value * to_float(load(state.homes.members, h)) if each else value)


@kernel
def _next_force(state: State, factor: float) -> float:
    if state.inputs.initial_state.strata.active:
        shed_at_trial(state, factor, False)
    else:
        _respond(state, state.inputs.initial_state.output, factor, True)
    circulate(state, state.clock.step)
    return _per_person(state, state.homes.force)


@kernel
def _prevalence(state: State, factor: float) -> float:
    if state.inputs.initial_state.strata.active:
        survey_at_trial(state, factor)
    else:
        _respond(state, state.inputs.initial_state.prevalence, factor, False)
    return _per_person(state, state.homes.output)


@kernel
def _adopt(state: State, mean: float) -> float:
    """Make the forces, scaled to a mean, the next trial. Return how far that moves the trial."""
    homes, factor = state.homes, mean / _per_person(state, state.homes.force)
    for h in range(0, state.inputs.geography.home_rows, LANES):
        new, old = load(homes.force, h) * factor, load(homes.risk, h)
        store(homes.risk, h, new)
        store(homes.output, h, maximum(new - old, old - new))
    return _per_person(state, homes.output) / mean


@kernel
def _grow(state: State) -> None:
    """Set the forces that follow from the trial ones, were eggs in proportion to the force and nothing saturated."""
    homes, habitats = state.homes, state.habitats
    if state.inputs.initial_state.strata.active:
        shed_at_trial(state, 1.0, True)
    else:
        for h in range(0, state.inputs.geography.home_rows, LANES):
            store(homes.output, h, load(homes.risk, h) * to_float(load(homes.members, h)))
    for village in range(state.inputs.geography.villages):
        release(state, village)
    take_in(state, False)
    for n in range(state.inputs.geography.habitats):
        set_infectivity(state, n, habitats.intake[n])
    for village in range(state.inputs.geography.villages):
        expose(state, village)


@kernel
def _growth_factor(state: State) -> float:
    """Return the dominant eigenvalue of the landscape, by power iteration on the households' forces."""
    homes, estimate = state.homes, 0.0
    for _ in range(_MOST_ROUNDS):
        _grow(state)
        estimate = _per_person(state, homes.force)
        if not estimate > 0.0 or _adopt(state, 1.0) < _TOLERANCE:
            break
    return estimate


@kernel
def _feedback(state: State) -> float:
    return math.log(_next_force(state, math.exp(_NUDGE)) / _next_force(state, 1.0)) / _NUDGE


@kernel
def _meet_target(state: State) -> int:
    """Find the trial force that gives the target prevalence and reproduces its own pattern."""
    target, mean = state.inputs.initial_state.value, 1.0
    if state.inputs.initial_state.strata.active and _prevalence(state, 0.0) >= target:
        return ALL_IMPORTED
    for _ in range(_MOST_ROUNDS):
        prevalence = _prevalence(state, 1.0)
        slope = (_prevalence(state, math.exp(_NUDGE)) - prevalence) / _NUDGE
        stride = max(-1.0, min(1.0, (target - prevalence) / max(slope, 1e-9)))
        mean *= math.exp(stride)
        produced = _next_force(state, math.exp(stride))
        if mean > _HIGHEST_FORCE or not produced > 0.0:
            return OUT_OF_REACH
        moved = _adopt(state, mean)
        state.clock.scale *= mean / produced
        if moved < _TOLERANCE:
            break
    state.clock.feedback = _feedback(state)
    return SETTLED if abs(_prevalence(state, 1.0) - target) < 0.01 * target else OUT_OF_REACH


@kernel
def _hold_force(state: State) -> int:
    """Find the pattern of a stated mean force that reproduces itself. Any such force can be held."""
    mean = state.inputs.initial_state.value
    _adopt(state, mean)
    for _ in range(_MOST_ROUNDS):
        produced = _next_force(state, 1.0)
        if not produced > 0.0:
            return NO_EGGS
        state.clock.scale *= mean / produced
        if _adopt(state, mean) < _TOLERANCE:
            break
    state.clock.feedback = _feedback(state)
    return SETTLED


@kernel
def _village_mean(state: State, village: int, values: F32) -> float:
    summed, people = 0.0, 0.0
    for h in home_rows(state, village):
        members = to_float(load(state.homes.members, h))
        summed, people = summed + total(members * load(values, h)), people + total(members)
    return summed / max(people, 1.0)


@kernel
def _scale_village(state: State, village: int, values: F32, factor: float) -> None:
    for h in home_rows(state, village):
        store(values, h, load(values, h) * factor)


@kernel
def _hold_villages(state: State) -> int:
    """Give each village that has water the stated force times its level, and scale its contact to keep that up."""
    homes, villages = state.homes, state.inputs.geography.villages
    for village in range(villages):
        trial, wanted = _village_mean(state, village, homes.risk), state.inputs.initial_state.value
        if trial > 0.0:
            _scale_village(state, village, homes.risk, wanted * state.villages.level[village] / trial)
    if state.inputs.initial_state.strata.streams:
        leave_room_for_imports(state)
    for _ in range(_MOST_ROUNDS):
        produced = _next_force(state, 1.0)
        if not produced > 0.0:
            return NO_EGGS
        common = _per_person(state, homes.risk) / produced
        state.clock.scale *= common
        for village in range(villages):
            produced = _village_mean(state, village, homes.force)
            if produced > 0.0:
                ratio = _village_mean(state, village, homes.risk) / produced
                _scale_village(state, village, homes.force, ratio)
                level = state.villages.level[village]
                state.villages.level[village] = min(level * ratio / common, _HIGHEST_LEVEL)
                _scale_village(state, village, homes.exposure, state.villages.level[village] / level)
        if _adopt(state, _per_person(state, homes.force)) < _TOLERANCE:
            break
    state.clock.feedback = _feedback(state)
    return SETTLED


@kernel
def _settle(state: State) -> int:
    """Come down from a high force to the endemic equilibrium, by Newton's method on its mean."""
    mean = 300.0
    _adopt(state, mean)
    for _ in range(_MOST_ROUNDS):
        nudged, produced = _next_force(state, math.exp(_NUDGE)), _next_force(state, 1.0)
        if mean < 1e-5 or not produced > 0.0:
            return DIES_OUT
        if mean > _HIGHEST_FORCE:
            return UNBOUNDED
        state.clock.feedback = math.log(nudged / produced) / _NUDGE
        stride = math.log(produced / mean) / max(1.0 - state.clock.feedback, 0.05)
        mean *= math.exp(max(-0.7, min(0.7, stride)))
        if _adopt(state, mean) < _TOLERANCE:
            break
    return SETTLED


@kernel
def _move_trial(state: State, before: float, rise: float) -> None:
    """Move each village's trial force from one amount above its start to another."""
    for village in range(state.inputs.geography.villages):
        start = state.exchange.start[village]
        if start > 0.0:
            _scale_village(state, village, state.homes.risk, (start + rise) / (start + before))


@kernel
def _allow_for_imports(state: State) -> None:
    """Lower each village's slope to the steepest that it has when all forces rise by one amount, if that is less.

    What its people bring from villages with far more infection then hardly rises. Those imports steady it, and it
    needs no neighbours beyond the landscape in their place.
    """
    villages, exchange, count = state.villages, state.exchange, state.inputs.geography.villages
    rise, highest, before, rising = _HIGHEST_FORCE, 0.0, 0.0, True
    for village in range(count):
        start = _village_mean(state, village, state.homes.risk)
        exchange.start[village], exchange.slope[village], highest = start, 0.0, max(highest, start)
        if villages.sink[village] > MOST_FEEDBACK:
            rise = min(rise, _NUDGE * start)
    while rising and rise < _HIGHEST_FORCE:
        _move_trial(state, before, rise)
        _next_force(state, 1.0)
        rising = rise < highest
        for village in range(count):
            # A smaller rise would be lost in the error of the equilibrium.
            if villages.sink[village] > MOST_FEEDBACK and rise * _RISE > _NUDGE * exchange.start[village]:
                slope = (_village_mean(state, village, state.homes.force) - exchange.start[village]) / rise
                rising |= slope > exchange.slope[village]
                exchange.slope[village] = max(exchange.slope[village], slope)
        before, rise = rise, rise * _RISE
    _move_trial(state, before, 0.0)
    for village in range(count):
        villages.sink[village] = min(villages.sink[village], exchange.slope[village])


@kernel
def _find_sinks(state: State) -> None:
    """Give each village a share from outside with which no rise of the force sustains itself.

    When the force is multiplied by `x`, eggs multiply the next one by `g(x)`. The share follows from the steepest
    of the slopes `(g(x) - 1) / (x - 1)`, which rise to one peak.
    """
    villages, homes = state.villages, state.homes
    factor, rising = math.exp(_NUDGE), True
    while rising and factor * _per_person(state, homes.risk) < _HIGHEST_FORCE:
        _next_force(state, factor)
        rising = False
        for village in range(state.inputs.geography.villages):
            start = _village_mean(state, village, homes.risk)
            if start > 0.0:
                slope = (_village_mean(state, village, homes.force) / start - 1.0) / (factor - 1.0)
                rising |= slope > villages.sink[village]
                villages.sink[village] = max(villages.sink[village], slope)
        factor *= _RISE
    if state.inputs.initial_state.strata.streams and state.inputs.geography.villages > 1:
        _allow_for_imports(state)
    _next_force(state, 1.0)
    for village in range(state.inputs.geography.villages):
        villages.sink[village] = share_from_outside(villages.sink[village])
        villages.starting_eggs[village] = village_sum(state, village, homes.output)


@kernel
def _set_constant(state: State) -> int:
    initial_state, geography, clock = state.inputs.initial_state, state.inputs.geography, state.clock
    for n in range(0 if state.inputs.snails.population else geography.habitats):  # else the caller sets it
        state.habitats.snails[n] = state.inputs.transmission.mean_snails[geography.habitat_type[n]]
    clock.scale = 1.0
    circulate(state, clock.step)
    reached = _per_person(state, state.homes.force) > 0.0
    if reached:
        _adopt(state, 1.0)
    if initial_state.level == FROM_FORCE:
        return _hold_force(state) if reached else NO_WATER
    if initial_state.level == FROM_VILLAGE_FORCES:
        return _hold_villages(state) if reached else NO_WATER
    if initial_state.level == FROM_TARGET:
        return _meet_target(state) if reached else NO_WATER
    if initial_state.level == FROM_R0 and not reached:
        return NO_WATER
    if initial_state.level == FROM_R0:
        growth = _growth_factor(state)
        if not growth > 0.0:
            return NO_EGGS
        clock.scale = initial_state.value / initial_state.lives.worm_yield / growth
    else:
        clock.scale = initial_state.value
    if not initial_state.equilibrium:
        return SETTLED
    outcome = _settle(state) if reached else wide(DIES_OUT)
    if outcome == DIES_OUT:
        for h in range(geography.home_rows):
            state.homes.risk[h] = 0.0
    return outcome


@entry
def solve(state: State) -> int:
    """Set the constant of transmission, and leave each household's force in `risk`. Return how it went."""
    outcome = _set_constant(state)
    if outcome == SETTLED and state.inputs.transmission.sink and state.inputs.initial_state.equilibrium:
        _find_sinks(state)
    if state.inputs.initial_state.strata.active:
        note_trial(state, 1.0, 1.0)
    return outcome


@entry
def expect_prevalence(state: State) -> None:
    """Put in the outputs each household's expected prevalence at its force in `risk`. The inputs need a target."""
    _prevalence(state, 1.0)


@entry
def next_force(state: State, linear: bool) -> None:
    """Put in `force` what the eggs of the force in `risk` give: in full, or if `linear`, as when infection is rare."""
    if linear:
        _grow(state)
    else:
        _next_force(state, 1.0)


@entry
def growth_factor(state: State) -> float:
    """Return the landscape's dominant eigenvalue at its present constant. It overwrites the forces and the water."""
    for h in range(state.inputs.geography.home_rows):
        state.homes.risk[h] = 1.0
    return _growth_factor(state)
