"""What the kernels know of groups of people and of the streams in which they move, and their working space."""

from abm.runtime.table import F32, F64, I32, I64, U8, U16, Table

SHEDDING, SURVEYED = range(2)  # the two lists of strata that each zone has
FACTOR, LUMPINESS, BY_STREAM = range(3)  # the columns of a past


class Groups(Table):
    """The groups. Number 0 is of those in none, and a person's *kind* is 2 x their group, plus 1 if female."""

    count: int  # without number 0
    share: F64
    exposure: F32
    contamination: F32
    eligible: U8  # by kind and year of age
    zone: I64  # by village; the villages of a zone have the same groups
    present: U8  # by zone and group
    next_edge: F64  # by year of age: the age at which a person's bin, group or visits may next change


class Movement(Table):
    """The streams: first the visits, then the trips, then the moves. An *origin* is stream x `stride` + village."""

    visits: int
    trips: int
    moves: int
    stride: int  # the villages, padded to whole tiles
    hosted: int  # whether any trips go to other villages
    jumps: int  # whether people leave, or start to visit, all on one date
    households_move: int
    # By stream.
    rate: F64  # the share of contact, the share who go each year, or the moves a year, at a weight of 1
    top_weight: F64
    outside: U8
    outside_force: F64
    regular: U8
    date: F64  # share of the year; negative for any time
    years: F32  # the length of a trip; for visits, the mean of the season
    whole_households: U8
    season: F64  # by stream and month
    takes_part: U8  # by stream, kind and year of age
    visiting: U16  # by kind and year of age: a bit for each stream of visits
    # Routes are block-sparse: an entry holds the shares of one origin's people who go to a tile of villages.
    weight: F64  # by origin
    first: I64  # by origin
    tile: I32  # its first village
    below: F64  # the origin's shares in earlier entries
    shares: F32  # LANES an entry


class Strata(Table):
    """The kinds of people whose worms differ at the equilibrium, through their groups or their movement.

    A *past* describes the contact behind someone's worms: its mean FACTOR; its LUMPINESS, which is the sum of the
    squared weights of its years; and the part of that factor during which they took part in each stream.
    """

    active: int
    streams: int  # the first so many streams count
    past_by_age: F32  # by zone, kind and year of age
    first: I64  # the strata of each zone: those who shed, and then those who are surveyed
    past: F32  # by stratum
    taking_part: U8  # by stratum and stream, at present
    worms: F64  # its share of the worms, were there no groups and no movement
    curves: F32  # by stratum and node of force: its part of a person's expected output, or prevalence


class Exchange(Table):
    """What passes between villages. Nothing here lasts from one call to the next."""

    # By origin.
    away: F32  # the share of contact or of time; for moves, the arrivals a year for each resident
    met: F32  # the force of infection there
    sent: F32  # eggs
    # By village.
    water: F32  # the mean force on its people at home
    received: F32
    start: F32  # that force at the equilibrium, while higher ones are tried
    slope: F32  # the most that any of those gives back
