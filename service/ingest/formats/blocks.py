"""Splits one block of delimited text into columns of strings, or finds the place where it goes wrong.

`pyarrow.csv` has the first try. It is lenient and cannot number a line, so it gets only blocks of regular rows, and the
standard library reads the rest. Neither infers a type, since Arrow would read the id 007 as 7, and 0x1F as 31.
"""

import codecs
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from service.ingest.layout.detection import Layout
from service.ingest.layout.records import BLANK, OpenQuote, is_blank, records, split_lines
from service.ingest.source import Batch, tidy_name
from service.ingest.values.cells import string_buffers


@dataclass(frozen=True)
class BlockFault:
    """The first record of a block that cannot be read.

    `place` counts lines or rows from the start of the block, from 0. `at_end` if nothing follows in the block.
    """

    kind: Literal["ragged_row", "repeated_header", "unclosed_quote"]
    place: int
    at_end: bool = False
    cells: int = 0


@dataclass(frozen=True)
class Block:
    """The rows of a block, as a string array for each column.

    `places` is the count of lines or rows that the block takes up, and `blank` lists the empty ones.

    `first_long` is the first line on which a record of several lines starts.
    """

    columns: Batch
    places: int
    blank: list[int] = field(default_factory=list)
    first_long: int | None = None


def read_block(data: bytes, layout: Layout) -> Block | BlockFault:
    """Read whole lines of UTF-8 that start with a record. Other bytes raise `UnicodeDecodeError`."""
    return read_with_arrow(data, layout) or read_carefully(data.decode(), layout)


def read_with_arrow(data: bytes, layout: Layout) -> Block | None:
    """Read the block with `pyarrow.csv`, or return None wherever `read_carefully` might read it otherwise."""
    has_quotes = b'"' in data
    # Arrow takes each space of a run for a delimiter, and drops a byte-order mark.
    if layout.delimiter == " " or data.startswith(codecs.BOM_UTF8):
        return None
    if has_quotes and not _is_quoted_regularly(data, layout.delimiter):
        return None
    keys = [str(position) for position in range(len(layout.names))]
    try:
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(column_names=keys, use_threads=False, block_size=len(data) + 1),
            csv.ParseOptions(delimiter=layout.delimiter, newlines_in_values=has_quotes, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.string()), check_utf8=not data.isascii()),
        )
    except pa.ArrowInvalid:
        return None
    columns = [column.chunk(0) for column in table.combine_chunks().columns]
    suspects = _suspect_rows(columns[0], layout.names[0])
    if any(_has_row(columns, layout.names, test, suspects) for test in (_is_blank, _may_be_name)):
        return None
    if not has_quotes or layout.unit != "line":
        return Block(columns, len(table))
    lines = len(data.splitlines())
    return Block(columns, lines, first_long=_first_with_line_break(columns) if lines > len(table) else None)


def _is_quoted_regularly(data: bytes, delimiter: str) -> bool:
    """Whether every quote opens a cell, closes one, or is one of a pair inside it, as in RFC 4180."""
    text = np.frombuffer(data, np.uint8)
    quotes = np.flatnonzero(text == ord('"'))
    # At either end of the block, clipping gives the quote itself, which passes.
    outside = text.take(np.concatenate([quotes[::2] - 1, quotes[1::2] + 1]), mode="clip")
    return len(quotes) % 2 == 0 and not outside.tobytes().translate(None, f'{delimiter}"\r\n'.encode())


def _suspect_rows(cells: pa.Array, name: str) -> pa.Array:
    """The positions of the cells that, to judge by their first byte, may be blank or may spell `name`."""
    offsets, data = string_buffers(cells)
    initial = name.casefold()[:1]
    # An accented initial may be written as a plain letter and then its accent.
    if not len(data) or not initial.isascii():
        return pa.array(np.arange(len(cells)))
    first = data.take(offsets[:-1], mode="clip")
    is_suspect = (np.diff(offsets) == 0) | (first < ord("!")) | (first > ord("~"))
    for byte in (initial + initial.upper()).encode():
        is_suspect |= first == byte
    return pa.array(np.flatnonzero(is_suspect))


def _has_row(columns: Batch, names: Sequence[str], test: Callable[[pa.Array, str], pa.Array], rows: pa.Array) -> bool:
    """Whether one of `rows` passes `test(cells, name)` in every column."""
    for column, name in zip(columns, names, strict=True):
        rows = rows.filter(test(column.take(rows), name))
        if not len(rows):
            return False
    return True


def _is_blank(cells: pa.Array, name: str) -> pa.Array:
    return pc.equal(pc.ascii_ltrim(cells, BLANK), "")


def _may_be_name(cells: pa.Array, name: str) -> pa.Array:
    """Spaces and accents may be written in more than one way, so only a plain first word can rule a cell out."""
    word = re.split("[^!-~]", name.casefold())[0]
    starts_alike = pc.starts_with(pc.ascii_lower(pc.ascii_ltrim(cells, " ")), word)
    is_unprintable = pc.invert(pc.ascii_is_printable(cells))
    return pc.or_(starts_alike, is_unprintable)


def _first_with_line_break(columns: Batch) -> int:
    rows = [pc.index(pc.match_substring_regex(column, r"[\r\n]"), True).as_py() for column in columns]
    return min(row for row in rows if row >= 0)


def read_carefully(text: str, layout: Layout) -> Block | BlockFault:
    """Read the block a record at a time, skipping empty rows and stopping at the first fault."""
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
                    return BlockFault("ragged_row", place, end == len(lines), len(cells))
                cells = (cells + [""] * width)[:width]
            # A lone column may well hold its own name as a value.
            might_be_header = width > 1 and cells[key].rstrip()[-1:].casefold() == key_end
            if might_be_header and all(tidy_name(cell).casefold() == n for cell, n in zip(cells, header, strict=True)):
                return BlockFault("repeated_header", place)
            rows.append(cells)
            if end > start + 1 and by_line and first_long is None:
                first_long = start
    except OpenQuote as quote:
        return BlockFault("unclosed_quote", quote.start, quote.at_end)
    columns = [pa.array([row[position] for row in rows], pa.string()) for position in range(width)]
    return Block(columns, len(lines) if by_line else len(rows) + len(blank), blank, first_long)
