"""The `offer-chances` request."""

from collections.abc import Iterator
from typing import ClassVar, Self

from pydantic import Field, model_validator

from estimators.core.spec import ColumnName, ColumnUse, Spec, uses
from estimators.engines.admissions.spec import Admissions, Reforms, check_reforms, reform_columns


class OfferChancesSpec(Spec):
    """Draw every lottery again and again, and count how often each applicant gets each school."""

    replications_field: ClassVar[str] = "draws"

    admissions: Admissions
    """The applicants, the schools and the rules. Any lottery numbers and real offers in the files play no part."""
    draws: int = Field(1000, ge=1, le=1_000_000)
    """How many times to draw the lotteries and run the match."""
    reforms: Reforms = Field([])
    """Other rules to run on the same draws."""
    by: ColumnName | None = None
    """A column of the applicants by which to break the results down."""

    @model_validator(mode="after")
    def _columns_can_be_read(self) -> Self:
        check_reforms(self.reforms, self.admissions)
        if self.by is not None:
            self.admissions.require_applicants("the column 'by'")
        return self

    def columns(self) -> Iterator[ColumnUse]:
        yield from self.admissions.columns()
        yield from reform_columns(self.reforms, self.admissions)
        if self.by is not None:
            yield from uses("by", self.admissions.applicants_dataset, self.by, "label")

    def replication_count(self) -> int:
        return self.draws
