"""The fast way through a block of regular delimited text: one compiled pass that splits it and reads plain numbers.

It declines whatever is irregular, and `blocks` then reads that block with the standard library. Every loop stops at
a line feed, and a block ends with one, so no index passes the end.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from numba import njit, uintp

from service.ingest.source import Batch

# How a column is read. ALLOWS_NA is added to the mode of a column in which R's NA stands for a missing number.
TEXT, INTEGER, NUMBER, ALLOWS_NA = 0, 1, 2, 4
# What a cell holds: nothing, a number, or the bounds of its text, which may have doubled quotes.
_EMPTY, _VALUE, _SPAN, _QUOTED_SPAN = 0, 1, 2, 3
_LF, _CR, _SPACE, _QUOTE, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _A, _N, _E = b'\n\r "+-.09ANe'
_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])


def scan(block: bytes, delimiter: str, modes: Sequence[int]) -> tuple[Batch, int] | None:
    """The block's columns and its count of lines. A column with a cell that is not a plain number comes as text."""
    data = np.frombuffer(block if block.endswith(b"\n") else block + b"\n", dtype=np.uint8)
    lines = _count_lines(data)
    shape = len(modes), min(lines, len(data) // len(modes))
    values, states = np.empty(shape, dtype=np.int64), np.empty(shape, dtype=np.uint8)
    asked = np.array(modes, dtype=np.uint8)
    while True:
        found = asked.copy()
        rows = _split(data, ord(delimiter), found, values, values.view(np.float64), states)
        if rows < 0:
            return None
        if np.array_equal(found, asked):
            return [_column(data, mode, values[k, :rows], states[k, :rows]) for k, mode in enumerate(found)], lines
        asked = found


def _column(data: np.ndarray, mode: int, values: np.ndarray, states: np.ndarray) -> pa.Array:
    if mode == TEXT:
        return _strings(data, values, states)
    if mode & NUMBER and len(hard := np.flatnonzero(states == _SPAN)):
        values.view(np.float64)[hard] = _strings(data, values[hard], states[hard]).cast(pa.float64()).to_numpy()
    validity = None if states.all() else pa.py_buffer(np.packbits(states, bitorder="little"))
    kind = pa.float64() if mode & NUMBER else pa.int64()
    return pa.Array.from_buffers(kind, len(values), [validity, pa.py_buffer(values)])


def _strings(data: np.ndarray, spans: np.ndarray, states: np.ndarray) -> pa.Array:
    offsets, text = _gather(data, spans, states)
    return pa.StringArray.from_buffers(len(spans), pa.py_buffer(offsets), pa.py_buffer(text))


@njit(cache=True, nogil=True)
def _count_lines(data: np.ndarray) -> int:
    count = 0
    for at in range(len(data)):
        count += data[at] == _LF
    return count


@njit(cache=True, nogil=True)
def _split(
    data: np.ndarray, delimiter: int, modes: np.ndarray, values: np.ndarray, reals: np.ndarray, states: np.ndarray
) -> int:
    """Fill in the cells and return the count of rows, or -1. A column that holds more than plain numbers has its
    mode set to TEXT, and needs another pass. One function, because a call for each cell would cost as much again."""
    width, capacity = states.shape
    at = row = 0
    while at < len(data):
        if row == capacity:
            return -1
        is_filled = False
        for column in range(width):
            cell = uintp(column), uintp(row)
            while data[uintp(at)] == _SPACE:
                at += 1
            is_quoted = data[uintp(at)] == _QUOTE
            at += is_quoted
            start = at
            mode = modes[column]
            if mode != TEXT:
                is_negative = data[uintp(at)] == _MINUS
                at += is_negative
                first_digit = at
                mantissa = decimals = 0
                while _ZERO <= data[uintp(at)] <= _NINE:
                    mantissa = 10 * mantissa + (data[uintp(at)] - _ZERO)
                    at += 1
                digits = at - first_digit
                is_plain = digits == 1 or (1 < digits <= 18 and data[uintp(first_digit)] != _ZERO)
                state = _VALUE
                if at == start:
                    is_plain, state = True, _EMPTY
                    if mode & ALLOWS_NA and data[uintp(at)] == _N and data[uintp(at + 1)] == _A:
                        at += 2
                elif mode & INTEGER:
                    values[cell] = -mantissa if is_negative else mantissa
                else:
                    if data[uintp(at)] == _POINT:
                        at += 1
                        while _ZERO <= data[uintp(at)] <= _NINE:
                            mantissa = 10 * mantissa + (data[uintp(at)] - _ZERO)
                            decimals += 1
                            at += 1
                    # Up to 2^53 both operands are exact, so one division rounds correctly (Clinger 1990).
                    if digits + decimals > 18 or mantissa > 2**53:
                        state = _SPAN
                    if data[uintp(at)] | 32 == _E:
                        at += 1
                        at += data[uintp(at)] == _MINUS or data[uintp(at)] == _PLUS
                        first_digit = at
                        while _ZERO <= data[uintp(at)] <= _NINE:
                            at += 1
                        is_plain, state = is_plain and 1 <= at - first_digit <= 3, _SPAN
                    if state == _SPAN:
                        values[cell] = start << 32 | at
                    else:
                        real = mantissa / _POWERS_OF_TEN[uintp(decimals)]
                        reals[cell] = -real if is_negative else real
                states[cell] = state
                byte = data[uintp(at)]
                if is_quoted:
                    is_plain = is_plain and byte == _QUOTE and data[uintp(at + 1)] != _QUOTE
                elif byte != delimiter and byte != _LF and byte != _CR:
                    is_plain = False
                if not is_plain:
                    modes[column] = mode = TEXT
                    at = start
            if mode == TEXT:
                states[cell] = _SPAN
                if is_quoted:
                    while data[uintp(at)] != _QUOTE or data[uintp(at + 1)] == _QUOTE:
                        if at + 1 == len(data) or (data[uintp(at)] == _CR and data[uintp(at + 1)] != _LF):
                            return -1
                        if data[uintp(at)] == _QUOTE:
                            states[cell] = _QUOTED_SPAN
                            at += 1
                        at += 1
                else:
                    while data[uintp(at)] != delimiter and data[uintp(at)] != _LF and data[uintp(at)] != _CR:
                        at += 1
                values[cell] = start << 32 | at
            is_filled |= (at > start) & (data[uintp(start)] > _SPACE)
            at += is_quoted
            if column + 1 == width:
                at += data[uintp(at)] == _CR
                if data[uintp(at)] != _LF:
                    return -1
            elif data[uintp(at)] != delimiter:
                return -1
            at += 1
        if not is_filled:
            return -1
        row += 1
    return row


@njit(cache=True, nogil=True)
def _gather(data: np.ndarray, spans: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The offsets and bytes of an Arrow string array."""
    size = 0
    for span in spans:
        size += (span & 0xFFFFFFFF) - (span >> 32)
    offsets, text = np.empty(len(spans) + 1, dtype=np.int32), np.empty(size, dtype=np.uint8)
    offsets[0] = size = 0
    for row in range(len(spans)):
        at, end = spans[row] >> 32, spans[row] & 0xFFFFFFFF
        has_quotes = states[row] == _QUOTED_SPAN
        while at < end:
            byte = text[uintp(size)] = data[uintp(at)]
            size += 1
            at += 2 if has_quotes and byte == _QUOTE else 1
        offsets[row + 1] = size
    return offsets, text
