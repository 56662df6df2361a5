"""Reads the running variable and its cutoff, as numbers or as dates, and words their values."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api import types

from estimators.core.arrays import Floats
from estimators.core.errors import DataError
from estimators.core.phrasing import number
from estimators.data.columns import numbers
from estimators.methods.rd.spec import RdSpec

# Years are written without a comma.
YEARS = (1000, 3000)


@dataclass(frozen=True)
class Running:
    """Each row's running variable, and one cutoff or each row's. Dates are in days from 1970."""

    values: Floats
    cutoff: Floats | float
    is_dated: bool

    def text(self, value: float) -> str:
        """One of `values`, as the user would write it."""
        return str(np.datetime64(int(value // 1), "D")) if self.is_dated else score_text(value, number(value, 6))


def read_running(spec: RdSpec, frame: pd.DataFrame) -> Running:
    """Read both columns. Against a cutoff with no time of day, every moment of that day is at the cutoff."""
    column = spec.cutoff_column
    days = _days(frame[spec.running]) if spec.cutoff_date or _holds_dates(frame[spec.running]) else None
    cutoffs = frame[column] if column else pd.Series([spec.cutoff_date or spec.cutoff])
    cutoff_days = _days(cutoffs) if days is not None or _holds_dates(cutoffs) else None
    if days is None and cutoff_days is None:
        return Running(numbers(frame, spec.running), numbers(frame, column) if column else float(spec.cutoff), False)
    if days is None or cutoff_days is None:
        raise DataError(spec.needs_dated_running if days is None else spec.needs_dated_cutoff, code="wrong_column_type")
    if not (cutoff_days % 1 > 0).any():
        days = np.floor(days)
    return Running(days, cutoff_days if column else float(cutoff_days[0]), True)


def is_year(value: float) -> bool:
    """Whether a score may be a year."""
    return YEARS[0] <= value < YEARS[1]


def score_text(value: float, written: str) -> str:
    """A score as it is `written`, but with no comma if it may be a year."""
    return written.replace(",", "") if is_year(value) else written


def _holds_dates(series: pd.Series) -> bool:
    if series.dtype == object:
        return types.infer_dtype(series) in ("date", "datetime")
    return types.is_datetime64_any_dtype(series)


def _days(series: pd.Series) -> Floats | None:
    """Dates, or text that is all written as YYYY-MM-DD, in days from 1970. Anything else gives None."""
    if not _holds_dates(series) and not series.dropna().astype(str).str.match(r"\d{4}-\d\d-\d\d").all():
        return None
    try:
        moments = pd.to_datetime(series, format="ISO8601")
    except ValueError:
        return None
    # An upload's times with a zone are kept in UTC.
    moments = moments.dt.tz_convert(None) if moments.dt.tz else moments
    return (moments.to_numpy("datetime64[us]") - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
