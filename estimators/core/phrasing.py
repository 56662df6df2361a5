"""Numbers, counts and lists as they read in summaries, warnings and errors."""

import math
import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from heapq import nlargest
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

SHOWN = 5
# Names less alike than this share letters by chance, as 'by' and 'nearby' do.
_MISSPELT = 0.7
# Enough for every field of any request.
_CHOICES = 40
# The characters of a name that are compared.
_COMPARED = 200


def number(value: float | None, digits: int = 3) -> str:
    """`digits` significant digits, never fewer than the whole part has: 0.0123, 1.23, 12,346."""
    if value is None or math.isnan(value):
        return "unknown"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if value == 0:
        return "0"
    magnitude = math.floor(math.log10(abs(value)))
    if magnitude < -5 or magnitude > 14:
        return f"{value:.{digits - 1}e}"
    decimals = 0 if value == round(value) else max(0, digits - 1 - magnitude)
    return f"{value:,.{decimals}f}"


def percent(share: float, decimals: int = 1) -> str:
    return f"{100 * share:.{decimals}f}%"


def level_name(level: float) -> str:
    return f"{100 * level:.10g}%"


def count_of(count: int, noun: str, plural: str | None = None) -> str:
    """`1 row`, `1,204 rows`."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def ordinal(place: int) -> str:
    """`1st`, `12th`, `22nd`."""
    return f"{place}{'th' if place % 100 in (11, 12, 13) else {1: 'st', 2: 'nd', 3: 'rd'}.get(place % 10, 'th')}"


def joined(items: Sequence[str]) -> str:
    """`a, b and c`."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def listing(names: Iterable[object], most: int = SHOWN) -> str:
    """`'a', 'b' and 'c'`, or the first few `and 12 more`."""
    quoted = [f"'{name}'" for name in names]
    if len(quoted) > most:
        return f"{', '.join(quoted[:most])} and {len(quoted) - most:,} more"
    return joined(quoted)


def numbered_rows(count: int, first: Sequence[int]) -> str:
    """`3 rows (14, 90, 212)`, from the count and the first row numbers."""
    shown = [str(row) for row in first[:SHOWN]]
    return f"{count_of(count, 'row')} ({', '.join(shown)}{', …' if count > len(shown) else ''})"


def without_row_numbers(text: str) -> str:
    """A message for readers who must not learn which rows `numbered_rows` meant."""
    return re.sub(r"(\d rows?) \(\d+(, \d+)*(, …)?\)", r"\1", text)


def with_row_numbers(text: str, numbers: Sequence[int] | np.ndarray) -> str:
    """A message about a part of a dataset, whose rows 1, 2, … have these `numbers` in the whole."""

    def renumbered(row: re.Match[str]) -> str:
        return str(numbers[int(row[0]) - 1]) if 0 < int(row[0]) <= len(numbers) else row[0]

    listed = r"(\d rows? \()(\d{1,18}(?:, \d{1,18})*)(?=(?:, …)?\))"
    return re.sub(listed, lambda found: found[1] + re.sub(r"\d+", renumbered, found[2]), text)


def rows(where: ArrayLike) -> str:
    """`numbered_rows` from a mask over a whole dataset, or from positions in it. The first data row is row 1."""
    marks = np.asarray(where)
    positions = np.flatnonzero(marks) if marks.dtype == bool else np.unique(marks)
    return numbered_rows(len(positions), (positions[:SHOWN] + 1).tolist())


def nearest_name(name: str, known: Iterable[str]) -> str:
    """A sentence that suggests the name that was misspelt or cut short, or else lists the known ones."""
    asked, by_folded = name[:_COMPARED].casefold(), {candidate.casefold(): candidate for candidate in known}
    longer = [each for each in by_folded if asked in each and asked in re.split(r"[\W_]+", each)]
    close = get_close_matches(asked, _likeliest(asked, by_folded), n=1, cutoff=_MISSPELT)
    if close := close or (longer if len(longer) == 1 else []):
        return f"Did you mean '{by_folded[close[0]]}'?"
    return f"Choose from {listing(map(by_folded.get, longer or by_folded), most=_CHOICES)}." if by_folded else ""


def _likeliest(asked: str, names: Iterable[str]) -> list[str]:
    """The names that share the most pairs of letters with `asked`. To compare every name in full takes minutes."""
    pairs = set(pairwise(asked))
    alike = (name for name in names if len(name) <= 2 * len(asked))
    return nlargest(
        _CHOICES, alike, key=lambda name: len(pairs.intersection(pairwise(name))) / (len(name) + len(asked) + 1)
    )
