"""The table that the steps work on, and reading its columns as numbers or dates."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types

from estimators.core.arrays import Bools, Floats
from estimators.core.errors import DataError
from estimators.core.phrasing import nearest_name, rows, with_row_numbers, without_row_numbers
from estimators.data.columns import numbers
from estimators.data.labels import label_of, labels
from estimators.methods.prepare.names import Named, name_taken
from estimators.methods.prepare.plan import IF_WORDS


class Rows(Named[pd.Series]):
    """The columns at a point in the chain, and where their rows stand in the dataset that they came from.

    `kept` has a mask for each step that left rows out. `made_by` is the step that last made new rows, if any did.
    """

    def __init__(
        self,
        columns: Mapping[str, pd.Series],
        size: int,
        dataset: str,
        kept: tuple[Bools, ...] = (),
        made_by: str | None = None,
    ) -> None:
        super().__init__(columns)
        self.size, self.dataset, self.kept, self.made_by = size, dataset, kept, made_by

    def name(self, asked: str) -> str:
        """A column's own name. Only after `widen` can one be lacking that the request's check let pass."""
        if (found := self.find(asked)) is None:
            hint = nearest_name(asked, self.columns)
            raise DataError(f"The table has no column '{asked}' at this step. {hint}", code="unknown_column")
        return found

    def __getitem__(self, asked: str) -> pd.Series:
        return self.columns[self.name(asked)]

    def frame(self, *asked: str) -> pd.DataFrame:
        """Some columns under the names that the request gives them, for the shared readers."""
        return pd.DataFrame({name: self[name] for name in asked}, copy=False)

    def add(self, name: str, values: Any) -> "Rows":
        if name in self.columns:
            raise DataError(name_taken(name), code="column_exists")
        self.put(name, pd.Series(values, copy=False))
        return self

    def replace_or_add(self, read: str, name: str | None, values: Any) -> "Rows":
        """Put values in the column `name`, or without one in place of the column that was `read`."""
        if name is not None and name not in (read, self.name(read)):
            return self.add(name, values)
        self.put(self.name(read), pd.Series(values, copy=False))
        return self

    def with_columns(self, columns: Mapping[str, pd.Series]) -> "Rows":
        return Rows(columns, self.size, self.dataset, self.kept, self.made_by)

    def where(self, mask: Bools) -> "Rows":
        size = int(np.count_nonzero(mask))
        if size == self.size:
            return self
        columns = {name: pd.Series(column.array[mask], copy=False) for name, column in self.columns.items()}
        return Rows(columns, size, self.dataset, (*self.kept, mask), self.made_by)

    def renumbered(self, message: str) -> str:
        """A message about these rows, with the numbers that they had in the dataset, or after the step `made_by`."""
        if not self.kept:
            return message
        positions = np.flatnonzero(self.kept[0])
        for mask in self.kept[1:]:
            positions = positions[mask]
        positions += 1
        return with_row_numbers(message, positions)

    def for_warning(self, message: str) -> str:
        """A warning numbers only rows that a reader can find in a dataset."""
        return without_row_numbers(message) if self.made_by else self.renumbered(message)

    def rows(self, mask: Bools) -> str:
        """The count and the first numbers of some rows, for a warning."""
        return self.for_warning(rows(mask))

    def row_bytes(self, names: Iterable[str]) -> float:
        """The memory that an average row of these columns takes."""
        return sum(cell_bytes(self.columns[name]) for name in names)


def cell_bytes(column: pd.Series) -> float:
    """The memory that an average cell takes, once categories are written out."""
    values = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else column
    return values.array.nbytes / max(len(values), 1)


def written_out(column: pd.Series) -> pd.Series:
    """A categorical column in the type of its values, and any other as it is."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column
    values = column.cat.categories
    is_plain = types.is_numeric_dtype(values) or types.is_datetime64_any_dtype(values)
    return take(pd.Series(values if is_plain else values.astype("str")), column.cat.codes.to_numpy())


def rows_of(frame: pd.DataFrame, dataset: str) -> Rows:
    """A dataset as the steps take it."""
    return Rows({str(name): _as_taken(column) for name, column in frame.items()}, len(frame), dataset)


def _as_taken(column: pd.Series) -> pd.Series:
    """Only text stays categorical, until the chain ends. A time is as the clock showed it where it was recorded."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.categories.dtype != "str":
        column = written_out(column)
    if column.dtype == object:
        dated = types.infer_dtype(column) in ("date", "datetime", "datetime64")
        column = pd.to_datetime(column) if dated else column.infer_objects()
    if holds_dates(column) and not isinstance(column.dtype, np.dtype):
        is_day = isinstance(column.dtype, pd.ArrowDtype) and pa.types.is_date(column.dtype.pyarrow_dtype)
        return column.astype("datetime64[ms]") if is_day else pd.Series(pd.DatetimeIndex(column).tz_localize(None))
    return column


def in_one_piece(column: pd.Series) -> pd.Series:
    """A column to `take` from many times. Text that was read in pieces would be put together anew each time."""
    if not isinstance(column.dtype, pd.StringDtype):
        return column
    return pd.Series(pd.array(pa.table({"text": column.array})["text"].combine_chunks(), dtype="str"))


def take(column: pd.Series, positions: np.ndarray) -> pd.Series:
    """The cells at these positions, with an empty one for -1. Whole numbers and yes/no answers keep their type."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iub":
        values, absent = column.to_numpy()[positions], positions < 0
        masked: Any = pd.arrays.BooleanArray if column.dtype.kind == "b" else pd.arrays.IntegerArray
        return pd.Series(masked(values, absent) if absent.any() else values, copy=False)
    return pd.Series(column.array.take(positions, allow_fill=True), copy=False)


def whole_numbers(values: Any, empty: Bools) -> pd.Series:
    """A column of whole numbers, or of 1 for yes and 0 for no, without those that are `empty`."""
    whole = np.where(empty, 0, values).astype(np.int64)
    return pd.Series(pd.arrays.IntegerArray(whole, empty) if empty.any() else whole, copy=False)


def is_empty(column: pd.Series) -> Bools:
    """The cells that hold nothing, or only spaces."""
    empty = column.isna().to_numpy()
    if types.is_numeric_dtype(column) or holds_dates(column):
        return empty
    if isinstance(column.dtype, pd.CategoricalDtype):
        return np.append(is_empty(column.cat.categories.to_series()), True)[column.cat.codes.to_numpy()]
    text = column.astype("str")
    return empty | ((text == "") | text.str.isspace()).to_numpy(dtype=bool)


def holds_dates(column: pd.Series) -> bool:
    return types.is_datetime64_any_dtype(column)


def read_numbers(table: Rows, column: str, *, any_size: bool = False) -> Floats:
    if holds_dates(table[column]):
        message = f"Column '{column}' holds dates. Turn them into years with 'age', or compare them with a date."
        raise DataError(message, code="not_a_number")
    return numbers(table.frame(column), column, any_size=any_size, if_words=IF_WORDS)


def read_days(table: Rows, column: str) -> np.ndarray:
    """The day of each cell, or NaT. Text and numbers may be written as 2008-11-04 or 20081104."""
    if holds_dates(table[column]):
        return table[column].to_numpy().astype("datetime64[D]")
    found = labels(table.frame(column), column)
    written = found.names.where(found.names.str.fullmatch(r"\d{4}-\d\d-\d\d|\d{8}")).str.replace("-", "")
    days = pd.to_datetime(written, format="%Y%m%d", errors="coerce").to_numpy().astype("datetime64[D]")
    if (stray := np.append(np.isnat(days), False)[found.codes]).any():
        raise DataError(
            f"Column '{column}' holds something other than a date in {rows(stray)}, such as "
            f"'{found.names[found.codes[stray][0]][:60]}'. Write dates as in 2008-11-04. If that marks a missing "
            "date, upload the file again with it in missing_values. A year alone is a number, and needs no 'age'.",
            code="not_a_date",
        )
    return np.append(days, np.datetime64("NaT", "D"))[found.codes]


def read_ordered(table: Rows, column: str) -> pd.Series:
    """A column whose cells are to be compared. Dates stay dates, and whole numbers keep every digit."""
    if holds_dates(table[column]):
        return table[column]
    values = read_numbers(table, column, any_size=True)
    return table[column] if types.is_integer_dtype(table[column]) else pd.Series(values, copy=False)


def kind_of(column: pd.Series) -> str:
    """`dates`, `numbers`, `yes and no` or `text`, as a message names them."""
    if holds_dates(column):
        return "dates"
    return "yes and no" if types.is_bool_dtype(column) else "numbers" if types.is_numeric_dtype(column) else "text"


def as_column(values: Sequence[Any]) -> pd.Series:
    """A request's values as a column of the one type that holds them all. None is an empty cell."""
    kinds = {type(value) for value in values if value is not None}
    if str in kinds:
        written = [value if value is None or isinstance(value, str) else label_of(value) for value in values]
        return pd.Series(written, dtype="str")
    if kinds == {bool}:
        return pd.Series(values, dtype="boolean")
    as_numbers = [int(value) if isinstance(value, bool) else value for value in values]
    return pd.Series(as_numbers, dtype="float64" if float in kinds else "Int64")
