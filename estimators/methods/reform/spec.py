"""The request of `reform`."""

from typing import Any, ClassVar

from pydantic import Field

from estimators.core.errors import SpecError
from estimators.core.spec import ColumnUse, FollowUpSpec, uses
from estimators.engines.admissions.spec import Admissions, Reforms, reform_columns
from estimators.methods.latent_rd.spec import LatentRdSpec


class ReformSpec(FollowUpSpec):
    """Predict what other admissions rules would do, from a finished `latent-rd` job."""

    follows: ClassVar[str] = "latent-rd"

    reforms: Reforms = Field(min_length=1)
    """The rules to try, each compared with today's."""

    def columns_given(self, parent: Any) -> list[ColumnUse]:
        admissions = admissions_of(parent)
        return [
            *admissions.columns(),
            *parent.measurement_columns(parent.people_dataset),
            *uses("outcomes", parent.people_dataset, parent.outcomes, "number"),
            *reform_columns(self.reforms, admissions),
        ]


def admissions_of(parent: LatentRdSpec) -> Admissions:
    """The market of the fit that a reform follows. A fit of a single cutoff is refused."""
    if parent.admissions is None:
        message = (
            "That fit is of a single cutoff, which has no seats or lists to reassign. Run latent-rd with 'admissions', "
            "which may hold one school."
        )
        raise SpecError.at("fit", message, code="invalid_fit")
    return parent.admissions
