"""A scenario with draws of its uncertain values: what a fit, or its folder, is wherever a scenario is taken."""

import csv
import math
import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from abm.errors import InputError
from abm.files.manifest import SCENARIO, peek
from abm.results.stored import kind_of, read_manifest, reading
from abm.scenario import Scenario, bundled_scenarios
from abm.scenario.changes import overlap, stated_keys
from abm.scenario.diagnostic import KNOWN_SHIFTS as KNOWN_SHIFTS
from abm.scenario.idle_keys import idle_keys

Draw = Mapping[str, Any]
KNOWN_YEARS, KNOWN_ROUNDS = "transmission.known_years", "delivery.known_rounds"
OF_YEARS = KNOWN_YEARS, KNOWN_ROUNDS, KNOWN_SHIFTS
YEARS_FILE, ROUND_COLUMN, SHIFT_COLUMN = "years.csv", "round_", "shift_"
BASELINE_SAMPLES = "diagnostic.baseline_samples"
_BIOLOGY = ("worms", "exposure", "immunity", "diagnostic", "transmission", "start")
_OF_RECORDS = {"method", "samples", "baseline_samples", "cca", "known_shifts"}  # these show the same epidemic


def table_of(column: str) -> str:
    """Return the table to which a column of a fit's years belongs, such as `2020`, `round_2020` or `shift_2020.5`."""
    if column.startswith(SHIFT_COLUMN):
        return KNOWN_SHIFTS
    return KNOWN_ROUNDS if column.startswith(ROUND_COLUMN) else KNOWN_YEARS


def year_keys(columns: Iterable[str]) -> list[str]:
    """Return the scenario's key for each column of a fit's years."""
    tables = [table_of(column) for column in columns]
    return [f"{table}.values.{tables[:n].count(table)}" for n, table in enumerate(tables)]


class Fit(Protocol):
    """Anything that can stand for a scenario and brings its own uncertainty, as a `Posterior` does."""

    def uncertain_scenario(self) -> "UncertainScenario":
        """Return its scenario with its draws."""


class FittedHistory(NamedTuple):
    """How far a fit knows its place's treatment.

    Attributes:
        last_survey: The time of the last survey that was fitted.
        listed: Whether a record of treatments was given.
        held: Whether all that was not fitted was held as known.
    """

    last_survey: float
    listed: bool
    held: bool


@dataclass(frozen=True, eq=False)
class UncertainScenario:
    """A scenario, and equally likely values for some of its keys. Each replicate takes one draw of them.

    `Posterior.with_changes` returns one. It goes wherever a scenario does.

    Attributes:
        scenario: With each drawn key at its median. It states only what is held.
        samples: The draws, as changes to it. A plain scenario has none.
        shuffled: Whether the seed sets the order in which replicates take them. If not, they are in that order.
        warnings: Those of the fit, and notes on what has been changed since. Results pass them on.
        model: The user's model that was fitted, if it is at hand.
        model_name: Its name, which is all that a folder keeps.
        history: That of a fit to one place's surveys.
    """

    scenario: Scenario
    samples: Sequence[Draw] = ()
    shuffled: bool = True
    warnings: tuple[str, ...] = ()
    model: Callable[..., Any] | None = None
    model_name: str = ""
    history: FittedHistory | None = None

    def __repr__(self) -> str:
        return f"<UncertainScenario '{self.scenario.name}': {len(self.samples):,} draws of {len(self.keys)} keys>"

    @classmethod
    def load(cls, source: "Source") -> "UncertainScenario":
        """Open a scenario, a fit, or the folder of a fit or of a run, experiment or plan that had draws or a model."""
        if isinstance(source, UncertainScenario):
            return source
        if hasattr(source, "uncertain_scenario"):
            return source.uncertain_scenario()
        if not isinstance(source, str | Path):
            return cls(Scenario.load(source))
        path = Path(source).expanduser()
        if os.path.isdir(path):  # noqa: PTH112 - unlike Path, it takes a name that is too long
            kind = kind_of(path)
            if kind == "fit" or (_is_more_than_scenario(path) and str(source) not in bundled_scenarios()):
                with reading(path):
                    return cls._read(path, kind)
        note = f"{source} runs here without the draws of the results beside it. For those, name the folder of the fit."
        medians = path.name in (SCENARIO, "best.toml") and _has_draws(path.parent)
        return cls(Scenario.load(source), warnings=(note,) if medians else ())

    @classmethod
    def _read(cls, folder: Path, kind: str | None) -> Self:
        info = read_manifest(folder, needs=[SCENARIO])
        scenario = Scenario.load(folder / SCENARIO)
        if kind != "fit":
            return cls.recorded(scenario, info)
        samples = [
            {key: float(row[key]) for key in info["priors"]} for row in _rows(folder / "posterior.csv")
        ]
        if info.get("years"):
            for draw, row in zip(samples, _rows(folder / YEARS_FILE), strict=True):
                draw |= dict(zip(year_keys(row), map(float, row.values()), strict=True))
        if not samples or not all(math.isfinite(value) for draw in samples for value in draw.values()):
            raise ValueError("posterior.csv has empty cells or no draws")
        return cls.of(scenario, samples, info, info["warnings"])

    @classmethod
    def recorded(cls, scenario: Scenario, info: Mapping[str, Any]) -> Self:
        """Make one from what a run, an experiment or a plan recorded of its draws."""
        if not (draws := info.get("draws")):
            return cls(scenario, model_name=info.get("model") or "")
        warnings = list(info.get("source_warnings", ()))
        note = f"These are only the {len(draws):,} draws of an earlier result. For more replicates, run from the fit."
        if len(draws) == info.get("replicates") and note not in warnings:
            warnings.append(note)
        return replace(cls.of(scenario, draws, info, warnings), shuffled=False)

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        samples: Sequence[Draw],
        info: Mapping[str, Any],
        warnings: Sequence[str],
        model: Callable[..., Any] | None = None,
    ) -> Self:
        """Make one from the parts of a fit, whether they are in memory or in its folder."""
        if info.get("carried") and "held" in info:
            held = info["held"]
        else:  # all was held but what is drawn
            written = Scenario.from_dict(data := scenario.to_dict())
            stated = filter(written.states, stated_keys(data))
            held = [key for key in stated if not any(overlap(key, drawn) for drawn in samples[0])]
        if "sites" in info:
            warnings = ["The fit is of many sites, and each replicate is one of them at random.", *warnings]
        history, name = None, info.get("model") or ""
        if info.get("last_survey") is not None:
            history = FittedHistory(info["last_survey"], info["treated"], info["hold"])
        return cls(scenario.stating(held), samples, True, tuple(warnings), model, name, history)

    @property
    def keys(self) -> list[str]:
        """The keys that are drawn."""
        return list(self.samples[0]) if self.samples else []

    def draws(self, n: int | None = None, seed: int = 1) -> list[Draw]:
        """Return the draws of the first `n` replicates with a seed, or all of them. Replicates take them in a cycle."""
        count = len(self.samples)
        order = np.random.default_rng(seed).permutation(count) if self.shuffled else np.arange(count)
        return [self.samples[i] for i in (np.resize(order, n) if n is not None and count else order)]

    def replicate(self, seed: int, replicate: int) -> Scenario:
        """Return the scenario of one replicate of the ensemble with a seed."""
        draws = self.draws(seed=seed)
        return self.scenario.with_changes(draws[replicate % len(draws)]) if draws else self.scenario

    def model_or(self, given: Callable[..., Any] | None) -> Callable[..., Any] | None:
        """Return the model to run it on: the one that is given, or else the one that was fitted, if any."""
        if self.model_name and not (given or self.model):
            raise InputError(
                f"{self.scenario.name} was fitted or run with {self.model_name}, a model written in Python, which a "
                "folder does not hold. Run it from Python, with that model as the argument `model`."
            )
        return given or self.model

    def with_changes(self, changes: Mapping[str, Any]) -> Self:
        """Return a copy whose scenario is changed as by `Scenario.with_changes`. A change wins over a drawn value."""
        if not changes:
            return self
        changed = self.changed_by(lambda scenario: scenario.with_changes(changes), changes)
        return changed.compared_with(self.scenario) if self.samples else changed

    def compared_with(self, fitted: Scenario) -> Self:
        """Return a copy with a warning if its biology is not that of the scenario that was fitted."""
        other = [name for name in _BIOLOGY if _biology(self.scenario, name) != _biology(fitted, name)]
        if not other:
            return self
        note = f"The scenario differs from the fitted one in: {', '.join(other)}. The fit may not hold."
        return replace(self, warnings=(*self.warnings, note))

    def changed_by(self, change: Callable[[Scenario], Scenario], keys: Collection[str]) -> Self:
        """Return a copy whose scenario has been through a function that sets some keys.

        What that overwrites, removes or leaves without effect is no longer drawn.
        """
        scenario = change(self.scenario)
        if not self.samples:
            return replace(self, scenario=scenario)
        if scenario.species != self.scenario.species:
            raise InputError(f"The fit is of S. {self.scenario.species}, so the scenario must be too.")
        test = self.scenario.diagnostic
        unnamed = "transmission.target_prevalence" in self.keys and test.baseline_samples is None
        if (
            unnamed and scenario.diagnostic.baseline != test.baseline
        ):  # an older fit does not name its draws' test
            named = self.scenario.with_unstated({BASELINE_SAMPLES: test.baseline})
            return replace(self, scenario=named).changed_by(change, keys)
        # Values that are not the medians show which keys are overwritten, even with the median itself.
        after = change(before := self.scenario.with_changes(self.samples[0]))
        idle = {each.name for each in idle_keys(after)} - {each.name for each in idle_keys(before)}
        places = {key: None if key in {*keys, *idle} else _place(key, before, after) for key in self.keys}
        samples = [
            {place: value for key, value in draw.items() if (place := places.get(key, key))}
            for draw in self.samples
        ]
        warnings = self.warnings
        if lost := [key for key, place in places.items() if place is None]:
            lost = list(
                dict.fromkeys(next((table for table in OF_YEARS if overlap(key, table)), key) for key in lost)
            )
            verb = "are" if len(lost) > 1 else "is"
            warnings += (f"{', '.join(lost)} {verb} set by the changes, not drawn from the fit.",)
        return replace(self, scenario=scenario, samples=samples if any(samples) else (), warnings=warnings)

    def in_order(self, seed: int, draws: Sequence[Draw] = ()) -> Self:
        """Return a copy whose samples are in the order of a seed's replicates, each under one of some further draws."""
        rest, samples = self, tuple(draws)
        if self.samples and samples:
            rest = self.changed_by(lambda scenario: scenario.with_changes(draws[0]), draws[0])
        if rest.samples:
            cycle = samples or ({},)
            own = rest.draws(len(cycle) * math.ceil(len(rest.samples) / len(cycle)), seed)
            samples = tuple({**draw, **cycle[n % len(cycle)]} for n, draw in enumerate(own))
        return replace(rest, scenario=self.scenario, samples=samples, shuffled=False)


Source = Scenario | UncertainScenario | Fit | str | Path


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def _biology(scenario: Scenario, section: str) -> dict[str, Any]:
    return getattr(scenario, section).model_dump(exclude=_OF_RECORDS)


def _has_draws(folder: Path) -> bool:
    info = peek(folder)
    return info.get("kind") == "fit" or (isinstance(info.get("draws"), list) and bool(info["draws"]))


def _is_more_than_scenario(folder: Path) -> bool:
    return _has_draws(folder) or bool(peek(folder).get("model"))


def value_at(scenario: Scenario, key: str) -> Any:
    """Return the value at a key, or None if its event or table is not there."""
    try:
        return scenario.get(key)
    except InputError:
        return None


def _place(key: str, before: Scenario, after: Scenario) -> str | None:
    """Return the key at which a value is still found after a change. An event moves when an earlier one goes."""
    section, *below = key.split(".", 2)
    places = [key]
    if section == "events" and len(below) == 2 and len(after.events) < len(before.events):
        places += [f"events.[{n}].{below[1]}" for n in range(len(after.events))]
    return next((place for place in places if value_at(after, place) == value_at(before, key)), None)
