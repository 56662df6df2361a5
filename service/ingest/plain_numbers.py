"""Compiled reading of numbers that are written as programs write them: -12, 0.5 and 1.5e-7."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numba import njit, uint64

from service.ingest.source import Expected
from service.ingest.spans import as_strings, bounds, pooled
from service.ingest.words import leading_digits, nearest_float

_SPACE, _PLUS, _MINUS, _POINT, _ZERO, _E = b" +-.0e"
_NA = int.from_bytes(b"NA", "little")
_SCALES = 10 ** np.arange(9, dtype=np.uint64)
_MOST_DIGITS = 18
# What stands in for a cell: beyond any integer of 18 digits, and beyond any float that is written with no exponent.
_MISSING, _DEFERRED, _NOT_PLAIN = 2**60, 2**61, 2**62

# With `_nrt` off, no references to `words` are counted for each cell.
_OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "_nrt": False}
_kernel: Any = njit(**_OPTIONS)
_inlined: Any = njit(**_OPTIONS, forceinline=True)


def as_plain_numbers(words: np.ndarray, spans: np.ndarray, expected: Expected) -> pa.Array | None:
    """The column, unless a cell holds anything else."""
    is_real = expected.kind == "number"
    values = pooled(len(spans), np.float64 if is_real else np.int64)
    (_read_reals if is_real else _read_integers)(words, spans, expected.allows_na, values)
    validity, highest = None, values.max()
    if highest == _NOT_PLAIN:
        return None
    if highest >= _MISSING:
        validity = pa.py_buffer(np.packbits(values != _MISSING, bitorder="little"))
    if highest == _DEFERRED:
        rows = np.flatnonzero(values == _DEFERRED)
        values[rows] = pc.ascii_ltrim(as_strings(words, spans[rows]), " ").cast(pa.float64()).to_numpy()
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(spans), [validity, pa.py_buffer(values)])


@_inlined
def _byte(words: np.ndarray, at: int) -> np.int64:
    return np.int64(words[uint64(at)] & uint64(0xFF))


@_inlined
def _digits(words: np.ndarray, at: int, mantissa: np.uint64) -> tuple[int, np.uint64]:
    """Where the digits at `at` end, and `mantissa` with them appended. Past 19 digits it wraps, and is not used."""
    while True:
        count, number = leading_digits(words[uint64(at)])
        mantissa = mantissa * _SCALES[uint64(count)] + number
        if count < 8:
            return at + int(count), mantissa
        at += 8


@_inlined
def _whole_part(words: np.ndarray, start: int) -> tuple[int, int, np.uint64]:
    """Where the part before any point ends, its count of digits (0 if it is not plain), and its size."""
    start += _byte(words, start) == _MINUS
    if _byte(words, start + 1) == _POINT and 0 <= _byte(words, start) - _ZERO <= 9:
        return start + 1, 1, uint64(_byte(words, start) - _ZERO)
    at, mantissa = _digits(words, start, uint64(0))
    is_odd = (at - start > _MOST_DIGITS) | (at - start > 1) & (_byte(words, start) == _ZERO)
    return at, 0 if is_odd else at - start, mantissa


@_inlined
def _start_of_value(words: np.ndarray, start: int, end: int, allows_na: bool) -> int:
    """Past any spaces, which is `end` in an empty cell, as it is for NA."""
    while start < end and _byte(words, start) == _SPACE:
        start += 1
    return end if allows_na and end - start == 2 and words[uint64(start)] & uint64(0xFFFF) == _NA else start


@_kernel
def _read_integers(words: np.ndarray, spans: np.ndarray, allows_na: bool, values: np.ndarray) -> None:
    for row in range(len(spans)):
        start, end = bounds(spans[row])
        count, number = leading_digits(words[uint64(start)])
        if (count == end - start) & (count > 0) & ((count == 1) | (_byte(words, start) != _ZERO)):
            values[row] = number
            continue
        first = _start_of_value(words, start, end, allows_na)
        at, digits, size = _whole_part(words, first)
        if first == end:
            values[row] = _MISSING
        elif digits and at == end:
            values[row] = -np.int64(size) if _byte(words, first) == _MINUS else np.int64(size)
        else:
            values[row] = _NOT_PLAIN


@_kernel
def _read_reals(words: np.ndarray, spans: np.ndarray, allows_na: bool, values: np.ndarray) -> None:
    """What cannot be rounded here for certain is deferred to Arrow's parser."""
    for row in range(len(spans)):
        start, end = bounds(spans[row])
        start = _start_of_value(words, start, end, allows_na)
        if start == end:
            values[row] = _MISSING
            continue
        at, digits, mantissa = _whole_part(words, start)
        decimals = 0
        if _byte(words, at) == _POINT:
            point = at + 1
            at, mantissa = _digits(words, point, mantissa)
            decimals = at - point
        if at != end or not digits:
            values[row] = _DEFERRED if digits and _is_exponent(words, at, end) else _NOT_PLAIN
        elif digits + decimals > _MOST_DIGITS + 1 or mantissa >= uint64(10**_MOST_DIGITS):
            values[row] = _DEFERRED
        else:
            real = nearest_float(np.int64(mantissa), decimals) * (1 - 2 * (_byte(words, start) == _MINUS))
            values[row] = real if real == real else _DEFERRED


@_inlined
def _is_exponent(words: np.ndarray, at: int, end: int) -> bool:
    power = at + 1 + (_byte(words, at + 1) == _MINUS or _byte(words, at + 1) == _PLUS)
    count = int(leading_digits(words[uint64(power)])[0])
    return _byte(words, at) | 32 == _E and 0 < count <= 3 and power + count == end
