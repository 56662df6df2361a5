"""The `lottery-effects` request."""

from collections.abc import Iterator
from typing import Self

from pydantic import Field, model_validator

from estimators.core.spec import ColumnName, ColumnUse, DatasetId, Spec, YesNoColumn, covariate_uses, uses
from estimators.engines.lotteries.spec import Columns, refuse_mixed_roles

_NAME_THE_YESES = 'If some of its words mean yes, give \'treatment\' as {"column": ..., "is": [those words]}.'


class LotteryEffectsSpec(Spec):
    """What an offer from a lottery did, and what attending did for those who took it up."""

    dataset: DatasetId
    """The id of an uploaded dataset with a row for each application to a lottery, those who later left included."""
    won: YesNoColumn
    """Yes/no: this application got an offer in the draw itself."""
    outcomes: Columns = Field(min_length=1)
    """The later results, as numbers or yes/no. Each has its own sample."""
    student: ColumnName | None = None
    """The column that tells which rows are one person. Each student then counts once, wins by winning any lottery,
    and is compared with those who entered the same ones. Without it, each row is a student."""
    lottery: Columns = Field(default_factory=list)
    """The columns that together name a lottery, such as school, year and priority group. Include the cohort, and
    everything that changes the odds. Without them, all are taken to have had the same chance."""
    treatment: YesNoColumn | None = None
    """Yes/no for having attended, or a dose such as the years attended. Without it, only an offer's effect is given."""
    other_offers: list[YesNoColumn] = Field(default_factory=list, max_length=15)
    """Yes/no columns of further offers that the same draws decided, such as from the wait-list. Each is one more
    instrument for `treatment`."""
    covariates: Columns = Field(default_factory=list)
    """Traits fixed before the lottery, which add precision and are checked for balance. A gap costs no row."""
    categorical: Columns = Field(default_factory=list)
    """Numeric covariates to treat as categories."""
    by: ColumnName | None = None
    """Estimates again for each value of this column, which must be fixed before the lottery, and tests the
    differences."""
    cluster: ColumnName | None = None
    """Clusters the standard errors, such as by family or sending school."""

    @model_validator(mode="after")
    def _roles_are_distinct(self) -> Self:
        results = [field for field in (*self.offers, self.treatment) if field is not None]
        refuse_mixed_roles(self, {*map(str, results), *self.outcomes})
        if any(offer in self.offers[:position] for position, offer in enumerate(self.offers)):
            raise ValueError("'other_offers' repeats an offer. Give each once, and do not list 'won' there.")
        if self.other_offers and self.treatment is None:
            raise ValueError("'other_offers' are instruments for 'treatment'. Give that too, or leave them out.")
        return self

    @property
    def offers(self) -> list[YesNoColumn]:
        return [self.won, *self.other_offers]

    def columns(self) -> Iterator[ColumnUse]:
        yield from uses("won", self.dataset, self.won, "yes_no")
        for position, offer in enumerate(self.other_offers):
            yield from uses(f"other_offers.{position}", self.dataset, offer, "yes_no")
        yield from uses("treatment", self.dataset, self.treatment, "number", if_words=_NAME_THE_YESES)
        for field in ("lottery", "student", "by", "cluster"):
            yield from uses(field, self.dataset, getattr(self, field), "label")
        yield from covariate_uses("covariates", self.dataset, self.covariates, self.categorical)
        yield from uses("outcomes", self.dataset, self.outcomes, "number")
