"""The lifelong draws of new people. They follow from a key alone, so they are drawn ahead, a vector at a time."""

from typing import TypeAlias

from abm.kernels.exposure import draw_exposures
from abm.kernels.state import State
from abm.runtime.jit import inline, kernel, wide
from abm.runtime.streams import PEOPLE, TRAITS, RandomKey, fractions, halves, stream_of
from abm.runtime.table import F32, U64
from abm.runtime.vector_samplers import exponentials
from abm.runtime.vectors import CHUNK, LANES, after, as_words, load, store

# Columns: two uniform numbers, two exponential ones, and the factor of exposure. The keys take two more.
SEX, ADHERENCE, LIFE, STAY, EXPOSURE, _KEYS = range(0, 6 * CHUNK, CHUNK)
COLUMNS = 7
Traits: TypeAlias = tuple[U64, F32]  # the keys of up to CHUNK people, and their draws


@inline
def traits_in(room: F32) -> Traits:
    """Return a list of people, in `COLUMNS` columns of workspace."""
    return as_words(after(room, _KEYS)), room


@inline
def from_person(traits: Traits, n: int) -> Traits:
    """Return the list from its person `n` on."""
    return after(traits[0], n), after(traits[1], n)


@inline
def trait_stream(state: State) -> RandomKey:
    """Return the stream of lifelong draws."""
    return stream_of(state.seeds[PEOPLE], TRAITS, 0)


@kernel
def draw_traits(state: State, traits: Traits, count: int) -> None:
    """Draw for the first so many keys."""
    (keys, drawn), stream = traits, trait_stream(state)
    for n in range(0, count, LANES):
        (sex, adherence), (life, stay) = halves(load(keys, n) + stream, 0), halves(load(keys, n) + stream, 1)
        store(drawn, SEX + n, fractions(sex))
        store(drawn, ADHERENCE + n, fractions(adherence))
        store(drawn, LIFE + n, exponentials(life))
        store(drawn, STAY + n, exponentials(stay))
    for n in range(0, count, LANES):
        store(drawn, EXPOSURE + n, draw_exposures(state, load(keys, n) + stream))


@kernel
def traits_of(state: State, key: RandomKey, room: F32) -> Traits:
    """Return the draws of one person."""
    traits = traits_in(room)
    for n in range(LANES):  # with every lane alike, no draw is tried again for another's sake
        traits[0][n] = key
    draw_traits(state, traits, wide(1))
    return traits
