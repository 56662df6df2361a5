"""A result's tables as the text of a page's cells, with small groups withheld."""

import math
import re
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any

import pyarrow as pa

from estimators.core.result import SMALLEST_GROUP
from service.outputs import TableInfo
from service.reports.digits import EMPTY, capitalized, column_format, is_number, readable

MOST_ROWS = 120
WITHHELD = "•"
FEW = f"< {SMALLEST_GROUP}"

# In characters.
_PAGE_WIDTH, _SHORT_LABEL = 125, 18
# Columns whose values are always our own names, and never a user's.
_NAMING_COLUMNS = ("cell", "design", "side", "stage", "status", "term", "test", "type", "versus")


@dataclass(frozen=True)
class Column:
    """A `key` column says what each row is about."""

    heading: str
    numeric: bool
    cells: Sequence[str]
    key: bool = False

    @property
    def wraps(self) -> bool:
        return not self.numeric and max(map(len, self.cells), default=0) > _SHORT_LABEL

    @property
    def least_width(self) -> int:
        """In characters, with its padding."""
        unbroken = [*" ".join(self.cells).split(), " " * _SHORT_LABEL] if self.wraps else self.cells
        return 2 + max(map(len, [*self.heading.split(), *unbroken]), default=0)


@dataclass(frozen=True)
class Grid:
    """`total_rows` counts the rows that are not shown too. `shared` holds what every row has in common.

    `bands` gives each row's heading, where runs of rows stand under one.
    """

    columns: Sequence[Column]
    total_rows: int
    shared: Sequence[tuple[str, str]] = ()
    bands: Sequence[str] = ()

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))

    @property
    def least_width(self) -> int:
        return sum(column.least_width for column in self.columns)

    @property
    def is_wide(self) -> bool:
        return self.least_width > _PAGE_WIDTH

    @property
    def withholds(self) -> bool:
        return any(cell in (WITHHELD, FEW) for column in self.columns for cell in column.cells)

    @property
    def panels(self) -> list["Grid"]:
        """A grid too wide for a page, as several that each repeat its leading keys."""
        keys = list(takewhile(lambda column: column.key, self.columns))
        others = self.columns[len(keys) :]
        if not self.is_wide or not keys or not others:
            return [self]
        key_width = sum(column.least_width for column in keys)
        count = math.ceil((self.least_width - key_width) / max(_PAGE_WIDTH - key_width, _PAGE_WIDTH // 2))
        size = math.ceil(len(others) / count)
        return [replace(self, columns=[*keys, *others[start : start + size]]) for start in range(0, len(others), size)]


def is_small(count: Any) -> bool:
    """A group of nobody gives nobody away."""
    return is_number(count) and 0 < count < SMALLEST_GROUP


def in_words(column: str, value: str, labels: Mapping[str, str]) -> str:
    """A label as it reads in a cell. A user's own names are left as they were typed."""
    if column == "group" and "=" in value:
        return re.sub("^affected,", "Affected, ", value).replace("=", " = ", 1)
    # A reform's name stands as a model, so a model without a label is the user's.
    if column == "model":
        return capitalized(labels[value]) if value in labels else value
    return readable(value, labels) if column in (*_NAMING_COLUMNS, "group") else value


def table_grid(table: pa.Table, info: TableInfo, labels: Mapping[str, str], withheld: Set[int]) -> Grid:
    """A withheld row keeps only its labels, since any other number could give its count away."""
    shown = table.slice(0, MOST_ROWS).to_pydict()
    keys = _key_columns(table.schema, info.counts)
    columns, shared = {}, []
    for name, values in shown.items():
        if all(value is None or value != value for value in values):
            continue
        heading = readable(name, {**labels, **info.labels})
        values = [in_words(name, value, labels) if isinstance(value, str) else value for value in values]
        # The two ends of an interval share one format.
        ends = shown.get(_other_end(name), [])
        variables = shown.get("variable")
        texts = _texts(name, values + ends, variables and variables * (1 + bool(ends)), name in info.counts)[
            : len(values)
        ]
        # A category is a value of the user's column, which one person alone may hold.
        hidden = () if name in keys and name != "category" else withheld
        cells = [
            (FEW if name in info.counts and is_small(value) else WITHHELD) if row in hidden else text
            for row, (value, text) in enumerate(zip(values, texts, strict=True))
        ]
        numeric = any(map(is_number, values))
        if not numeric and name in keys and len(table) > 1 and len(table[name].unique()) == 1 and len(shown) > 3:
            if (name, values[0]) != ("group", "All"):
                shared.append((heading, cells[0]))
        else:
            columns[name] = Column(heading, numeric, cells, name in keys)
    return Grid(_with_intervals_joined(columns), len(table), shared)


def _with_intervals_joined(columns: Mapping[str, Column]) -> list[Column]:
    """An interval's two ends as one column, so that no break between panels parts them."""
    joined = dict(columns)
    for name, low in columns.items():
        if (other := _other_end(name)) in joined and low.heading.endswith(", low"):
            ends = zip(low.cells, joined.pop(other).cells, strict=True)
            cells = [
                start if start == end and start in (EMPTY, WITHHELD) else f"{start} to {end}" for start, end in ends
            ]
            joined[name] = Column(low.heading.removesuffix(", low"), True, cells)
    return list(joined.values())


def _other_end(name: str) -> str:
    """`ci_high` for `ci_low` and the reverse, with any prefix. It is empty for other columns."""
    prefix, _, end = name.rpartition("ci_")
    return {"low": f"{prefix}ci_high", "high": f"{prefix}ci_low"}.get(end, "") if "ci_" in name else ""


def _texts(name: str, values: Sequence[Any], variables: Sequence[Any] | None, counts: bool) -> list[str]:
    """Each variable has units of its own, so a share listed beside an income keeps its decimals."""
    if variables is None or not any(isinstance(value, float) and abs(value) >= 10 for value in values):
        variables = [None] * len(values)
    pairs = list(zip(values, variables, strict=True))
    formats = {
        variable: column_format(name, [value for value, other in pairs if other == variable], counts=counts)
        for variable in set(variables)
    }
    return [formats[variable](value) for value, variable in pairs]


def _key_columns(schema: pa.Schema, counts: Sequence[str]) -> set[str]:
    """The columns that say what a row is about: text, the first column, and whole numbers before any measure."""
    keys, leading = set(), True
    for position, column in enumerate(schema):
        measure = column.name in counts or (position > 0 and pa.types.is_floating(column.type))
        leading = leading and not measure
        text = not (pa.types.is_primitive(column.type) or pa.types.is_decimal(column.type))
        if leading or (text and not measure):
            keys.add(column.name)
    return keys
