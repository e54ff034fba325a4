"""The scenario: everything that a run needs but its seed."""

from collections.abc import Iterable, Mapping
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, ValidationError, field_validator, model_validator

from abm.errors import InputError, suggest
from abm.scenario import files
from abm.scenario.biology import (
    EGG_UNITS,
    SPECIES,
    Exposure,
    Immunity,
    Morbidity,
    Start,
    Transmission,
    Vaccine,
    Worms,
)
from abm.scenario.changes import (
    apply_changes,
    check_cleared,
    look_up,
    overlap,
    replaced,
    sets,
    stated_keys,
    stated_values,
)
from abm.scenario.checks import check_scenario
from abm.scenario.delivery import Delivery
from abm.scenario.diagnostic import Diagnostic
from abm.scenario.events import AnyEvent, Education, Vaccination
from abm.scenario.fields import Amount, Moment, Money, Name, Number, ProblemError, Section, unit
from abm.scenario.first_release import as_first_meant
from abm.scenario.flows import refuse_flow_tables, with_flows_read
from abm.scenario.groups import MOST_GROUPS, Group
from abm.scenario.idle_keys import idle_keys
from abm.scenario.limits import Limits, limits_of
from abm.scenario.measures import MEASURES
from abm.scenario.messages import explain, fault
from abm.scenario.migration import Migration, Stream
from abm.scenario.planning import Planning, Strategy, check_planning
from abm.scenario.setting import HabitatType, Landscape, Population, Time
from abm.scenario.snails import Snails, Weather
from abm.scenario.weather_table import refuse_weather_table, with_weather_read
from abm.scenario.writing import to_toml

FORMAT_VERSION = 1
_WRITTEN_OUT = 0.6  # data with over this share of all keys came from a program, not from an author's choices


class Budget(Section):
    """Money for each year, counted from the start of the run. Events spend it in the order in which they happen."""

    per_year: Money = Field(description="The budget for any year that amounts does not cover.")
    start: Moment | None = Field(
        default=None, description="Earlier events are history: no budget limits them."
    )
    amounts: tuple[Money, ...] = Field(default=(), description="Budgets for the first years, one each.")
    carry_over: bool = Field(default=False, description="Whether unspent money is kept for the next year.")


class Observation(Section):
    """A survey's results by age group, to be drawn over the bands."""

    time: Moment = Field(description="As the records are labelled.")
    measure: Name = Field(default="egg_prevalence", description="The measure that it is held against.")
    groups: tuple[Name, ...] = Field(description="Each is one of output.groups.")
    values: tuple[Amount, ...] = Field(description="One for each group.")

    @model_validator(mode="after")
    def _one_each(self) -> Self:
        if len(self.groups) != len(self.values):
            raise ProblemError(
                f"there are {len(self.groups)} groups but {len(self.values)} values.", "values"
            )
        if self.measure not in MEASURES:
            raise ProblemError(f"there is no such measure. {suggest(self.measure, MEASURES)}", "measure")
        if MEASURES[self.measure].unit == "share" and max(self.values, default=0) > 1:
            raise ProblemError(f"{max(self.values):g} is not a share from 0 to 1.", "values")
        return self


class Output(Section):
    """What is recorded."""

    every: Annotated[Number, unit("years", gt=0, le=50)] = Field(
        default=1.0, description="Between records, to the nearest step. The end is always recorded."
    )
    also_at: tuple[Moment, ...] | None = Field(
        default=None,
        description="Further records, at the nearest steps, unless calendar_years is on. A fit lists its surveys.",
    )
    groups: tuple[Name, ...] = Field(
        default=("all", "0-4", "5-14", "15+"),
        min_length=1,
        description='Ages, as "all", "5-14", "15+" or "7"; a group; a sex; or several, as "fishers male 15-29".',
    )
    calendar_years: bool = Field(
        default=False,
        description="Label each record with its year. A survey that gives only its year falls at that record.",
    )
    by_village: bool | None = Field(default=None, description="Default: true for 2 to 100 villages.")
    by_habitat: bool | None = Field(default=None, description="Default: true for up to 500 habitats.")

    @field_validator("groups")
    @classmethod
    def _are_distinct(cls, groups: tuple[str, ...]) -> tuple[str, ...]:
        for n, group in enumerate(groups):
            if group in groups[:n]:
                raise ProblemError(f"'{group}' is there twice.", n)
        return groups


class _Stated(frozenset[str]):
    """The keys that a scenario's author gave. They play no part in whether two scenarios are equal."""

    def __eq__(self, other: object) -> bool:
        return True

    def __hash__(self) -> int:
        return 0


class Scenario(Section):
    """A place, its people and worms, and what is done about them.

    Make one with `Scenario.load`, `Scenario.from_dict` or keywords. It cannot be changed: `with_changes`
    returns another. Bad input raises `ScenarioError`.
    """

    format_version: Literal[1] = Field(default=1, description="Of the file's layout.")
    name: Name = Field(default="scenario", description="A short title.")
    description: str = Field(default="", max_length=10_000, description="What it shows, and its sources.")
    species: Literal["mansoni", "haematobium"] = Field(
        default="mansoni", description="Sets defaults and units."
    )
    time: Time = Field(default_factory=Time, description="The span of the run.")
    population: Population = Field(default_factory=Population, description="The people.")
    groups: tuple[Group, ...] = Field(
        default=(),
        max_length=MOST_GROUPS,
        description="People with their own exposure, attendance and movement.",
    )
    landscape: Landscape = Field(default_factory=Landscape, description="The places.")
    habitat_types: tuple[HabitatType, ...] = Field(
        default_factory=lambda: (HabitatType(name="pond"),), min_length=1, description="Kinds of habitat."
    )
    snails: Snails = Field(default_factory=Snails, description="The snails.")
    weather: Weather = Field(default_factory=Weather, description="Temperature and rain.")
    worms: Worms = Field(description="The worms.")
    exposure: Exposure = Field(description="Contact with water.")
    transmission: Transmission = Field(default_factory=Transmission, description="The force of infection.")
    start: Start = Field(default_factory=Start, description="The worms at the start.")
    immunity: Immunity = Field(default_factory=Immunity, description="Acquired immunity.")
    morbidity: Morbidity | None = Field(default=None, description="Lasting damage.")
    vaccine: Vaccine = Field(default_factory=Vaccine, description="The vaccine.")
    migration: Migration = Field(default_factory=Migration, description="Movement of people.")
    delivery: Delivery = Field(default_factory=Delivery, description="True against stated coverage.")
    diagnostic: Diagnostic = Field(description="What surveys see.")
    budget: Budget | None = Field(default=None, description="Limits what events do.")
    output: Output = Field(default_factory=Output, description="What is recorded.")
    events: tuple[AnyEvent, ...] = Field(
        default=(), description="Control measures, water projects and arrivals."
    )
    observed: tuple[Observation, ...] = Field(
        default=(), description="Survey results to show with the bands."
    )
    planning: Planning | None = Field(default=None, description="How `schistosim plan` values strategies.")
    strategies: tuple[Strategy, ...] = Field(
        default=(), max_length=200, description="Programmes for `schistosim plan` to compare."
    )

    _stated: frozenset[str] = PrivateAttr(_Stated())

    def __init__(self, /, **data: Any) -> None:
        data = with_flows_read(data)
        data = with_weather_read(data)
        try:
            super().__init__(**data)
        except ValidationError as error:
            raise explain(error, type(self), data) from None
        self.__pydantic_private__ = {"_stated": _Stated(stated_keys(data))}

    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]  # or validation would call it again

    @model_validator(mode="before")
    @classmethod
    def _species_defaults(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        version = data.get("format_version", FORMAT_VERSION)
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise ProblemError(
                f"version {version} is newer than this schistosim reads. Upgrade it.", "format_version"
            )
        defaults = SPECIES.get(str(data.get("species")), SPECIES["mansoni"])
        sections = {name: data.get(name, {}) for name in defaults}
        merged = {name: defaults[name] | given for name, given in sections.items() if isinstance(given, dict)}
        contact = merged.get("exposure", {}).get("contact")
        # Contact that only sets the sexes apart keeps the species' ages.
        if isinstance(contact, dict) and not contact.keys() & {"peak", "ages", "values"}:
            merged["exposure"]["contact"] = defaults["exposure"]["contact"] | contact
        return as_first_meant(data | merged) if "format_version" in data else data | merged

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_scenario(self)
        check_planning(self)
        for idle in idle_keys(self) if "format_version" not in self.model_fields_set else ():
            if idle.refused:
                raise ProblemError(f"it {idle.cause}", *idle.key)
        return self

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], source: str = "", text: str = "") -> Self:
        """Make a scenario from nested dictionaries. `source` and `text` are for naming the place of a fault."""
        data = with_weather_read(with_flows_read(data), source)
        try:
            made = cls.model_validate(data)
        except ValidationError as error:
            raise explain(error, cls, data, source, text) from None
        given, usual = dict(stated_values(data)), _defaults(made.species)
        if len(given.keys() & usual) > _WRITTEN_OUT * len(usual):
            return made.stating(key for key in given if key not in usual or made.get(key) != usual[key])
        return made.stating(given)

    @classmethod
    def from_toml(cls, text: str, source: str = "the scenario") -> Self:
        """Make a scenario from TOML text. It reads no file, so the text may not name tables."""
        refuse_weather_table(data := files.parse_toml(text, source), source)
        refuse_flow_tables(data, source)
        return cls.from_dict(data, source, text)

    @classmethod
    def load(cls, source: "str | Path | Scenario") -> "Scenario":
        """Load a TOML file or a bundled scenario. A scenario is returned as it is."""
        if isinstance(source, Scenario):
            return source
        if not isinstance(source, str | PathLike):
            raise InputError(
                f"A {type(source).__name__} cannot stand for a scenario here, where only one set of values is used. "
                "For a fit's medians alone, without its uncertainty, pass its `.scenario`."
            )
        data, text = files.read(source)
        return cls.from_dict(data, str(source), text)

    def to_dict(self) -> dict[str, Any]:
        """Return every value, defaults included, as nested dictionaries and lists."""
        return files.plain(self.model_dump(exclude_none=True))

    def to_toml(self, comments: bool = False) -> str:
        """Return the scenario as TOML. With `comments`, each key has its meaning, and unset keys are shown."""
        return to_toml(self, comments)

    def with_changes(self, changes: Mapping[str, Any]) -> Self:
        """Return a copy with values replaced, as in `{"worms.lifespan": 4, "events.0.coverage": 0.5}`.

        An event or habitat type is picked by its position or name. A whole event under a new name, as
        `"events.NAME"`, is added. None restores a default or removes an event. Setting one of several alternatives,
        such as `transmission.r0`, clears the others.
        """
        changed = self.from_dict(apply_changes(self.to_dict(), changes), f"{self.name}, as changed")
        check_cleared(self, changed, changes)
        for idle in idle_keys(changed):
            if idle.refused and any(sets(changed, key, value, idle.key) for key, value in changes.items()):
                raise fault(f"{self.name}, as changed", idle.name, f"it {idle.cause}")
        kept = (key for key in self._stated if not any(overlap(key, new) for new in changes))
        return changed.stating([*kept, *stated_keys(changes)])

    def with_unstated(self, changes: Mapping[str, Any]) -> Self:
        """Return `with_changes` for values that the author did not give, so that `states` is as it was."""
        return self.with_changes(changes).stating(self._stated)

    def with_numbers(self, numbers: Mapping[str, float]) -> Self:
        """Return a copy with some numbers replaced, quickly and without any check. `Draws` checks a table of them."""
        return replaced(self, {key: float(number) for key, number in numbers.items()})

    def states(self, key: str) -> bool:
        """Return whether a key, or any below it, was given and not left to its default. A fit holds those.

        In a file that writes out nearly every key, as `schistosim init` does, only values that differ from their
        defaults count.
        """
        return any(overlap(key, stated) for stated in self._stated)

    def stating(self, keys: Iterable[str]) -> Self:
        """Return an equal scenario in which just these keys count as given."""
        copy = self.model_copy()
        copy.__pydantic_private__ = {"_stated": _Stated(keys)}
        return copy

    def get(self, key: str) -> Any:
        """Return the value at a key such as `exposure.k`."""
        return look_up(self, key)

    def limits(self, key: str) -> Limits:
        """Return the `low` and `high` limits that are declared for a number, and whether it `is_share`."""
        return limits_of(self, key)

    @property
    def people(self) -> int:
        """The population at the start."""
        listed = (
            sum(site.people or 0 for site in sites)
            for sites in (self.landscape.household_list, self.landscape.village_list)
        )
        return self.population.people or next((total for total in listed if total), 1000)

    @property
    def time_of_year(self) -> float:
        """When a survey that gives only its year falls: at the record which bears that year, or else in mid-year."""
        return self.time.start % 1 if self.output.calendar_years else 0.5

    @property
    def states_worms(self) -> bool:
        """Whether the worms at the start are stated, and not those of the equilibrium."""
        own = (village.prevalence is not None for village in self.landscape.village_list)
        return bool(self.start.prevalence or self.start.mean_worms or any(own))

    @property
    def solved_streams(self) -> tuple[Stream, ...]:
        """The streams of movement that the equilibrium allows for: the first so many of them."""
        stated = self.transmission.solve_with_movement
        if stated or (stated is None and self.transmission.hold_villages):
            return tuple(self.migration.streams.values())
        return self.migration.visits if stated is None else ()

    @property
    def vaccinates(self) -> bool:
        """Whether any event gives the vaccine."""
        return any(isinstance(event, Vaccination) for event in self.events)

    @property
    def educates(self) -> bool:
        """Whether any event is health education."""
        return any(isinstance(event, Education) for event in self.events)

    @property
    def egg_units(self) -> str:
        """WHO's unit of intensity for the species."""
        return EGG_UNITS[self.species]


@cache
def _defaults(species: str) -> dict[str, Any]:
    usual = Scenario(species=species)
    return {key: usual.get(key) for key in stated_keys(usual.to_dict())}
