"""The fields that say how to test matched pairs."""

from typing import Annotated

from pydantic import AfterValidator, Field, field_serializer

from estimators.core.spec import ColumnName, Spec, listed_once
from estimators.output.findings import Side

Columns = Annotated[list[ColumnName], Field(max_length=100), AfterValidator(listed_once)]


class PairTestSpec(Spec):
    """What both matching methods take."""

    outcomes: Columns = Field(default_factory=list)
    """Columns to compare within pairs, each yes/no or numeric. A pair that lacks one is left out of it alone."""
    cluster: ColumnName | None = None
    """Groups, such as households or schools, within which outcomes may be correlated. The difference in rates or in
    means then allows for that. The exact tests do not."""
    alternative: Side | None = "greater"
    """What to test for: that treatment raises the outcome, lowers it, or does either. When it is left out or null,
    the findings are two-sided and the exact tests are of `greater`."""
    gammas: list[Annotated[float, Field(ge=1, le=1e6)]] | None = Field(None, min_length=1, max_length=200)
    """The sizes of hidden bias (Γ) in the sensitivity table. By default, a grid that passes every threshold."""

    @field_serializer("alternative")
    def _named_side(self, alternative: Side | None) -> Side | None:
        """A request that is written out with its defaults and read again must still name no side."""
        return alternative if "alternative" in self.model_fields_set else None

    @property
    def finding_side(self) -> Side:
        return self._named_side(self.alternative) or "two-sided"

    @property
    def exact_side(self) -> Side:
        """The side of the exact tests in the estimates."""
        return self.alternative or "greater"
