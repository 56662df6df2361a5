"""Ids, school names and categories. They compare as trimmed text, so 7, 7.0 and "7" are one label."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api import types

from estimators.core.arrays import Bools, Ints
from estimators.core.errors import DataError
from estimators.core.phrasing import rows
from estimators.data.columns import YES_NO_WORDS
from estimators.data.plausible import CENSUS_MISSING_CODES, census_error

_ZERO_FRACTION = r"^(-?\d+)\.0+$"
_LEADING_ZEROS = r"^0+(\d+)$"


@dataclass(frozen=True)
class Labels:
    """`codes` index `names`, with -1 for an empty cell. Names are sorted: numbers by value, then text."""

    codes: Ints
    names: pd.Index

    @property
    def present(self) -> Bools:
        return self.codes >= 0

    def text(self, positions: Any = slice(None)) -> pd.Series:
        """The label of every row, or of the given rows, as a text column for a result table."""
        return text_of(self.codes[positions], self.names)

    def positions_in(self, names: pd.Index) -> Ints:
        """For each row, where its label stands in `names`, or -1."""
        return np.append(match_names(self.names, names), -1)[self.codes]

    def is_one_of(self, values: Iterable[object]) -> Bools:
        """The rows whose label is among values from a request. Yes and no match in any spelling."""
        wanted = [label_of(value) for value in values]
        truths = {**YES_NO_WORDS, "1": 1.0, "0": 0.0}
        if len(self.names) <= 2 and all(name.casefold() in truths for name in self.names):
            asked = {truths.get(value.casefold()) for value in wanted}
            return np.isin(self.codes, [k for k, name in enumerate(self.names) if truths[name.casefold()] in asked])
        return self.present & np.isin(self.codes, match_names(pd.Index(wanted, dtype="str"), self.names))


def text_of(codes: Ints, names: pd.Index) -> pd.Series:
    """The names that the codes stand for, null for -1."""
    return pd.Series(names.array.take(codes, allow_fill=True))


def label_of(value: object) -> str:
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return value.date().isoformat()
    return re.sub(_ZERO_FRACTION, r"\1", str(value).strip())


def labels(frame: pd.DataFrame, column: str) -> Labels:
    return _without_census_codes(_read(frame[column]), column)


def labels_of_codes(codes: Ints, distinct: pd.Index, column: str) -> Labels:
    """A column's labels from its codes and distinct values. The names are not sorted, which for ids is slow."""
    text = as_text(distinct)
    if not text.equals(distinct) or (text == "").any():
        merged, text = pd.factorize(text.where(text != ""))
        codes = np.append(merged, -1)[codes]
    return _without_census_codes(Labels(codes, text), column)


def _without_census_codes(found: Labels, column: str) -> Labels:
    coded = np.flatnonzero(found.names.isin([str(code) for code in CENSUS_MISSING_CODES]))
    if len(coded):
        raise census_error(column, np.isin(found.codes, coded), [float(name) for name in found.names[coded]])
    return found


def _read(series: pd.Series) -> Labels:
    if types.is_numeric_dtype(series):
        codes, distinct = pd.factorize(series, sort=True)
        return Labels(codes.astype(np.int64), as_text(distinct))
    codes, distinct = pd.factorize(series)
    text = as_text(distinct)
    merged, names = pd.factorize(text.where(text != ""), sort=True)
    order = _natural_order(names)
    rank = np.full(len(names) + 1, -1, dtype=np.int64)
    rank[order] = np.arange(len(names))
    return Labels(np.append(rank[merged], -1)[codes], names[order])


def required_labels(frame: pd.DataFrame, column: str, what: str, code: str) -> Labels:
    """Read a column of labels, and fail with `code` if any row lacks `what` it should hold."""
    found = labels(frame, column)
    if not found.present.all():
        raise DataError(f"Column '{column}' is empty in {rows(~found.present)}. Give every row {what}.", code=code)
    return found


def unique_ids(frame: pd.DataFrame, column: str | None) -> Labels:
    """An id column in which every row has its own value. Without a column, rows are numbered from 1."""
    if column is None:
        return Labels(np.arange(len(frame)), as_text(pd.RangeIndex(1, len(frame) + 1)))
    ids = required_labels(frame, column, "an id", "missing_id")
    if len(ids.names) < len(frame):
        repeated = np.bincount(ids.codes)[ids.codes] > 1
        raise DataError(
            f"Column '{column}' repeats an id in {rows(repeated)}, such as '{ids.names[ids.codes[repeated][0]]}'. "
            "Keep one row for each id, or choose a column that is unique.",
            code="duplicate_id",
        )
    return ids


def match_names(names: pd.Index, among: pd.Index) -> Ints:
    """Where each name stands in `among` (which has no repeats), or -1.

    A spreadsheet strips leading zeros from one file and not from another, so a name with no exact match takes
    the one that differs from it in leading zeros alone, unless that one has an exact match or a rival.
    """
    found = _positions(names, among)
    lost = np.flatnonzero(found < 0)
    if len(lost) and len(among) and (among.str.startswith("0").any() or names[lost].str.startswith("0").any()):
        bare = without_leading_zeros(among)
        codes = pd.factorize(bare)[0]
        free = np.bincount(codes + 1)[codes + 1] == 1
        free[found[found >= 0]] = False
        found[lost] = np.append(np.flatnonzero(free), -1)[_positions(without_leading_zeros(names[lost]), bare[free])]
    return found


def without_leading_zeros(names: pd.Index) -> pd.Index:
    return names.str.replace(_LEADING_ZEROS, r"\1", regex=True)


def _positions(names: pd.Index, among: pd.Index) -> Ints:
    """`among.get_indexer(names)`, which for text would first make a Python object of every name."""
    if not (isinstance(names.dtype, pd.StringDtype) and isinstance(among.dtype, pd.StringDtype)):
        return np.array(among.get_indexer(names), dtype=np.int64)
    asked, known = (pa.array(each.array, pa.large_string()) for each in (names, among))
    return np.array(pc.index_in(asked, value_set=known).fill_null(-1), dtype=np.int64)


def combine(parts: Sequence[Ints], size: int) -> Ints:
    """One code from 0 for each distinct combination of codes, in sorted order; -1 where any part is -1."""
    combined = np.zeros(size, dtype=np.int64)
    for codes in parts:
        present = (combined >= 0) & (codes >= 0)
        keys = combined[present] * (int(codes.max(initial=0)) + 1) + codes[present]
        combined = np.full(size, -1, dtype=np.int64)
        combined[present] = pd.factorize(keys, sort=True)[0]
    return combined


def as_text(distinct: pd.Index) -> pd.Index:
    """The label of each value."""
    if types.is_integer_dtype(distinct):
        return pd.Index(distinct.astype("int64[pyarrow]").astype("string[pyarrow]"), dtype="str")
    if isinstance(distinct.dtype, pd.StringDtype):
        text = distinct.astype("str").str.strip()
        return (
            text.str.replace(_ZERO_FRACTION, r"\1", regex=True) if text.str.contains(".0", regex=False).any() else text
        )
    return pd.Index([label_of(value) for value in distinct], dtype="str")


def _natural_order(names: pd.Index) -> Ints:
    numeric = np.asarray(names.str.fullmatch(r"-?[0-9]+(\.[0-9]+)?"), dtype=bool)
    value = np.full(len(names), np.inf)
    value[numeric] = names[numeric].astype(float)
    return np.argsort(value, kind="stable")
