"""The `assignment` request."""

from collections.abc import Iterator
from typing import Self

from pydantic import Field, model_validator

from estimators.core.spec import ColumnUse, Spec
from estimators.engines.admissions.spec import Admissions, Reforms, check_reforms, reform_columns


class AssignmentSpec(Spec):
    """Replay a centralized assignment."""

    admissions: Admissions
    """The applicants, the schools and the rules to replay."""
    reforms: Reforms = Field([])
    """Other rules to replay on the same applicants, lists and scores."""
    explain: bool = True
    """Whether to write the tables `explanations` and `waitlists`. In a large match they take most of the time."""

    @model_validator(mode="after")
    def _reforms_can_be_read(self) -> Self:
        check_reforms(self.reforms, self.admissions)
        return self

    def columns(self) -> Iterator[ColumnUse]:
        yield from self.admissions.columns()
        yield from reform_columns(self.reforms, self.admissions)
