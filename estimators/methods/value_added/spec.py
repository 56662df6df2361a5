"""The `value-added` request."""

from collections.abc import Iterator
from typing import Any, Self

from pydantic import Field, model_validator

from estimators.core.phrasing import listing
from estimators.core.spec import ColumnName, ColumnUse, DatasetId, Spec, covariate_uses, refuse_repeats, uses
from estimators.engines.admissions.spec import Admissions


class ValueAddedSpec(Spec):
    """What each school adds to its students' results. Give `dataset` and `school`, or `admissions` and `enrolled`."""

    outcomes: list[ColumnName] = Field(min_length=1, max_length=20)
    """The later results, as numbers or yes/no. Each has its own sample."""
    covariates: list[ColumnName] = Field(max_length=200)
    """What was known of each student before the school. At least one must be a baseline score."""
    categorical: list[ColumnName] = Field([], max_length=200)
    """Numeric covariates to treat as categories."""
    dataset: DatasetId | None = None
    """The id of an uploaded dataset with a row for each student."""
    school: ColumnName | None = None
    """With `dataset`, the school that the student attended."""
    sector: ColumnName | None = None
    """The kind of school that the student attended, such as charter or district. A school has one."""
    cohort: ColumnName | None = None
    """With `dataset`, the year or grade. Students are compared within it. With `admissions`, the market serves."""
    admissions: Admissions | None = None
    """A centralized match, whose offer chances become controls and whose offers test the model. The columns named
    here are then the applicants'."""
    enrolled: ColumnName | None = None
    """With `admissions`, the school that the applicant attended, which need not be in the match, or empty."""
    by: ColumnName | None = None
    """Estimates again for each value of this column, which must be fixed beforehand, and tests the differences."""

    @model_validator(mode="before")
    @classmethod
    def _has_a_baseline(cls, request: Any) -> Any:
        if isinstance(request, dict) and "outcomes" in request and not request.get("covariates"):
            raise ValueError(
                "Value-added needs a baseline score, or it only shows which schools have the stronger intake. In "
                "'covariates', name a test that the students took before they came to the school."
            )
        return request

    @model_validator(mode="after")
    def _columns_fit_their_roles(self) -> Self:
        plain, matched = (self.dataset, self.school), (self.admissions, self.enrolled)
        if not ((all(plain) and not any(matched)) or (all(matched) and not any(plain))):
            raise ValueError("Give either 'dataset' and 'school', or 'admissions' and 'enrolled'.")
        later = {*self.outcomes, self.attended}
        if self.admissions is not None:
            self.admissions.require_applicants("'enrolled', the outcomes and the covariates")
            assert self.admissions.applicants is not None
            later.add(self.admissions.applicants.offer or self.attended)
            if self.cohort:
                raise ValueError("With 'admissions', each market is a cohort. Name it there, and leave out 'cohort'.")
        refuse_repeats(self.outcomes, "'outcomes' lists")
        refuse_repeats(self.covariates, "'covariates' lists")
        for field, columns in (("covariates", self.covariates), ("by", [self.by]), ("cohort", [self.cohort])):
            if both := [column for column in columns if column in later]:
                raise ValueError(
                    f"Comparing students who share a school, an offer or an outcome hides what the schools add. "
                    f"Take {listing(both)} out of '{field}', which is for columns fixed beforehand."
                )
        if stray := [column for column in self.categorical if column not in self.covariates]:
            raise ValueError(f"'categorical' lists {listing(stray)}. Add it to 'covariates' too.")
        return self

    @property
    def students(self) -> str:
        """The dataset that has a row for each student."""
        return str(self.dataset) if self.admissions is None else self.admissions.applicants_dataset

    @property
    def attended(self) -> str:
        """The column of the school attended."""
        return str(self.school or self.enrolled)

    def columns(self) -> Iterator[ColumnUse]:
        if self.admissions is not None:
            yield from self.admissions.columns()
        yield from uses("outcomes", self.students, self.outcomes, "number")
        yield from covariate_uses("covariates", self.students, self.covariates, self.categorical)
        for field in ("school", "enrolled", "sector", "cohort", "by"):
            yield from uses(field, self.students, getattr(self, field), "label")
