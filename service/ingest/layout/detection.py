"""Finds a text file's delimiter, its header, and the bytes that its rows take up."""

import codecs
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from service.errors import UnreadableFile
from service.ingest.formats.detection import no_rows
from service.ingest.layout.delimiters import check_not_one_wide_column, declared_delimiter, find_delimiter
from service.ingest.layout.footer import find_footer
from service.ingest.layout.header import find_header
from service.ingest.layout.heading import TopRows, read_heading
from service.ingest.layout.records import (
    LONGEST_RECORD,
    SAMPLED_RECORDS,
    TextRecord,
    Unit,
    first_records,
    is_blank,
    record_too_long,
    split_lines,
)
from service.ingest.options import DELIMITER_NAMES, ReadLimits, ReadOptions


@dataclass(frozen=True)
class Layout:
    """Where a table stands in its file.

    The rows fill bytes `start` to `end`, and begin at the line or row `first_place`, counted from 1.
    """

    delimiter: str
    names: list[str]
    start: int
    end: int
    unit: Unit
    first_place: int
    notes: list[str]


def find_layout(path: Path, options: ReadOptions, limits: ReadLimits, unit: Unit) -> Layout:
    """Find the layout of UTF-8 text from its first and last lines, wherever `options` do not give it."""
    known = "," if unit != "line" or options.widths else options.delimiter
    with path.open("rb") as file:
        offset, lines = _first_lines(file, (options.header_row or 0) + SAMPLED_RECORDS + len(options.skip_rows))
        declared = declared_delimiter(lines)
        # Lines above a header that the user names may hold anything, even an open quote.
        skipped = options.header_row - 1 if options.header_row and unit == "line" else int(bool(declared))
        offset += sum(len(line.encode()) for line in lines[:skipped])
        lines = lines[skipped:]
        delimiter = known or declared or find_delimiter(lines, options)
        sample = first_records(lines, delimiter, (options.header_row or 0) - skipped + SAMPLED_RECORDS)
        first = _first_row(sample, options.header_row, unit, skipped, has_text=not is_blank(lines))
        top = TopRows(sample, first, unit, skipped)
        limits.check_columns(len(top.first_cells))
        if not (options.delimiter or options.widths or declared) and unit != "record":
            check_not_one_wide_column(top.table, lines, unit)
        heading = read_heading(top, options)
        start = offset + sum(len(line.encode()) for line in lines[: heading.lines])
        footer = find_footer(file, start, delimiter, heading.names, options.footer_rows)
    notes = [*heading.notes, *footer.notes]
    if known is None and delimiter != "," and len(heading.names) > 1:
        name = DELIMITER_NAMES.get(delimiter, f"'{delimiter}'")
        notes.insert(0, f"Split the columns at each {name}. To change that, set delimiter.")
    return Layout(delimiter, heading.names, start, footer.start, unit, heading.next_place, notes)


def _first_lines(file: BinaryIO, wanted: int) -> tuple[int, list[str]]:
    """The length of any byte-order mark, and the whole lines after it, up to a few times as many as are wanted."""
    data = b""
    while (piece := file.read(max(2**16, len(data)))) and len(data := data + piece) < LONGEST_RECORD:
        if max(data.count(b"\n"), data.count(b"\r")) > 4 * wanted:
            break
    if piece and file.read(1):
        # The last CR may be half of a CRLF.
        data = data[: max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1]
        if not data:
            raise record_too_long()
    bare = data.removeprefix(codecs.BOM_UTF8)
    return len(data) - len(bare), split_lines(bare.decode())


def _first_row(sample: Sequence[TextRecord], asked: int | None, unit: Unit, skipped: int, has_text: bool) -> TextRecord:
    """The record of the column names or, with `header_row=0`, the first that is filled."""
    if has_text and not sample:
        raise UnreadableFile(
            f"Line {skipped + 1:,} opens a quote that is never closed. Close it, or set header_row or quoting=none.",
            code="unclosed_quote",
        )
    if not asked:
        if not (written := [record for record in sample if not record.is_blank]):
            raise no_rows()
        return find_header(written) if asked is None else written[0]
    index = asked - 1 - skipped
    if index >= len(sample) or sample[index].is_blank:
        message = f"header_row is {asked:,}, and that {unit} is empty. Count {unit}s from 1, empty ones included."
        raise UnreadableFile.at("header_row", message, code="bad_header")
    return sample[index]
