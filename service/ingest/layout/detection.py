"""Finds a text file's delimiter, its header, and the bytes that its rows take up.

`csv.Sniffer` would not do: it fails on a title above the table, and on a table of one column.
"""

import codecs
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import BinaryIO, Literal

from estimators.core.phrasing import count_of
from service.errors import TooLarge, UnreadableFile
from service.ingest.formats.detection import no_rows
from service.ingest.layout.footer import find_footer
from service.ingest.layout.header import filled_positions, find_header, is_figure
from service.ingest.layout.records import LONGEST_RECORD, OpenQuote, TextRecord, is_blank, records, split_lines
from service.ingest.options import DELIMITER_NAMES, ReadLimits, ReadOptions, size_name
from service.ingest.source import column_names, tidy_name

SAMPLED_RECORDS = 120
SAMPLED_CELLS = 200_000
# In order of preference: commas turn up inside values far more often than the others do.
DELIMITERS = "\t;|,"

# A text file's places are its lines. A sheet's are its rows, one of which may hold several lines. JSON's are its
# records, among which the header that was written for them does not count.
Unit = Literal["line", "row", "record"]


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
    with path.open("rb") as file:
        offset, lines = _first_lines(file, (options.header_row or 0) + SAMPLED_RECORDS)
        declared = re.fullmatch(r'"?sep=([!#-/:-@|~^\t ])"?[,;\t]*\s*', lines[0], re.IGNORECASE) if lines else None
        # Lines above a header that the user names may hold anything, even an open quote.
        skipped = options.header_row - 1 if options.header_row and unit == "line" else int(bool(declared))
        offset += sum(len(line.encode()) for line in lines[:skipped])
        lines = lines[skipped:]
        delimiter = options.delimiter or (declared[1] if declared else _find_delimiter(lines))
        sample = _sample(lines, delimiter, (options.header_row or 0) - skipped + SAMPLED_RECORDS)
        header = _header(sample, options.header_row, unit, skipped, has_text=not is_blank(lines))
        index = sample.index(header)
        row = index + 1 if unit == "row" else 0
        place, last_place = (skipped + header.start + 1, skipped + header.end) if unit == "line" else (row, row)
        cells = _without_spare_cells(header, sample[index + 1 :])
        limits.check_columns(len(cells))
        names = column_names(cells, f"{unit.capitalize()} {place:,}" if place else "The file")
        notes = _header_notes(header, names, unit, place) if options.header_row is None else []
        start = offset + sum(len(line.encode()) for line in lines[: header.end])
        footer = find_footer(file, start, delimiter, sum(map(bool, names)), options.footer_rows)
    if options.delimiter is None and delimiter != "," and len(names) > 1:
        name = DELIMITER_NAMES.get(delimiter, f"'{delimiter}'")
        notes.insert(0, f"Split the columns at each {name}. To change that, set delimiter.")
    notes += [footer.note] if footer.note else []
    return Layout(delimiter, names, start, footer.start, unit, last_place + 1, notes)


def record_too_long() -> TooLarge:
    """The refusal of a line that is longer than `LONGEST_RECORD` bytes."""
    return TooLarge(
        f"A line of the file is longer than the limit of {size_name(LONGEST_RECORD)}.", code="line_too_long"
    )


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


def _sample(lines: Sequence[str], delimiter: str, count: int) -> list[TextRecord]:
    """The first records, up to any broken quote, which is reported once the rows are read."""
    sample: list[TextRecord] = []
    cells = wanted = 0
    with suppress(OpenQuote):
        for record in islice(records(lines, delimiter), count + 10_000):
            sample.append(record)
            cells += len(record.cells)
            wanted += not record.is_blank
            if wanted >= count or (cells > SAMPLED_CELLS and len(sample) > count - SAMPLED_RECORDS):
                break
    return sample


def _find_delimiter(lines: Sequence[str]) -> str:
    samples = {
        delimiter: [record for record in _sample(lines, delimiter, SAMPLED_RECORDS) if not record.is_blank]
        for delimiter in DELIMITERS + " "
    }
    best = max(DELIMITERS, key=lambda delimiter: _regularity(samples[delimiter]))
    if _regularity(samples[best]) > 0:
        return best
    spaced = samples[" "]
    if len({len(record.cells) for record in spaced}) == 1 and len(spaced) > 1 and len(spaced[0].cells) > 1:
        values = [cell for record in spaced[1:] for cell in record.cells]
        if 2 * sum(map(is_figure, values)) >= len(values) and "," not in "".join(spaced[0].cells):
            return " "
    # One column, whose values may hold commas.
    return min(",\t;|", key=lambda delimiter: sum(len(record.cells) > 1 for record in samples[delimiter]))


def _regularity(sample: Sequence[TextRecord]) -> float:
    """How well a delimiter splits the records into a table; 0 if it does not."""
    split = [record for record in sample if len(record.cells) > 1]
    if not split:
        return 0
    width, alike = Counter(len(record.cells) for record in split).most_common(1)[0]
    if split[0] is not sample[0]:
        # What follows a title must look like names, and be followed by rows like it.
        names = [next(record for record in split if len(record.cells) == width), split[0]]
        if all(all(is_figure(cell) or not cell for cell in record.cells) for record in names):
            return 0
        if 2 * len(split) <= len(sample) - sample.index(split[0]) or alike < 2:
            return 0
    stray_quotes = sum(any('"' in cell for cell in record.cells) for record in split)
    has_names = not any(map(is_figure, split[0].cells)) and split[0] is sample[0] and len(split[0].cells) == width
    return (len(split) + alike - stray_quotes / 2) / len(sample) + has_names / 2


def _header(sample: Sequence[TextRecord], asked: int | None, unit: Unit, skipped: int, has_text: bool) -> TextRecord:
    if has_text and not sample:
        raise UnreadableFile(
            f"Line {skipped + 1:,} opens a quote that is never closed. Close it, or set header_row.",
            code="unclosed_quote",
        )
    if asked is None:
        if not (written := [record for record in sample if not record.is_blank]):
            raise no_rows()
        return find_header(written)
    index = asked - 1 - skipped
    if index >= len(sample) or sample[index].is_blank:
        message = f"header_row is {asked:,}, and that {unit} is empty. Count {unit}s from 1, empty ones included."
        raise UnreadableFile.at("header_row", message, code="bad_header")
    return sample[index]


def _without_spare_cells(header: TextRecord, body: Sequence[TextRecord]) -> list[str]:
    """The header with no more cells than its rows have, where it ends in spare delimiters."""
    widths = Counter(len(record.cells) for record in body if not record.is_blank)
    width = widths.most_common(1)[0][0] if widths else len(header.cells)
    return header.cells[:width] if max(filled_positions(header)) < width else header.cells


def _header_notes(header: TextRecord, names: Sequence[str], unit: Unit, place: int) -> list[str]:
    figures = [name for name in names if is_figure(name)]
    if len(figures) == sum(map(bool, names)) and not all(re.fullmatch(r"(19|20)\d\d", name) for name in figures):
        message = (
            f"{unit.capitalize()} {place:,} holds numbers where the column names should be. Add a row of names or, "
            f"if these are the names, set header_row={place}."
        )
        raise UnreadableFile.at("header_row", message, code="bad_header")
    notes = []
    if header.start > 0:
        notes.append(
            f"Took the column names from {unit} {place:,}, and skipped the {count_of(place - 1, unit)} above it. "
            "To change that, set header_row."
        )
    if figures:
        notes.append(
            f"Some column names in {unit} {place:,} look like values, such as '{figures[0]}'. "
            "If the names stand elsewhere, set header_row. If the file has none, add a row of them."
        )
    if any(tidy_name(cell) != cell for cell in header.cells):
        notes.append("Removed spare spaces from the column names.")
    return notes
