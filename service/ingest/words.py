"""Compiled arithmetic on many bytes of text at once. A word is eight of them, read as one little-endian number."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import float64, int64, njit, uint8, uint64
from numba.cpython.unsafe import numbers
from numba.extending import intrinsic

STRIDE = 64
_ONES = np.uint64(0x0101010101010101)
_HIGH_BITS = np.uint64(0x8080808080808080)
_POWERS_OF_TEN = np.array([float(10**power) for power in range(20)])
# Callers of intrinsics leave out the typing context, which numba's annotations do not know.
_intrinsic: Any = intrinsic
trailing_zeros: Any = numbers.trailing_zeros


def as_words(data: np.ndarray) -> np.ndarray:
    """A view in which item k is bytes k to k + 7."""
    return np.ndarray(len(data) - 7, dtype="<u8", buffer=data, strides=(1,))


@njit(cache=True, nogil=True, forceinline=True)
def leading_digits(word: np.uint64) -> tuple[np.int64, np.uint64]:
    """How many digits the word starts with, and the number that they spell (Lemire 2021, section 4)."""
    digits = word ^ (_ONES * uint64(ord("0")))
    count = trailing_zeros(((digits + _ONES * uint64(0x80 - 10)) | digits) & _HIGH_BITS) >> uint64(3)
    # In two halves, because a shift by all 64 bits is undefined.
    half = uint64(32) - uint64(4) * count
    digits = digits << half << half
    digits = (digits * uint64(10) + (digits >> uint64(8))) & uint64(0x00FF00FF00FF00FF)
    digits = (digits * uint64(100) + (digits >> uint64(16))) & uint64(0x0000FFFF0000FFFF)
    return np.int64(count), (digits * uint64(10_000) + (digits >> uint64(32))) & uint64(0xFFFFFFFF)


@_intrinsic
def positions_of(context: Any, data: Any, at: Any, byte: Any) -> Any:
    """A mask whose bit k says whether `data[at + k]` is `byte`. LLVM picks the processor's own vector instructions."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, lanes = ir.VectorType(ir.IntType(8), STRIDE), ir.VectorType(ir.IntType(32), STRIDE)
        address = builder.gep(context.make_array(data)(context, builder, values[0]).data, [values[1]])
        text = builder.load(builder.bitcast(address, vector.as_pointer()), align=1)
        first = builder.insert_element(vector(None), values[2], ir.IntType(32)(0))
        wanted = builder.shuffle_vector(first, first, lanes(None))
        return builder.bitcast(builder.icmp_unsigned("==", text, wanted), ir.IntType(STRIDE))

    return uint64(data, int64, uint8), generate


@_intrinsic
def _fused_multiply_add(context: Any, a: Any, b: Any, c: Any) -> Any:
    return float64(float64, float64, float64), lambda context, builder, signature, values: builder.fma(*values)


@njit(cache=True, nogil=True, forceinline=True, error_model="numpy")
def nearest_float(mantissa: np.int64, decimals: int) -> float:
    """The float nearest to mantissa / 10^decimals, for a mantissa below 10^18, or NaN if that is too close to call."""
    power, rounded = _POWERS_OF_TEN[uint64(decimals)], float(mantissa)
    quotient = rounded / power
    # Both operands are exact, so the one division rounds correctly (Clinger 1990).
    if mantissa <= 2**53:
        return quotient
    # The remainder of a division is exact too, which leaves the correction with two roundings. The sum stands if a
    # far larger error, either way, would not change it.
    correction = (_fused_multiply_add(-quotient, power, rounded) + float(mantissa - np.int64(rounded))) / power
    nearest = quotient + correction * (1 + 1e-12)
    return nearest if nearest == quotient + correction * (1 - 1e-12) else np.nan
