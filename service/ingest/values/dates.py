"""Reads dates and times in their common spellings.

Arrow's `strptime` would not do: it reads 31 February as a day in March.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from estimators.core.arrays import Ints
from service.ingest.values.cells import string_buffers

MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
# Two-digit years below this are in the 2000s.
CENTURY_PIVOT = 50

_NAME = (
    "(?P<month>jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?"
    r"|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
)
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>[12]\d{3}|\d\d)"
_TIME = (
    r"(?:[t ,:]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d{1,9})?))? ?(?P<half>[ap]m)?"
    r" ?(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?)?$"
)
# Each spelling, and whether its day and month could stand either way round.
_SPELLINGS = [
    (r"^(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)", False),
    (r"^(?P<day>\d\d?)[-/.] ?(?P<month>\d\d?)[-/.] ?(?P<year>[12]\d{3}|9999)", True),
    (r"^(?P<day>\d\d?)/(?P<month>\d\d?)/(?P<year>\d\d)", True),
    (r"^(?P<day>\d\d)\.(?P<month>\d\d)\.(?P<year>\d\d)", True),
    (rf"^{_DAY}[-/. ]*{_NAME}[-/, ]*{_YEAR}", False),
    (rf"^{_NAME}[-/ ]*{_DAY}[-/, ]+{_YEAR}", False),
]
# What all the spellings share, as a quick test.
DATE_LIKE = rf"(?i)^(\d+[-/.] ?\d+[-/.] ?\d|(\d\d?[a-z]{{0,2}}[-/. ]*)?({'|'.join(MONTHS)}).*\d\d)"
_NOT_A_TIME = np.datetime64("NaT", "us")


@dataclass(frozen=True)
class ParsedDates:
    """Each value read both ways, NaT where that gives no date. The two agree where the spelling leaves no doubt."""

    day_first: np.ndarray
    month_first: np.ndarray
    has_zone: bool = False
    has_short_year: bool = False


def iso_dates(values: pa.Array) -> pa.Array | None:
    """Return the dates if every value is null or a valid YYYY-MM-DD, and otherwise None."""
    offsets, data = string_buffers(values)
    if offsets[-1] == 10 * (len(values) - values.null_count) > 0 and data[4] == ord("-"):
        with suppress(pa.ArrowInvalid):
            dates = values.cast(pa.date32())
            return dates if pc.min(dates).value >= np.datetime64("0001-01-01").astype(int) else None
    return None


def read_dates(values: pa.Array) -> ParsedDates:
    """Parse each string as a date or a time, both with the day first and with the month first."""
    lowered = pc.ascii_lower(values)
    day_first, month_first = np.full((2, len(values)), _NOT_A_TIME)
    has_zone = has_short_year = False
    for spelling, is_reversible in _SPELLINGS:
        parts = pc.extract_regex(lowered, spelling + _TIME)
        if parts.null_count == len(parts):
            continue
        found = parts.is_valid().to_numpy(zero_copy_only=False)
        parts = parts.drop_null()
        year, month, day = _whole(parts.field("year")), _month(parts.field("month")), _whole(parts.field("day"))
        is_short = pc.binary_length(parts.field("year")).to_numpy() == 2
        year = year + is_short * np.where(year < CENTURY_PIVOT, 2000, 1900)
        time = _time_of_day(parts)
        day_first[found] = _moment(year, month, day, time)
        month_first[found] = _moment(year, day, month, time) if is_reversible else day_first[found]
        has_zone |= pc.any(pc.not_equal(parts.field("zone"), "")).as_py()
        has_short_year |= bool(is_short.any())
        if found.all():
            break
    return ParsedDates(day_first, month_first, has_zone, has_short_year)


def _whole(digits: pa.Array) -> Ints:
    return pc.ascii_lpad(digits, 1, "0").cast(pa.int64()).to_numpy()


def _month(written: pa.Array) -> Ints:
    named = pc.index_in(pc.utf8_slice_codeunits(written, 0, 3), pa.array(MONTHS))
    return _whole(written) if named.null_count else named.to_numpy().astype(np.int64) + 1


def _time_of_day(parts: pa.StructArray) -> np.ndarray:
    """The time since midnight, in UTC where a zone is given, and NaT where no clock shows it."""
    hour, minute = _whole(parts.field("hour")), _whole(parts.field("minute"))
    second = pc.ascii_lpad(parts.field("second"), 1, "0").cast(pa.float64()).to_numpy()
    is_am, is_pm = (pc.equal(parts.field("half"), half).to_numpy(zero_copy_only=False) for half in ("am", "pm"))
    is_valid = (hour < np.where(is_am | is_pm, 13, 24)) & (minute < 60) & (second < 60)
    hour = np.where(is_am | is_pm, hour % 12 + 12 * is_pm, hour)
    zone = _whole(pc.ascii_rpad(pc.replace_substring_regex(parts.field("zone"), r"\D", ""), 4, "0"))
    sign = np.where(pc.starts_with(parts.field("zone"), "-").to_numpy(zero_copy_only=False), -1, 1)
    minutes = 60 * hour + minute - sign * (60 * (zone // 100) + zone % 100)
    time = (60_000_000 * minutes + np.round(1e6 * second).astype(np.int64)).astype("timedelta64[us]")
    return np.where(is_valid, time, np.timedelta64("NaT", "us"))


def _moment(year: Ints, month: Ints, day: Ints, time: np.ndarray) -> np.ndarray:
    start = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    date = start.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    moment = date + time
    in_range = (moment >= np.datetime64("0001-01-01")) & (moment < np.datetime64("10000-01-01"))
    return np.where(
        in_range & (month >= 1) & (month <= 12) & (date.astype("datetime64[M]") == start), moment, _NOT_A_TIME
    )
