"""Words the notes that tell the user what was inferred about the columns, and how to override it."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence

from estimators.core.phrasing import listing
from estimators.data.plausible import census_advice
from service.ingest.values.dates import CENTURY_PIVOT
from service.ingest.values.day_counts import Calendar, day_count_note
from service.ingest.values.inference import ParseRule
from service.ingest.values.shapes import Shape, Trait
from service.ingest.values.tally import CODES, ColumnTally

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


def column_notes(
    names: Sequence[str],
    tallies: Sequence[ColumnTally],
    rules: Sequence[ParseRule],
    spans: Sequence[tuple[float, float] | None],
    calendar: Calendar,
) -> list[str]:
    """Return a note for each doubt, and then one for each kind of inference, which lists its columns."""
    doubts: list[str] = []
    columns: dict[str, list[str]] = defaultdict(list)
    for name, tally, rule, span in zip(names, tallies, rules, spans, strict=True):
        if rule.kind != "skipped":
            doubts += filter(None, [rule.doubt, _near_spellings(name, tally)])
            doubts += filter(None, [_rounded_ids(name, tally, rule)])
            if rule.kind in ("integer", "number"):
                doubts += filter(None, [day_count_note(name, tally, span, calendar)])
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
    traits = tally.traits - {Trait.ACCOUNTING_MINUS} if rule.limit_codes else tally.traits
    yield from (note for trait, note in NUMBER_NOTES.items() if trait in traits)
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
