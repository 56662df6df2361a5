"""The `lottery` request."""

from collections.abc import Iterator
from typing import Self

from pydantic import Field, model_validator

from estimators.core.spec import (
    ColumnName,
    ColumnUse,
    DatasetId,
    Spec,
    YesNoColumn,
    covariate_uses,
    uses,
)
from estimators.engines.lotteries.spec import Columns, refuse_mixed_roles


class LotterySpec(Spec):
    """Who stays because they won a lottery, and what attending did to those who would have stayed anyway."""

    dataset: DatasetId
    """The id of an uploaded dataset with a row for each application to a lottery."""
    won: YesNoColumn
    """Yes/no: the applicant won the lottery."""
    stayed: YesNoColumn
    """Yes/no: the applicant stayed in the district, where outcomes are recorded."""
    attended: YesNoColumn | None = None
    """Yes/no: the applicant attended the programme. It may be empty for those who left. Without this column, every
    winner who stayed attended, and no loser did."""
    lottery: Columns = Field(default_factory=list)
    """The columns that together name a lottery, such as programme, year and priority group. Without them, all
    applicants are taken to have had the same chance of winning. Include everything that changes the odds."""
    student: ColumnName | None = None
    """The column that tells which rows are one person, for a file in which students enter several lotteries. Each
    student then counts once, wins by winning any, and is compared with those who entered the same lotteries."""
    covariates: Columns = Field(default_factory=list)
    """Characteristics fixed before the lottery, to describe each type of family and to check balance. Text gives an
    indicator for every category."""
    categorical: Columns = Field(default_factory=list)
    """Numeric covariates to treat as categories."""
    outcomes: Columns = Field(default_factory=list)
    """Later outcomes, known only for those who stayed."""
    by: ColumnName | None = None
    """Repeats the analysis for each value of this column, which must be fixed before the lottery. Each group has its
    own win rates."""
    cluster: ColumnName | None = None
    """Clusters the standard errors, such as by family or sending school. It should be fixed before the lottery. For a
    student with several rows, give `student` instead."""
    stacked: bool = False
    """Estimate the shares and all covariates' means in one GMM, on the rows that have every covariate."""

    @model_validator(mode="after")
    def _roles_are_distinct(self) -> Self:
        if self.won == self.stayed:
            raise ValueError("'won' and 'stayed' name the same column. Give each its own, or its own 'is'.")
        refuse_mixed_roles(self, {str(field) for field in (self.won, self.stayed, self.attended) if field is not None})
        return self

    def columns(self) -> Iterator[ColumnUse]:
        for field in ("won", "stayed", "attended"):
            yield from uses(field, self.dataset, getattr(self, field), "yes_no")
        for field in ("lottery", "student", "by", "cluster"):
            yield from uses(field, self.dataset, getattr(self, field), "label")
        yield from covariate_uses("covariates", self.dataset, self.covariates, self.categorical)
        yield from uses("outcomes", self.dataset, self.outcomes, "number")
