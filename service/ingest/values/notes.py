"""Words the notes that tell the user what was inferred about the columns, and how to override it."""

import datetime
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence

from estimators.core.phrasing import listing
from estimators.data.plausible import census_advice
from service.ingest.values.dates import CENTURY_PIVOT
from service.ingest.values.inference import ParseRule
from service.ingest.values.shapes import Shape, Trait
from service.ingest.values.tally import CODES, EXAMPLES, ColumnTally

NAMED_COLUMNS = 25
MOST_DOUBTS = 50
KEEP = "To keep a column as it is written, list it in text_columns."
NUMBER_NOTES = {
    Trait.CURRENCY: f"Dropped the currency signs in {{}}. {KEEP}",
    Trait.PERCENT: f"Dropped the percent signs in {{}}, so that 56.81% reads as 56.81. {KEEP}",
    Trait.ACCOUNTING_MINUS: f"Read (12) and 12- as negative numbers in {{}}. {KEEP}",
    Trait.SPACED_THOUSANDS: f"Read spaces and apostrophes as thousands separators in {{}}. {KEEP}",
}
DATE_NOTES = {
    Trait.ZONE: f"Turned times with a zone into UTC in {{}}. {KEEP}",
    Trait.SHORT_YEAR: f"Read two-digit years as {1900 + CENTURY_PIVOT} to {1999 + CENTURY_PIVOT} in {{}}. {KEEP}",
}
DATE_WORDS = {"date", "dt", "dob", "born", "birth", "birthdate", "birthday", "fecha", "datum"}
# A spreadsheet's day 0, and its days from 1927 to 2049. Smaller numbers are likelier to be years or ages in days.
SERIAL_EPOCH, SERIAL_DAYS = datetime.date(1899, 12, 30), range(10_000, 54_789)


def column_notes(names: Sequence[str], tallies: Sequence[ColumnTally], rules: Sequence[ParseRule]) -> list[str]:
    """Return a note for each doubt, and then one for each kind of inference, which lists its columns."""
    doubts: list[str] = []
    columns: dict[str, list[str]] = defaultdict(list)
    for name, tally, rule in zip(names, tallies, rules, strict=True):
        if rule.kind != "skipped":
            doubts += filter(None, [rule.doubt, _near_spellings(name, tally)])
            doubts += filter(None, [_serial_dates(name, tally, rule), _rounded_ids(name, tally, rule)])
            for template in _inferences(tally, rule):
                columns[template].append(name)
    if len(doubts) > MOST_DOUBTS:
        doubts[MOST_DOUBTS:] = [f"There are {len(doubts) - MOST_DOUBTS:,} more such notes on other columns."]
    return doubts + [template.format(listing(listed, most=NAMED_COLUMNS)) for template, listed in columns.items()]


def census_notes(names: Sequence[str], codes: Sequence[set[float]], marked: Sequence[str]) -> list[str]:
    """Return a note on the columns that hold Census Bureau codes. `marked` is the user's `missing_values`."""
    coded = [name for name, found in zip(names, codes, strict=True) if found]
    if not coded:
        return []
    return [
        f"There are Census Bureau codes for no estimate in {listing(coded, most=NAMED_COLUMNS)}, and an analysis "
        f"refuses a column that holds one. {census_advice(sorted(set().union(*codes)), marked)}"
    ]


def _inferences(tally: ColumnTally, rule: ParseRule) -> Iterator[str]:
    marks, errors = tally.of([Shape.MARK]).examples, tally.of([Shape.ERROR]).examples
    if errors:
        yield f"Read {listing(sorted(errors))} as missing in {{}}."
    if marks and rule.kind != "text":
        yield f"Read {listing(sorted(marks))} as missing in {{}}. {KEEP}"
    elif marks and not rule.mostly_numeric:
        cure = f"If it marks a missing value, set missing_values={','.join(sorted(marks))}"
        yield f"Kept {listing(sorted(marks))} as text in {{}}, since it could be a name. {cure}"
    if not tally.shapes:
        yield "There are no values in {}."
    elif Trait.FROM_TEXT not in tally.traits:
        return
    elif rule.kind == "boolean":
        yield f"Read the words in {{}} as yes or no. {KEEP}"
    elif rule.kind == "codes" and tally.shapes & CODES:
        yield "Kept {} as text, to keep leading zeros and every digit. As a covariate, such a column is categories."
    elif rule.kind in ("integer", "number"):
        yield from _number_inferences(tally, rule)
    elif rule.kind in ("date", "timestamp"):
        yield from _date_inferences(tally, rule)


def _number_inferences(tally: ColumnTally, rule: ParseRule) -> Iterator[str]:
    yield from (note for trait, note in NUMBER_NOTES.items() if trait in tally.traits)
    if any("inf" in text.casefold() for text in tally.of([Shape.EXPONENT]).examples):
        yield "There are infinite values in {}, shown as null. If they mean missing, set missing_values=inf,-inf"
    if rule.doubt:
        return
    if rule.decimal == ",":
        yield "Read a decimal comma, and any points as separating thousands, in {}. To change that, set decimal."
    elif Trait.COMMAS in tally.traits:
        yield "Read commas as separating thousands in {}. To change that, set decimal."


def _date_inferences(tally: ColumnTally, rule: ParseRule) -> Iterator[str]:
    if tally.shapes == {Shape.DATE}:
        yield f"Read {{}} as dates. {KEEP}"
    elif not rule.doubt:
        first = "day" if rule.date_order == "dmy" else "month"
        yield f"Read {{}} as dates with the {first} first. To change that, set date_order or text_columns."
    yield from (note for trait, note in DATE_NOTES.items() if trait in tally.traits)


def _serial_dates(name: str, tally: ColumnTally, rule: ParseRule) -> str | None:
    """Only the name tells such dates from incomes, and programs count from different days, so they stay numbers."""
    words = {word.casefold() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}
    if rule.kind not in ("integer", "number") or not (words & DATE_WORDS or name.casefold().endswith("date")):
        return None
    examples = tally.of(tally.shapes).examples[:EXAMPLES]
    days = [int(found[1]) if (found := re.fullmatch(r"(\d{5})([.,]\d+)?", text)) else 0 for text in examples]
    if 2 * sum(day in SERIAL_DAYS for day in days) <= len(days):
        return None
    day = next(day for day in days if day in SERIAL_DAYS)
    return (
        f"Column '{name}' was read as numbers, and may be dates saved as counts of days: in a spreadsheet, {day} is "
        f"{SERIAL_EPOCH + datetime.timedelta(day)}. To read it as dates, format it as dates and save the file again."
    )


def _rounded_ids(name: str, tally: ColumnTally, rule: ParseRule) -> str | None:
    if rule.kind != "number":
        return None
    for text in tally.of(tally.shapes).examples:
        if re.fullmatch(r"\d[.,]\d{1,5}E\+[12]\d", text):
            return (
                f"Column '{name}' has values such as '{text}', as a spreadsheet leaves a long id that it has rounded. "
                "If these are ids, their last digits are lost: export them again as text."
            )
        if re.fullmatch(r"\d{17,}(\.0+)?", text):
            return f"Column '{name}' has decimals, so whole numbers as long as '{text}' lose their last digits. {KEEP}"
    return None


def _near_spellings(name: str, tally: ColumnTally) -> str | None:
    spellings: dict[str, str] = {}
    for text in tally.of([Shape.TEXT]).examples:
        key = " ".join(unicodedata.normalize("NFKC", text).casefold().replace("’", "'").rstrip(".").split())
        if (first := spellings.setdefault(key, text)) != text:
            return f"Column '{name}' has '{first}' and '{text}' as two values. If they are one, spell them alike."
    return None
