"""Reading a yes/no column, which a request names outright or by the values that mean yes."""

from difflib import get_close_matches

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats
from estimators.core.errors import DataError
from estimators.core.phrasing import listing, rows
from estimators.core.profile import name_the_yeses
from estimators.core.spec import ColumnIs
from estimators.data.columns import numbers
from estimators.data.labels import label_of, labels

# A listed value that no row holds is a slip, and not merely absent, if it is this like a value that was not listed.
LIKE_A_SLIP = 0.8


def yes_no(frame: pd.DataFrame, column: str | ColumnIs) -> Floats:
    """The column as 1.0, 0.0, or NaN where it is empty."""
    if isinstance(column, ColumnIs):
        return _among(frame, column)
    values = numbers(frame, column, if_words=name_the_yeses(column))
    other = (values != 0) & (values != 1) & ~np.isnan(values)
    if other.any():
        raise DataError(
            f"Column '{column}' must say yes or no (0/1, true/false, yes/no or Y/N), but has another value in "
            f"{rows(other)}, such as {values[other][0]:g}. If that marks a missing value, leave those cells empty. "
            f"{name_the_yeses(column)}",
            code="not_yes_no",
        )
    return values


def _among(frame: pd.DataFrame, asked: ColumnIs) -> Floats:
    """Letter case is ignored: a file that says both 'Offered' and 'OFFERED' means one thing by them."""
    found = labels(frame, asked.column)
    wanted = [label_of(value) for value in asked.values]
    folded = {value.casefold() for value in wanted}
    yes = found.is_one_of([*wanted, *(name for name in found.names if name.casefold() in folded)])
    held = {name.casefold() for name in found.names}
    unlisted = [name for name in held if name not in folded]
    slips = [
        value
        for value in wanted
        if value.casefold() not in held and get_close_matches(value.casefold(), unlisted[:1000], 1, LIKE_A_SLIP)
    ]
    if slips or not yes.any():
        raise DataError(
            f"'is' lists {listing(slips or wanted)}, which no row of column '{asked.column}' has. List the values "
            f"that mean yes, from those that it holds: {listing(found.names, most=12) or 'none'}.",
            code="unknown_value",
        )
    return np.where(found.present, yes, np.nan)
