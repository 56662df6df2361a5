"""One block of delimited text as columns, or the place where it goes wrong."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import starmap
from pathlib import Path
from typing import Literal

import pyarrow as pa
import pyarrow.compute as pc

from service.ingest.layout import Layout
from service.ingest.records import BLANK, OpenQuote, is_blank, records, split_lines
from service.ingest.source import Batch, Expected, tidy_name


@dataclass(frozen=True)
class Fault:
    """`place` counts lines or rows from the start of the block, from 0. `at_end` if nothing follows in the block."""

    kind: Literal["ragged_row", "repeated_header", "unclosed_quote"]
    place: int
    at_end: bool = False
    cells: int = 0


@dataclass(frozen=True)
class Block:
    """`places` is the count of lines or rows that the block takes up, and `blank` lists the empty ones.

    `first_long` is the first line on which a record of several lines starts.
    """

    columns: Batch
    places: int
    blank: list[int] = field(default_factory=list)
    first_long: int | None = None


def read_block(path: Path, piece: range, layout: Layout, expected: Sequence[Expected] | None) -> Block | Fault:
    """The bytes of the file at `piece`. With `expected`, the compiled scanner has the first try."""
    with path.open("rb") as file:
        if expected is not None:
            # Imported here so that small files never wait for numba.
            from service.ingest.scanner import scan

            file.seek(piece.start)
            scanned = scan(file, len(piece), layout.delimiter, expected)
            if scanned and not _may_repeat_header(scanned[0], layout.names):
                columns, lines = scanned
                if layout.unit != "line" or lines == len(columns[0]):
                    return Block(columns, len(columns[0]))
                return Block(columns, lines, first_long=_first_with_line_break(columns))
        file.seek(piece.start)
        return _read_carefully(file.read(len(piece)).decode(), layout)


def _first_with_line_break(columns: Batch) -> int:
    texts = [c.cast(pa.string()) for c in columns if pa.types.is_string(c.type) or pa.types.is_dictionary(c.type)]
    rows = [pc.index(pc.match_substring(text, "\n"), True).as_py() for text in texts]
    return min((row for row in rows if row >= 0), default=0)


def _may_repeat_header(columns: Batch, names: Sequence[str]) -> bool:
    named = [(getattr(column, "dictionary", column), name) for column, name in zip(columns, names, strict=True) if name]
    # Numbers and dates go first, since a name is seldom one and that settles it at no cost.
    return all(starmap(_may_hold, sorted(named, key=lambda pair: pa.types.is_string(pair[0].type))))


def _may_hold(values: pa.Array, name: str) -> bool:
    if pa.types.is_string(values.type):
        # Spaces and accents may be written in more than one way.
        return pc.match_substring(values, re.split("[^!-~]", name)[0], ignore_case=True).true_count > 0
    try:
        return pc.equal(values, pa.scalar(name).cast(values.type)).true_count > 0
    except pa.ArrowInvalid:
        return name.casefold() == "na"


def _read_carefully(text: str, layout: Layout) -> Block | Fault:
    lines = split_lines(text)
    width, by_line = len(layout.names), layout.unit == "line"
    header = [name.casefold() for name in layout.names]
    key = next((position for position, name in enumerate(header) if name), 0)
    key_end = header[key][-1:]
    rows: list[list[str]] = []
    blank: list[int] = []
    first_long = None
    try:
        for cells, start, end in records(lines, layout.delimiter):
            place = start if by_line else len(rows) + len(blank)
            if not (cells and cells[0].strip(BLANK)) and is_blank(cells):
                blank.append(place)
                continue
            if len(cells) != width:
                # Spare delimiters at the end of a line shift nothing, and nor does the lack of them.
                if not is_blank(cells[width:]) or any(header[len(cells) :]):
                    return Fault("ragged_row", place, end == len(lines), len(cells))
                cells = (cells + [""] * width)[:width]
            # A lone column may well hold its own name as a value.
            might_be_header = width > 1 and cells[key].rstrip()[-1:].casefold() == key_end
            if might_be_header and all(tidy_name(cell).casefold() == n for cell, n in zip(cells, header, strict=True)):
                return Fault("repeated_header", place)
            rows.append(cells)
            if end > start + 1 and by_line and first_long is None:
                first_long = start
    except OpenQuote as quote:
        return Fault("unclosed_quote", quote.start, quote.at_end)
    columns = [pa.array([row[position] for row in rows], pa.string()) for position in range(width)]
    return Block(columns, len(lines) if by_line else len(rows) + len(blank), blank, first_long)
