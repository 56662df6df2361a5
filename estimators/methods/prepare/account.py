"""What a step is given to work with, and the account that it gives of its rows."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from estimators.core.catalogue import WarningKind
from estimators.core.errors import DataError
from estimators.core.method import Context, Inputs
from estimators.core.phrasing import number, without_row_numbers
from estimators.core.result import Notice
from estimators.methods.prepare.data import Rows, cell_bytes

# A step may make a table of this many bytes, or of `MOST_GROWTH` times all that was loaded if that is more.
MOST_BYTES = 2e9
MOST_GROWTH = 3


@dataclass(kw_only=True)
class Account:
    """A row of the table `steps`. The last three fields are a join's."""

    step: str
    kind: str
    dataset: str
    description: str
    rows_before: int
    rows_after: int = 0
    left_out: int = 0
    matched: int | None = None
    other_rows: int | None = None
    other_matched: int | None = None

    @property
    def is_nested(self) -> bool:
        return "." in self.step


@dataclass(frozen=True)
class Work:
    """One step under way. `path` is its place in the request, and `others` are the tables that it brings in."""

    account: Account
    path: str
    inputs: Inputs
    context: Context
    warnings: list[Notice]
    others: list[Rows] = field(default_factory=list)

    def warn(self, kind: WarningKind, **facts: Any) -> None:
        self.warnings.append(kind(step=self.account.step, **facts))

    def new_rows(self, table: Rows, size: int) -> Rows:
        """An empty table for rows that this step makes from those of `table`."""
        return Rows({}, size, table.dataset, made_by=self.account.step)

    def require_room(self, size: int, row_bytes: float, cure: str) -> None:
        """Refuse to make a table that is out of all proportion to the datasets."""
        if (needed := size * row_bytes) > MOST_BYTES:
            loaded = sum(
                len(each) * cell_bytes(each) for frame in self.inputs.frames.values() for _, each in frame.items()
            )
            if needed > MOST_GROWTH * loaded:
                message = f"This would make {size:,} rows that take {number(needed / 1e9, 2)} GB. {cure}"
                raise DataError(message, code="result_too_large")

    @contextmanager
    def reading(self, table: Rows | None) -> Iterator[None]:
        """Make an error name this step, and number the rows of `table` as the user can find them."""
        try:
            yield
        except DataError as error:
            if error.errors:
                raise
            message = error.detail
            if table is not None and without_row_numbers(message) != message:
                where = f"after step {table.made_by}" if table.made_by else f"in the dataset '{table.dataset}'"
                message = f"{table.renumbered(message)} Rows are numbered as they stand {where}."
            raise DataError.at(self.path, f"Step {self.account.step}: {message}", code=error.code) from None
