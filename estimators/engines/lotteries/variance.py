"""The design-based covariance of the cells' means, allowing for estimated win rates and for clusters.

Weighting winners by 1/wⱼ and losers by 1/(1 − wⱼ) averages each arm's mean in each lottery by the lotteries' sizes.
An applicant therefore moves the estimate in two ways: *within*, by their weight times their distance from the mean
of their own arm of their own lottery, and *between*, by how far that lottery's means lie from the overall ones.

Plugged in as they stand, those terms understate the variance of small lotteries badly. So the within term is scaled
by √((1 − share of the lottery)/(1 − share of the arm)), which makes each lottery's variance Neyman's unbiased one. A
lottery is *thin* when one arm is a single applicant or cluster. It has no within variance to scale, and counts whole
as one independent unit, which errs on the wide side (as in Pashley and Miratrix 2021).
"""

from collections.abc import Callable, Sequence

import numpy as np
from numba import uint64

from estimators.core.arrays import Floats, Ints
from estimators.core.errors import EstimationError
from estimators.core.jit import compiled
from estimators.engines.lotteries.applicants import WINNERS, Cell

CLUSTERS_IN_BLOCK = 2048


def by_arm(cells: np.ndarray) -> np.ndarray:
    """From a column for each cell to their sums for winners and for losers."""
    return cells.reshape(len(cells), 2, -1).sum(axis=2)


def by_cell(arms: np.ndarray) -> np.ndarray:
    """From a column for each arm to a copy of it for each of its cells."""
    return np.repeat(arms, len(WINNERS), axis=1)


class RowVariance:
    """Independent applicants, for whom the sum of squared influences follows from cell sums.

    `slices` are the rows of each cell, and `arm_sizes` holds each lottery's winners and losers.
    """

    def __init__(self, slices: list[slice], slot: Ints, arm_sizes: Ints) -> None:
        self._slices, self._slot, self._arm_sizes = slices, slot, arm_sizes
        sizes, self.clusters = arm_sizes.sum(axis=1), len(slot)
        self.thin = (arm_sizes == 1).any(axis=1)
        self.units = _enough_units(int(np.where(self.thin, 1, sizes).sum()))
        inflation = (1 - 1 / sizes[:, None]) / (1 - 1 / np.maximum(arm_sizes, 2)) / (1 - 1 / len(slot))
        self._within = np.where(self.thin[:, None], 0, (sizes[:, None] / arm_sizes) ** 2 * inflation)
        unit_size = np.where(self.thin, sizes, 1)
        self.degrees_of_freedom = _degrees_of_freedom(len(slot), sizes @ unit_size)
        self._between = sizes * unit_size / (1 - unit_size / len(slot))

    def sum_of_squares(self, columns: Sequence[Floats], lottery_means: Floats, between: Floats) -> Floats:
        """Sum the outer products of the influences. The means have a row a lottery and a column a moment."""
        width, factors = 1 + len(columns), by_cell(np.sqrt(self._within)).ravel()
        total = (between.T * self._between) @ between
        for cell, rows in enumerate(self._slices):
            scaled = np.empty((width, rows.stop - rows.start))
            scaled[0] = factors[self._slot[rows]]
            for column, target in zip(columns, scaled[1:], strict=True):
                np.multiply(column[rows], scaled[0], out=target)
            block = slice(cell * width, (cell + 1) * width)
            total[block, block] += scaled @ scaled.T
        for arm, means in enumerate(np.split(lottery_means, 2, axis=1)):
            block = slice(arm * means.shape[1], (arm + 1) * means.shape[1])
            total[block, block] -= (means.T * (self._within * self._arm_sizes)[:, arm]) @ means
        return total


class ClusterVariance:
    """Influences summed within clusters, a block of clusters at a time."""

    def __init__(self, cluster: Ints, slot: Ints, arm_sizes: Ints, check: Callable[[], None]) -> None:
        self._check = check
        self._order, sizes = sort_by_code(cluster)
        self.clusters = len(sizes)
        within, alone = _corrections(self._order, cluster, slot, arm_sizes)

        # A thin lottery's whole influence goes to the cluster that is alone in an arm, the winners' if both are.
        owner = np.where(alone[::2] >= 0, alone[::2], alone[1::2])
        self.thin = owner >= 0
        if self.thin.any():
            owners = owner[slot // len(Cell)]
            self._order, sizes = sort_by_code(np.where(owners >= 0, owners, cluster))
        self.units = _enough_units(len(sizes))
        self.degrees_of_freedom = _degrees_of_freedom(len(slot), float(sizes @ sizes))
        self._starts = np.append(0, np.cumsum(sizes))
        self._leverage = (1 / np.sqrt(1 - np.arange(sizes.max() + 1) / len(slot)))[sizes]
        weights = np.where(self.thin[:, None], 0, arm_sizes.sum(axis=1, keepdims=True) / arm_sizes)
        self._slot, self._within = slot[self._order], within[self._order]
        self._within *= by_cell(weights).ravel()[self._slot]

    def sum_of_squares(self, columns: Sequence[Floats], lottery_means: Floats, between: Floats) -> Floats:
        values, width = np.empty((len(columns), len(self._slot))), between.shape[1]
        for column, line in zip(columns, values, strict=True):
            np.take(column, self._order, out=line, mode="clip")
        by_variable = np.arange(width).reshape(len(Cell), -1).T
        means, between = (part.take(by_variable, axis=1) for part in (lottery_means, between))
        means = (means[:, None] * by_cell(np.eye(2))[:, None]).reshape(-1, *by_variable.shape)
        total = np.zeros((width, width))
        for first in range(0, self.units, CLUSTERS_IN_BLOCK):
            self._check()
            starts, leverage = self._starts[first : first + CLUSTERS_IN_BLOCK + 1], self._leverage[first:]
            influence = np.zeros((len(starts) - 1, *by_variable.shape))
            _add_influences(starts, leverage, self._slot, self._within, values, means, between, influence)
            total += influence.reshape(-1, width).T @ influence.reshape(-1, width)
        by_cells = np.argsort(by_variable.ravel())
        return total[np.ix_(by_cells, by_cells)]


def _degrees_of_freedom(size: int, squared_sizes: float) -> float:
    """Units of unequal size count for fewer (Carter, Schnepel and Steigerwald 2017)."""
    return max(float(size**2 / squared_sizes) - 1, 1.0)


def _enough_units(units: int) -> int:
    if units < 2:
        raise EstimationError(
            "All the winners, or all the losers, are one applicant or one cluster, so uncertainty cannot be measured. "
            "Add applicants, or cluster on a finer column.",
            code="too_few_units",
        )
    return units


# The compiled passes. A slot is 6 × lottery + cell, so a third of it is a lottery's arm. Families have one to a few
# rows, and a loop over each would mostly pay for mispredicting its end. So every pass is one flat loop over the rows
# in order of cluster. Unsigned positions spare each access the check for a negative index.


def sort_by_code(codes: Ints) -> tuple[Ints, Ints]:
    """A stable order, and how many rows have each code that occurs."""
    sizes = np.bincount(codes)
    order = np.empty(len(codes), dtype=np.int64)
    _place(codes, np.cumsum(sizes), order)
    return order, sizes.compress(sizes > 0)


@compiled
def _place(codes: Ints, ends: Ints, order: Ints) -> None:
    for row in range(len(codes) - 1, -1, -1):
        ends[codes[row]] -= 1
        order[ends[codes[row]]] = row


def _corrections(order: Ints, cluster: Ints, slot: Ints, arm_sizes: Ints) -> tuple[Floats, Ints]:
    """For each row, √((1 − its cluster's share of the lottery)/(1 − its share of the arm)). Then for each arm, the
    cluster that is the whole of it, or -1."""
    factors, alone = np.zeros(len(slot)), np.full(arm_sizes.size, -1)
    latest = np.full((len(arm_sizes), 2), -1)
    tally, held = np.empty(len(slot), dtype=np.uint32), np.zeros((len(slot), 2), dtype=np.int32)
    _fill_corrections(order, cluster, slot, arm_sizes, latest, tally, held, factors, alone)
    return factors, alone


@compiled(error_model="numpy")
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


@compiled
def _add_influences(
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


@compiled(inline="always")
def _cells(table: Floats, i: int, j: int) -> tuple[float, ...]:
    """Read before anything is written, the six cells can be worked on several at a time."""
    return table[i, j, 0], table[i, j, 1], table[i, j, 2], table[i, j, 3], table[i, j, 4], table[i, j, 5]


@compiled
def add_scores(cluster: Ints, slot: Ints, values: Floats, fitted: Floats, regressor: Floats, totals: Floats) -> None:
    """Add each row's residual times its regressor to its cluster's total. Those two have a value for each arm."""
    for row in range(len(slot)):
        arm = uint64(slot[row]) // uint64(3)
        totals[uint64(cluster[row])] += (values[row] - fitted[arm]) * regressor[arm]
