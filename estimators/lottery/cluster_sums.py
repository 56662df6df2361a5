"""Compiled passes over the rows of each cluster. A slot is 6 × lottery + cell, so a third of it is a lottery's arm."""

import numpy as np
from numba import njit

from estimators.core.arrays import Floats, Ints


def sort_by_code(codes: Ints) -> tuple[Ints, Ints]:
    """A stable order, and where each code starts in it, with one more entry for the end."""
    starts = np.append(0, np.cumsum(np.bincount(codes)))
    order = np.empty(len(codes), dtype=np.int64)
    _place(codes, starts.copy(), order)
    return order, starts


@njit(cache=True, nogil=True)
def _place(codes: Ints, free: Ints, order: Ints) -> None:
    for row in range(len(codes)):
        order[free[codes[row]]] = row
        free[codes[row]] += 1


@njit(cache=True, nogil=True)
def fill_corrections(
    order: Ints, starts: Ints, slot: Ints, arm_sizes: Ints, held: Ints, alone: Ints, corrections: Floats
) -> None:
    """For each row, √((1 − its cluster's share of the lottery)/(1 − its share of the arm)).

    `alone` gets the cluster that is the whole of an arm. `held` is scratch of zeros, one for each arm.
    """
    for cluster in range(len(starts) - 1):
        for place in range(starts[cluster], starts[cluster + 1]):
            held[slot[order[place]] // 3] += 1
        for place in range(starts[cluster], starts[cluster + 1]):
            arm = slot[order[place]] // 3
            if held[arm] == arm_sizes[arm]:
                alone[arm] = cluster
            else:
                in_lottery = (held[arm] + held[arm ^ 1]) / (arm_sizes[arm] + arm_sizes[arm ^ 1])
                corrections[order[place]] = np.sqrt((1 - in_lottery) / (1 - held[arm] / arm_sizes[arm]))
        for place in range(starts[cluster], starts[cluster + 1]):
            held[slot[order[place]] // 3] = 0


@njit(cache=True, nogil=True)
def add_influences(
    order: Ints, starts: Ints, slot: Ints, within: Floats, values: Floats, means: Floats, between: Floats, out: Floats
) -> None:
    """Add each unit's influence on the moments to its row of `out`.

    `values` has a row for each variable but the constant. `means` and `between` have one for each lottery.
    """
    # Unsigned positions spare each access the check for a negative index, which lets the loops vectorize.
    width = np.uint64(len(values) + 1)
    half = np.uint64(3) * width
    for unit in range(len(starts) - 1):
        leverage = 1 / np.sqrt(1 - (starts[unit + 1] - starts[unit]) / len(order))
        for place in range(starts[unit], starts[unit + 1]):
            row = np.uint64(order[place])
            lottery, cell = np.uint64(slot[row]) // np.uint64(6), np.uint64(slot[row]) % np.uint64(6)
            weight, own_arm, own_cell = within[row] * leverage, cell // np.uint64(3) * half, cell * width
            for moment in range(half + half):
                out[unit, moment] += leverage * between[lottery, moment]
            for moment in range(half):
                out[unit, own_arm + moment] -= weight * means[lottery, own_arm + moment]
            out[unit, own_cell] += weight
            for column in range(len(values)):
                out[unit, own_cell + np.uint64(column + 1)] += weight * values[column, row]
