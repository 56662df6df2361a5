"""Reads the numeric columns and the clusters that a comparison of pairs needs."""

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Ints
from estimators.core.errors import DataError
from estimators.core.phrasing import rows
from estimators.core.result import Notice
from estimators.data.columns import numbers
from estimators.data.labels import labels
from estimators.data.plausible import LARGEST_SIZE, refuse_implausible
from estimators.engines.pairs.warnings import MISSING_CLUSTER

LARGEST_VALUE = 1e100


def bounded_numbers(frame: pd.DataFrame, column: str) -> Floats:
    """Reads a numeric column, NaN where it is empty. A value beyond `LARGEST_VALUE` has an error code of its own."""
    values = numbers(frame, column, any_size=True)
    if (huge := np.abs(values) > LARGEST_VALUE).any():
        message = (
            f"Column '{column}' is too large to compute with in {rows(huge)}. If such a value marks a missing one, "
            f"leave those cells empty. Otherwise change the column's unit, so that no value is beyond {LARGEST_SIZE:g}."
        )
        raise DataError(message, code="value_too_large")
    refuse_implausible(column, values)
    return values


def read_clusters(frame: pd.DataFrame, column: str, used: Ints, warnings: list[Notice]) -> Ints:
    """Reads a cluster code for each row of the dataset.

    A row with an empty cell is a cluster of its own, and is warned of if its position is among those `used`.
    """
    found = labels(frame, column)
    if len(empty := np.sort(used[~found.present[used]])):
        warnings.append(MISSING_CLUSTER(column=column, rows=rows(empty)))
    return np.where(found.present, found.codes, len(found.names) + np.arange(len(frame)))
