"""Points out columns of numbers that may be dates saved as counts of days.

They stay numbers, since only a name or a narrow range tells them from incomes, and programs count from different days.
"""

import datetime
import re
from typing import NamedTuple

from service.ingest.formats.detection import Format
from service.ingest.values.tally import EXAMPLES, ColumnTally


class Calendar(NamedTuple):
    """Where days are counted, from which day, and how a user marks a column as dates there."""

    place: str
    epoch: datetime.date
    cure: str = "format it as dates"

    def day(self, year: int) -> int:
        return (datetime.date(year, 1, 1) - self.epoch).days


SPREADSHEET = Calendar("a spreadsheet", datetime.date(1899, 12, 30))
_SAS = Calendar("SAS", datetime.date(1960, 1, 1), "give it a format such as DATE9.")
CALENDARS: dict[Format, Calendar] = {
    "dta": Calendar("Stata", datetime.date(1960, 1, 1), "give it the format %td"),
    "sas7bdat": _SAS,
    "xport": _SAS,
}
DATE_WORDS = {"date", "dt", "dob", "born", "birth", "birthdate", "birthday", "fecha", "datum"}
EVENT_WORDS = {
    *("on", "at", "since", "until", "when", "day", "start", "end", "entry", "exit", "deadline", "timestamp"),
    *("applied", "enrolled", "entered", "exited", "registered", "submitted", "tested", "withdrawn", "sold", "hired"),
}
# Names of other numbers of five digits.
OTHER_WORDS = {
    *("id", "no", "num", "number", "code", "zip", "zipcode", "zcta", "postal", "postcode", "fips", "geoid", "tract"),
    *("income", "salary", "pay", "wage", "earnings", "price", "cost", "amount", "value", "count", "total", "x", "y"),
}
# Smaller numbers are likelier to be years, or ages in days.
FEWEST_DAYS = 2_200
EARLIEST, RECENT, SOON, LATEST = 1927, 2000, 2036, 2050


def day_count_note(name: str, tally: ColumnTally, span: tuple[float, float] | None, calendar: Calendar) -> str | None:
    """The note for a column of numbers. `span` is its least and greatest value, if `may_be_days` held throughout."""
    words = {word.casefold() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}
    examples = tally.of(tally.shapes).examples[:EXAMPLES]
    counts = [int(found[1]) if (found := re.fullmatch(r"(\d{4,5})([.,]\d+)?", text)) else 0 for text in examples]
    days = [day for day in counts if max(calendar.day(EARLIEST), FEWEST_DAYS) <= day < calendar.day(LATEST)]
    if 2 * len(days) <= len(counts):
        return None
    is_named = bool(words & DATE_WORDS) or name.casefold().endswith("date")
    is_recent = span is not None and calendar.day(RECENT) <= span[0] < span[1] < calendar.day(SOON)
    # Round numbers are sums of money.
    is_likely = words & EVENT_WORDS or (is_recent and len(days) > 2 and any(day % 50 for day in days))
    if not is_named and (words & OTHER_WORDS or not is_likely):
        return None
    return (
        f"Column '{name}' was read as numbers, and may be dates saved as counts of days: in {calendar.place}, "
        f"{days[0]} is {calendar.epoch + datetime.timedelta(days[0])}. To read it as dates, {calendar.cure} and save "
        "the file again."
    )


def may_be_days(value: float) -> bool:
    """Whether a number is a recent day in any of the calendars."""
    return _SAS.day(RECENT) <= value < SPREADSHEET.day(SOON)
