"""Writing rows of mixed Python values as CSV, for formats in which any cell may hold anything."""

import csv
import datetime
import re
from collections.abc import Callable, Iterable, Sequence

from service.ingest.task import Task

_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_SHOWS_DECIMAL_COMMA = re.compile(r"\d,\d|\d\.\d{3}\.\d{3}")


def write_grid(rows: Callable[[], Iterable[Sequence[object]]], task: Task) -> None:
    """A stored 1.234 is never a thousand, so where text cells could make it seem so, it is written as 1.2340."""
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

    size = 0
    with task.target.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file)
        for row in rows():
            size += writer.writerow([spelling(cell) for cell in row])
            task.limits.check_bytes(size)


def clock_text(duration: datetime.timedelta, decimals: int, hour_digits: int = 2) -> str:
    """Hours, minutes and seconds, however many hours there are."""
    total = round(duration.total_seconds(), decimals)
    minutes, seconds = divmod(abs(total), 60)
    hours, minutes = divmod(int(minutes), 60)
    width = 3 + decimals if decimals else 2
    return f"{'-' * (total < 0)}{hours:0{hour_digits}}:{minutes:02}:{seconds:0{width}.{decimals}f}"
