"""A result's tables as the text of a page's cells, with small groups withheld."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from estimators.core.result import SMALLEST_GROUP
from service.reports.digits import EMPTY, capitalized, column_format, is_number, is_small, readable

if TYPE_CHECKING:
    from service.reports.disclosure import CountedTable

MOST_ROWS = 120
WITHHELD = "•"
FEW = f"< {SMALLEST_GROUP}"

# In characters.
_PAGE_WIDTH, _SHORT_LABEL = 125, 18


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


def in_words(column: str, value: str, labels: Mapping[str, str], coded: Sequence[str] = ()) -> str:
    """A label as it reads in a cell. A user's own names are left as they were typed."""
    if column == "group" and "=" in value:
        return re.sub("^[a-z]+,", lambda subset: f"{capitalized(subset[0])} ", value).replace("=", " = ", 1)
    # A model without a label was named by the user.
    if column == "model":
        return capitalized(labels[value]) if value in labels else value
    return readable(value, labels) if column in (*coded, "group") else value


def table_grid(table: pa.Table, counted: "CountedTable", labels: Mapping[str, str]) -> Grid:
    """A table's first rows as text. A withheld row keeps only its keys, since any number could give its count away."""
    shown = table.slice(0, MOST_ROWS).to_pydict()
    info, keys, counts = counted.info, counted.key_names, counted.counts
    columns, shared = {}, []
    for name, values in shown.items():
        if info.labels.get(name) == "" or all(value is None or value != value for value in values):
            continue
        heading = readable(name, {**labels, **info.labels})
        values = [in_words(name, value, labels, info.coded) if isinstance(value, str) else value for value in values]
        # The two ends of an interval share one format.
        ends = shown.get(_other_end(name), [])
        variables = shown.get("variable")
        texts = _texts(name, values + ends, variables and variables * (1 + bool(ends)), name in counts)[: len(values)]
        hidden = counted.withheld(name)
        cells = [
            (FEW if name in counts and is_small(value) else WITHHELD) if row in hidden else text
            for row, (value, text) in enumerate(zip(values, texts, strict=True))
        ]
        numeric = any(map(is_number, values))
        if not (numeric or hidden) and len(table) > 1 and len(table[name].unique()) == 1 and len(shown) > 3:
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
