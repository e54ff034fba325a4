"""Worms, exposure, immunity and transmission."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from abm.scenario.fields import (
    EVERYONE,
    OLDEST,
    AgeRange,
    Amount,
    Bands,
    ByAge,
    Eggs,
    Fraction,
    Number,
    Positive,
    ProblemError,
    Section,
    SharesByAge,
    Unbounded,
    Whole,
    Years,
    at_most_one,
    check_lengths,
    unit,
)

Measure = Literal["egg_prevalence", "prevalence"]
CalendarYear = Annotated[Whole, unit("year", ge=-100, le=10_000)]
LogSd = Annotated[Number, unit("standard deviation of the logarithm", ge=0, le=3)]

# From the NTD Modelling Consortium's ntd-model-sch, whose contact rates follow Anderson et al. 2016.
SPECIES: dict[str, dict[str, dict[str, Any]]] = {
    "mansoni": {
        "worms": {"lifespan": 5.7, "fecundity": 0.34, "crowding": 0.0007, "drug_efficacy": 0.86},
        "exposure": {"contact": {"ages": [0, 5, 12, 20], "values": [0.01, 0.61, 1.0, 0.12]}},
        "diagnostic": {"method": "kato-katz", "dispersion": 0.87, "heavy": 400.0},
    },
    "haematobium": {
        "worms": {"lifespan": 4.0, "fecundity": 3.6, "crowding": 0.0006, "drug_efficacy": 0.94},
        "exposure": {"contact": {"ages": [0, 5, 10], "values": [0.3, 1.0, 0.02]}},
        "diagnostic": {"method": "urine-filtration", "dispersion": 0.5, "heavy": 50.0},
    },
}
UNITS_PER_EGG = {"mansoni": 24.0, "haematobium": 1.0}  # a slide holds 41.7 mg; a filter, 10 ml
# WHO has no moderate class for S. haematobium. The 15 eggs are this model's own choice.
MODERATE = {"mansoni": 100.0, "haematobium": 15.0}
EGG_UNITS = {"mansoni": "eggs per gram", "haematobium": "eggs per 10 ml"}


class Worms(Section):
    """The life of a worm. The species sets the defaults."""

    lifespan: Annotated[Number, unit("years", ge=0.1, le=1e9)] = Field(
        description="Mean life of an adult, 1 / mu."
    )
    maturation_weeks: Annotated[Number, unit("weeks", ge=0, le=52)] = Field(
        default=8.0, description="Mean time as a juvenile, which lays no eggs."
    )
    density_dependence: Annotated[Number, unit("per worm", ge=0, le=10)] = Field(
        default=0.0, description="Gamma: new worms establish with chance exp(-gamma x adult worms)."
    )
    blocking: bool = Field(default=False, description="One infection at a time, with no juveniles or mating.")
    eggs_from: Literal["pairs", "worms"] = Field(
        default="pairs",
        description="What lays eggs: min(females, males), or every worm. Blocking uses worms.",
    )
    fecundity: Annotated[Positive, unit("eggs a sample", le=1000)] = Field(
        description="Lambda: eggs on one slide, or in 10 ml, from one pair or worm."
    )
    crowding: Annotated[Number, unit("per pair", ge=0, le=1)] = Field(
        description="z: the output of P pairs is lambda P exp(-z P). Not used when eggs come from worms."
    )
    drug_efficacy: Fraction = Field(description="Chance that a dose kills an adult, unless the event says.")
    drug_clustering: Fraction = Field(
        default=0.6,
        description="Correlation between the fates of one person's adults at a dose. At 0, each dies alone.",
    )

    @property
    def mating(self) -> bool:
        """Whether eggs need a pair."""
        return self.eggs_from == "pairs" and not self.blocking


class AgeCurve(Section):
    """A weight by age: a peaked curve or a table, optionally by sex."""

    peak: Annotated[Number, unit("years", ge=0.5, le=OLDEST)] | None = Field(
        default=None, description="The curve a exp(-a / peak), scaled to 1 at its peak."
    )
    ages: Bands | None = Field(default=None, description="The age at which each band begins, from 0.")
    values: tuple[Amount, ...] | None = Field(default=None, description="One weight for each band.")
    female_values: tuple[Amount, ...] | None = Field(
        default=None, description="In place of values, for females."
    )
    female_factor: Annotated[Amount, unit("ratio")] = Field(
        default=1.0, description="Multiplies females' weights."
    )

    @model_validator(mode="after")
    def _curve_or_table(self) -> Self:
        for key in ("ages", "values", "female_values"):
            at_most_one(self, "peak", key)
        if self.peak is None:
            if self.ages is None or self.values is None:
                raise ProblemError("give peak, or both ages and values.")
            check_lengths(self.ages, self.values, "values")
            check_lengths(self.ages, self.female_values or self.values, "female_values")
        return self


class Exposure(Section):
    """Who meets the water, and who fouls it."""

    k: Annotated[Unbounded, unit("shape", ge=0.005)] = Field(
        default=0.24,
        description="A person's factor of exposure is gamma with mean 1 and this shape; inf makes all equal.",
    )
    k_slope: Annotated[Number, unit("per worm", ge=0, le=100)] | None = Field(
        default=None,
        description="The shape is k + k_slope M, for the mean worms M at a person's age. People keep their rank.",
    )
    household_share: Fraction = Field(default=0.0, description="Share of its variance common to a household.")
    contact: AgeCurve = Field(description="Rho: contact with water by age. The species sets the default.")
    contamination: AgeCurve | None = Field(
        default=None, description="Kappa: weight of a person's eggs in the reservoir. Default: as contact."
    )
    redraw_years: Annotated[Number, unit("years", ge=0.25, le=1e9)] | None = Field(
        default=None,
        description="A person's own factor is drawn again after this long, on average. Default: it is lifelong.",
    )
    clump: Annotated[Number, unit("worms", ge=0.01, le=5000)] | None = Field(
        default=None,
        description="Mean worms from one infective contact; the force sets how many contacts. Default: singly.",
    )
    users: SharesByAge | None = Field(
        default=None,
        description="Share of each age who use the water at all. Those who use it at a lower share do at a higher.",
    )
    season: Annotated[tuple[Amount, ...], unit("12 weights", min_length=12, max_length=12)] | None = Field(
        default=None, description="Contact from January to December. It is scaled to a mean of 1."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.k_slope and (self.redraw_years or self.household_share):
            cause = "it gives each person one rank for life, so it cannot go with redraw_years or household_share."
            raise ProblemError(cause, "k_slope")
        if self.k_slope and self.k > 1000:
            raise ProblemError("it has no effect where k is over 1,000.", "k_slope")
        if self.season and not any(self.season):
            raise ProblemError("at least one month needs a weight above 0.", "season")
        return self


class Immunity(Section):
    """Acquired immunity."""

    source: Literal["worm-years", "dead-worms"] = Field(
        default="worm-years",
        description="What is remembered: time with adult worms, or adults that have died, of age or by the drug.",
    )
    strength: Annotated[Number, unit("per worm-year, or dead worm", ge=0, le=1)] = Field(
        default=0.0, description="Worms establish with chance exp(-strength x what is remembered)."
    )
    duration: Years = Field(
        default=10.0, description="Mean time for which each is remembered; 1e9 is for life."
    )


class Morbidity(Section):
    """Damage that builds up with egg output and resolves slowly. It adds the measure `morbidity`."""

    resolution_years: Years = Field(
        default=5.0, description="Damage is egg output averaged over about this long."
    )
    threshold: Eggs | None = Field(
        default=None, description="The damage that counts as illness. Default: diagnostic.heavy."
    )


class Vaccine(Section):
    """What a vaccination event gives."""

    establishment: Fraction = Field(default=0.75, description="Share of new worms that a fresh dose stops.")
    fecundity: Fraction = Field(default=0.0, description="Share of eggs that a fresh dose stops.")
    duration: Years = Field(default=5.0, description="Both effects wane exponentially with this mean.")


class KnownYears(Section):
    """Calendar years whose factors on the force are known. A fit lists those that its surveys saw."""

    first: CalendarYear = Field(description="The first of them.")
    values: tuple[Annotated[Number, Field(ge=1e-3, le=1e3)], ...] = Field(
        min_length=1,
        description="The factor of that year and of each that follows, as a mean of the villages.",
    )


class Transmission(Section):
    """How eggs become new worms. One of r0, target_prevalence, force and scale sets the level."""

    law: Literal["reservoir", "power", "constant"] = Field(
        default="reservoir", description="Habitats that hold infectivity; A = b0 H^b1 P^b2; or no feedback."
    )
    r0: Annotated[Amount, unit("ratio", le=1000)] | None = Field(
        default=None, description="Reservoir: adult worms from one, were mates and room no limit."
    )
    r0_convention: Literal["next-generation", "chan"] = Field(
        default="next-generation",
        description="Chan et al. 1995 ignore the ageing and death of a worm's host.",
    )
    target_prevalence: Annotated[Fraction, Field(gt=0, lt=1)] | None = Field(
        default=None, description="The prevalence at equilibrium. Default, with no other level: 0.5."
    )
    target_measure: Measure = Field(
        default="egg_prevalence", description="What the target is a prevalence of."
    )
    target_ages: AgeRange = Field(default=AgeRange(5, 14), description="Whose prevalence it is.")
    force: Annotated[Number, unit("worms a year", ge=1e-3, le=1e4)] | None = Field(
        default=None,
        description="The mean force of infection at equilibrium, at an exposure and a contact of 1.",
    )
    hold_villages: bool | None = Field(
        default=None,
        description="Each village with water starts at force x its level, and its contact is scaled to keep that up.",
    )
    solve_with_movement: bool | None = Field(
        default=None,
        description="Whether the level and the start allow for movement. Default: for visits and the border, and "
        "with hold_villages for trips and moves too.",
    )
    scale: Annotated[Amount, unit("per year")] | None = Field(
        default=None,
        description="The constant itself: b0, or for the constant law worms gained at full contact.",
    )
    outside_share: Fraction | None = Field(
        default=None,
        description="Share of the starting force that comes from shared water or other hosts, whatever is done here.",
    )
    sink: bool | None = Field(
        default=None,
        description="A village whose own eggs cannot hold its level steadily gets enough of its force from neighbours. "
        "Default: only in fits.",
    )
    sink_response: Fraction | None = Field(
        default=None,
        description="Share of that force which falls with the village's own, under the same programme. Default: 0.",
    )
    yearly_variation: LogSd | None = Field(
        default=None,
        description="Each calendar year multiplies a village's force by a lognormal factor of mean 1.",
    )
    yearly_correlation: Fraction | None = Field(
        default=None, description="Between the logarithms of that factor in successive years. Default: 0.5."
    )
    yearly_shared: Fraction | None = Field(
        default=None, description="Share of its variance that is common to all villages. Default: 0."
    )
    known_years: KnownYears | None = Field(
        default=None, description="Factors that are given, and not drawn. Later years go on from the last."
    )
    decay: Annotated[Unbounded, unit("per year")] = Field(
        default=5.0, description="Reservoir: how fast infectivity follows the eggs; inf is at once."
    )
    habitat_power: Annotated[Number, unit("exponent", gt=0, le=5)] = Field(
        default=1.0, description="Power law: b1."
    )
    source_power: Annotated[Number, unit("exponent", ge=0, le=5)] = Field(
        default=0.4, description="Power law: b2."
    )
    driver: Literal["infected", "eggs"] = Field(
        default="infected", description="Power law: P is the number infected, or their total egg output."
    )
    source: Literal["village", "mean-age-class", "own-age-class"] = Field(
        default="village",
        description="Power law: P covers source_ages; or is their mean per year of age; or is one's own year of age.",
    )
    source_ages: AgeRange = Field(default=EVERYONE, description="Power law: who counts in P.")
    magnification: Annotated[Positive, unit("ratio")] = Field(
        default=1.0, description="Power law: divides P and H, for a scenario scaled up to shrink its noise."
    )
    refresh_years: Years | None = Field(
        default=None, description="Power law: A is held for this long. Default: one step."
    )

    @model_validator(mode="after")
    def _one_level(self) -> Self:
        at_most_one(self, "r0", "target_prevalence", "force", "scale")
        for key in ("yearly_correlation", "yearly_shared"):
            if getattr(self, key) is not None and self.yearly_variation is None:
                raise ProblemError("it has no effect without yearly_variation.", key)
        if self.hold_villages and self.force is None:
            raise ProblemError(
                "it needs transmission.force, which the villages' levels multiply.", "hold_villages"
            )
        if self.r0 is not None and self.law != "reservoir":
            raise ProblemError(f"the {self.law} law has no R0. Give scale or target_prevalence.", "r0")
        return self

    @property
    def target(self) -> float | None:
        """The target prevalence, if that is what sets the level."""
        return self.target_prevalence or (0.5 if (self.r0, self.force, self.scale) == (None,) * 3 else None)


class Start(Section):
    """The worms at the start. With neither prevalence nor mean_worms, the endemic equilibrium."""

    prevalence: SharesByAge | None = Field(
        default=None, description="Observed prevalence; 0 is a clean start."
    )
    measure: Measure = Field(default="egg_prevalence", description="What that is a prevalence of.")
    mean_worms: ByAge | None = Field(default=None, description="Mean adult worms a person.")
    burn_in: Annotated[Number, unit("years", ge=0, le=500)] | None = Field(
        default=None,
        description="Time run before the start, without events. The head count is held. "
        "Default: none, unless a model of your own must settle.",
    )
    earlier_rounds: Annotated[Number, unit("rounds", ge=0, le=30)] | None = Field(
        default=None,
        description="Yearly rounds at ages 5-14 and 75% coverage, the last a year before the start. Rounded down.",
    )

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        at_most_one(self, "prevalence", "mean_worms")
        if self.earlier_rounds and (self.prevalence or self.mean_worms):
            raise ProblemError("a stated start already shows what earlier rounds did.", "earlier_rounds")
        if self.mean_worms and max(self.mean_worms.values) > 10_000:
            raise ProblemError("a mean of over 10,000 worms is beyond the model's range.", "mean_worms")
        return self
