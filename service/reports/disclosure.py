"""Which rows of a result the report withholds: those that count a small group, and those that would give one away.

Which rows add up is told from the names of their labels, which are fixed, so it holds for stored results too.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from estimators.output.findings import FINDINGS
from service.outputs import Outputs
from service.reports.complements import Sum, with_complements
from service.reports.estimates import ESTIMATE_LABELS
from service.reports.grids import is_small

Labels = Mapping[str, Any]

# Each person is counted under one value of these, and the page gives their total somewhere.
_DIVIDING_COLUMNS = ("category", "lottery", "tier")
_MOVERS = "affected"


@dataclass(frozen=True)
class Rows:
    """A table's labels row by row, and its counts of people column by column."""

    labels: Sequence[Labels]
    counts: Mapping[str, Sequence[int | None]]

    def is_small(self, row: int) -> bool:
        return any(is_small(column[row]) for column in self.counts.values())


@dataclass(frozen=True)
class Withheld:
    """`rows` gives positions in each of `tables`, the estimates among them. `groups` are withheld everywhere."""

    tables: Mapping[str, Rows]
    rows: Mapping[str, set[int]]
    groups: set[str]


@dataclass(frozen=True)
class _Division:
    """One way in which a row counts a part of a larger set of people.

    `whole` holds the labels in which the row of that set differs, with `...` where it has no row. `among` tells
    apart the divisions of one set, and `name` is the part's own name.
    """

    whole: Labels
    name: tuple[str, Any]
    among: str = ""


def find_withheld(outputs: Outputs) -> Withheld:
    estimates = outputs.document["estimates"]
    tables = {
        "estimates": Rows(
            [{name: row[name] for name in ESTIMATE_LABELS} for row in estimates],
            {name: [row.get(name) for row in estimates] for name in ("n", "smallest_group")},
        )
    }
    for name, info in outputs.tables.items():
        # The findings go with the estimates of the same labels.
        if name not in ("estimates", FINDINGS) and info.rows and not info.row_level:
            tables[name] = _rows_of(outputs.read_table(name), info.counts)
    sizes = _sizes(tables)
    groups = _withheld_groups(sizes)
    some_ungrouped = any(warning["code"] == "missing_group" for warning in outputs.document["warnings"])
    rows: dict[str, set[int]] = {}
    for name, table in tables.items():
        own = {k for k, labels in enumerate(table.labels) if table.is_small(k) or _by_group(labels) in groups}
        if not table.counts:
            own |= _of_withheld_estimates(table, tables["estimates"], rows["estimates"])
        rows[name] = with_complements(own, list(_sums(table, sizes, some_ungrouped))) if own else own
    return Withheld(tables, rows, groups)


def _rows_of(table: pa.Table, counts: Sequence[str]) -> Rows:
    named = [column.name for column in table.schema if column.name == "tier" or not pa.types.is_primitive(column.type)]
    labels = table.select(named).to_pylist() if named else [{}] * len(table)
    return Rows(labels, {name: table[name].to_pylist() for name in counts})


def _by_group(labels: Labels) -> str:
    """A reform's movers within a group go with that group."""
    return str(labels.get("group")).removeprefix(f"{_MOVERS},")


def _divisions(labels: Labels) -> Iterator[_Division]:
    if (group := labels.get("group")) not in (None, "all"):
        whole = _MOVERS if group.startswith(f"{_MOVERS},") else "all"
        yield _Division({"group": whole}, ("group", _by_group(labels)), group.split("=")[0] if "=" in group else "")
    if labels.get("assignment") not in (None, "all"):
        yield _Division({"school": None, "assignment": "all"}, ("school", labels.get("school")))
    for column in _DIVIDING_COLUMNS:
        if column in labels:
            yield _Division({column: ...}, (column, labels[column]))
    if "counterfactual" in labels:
        # Moves have no names of their own, so the smallest goes first, whichever its schools.
        yield from (_Division({side: ...}, (side, None)) for side in ("actual", "counterfactual"))
        # The number who move is given, and so too the number who stay.
        fate = "stayed" if labels["actual"] == labels["counterfactual"] else "moved"
        yield _Division(dict.fromkeys(("market", "actual", "counterfactual"), ...), (fate, None))
    # A lottery's cells divide its winners or its losers, and its types divide everyone.
    for column, prefixes in (("cell", ("won_", "lost_")), ("term", ("share_", "mean_"))):
        if (name := labels.get(column) or "").startswith(prefixes):
            yield _Division({column: ...}, (column, name), name.split("_")[0])


def _sizes(tables: Mapping[str, Rows]) -> Counter[tuple[str, Any]]:
    """The most people counted under each name. Every table gives up the smallest first, and so the same ones."""
    sizes: Counter[tuple[str, Any]] = Counter()
    for table in tables.values():
        for labels, *counts in zip(table.labels, *table.counts.values(), strict=True):
            names = [division.name for division in _divisions(labels)]
            for name in [*names, ("group", "all")] if labels.get("group") == "all" else names:
                sizes[name] = max([sizes[name], *filter(None, counts)])
    return sizes


def _withheld_groups(sizes: Counter[tuple[str, Any]]) -> set[str]:
    """Groups of `by` that are small in every table, and their complements."""
    groups = sorted((size, name) for (column, name), size in sizes.items() if column == "group" and "=" in name)
    by_column: dict[str, dict[int, int]] = defaultdict(dict)
    for position, (size, name) in enumerate(groups):
        by_column[name.split("=")[0]][position] = size
    sums = []
    for column, parts in by_column.items():
        # A group too small for any estimate is counted nowhere, but it is what the others leave of everyone.
        rest = sizes["group", "all"] - sum(parts.values())
        if uncounted := [position for position, size in parts.items() if not size]:
            parts[uncounted[0]] = rest if is_small(rest) else 0
        sums.append(Sum(column, {position: size for position, size in parts.items() if size}))
    small = {position for each in sums for position, size in each.parts.items() if is_small(size)}
    return {groups[position][1] for position in with_complements(small, sums)}


def _sums(table: Rows, sizes: Counter[tuple[str, Any]], some_ungrouped: bool) -> Iterator[Sum]:
    position = {frozenset(labels.items()): row for row, labels in enumerate(table.labels)}
    divided = defaultdict(list)
    for row, labels in enumerate(table.labels):
        for division in _divisions(labels):
            whole = frozenset({**labels, **division.whole}.items())
            divided[whole, division.among, division.name[0]].append((sizes[division.name], row))
    for (whole, _, dividing), members in divided.items():
        total = position.get(whole)
        for column, counts in table.counts.items():
            people = table.counts.get("n", counts) if column == "smallest_group" else counts
            rest = 0 if total is None else (people[total] or 0) - sum(people[row] or 0 for _, row in members)
            # Groups that each have a bandwidth of their own do not add up. Those in no group are counted in a warning.
            adds_up = rest == 0 or (rest > 0 and some_ungrouped)
            if adds_up and (dividing, column) != ("term", "n"):
                ordered = sorted((size, count, row) for size, row in members if (count := counts[row]))
                yield Sum(column, {row: count for _, count, row in ordered}, total)


def _of_withheld_estimates(table: Rows, estimates: Rows, withheld: set[int]) -> set[int]:
    """A row that counts nobody itself is withheld when all the estimates with its labels are."""
    shared = [name for name in ESTIMATE_LABELS if table.labels and name in table.labels[0]]
    keys = [tuple(labels[name] for name in shared) for labels in estimates.labels]
    gone = {keys[row] for row in withheld} - {key for row, key in enumerate(keys) if row not in withheld}
    return {row for row, labels in enumerate(table.labels) if tuple(labels[name] for name in shared) in gone}
