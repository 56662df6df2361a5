"""Complementary suppression: the further cells to withhold, so that known totals give no small cell away."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csc_array

from estimators.core.result import SMALLEST_GROUP

# The most withheld cells that are solved for together, without and with their marks. A page shows 120 rows, so more
# than that leave some off the page, and then each sum is taken alone.
_MOST_UNKNOWNS = {False: 600, True: 120}


@dataclass(frozen=True)
class Equation:
    """Rows whose counts in one column add up to the row `total`, or to a number that the page gives elsewhere.

    `parts` has each row's count, none of them 0, with the row to give up first in front.
    """

    column: str
    parts: Mapping[int, int]
    total: int | None = None


def with_complements(withheld: Set[int], equations: Sequence[Equation]) -> set[int]:
    """Add rows until each sum hides nobody, or ten people in two rows or more, and no small count can be solved for.

    The second pass allows for what the page's marks tell: which withheld counts are under ten, and which are not.
    """
    rows = set(withheld)
    for marks_known in (False, True):
        while True:
            before = len(rows)
            for each in equations:
                while _is_exposed(each, rows) and (spare := _spare(each, rows)) is not None:
                    rows.add(spare)
            if len(rows) == before:
                spares = [_remedy(linked, rows, marks_known) for linked in _linked(equations, rows, marks_known)]
                rows.update(spare for spare in spares if spare is not None)
            if len(rows) == before:
                break
    return rows


def _is_exposed(each: Equation, withheld: Set[int]) -> bool:
    counts = [count for row, count in each.parts.items() if row in withheld]
    return not counts if each.total in withheld else len(counts) == 1 or 0 < sum(counts) < SMALLEST_GROUP


def _spare(each: Equation, withheld: Set[int]) -> int | None:
    return next((row for row in each.parts if row not in withheld), None)


def _remedy(linked: Sequence[Equation], withheld: Set[int], marks_known: bool) -> int | None:
    """A row to give up, if a small count can be solved for: from its own sum, or else from any, if that can help."""
    spares = [(each, row) for each in linked if (row := _spare(each, withheld)) is not None]
    if not spares:
        return None
    rows = [row for each in linked for row in each.parts]
    now, at_most = _Unknowns(linked, withheld, marks_known), _Unknowns(linked, {*withheld, *rows}, marks_known)

    def can_be_saved(row: int) -> bool:
        return now.is_fixed(row) and not at_most.is_fixed(row)

    for each, spare in spares:
        if any(map(can_be_saved if marks_known else now.is_fixed, each.parts)):
            return spare
    return spares[0][1] if any(map(can_be_saved, rows)) else None


class _Unknowns:
    """The withheld counts of some sums, as an integer program in how far each may be from its true value."""

    def __init__(self, linked: Sequence[Equation], withheld: Set[int], marks_known: bool) -> None:
        counts = {each.total: sum(each.parts.values()) for each in linked if each.total is not None}
        counts |= {row: count for each in linked for row, count in each.parts.items()}
        self._linked = linked
        self._position = {row: k for k, row in enumerate(sorted(withheld & counts.keys()))}
        values = np.array([counts[row] for row in self._position], dtype=int)
        small = values < SMALLEST_GROUP
        self._down = self._up = np.full(len(values), SMALLEST_GROUP)
        if marks_known:
            self._down = values - np.where(small, 1, SMALLEST_GROUP)
            self._up = np.where(small, SMALLEST_GROUP - 1 - values, SMALLEST_GROUP)
        # Within one sum, a count that can go either way makes room for any other.
        has_room = len(linked) == 1 and len(values) > 1 and bool(np.minimum(self._down, self._up).any())
        self._unmoved = small & (not has_room)
        self._fixed: set[int] = set()

    def is_fixed(self, row: int) -> bool:
        """Whether this row's count is small, and the same in every table of whole numbers that has these sums."""
        k = self._position.get(row)
        if k is not None and k not in self._fixed and self._unmoved[k] and not (self._move(k, 1) or self._move(k, -1)):
            self._fixed.add(k)
        return k in self._fixed

    def _move(self, k: int, step: int) -> bool:
        low, high = -self._down, self._up.copy()
        (low if step > 0 else high)[k] = step
        if low[k] > high[k]:
            return False
        # Moving the others too, toward their far ends, saves a search for each of them.
        toward = self._unmoved * np.where(self._up > self._down, -1, 1)
        found = milp(
            toward, constraints=self._sums, bounds=Bounds(low, high), integrality=1, options={"mip_rel_gap": 1}
        )
        if found.x is not None:
            self._unmoved &= np.abs(found.x) < 0.5
        return found.x is not None

    @cached_property
    def _sums(self) -> LinearConstraint:
        signs = [[(row in each.parts) - (row == each.total) for row in self._position] for each in self._linked]
        return LinearConstraint(csc_array(signs), 0, 0)


def _linked(equations: Sequence[Equation], withheld: Set[int], marks_known: bool) -> Iterator[list[Equation]]:
    """The sets of sums that withheld cells tie together."""
    cells = [[(each.column, row) for row in (*each.parts, each.total) if row in withheld] for each in equations]
    sums_of = defaultdict(list)
    for position, own in enumerate(cells):
        for cell in own:
            sums_of[cell].append(position)
    seen = set()
    for start in range(len(equations)):
        found, waiting = [], [start]
        while waiting:
            if (position := waiting.pop()) not in seen:
                seen.add(position)
                found.append(position)
                waiting += [other for cell in cells[position] for other in sums_of.pop(cell, ())]
        if len({cell for position in found for cell in cells[position]}) > _MOST_UNKNOWNS[marks_known]:
            yield from ([equations[position]] for position in found)
        elif cells[start] and found:
            yield [equations[position] for position in found]
