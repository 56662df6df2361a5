"""Finds the totals and notes below a table."""

import re
from dataclasses import dataclass
from typing import BinaryIO

from estimators.core.phrasing import count_of
from service.ingest.layout.header import is_figure
from service.ingest.layout.records import BLANK, loose_cells

TAIL = 2**18
MOST_NOTES = 20
_TOTAL = re.compile(
    r"((grand|overall|district|state) )?"
    r"(totals?( (for|of|all) .*| students| pupils| schools)?|sum|summe|average|mean)( ?\(.*\))? ?:?",
    re.IGNORECASE,
)
_NOTE = re.compile(r"```|(sources?|notes?) ?:|\(\d+ rows?( affected)?\)$", re.IGNORECASE)


@dataclass(frozen=True)
class Footer:
    """The offset in bytes at which a table's rows end, and a note on what was skipped below them."""

    start: int
    note: str | None = None


def find_footer(file: BinaryIO, body_start: int, delimiter: str, width: int, asked: int | None) -> Footer:
    """Find the footer of a table of `width` named columns, or take the last `asked` filled lines for it."""
    size = file.seek(0, 2)
    tail_start = file.seek(max(body_start, size - TAIL))
    lines = file.read().splitlines(keepends=True)[int(tail_start > body_start) :]
    # A few hundred filled lines are enough to tell a footer from the rows above it.
    rows: dict[int, list[str]] = {}
    for index in reversed(range(len(lines))):
        cells = loose_cells(lines[index].decode(errors="replace"), delimiter)
        if values := [value for cell in cells if (value := cell.strip(BLANK))]:
            rows[index] = values
        if len(rows) > 200:
            break
    indexes = list(rows)
    count = asked if asked is not None else _footer_rows(rows, lines) if width > 1 else 0
    if not (skipped := indexes[:count]):
        return Footer(size)
    note = (
        f"Skipped {count_of(len(skipped), 'row')} of totals or notes below the table, from "
        f"'{rows[skipped[-1]][0][:40]}'. To keep every row, set footer_rows=0."
    )
    return Footer(size - sum(map(len, lines[skipped[-1] :])), note)


def _footer_rows(rows: dict[int, list[str]], lines: list[bytes]) -> int:
    """`rows` holds the filled cells of each filled line, last line first."""
    indexes = list(rows)
    count = 0
    for position, index in enumerate(indexes[:-1][:MOST_NOTES]):
        first, *others = rows[index]
        if others or is_figure(first) or lines[index].count(b'"') % 2:
            break
        if _NOTE.match(first) or (index - 1 not in rows and " " in first):
            count = position + 1
    labels = [rows[index][0] for index in indexes[count:]]
    for position, label in enumerate(labels[:-1]):
        # A label that comes again, as in a row of totals for each school, is part of the data.
        if not _TOTAL.fullmatch(label) or label in labels[position + 1 :]:
            break
        count += 1
    return count
