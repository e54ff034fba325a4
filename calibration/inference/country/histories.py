"""Each unit's treatment on one calendar, with missing years filled in several ways, as a blend of a few histories."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from calibration.inference.country.blending import blend, choose_anchors

VARIANTS = 6  # ways to fill the missing years, from seldom treated to nearly always
BANDS = np.array([[2, 5], [5, 15], [15, 60]])  # the last stands for all adults
CHILDREN = 1
RECENT = 3  # years on record whose mean `continue` keeps up
USUAL = 0.75  # coverage of children in a round of which nothing is known
RANKS = (
    np.arange(VARIANTS) + 0.5
) / VARIANTS  # of each variant, in the prior of how often those years were treated
_FIRST_PROGRAMMES = 2003  # no national programme followed a survey before this year
_MOST_EARLIER = 30  # rounds before a record or a baseline
_COUNTED = 7  # years before its record over which the rounds that it counts are spread
_NEARER = 0.5  # the weight of a recorded round, for each year that it lies from a missing one
_BAND_WEIGHTS = np.array([0.15, 1.0, 0.4])  # about what treating each band does for children
_QUICK, _SLOW = (
    0.5,
    0.85,
)  # what is left after a year of a round's effect on those treated, and on transmission
_ONWARD = 3.0  # rounds, as which a yearly round from now on counts


class Unknowns(NamedTuple):
    """What each variant supposes where the record is silent.

    Attributes:
        rounds: The share of the missing years that were treated.
        coverage: That of a listed round which gives none.
        earlier: The yearly rounds before a unit's baseline, or before its record if that begins sooner.
        untreated: Whether there were no rounds but those listed.
    """

    rounds: np.ndarray
    coverage: np.ndarray
    earlier: np.ndarray
    untreated: bool = False


@dataclass(frozen=True, eq=False)
class Histories:
    """The histories that are simulated, each of them some unit's own, and every unit as a blend of them.

    Attributes:
        first: The calendar's first year.
        coverage: By history, variant, year before the policies, round of the year, and band of age.
        onward: What each history would keep up every year, by history, variant, round and band.
        weights: By unit, year and history. In each year, they match what is left of the unit's earlier rounds.
            The last year is the policies' first. Its weights also match the unit's `onward`, and hold from then on.
        gaps: For each unit, how far its blend is from its own treatment, in rounds of lasting effect.
        missing: For each unit, the years whose treatment is unknown.
        recent: For each unit, the coverage that it would keep up, by round and band; NaN if it has no record.
        shares: Of the missing years that each variant treats.
    """

    first: int
    coverage: np.ndarray
    onward: np.ndarray
    weights: np.ndarray
    gaps: np.ndarray
    missing: np.ndarray
    recent: np.ndarray
    shares: np.ndarray

    def weights_in(self, units: int | np.ndarray, years: np.ndarray) -> np.ndarray:
        """Return the weights of some units in some years, with the histories along the last axis."""
        return self.weights[units, np.clip(years - self.first, 0, self.weights.shape[1] - 1)]


def without_blank_years(rounds: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Drop the years in which no unit had anyone to treat, which is how ESPEN exports a year with no report."""
    years = rounds.groupby(rounds["time"] // 1)[["population", "coverage"]].max()
    blank = years.index[(years["population"] == 0) & ~(years["coverage"] > 0)]
    if not len(blank) or len(blank) == len(years):
        return rounds
    listed = ", ".join(f"{year:.0f}" for year in blank)
    notes.append(
        f"The treatments list nobody at all in {listed}, which is taken as unknown and not as untreated."
    )
    return rounds[~(rounds["time"] // 1).isin(blank)]


def with_untreated_years(rounds: pd.DataFrame) -> pd.DataFrame:
    """Add a round that reached nobody in each of the record's last years that a unit skips, once its own has begun."""
    year = rounds["time"] // 1
    listed, last = set(zip(rounds["at"], year, strict=True)), year.max()
    skipped = [
        {"at": unit, "time": each + 0.5, "age_low": 5.0, "age_high": 14.0}
        for unit, first in year.groupby(rounds["at"]).min().items()
        for each in last - np.arange(RECENT)
        if each > first and (unit, each) not in listed
    ]
    if not skipped:
        return rounds
    return pd.concat([rounds, pd.DataFrame(skipped).assign(coverage=0.0, reported=0.0)], ignore_index=True)


def _recorded(rounds: pd.DataFrame, units: int, years: range) -> np.ndarray:
    """Return coverage by unit, year, round and band; NaN in a missing year. A third round adds to the second."""
    rows = rounds[rounds["time"] < years.stop].sort_values("time", kind="stable")
    at, year = rows["at"].to_numpy(), (rows["time"] // 1).to_numpy(int) - years.start
    ages, coverage = np.arange(BANDS.max()), rows["coverage"].to_numpy()[:, None]
    within = (rows["age_low"].to_numpy()[:, None] <= ages) & (ages <= rows["age_high"].to_numpy()[:, None])
    # A round is someone's second only if there was an earlier one at their age.
    second = pd.DataFrame(within & (coverage != 0)).groupby([at, year]).cumsum().to_numpy() > 1
    bands = ((BANDS[:, :1] <= ages) & (ages < BANDS[:, 1:])) / np.diff(BANDS)
    table = np.full((units, len(years), 2, len(BANDS)), np.nan)
    table[at, year] = 0.0
    for turn, reached in enumerate((within & ~second, within & second)):
        share = reached @ bands.T
        np.add.at(table, (at, year, turn), np.where(share > 0, share * coverage, 0.0))
    return np.minimum(table, 1.0)


def _counted(rounds: pd.DataFrame, units: int) -> np.ndarray:
    """Return, by unit and band, the rounds that the file counts before its first year; NaN if it counts none."""
    first = rounds[rounds["time"] == rounds.groupby("at")["time"].transform("min")]
    before = (first["rounds_so_far"] - (first["coverage"] != 0)).clip(0, _MOST_EARLIER)
    bands = [before[(first["age_low"] <= age) & (first["age_high"] >= age)] for age in (3, 10, 25)]
    return np.column_stack([each.groupby(first["at"]).max().reindex(range(units)) for each in bands])


def _usual(known: np.ndarray) -> np.ndarray:
    """Return by year and band the coverage of a unit's first rounds, as it was in the nearest years that had one."""
    treated = np.flatnonzero((known[:, 0] > 0).any(axis=1))
    if not len(treated):
        return np.tile(USUAL * (np.arange(len(BANDS)) == CHILDREN), (len(known), 1))
    weights = _NEARER ** np.abs(np.arange(len(known))[:, None] - treated)
    return weights @ known[treated, 0] / weights.sum(axis=1, keepdims=True)


def baselines_of(visits: pd.DataFrame, units: int) -> np.ndarray:
    """Return the year from which each unit may have been treated: that of its first survey since programmes began.

    A unit with no such survey has the median of the others, and if none has one, all have the year of the latest.
    """
    years = (visits["time"] // 1).astype(int)
    first = years[years >= min(_FIRST_PROGRAMMES, years.max())].groupby(visits["at"]).min()
    return first.reindex(range(units), fill_value=int(first.median())).to_numpy()


def _filled(
    known: np.ndarray, counted: np.ndarray, baseline: int, unknowns: Unknowns
) -> tuple[np.ndarray, np.ndarray]:
    """Return one unit's coverage by variant, year, round and band, and which of its years are unknown.

    As at a site, each missing year from the `baseline`, a position on the calendar, may have had a round, and a few
    may have come just before. If the file `counted` the rounds before its record, there were those and no others.
    """
    filled, missing = np.nan_to_num(known), np.isnan(known[0, :, 0, 0])
    usual, begins = _usual(known.mean(axis=0)), int(np.append(missing, False).argmin())
    is_counted = counted[CHILDREN] >= 0
    opens = begins if is_counted else min(begins, baseline)
    unknown = missing & (np.arange(len(missing)) >= opens) & (not unknowns.untreated)
    earlier = np.zeros(VARIANTS, int) if is_counted else unknowns.earlier.astype(int)
    for rank, share, rounds, each in zip(RANKS, unknowns.rounds, earlier, filled, strict=True):
        treated = np.diff(np.floor(np.cumsum(unknown[::-1] * share) + rank + 1e-9), prepend=0)[::-1] > 0
        treated[opens - rounds : opens] = True
        each[treated, 0] = usual[treated]
        for band, count in enumerate(np.nan_to_num(counted).astype(int) if is_counted else ()):
            ago = ((np.arange(count) + 1 - rank) * max(_COUNTED / max(count, 1), 1)).astype(int)
            each[begins - 1 - ago, 0, band] = usual[begins - 1, band] or USUAL
    unknown[opens - earlier.max() : opens - earlier.min()] = True
    return filled, unknown | (np.ptp(known, axis=0) > 0).any(axis=(1, 2))


def _recent(known: np.ndarray) -> np.ndarray:
    """Return a unit's mean coverage over its last years on record, by variant, round and band; NaN if it has none."""
    years = np.flatnonzero(~np.isnan(known[0, :, 0, 0]))[-RECENT:]
    return known[:, years].mean(axis=1) if len(years) else known[:, 0]


def _onward(recent: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return the coverage that each unit keeps up, by variant. With no record, it is that of the variant's past."""
    guess = np.zeros(recent.shape[1:])
    guess[:, 0, CHILDREN] = USUAL * shares
    return np.where(np.isnan(recent), guess, recent)


def _faded(rounds: np.ndarray, kept: float) -> np.ndarray:
    """Return what is left, as each year begins and after the last, of the rounds by unit and year."""
    left = np.zeros((len(rounds), rounds.shape[1] + 1))
    for year in range(rounds.shape[1]):
        left[:, year + 1] = kept * left[:, year] + rounds[:, year]
    return left


def _effects(coverage: np.ndarray, onward: np.ndarray) -> np.ndarray:
    """Return by unit and year the few numbers in which alike histories agree. The last of them are of the future."""
    yearly = coverage.sum(axis=3) * _BAND_WEIGHTS
    young, children, adults = np.moveaxis(yearly.mean(axis=1), -1, 0)
    doubt = (yearly[:, -1] - yearly[:, 0]).sum(axis=-1)
    past = [_faded(young + children, _QUICK), 0.5 * _faded(young + children, _SLOW)]
    past += [0.5 * _faded(adults, _SLOW), 0.2 * _faded(doubt, _SLOW)]
    future = np.zeros((*past[0].shape, len(BANDS)))
    future[:, -1] = _ONWARD * onward.mean(axis=1).sum(axis=1) * _BAND_WEIGHTS
    return np.dstack([*past, future])


def _weights(effects: np.ndarray, anchors: np.ndarray) -> np.ndarray:
    """Return weights by unit, year and history. A unit that now treats nobody is a blend only of others like it."""
    weights = np.stack([blend(year[anchors], year) for year in effects.swapaxes(0, 1)], axis=1)
    last = effects[:, -1]
    idle = last[:, -len(BANDS) :].sum(axis=1) == 0
    if idle[anchors].any():
        weights[idle, -1] = 0.0
        weights[:, -1][np.ix_(idle, idle[anchors])] = blend(last[anchors[idle[anchors]]], last[idle])
    return weights


def histories_of(
    rounds: pd.DataFrame | None,
    baselines: np.ndarray,
    latest: int,
    start: int,
    until: int,
    most: int,
    unknowns: Unknowns,
) -> Histories:
    """Return up to `most` histories, on a calendar from the first round or the `latest` survey.

    `baselines` has a year for each unit, from `baselines_of`.
    """
    earliest = min(baselines.min(), start if rounds is None else math.floor(rounds["time"].min()))
    units, years = len(baselines), range(earliest - _MOST_EARLIER - 1, start)
    known = np.full((units, VARIANTS, len(years), 2, len(BANDS)), np.nan)
    counted = np.full((units, len(BANDS)), np.nan)
    if rounds is not None:
        counted = _counted(rounds[rounds["time"] < start], units)
        for variant, blank in enumerate(unknowns.coverage):
            known[:, variant] = _recorded(rounds.fillna({"coverage": blank}), units, years)
    each_unit = zip(known, counted, baselines - years.start, strict=True)
    filled, unknown = zip(*(_filled(*each, unknowns) for each in each_unit), strict=True)
    coverage = np.array(filled).round(2)
    recent = np.array([_recent(own) for own in known])
    recent = np.nan_to_num(recent) if unknowns.untreated else recent
    first = min([latest - years.start, *np.flatnonzero(coverage.any(axis=(0, 1, 3, 4)))[:1]])
    coverage = coverage[:, :, first : min(start, until + 1) - years.start]
    onward = _onward(recent, unknowns.rounds).round(2) * (start <= until)
    effects = _effects(coverage, onward)
    anchors = choose_anchors(effects[:, -1], most)
    weights = _weights(effects, anchors)
    gaps = np.linalg.norm(weights[:, -1] @ effects[anchors, -1] - effects[:, -1], axis=1)
    return Histories(
        first=years.start + int(first),
        coverage=coverage[anchors],
        onward=onward[anchors],
        weights=weights,
        gaps=gaps,
        missing=np.sum(unknown, axis=1),
        recent=recent.mean(axis=1),
        shares=unknowns.rounds,
    )
