"""Tidies a batch of one column's text, and reduces it to its distinct values where that saves work."""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from estimators.core.arrays import Bools

PROBE = 1000
_INVISIBLE = " \t\r\n\0\x1a\ufeff\u200b\u2009\u202f\u3000"


@dataclass(frozen=True)
class Cells:
    """A batch of one column's tidied text.

    Row k holds `values[index[k]]`, or `values[k]` without an index. An empty cell is the empty string.
    """

    values: pa.Array
    index: pa.Array | None

    def for_rows(self, of_values: pa.Array) -> pa.Array:
        """Expand an array with an entry for each of `values` into one with an entry for each row."""
        return of_values if self.index is None else pc.take(of_values, self.index, boundscheck=False)


def tidy_cells(column: pa.Array, missing_values: Sequence[str]) -> Cells:
    """Tidy a column, and empty the cells that are among `missing_values`.

    `column` holds strings, or is a dictionary array of them in which every value is used.
    """
    column = column.fill_null("") if column.null_count else column
    if pa.types.is_string(column.type) and len(column) > PROBE and 2 * len(column[:PROBE].unique()) < PROBE:
        column = column.dictionary_encode()
    values, index = (column, None) if pa.types.is_string(column.type) else (column.dictionary, column.indices)
    values = _tidy(values)
    if missing_values:
        values = pc.if_else(pc.is_in(values, _tidy(pa.array(missing_values, pa.string()))), "", values)
    return Cells(values, index)


def string_buffers(values: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Return the n + 1 offsets of an array of n strings, from 0, and the bytes that they index."""
    _, offsets, data = values.buffers()
    bounds = np.frombuffer(offsets, dtype=np.int32)[values.offset : values.offset + len(values) + 1]
    text = np.frombuffer(data or b"", dtype=np.uint8)[bounds[0] : bounds[-1]]
    return (bounds - bounds[0] if bounds[0] else bounds), text


def matches(values: pa.Array, pattern: str) -> Bools:
    """Whether each string holds a match of the RE2 pattern."""
    return pc.match_substring_regex(values, pattern).to_numpy(zero_copy_only=False)


def rewrite_matching(values: pa.Array, pattern: str, rewrite: Callable[[pa.Array], pa.Array]) -> pa.Array:
    """Return `values`, with those that match the pattern passed through `rewrite`."""
    mask = pc.match_substring_regex(values, pattern)
    return pc.replace_with_mask(values, mask, rewrite(values.filter(mask))) if mask.true_count else values


def _tidy(values: pa.Array) -> pa.Array:
    """Texts that look the same become the same: no padding, one kind of space and line end, accents composed."""
    data = string_buffers(values)[1]
    lowest, highest = data.min(initial=255), data.max(initial=0)
    if highest < 128 and lowest >= ord(" "):
        return pc.ascii_trim(values, " ") if lowest == ord(" ") else values
    values = pc.utf8_trim(pc.replace_substring(values, "\xa0", " "), _INVISIBLE)
    if lowest < ord(" "):
        values = pc.replace_substring_regex(values, r"\r\n?", "\n")
    return rewrite_matching(values, r"[\x{300}-\x{36f}\x{1160}-\x{11ff}\x{3099}\x{309a}]", _composed)


def _composed(values: pa.Array) -> pa.Array:
    # In pyarrow 23, `utf8_normalize` leaves accents apart from their letters even when asked for NFC.
    return pa.array([unicodedata.normalize("NFC", value) for value in values.to_pylist()], pa.string())
