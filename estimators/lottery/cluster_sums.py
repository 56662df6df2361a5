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
def fill_influences(
    order: Ints, starts: Ints, slot: Ints, within: Floats, values: Floats, means: Floats, between: Floats, out: Floats
) -> None:
    """Each unit's influence on the moments, as a row of `out`.

    `values` has a row for each variable but the constant. `means` and `between` have one for each lottery.
    """
    width = len(values) + 1
    for unit in range(len(starts) - 1):
        for moment in range(6 * width):
            out[unit, moment] = 0.0
        leverage = 1 / np.sqrt(1 - (starts[unit + 1] - starts[unit]) / len(order))
        for place in range(starts[unit], starts[unit + 1]):
            row = order[place]
            lottery, cell, weight = slot[row] // 6, slot[row] % 6, within[row] * leverage
            for moment in range(6 * width):
                out[unit, moment] += leverage * between[lottery, moment]
            first = cell // 3 * 3 * width
            for moment in range(first, first + 3 * width):
                out[unit, moment] -= weight * means[lottery, moment]
            out[unit, cell * width] += weight
            for column in range(1, width):
                out[unit, cell * width + column] += weight * values[column - 1, row]
