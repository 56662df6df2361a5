"""Compiled arithmetic on many bytes of text at once. A word is eight of them, read as one little-endian number.

Nothing here checks an index, so the text must have a margin of `STRIDE` bytes on either side.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import float64, int64, njit, uint8, uint64, void
from numba.cpython.unsafe import numbers
from numba.extending import intrinsic

STRIDE = 64
_ZEROS = np.uint64(0x3030303030303030)
_PAST_NINE = np.uint64(0x7676767676767676)
HIGH_BITS = np.uint64(0x8080808080808080)
_ALL = np.uint64(2**64 - 1)

# With `_nrt` off, no references to arrays are counted for each cell.
_OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "_nrt": False, "error_model": "numpy"}
kernel: Any = njit(**_OPTIONS)
_INLINED: dict[str, Any] = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
inlined: Any = njit(**_OPTIONS, **_INLINED)
# Callers of intrinsics leave out the typing context, which numba's annotations do not know.
_intrinsic: Any = intrinsic
_trailing_zeros: Any = numbers.trailing_zeros


def _address(context: Any, builder: Any, data: Any, values: Any, kind: Any) -> Any:
    start = context.make_array(data)(context, builder, values[0]).data
    return builder.bitcast(builder.gep(start, [values[1]]), kind.as_pointer())


@_intrinsic
def word_at(context: Any, data: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, data, values, ir.IntType(64)), align=1)

    return uint64(data, int64), generate


@_intrinsic
def put_word(context: Any, data: Any, at: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, data, values, ir.IntType(64)), align=1)

    return void(data, int64, uint64), generate


@_intrinsic
def positions_of(context: Any, data: Any, at: Any, byte: Any) -> Any:
    """A mask whose bit k says whether `data[at + k]` is `byte`. LLVM picks the processor's own vector instructions."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, lanes = ir.VectorType(ir.IntType(8), STRIDE), ir.VectorType(ir.IntType(32), STRIDE)
        text = builder.load(_address(context, builder, data, values, vector), align=1)
        first = builder.insert_element(vector(None), values[2], ir.IntType(32)(0))
        wanted = builder.shuffle_vector(first, first, lanes(None))
        return builder.bitcast(builder.icmp_unsigned("==", text, wanted), ir.IntType(STRIDE))

    return uint64(data, int64, uint8), generate


@_intrinsic
def count_bits(context: Any, mask: Any) -> Any:
    return int64(uint64), lambda context, builder, signature, values: builder.ctpop(*values)


@_intrinsic
def _fused_multiply_add(context: Any, a: Any, b: Any, c: Any) -> Any:
    return float64(float64, float64, float64), lambda context, builder, signature, values: builder.fma(*values)


@inlined
def first_position(mask: np.uint64) -> int:
    return int64(_trailing_zeros(mask))


@inlined
def byte_of(word: np.uint64, position: int) -> np.int64:
    return np.int64(word >> uint64(8 * position & 63) & uint64(0xFF))


@inlined
def _not_digits(digits: np.uint64) -> np.uint64:
    """The high bit of the first byte that is past 9, and perhaps of later ones."""
    return (digits + _PAST_NINE | digits) & HIGH_BITS


@inlined
def count_leading_digits(word: np.uint64) -> int:
    return first_position(_not_digits(word ^ _ZEROS)) >> 3


@inlined
def last_digits(word: np.uint64, count: int) -> tuple[bool, np.int64]:
    """Whether the last `count` bytes, of 8 at most, are digits, and what they spell (Lemire 2021, section 4)."""
    # In two halves, because a shift by all 64 bits is undefined.
    half = uint64(32 - 4 * min(max(count, 0), 8))
    digits = (word ^ _ZEROS) & _ALL << half << half
    are_digits = _not_digits(digits) == 0
    digits = (digits * uint64(10) + (digits >> uint64(8))) & uint64(0x00FF00FF00FF00FF)
    digits = (digits * uint64(100) + (digits >> uint64(16))) & uint64(0x0000FFFF0000FFFF)
    return are_digits, np.int64((digits & uint64(0xFFFF)) * uint64(10_000) + (digits >> uint64(32)))


@inlined
def first_digits(word: np.uint64, count: int) -> tuple[bool, np.int64]:
    return last_digits(word << uint64(64 - 8 * count & 63), count)


@inlined
def power_of_ten(exponent: int) -> float:
    """Exact from 0 to 22. A table would keep LLVM from working on several cells at once."""
    low = (1e1 if exponent & 1 else 1.0) * (1e2 if exponent & 2 else 1.0) * (1e4 if exponent & 4 else 1.0)
    return low * (1e8 if exponent & 8 else 1.0) * (1e16 if exponent & 16 else 1.0)


@inlined
def nearest_float(mantissa: np.int64, power: float) -> tuple[bool, float]:
    """Whether it is certain, and the float nearest to mantissa / power, for a mantissa below 10^18."""
    rounded = float(mantissa)
    quotient = rounded / power
    # The remainder of a division is exact, which leaves the correction with two roundings. The sum stands if a far
    # larger error, either way, would not change it.
    correction = (_fused_multiply_add(-quotient, power, rounded) + float(mantissa - np.int64(rounded))) / power
    nearest = quotient + correction * (1 + 1e-12)
    return nearest == quotient + correction * (1 - 1e-12), nearest
