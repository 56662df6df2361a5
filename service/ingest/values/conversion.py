"""Gives the evidence on a batch of one column, and then its values under a rule."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from estimators.data.columns import YES_NO_WORDS
from service.ingest.values.cells import tidy_cells
from service.ingest.values.dates import iso_dates, read_dates
from service.ingest.values.inference import ColumnKind, ParseRule
from service.ingest.values.numerals import as_numbers
from service.ingest.values.shapes import Shape, classify
from service.ingest.values.tally import ColumnTally, tally_text, tally_typed

ARROW_TYPES: dict[ColumnKind, pa.DataType] = {
    "integer": pa.int64(),
    "number": pa.float64(),
    "boolean": pa.bool_(),
    "date": pa.date32(),
    "timestamp": pa.timestamp("us"),
    "codes": pa.string(),
    "text": pa.string(),
}
YES = ["t", "1", *(word for word, value in YES_NO_WORDS.items() if value)]


class TextColumn:
    """A batch of cells that the file holds as text."""

    def __init__(self, column: pa.Array, missing_values: Sequence[str]) -> None:
        self._missing_values = missing_values
        self._cells = tidy_cells(column, missing_values)
        self._shapes, self._traits = classify(self._cells.values)

    def tally(self) -> ColumnTally:
        return tally_text(self._cells, self._shapes, self._traits)

    def read(self, rule: ParseRule) -> pa.Array:
        is_missing = (self._shapes == Shape.EMPTY.value) | (self._shapes == Shape.ERROR.value)
        if rule.kind != "text":
            is_missing |= self._shapes == Shape.MARK.value
        values = pc.if_else(is_missing, None, self._cells.values) if is_missing.any() else self._cells.values
        if rule.limit_codes:
            values = pc.if_else(pc.is_in(values, pa.array(rule.limit_codes)), pc.ascii_rtrim(values, "+- "), values)
        return self._cells.for_rows(_without(self._missing_values, _parse(values, rule), rule.decimal))


class TypedColumn:
    """A batch of cells that the file holds as numbers, booleans or dates."""

    def __init__(self, column: pa.Array, missing_values: Sequence[str]) -> None:
        self._column = _without(missing_values, column)

    def tally(self) -> ColumnTally:
        return tally_typed(self._column)

    def read(self, rule: ParseRule) -> pa.Array:
        if self._column.null_count == len(self._column):
            return pa.nulls(len(self._column), ARROW_TYPES[rule.kind])
        if rule.kind in ("text", "codes"):
            raise pa.ArrowInvalid("A number no longer shows how the file wrote it.")
        return self._column.cast(ARROW_TYPES[rule.kind], safe=False)


def wrap_column(column: pa.Array, missing_values: Sequence[str]) -> TextColumn | TypedColumn:
    """Wrap a batch so that it can be tallied and read. Reading raises `ArrowInvalid` if a cell defies the rule."""
    is_text = pa.types.is_string(column.type) or pa.types.is_dictionary(column.type)
    return (TextColumn if is_text else TypedColumn)(column, missing_values)


def _parse(values: pa.Array, rule: ParseRule) -> pa.Array:
    stored = ARROW_TYPES[rule.kind]
    if rule.kind == "text":
        return values
    if rule.kind == "codes":
        # Exports write ="007" so that a spreadsheet keeps the zeros.
        return pc.ascii_trim(values, '="')
    if rule.kind == "boolean":
        return pc.if_else(values.is_valid(), pc.is_in(pc.ascii_lower(values), pa.array(YES)), None)
    if rule.kind in ("integer", "number"):
        return as_numbers(values, rule.decimal, stored)
    if (dates := iso_dates(values)) is None:
        both = read_dates(values)
        dates = pa.array(both.day_first if rule.date_order == "dmy" else both.month_first, from_pandas=True)
    return dates.cast(stored, safe=False)


def _without(missing_values: Sequence[str], column: pa.Array, decimal: str = ".") -> pa.Array:
    """Null in place of the numbers and dates among `missing_values`, however they are spelt: -99 covers -99.0."""
    if not missing_values or pa.types.is_string(column.type) or pa.types.is_boolean(column.type):
        return column
    is_missing = np.zeros(len(column), dtype=bool)
    for value in missing_values:
        with suppress(ValueError, OverflowError):
            is_missing |= (
                pc.equal(column, _as_value(value, column.type, decimal)).fill_null(False).to_numpy(zero_copy_only=False)
            )
    return pc.if_else(is_missing, None, column)


def _as_value(text: str, kind: pa.DataType, decimal: str) -> pa.Scalar:
    if not pa.types.is_temporal(kind):
        thousands = "," if decimal == "." else "."
        if re.fullmatch(rf"-?[1-9]\d{{0,2}}([{thousands}]\d{{3}})+([{decimal}]\d+)?", text):
            text = text.replace(thousands, "")
        text = text.replace(decimal, ".")
        return pa.scalar(int(text) if text.lstrip("-").isdecimal() else float(text)).cast(kind)
    dates = read_dates(pa.array([text]))
    # A date that could be read in two ways covers its own spelling alone.
    return pa.array(dates.day_first, mask=dates.day_first != dates.month_first)[0]
