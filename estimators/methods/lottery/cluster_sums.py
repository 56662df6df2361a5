"""Compiled passes over the rows of each cluster. A slot is 6 × lottery + cell, so a third of it is a lottery's arm.

Families have one to a few rows, and a loop over each would mostly pay for mispredicting its end. So every pass is one
flat loop over the rows in order of cluster. Unsigned positions spare each access the check for a negative index.
"""

import numpy as np
from numba import njit, uint64

from estimators.core.arrays import Floats, Ints


def sort_by_code(codes: Ints) -> tuple[Ints, Ints]:
    """A stable order, and how many rows have each code that occurs."""
    sizes = np.bincount(codes)
    order = np.empty(len(codes), dtype=np.int64)
    _place(codes, np.cumsum(sizes), order)
    return order, sizes.compress(sizes > 0)


@njit(cache=True, nogil=True)
def _place(codes: Ints, ends: Ints, order: Ints) -> None:
    for row in range(len(codes) - 1, -1, -1):
        ends[codes[row]] -= 1
        order[ends[codes[row]]] = row


def corrections(order: Ints, cluster: Ints, slot: Ints, arm_sizes: Ints) -> tuple[Floats, Ints]:
    """For each row, √((1 − its cluster's share of the lottery)/(1 − its share of the arm)). Then for each arm, the
    cluster that is the whole of it, or -1."""
    factors, alone = np.zeros(len(slot)), np.full(arm_sizes.size, -1)
    latest = np.full((len(arm_sizes), 2), -1)
    tally, held = np.empty(len(slot), dtype=np.uint32), np.zeros((len(slot), 2), dtype=np.int32)
    _fill_corrections(order, cluster, slot, arm_sizes, latest, tally, held, factors, alone)
    return factors, alone


@njit(cache=True, nogil=True, error_model="numpy")
def _fill_corrections(
    order: Ints,
    cluster: Ints,
    slot: Ints,
    arm_sizes: Ints,
    latest: Ints,
    tally: np.ndarray,
    held: np.ndarray,
    factors: Floats,
    alone: Ints,
) -> None:
    """A cluster's winners and losers in a lottery are counted in the row of `held` that is its first row there, and
    `tally` points each row to that one. `latest` has each lottery's latest cluster and its first row."""
    for place in range(len(order)):
        row = uint64(order[place])
        lottery, arm = uint64(slot[row]) // uint64(6), uint64(slot[row]) // uint64(3) % uint64(2)
        if latest[lottery, 0] != cluster[row]:
            latest[lottery, 0], latest[lottery, 1] = cluster[row], row
        tally[row] = latest[lottery, 1]
        held[tally[row], arm] += 1
    for row in range(len(slot)):
        lottery, arm = uint64(slot[row]) // uint64(6), uint64(slot[row]) // uint64(3) % uint64(2)
        size, in_arm = arm_sizes[lottery, arm], held[tally[row], arm]
        whole, in_lottery = arm_sizes[lottery, 0] + arm_sizes[lottery, 1], held[tally[row], 0] + held[tally[row], 1]
        if in_arm == size:
            alone[slot[row] // 3] = cluster[row]
        else:
            factors[row] = np.sqrt((whole - in_lottery) * size / (whole * (size - in_arm)))


@njit(cache=True, nogil=True)
def add_influences(
    starts: Ints,
    leverage: Floats,
    slot: Ints,
    within: Floats,
    values: Floats,
    means: Floats,
    between: Floats,
    out: Floats,
) -> None:
    """Add each unit's influence on the moments to `out`, which is units × variables × cells.

    `between` is lotteries × variables × cells, and `means` is the same for each arm, with zeros in the other arm's
    cells. `values` has a row for each variable but the constant. The rows come in order of unit: fetched from their
    places inside this long loop, they would stall it on memory.
    """
    unit = uint64(0)
    for row in range(uint64(starts[0]), uint64(starts[-1])):
        unit += uint64(row == uint64(starts[unit + uint64(1)]))
        lottery, own_cell = uint64(slot[row]) // uint64(6), uint64(slot[row]) % uint64(6)
        arm, scale = uint64(slot[row]) // uint64(3), leverage[unit]
        weight = within[row] * scale
        for variable in range(len(values) + 1):
            shift, mean = _cells(between, lottery, variable), _cells(means, arm, variable)
            so_far = _cells(out, unit, variable)
            for cell in range(6):
                out[unit, variable, cell] = so_far[cell] + scale * shift[cell] - weight * mean[cell]
            out[unit, variable, own_cell] += weight * values[variable - 1, row] if variable else weight


@njit(inline="always")
def _cells(table: Floats, i: int, j: int) -> tuple[float, ...]:
    """Read before anything is written, the six cells can be worked on several at a time."""
    return table[i, j, 0], table[i, j, 1], table[i, j, 2], table[i, j, 3], table[i, j, 4], table[i, j, 5]


@njit(cache=True, nogil=True)
def add_scores(cluster: Ints, slot: Ints, values: Floats, fitted: Floats, regressor: Floats, totals: Floats) -> None:
    """Add each row's residual times its regressor to its cluster's total. Those two have a value for each arm."""
    for row in range(len(slot)):
        arm = uint64(slot[row]) // uint64(3)
        totals[uint64(cluster[row])] += (values[row] - fitted[arm]) * regressor[arm]
