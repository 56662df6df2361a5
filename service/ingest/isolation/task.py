"""Defines what an isolated reader is asked to do, and writes its rows as CSV where any cell may hold anything."""

import csv
import datetime
import errno
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from service.ingest.formats.detection import Format
from service.ingest.options import ReadLimits, ReadOptions

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_SHOWS_DECIMAL_COMMA = re.compile(r"\d,\d|\d\.\d{3}\.\d{3}")


class FormatReader(NamedTuple):
    """The module of `service.ingest` that reads a format, and what messages call such a file."""

    module: str
    description: str


READERS: dict[Format, FormatReader] = {
    "workbook": FormatReader("formats.workbooks", "a workbook"),
    "json": FormatReader("formats.json_tables", "JSON"),
    "parquet": FormatReader("formats.parquet", "a Parquet file"),
    "dta": FormatReader("formats.statistical", "a Stata file"),
    "sav": FormatReader("formats.statistical", "an SPSS file"),
    "por": FormatReader("formats.statistical", "an SPSS portable file"),
    "sas7bdat": FormatReader("formats.statistical", "a SAS file"),
    "xport": FormatReader("formats.statistical", "a SAS transport file"),
    "shapefile": FormatReader("maps.shapefiles", "a zipped shapefile"),
    "geopackage": FormatReader("maps.geopackages", "a GeoPackage"),
    "kml": FormatReader("maps.kml", "KML"),
}


@dataclass(frozen=True)
class ReaderTask:
    """What the `convert` function of a reader's module takes. It writes `target`, and returns its notes."""

    source: Path
    target: Path
    format: Format
    options: ReadOptions
    limits: ReadLimits


def write_csv(rows: Callable[[], Iterable[Sequence[object]]], task: ReaderTask) -> None:
    """Write rows of mixed Python values to the task's target. `rows` may be called twice."""
    spelling, size = cell_speller(rows, task), 0
    with task.target.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file)
        for row in rows():
            size += writer.writerow([spelling(cell) for cell in row])
            task.limits.check_bytes(size)


def cell_speller(rows: Callable[[], Iterable[Sequence[object]]], task: ReaderTask) -> Callable[[object], object]:
    """Return a function that gives a cell of these rows in the form in which it is written as text.

    A stored 1.234 is never a thousand, so where text cells could make it seem so, it is written as 1.2340.
    """
    decimal = task.options.decimal
    pads = decimal is None and any(
        type(cell) is str and _SHOWS_DECIMAL_COMMA.search(cell) for row in rows() for cell in row
    )

    def spelling(cell: object) -> object:
        if type(cell) is float:
            if cell.is_integer() and abs(cell) <= 2**53:
                return int(cell)
            text = repr(cell)
            if decimal == ",":
                return text.replace(".", ",")
            return text + "0" if pads and _LIKE_THOUSANDS.fullmatch(text) else text
        if isinstance(cell, datetime.timedelta):
            return clock_text(cell, 0, hour_digits=1)
        return cell

    return spelling


def number_text(value: object) -> str:
    """Write a stored value as text, and a whole number without a point or an exponent."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def clock_text(duration: datetime.timedelta, decimals: int, hour_digits: int = 2) -> str:
    """Write a duration as hours, minutes and seconds, however many hours there are."""
    total = round(duration.total_seconds(), decimals)
    minutes, seconds = divmod(abs(total), 60)
    hours, minutes = divmod(int(minutes), 60)
    width = 3 + decimals if decimals else 2
    return f"{'-' * (total < 0)}{hours:0{hour_digits}}:{minutes:02}:{seconds:0{width}.{decimals}f}"
