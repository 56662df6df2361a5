"""Spans, which say in one integer where a cell's text stands in a block, and the strings that they make."""

import math

import numpy as np
import pyarrow as pa
from numba import uint64

from service.ingest.words import inlined, kernel, put_word, word_at

MOST_CATEGORIES = 2**12
_SLOT_BITS = 14
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)
_FIRST_BYTES = np.array([2 ** (8 * count) - 1 for count in range(9)], dtype=np.uint64)
_QUOTE = ord('"')


@inlined
def span_of(start: int, end: int, has_doubled_quotes: bool) -> int:
    return start << 32 | end << 1 | has_doubled_quotes


@inlined
def bounds(span: int) -> tuple[int, int]:
    return span >> 32, (span & 0xFFFFFFFF) >> 1


def pooled(shape: int | tuple[int, int], kind: type) -> np.ndarray:
    """An empty array from Arrow's pool, which hands the same pages out again where fresh ones would each fault."""
    count = shape if isinstance(shape, int) else math.prod(shape)
    return np.frombuffer(pa.allocate_buffer(count * np.dtype(kind).itemsize), dtype=kind).reshape(shape)


def as_strings(data: np.ndarray, spans: np.ndarray) -> pa.Array:
    offsets, text = pooled(len(spans) + 1, np.int32), pooled(_total_length(spans) + 16, np.uint8)
    _gather(data, spans, offsets, text)
    return pa.StringArray.from_buffers(len(spans), pa.py_buffer(offsets), pa.py_buffer(text))


def as_categories(data: np.ndarray, spans: np.ndarray) -> pa.Array | None:
    """A dictionary array, unless there are too many distinct texts."""
    codes, distinct = pooled(len(spans), np.int32), np.empty(MOST_CATEGORIES, dtype=np.int64)
    count = _categorise(data, spans, codes, distinct, np.full(2**_SLOT_BITS, -1, dtype=np.int16))
    if count < 0:
        return None
    indices = pa.Array.from_buffers(pa.int32(), len(codes), [None, pa.py_buffer(codes)])
    return pa.DictionaryArray.from_arrays(indices, as_strings(data, distinct[:count]), safe=False)


@kernel
def _total_length(spans: np.ndarray) -> int:
    total = 0
    for row in range(len(spans)):
        start, end = bounds(spans[row])
        total += end - start
    return total


@kernel
def _gather(data: np.ndarray, spans: np.ndarray, offsets: np.ndarray, text: np.ndarray) -> None:
    """Copies whole words, of which the next cell overwrites the excess."""
    offsets[0] = size = 0
    for row in range(len(spans)):
        at, end = bounds(spans[row])
        while at < end:
            word = word_at(data, at)
            put_word(text, size, word)
            if spans[row] & 1:
                size += 1
                at += 2 if word & _FIRST_BYTES[1] == _QUOTE else 1
            else:
                size += min(8, end - at)
                at += 8
        offsets[row + 1] = size


@inlined
def _is_same(data: np.ndarray, one: int, other: int) -> bool:
    (at, end), (other_at, other_end) = bounds(one), bounds(other)
    difference = uint64((end - at) ^ (other_end - other_at) | (one ^ other) & 1)
    while at < end and not difference:
        difference = (word_at(data, at) ^ word_at(data, other_at)) & _FIRST_BYTES[uint64(min(end - at, 8))]
        at, other_at = at + 8, other_at + 8
    return not difference


@kernel
def _categorise(data: np.ndarray, spans: np.ndarray, codes: np.ndarray, distinct: np.ndarray, slots: np.ndarray) -> int:
    """Fill in each row's code and each code's span through a hash table. Returns the count of codes, or -1."""
    count = 0
    for row in range(len(spans)):
        at, end = bounds(spans[row])
        digest = uint64(0)
        while at < end:
            digest = (digest ^ word_at(data, at) & _FIRST_BYTES[uint64(min(end - at, 8))]) * _GOLDEN_RATIO
            at += 8
        slot = digest >> uint64(64 - _SLOT_BITS)
        while slots[slot] >= 0 and not _is_same(data, spans[row], distinct[uint64(slots[slot])]):
            slot = (slot + uint64(1)) & uint64(2**_SLOT_BITS - 1)
        if slots[slot] < 0:
            if count == len(distinct):
                return -1
            slots[slot], distinct[count] = count, spans[row]
            count += 1
        codes[row] = slots[slot]
    return count
