"""Covariates as a matrix: numbers as they are, text and `categorical` columns as indicators."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api import types

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import DataError
from estimators.data.columns import numbers, parse_text
from estimators.data.labels import labels

MOST_CATEGORIES = 200


@dataclass(frozen=True)
class Covariates:
    """One row for each row of the dataset, NaN where a value is missing. An indicator is named `column=value`,
    and `sources` gives the dataset's column behind each name."""

    values: Floats
    names: tuple[str, ...]
    sources: tuple[str, ...]

    @property
    def complete(self) -> Bools:
        return np.asarray(~np.isnan(self.values).any(axis=1))

    def gaps(self) -> dict[str, Bools]:
        """The rows that lack each of the dataset's columns, for those that any row lacks."""
        missing = dict(zip(self.sources, np.isnan(self.values).T, strict=True))
        return {source: rows for source, rows in missing.items() if rows.any()}

    def filled(self, rows: Ints) -> "Covariates":
        """These rows, with each gap at its column's mean and flagged, so that a regression loses none of them.

        The flags come last, and have empty names.
        """
        part = Covariates(self.values[rows], self.names, self.sources)
        flags, missing = part.gaps(), np.isnan(part.values)
        means = np.nansum(part.values, axis=0) / np.maximum((~missing).sum(axis=0), 1)
        values = np.column_stack([np.where(missing, means, part.values), *flags.values()])
        return Covariates(values, (*self.names, *[""] * len(flags)), (*self.sources, *flags))


def is_categorical(frame: pd.DataFrame, column: str, categorical: Collection[str] = ()) -> bool:
    """Whether a covariate holds categories. Numbers with a few stray words do not: reading them is an error."""
    series = frame[column]
    if column in categorical or isinstance(series.dtype, pd.CategoricalDtype):
        return True
    if types.is_numeric_dtype(series) or types.is_datetime64_any_dtype(series):
        return False
    parsed, stray = parse_text(series)
    if stray.any():
        is_number = pd.to_numeric(series.astype("str"), errors="coerce").notna()
        return bool(is_number.sum() <= stray.sum() or len(np.unique(parsed[~np.isnan(parsed)])) <= 1)
    # Digits kept as text are codes, such as postcodes. Yes/no words, and numbers in an object column, are values.
    return isinstance(series.dtype, pd.StringDtype) and bool(series.str.contains(r"\d").any())


def covariate_matrix(
    frame: pd.DataFrame, columns: Sequence[str], categorical: Collection[str] = (), *, drop_first: bool = True
) -> Covariates:
    """With `drop_first`, for a regression, each column's first category is the base and has no indicator."""
    blocks: list[Floats] = []
    names: list[str] = []
    sources: list[str] = []
    for column in dict.fromkeys(columns):
        found = (
            _indicators(frame, column, drop_first)
            if is_categorical(frame, column, categorical)
            else {column: numbers(frame, column)}
        )
        blocks += found.values()
        names += found
        sources += [column] * len(found)
    values = np.array(blocks).T if blocks else np.empty((len(frame), 0))
    return Covariates(values, tuple(names), tuple(sources))


def _indicators(frame: pd.DataFrame, column: str, drop_first: bool) -> dict[str, Floats]:
    categories = labels(frame, column)
    count = len(categories.names)
    if count > MOST_CATEGORIES:
        raise DataError(
            f"Covariate '{column}' has {count:,} categories, and at most {MOST_CATEGORIES} can become indicators. "
            "Group its values, or leave it out.",
            code="too_many_categories",
        )
    if count == 0:
        return {column: np.full(len(frame), np.nan)}
    # A lone category keeps its indicator, so that the column is reported as collinear instead of vanishing.
    first = int(drop_first and count > 1)
    return {
        f"{column}={categories.names[code]}": np.where(categories.present, categories.codes == code, np.nan)
        for code in range(first, count)
    }
