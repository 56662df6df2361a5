"""What tables and figures declare about the people whom they count, so that a report can withhold small groups."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import pandas as pd

ESTIMATE_KEYS = ("term", "variable", "model", "school", "group")


@dataclass(frozen=True, init=False)
class Sum:
    """Rows that differ only in the keys `over` count different people, and a reader may know their total.

    `total` gives those keys' values in the row of the total, if the table has one. `starts` keeps to the rows whose
    first key in `over` starts so, and `counts` to some of the counts. With `diagonal`, the rows in which these two
    keys are equal make one sum and the other rows another.
    """

    over: tuple[str, ...]
    total: Mapping[str, Any] | None
    starts: str
    counts: tuple[str, ...]
    diagonal: tuple[str, ...]

    def __init__(
        self,
        *over: str,
        total: Mapping[str, Any] | None = None,
        starts: str = "",
        counts: tuple[str, ...] = (),
        diagonal: tuple[str, ...] = (),
    ) -> None:
        vars(self).update(over=over, total=total, starts=starts, counts=counts, diagonal=diagonal)


# The values of each column of `by` add up to `all`, and so do groups with plain names, such as `below` and `above`.
BY_GROUP = Sum("group", total={"group": "all"})


@dataclass(frozen=True)
class TableRows:
    """The rows of a table that have these values of some of its keys. A figure, or one of its records, draws them.

    `count` names the one count that is drawn, in a table that is withheld `cell_by_cell`.
    """

    table: str
    keys: Mapping[str, Any] = field(default_factory=dict)
    count: str | None = None

    @classmethod
    def of(cls, estimate: Any) -> Self:
        """The row of the estimates that has the labels of this `Estimate` or `Finding`."""
        return cls("estimates", {name: getattr(estimate, name) for name in ESTIMATE_KEYS})

    @classmethod
    def each(cls, table: str, keys: pd.DataFrame) -> list[Self]:
        """One for each row of a frame whose columns are keys of the table."""
        return [cls(table, {str(name): value for name, value in row.items()}) for row in keys.to_dict("records")]
