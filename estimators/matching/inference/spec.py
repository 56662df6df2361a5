"""The fields that say how to test matched pairs."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from estimators.core.spec import ColumnName, Spec, listed_once

Columns = Annotated[list[ColumnName], Field(max_length=100), AfterValidator(listed_once)]


class PairTestSpec(Spec):
    """What both matching methods take."""

    outcomes: Columns = Field(default_factory=list)
    """Columns to compare within pairs, each yes/no or numeric. A pair that lacks one is left out of it alone."""
    cluster: ColumnName | None = None
    """Groups, such as households or schools, within which outcomes may be correlated. The difference in rates or in
    means then allows for that. The exact tests do not."""
    alternative: Literal["greater", "less"] = "greater"
    """The direction of the one-sided tests: that treatment raises the outcome, or lowers it."""
    gammas: list[Annotated[float, Field(ge=1, le=1e6)]] | None = Field(None, min_length=1, max_length=200)
    """The sizes of hidden bias (Γ) in the sensitivity table. By default, a grid that passes every threshold."""
