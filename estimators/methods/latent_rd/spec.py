"""The request of `latent-rd`."""

from collections.abc import Iterator
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from estimators.core.phrasing import listing
from estimators.core.spec import ColumnName, ColumnUse, DatasetId, Part, YesNoColumn, refuse_repeats, uses
from estimators.engines.admissions.spec import Admissions
from estimators.engines.factor_model.spec import MeasurementSpec


class Cutoff(Part):
    """One running variable and the value at which it changes the assignment."""

    dataset: DatasetId
    """The id of an uploaded dataset with one row for each person, which holds the measures and outcomes too."""
    running: ColumnName
    """The score that decides the assignment. The measures and covariates should determine it."""
    value: float
    """The cutoff. A score at the cutoff is treated."""
    treated_side: Literal["above", "below"] = "above"
    """The side of the cutoff that is assigned to treatment."""
    treatment: YesNoColumn | None = None
    """Who was really treated, as a yes/no column or as `{"column": "status", "is": ["Attended"]}`. It makes the
    design fuzzy."""


class Bootstrap(Part):
    """Resampling of people, with a few Newton steps in place of a whole refit."""

    replications: int = Field(500, ge=0, le=1_000_000)
    """The number of resamples. With 0, the extrapolations have no standard errors and no check is made."""
    steps: int = Field(5, ge=1, le=50)
    """The most Newton steps that each resample takes from the full-sample estimate."""

    @field_validator("replications")
    @classmethod
    def _can_give_a_spread(cls, replications: int) -> int:
        if replications == 1:
            raise ValueError("One replication has no spread. Ask for more, or for 0 to go without standard errors")
        return replications


class LatentRdSpec(MeasurementSpec):
    """Estimate effects away from an admissions cutoff, through the abilities that the scores measure."""

    outcomes: list[ColumnName] = Field(min_length=1, max_length=20)
    """The numeric or yes/no columns on which effects are wanted."""
    admissions: Admissions | None = None
    """A whole market of schools. Give either this, with `enrolled`, or `cutoff`."""
    enrolled: ColumnName | None = None
    """With `admissions`, the applicants' column that holds the school attended, or is empty."""
    cutoff: Cutoff | None = None
    """A single cutoff, in place of `admissions`."""
    outcome_model: Literal["curved", "linear"] = "curved"
    """`curved` lets outcomes bend with ability, by one squared index that all assignments share, and gives a yes/no
    outcome a probit. `linear` is the paper's straight lines, which are more precise and are biased by any bend."""
    bootstrap: Bootstrap = Bootstrap()
    """How the standard errors are found."""
    placebo: bool = True
    """Whether to test the model at false cutoffs, where the true effect is zero."""
    by: ColumnName | None = None
    """A column by whose values the effects are also averaged, as the groups `COLUMN=value`. List it in `covariates`
    too, or its groups can differ only through ability and the other covariates."""

    @model_validator(mode="after")
    def _has_one_design(self) -> Self:
        if (self.admissions is None) == (self.cutoff is None):
            raise ValueError("Give one design: either 'admissions' with 'enrolled', or 'cutoff'")
        if self.admissions is not None:
            self.admissions.require_applicants("the measures, 'enrolled' and the outcomes")
            if self.enrolled is None:
                raise ValueError("With 'admissions', give 'enrolled': the column that holds the school attended")
        elif self.enrolled is not None:
            raise ValueError("'enrolled' belongs with 'admissions'. For a single cutoff, give 'cutoff.treatment'")
        return self

    @model_validator(mode="after")
    def _outcomes_come_after_the_assignment(self) -> Self:
        refuse_repeats(self.outcomes, "'outcomes' lists")
        treatment = self.cutoff.treatment if self.cutoff else None
        later = [*self.outcomes, self.enrolled, None if treatment is None else str(treatment)]
        if both := [column for column in later if column in self.measures or column in self.covariates]:
            raise ValueError(
                "Measures and covariates must be settled before the assignment, so they cannot be outcomes or say "
                f"who was treated. Choose one role for {listing(both)}"
            )
        return self

    @property
    def people_dataset(self) -> str:
        if self.admissions is not None:
            return self.admissions.applicants_dataset
        assert self.cutoff is not None
        return self.cutoff.dataset

    @property
    def modelled_columns(self) -> set[str | None]:
        """The covariates, and the columns that the admissions rules add to them."""
        if self.admissions is None or self.admissions.applicants is None:
            return {*self.covariates}
        blocks = (block.column for block in self.admissions.seat_blocks)
        return {*self.covariates, self.admissions.applicants.market, *blocks}

    def columns(self) -> Iterator[ColumnUse]:
        dataset = self.people_dataset
        yield from self.measurement_columns(dataset)
        yield from uses("outcomes", dataset, self.outcomes, "number")
        yield from uses("by", dataset, self.by, "label")
        yield from uses("enrolled", dataset, self.enrolled, "label")
        if self.admissions is not None:
            yield from self.admissions.columns()
        if self.cutoff is not None:
            yield from uses("cutoff.running", dataset, self.cutoff.running, "number")
            yield from uses("cutoff.treatment", dataset, self.cutoff.treatment, "yes_no")

    def replication_count(self) -> int:
        return self.bootstrap.replications
