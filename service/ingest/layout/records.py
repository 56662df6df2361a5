"""Splits delimited text into records with the standard library, which can say where a file goes wrong."""

import csv
import io
from collections.abc import Iterator, Sequence
from typing import NamedTuple

LONGEST_RECORD = 16 * 2**20
# Besides spaces: the padding of fixed-width exports, and the end-of-file mark of DOS.
BLANK = " \t\r\n\0\x1a"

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
    # Strict, because a stray quote would otherwise swallow the rows up to the next quote without a sign.
    """Yield the records of the lines, and raise `OpenQuote` at a quote that is not properly closed."""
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


def loose_cells(line: str, delimiter: str) -> list[str]:
    """Split one line into cells, whatever is wrong with its quotes."""
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
