"""The fast way through a block of regular delimited text: find every cell's span, and then read a column at a time.

It declines whatever is irregular, and `blocks` then reads that block with the standard library. The kernels read up
to a stride past a span without checking, so `scan` pads the block.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from numba import njit, uint64

from service.ingest.plain_numbers import as_plain_numbers
from service.ingest.source import Batch, Expected
from service.ingest.spans import as_categories, as_strings, bounds, pooled, span_of
from service.ingest.words import STRIDE, as_words, positions_of, trailing_zeros

_LF, _CR, _SPACE, _QUOTE = b'\n\r "'


def scan(block: bytes, delimiter: str, expected: Sequence[Expected]) -> tuple[Batch, int] | None:
    """The block's columns and its count of lines. A column with a cell that is not a plain number comes as text."""
    data = pooled(len(block) + 2 * STRIDE, np.uint8)
    data[: len(block)], data[len(block) :] = np.frombuffer(block, dtype=np.uint8), 0
    size = len(block) + (not block.endswith(b"\n"))
    data[size - 1] = _LF
    if data.max() >= 128:
        block.decode()
    width, lines = len(expected), _count_lines(data, size)
    capacity = min(lines, size // width)
    spans = pooled(width * capacity, np.int64).reshape(width, capacity)
    rows = _split(data, size, ord(delimiter), spans)
    if rows < 0:
        return None
    return [_column(data, column[:rows], kind) for column, kind in zip(spans, expected, strict=True)], lines


def prepare() -> None:
    """Compile the kernels or load them from the cache, so that the first large upload does not wait for that."""
    scan(b"1,1e0,a\n", ",", [Expected("integer"), Expected("number"), Expected("text")])


def _column(data: np.ndarray, spans: np.ndarray, expected: Expected) -> pa.Array:
    words = as_words(data)
    column = None if expected.kind == "text" else as_plain_numbers(words, spans, expected)
    column = as_categories(words, spans) if column is None else column
    return as_strings(words, spans) if column is None else column


@njit(cache=True, nogil=True)
def _count_lines(data: np.ndarray, size: int) -> int:
    lines = 0
    for at in range(0, size, STRIDE):
        ends = positions_of(data, at, _LF)
        while ends:
            lines += 1
            ends &= ends - uint64(1)
    return lines


@njit(cache=True, nogil=True)
def _split(data: np.ndarray, size: int, delimiter: int, spans: np.ndarray) -> int:
    """Fill in the spans and return the count of rows, or -1. Only delimiters, line ends and quotes are visited."""
    width, capacity = spans.shape
    row = column = start = 0
    # Where the current cell's closing quote stands, and a quote that is the second of a pair.
    closed = doubled = -1
    is_quoted = False
    for base in range(0, size, STRIDE):
        marks = positions_of(data, base, delimiter) | positions_of(data, base, _QUOTE)
        marks |= positions_of(data, base, _LF) | positions_of(data, base, _CR)
        while marks:
            at = base + int(np.int64(trailing_zeros(marks)))
            marks &= marks - uint64(1)
            byte = data[uint64(at)]
            if byte == _CR:
                if data[uint64(at + 1)] != _LF:
                    return -1
            elif byte == _QUOTE:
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
                if row == capacity or (byte == _LF) != (column + 1 == width):
                    return -1
                end = at - 1 if byte == _LF and at > start and data[uint64(at - 1)] == _CR else at
                spans[uint64(column), uint64(row)] = span_of(
                    start, closed if closed >= start else end, doubled >= start
                )
                start, column = at + 1, column + 1
                if byte == _LF:
                    if _may_be_blank(data, spans, row):
                        return -1
                    row, column = row + 1, 0
    return -1 if is_quoted else row


@njit(cache=True, nogil=True, forceinline=True)
def _may_be_blank(data: np.ndarray, spans: np.ndarray, row: int) -> bool:
    for column in range(len(spans)):
        start, end = bounds(spans[column, row])
        if start < end and max(data[uint64(start)], data[uint64(end - 1)]) > _SPACE:
            return False
    return True
