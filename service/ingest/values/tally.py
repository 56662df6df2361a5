"""Gathers the evidence on a column: how many cells have each shape, where the first stand, and what they say."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from estimators.core.arrays import Bools
from estimators.core.phrasing import SHOWN
from service.ingest.values.cells import PROBE, Cells
from service.ingest.values.shapes import Shape, Trait

EXAMPLES = 6
# Enough to notice one school spelt in two ways.
TEXT_EXAMPLES = 200
LONGEST_EXAMPLE = 100
MICROSECONDS_A_DAY = 86_400_000_000

MISSING = {Shape.EMPTY, Shape.ERROR, Shape.MARK}
WHOLE = {Shape.BIT, Shape.INTEGER}
CODES = {Shape.PADDED, Shape.CODE_OR_NUMBER}
SHOWS_POINT = {Shape.POINT, Shape.COMMA_THOUSANDS}
SHOWS_COMMA = {Shape.COMMA, Shape.POINT_THOUSANDS}
EITHER_MARK = {Shape.POINT_EITHER, Shape.COMMA_EITHER}
NUMBERS = WHOLE | CODES | SHOWS_POINT | SHOWS_COMMA | EITHER_MARK | {Shape.EXPONENT}
PLAIN = WHOLE | {Shape.POINT, Shape.POINT_EITHER, Shape.EXPONENT}
DATES = {Shape.DATE, Shape.DAY_FIRST, Shape.MONTH_FIRST, Shape.DATE_EITHER}
FORMATTING = {Trait.CURRENCY, Trait.PERCENT, Trait.ACCOUNTING_MINUS, Trait.SPACED_THOUSANDS}


@dataclass(frozen=True)
class CellGroup:
    """Some cells: their count, their first row numbers from 1, and their first distinct values."""

    count: int = 0
    rows: tuple[int, ...] = ()
    examples: tuple[str, ...] = ()

    def plus(self, other: "CellGroup", rows_before: int = 0) -> "CellGroup":
        """Join two groups, where `other` numbers its rows from after `rows_before`."""
        rows = sorted([*self.rows, *(row + rows_before for row in other.rows)])[:SHOWN]
        examples = tuple(dict.fromkeys(self.examples + other.examples))[:TEXT_EXAMPLES]
        return CellGroup(self.count + other.count, tuple(rows), examples)


@dataclass
class ColumnTally:
    """A column's cells grouped by shape, and the traits that they show.

    `signed_last` holds the first distinct numbers that end in a plus or a minus sign.
    """

    seen: dict[Shape, CellGroup] = field(default_factory=dict)
    traits: set[Trait] = field(default_factory=set)
    signed_last: tuple[str, ...] = ()

    @property
    def shapes(self) -> set[Shape]:
        """The shapes of the cells that hold a value."""
        return set(self.seen) - MISSING

    @property
    def is_plain(self) -> bool:
        """Whether the values are all numbers, or all dates, with nothing in their spelling left to weigh."""
        return not self.traits & {*FORMATTING, Trait.COMMAS} and (self.shapes <= PLAIN or self.shapes == {Shape.DATE})

    def of(self, shapes: Iterable[Shape]) -> CellGroup:
        """Join the groups of cells that have any of these shapes."""
        total = CellGroup()
        for seen in sorted((self.seen[shape] for shape in shapes if shape in self.seen), key=lambda seen: seen.rows):
            total = total.plus(seen)
        return total

    def add(self, later: "ColumnTally", rows_before: int) -> None:
        """Take in the tally of a batch that follows `rows_before` rows."""
        for shape, seen in later.seen.items():
            self.seen[shape] = self.seen.get(shape, CellGroup()).plus(seen, rows_before)
        self.traits |= later.traits
        self.signed_last = tuple(dict.fromkeys(self.signed_last + later.signed_last))[:TEXT_EXAMPLES]


def tally_text(cells: Cells, shapes: np.ndarray, traits: set[Trait]) -> ColumnTally:
    """Tally a batch of text, given the shape of each of `cells.values`."""
    size = len(cells.values if cells.index is None else cells.index)
    lowest, highest = int(shapes.min()), int(shapes.max())
    by_row = shapes if cells.index is None or lowest == highest else shapes.take(cells.index.to_numpy())
    seen = {}
    for code in range(lowest, highest + 1):
        if not (has_shape := shapes == code).any():
            continue
        rows = np.flatnonzero(by_row == code) if lowest < highest else range(size)
        examples = _examples(cells.values, has_shape, TEXT_EXAMPLES if code == Shape.TEXT else EXAMPLES)
        seen[Shape(code)] = CellGroup(len(rows), tuple(int(row) + 1 for row in rows[:SHOWN]), examples)
    if Shape.TOP_CODE not in seen and Trait.ACCOUNTING_MINUS not in traits:
        return ColumnTally(seen, traits)
    ends_in_minus = pc.ends_with(cells.values, "-").to_numpy(zero_copy_only=False) & np.isin(shapes, list(NUMBERS))
    return ColumnTally(seen, traits, _examples(cells.values, ends_in_minus | (shapes == Shape.TOP_CODE), TEXT_EXAMPLES))


def _examples(values: pa.Array, is_wanted: Bools, most: int) -> tuple[str, ...]:
    """The first `most` distinct values among those wanted, each cut to `LONGEST_EXAMPLE` characters."""
    # A column of many distinct values shows enough of them at its start.
    start = 5 * most
    distinct = values[:start].filter(is_wanted[:start]).unique()
    if len(distinct) < most and len(values) > start:
        distinct = values.take(np.flatnonzero(is_wanted)).unique()
    return tuple(value[:LONGEST_EXAMPLE] for value in distinct[:most].to_pylist())


def tally_typed(column: pa.Array) -> ColumnTally:
    """Tally a batch that arrives as numbers, booleans or dates, and so leaves nothing to infer."""
    traits = {Trait.TYPED}
    if pa.types.is_integer(column.type):
        shape = Shape.INTEGER
    elif pa.types.is_floating(column.type):
        shape = Shape.POINT
    elif pa.types.is_boolean(column.type):
        shape = Shape.YES_NO
    else:
        shape = Shape.DATE
        if (
            pa.types.is_timestamp(column.type)
            and (column.drop_null().cast(pa.int64()).to_numpy() % MICROSECONDS_A_DAY).any()
        ):
            traits.add(Trait.TIME)
    counts = {shape: len(column) - column.null_count, Shape.EMPTY: column.null_count}
    is_number = shape in (Shape.INTEGER, Shape.POINT)
    examples = {shape: tuple(map(str, column[:PROBE].drop_null()[:EXAMPLES].to_pylist()))} if is_number else {}
    return ColumnTally(
        {kind: CellGroup(count, (), examples.get(kind, ())) for kind, count in counts.items() if count}, traits
    )
