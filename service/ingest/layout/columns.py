"""Describes what the columns hold in a sample of rows, so that a row at either end can be held against them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from service.ingest.layout.header import is_figure
from service.ingest.layout.records import BLANK

# What stands in a cell of data in place of a number.
_NO_VALUE = re.compile(
    r"[^\w%]*|.*\d\+|[<>≤≥].*|#.*[!?]|\(?[a-z]\)?|#?n[/.]?[adr]\.?|nan|nat|null|none|-?inf|tbd|"
    r"missing|unknown|absent|exempt|excused|refused|suppressed|withheld|withdrawn|pending|incomplete|"
    r"(not|no|did not) \w+( \w+)?",
    re.IGNORECASE,
)


def is_label(cell: str) -> bool:
    """Whether a cell holds words, other than those that stand for a missing or withheld value."""
    return not is_figure(cell) and not _NO_VALUE.fullmatch(cell.strip(BLANK)[:200])


def pattern_of(cell: str) -> str:
    """A cell with 9 for each digit, so that `S0042` and `S0777` are alike."""
    return re.sub(r"\d", "9", cell)


def cells_of(row: Sequence[str], width: int) -> list[str]:
    """The first `width` cells of a row, without padding, and with empty ones where it is short."""
    return [cell.strip(BLANK) for cell in row[:width]] + [""] * (width - len(row))


@dataclass(frozen=True)
class SampledColumn:
    """The filled cells of one column, among `rows` rows."""

    cells: list[str]
    rows: int

    @property
    def is_full(self) -> bool:
        return len(self.cells) == self.rows > 0

    @cached_property
    def holds_figures(self) -> bool:
        """Whether it holds numbers or dates, with a word in at most one row of ten."""
        others = [cell for cell in self.cells if not is_figure(cell)]
        figures = len(self.cells) - len(others)
        return figures > 0 and 9 * sum(map(is_label, others)) <= figures

    @property
    def holds_words(self) -> bool:
        return bool(self.cells) and not any(map(is_figure, self.cells))

    @property
    def holds_digits(self) -> bool:
        return len(self.cells) > 1 and all(pattern_of(cell).count("9") for cell in self.cells)

    def has_like(self, cell: str) -> bool:
        """Whether it holds this cell, or one that differs from it in its digits alone."""
        return bool(cell) and pattern_of(cell) in map(pattern_of, self.cells)


def sample_columns(rows: Sequence[Sequence[str]], width: int) -> list[SampledColumn]:
    """Describe the first `width` columns of the rows."""
    even = [cells_of(row, width) for row in rows]
    return [SampledColumn([row[k] for row in even if row[k]], len(rows)) for k in range(width)]
