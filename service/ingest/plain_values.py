"""Compiled reading of numbers and dates that are written as programs write them: -12, 0.5 and 2024-01-31.

Each cell's first word and last three are copied side by side. The loops over those have no branches, so LLVM works on
several cells at once. The few cells that they cannot settle, such as 1.5e-7, go to Arrow's parser.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numba import uint64

from service.ingest.cells import matches
from service.ingest.source import Expected
from service.ingest.spans import as_strings, bounds, pooled
from service.ingest.words import (
    byte_of,
    count_leading_digits,
    first_digits,
    inlined,
    kernel,
    last_digits,
    nearest_float,
    power_of_ten,
    word_at,
)

_MINUS, _POINT, _ZERO = b"-.0"
_NA = int.from_bytes(b"NA", "little")
_MOST_DIGITS = 18
# Few enough rows for their text and words to stay in the fastest caches.
_TILE = 256
# What has become of a cell.
_READ, _MISSING, _UNSETTLED = 0, 1, 2
_INTEGER, _NUMBER, _DATE = range(3)
_KINDS = {"integer": _INTEGER, "number": _NUMBER, "date": _DATE}
_TYPES = {_INTEGER: pa.int64(), _NUMBER: pa.float64(), _DATE: pa.date32()}
_WHOLE = r"-?(0|[1-9]\d{0,17})"
_PATTERNS = {_INTEGER: rf"^{_WHOLE}$", _NUMBER: rf"^{_WHOLE}(\.\d*)?([eE][-+]?\d{{1,3}})?$"}


def as_plain_values(data: np.ndarray, spans: np.ndarray, expected: Sequence[Expected]) -> dict[int, pa.Array]:
    """By their positions, the columns in which every cell holds what was expected of it."""
    wanted = [(k, _KINDS[e.kind], e.allows_na) for k, e in enumerate(expected) if e.kind != "text"]
    shape = len(wanted), spans.shape[1]
    values, states = pooled(shape, np.int64), pooled(shape, np.uint8)
    views = values, values.view(np.float64), values.view(np.int32)
    plan = np.array(wanted, dtype=np.int64).reshape(-1, 3)
    _read(data, spans, plan, np.empty((4, _TILE), np.uint64), *views, states)
    columns = {}
    for j, (position, kind, _) in enumerate(wanted):
        worst = states[j].max(initial=_READ)
        if worst != _UNSETTLED or _settle(data, spans[position], states[j], kind, views[kind][j]):
            validity = np.packbits(states[j] != _MISSING, bitorder="little") if worst != _READ else None
            buffers = [None if validity is None else pa.py_buffer(validity), pa.py_buffer(values[j])]
            columns[position] = pa.Array.from_buffers(_TYPES[kind], shape[1], buffers)
    return columns


def _settle(data: np.ndarray, spans: np.ndarray, states: np.ndarray, kind: int, values: np.ndarray) -> bool:
    """Fill in the unsettled cells, if they are all plain after all."""
    if kind == _DATE:
        return False
    rows = np.flatnonzero(states == _UNSETTLED)
    texts = pc.ascii_trim(as_strings(data, spans[rows]), " ")
    if is_plain := matches(texts, _PATTERNS[kind]).all():
        values[rows] = texts.cast(_TYPES[kind]).to_numpy()
    return bool(is_plain)


@kernel
def _read(
    data: np.ndarray,
    spans: np.ndarray,
    plan: np.ndarray,
    words: np.ndarray,
    integers: np.ndarray,
    numbers: np.ndarray,
    dates: np.ndarray,
    states: np.ndarray,
) -> None:
    """For each column of the plan, fill in its values and the state of each cell."""
    first, last, second_last, third_last = words[0], words[1], words[2], words[3]
    for base in range(0, spans.shape[1], _TILE):
        for j in range(len(plan)):
            tile, kind, allows_na = spans[plan[j, 0]][base : base + _TILE], plan[j, 1], plan[j, 2] != 0
            found, whole, real, days = states[j][base:], integers[j][base:], numbers[j][base:], dates[j][base:]
            is_short = _copy_words(data, tile, first, last, second_last, third_last)
            if kind == _DATE:
                for k in range(len(tile)):
                    found[k], days[k] = _date(_length(tile[k]), first[k], last[k])
            elif kind == _INTEGER and is_short:
                for k in range(len(tile)):
                    found[k], whole[k] = _short_integer(_length(tile[k]), first[k])
            elif kind == _INTEGER:
                for k in range(len(tile)):
                    found[k], whole[k] = _integer(_length(tile[k]), first[k], last[k], second_last[k], third_last[k])
            elif is_short:
                for k in range(len(tile)):
                    found[k], real[k] = _short_number(_length(tile[k]), first[k])
            else:
                for k in range(len(tile)):
                    found[k], real[k] = _number(_length(tile[k]), first[k], last[k], second_last[k], third_last[k])
            for k in range(len(tile)):
                found[k] = _state(found[k] != 0, _length(tile[k]), first[k], allows_na)


@inlined
def _copy_words(
    data: np.ndarray,
    tile: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    second_last: np.ndarray,
    third_last: np.ndarray,
) -> bool:
    """Whether every cell fits in its first word, in which case the others are left out."""
    longest = 0
    for k in range(len(tile)):
        longest = max(longest, _length(tile[k]))
    if longest <= 8:
        for k in range(len(tile)):
            first[k] = word_at(data, bounds(tile[k])[0])
        return True
    for k in range(len(tile)):
        start, end = bounds(tile[k])
        first[k], last[k] = word_at(data, start), word_at(data, end - 8)
        second_last[k], third_last[k] = word_at(data, end - 16), word_at(data, end - 24)
    return False


@inlined
def _length(span: int) -> int:
    start, end = bounds(span)
    return end - start


@inlined
def _state(is_read: bool, length: int, first: np.uint64, allows_na: bool) -> int:
    is_missing = (length == 0) | allows_na & (length == 2) & (first & uint64(0xFFFF) == uint64(_NA))
    return _MISSING if is_missing else _READ if is_read else _UNSETTLED


@inlined
def _unsigned(length: int, first: np.uint64) -> tuple[bool, int, np.uint64]:
    """Whether a cell starts with a minus, and its length and first word without that."""
    is_negative = byte_of(first, 0) == _MINUS
    return is_negative, length - is_negative, first >> uint64(8) if is_negative else first


@inlined
def _is_unpadded(digits: int, first: np.uint64) -> bool:
    return (digits == 1) | (digits > 1) & (byte_of(first, 0) != _ZERO)


@inlined
def _ending(count: int, last: np.uint64, second_last: np.uint64, third_last: np.uint64) -> tuple[bool, np.int64]:
    """Whether a cell ends in `count` digits that spell less than 10^18, and what they spell."""
    has_low, low = last_digits(last, count)
    has_middle, middle = last_digits(second_last, count - 8)
    has_high, high = last_digits(third_last, count - 16)
    return has_low & has_middle & has_high & (count <= 22) & (high < 100), low + 10**8 * (middle + 10**8 * high)


@inlined
def _short_integer(length: int, first: np.uint64) -> tuple[bool, np.int64]:
    is_negative, digits, first = _unsigned(length, first)
    is_read, size = first_digits(first, digits)
    return is_read & _is_unpadded(digits, first), -size if is_negative else size


@inlined
def _integer(
    length: int, first: np.uint64, last: np.uint64, second_last: np.uint64, third_last: np.uint64
) -> tuple[bool, np.int64]:
    is_negative, digits, first = _unsigned(length, first)
    is_read, size = _ending(digits, last, second_last, third_last)
    return is_read & _is_unpadded(digits, first), -size if is_negative else size


@inlined
def _whole_part(length: int, first: np.uint64) -> tuple[bool, int, int]:
    """Whether up to seven plain digits run to a point or to the end, their count, and the count of bytes after that."""
    digits = min(count_leading_digits(first), length, 7)
    is_whole = (digits == length) | (byte_of(first, digits) == _POINT)
    return is_whole & _is_unpadded(digits, first), digits, max(length - digits - 1, 0)


@inlined
def _short_number(length: int, first: np.uint64) -> tuple[bool, float]:
    is_negative, length, first = _unsigned(length, first)
    has_whole, digits, decimals = _whole_part(length, first)
    before_point = (uint64(1) << uint64(8 * digits & 63)) - uint64(1)
    is_read, mantissa = first_digits(first & before_point | first >> uint64(8) & ~before_point, digits + decimals)
    # Both floats are exact, so their quotient is rounded once.
    size = np.int32(mantissa) / power_of_ten(decimals & 7)
    return has_whole & is_read, -size if is_negative else size


@inlined
def _number(
    length: int, first: np.uint64, last: np.uint64, second_last: np.uint64, third_last: np.uint64
) -> tuple[bool, float]:
    """Settles a number whose whole part, with its sign and its point, fits in the first word."""
    is_negative, length, first = _unsigned(length, first)
    has_whole, digits, decimals = _whole_part(length, first)
    whole = first_digits(first, digits)[1]
    is_read, fraction = _ending(decimals, last, second_last, third_last)
    is_read &= has_whole & ((whole == 0) | (digits + decimals <= _MOST_DIGITS))
    power = power_of_ten(decimals)
    is_certain, size = nearest_float(whole * np.int64(min(power, 1e18)) + fraction if is_read else 0, power)
    return is_read & is_certain, -size if is_negative else size


@inlined
def _date(length: int, first: np.uint64, last: np.uint64) -> tuple[bool, np.int64]:
    """Days from 1970."""
    has_year, year = first_digits(first, 4)
    has_month, month = last_digits(first << uint64(8), 2)
    has_day, day = last_digits(last, 2)
    is_read = (length == 10) & (byte_of(first, 4) == _MINUS) & (byte_of(first, 7) == _MINUS)
    is_leap = (year & 3 == 0) & ((year != 100 * _hundreds(year)) | (_hundreds(year) & 3 == 0))
    last_day = 28 + is_leap if month == 2 else 30 + ((month ^ month >> 3) & 1)
    is_read &= has_year & has_month & has_day & (year > 0) & (month > 0) & (month <= 12) & (day > 0) & (day <= last_day)
    # Years that start in March end with their leap day.
    year, month = year - (month < 3), month + (9 if month < 3 else -3)
    days_before_year = 365 * year + (year >> 2) - _hundreds(year) + (_hundreds(year) >> 2)
    return is_read, days_before_year + (979 * month + 15 >> 5) + day - 719_469


@inlined
def _hundreds(year: int) -> int:
    """`year // 100` for up to four digits."""
    return year * 5243 >> 19
