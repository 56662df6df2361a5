"""Classifies each cell by how it is written, whatever the rest of its column holds."""

import string
from enum import Enum, IntEnum, auto
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from estimators.core.arrays import Bools, Ints
from estimators.data.columns import YES_NO_WORDS
from service.ingest.values.cells import matches, string_buffers
from service.ingest.values.dates import DATE_LIKE, MONTHS, iso_dates, read_dates
from service.ingest.values.numerals import NUMERAL, strip_formatting


class Shape(IntEnum):
    """How one cell is written."""

    TEXT = 0
    EMPTY = auto()
    ERROR = auto()  # #N/A: missing in any column
    MARK = auto()  # NA: missing, unless the column is text
    YES_NO = auto()
    T_OR_F = auto()
    BIT = auto()  # 0 or 1
    INTEGER = auto()
    PADDED = auto()  # 007
    CODE_OR_NUMBER = auto()  # more digits than a number keeps, or 12E4
    EXPONENT = auto()  # 1e+05 and inf, which show no decimal mark
    POINT = auto()  # 12.5 and 1,234.5
    COMMA = auto()  # 12,5 and 1.234,5
    COMMA_THOUSANDS = auto()  # 1,234,567
    POINT_THOUSANDS = auto()  # 1.234.567
    POINT_EITHER = auto()  # 1.234
    COMMA_EITHER = auto()  # 1,234
    DATE = auto()
    DAY_FIRST = auto()
    MONTH_FIRST = auto()
    DATE_EITHER = auto()
    TOP_CODE = auto()  # 250,000+


class Trait(Enum):
    """Something that at least one cell of a column shows."""

    CURRENCY = auto()
    PERCENT = auto()
    BARE_FRACTION = auto()
    ACCOUNTING_MINUS = auto()
    SPACED_THOUSANDS = auto()
    COMMAS = auto()
    TIME = auto()
    ZONE = auto()
    SHORT_YEAR = auto()
    FROM_TEXT = auto()  # the file holds the values as text, whatever they turn out to be
    TYPED = auto()  # the values arrived as numbers, booleans or dates, which do not show their spelling


MARKS = ["na", "n/a", "n.a.", "null", ".", "nan", "<na>", "nat"]
ERRORS = ["#n/a", "#null!", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "\\n"]
WORDS = {
    "": Shape.EMPTY,
    **dict.fromkeys(ERRORS, Shape.ERROR),
    **dict.fromkeys(MARKS, Shape.MARK),
    **dict.fromkeys(YES_NO_WORDS, Shape.YES_NO),
    **dict.fromkeys("tf", Shape.T_OR_F),
    **dict.fromkeys("01", Shape.BIT),
    **dict.fromkeys(["inf", "-inf", "+inf", "infinity", "-infinity", "+infinity"], Shape.EXPONENT),
}
_POWER = r"([eE][-+]?\d{1,3})"
_FRACTION = r"^-?0?\.\d*[1-9]\d*$"
# The first pattern that fits decides. These are tried on cells as written, and the next with formatting stripped.
_PLAIN = {
    Shape.INTEGER: r"^-?(0|[1-9]\d{0,17})$",
    Shape.PADDED: r'^(0\d+(\.\d+)?|="\d+")$',
    Shape.CODE_OR_NUMBER: r"^(-?\d{19,}|\d{16,}\.0+|\d+[eE]\d{1,3})$",
    Shape.POINT_EITHER: r"^-?[1-9]\d{0,2}\.\d{3}$",
    Shape.POINT: rf"^-?(\d+\.\d*|\.\d+){_POWER}?$",
}
_FORMATTED = {
    Shape.INTEGER: r"^-?\d{1,18}$",
    Shape.EXPONENT: rf"^-?\d+{_POWER}?$",
    Shape.POINT_EITHER: _PLAIN[Shape.POINT_EITHER],
    Shape.COMMA_EITHER: r"^-?[1-9]\d{0,2},\d{3}$",
    Shape.COMMA_THOUSANDS: r"^-?([1-9]\d{0,2}(,\d{3}){2,5}|[1-9]\d?(,\d\d){1,5},\d{3})$",
    Shape.POINT_THOUSANDS: r"^-?[1-9]\d{0,2}(\.\d{3}){2,5}$",
    Shape.POINT: rf"{_PLAIN[Shape.POINT]}|^-?[1-9]\d{{0,2}}(,\d{{2,3}})*,\d{{3}}\.\d+$",
    Shape.COMMA: rf"^-?(\d*|[1-9]\d{{0,2}}(\.\d{{3}})+),\d+{_POWER}?$",
}
_TOP_CODE = r"^[$€£]?(\d{1,15}([.,]\d{1,6})?|[1-9]\d{0,2}(,\d{3}){2,4}|[1-9]\d{0,2}(\.\d{3}){2,4})\+$"
_FORMATTING = {
    Trait.CURRENCY: r"\p{Sc}",
    Trait.PERCENT: "[%％]",
    Trait.COMMAS: ",",
    Trait.ACCOUNTING_MINUS: r"\(|-$",
    Trait.SPACED_THOUSANDS: r"\d[ '’\x{2009}\x{202f}]\d",
}


def classify(values: pa.Array) -> tuple[np.ndarray, set[Trait]]:
    """Return the `Shape` of each string, and the traits that any of them shows.

    Each step looks only at what the steps before it have left as text.
    """
    shapes = np.full(len(values), Shape.TEXT, dtype=np.uint8)
    traits = {Trait.FROM_TEXT}
    left = np.flatnonzero(_may_be_more_than_text(values))
    for step in (_iso_dates, _common_numbers, _words, _plain_numbers, _formatted_numbers, _dates):
        if len(left) == len(values):
            shapes[:] = step(values, traits)
            left = np.flatnonzero(shapes == Shape.TEXT.value)
        elif len(left):
            found = shapes[left] = step(values.take(left), traits)
            left = left[found == Shape.TEXT.value]
    return shapes, traits


def _may_be_more_than_text(values: pa.Array) -> np.ndarray:
    """Names and ids can mostly be told by their first two bytes, at a tenth of the cost of a pattern."""
    offsets, data = string_buffers(values)
    if len(data) < 2 or data[:64].max() < ord("A"):
        return np.ones(len(values), dtype=bool)
    starts = offsets[:-1].astype(np.intp)
    pairs = data[1:].take(starts, mode="clip").astype(np.uint16) << 8 | data.take(starts, mode="clip")
    return ~_starts_only_text().take(pairs) | (np.diff(offsets) < 2)


@cache
def _starts_only_text() -> np.ndarray:
    starts = {word[:2] for word in [*WORDS, *MONTHS, "us$"]}
    table = np.zeros(2**16, dtype=bool)
    for first in string.ascii_letters:
        for second in string.ascii_letters + string.digits + " -_":
            table[ord(first) + 256 * ord(second)] = (first + second).lower() not in starts
    return table


def _iso_dates(values: pa.Array, traits: set[Trait]) -> Ints:
    if values[0].as_py()[4:5] not in ("-", "") or iso_dates(blank_as_null(values)) is None:
        return np.full(len(values), Shape.TEXT, dtype=np.uint8)
    return np.where(np.diff(string_buffers(values)[0]) == 0, Shape.EMPTY, Shape.DATE)


def blank_as_null(values: pa.Array) -> pa.Array:
    """Replace empty strings by nulls."""
    is_blank = np.diff(string_buffers(values)[0]) == 0
    return pc.if_else(is_blank, None, values) if is_blank.any() else values


def _common_numbers(values: pa.Array, traits: set[Trait]) -> Ints:
    """Settle numbers such as -12 and 0.5, the bulk of a large file, as the later steps would and far sooner."""
    offsets, data = string_buffers(values)
    if not len(data):
        return np.full(len(values), Shape.TEXT, dtype=np.uint8)
    starts, lengths = offsets[:-1].astype(np.intp), np.diff(offsets)
    # An empty last cell has no byte to start at, hence the clipping.
    is_negative = (data.take(starts, mode="clip") == ord("-")) & (lengths > 0)
    first = data.take(starts + is_negative, mode="clip")
    point = np.full(len(values), -1, np.int32)
    if (is_other := data - ord("0") > 9).any():
        point = pc.find_substring(values, ".").to_numpy()
    has_point, has_zero = point >= 0, first == ord("0")
    digits = np.where(has_point, point, lengths) - is_negative
    is_common = (digits == 1) | (digits > 1) & (digits < 16) & ~has_zero
    # One count mostly shows that signs and points are all there is besides digits, which spares a search for the rest.
    if np.count_nonzero(is_other) > np.count_nonzero(is_negative) + np.count_nonzero(has_point):
        is_other[starts.compress(is_negative)] = False
        is_other[(starts + point)[has_point]] = False
        is_common[_cells_holding(is_other, offsets)] = False
    shapes = np.where(has_point, np.uint8(Shape.POINT), np.uint8(Shape.INTEGER))
    shapes[(lengths == 1) & (first <= ord("1"))] = Shape.BIT
    shapes[has_point & (lengths - point == 4) & (digits <= 3) & ~has_zero] = Shape.POINT_EITHER
    shapes[~is_common] = Shape.TEXT
    below_one = np.flatnonzero(is_common & has_point & has_zero)
    if any(matches(values.take(rows), _FRACTION).any() for rows in (below_one[:10], below_one) if len(rows)):
        traits.add(Trait.BARE_FRACTION)
    return shapes


def _cells_holding(is_marked: Bools, offsets: np.ndarray) -> Ints:
    """The positions of the cells that hold a marked byte, some perhaps more than once."""
    # Looking up each byte is quicker while they are few, and would take many times a text's memory otherwise.
    if np.count_nonzero(is_marked) < len(offsets):
        return np.searchsorted(offsets, np.flatnonzero(is_marked), side="right") - 1
    filled = np.flatnonzero(np.diff(offsets))
    return filled[np.logical_or.reduceat(is_marked, offsets[filled])]


def _words(values: pa.Array, traits: set[Trait]) -> Ints:
    position = pc.index_in(pc.ascii_lower(values), pa.array(list(WORDS))).fill_null(len(WORDS))
    return np.array([*WORDS.values(), Shape.TEXT])[position.to_numpy()]


def _first_fit(values: pa.Array, patterns: dict[Shape, str]) -> Ints:
    shapes = np.full(len(values), Shape.TEXT)
    left = np.arange(len(values))
    for shape, pattern in patterns.items():
        if len(left) and (fits := matches(values, pattern)).any():
            shapes[left[fits]] = shape
            left, values = left[~fits], values.filter(~fits)
    return shapes


def _plain_numbers(values: pa.Array, traits: set[Trait]) -> Ints:
    shapes = _first_fit(values, _PLAIN)
    if (shapes == Shape.POINT).any() and matches(values, _FRACTION).any():
        traits.add(Trait.BARE_FRACTION)
    return shapes


def _formatted_numbers(values: pa.Array, traits: set[Trait]) -> Ints:
    shapes = np.full(len(values), Shape.TEXT)
    if not (is_numeral := matches(values, NUMERAL)).any():
        return shapes
    shapes[is_numeral] = _first_fit(strip_formatting(values.filter(is_numeral)), _FORMATTED)
    numbers = values.filter(shapes != Shape.TEXT)
    if len(numbers) < np.count_nonzero(is_numeral):
        shapes[matches(values, _TOP_CODE)] = Shape.TOP_CODE
    traits |= {trait for trait, pattern in _FORMATTING.items() if matches(numbers, pattern).any()}
    if matches(numbers, r"^-?0?,\d*[1-9]\d*$").any():
        traits.add(Trait.BARE_FRACTION)
    if Trait.CURRENCY in traits:
        # Dollars and pounds are not written to three decimals after a comma.
        shapes[(shapes == Shape.COMMA_EITHER) & matches(values, "[$£]")] = Shape.COMMA_THOUSANDS
    return shapes


def _dates(values: pa.Array, traits: set[Trait]) -> Ints:
    shapes = np.full(len(values), Shape.TEXT)
    if not (is_like := matches(values, DATE_LIKE)).any():
        return shapes
    dates = read_dates(values.filter(is_like))
    by_day, by_month = ~np.isnat(dates.day_first), ~np.isnat(dates.month_first)
    shapes[is_like] = np.select(
        [dates.day_first == dates.month_first, by_day & by_month, by_day, by_month],
        [Shape.DATE, Shape.DATE_EITHER, Shape.DAY_FIRST, Shape.MONTH_FIRST],
        Shape.TEXT,
    )
    moments = np.where(by_day, dates.day_first, dates.month_first)[by_day | by_month]
    has_time = (moments != moments.astype("datetime64[D]")).any()
    shown = {Trait.TIME: has_time, Trait.ZONE: dates.has_zone, Trait.SHORT_YEAR: dates.has_short_year}
    traits |= {trait for trait, is_shown in shown.items() if is_shown}
    return shapes
