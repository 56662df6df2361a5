"""Reading a numeric column for matching or testing."""

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats
from estimators.core.errors import DataError
from estimators.core.phrasing import rows
from estimators.data.columns import numbers
from estimators.data.plausible import LARGEST_SIZE, refuse_implausible

LARGEST_VALUE = 1e100


def bounded_numbers(frame: pd.DataFrame, column: str) -> Floats:
    """`numbers`, with the matching methods' own error code for a value beyond `LARGEST_VALUE`."""
    values = numbers(frame, column, any_size=True)
    if (huge := np.abs(values) > LARGEST_VALUE).any():
        message = (
            f"Column '{column}' is too large to compute with in {rows(huge)}. If such a value marks a missing one, "
            f"leave those cells empty. Otherwise change the column's unit, so that no value is beyond {LARGEST_SIZE:g}."
        )
        raise DataError(message, code="value_too_large")
    refuse_implausible(column, values)
    return values
