"""A table as an Excel workbook, with each cell typed by its value and never by its look."""

import io
import math
import re
from datetime import date, datetime
from tempfile import TemporaryDirectory
from typing import Any

import pyarrow as pa
import xlsxwriter

from service.errors import TooLarge

# Excel's own limits. A sheet's first row is the header.
SHEET_ROWS = 1_048_575
SHEET_COLUMNS = 16_384
CELL_CHARACTERS = 32_767
_EXACT_INTEGERS = 10**15
_FIRST_YEAR = 1900

_OTHER_FORMATS = "Download the table as csv or parquet instead."


class _EveryDigit(float):
    """XlsxWriter prints 16 significant digits, and a double can need 17."""

    def __format__(self, spec: str) -> str:
        return float.__repr__(self).upper()


def workbook(table: pa.Table, name: str) -> bytes:
    """Rows past one sheet's limit go on to further sheets, each with the header."""
    if table.num_columns > SHEET_COLUMNS:
        raise TooLarge(f"The table has {table.num_columns:,} columns; xlsx holds {SHEET_COLUMNS:,}. {_OTHER_FORMATS}")
    title = re.sub(r"[^\w -]", "_", name)[:26] or "table"
    file = io.BytesIO()
    with TemporaryDirectory() as spool, xlsxwriter.Workbook(file, {"constant_memory": True, "tmpdir": spool}) as book:
        book.use_zip64()
        styles = {
            "header": book.add_format({"bold": True, "bottom": 1}),
            "plain": book.add_format(),
            "date": book.add_format({"num_format": "yyyy-mm-dd"}),
            "time": book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"}),
        }
        for number, start in enumerate(range(0, max(1, table.num_rows), SHEET_ROWS), start=1):
            sheet = book.add_worksheet(title if number == 1 else f"{title} {number}")
            _fill(sheet, table.slice(start, SHEET_ROWS), styles)
    return file.getvalue()


def _fill(sheet: Any, table: pa.Table, styles: dict[str, Any]) -> None:
    sheet.freeze_panes(1, 0)
    for column, heading in enumerate(table.column_names):
        texts = [heading, *(value for value in table.column(column)[:100].to_pylist() if isinstance(value, str))]
        sheet.set_column(column, column, min(40, max(12, 2 + max(map(len, texts)))))
        _write_text(sheet, 0, column, heading, styles["header"])
    batches = table.to_batches(2_000)
    rows = (row for batch in batches for row in zip(*(column.to_pylist() for column in batch.columns), strict=True))
    for row, values in enumerate(rows, start=1):
        for column, value in enumerate(values):
            if value is not None:
                _write(sheet, row, column, value, styles)


def _write(sheet: Any, row: int, column: int, value: Any, styles: dict[str, Any]) -> None:
    """What Excel cannot hold as it is (a 16-digit id, infinity, a time zone) is written as text."""
    if isinstance(value, bool):
        sheet.write_boolean(row, column, value)
    elif isinstance(value, float) and math.isfinite(value):
        sheet.write_number(row, column, _EveryDigit(value))
    elif isinstance(value, int) and abs(value) < _EXACT_INTEGERS:
        sheet.write_number(row, column, value)
    elif isinstance(value, date) and value.year > _FIRST_YEAR and getattr(value, "tzinfo", None) is None:
        sheet.write_datetime(row, column, value, styles["time" if isinstance(value, datetime) else "date"])
    else:
        _write_text(sheet, row, column, str(value), styles["plain"])


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> None:
    if len(text) > CELL_CHARACTERS:
        raise TooLarge(
            f"Column {column + 1} holds a text of {len(text):,} characters; an xlsx cell holds {CELL_CHARACTERS:,}. "
            + _OTHER_FORMATS
        )
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would take this for its own markup and write it unescaped.
        sheet.write_rich_string(row, column, text[:1], style, text[1:], style)
    else:
        sheet.write_string(row, column, text, style)
