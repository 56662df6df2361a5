"""Reading a column as numbers. Frames are whole datasets, so position + 1 is the row number."""

import numpy as np
import pandas as pd
from pandas.api import types

from estimators.core.arrays import Floats
from estimators.core.errors import DataError
from estimators.core.profile import RECODE, stray_text_message
from estimators.data.plausible import refuse_implausible

YES_NO_WORDS = {"true": 1.0, "yes": 1.0, "y": 1.0, "false": 0.0, "no": 0.0, "n": 0.0}


def numbers(frame: pd.DataFrame, column: str, *, any_size: bool = False, if_words: str = RECODE) -> Floats:
    """The column as floats, NaN where it is empty, with yes as 1 and no as 0. It may be a read-only view.

    `any_size` is for a column that only puts rows in order, such as lottery numbers. `if_words` is the cure for a
    column of words.
    """
    series = frame[column]
    if types.is_datetime64_any_dtype(series):
        raise DataError(
            f"Column '{column}' holds dates. Turn them into numbers, as 'prepare' can.", code="not_a_number"
        )
    if types.is_numeric_dtype(series):
        values = series.to_numpy(dtype=np.float64, na_value=np.nan)
    else:
        values, stray = parse_text(series)
        if stray.any():
            examples = [str(text).strip() for text in series[stray].unique()[:6]]
            first = (np.flatnonzero(stray)[:5] + 1).tolist()
            among_values = len(np.unique(values[~np.isnan(values)])) > 1
            message = stray_text_message(column, int(stray.sum()), first, examples, among_values=among_values)
            raise DataError(message if among_values else f"{message} {if_words}", code="not_a_number")
    refuse_implausible(column, values, any_size=any_size)
    return values


def parse_text(series: pd.Series) -> tuple[Floats, np.ndarray]:
    """Text as floats, and a mask of the rows that hold something that is neither a number nor yes or no."""
    codes, distinct = pd.factorize(series)
    words = pd.Series([str(value).strip().casefold() for value in distinct], dtype="str")
    parsed = pd.to_numeric(words, errors="coerce").astype(float).fillna(words.map(YES_NO_WORDS).astype(float))
    stray = (parsed.isna() & (words != "")).to_numpy()
    return np.append(parsed.to_numpy(), np.nan)[codes], np.append(stray, False)[codes]


def is_yes_no(values: Floats) -> bool:
    return bool(((values == 0) | (values == 1) | np.isnan(values)).all())
