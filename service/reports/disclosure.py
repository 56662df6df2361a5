"""Which rows and cells the report withholds: those that count a small group, and those that would give one away.

It goes by what each table declares (`estimators.core.result.Table`), and knows no method.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from estimators.core.disclosure import ESTIMATE_KEYS, Sum, TableRows
from estimators.data.groups import MISSING_GROUP
from estimators.output.findings import FINDINGS
from estimators.output.group_differences import GROUP_DIFFERENCES
from service.outputs import Outputs, TableInfo
from service.reports.complements import Equation, with_complements
from service.reports.digits import is_small

Keys = Mapping[str, Any]
# The keys that a sum runs over, and their values in one of its parts.
Name = tuple[tuple[str, ...], tuple[Any, ...]]

_GROUP = ("group",)
_MOST_INDEXED = 20_000


class CountedTable:
    """A table's keys row by row, its counts of people column by column, and the rows where each count is withheld."""

    def __init__(self, table: pa.Table, info: TableInfo) -> None:
        self.info = info
        self.key_names = [name for name in info.keys or () if name in table.column_names]
        self._key_table, self._length = table.select(self.key_names), len(table)
        names = [name for name in info.counts if name in table.column_names] + undeclared_counts(table.schema, info)
        self.counts: dict[str, list[int]] = {name: _counts(table[name]) for name in names}
        sums = [Sum(name) for name in self.key_names] if info.sums is None else info.sums
        self.sums = [each for each in sums if set(each.over) <= set(self.key_names)]
        self.rows: set[int] = set()
        self.cells: dict[str, set[int]] = {}
        self._positions: dict[tuple[str, ...], dict[tuple[Any, ...], list[int]]] = {}

    @cached_property
    def keys(self) -> list[Keys]:
        """Only a table whose rows add up, or that has groups, needs them. Another may have millions of rows."""
        keys: list[Keys] = self._key_table.to_pylist() if self.key_names else [{}] * self._length
        return keys

    @property
    def stands_alone(self) -> bool:
        """Whether each row's own counts decide what is withheld of it."""
        return not self.sums and "group" not in self.key_names

    def withheld(self, column: str | None = None) -> Set[int]:
        """The rows that do not show this column, or with no column, the rows in which anything is withheld."""
        if column in self.key_names and column not in self.info.private:
            return set()
        own = (count for count in self.cells if column in (count, *self.info.cell_by_cell.get(count, ())))
        return next((self.cells[count] for count in own), self.rows)

    def find(self, keys: Keys) -> list[int]:
        """The rows that have these values of some of the keys."""
        if self._length > _MOST_INDEXED and self.stands_alone:
            return self._search(keys)
        if (names := tuple(keys)) not in self._positions:
            self._positions[names] = defaultdict(list)
            for row, own in enumerate(self.keys):
                self._positions[names][tuple(own.get(name, ...) for name in names)].append(row)
        return self._positions[names].get(tuple(keys.values()), [])

    def _search(self, keys: Keys) -> list[int]:
        found = np.full(self._length, keys.keys() <= set(self.key_names))
        for name in keys.keys() & self.key_names:
            column, value = self._key_table[name], keys[name]
            found &= (column.is_null() if value is None else pc.equal(column, value).fill_null(False)).to_numpy()
        rows: list[int] = np.flatnonzero(found).tolist()
        return rows


def _counts(column: pa.ChunkedArray) -> list[int]:
    counts: list[int] = (
        [0] * len(column) if column.null_count == len(column) else column.fill_null(0).to_numpy().tolist()
    )
    return counts


def undeclared_counts(schema: pa.Schema, info: TableInfo) -> list[str]:
    """The columns of whole numbers that a table says nothing about, which are taken to count people."""
    declared = {*(info.keys or ()), *info.counts, *info.not_people}
    return [column.name for column in schema if pa.types.is_integer(column.type) and column.name not in declared]


@dataclass(frozen=True)
class Withheld:
    """`tables` are those that the page may show, the estimates among them. `groups` are withheld in all of them,
    except in those that are withheld cell by cell."""

    tables: Mapping[str, CountedTable]
    groups: Set[str]

    def covers(self, rows: TableRows) -> bool:
        """Whether any of these rows is withheld. Rows that cannot be found are taken to be."""
        table = self.tables.get(rows.table)
        found = table.find(rows.keys) if table else []
        return not (table and found and table.withheld(rows.count).isdisjoint(found))


def find_withheld(outputs: Outputs) -> Withheld:
    """Decide what the page withholds of each table."""
    # The findings go with the estimates of the same keys.
    tables = {
        name: CountedTable(outputs.read_table(name), info)
        for name, info in outputs.tables.items()
        if name == "estimates" or (name != FINDINGS and info.rows and not info.row_level and info.keys is not None)
    }
    sizes = _sizes([table for table in tables.values() if not table.info.cell_by_cell])
    groups = _withheld_groups(sizes)
    ungrouped = any(warning["code"] == MISSING_GROUP.code for warning in outputs.document["warnings"])
    for table in sorted(tables.values(), key=lambda table: table is not tables["estimates"]):
        small = {
            name: {row for row, n in enumerate(counts) if n and is_small(n)} for name, counts in table.counts.items()
        }
        if table.info.cell_by_cell:
            # The smallest cell goes first, unless the other tables have given up a group already.
            first = Counter[Name]({(_GROUP, (group,)): -1 for group in groups})
            equations = list(_equations(table, first, ungrouped))
            for name, own in small.items():
                table.cells[name] = with_complements(own, [each for each in equations if each.column == name])
            table.rows = set().union(*table.cells.values())
            continue
        grouped = () if table.stands_alone else table.keys
        rows = {row for row, keys in enumerate(grouped) if _group_of(keys, table.sums) in groups}
        rows = rows.union(*small.values()) if small else rows | _of_withheld_estimates(table, tables["estimates"])
        if table is tables.get(GROUP_DIFFERENCES):
            rows |= _against_withheld_estimates(table, tables["estimates"])
        table.rows = with_complements(rows, list(_equations(table, sizes, ungrouped))) if rows else rows
    return Withheld(tables, groups)


def _group_of(keys: Keys, sums: list[Sum]) -> str:
    """A row's group. A subset that a sum marks by how its name starts goes with the group that it is a subset of."""
    group = str(keys.get("group"))
    return min((group.removeprefix(each.starts) for each in sums if each.over == _GROUP), key=len, default=group)


def _parts(keys: Keys, sums: list[Sum]) -> Iterator[tuple[Sum, Name, Any]]:
    """Each sum that a row is part of, with the part's name, and what tells that sum from others of the same keys."""
    for each in sums:
        values = tuple(keys[name] for name in each.over)
        if not str(values[0]).startswith(each.starts) or (each.total and each.total.items() <= keys.items()):
            continue
        if each.over != _GROUP:
            yield each, (each.over, values), len({keys[name] for name in each.diagonal})
        elif (group := values[0]) is not None and (each.starts or _group_of(keys, sums) == group):
            # Each column of `by` divides the same people anew. A subset's group belongs to the subset's sum alone.
            yield each, (_GROUP, (_group_of(keys, sums),)), str(group).split("=")[0] if "=" in str(group) else ""


def _sizes(tables: list[CountedTable]) -> Counter[Name]:
    """The most people counted under each name. Every table gives up the smallest first, and so the same ones."""
    sizes: Counter[Name] = Counter()
    for table in (table for table in tables if not table.stands_alone):
        for keys, *counts in zip(table.keys, *table.counts.values(), strict=True):
            names = [name for _, name, _ in _parts(keys, table.sums)]
            for name in [*names, (_GROUP, ("all",))] if keys.get("group") == "all" else names:
                sizes[name] = max([sizes[name], *counts])
    return sizes


def _withheld_groups(sizes: Counter[Name]) -> set[str]:
    """Groups of `by` that are small in every table, and their complements."""
    groups = sorted((size, name[0]) for (over, name), size in sizes.items() if over == _GROUP and "=" in str(name[0]))
    by_column: dict[str, dict[int, int]] = defaultdict(dict)
    for position, (size, name) in enumerate(groups):
        by_column[name.split("=")[0]][position] = size
    equations = []
    for column, parts in by_column.items():
        # A group too small for any estimate is counted nowhere, but it is what the others leave of everyone.
        rest = sizes[_GROUP, ("all",)] - sum(parts.values())
        if uncounted := [position for position, size in parts.items() if not size]:
            parts[uncounted[0]] = rest if is_small(rest) else 0
        equations.append(Equation(column, {position: size for position, size in parts.items() if size}))
    small = {position for each in equations for position, size in each.parts.items() if is_small(size)}
    return {groups[position][1] for position in with_complements(small, equations)}


def _equations(table: CountedTable, order: Counter[Name], ungrouped: bool) -> Iterator[Equation]:
    """An equation for each count and each set of rows that add up. Parts are given up by `order`, then by count."""
    members = defaultdict(list)
    for row, keys in enumerate(table.keys if table.sums else ()):
        for each, name, among in _parts(keys, table.sums):
            others = tuple((key, value) for key, value in keys.items() if key not in each.over)
            members[table.sums.index(each), others, among].append((order[name], row))
    for (position, others, _), parts in members.items():
        each = table.sums[position]
        total = next(iter(table.find(dict(others) | dict(each.total))), None) if each.total else None
        for column in each.counts or table.counts:
            people = table.counts.get("n" if column == "smallest_group" else column, table.counts[column])
            # Means of counts add up only to within rounding.
            rest = 0 if total is None else round(people[total] - sum(people[row] for _, row in parts), 6)
            # Groups that each have a sample of their own do not add up. Those in no group are counted in a warning.
            if rest == 0 or (rest > 0 and (ungrouped or each.over != _GROUP)):
                ordered = sorted((rank, count, row) for rank, row in parts if (count := table.counts[column][row]))
                yield Equation(column, {row: count for _, count, row in ordered}, total)


def _of_withheld_estimates(table: CountedTable, estimates: CountedTable) -> set[int]:
    """A row that counts nobody itself is withheld when all the estimates with its keys are."""
    shared = [name for name in ESTIMATE_KEYS if name in table.key_names]
    found = (estimates.find({name: keys[name] for name in shared}) for keys in table.keys)
    return {row for row, own in enumerate(found) if own and estimates.rows.issuperset(own)}


def _against_withheld_estimates(table: CountedTable, estimates: CountedTable) -> set[int]:
    """A difference and one of its two estimates would give the other, so it is withheld when either of them is."""

    def is_withheld(keys: Keys, side: str) -> bool:
        own = {name: keys[name] for name in ESTIMATE_KEYS if name in keys} | {"group": keys[side]}
        return not estimates.rows.isdisjoint(estimates.find(own))

    return {row for row, keys in enumerate(table.keys) if is_withheld(keys, "group") or is_withheld(keys, "other")}
