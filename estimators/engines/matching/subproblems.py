"""Split a program into subproblems that share no unit and no constraint, and so can be solved apart."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from estimators.core.arrays import Bools, Floats, Ints
from estimators.engines.matching.balance import (
    BalanceRows,
    balance_rows,
    holds,
    joint_codes,
    most_pairs_allowed,
    stacked,
)
from estimators.engines.matching.program import Balance, BySide, Cost, FineBalance, Program


@dataclass(frozen=True)
class Pairs:
    """Pairs by the numbers that their units have inside a subproblem. In a matching, no unit comes twice."""

    treated: Ints
    control: Ints
    costs: Floats

    def __len__(self) -> int:
        return len(self.costs)

    def __getitem__(self, which: np.ndarray) -> "Pairs":
        return Pairs(self.treated[which], self.control[which], self.costs[which])

    @classmethod
    def joined(cls, *parts: "Pairs") -> "Pairs":
        return cls(
            np.concatenate([part.treated for part in parts]),
            np.concatenate([part.control for part in parts]),
            np.concatenate([part.costs for part in parts]),
        )


NO_PAIRS = Pairs(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


@dataclass(frozen=True)
class Subproblem:
    """A part of the program that can be solved alone.

    `units` holds each unit's number in the whole program. `cells` run from 0, ascend, and have both sides.
    """

    units: BySide[Ints]
    cells: BySide[Ints]
    cost: Cost
    balance: tuple[Balance, ...]
    rows: BalanceRows
    most_pairs: int

    @property
    def treated_count(self) -> int:
        return len(self.units.treated)

    def matched(self, pairs: Pairs) -> Floats:
        """1 for each unit in these pairs and 0 for the rest, treated units first."""
        marks = np.zeros(self.rows.matrix.shape[1])
        marks[pairs.treated] = marks[self.treated_count + pairs.control] = 1
        return marks

    def among(self, pairs: Pairs, matching: Pairs) -> Bools:
        """Which of the pairs the matching has."""
        mates = np.full(self.treated_count, -1)
        mates[matching.treated] = matching.control
        return mates[pairs.treated] == pairs.control

    def excess(self, pairs: Pairs) -> Floats:
        """How far these pairs go over the limit of each balance row."""
        return self.rows.matrix @ self.matched(pairs) - self.rows.limits

    def is_balanced(self, pairs: Pairs) -> bool:
        treated, control = self.units.treated[pairs.treated], self.units.control[pairs.control]
        return all(holds(constraint, treated, control) for constraint in self.balance)


def split_into_subproblems(program: Program, seed: int) -> list[Subproblem]:
    """Split the program, leaving out the units whose cell lacks the other side."""
    treated_count = len(program.cells.treated)
    everyone = np.arange(treated_count), np.arange(len(program.cells.control))
    groups = [stacked(constraint.within, *everyone) for constraint in program.balance if constraint.within is not None]
    cells = stacked(program.cells, *everyone)
    for group in groups:
        cells = joint_codes(cells, group)
    usable = np.isin(cells, np.intersect1d(cells[:treated_count], cells[treated_count:]))
    if not usable.any():
        return []
    linked = _linked(groups) if groups and len(groups) == len(program.balance) else np.zeros_like(cells)

    # Ordering by value makes the answer independent of the order of rows. Units that are alike in every value
    # are ordered by lot, since a file's own order may follow the outcome.
    values = balanced_values(program.balance, *everyone)
    lots = np.random.default_rng(seed).permutation(len(cells))
    order = np.lexsort([lots, *values, *stacked(program.cost.coordinates, *everyone).T, cells, linked])
    order = order[usable[order]]
    return [_subproblem(program, units, cells) for units in np.split(order, np.flatnonzero(np.diff(linked[order])) + 1)]


def balanced_values(balance: tuple[Balance, ...], treated: Ints, control: Ints) -> list[np.ndarray]:
    """The column that each constraint balances."""
    return [
        stacked(constraint.categories if isinstance(constraint, FineBalance) else constraint.values, treated, control)
        for constraint in balance
    ]


def _linked(groups: list[Ints]) -> Ints:
    """One label for all the units that a chain of shared groups joins."""
    first = np.unique(groups[0], return_inverse=True)[1]
    links = sparse.hstack(
        [sparse.csr_array((np.ones(len(first)), (first, np.unique(group, return_inverse=True)[1]))) for group in groups]
    )
    return connected_components(links @ links.T, directed=False)[1][first]


def _subproblem(program: Program, units: Ints, all_cells: Ints) -> Subproblem:
    is_treated = units < len(program.cells.treated)
    treated, control = units[is_treated], units[~is_treated] - len(program.cells.treated)
    codes = np.unique(all_cells[units], return_inverse=True)[1]
    cells = BySide(codes[is_treated], codes[~is_treated])
    points = program.cost.coordinates
    fine = [constraint for constraint in program.balance if isinstance(constraint, FineBalance)]
    by_cell = int(np.minimum(np.bincount(cells.treated), np.bincount(cells.control)).sum())
    return Subproblem(
        units=BySide(treated, control),
        cells=cells,
        cost=replace(program.cost, coordinates=BySide(points.treated[treated], points.control[control])),
        balance=program.balance,
        rows=balance_rows(program.balance, treated, control),
        most_pairs=min([by_cell, *(most_pairs_allowed(constraint, treated, control) for constraint in fine)]),
    )
