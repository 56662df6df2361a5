"""The `ses-tiers` request."""

from collections.abc import Iterator
from typing import Literal, Self

from pydantic import Field, model_validator

from estimators.core.spec import ColumnName, ColumnUse, DatasetId, Part, Spec, refuse_repeats, uses


class Indicator(Part):
    """One characteristic of a tract."""

    column: ColumnName
    """The column that holds it."""
    higher_is_advantaged: bool
    """True for income or home ownership; false for a share that counts against a tract, such as single parents."""


class Education(Part):
    """Five columns of adults by highest attainment, all counts or all shares. Together they make one indicator."""

    less_than_high_school: ColumnName
    """Adults without a high school diploma, who score 0.2."""
    high_school: ColumnName
    """Adults with a high school diploma, who score 0.4."""
    some_college: ColumnName
    """Adults with some college, who score 0.6."""
    bachelors: ColumnName
    """Adults with a bachelor's degree, who score 0.8."""
    advanced: ColumnName
    """Adults with an advanced degree, who score 1."""


class TierApplicants(Part):
    """The people to whom tiers are joined."""

    dataset: DatasetId
    """The id of an uploaded dataset with a row for each applicant."""
    tract: ColumnName
    """The tract in which each applicant lives."""


class TiersSpec(Spec):
    """Rank tracts by a socioeconomic index and cut them into tiers that hold equal numbers of children."""

    dataset: DatasetId
    """The id of an uploaded dataset with one row for each tract."""
    tract: ColumnName
    """The tract's id."""
    indicators: list[Indicator] = Field(max_length=50)
    """The characteristics whose percentiles add up to the index. It may be empty when `education` is given."""
    education: Education | None = None
    """Five columns of adults by attainment, all counts or all shares. Their mean score is one more indicator."""
    weight: ColumnName | None = None
    """The children in each tract. Without it, tiers hold equal numbers of tracts."""
    percentiles: Literal["tracts", "weighted"] = "tracts"
    """Whether a percentile is a share of `tracts`, as in the paper, or is `weighted` by `weight`, as in Chicago."""
    tiers: int = Field(4, ge=2, le=100)
    """The number of tiers, from 2 to 100. Tier 1 is the least advantaged."""
    applicants: TierApplicants | None = None
    """A dataset to return with each row's tier added."""

    @model_validator(mode="after")
    def _makes_an_index(self) -> Self:
        if not self.indicators and self.education is None:
            raise ValueError("The index needs at least one entry in 'indicators', or 'education'.")
        if self.percentiles == "weighted" and self.weight is None:
            raise ValueError("Weighted percentiles need 'weight', the column that counts each tract's children.")
        refuse_repeats((indicator.column for indicator in self.indicators), "'indicators' lists")
        refuse_repeats(self.education_columns().values(), "'education' lists")
        return self

    @property
    def units(self) -> str:
        """What the tiers hold equal numbers of."""
        return "children" if self.weight else "tracts"

    def education_columns(self) -> dict[str, str]:
        """The column of each level of attainment, lowest first."""
        return self.education.model_dump() if self.education else {}

    def columns(self) -> Iterator[ColumnUse]:
        yield from uses("tract", self.dataset, self.tract, "label")
        for position, indicator in enumerate(self.indicators):
            yield from uses(f"indicators.{position}.column", self.dataset, indicator.column, "number")
        for attainment, column in self.education_columns().items():
            yield from uses(f"education.{attainment}", self.dataset, column, "number")
        yield from uses("weight", self.dataset, self.weight, "number")
        if self.applicants:
            yield from uses("applicants.tract", self.applicants.dataset, self.applicants.tract, "label")

    def whole_datasets(self) -> list[str]:
        return [self.applicants.dataset] if self.applicants else []
