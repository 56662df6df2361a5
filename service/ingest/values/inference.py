"""Decides how to read each column, from the evidence on all of them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from estimators.core.phrasing import listing, numbered_rows
from estimators.core.profile import stray_text_message
from service.ingest.options import ReadOptions
from service.ingest.values.limit_codes import LimitCodes, find_limit_codes
from service.ingest.values.shapes import Shape, Trait
from service.ingest.values.tally import (
    CODES,
    DATES,
    EITHER_MARK,
    FORMATTING,
    NUMBERS,
    PLAIN,
    SHOWS_COMMA,
    SHOWS_POINT,
    WHOLE,
    CellGroup,
    ColumnTally,
)

# Codes are digits kept as text, among which NA is missing, as it is not among names.
ColumnKind = Literal["integer", "number", "boolean", "date", "timestamp", "codes", "text", "skipped"]


@dataclass(frozen=True)
class ParseRule:
    """How to turn a column's cells into values.

    Equal rules give the same values. `limit_codes` are the cells whose last sign is dropped. `doubt` is for the notes,
    and `not_numeric` for the profile.
    """

    kind: ColumnKind
    decimal: str = "."
    date_order: str = "dmy"
    limit_codes: tuple[str, ...] = ()
    not_numeric: str | None = field(default=None, compare=False)
    mostly_numeric: bool = field(default=False, compare=False)
    doubt: str | None = field(default=None, compare=False)


@dataclass(frozen=True)
class FileConventions:
    """What a file's other columns show, for a column that could be read in two ways."""

    decimals: set[str]
    date_orders: set[str]
    delimiter: str | None


def infer_rules(
    names: Sequence[str],
    tallies: Sequence[ColumnTally],
    as_text: Collection[int],
    options: ReadOptions,
    delimiter: str | None,
) -> list[ParseRule]:
    """Choose a rule for each column. Those at the positions `as_text` stay text.

    `delimiter` is None for a format that declares its columns' types.
    """
    inferred = [tally.shapes for position, tally in enumerate(tallies) if position not in as_text]
    conventions = FileConventions(
        {mark for shapes in inferred if shapes <= NUMBERS for mark in _decimals(shapes)},
        {order for shapes in inferred if shapes <= DATES for order in _date_orders(shapes)},
        delimiter,
    )
    return [
        _kept_as_text(name, tally, options) if position in as_text else _infer(name, tally, options, conventions)
        for position, (name, tally) in enumerate(zip(names, tallies, strict=True))
    ]


def _infer(name: str, tally: ColumnTally, options: ReadOptions, conventions: FileConventions) -> ParseRule:
    shapes = tally.shapes
    if not shapes:
        return ParseRule("number")
    if codes := find_limit_codes(tally):
        return _with_limit_codes(name, codes, options, conventions)
    if _is_yes_no(tally):
        return ParseRule("boolean")
    if shapes <= NUMBERS:
        is_declared_text = conventions.delimiter is None and Trait.FROM_TEXT in tally.traits
        return ParseRule("codes") if _is_codes(tally, is_declared_text) else _numbers(name, tally, options, conventions)
    if shapes <= DATES:
        return _dates(name, tally, options, conventions)
    return _text(name, tally, options)


def _with_limit_codes(name: str, codes: LimitCodes, options: ReadOptions, conventions: FileConventions) -> ParseRule:
    """The codes count as numbers, so that where other text keeps the column as text, no advice is to drop them."""
    rule = _infer(
        name, codes.tally, options.model_copy(update={"decimal": options.decimal or codes.decimal}), conventions
    )
    if rule.kind in ("text", "codes"):
        return replace(rule, kind="text")
    found = (
        f"Column '{name}' has the top or bottom codes {listing(codes.cells, most=6)}, which were read as those numbers "
        "without their signs. The true values lie beyond them. To keep the column as written, list it in text_columns."
    )
    return replace(rule, limit_codes=codes.cells, doubt=" ".join(filter(None, [found, rule.doubt])))


def _is_yes_no(tally: ColumnTally) -> bool:
    # A column of nothing but F is likelier to be a sex or a grade.
    if Shape.T_OR_F in tally.shapes and not {"t", "T"} & set(tally.seen[Shape.T_OR_F].examples):
        return False
    if not tally.shapes <= {Shape.YES_NO, Shape.T_OR_F, Shape.BIT}:
        return False
    # One letter alone could be a name, and as text it still serves an analysis as yes or no.
    words = {example.casefold() for example in tally.of(tally.shapes).examples}
    return tally.shapes != {Shape.BIT} and words not in ({"y"}, {"n"}, {"t"})


def _is_codes(tally: ColumnTally, is_declared_text: bool) -> bool:
    shapes = tally.shapes
    if any(example.startswith("=") for example in tally.of([Shape.PADDED]).examples):
        return True
    if tally.traits & FORMATTING:
        return False
    if Shape.PADDED in shapes:
        return shapes <= WHOLE | CODES | {Shape.POINT, Shape.POINT_EITHER}
    return shapes <= WHOLE | CODES and (is_declared_text or Shape.CODE_OR_NUMBER in shapes)


def _decimals(shapes: set[Shape]) -> set[str]:
    return {mark for mark, showing in ((".", SHOWS_POINT), (",", SHOWS_COMMA)) if shapes & showing}


def _date_orders(shapes: set[Shape]) -> set[str]:
    return {order for order, shape in (("dmy", Shape.DAY_FIRST), ("mdy", Shape.MONTH_FIRST)) if shape in shapes}


def _numbers(name: str, tally: ColumnTally, options: ReadOptions, conventions: FileConventions) -> ParseRule:
    shapes = tally.shapes
    if {Trait.PERCENT, Trait.BARE_FRACTION} <= tally.traits:
        return _unsettled(f"Column '{name}' mixes percentages with fractions such as 0.5. Write them all in one way.")
    shown = _decimals(shapes) | ({options.decimal} if options.decimal and Trait.FROM_TEXT in tally.traits else set())
    if len(shown) > 1:
        return _unsettled(_two_decimal_marks(name, tally, options.decimal))
    doubt = None
    if shown or not shapes & EITHER_MARK:
        decimal = shown.pop() if shown else "."
    else:
        example = tally.of(EITHER_MARK).examples[0]
        found = f"Column '{name}' has values such as '{example}', where the mark could separate decimals or thousands."
        decimal = _decimal_by_convention(shapes, conventions)
        if not decimal:
            return _unsettled(
                f"{found} Upload it again with decimal=. if 1,234 is over a thousand, or decimal=, if 1.234 is."
            )
        if Shape.COMMA_EITHER in shapes or conventions.decimals != {"."} or Trait.CURRENCY in tally.traits:
            mark, other = ("point", ",") if decimal == "." else ("comma", ".")
            reason = ", as in the file's other columns" if conventions.decimals else ""
            doubt = f"{found} It was read with a decimal {mark}{reason}. To change that, set decimal={other}"
    thousands = {
        Shape.COMMA_THOUSANDS,
        Shape.POINT_THOUSANDS,
        Shape.COMMA_EITHER if decimal == "." else Shape.POINT_EITHER,
    }
    if shapes <= WHOLE:
        return ParseRule("integer")
    return ParseRule("integer" if shapes <= WHOLE | thousands else "number", decimal, doubt=doubt)


def _decimal_by_convention(shapes: set[Shape], conventions: FileConventions) -> str:
    """The decimal mark of a column such as 1.234 or 1,234, or "" if the file does not settle it."""
    if conventions.decimals == {"."}:
        return "."
    if conventions.decimals == {","}:
        # Between commas, a quoted "1,2" may be a list, which is too little to make 1.234 a thousand.
        return "" if conventions.delimiter == "," and Shape.POINT_EITHER in shapes else ","
    is_ordinary = Shape.COMMA_EITHER not in shapes and conventions.delimiter != ";"
    return "." if is_ordinary and (not conventions.decimals or conventions.delimiter == ",") else ""


def _two_decimal_marks(name: str, tally: ColumnTally, asked: str | None) -> str:
    points, commas = tally.of(SHOWS_POINT), tally.of(SHOWS_COMMA)
    if asked:
        odd = points if asked == "," else commas
        return (
            f"Column '{name}' does not fit decimal={asked} in {_where(odd)}. Correct those rows, or leave decimal out."
        )
    return (
        f"Column '{name}' has a decimal point in {_where(points)}, and a decimal comma in {_where(commas)}. "
        "Write them all in one way."
    )


def _dates(name: str, tally: ColumnTally, options: ReadOptions, conventions: FileConventions) -> ParseRule:
    kind: ColumnKind = "timestamp" if Trait.TIME in tally.traits else "date"
    shown = _date_orders(tally.shapes) | ({options.date_order} if options.date_order else set())
    if len(shown) > 1:
        orders = {"the day": tally.of([Shape.DAY_FIRST]), "the month": tally.of([Shape.MONTH_FIRST])}
        found = ", and ".join(f"{first} first in {_where(seen)}" for first, seen in orders.items() if seen.count)
        against = f", against date_order={options.date_order}" if options.date_order else ""
        return _unsettled(f"Column '{name}' has dates with {found}{against}. Write them all as YYYY-MM-DD.")
    if shown or Shape.DATE_EITHER not in tally.shapes:
        return ParseRule(kind, date_order=shown.pop() if shown else "dmy")
    example = tally.seen[Shape.DATE_EITHER].examples[0]
    found = f"Column '{name}' has dates such as '{example}', where the day or the month could come first."
    if len(conventions.date_orders) != 1:
        return _unsettled(f"{found} Upload it again with date_order=dmy or date_order=mdy.")
    (order,) = conventions.date_orders
    doubt = f"{found} It was read as {order}, like the file's other dates. To change that, set date_order."
    return ParseRule(kind, date_order=order, doubt=doubt)


def _text(name: str, tally: ColumnTally, options: ReadOptions) -> ParseRule:
    numbers, dates = tally.of(NUMBERS), tally.of(DATES)
    stray = tally.of(tally.shapes - NUMBERS - {Shape.YES_NO})
    if not stray.count:
        return _kept_as_text(name, tally, options)
    message = _stray_message(name, stray, tally, options)
    if 2 * dates.count > tally.of(tally.shapes).count:
        odd = tally.of(tally.shapes - DATES)
        doubt = f"Column '{name}' stays text, as it has no date in {_where(odd)}. Correct that, or set missing_values."
        return ParseRule("text", not_numeric=message, doubt=doubt)
    if stray.rows == (1,) and numbers.count > 1:
        message += " If that row holds units or a second line of names, delete it."
    is_suppressed = _is_suppressed(stray)
    is_meant = len(numbers.examples) > 1 and (numbers.count > stray.count or is_suppressed)
    is_told = is_meant or (is_suppressed and numbers.count) or tally.of([Shape.YES_NO]).count > stray.count
    return ParseRule("text", not_numeric=message, mostly_numeric=is_meant, doubt=message if is_told else None)


def _kept_as_text(name: str, tally: ColumnTally, options: ReadOptions) -> ParseRule:
    """Text that an analysis can still take as numbers, if every cell is a plain number or a yes or no."""
    plain = PLAIN | CODES | {Shape.YES_NO}
    stray = tally.of(set(tally.seen) - plain - {Shape.EMPTY, Shape.ERROR})
    return ParseRule("text", not_numeric=_stray_message(name, stray, tally, options) if stray.examples else None)


def _stray_message(name: str, stray: CellGroup, tally: ColumnTally, options: ReadOptions) -> str:
    values = {text.casefold() for text in tally.of(NUMBERS | {Shape.YES_NO}).examples}
    among_values = len(values) > 1 or _is_suppressed(stray)
    return stray_text_message(
        name, stray.count, stray.rows, stray.examples[:6], among_values=among_values, marked=options.missing_values
    )


def _is_suppressed(stray: CellGroup) -> bool:
    """Small cells may be suppressed in most rows, but with a few signs such as * and <10, and not with words."""
    return len(stray.examples) <= 5 and all(text[0] in "*<>≤≥-–—‡†" for text in stray.examples)


def _unsettled(message: str) -> ParseRule:
    """A column that stays text, and that no analysis may take as numbers or as categories unasked."""
    return ParseRule("text", not_numeric=message, mostly_numeric=True, doubt=message)


def _where(seen: CellGroup) -> str:
    return numbered_rows(seen.count, seen.rows) + (f", such as '{seen.examples[0]}'" if seen.examples else "")
