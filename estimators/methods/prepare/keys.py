"""Keys of one or more columns: which rows share one, and which row of another table has it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api import types

from estimators.core.arrays import Bools, Ints
from estimators.core.phrasing import joined
from estimators.data.labels import as_text, label_of, labels_of_codes, match_names, without_leading_zeros
from estimators.data.plausible import CENSUS_MISSING_CODES
from estimators.methods.prepare.account import Work
from estimators.methods.prepare.data import Rows
from estimators.methods.prepare.warnings import IDS_ALIKE

# Whole numbers that span no more than this many times their count are looked up by position, which beats hashing.
DENSE = 4


@dataclass(frozen=True)
class Key:
    """One column's labels. `codes` index `values`, with -1 for an empty cell. Whole numbers are not written out."""

    codes: Ints
    values: pd.Index

    @property
    def names(self) -> pd.Index:
        return as_text(self.values) if types.is_integer_dtype(self.values) else self.values

    def positions_in(self, other: "Key") -> Ints:
        """For each row, the code of its label in `other`, or -1."""
        if types.is_integer_dtype(self.values) and types.is_integer_dtype(other.values):
            found = other.values.get_indexer(self.values)
        else:
            found = match_names(self.names, other.names)
        return np.append(found, -1)[self.codes]


@dataclass(frozen=True)
class Groups:
    """A code from 0 to below `count` for each row's key, or -1 where a part of it is empty."""

    codes: Ints
    count: int

    @property
    def keyless(self) -> Bools:
        return self.codes < 0

    def first_rows(self) -> Ints:
        """The position of the first row that has each code, or the number of rows if none has."""
        first = np.full(self.count + 1, len(self.codes), dtype=np.min_scalar_type(-len(self.codes) - 1))
        np.minimum.at(first, self.codes, np.arange(len(self.codes), dtype=first.dtype))
        return first[:-1].astype(np.int64)

    def repeated(self) -> Bools:
        """The rows whose key another row has too."""
        return np.append(np.bincount(self.codes + 1, minlength=1)[1:] > 1, False)[self.codes]


def read_key(table: Rows, column: str) -> Key:
    """A column as the labels that any method would read, but unsorted and with codes that may be narrow."""
    series = table[column]
    if types.is_signed_integer_dtype(series):
        codes, distinct = pd.factorize(series) if series.hasnans else _factorized(series.to_numpy())
        if not distinct.isin(CENSUS_MISSING_CODES).any():
            return Key(codes, distinct.astype(np.int64))
    elif isinstance(series.dtype, pd.CategoricalDtype):
        codes, distinct = _held_categories(series)
    elif isinstance(series.dtype, pd.StringDtype):
        codes, distinct = _encoded(series)
    else:
        codes, distinct = pd.factorize(series)
    found = labels_of_codes(codes, distinct, column)
    return Key(found.codes, found.names)


def read_keys(table: Rows, columns: Sequence[str], work: Work) -> list[Key]:
    """The columns of a key that is to tell rows apart, with a warning if one id seems to be written in two ways."""
    keys = [read_key(table, column) for column in columns]
    for column, key in zip(columns, keys, strict=True):
        if types.is_integer_dtype(key.values) or not key.values.str.startswith("0").any():
            continue
        bare = pd.factorize(without_leading_zeros(key.values))[0]
        if (alike := np.bincount(bare)[bare] > 1).any():
            work.warn(IDS_ALIKE, column=column, rows=table.rows(np.append(alike, False)[key.codes]))
    return keys


def _held_categories(series: pd.Series) -> tuple[np.ndarray, pd.Index]:
    codes, categories = series.cat.codes.to_numpy(), series.cat.categories
    held = np.zeros(len(categories) + 1, dtype=bool)
    held[codes] = True
    code_of = np.append(np.cumsum(held[:-1]) - 1, -1).astype(codes.dtype)
    return code_of[codes], categories[held[:-1]]


def _encoded(text: pd.Series) -> tuple[Ints, pd.Index]:
    """`pd.factorize` without its copies of the codes, and without keeping its table of hashes."""
    encoded = pc.dictionary_encode(pa.table({"text": text.array})["text"])
    pa.default_memory_pool().release_unused()
    codes = np.concatenate([chunk.indices.fill_null(-1).to_numpy() for chunk in encoded.chunks])
    return codes, pd.Index(pd.array(encoded.chunks[-1].dictionary, dtype="str"))


def _factorized(numbers: Ints) -> tuple[Ints, pd.Index]:
    low, high = (int(numbers.min()), int(numbers.max())) if len(numbers) else (0, 0)
    if high - low > DENSE * len(numbers):
        codes, distinct = pd.factorize(numbers)
        return codes, pd.Index(distinct)
    offsets = np.subtract(numbers, low, dtype=np.int64)
    held = np.zeros(high - low + 1, dtype=bool)
    held[offsets] = True
    return np.take(np.cumsum(held) - 1, offsets, out=offsets, mode="clip"), pd.Index(np.flatnonzero(held) + low)


def groups_of(keys: Sequence[Key], size: int, *, with_empty: bool = False) -> Groups:
    """The rows that agree in every key. `with_empty` takes an empty cell for a value like any other."""
    if len(keys) == 1 and not with_empty:
        return Groups(keys[0].codes, len(keys[0].values))
    return _combined([key.codes + 1 if with_empty else key.codes for key in keys], size)


def _combined(parts: Sequence[Ints], size: int) -> Groups:
    codes, count = np.zeros(size, dtype=np.int64), 1
    for part in parts:
        present = (codes >= 0) & (part >= 0)
        pairs = codes * (int(part.max(initial=0)) + 1) + part
        if present.all():
            codes, distinct = _factorized(pairs)
        else:
            codes = np.full(size, -1)
            codes[present], distinct = _factorized(pairs[present])
        count = len(distinct)
    return Groups(codes, count)


def matching_rows(ours: Sequence[Key], theirs: Sequence[Key]) -> Ints:
    """For each of our rows, the position of their one row with the same key, or -1."""
    found, size = [own.positions_in(other) for own, other in zip(ours, theirs, strict=True)], len(theirs[0].codes)
    if len(found) == 1:
        own_codes, their_codes, count = found[0], theirs[0].codes, len(theirs[0].values)
    else:
        parts = [np.concatenate([other.codes, own]) for own, other in zip(found, theirs, strict=True)]
        both = _combined(parts, len(parts[0]))
        own_codes, their_codes, count = both.codes[size:], both.codes[:size], both.count
    row_of = np.empty(count + 1, dtype=np.int64)
    row_of.fill(-1)
    row_of[their_codes] = np.arange(size)
    row_of[-1] = -1
    return row_of[own_codes]


def key_in_words(table: Rows, columns: Sequence[str], row: int) -> str:
    """One row's key, for an error: `student '007' and year '2019'`."""
    return joined([f"{name} '{label_of(table[name].iloc[row])[:60]}'" for name in columns])
