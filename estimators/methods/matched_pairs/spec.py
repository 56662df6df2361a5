"""The request of `matched-pairs`."""

from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import Field, model_validator

from estimators.core.phrasing import listing
from estimators.core.spec import ColumnName, ColumnUse, DatasetId, Part, YesNoColumn, uses
from estimators.engines.pairs.spec import PairTestSpec

Count = Annotated[int, Field(ge=0, le=10**9)]


class Counts(Part):
    """The pairs by who had a yes/no outcome."""

    neither: Count
    """Pairs in which neither member had it."""
    control_only: Count
    """Pairs in which only the control had it."""
    treated_only: Count
    """Pairs in which only the treated member had it."""
    both: Count
    """Pairs in which both had it."""

    @model_validator(mode="after")
    def _some_pair(self) -> Self:
        if not (self.neither or self.control_only or self.treated_only or self.both):
            raise ValueError("All four counts are 0. Give at least one pair.")
        return self


class MatchedPairsSpec(PairTestSpec):
    """Either a dataset with a row for each person, or the four counts of a yes/no outcome."""

    dataset: DatasetId | None = None
    """The id of an uploaded dataset with a row for each member of a pair."""
    pair: ColumnName | None = None
    """The column that names each row's pair. Rows where it is empty are unmatched, and set aside."""
    treatment: YesNoColumn | None = None
    """The yes/no column that marks the treated member of each pair."""
    counts: Counts | None = None
    """In place of a dataset: the pairs by who had a yes/no outcome."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = {name: bool(getattr(self, name)) for name in ("dataset", "pair", "treatment", "outcomes")}
        if self.counts is not None and (any(given.values()) or self.cluster):
            extra = listing(name for name in (*given, "cluster") if getattr(self, name))
            raise ValueError(f"'counts' stands in place of a dataset. Leave out {extra}.")
        if self.counts is None and not all(given.values()):
            lacking = listing(name for name in given if not given[name])
            raise ValueError(f"Give {lacking}, or else give only 'counts'.")
        treatment = str(self.treatment)
        if self.counts is None and (self.pair == treatment or {self.pair, treatment} & set(self.outcomes)):
            raise ValueError("'pair', 'treatment' and 'outcomes' must name different columns.")
        if self.cluster is not None and self.cluster in (treatment, *self.outcomes):
            raise ValueError("'cluster' names groups such as schools. It cannot be the treatment or an outcome.")
        return self

    def columns(self) -> Iterator[ColumnUse]:
        if self.dataset is not None:
            yield from uses("pair", self.dataset, self.pair, "label")
            yield from uses("cluster", self.dataset, self.cluster, "label")
            yield from uses("treatment", self.dataset, self.treatment, "yes_no")
            yield from uses("outcomes", self.dataset, self.outcomes, "number")
