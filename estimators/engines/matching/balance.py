"""Balance constraints, as linear rows for the solver and as plain checks of its answer."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from estimators.core.arrays import Bools, Floats, Ints
from estimators.engines.matching.program import Balance, BySide, FineBalance, MeanBalance

ROUNDING = 1e-14
ROW_TOLERANCE = 1e-9


@dataclass(frozen=True)
class BalanceRows:
    """The rows `matrix @ matched ≤ limits`, with equality where `equal`. Columns are treated units, then controls."""

    matrix: sparse.csc_array
    limits: Floats
    equal: Bools

    def violations(self, excess: Floats) -> Floats:
        """How far each row is from holding, given `matrix @ matched − limits`."""
        return np.where(self.equal, np.abs(excess), np.maximum(excess, 0))


@dataclass(frozen=True)
class _Family:
    """Rows that share no unit: unit `u` adds `weights[u]` to row `row[u]`."""

    row: Ints
    weights: Floats
    limit: float
    equal: bool


def balance_rows(constraints: Sequence[Balance], treated: Ints, control: Ints) -> BalanceRows:
    """Equations 5 and 6 over these units."""
    sign = np.repeat([1.0, -1.0], [len(treated), len(control)])
    entries = [(np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64))]
    limits: list[float] = []
    equal: list[bool] = []
    for constraint in constraints:
        groups = _groups(constraint, treated, control)
        if isinstance(constraint, FineBalance):
            families = _fine_rows(constraint, stacked(constraint.categories, treated, control), groups, sign)
        else:
            families = _mean_rows(constraint, stacked(constraint.values, treated, control), groups, sign)
        for family in families:
            used = np.flatnonzero(family.weights)
            names, row = np.unique(family.row[used], return_inverse=True)
            entries.append((family.weights[used], len(limits) + row, used))
            limits += [family.limit] * len(names)
            equal += [family.equal] * len(names)
    weights, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    matrix = sparse.csc_array((weights, (rows, columns)), shape=(len(limits), len(sign)))
    return BalanceRows(matrix, np.array(limits, float), np.array(equal, bool))


def _fine_rows(constraint: FineBalance, categories: np.ndarray, groups: Ints, sign: Floats) -> Iterator[_Family]:
    row = joint_codes(groups, categories)
    if constraint.slack:
        yield _Family(row, sign, constraint.slack, equal=False)
        yield _Family(row, -sign, constraint.slack, equal=False)
        return
    # A group has as many treated units as controls, so one of its rows follows from the others.
    by_size = np.lexsort((row, -np.bincount(row)[row], groups))
    largest = row[by_size[np.unique(groups[by_size], return_index=True)[1]]]
    yield _Family(row, sign * (row != largest[groups]), 0, equal=True)


def _mean_rows(constraint: MeanBalance, values: np.ndarray, groups: Ints, sign: Floats) -> Iterator[_Family]:
    # Centring changes no difference of sums, and medians keep one wild value from setting the scale.
    centred = values - np.quantile(values, 0.5, method="lower")
    if constraint.tolerance >= np.ptp(centred):
        return
    spread = np.median(np.abs(centred[centred != 0]))
    for direction in (1, -1) if constraint.tolerance else (1,):
        weights = (direction * sign * centred - constraint.tolerance * (sign > 0)) / spread
        yield _Family(groups, weights, 0, equal=not constraint.tolerance)


def most_pairs_allowed(constraint: FineBalance, treated: Ints, control: Ints) -> int:
    """The most pairs that these units could form, were this the only rule."""
    row = joint_codes(_groups(constraint, treated, control), stacked(constraint.categories, treated, control))
    ours, theirs = (np.bincount(side, minlength=row.max() + 1) for side in np.split(row, [len(treated)]))
    slack = min(constraint.slack, len(row))
    return int(min(np.minimum(ours, theirs + slack).sum(), np.minimum(theirs, ours + slack).sum()))


def holds(constraint: Balance, treated: Ints, control: Ints) -> bool:
    """Whether these pairs meet the constraint, judged from the units' own values and not from the rows."""
    if not len(treated):
        return True
    groups, partner_groups = np.split(_groups(constraint, treated, control), 2)
    if (groups != partner_groups).any():
        return False
    if isinstance(constraint, FineBalance):
        row = joint_codes(np.tile(groups, 2), stacked(constraint.categories, treated, control))
        return bool(np.abs(np.bincount(row, np.repeat([1, -1], len(treated)))).max() <= constraint.slack)
    values = np.column_stack([constraint.values.treated[treated], -constraint.values.control[control]])
    by_group = np.split(values[np.argsort(groups)], np.cumsum(np.bincount(groups))[:-1])
    return all(
        abs(math.fsum(pairs.ravel().tolist())) <= constraint.tolerance * len(pairs) + ROUNDING * np.abs(pairs).sum()
        for pairs in by_group
    )


def stacked(sides: BySide, treated: Ints, control: Ints) -> np.ndarray:
    """The values of these treated units, followed by those of these controls."""
    return np.concatenate([sides.treated[treated], sides.control[control]])


def joint_codes(first: np.ndarray, second: np.ndarray) -> Ints:
    """A code from 0 for each combination that occurs."""
    major, minor = (np.unique(codes, return_inverse=True)[1] for codes in (first, second))
    return np.unique(major * len(minor) + minor, return_inverse=True)[1]


def _groups(constraint: Balance, treated: Ints, control: Ints) -> Ints:
    if constraint.within is None:
        return np.zeros(len(treated) + len(control), np.int64)
    return np.unique(stacked(constraint.within, treated, control), return_inverse=True)[1]
