"""Putting rows in order of score, in time proportional to their number."""

import numpy as np
from numba import njit, uint64

from estimators.core.arrays import Floats, Ints

_DIGIT_BITS = 11
_DIGITS = 1 << _DIGIT_BITS


def ascending_order(score: Floats) -> Ints:
    """A stable argsort, several times faster than numpy's.

    Each row's number replaces the last bits of its score, so that a radix sort of the other bits nearly does the job.
    """
    row_bits = len(score).bit_length()
    keys = (score + 0.0).view(np.int64)
    # With this change, a float's bits rise with its value when read as an unsigned integer.
    keys ^= (keys >> 63) | np.iinfo(np.int64).min
    keys &= -1 << row_bits
    keys |= np.arange(len(score))
    spare = np.empty_like(keys)
    for shift in range(row_bits, 64, _DIGIT_BITS):
        _sort_by_digit(keys, shift, spare)
        keys, spare = spare, keys
    keys &= (1 << row_bits) - 1
    nearly = score.take(keys)
    return keys.take(np.argsort(nearly, kind="stable")) if (nearly[1:] < nearly[:-1]).any() else keys


@njit(cache=True, nogil=True)
def gather(column: Floats, rows: Ints, origin: float, out: Floats) -> None:
    """`column[rows] - origin`. With no check of each position, more reads from memory are under way at once."""
    for place in range(len(rows)):
        out[place] = column[uint64(rows[place])] - origin


@njit(cache=True, nogil=True)
def _sort_by_digit(keys: Ints, shift: int, ordered: Ints) -> None:
    places = np.zeros(_DIGITS + 1, dtype=np.int64)
    for key in keys:
        places[((key >> shift) & (_DIGITS - 1)) + 1] += 1
    for digit in range(_DIGITS):
        places[digit + 1] += places[digit]
    for key in keys:
        digit = (key >> shift) & (_DIGITS - 1)
        ordered[places[digit]] = key
        places[digit] += 1
