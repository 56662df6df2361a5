"""Complementary suppression: the further cells to withhold, so that known totals give no small cell away."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass

import numpy as np

from estimators.core.result import SMALLEST_GROUP

# With more withheld cells than this tied together, most of a table is off the page, and its sums cannot be solved.
_MOST_UNKNOWNS = 600


@dataclass(frozen=True)
class Sum:
    """Rows whose counts in one column add up to the row `total`, or to a number that the page gives elsewhere.

    `parts` has each row's count, none of them 0, with the row to give up first in front.
    """

    column: str
    parts: Mapping[int, int]
    total: int | None = None


def with_complements(withheld: Set[int], sums: Sequence[Sum]) -> set[int]:
    """These rows and enough others that each sum hides nobody, or ten people in two rows or more, and that no small
    count follows from several sums together."""
    rows = set(withheld)
    while True:
        before = len(rows)
        for each in sums:
            while _is_exposed(each, rows) and (spare := _spare(each, rows)) is not None:
                rows.add(spare)
        if len(rows) == before:
            spare = next((row for each in _solvable(sums, rows) if (row := _spare(each, rows)) is not None), None)
            if spare is None:
                return rows
            rows.add(spare)


def gives_away(counts: Sequence[int]) -> bool:
    """Whether to know the sum of these withheld counts is to know too much."""
    return len(counts) == 1 or 0 < sum(counts) < SMALLEST_GROUP


def _is_exposed(each: Sum, withheld: Set[int]) -> bool:
    counts = [count for row, count in each.parts.items() if row in withheld]
    return not counts if each.total in withheld else gives_away(counts)


def _spare(each: Sum, withheld: Set[int]) -> int | None:
    return next((row for row in each.parts if row not in withheld), None)


def _solvable(sums: Sequence[Sum], withheld: Set[int]) -> Iterator[Sum]:
    """The sums with a small count that can be solved for, and then those tied to them, if withholding more can help."""
    for linked in _linked(sums, withheld):
        if len(linked) > 1 and (fixed := _fixed(linked, withheld)):
            yield from (each for each in linked if not fixed.isdisjoint(each.parts))
            if fixed - _fixed(linked, {*withheld, *(row for each in linked for row in each.parts)}):
                yield from linked


def _fixed(sums: Sequence[Sum], withheld: Set[int]) -> set[int]:
    """The rows whose small count has the same value in every solution of these sums."""
    unknowns = list({row for each in sums for row in (*each.parts, each.total) if row in withheld})
    if len(unknowns) > _MOST_UNKNOWNS:
        return set()
    equations = np.array([[(row in each.parts) - (row == each.total) for row in unknowns] for each in sums])
    # An unknown is fixed when the equations span its axis, so that projecting on them keeps it whole.
    kept = (np.linalg.pinv(equations, rcond=1e-9).T * equations).sum(axis=0)
    small = {row for each in sums for row, count in each.parts.items() if count < SMALLEST_GROUP}
    return {row for row, share in zip(unknowns, kept, strict=True) if share > 1 - 1e-6 and row in small}


def _linked(sums: Sequence[Sum], withheld: Set[int]) -> Iterator[list[Sum]]:
    """The sets of sums that withheld cells tie together."""
    cells = [[(each.column, row) for row in (*each.parts, each.total) if row in withheld] for each in sums]
    sums_of = defaultdict(list)
    for position, own in enumerate(cells):
        for cell in own:
            sums_of[cell].append(position)
    seen = set()
    for start in range(len(sums)):
        found, waiting = [], [start]
        while waiting:
            if (position := waiting.pop()) not in seen:
                seen.add(position)
                found.append(sums[position])
                waiting += [other for cell in cells[position] for other in sums_of.pop(cell, ())]
        if found:
            yield found
