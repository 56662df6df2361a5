"""The parts of a request that shape a design."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, field_validator, model_validator

from estimators.core.spec import ColumnName, Part

Design = Literal["covariates", "distance", "combined"]
DESIGNS: tuple[Design, ...] = ("covariates", "distance", "combined")
MOST_FINE_CATEGORIES = 200


class Fine(Part):
    """The matched treated and their controls have the same count in every category (equation 5)."""

    column: ColumnName
    """The column to balance. Without `bins`, each of its values is a category."""
    bins: (
        Annotated[int, Field(ge=2, le=MOST_FINE_CATEGORIES)]
        | Annotated[list[float], Field(min_length=1, max_length=MOST_FINE_CATEGORIES - 1)]
        | None
    ) = None
    """How many bins of equal count to cut a numeric column into, or the values to cut it at. A bin holds its top."""

    @field_validator("bins", mode="wrap")
    @classmethod
    def _count_or_cuts(cls, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            bins = handler(value)
        except ValidationError:
            raise ValueError(f"Give a count from 2 to {MOST_FINE_CATEGORIES}, or a list of values to cut at.") from None
        if isinstance(bins, list) and any(low >= high for low, high in pairwise(bins)):
            raise ValueError("The values to cut at must rise.")
        return bins


class NearFine(Fine):
    """Fine balance that may be off by a few people."""

    slack: int = Field(ge=0, le=10**9)
    """By how many the matched treated and their controls may differ in each category."""


class Mean(Part):
    """The means of the matched treated and their controls lie close together (equation 6)."""

    column: ColumnName
    """The numeric or yes/no column to balance."""
    tolerance: float | None = Field(None, ge=0, le=1e100)
    """The largest difference allowed, in the column's units."""
    std_tolerance: float | None = Field(None, ge=0, le=100)
    """The largest difference allowed, in pooled standard deviations before matching."""

    @model_validator(mode="after")
    def _one_tolerance(self) -> Self:
        if (self.tolerance is None) == (self.std_tolerance is None):
            raise ValueError("Give either 'tolerance' or 'std_tolerance'.")
        return self


class FarPenalty(Part):
    """Adds `weight × max(0, distance − beyond_m)` to a pair's cost."""

    beyond_m: float = Field(ge=0, le=1e12)
    """The distance, in metres, at which the penalty starts."""
    weight: float = Field(ge=0, le=1e6)
    """The extra cost of each metre beyond it."""
