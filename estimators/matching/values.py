"""Reading a numeric column for matching or testing."""

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats
from estimators.core.columns import numbers
from estimators.core.errors import DataError
from estimators.core.phrasing import rows

LARGEST_VALUE = 1e100


def bounded_numbers(frame: pd.DataFrame, column: str) -> Floats:
    """A numeric column whose squares can be summed."""
    values = numbers(frame, column)
    if (huge := np.abs(values) > LARGEST_VALUE).any():
        message = f"Column '{column}' is beyond 1e100 in {rows(huge)}. Rescale it, or empty a missing-value code."
        raise DataError(message, code="value_too_large")
    return values
