"""What a test sees, and how surveys differ from one another."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from abm.scenario.biology import LogSd
from abm.scenario.fields import (
    Eggs,
    Fraction,
    Number,
    Positive,
    ProblemError,
    Section,
    Unbounded,
    Whole,
    unit,
)

KNOWN_SHIFTS = "diagnostic.known_shifts"


class KnownShifts(Section):
    """Past surveys' own shifts. A fit lists those of its surveys. They change what is recorded, and no one's worms."""

    times: tuple[Number, ...] = Field(min_length=1, description="Each survey's date, as a decimal year.")
    values: tuple[Annotated[Number, Field(ge=-3, le=3)], ...] = Field(
        description="Its shift in the log odds of a positive, by either test."
    )

    @model_validator(mode="after")
    def _one_each(self) -> Self:
        if len(self.values) != len(self.times):
            raise ProblemError("give one value for each of the times.", "values")
        return self


class Diagnostic(Section):
    """How surveys count eggs. The species sets the defaults."""

    method: Literal["kato-katz", "urine-filtration", "exact"] = Field(
        description="Exact reports each person's expected output, without sampling noise."
    )
    samples: Annotated[Whole, unit("slides or filters", ge=1, le=30)] = Field(
        default=1, description="Independent samples a person, whose counts are averaged."
    )
    baseline_samples: Annotated[Unbounded, unit("slides or filters", ge=1)] | None = Field(
        default=None,
        description="Those behind a target or starting egg prevalence; inf is exact. Default: as method and samples.",
    )
    dispersion: Annotated[Unbounded, unit("shape", ge=0.01)] = Field(
        description="Of the negative binomial count in one sample; inf is Poisson."
    )
    heavy: Eggs = Field(
        description="Heavy infection is this or more: eggs per gram (24 x a slide's count), or per 10 ml."
    )
    moderate: Eggs | None = Field(
        default=None,
        description="Moderate is this or more. Default: WHO's 100 per gram, or 15 per 10 ml (WHO has none).",
    )
    geometric_offset: Eggs = Field(
        default=1.0, description="The geometric mean is exp(mean ln(eggs + offset)) - offset."
    )
    survey_variation: Annotated[Number, unit("log odds", ge=0, le=3)] | None = Field(
        default=None,
        description="When a survey is repeated: the scale of its shift, by team and day, in the odds of a positive.",
    )
    count_variation: LogSd | None = Field(
        default=None,
        description="When a survey is repeated: of its own factor, with mean 1, on the counts.",
    )
    known_shifts: KnownShifts | None = Field(
        default=None,
        description="A record at the step of each is as that survey's team would have found it.",
    )
    cca: bool = Field(
        default=False, description="Add the measure cca_prevalence, by the POC-CCA antigen test."
    )
    cca_half_worms: Annotated[Positive, unit("worms")] = Field(
        default=2.0, description="Adult worms that halve the chance of a negative test."
    )
    cca_specificity: Fraction = Field(default=0.95, description="Chance of a negative test without worms.")

    @property
    def baseline(self) -> float:
        """The samples a person to which a target or a starting egg prevalence refers; inf for the exact method."""
        return self.baseline_samples or (math.inf if self.method == "exact" else float(self.samples))
