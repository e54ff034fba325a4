"""The evidence of a whole country, unit by unit, with the units' boundaries and populations."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from abm.errors import InputError
from abm.messages import Message, Setting
from calibration.evidence.evidence import Evidence
from calibration.evidence.joining import none_joined
from calibration.evidence.places import NONE, labels, loose, match, named, tell
from calibration.evidence.populations import sizes, with_doses
from calibration.evidence.visits import summed
from calibration.field.boundaries import Boundaries
from calibration.field.rounds import ROUND, SHARES, of_area, reaching

MOST_UNITS = 4000
_POSITION = ["longitude", "latitude"]


@dataclass(frozen=True, eq=False)
class Country:
    """The units, and what belongs to each.

    Attributes:
        units: `unit` (its ID, or else its name), `name`, `longitude`, `latitude`, `people` and `children` (NaN where
            unknown), and whether it is `in_treatments` and `in_boundaries`.
        visits: As `Evidence.visits`, for each `village`, with the position of its unit in `at`. Rows that share a
            name but not a position, or that have one name, time and ages, are of other villages.
        rounds: Each unit's rounds, with `at` too; None without treatments. `coverage` is of all the unit's people of
            those ages, and `reported` is the same before it is capped at 1. `doses` is the number on record, or NaN.
        boundaries: One feature for each unit that has any, with the properties `unit` and `name`.
    """

    units: pd.DataFrame
    visits: pd.DataFrame
    rounds: pd.DataFrame | None
    boundaries: Boundaries | None


def country_of(
    evidence: Evidence,
    boundaries: Boundaries | None,
    populations: Mapping[str, float] | None,
    notes: list[str],
) -> Country:
    """Join the evidence to the other files. The units are those of the surveys and the treatments."""
    evidence.check_dated()
    joiner = _Joiner(evidence, notes)
    boundaries, features = (None, {}) if boundaries is None else joiner.add_boundaries(boundaries)
    units = joiner.named_units()
    told = Message(f"Units are told apart by their {'ID' if units['id'].ne('').any() else 'name'}; ")
    notes.append(told + Message(Setting("columns", {"unit": "NAME"}), " overrules this."))
    people = joiner.people(units, populations) if populations else pd.Series(np.nan, units.index)
    for part, whole in joiner.merge_parts().items():
        people[whole] = people[[part, whole]].sum(skipna=False) if people[part] > 0 else people[whole]
        if part in features:
            features[whole] = features.get(whole, []) + features.pop(part)
        units, people = units.drop(part), people.drop(part)
    rounds = joiner.rounds(people) if evidence.treatments is not None else None
    at = pd.Series(range(len(units)), units.index)
    visits = joiner.visits.assign(at=joiner.visits["at"].map(at))
    if lost := visits["at"].isna().sum():
        notes.append(f"{lost:,} rows of the surveys lie in no known unit, and are left out.")
    visits = visits.dropna(subset="at").astype({"at": int})
    table = units[["unit", "name"]].join(sizes(rounds).reindex(units.index))
    table["people"] = people.fillna(table["people"])
    table["in_treatments"] = units.index.isin([] if rounds is None else rounds["place"])
    table["in_boundaries"] = units.index.isin(list(features))
    table = table.reset_index(drop=True).join(visits.groupby("at")[_POSITION].median())
    if boundaries is not None:
        drawn = table["in_boundaries"].to_numpy()
        shapes = boundaries.merged([features[unit] for unit in units.index[drawn]])
        boundaries = Boundaries(shapes, table.loc[drawn, ["unit", "name"]].to_dict("records"), "unit")
        table.loc[drawn, _POSITION] = boundaries.centres()
    if rounds is not None:
        rounds = rounds.drop(columns="current").assign(at=rounds["place"].map(at))
        rounds = rounds.sort_values(["at", *ROUND], ignore_index=True)
    return Country(table, visits, rounds, boundaries)


def _village_visits(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the visits of one species. Like rows of a named site are its sexes or classes; others are villages."""
    individual = rows["individual"].any()
    village = rows.groupby(["place", *(() if individual else _POSITION)], dropna=False, sort=False).ngroup()
    if not individual:
        again = rows.groupby([village, "time", "age_low", "age_high", "test", "subgroup"]).cumcount()
        again = again.where(rows["site"] == "", 0)
        village = village.groupby([village, again], sort=False).ngroup()
    return summed(rows.assign(village=village), "village", ["species", "site", "place", "date", *_POSITION])


class _Joiner:
    """Adds one file after another to the units of the evidence."""

    def __init__(self, evidence: Evidence, notes: list[str]) -> None:
        self.joined, self.notes, self.by_id = evidence.joined, notes, evidence.joined.by_id
        self.units, unit = self.joined.units[["id", "name"]], self.joined.sites["unit"]
        if self.units.empty:
            self.units, unit = named(["all"]), unit.clip(lower=0)
        each = [_village_visits(rows) for _, rows in evidence.rows.groupby("species", sort=False)]
        self.visits = pd.concat(each, ignore_index=True)
        self.visits["at"] = self.visits["place"].map(unit)
        if len(self.units) > MOST_UNITS:
            raise InputError(f"The files name {len(self.units):,} units, and the limit is {MOST_UNITS:,}.")

    def named_units(self) -> pd.DataFrame:
        """Return the units in order of their key, `unit`, so that the order does not depend on the files'."""
        ids, names = self.units["id"], self.units["name"]
        worded = ids.ne("") & ~ids.str.contains(r"\d") & ~self.units.index.isin(self._treated)
        units = self.units.assign(name=ids.where(worded | names.eq(""), names))
        keys = ids.where(ids.ne("") & self.by_id, labels(units))
        keys = keys.where(~keys.duplicated(), keys + " (" + keys.index.astype(str) + ")")
        return units.assign(unit=keys).sort_values("unit")

    @property
    def _treated(self) -> np.ndarray:
        return np.zeros(0, int) if self.joined.rounds is None else self.joined.rounds["unit"].unique()

    def merge_parts(self) -> dict[int, int]:
        """Make each unit whose treatments repeat another's a part of that one. Return the whole of each part."""
        if (rows := self.joined.rounds) is None:
            return {}
        wholes = rows[(rows["part_of"] == "") & (rows["unit"] >= 0)].groupby("district")["unit"].first()
        parts = (
            rows[rows["part_of"] != ""].groupby("unit")["part_of"].first().map(wholes).dropna().astype(int)
        )
        self.units = self.units.drop(parts.index)
        self.visits["at"] = self.visits["at"].replace(parts.to_dict())
        return parts.to_dict()

    def rounds(self, people: pd.Series) -> pd.DataFrame:
        """Return the rounds of each unit, by its `place`. One with listed sites has those of all of them together."""
        rows, sites, units = self.joined.rounds, self.joined.sites, self.units
        assert rows is not None
        rows = rows[rows["part_of"] == ""]
        stray = (rows["unit"] < 0) & (rows["listed"] >= 0)
        tell(
            self.notes,
            self.joined.listed.loc[rows["listed"][stray].unique()],
            "Sites of the treatments in no known unit",
        )
        rows, by_site = rows[~stray], rows["unit"][~stray & (rows["listed"] >= 0)].unique()
        everywhere = rows["unit"] < 0
        # The people of a row that names no place cannot be shared out among units.
        rows = rows.assign(population=rows["population"].mask(everywhere & (len(units) > 1)))
        whole = units.index.drop(by_site)
        found = [reaching(rows, pd.DataFrame({"unit": whole, "listed": NONE}, whole))]
        unlisted = (sites["listed"] < 0).groupby(sites["unit"]).sum().clip(lower=1)
        for unit in by_site:
            own = rows[everywhere | (rows["unit"] == unit)].assign(unit=unit)
            found.append(of_area(own, unlisted.get(unit, 1), people[unit]).assign(place=unit))
        rounds, surveyed = pd.concat(found, ignore_index=True), units.index.isin(self.visits["at"])
        if not units.index[surveyed].isin(rounds["place"]).any():
            theirs = self.joined.listed if len(self.joined.listed) else units[~surveyed]
            raise none_joined("The treatments", theirs, units[surveyed], "units")
        tell(
            self.notes,
            units[surveyed & ~units.index.isin(rounds["place"])],
            "Surveyed units that the treatments do not name",
        )
        tell(
            self.notes,
            units[~surveyed & units.index.isin(self._treated)],
            "Units of the treatments that no survey names",
        )
        if len(by_site):
            self.notes.append(
                f"In {len(by_site):,} units the treatments are by site. The sites are weighted by their people, those "
                "treated on different days of a campaign make one round, and anyone whom no row names is untreated."
            )
        return with_doses(rounds[["place", *ROUND, *SHARES, "population", "rounds_so_far"]])

    def add_boundaries(self, boundaries: Boundaries) -> tuple[Boundaries, dict[int, list[int]]]:
        """Return the map's layer of units, and the features of each unit that has any. Sites in no unit get theirs.

        A unit that only the surveys know, and whose sites lie in a namesake, has a misprinted ID: the two are one.
        """
        from calibration.evidence.outlines import Outlines

        outlines = Outlines(boundaries, self.units, self.visits, self.notes)
        self.by_id |= outlines.by_id
        features, at, merged = outlines.features(), self.visits["at"], {}
        holder = pd.Series(outlines.holder, at.index)
        for unit, others in holder[~at.isin([NONE, *features, *self._treated])].groupby(at):
            other = others.mode().iat[0]
            inside = other >= 0 and (others == other).mean() > 0.5
            if outlines.by_id and inside and self.units["name"][[unit, other]].map(loose).nunique() == 1:
                merged[unit] = other
        tell(
            self.notes,
            self.units.loc[list(merged)],
            "Units of unknown ID, joined to the namesake in which their sites lie",
        )
        self.units, self.visits["at"] = (
            self.units.drop(list(merged)),
            at.replace(merged).where(at >= 0, holder),
        )
        tell(self.notes, self.units.drop(list(features)), "Units with no boundary")
        return outlines.boundaries, features

    def people(self, units: pd.DataFrame, populations: Mapping[str, float]) -> pd.Series:
        """Return each unit's population, or NaN. It is given by the unit's key, ID or name."""
        given = named([str(name) for name in populations])
        found = match(units.assign(id=units["unit"]), given.assign(id=given["name"]).assign(name=""))
        free = given.drop(found[found >= 0])
        found[found < 0] = np.append(free.index, NONE)[match(units[found < 0], free, "the populations")]
        if (found < 0).all():
            raise none_joined("The populations", given, units, "units")
        tell(self.notes, given.drop(found[found >= 0]), "Populations that join no unit")
        return pd.Series(np.array([*populations.values(), np.nan], float)[found], units.index)
