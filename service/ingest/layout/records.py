"""Splits delimited text into records with the standard library, which can say where a file goes wrong."""

import csv
import io
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from typing import Literal, NamedTuple

from service.errors import TooLarge
from service.ingest.options import size_name

LONGEST_RECORD = 16 * 2**20
SAMPLED_RECORDS = 120
SAMPLED_CELLS = 200_000
# Besides spaces: the padding of fixed-width exports, and the end-of-file mark of DOS.
BLANK = " \t\r\n\0\x1a"

# A text file's places are its lines. A sheet's are its rows, one of which may hold several lines. JSON's are its
# records, among which the header that was written for them does not count.
Unit = Literal["line", "row", "record"]

csv.field_size_limit(max(csv.field_size_limit(), 4 * LONGEST_RECORD))


class TextRecord(NamedTuple):
    """The cells of one record. `start` and `end` slice the lines that it takes up."""

    cells: list[str]
    start: int
    end: int

    @property
    def is_blank(self) -> bool:
        return is_blank(self.cells)


class OpenQuote(Exception):
    """The record that starts at `lines[start]` opens a quote. With `at_end`, further text might yet close it."""

    def __init__(self, start: int, at_end: bool) -> None:
        self.start = start
        self.at_end = at_end


def is_blank(cells: Sequence[str]) -> bool:
    """Whether the cells hold nothing but padding."""
    return not "".join(cells).strip(BLANK)


def split_lines(text: str) -> list[str]:
    """Split at CR, LF and CRLF, and not at the other characters that `str.splitlines` takes for line ends."""
    return io.StringIO(text, newline="").readlines()


def records(lines: Sequence[str], delimiter: str) -> Iterator[TextRecord]:
    """Yield the records of the lines, and raise `OpenQuote` at a quote that is not properly closed."""
    # Strict, because a stray quote would otherwise swallow the rows up to the next quote without a sign.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    start = 0
    while True:
        try:
            for cells in reader:
                yield TextRecord(cells, start, reader.line_num)
                start = reader.line_num
            return
        except csv.Error as error:
            at_end = "end of data" in str(error)
            # Text after a closing quote is harmless while the record stays on its own line.
            cells = loose_cells(lines[start], delimiter)
            if at_end or reader.line_num > start + 1 or cells[-1].endswith(("\n", "\r")):
                raise OpenQuote(start, at_end) from None
            yield TextRecord(cells, start, start + 1)
            start += 1


def first_records(lines: Sequence[str], delimiter: str, count: int) -> list[TextRecord]:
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


def record_too_long() -> TooLarge:
    """The refusal of a line that is longer than `LONGEST_RECORD` bytes."""
    return TooLarge(
        f"A line of the file is longer than the limit of {size_name(LONGEST_RECORD)}.", code="line_too_long"
    )


def loose_cells(line: str, delimiter: str) -> list[str]:
    """Split one line into cells, whatever is wrong with its quotes."""
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
