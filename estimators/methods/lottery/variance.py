"""The covariance of the cells' means, allowing for estimated win rates and for clusters.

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

from estimators.core.arrays import Floats, Ints
from estimators.core.errors import EstimationError
from estimators.methods.lottery.cluster_sums import add_influences, corrections, sort_by_code
from estimators.methods.lottery.data import WINNERS, Cell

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
        self.freedom = _freedom(len(slot), sizes @ unit_size)
        self._between = sizes * unit_size / (1 - unit_size / len(slot))

    def sum_of_squares(self, columns: Sequence[Floats], lottery_means: Floats, between: Floats) -> Floats:
        """The last two have a row for each lottery and a column for each moment."""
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
        within, alone = corrections(self._order, cluster, slot, arm_sizes)

        # A thin lottery's whole influence goes to the cluster that is alone in an arm, the winners' if both are.
        owner = np.where(alone[::2] >= 0, alone[::2], alone[1::2])
        self.thin = owner >= 0
        if self.thin.any():
            owners = owner[slot // len(Cell)]
            self._order, sizes = sort_by_code(np.where(owners >= 0, owners, cluster))
        self.units = _enough_units(len(sizes))
        self.freedom = _freedom(len(slot), float(sizes @ sizes))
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
            add_influences(starts, leverage, self._slot, self._within, values, means, between, influence)
            total += influence.reshape(-1, width).T @ influence.reshape(-1, width)
        by_cells = np.argsort(by_variable.ravel())
        return total[np.ix_(by_cells, by_cells)]


def _freedom(size: int, squared_sizes: float) -> float:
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
