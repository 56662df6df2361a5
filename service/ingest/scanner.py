"""The fast way through a block of regular delimited text: find every cell's span, and then read a column at a time.

It declines whatever is irregular, and `blocks` then reads that block with the standard library.
"""

from collections.abc import Sequence
from io import BufferedIOBase, BytesIO

import numpy as np
import pyarrow as pa
from numba import uint64

from service.ingest.plain_values import as_plain_values
from service.ingest.source import Batch, Expected
from service.ingest.spans import as_categories, as_strings, bounds, pooled, span_of
from service.ingest.words import HIGH_BITS, STRIDE, count_bits, first_position, inlined, kernel, positions_of, word_at

_LF, _CR, _SPACE, _QUOTE = b'\n\r "'


def scan(file: BufferedIOBase, size: int, delimiter: str, expected: Sequence[Expected]) -> tuple[Batch, int] | None:
    """The columns of the next `size` bytes, and their count of lines. A column with an odd cell comes as text."""
    # The kernels read up to a stride on either side of a span without checking.
    data = pooled(size + 3 * STRIDE, np.uint8)[STRIDE:]
    size = file.readinto(data[:size].data)
    data[size:] = 0
    size += int(data[size - 1] != _LF)
    data[size - 1] = _LF
    lines, has_quotes, has_lone_returns, has_accents = _survey(data, size)
    if has_accents:
        str(data[:size].data, "utf-8")  # Raises for text in another encoding.
    spans = pooled((len(expected), min(lines, size // len(expected))), np.int64)
    rows = (_split if has_quotes else _split_unquoted)(data, size, ord(delimiter), spans)
    # Without quotes, a line feed that does not end a row has cut one short.
    if rows < 0 or has_lone_returns or (rows != lines and not has_quotes):
        return None
    spans = np.ascontiguousarray(spans[:, :rows])
    plain = as_plain_values(data, spans, expected)
    return [plain[k] if k in plain else _as_text(data, column) for k, column in enumerate(spans)], lines


def prepare() -> None:
    """Compile the kernels or load them from the cache, so that the first large upload does not wait for that."""
    for line in (b"1,a\n", b'1,"a"\n'):
        scan(BytesIO(line), len(line), ",", [Expected("integer"), Expected("text")])


def _as_text(data: np.ndarray, spans: np.ndarray) -> pa.Array:
    categories = as_categories(data, spans)
    return as_strings(data, spans) if categories is None else categories


@kernel
def _survey(data: np.ndarray, size: int) -> tuple[int, bool, bool, bool]:
    """The count of line feeds, and whether there is a quote, a line end of CR alone, and a byte beyond ASCII."""
    lines = 0
    quotes = lone_returns = bits = uint64(0)
    for base in range(0, size, STRIDE):
        lines += count_bits(positions_of(data, base, _LF))
        quotes |= positions_of(data, base, _QUOTE)
        lone_returns |= positions_of(data, base, _CR) & ~positions_of(data, base + 1, _LF)
        for offset in range(0, STRIDE, 8):
            bits |= word_at(data, base + offset)
    return lines, quotes != 0, lone_returns != 0, bits & HIGH_BITS != 0


@kernel
def _split_unquoted(data: np.ndarray, size: int, delimiter: int, spans: np.ndarray) -> int:
    """`_split` for a block with no quote in it, in half the time."""
    width, capacity = spans.shape
    row = column = start = 0
    for base in range(0, size, STRIDE):
        line_ends = positions_of(data, base, _LF)
        marks = positions_of(data, base, delimiter) | line_ends
        while marks:
            if row == capacity:
                return -1
            end = base + first_position(marks)
            if column + 1 < width:
                spans[uint64(column), uint64(row)] = span_of(start, end, False)
                column += 1
            else:
                has_return = end > start and data[uint64(end - 1)] == _CR
                spans[uint64(column), uint64(row)] = span_of(start, end - has_return, False)
                if data[uint64(end)] != _LF or _may_be_blank(data, spans, row):
                    return -1
                row, column = row + 1, 0
            start = end + 1
            marks &= marks - uint64(1)
    return row


@kernel
def _split(data: np.ndarray, size: int, delimiter: int, spans: np.ndarray) -> int:
    """Fill in the spans and return the count of rows, or -1. Only delimiters, line ends and quotes are visited."""
    width, capacity = spans.shape
    row = column = start = 0
    # Where the current cell's closing quote stands, and a quote that is the second of a pair.
    closed = doubled = -1
    is_quoted = False
    for base in range(0, size, STRIDE):
        line_ends, quotes = positions_of(data, base, _LF), positions_of(data, base, _QUOTE)
        marks = positions_of(data, base, delimiter) | quotes | line_ends
        while marks:
            at = base + first_position(marks)
            mark = marks & (uint64(0) - marks)
            marks ^= mark
            if mark & quotes:
                following = data[uint64(at + 1)]
                if not is_quoted:
                    while data[uint64(start)] == _SPACE:
                        start += 1
                    if start == at:
                        is_quoted, start = True, at + 1
                elif at != doubled and following == _QUOTE:
                    doubled = at + 1
                elif at != doubled:
                    if following != delimiter and following != _LF and following != _CR:
                        return -1
                    is_quoted, closed = False, at
            elif not is_quoted:
                ends_line = mark & line_ends != 0
                if row == capacity or ends_line != (column + 1 == width):
                    return -1
                end = at - 1 if ends_line and at > start and data[uint64(at - 1)] == _CR else at
                spans[uint64(column), uint64(row)] = span_of(
                    start, closed if closed >= start else end, doubled >= start
                )
                start, column = at + 1, column + 1
                if ends_line:
                    if _may_be_blank(data, spans, row):
                        return -1
                    row, column = row + 1, 0
    return -1 if is_quoted else row


@inlined
def _may_be_blank(data: np.ndarray, spans: np.ndarray, row: int) -> bool:
    for column in range(len(spans)):
        start, end = bounds(spans[column, row])
        if start < end and max(data[uint64(start)], data[uint64(end - 1)]) > _SPACE:
            return False
    return True
