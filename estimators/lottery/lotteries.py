"""Many lotteries as one experiment: weights, cell sums, and a covariance that allows for estimated win rates.

Weighting winners by 1/wⱼ and losers by 1/(1 − wⱼ) averages each arm's mean in each lottery by the lotteries' sizes.
An applicant therefore moves the estimate in two ways: *within*, by their weight times their distance from the mean
of their own arm of their own lottery, and *between*, by how far that lottery's means lie from the overall ones.

Plugged in as they stand, those terms understate the variance of small lotteries badly. So the within term is scaled
by √((1 − share of the lottery)/(1 − share of the arm)), which makes each lottery's variance Neyman's unbiased one. A
lottery is *thin* when one arm is a single applicant or cluster. It has no within variance to scale, and counts whole
as one independent unit, which errs on the wide side (as in Pashley and Miratrix 2021).
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from estimators.core.absorb import renumber
from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import EstimationError
from estimators.lottery.applicants import Applicants, Cell, contested
from estimators.lottery.moments import Moments

CELLS = len(Cell)
ARM_OF_CELL = np.repeat([0, 1], CELLS // 2)
BLOCK_VALUES = 2_000_000


class Lotteries:
    """The contested lotteries among some applicants. `rows` are positions in the dataset, sorted by cell.

    Arm 0 is the winners, and `arm_sizes` has a row for each lottery. Raises `EstimationError` if the applicants give
    no comparison, or no way to measure its uncertainty.
    """

    def __init__(self, applicants: Applicants, positions: Ints, check: Callable[[], None]) -> None:
        kept = contested(applicants, positions)
        if not len(kept):
            raise EstimationError("No lottery has both a winner and a loser.", code="no_contested_lottery")
        self.applicants, self.check = applicants, check
        self.set_aside = len(positions) - len(kept)
        self.rows = kept[np.argsort(applicants.cell[kept].astype(np.int8), kind="stable")]
        self.size = len(self.rows)
        self.cell = applicants.cell[self.rows]
        self.arm = ARM_OF_CELL[self.cell]
        self.lottery = renumber(applicants.lottery[self.rows])
        self.count = int(self.lottery.max()) + 1
        self.cluster = None if applicants.cluster is None else renumber(applicants.cluster[self.rows])
        self.arm_sizes = np.bincount(2 * self.lottery + self.arm, minlength=2 * self.count).reshape(-1, 2)
        self.sizes = self.arm_sizes.sum(axis=1)
        self.weights = (self.sizes[:, None] / self.arm_sizes)[self.lottery, self.arm]
        edges = np.searchsorted(self.cell, np.arange(CELLS + 1))
        self.slices = [slice(edges[cell], edges[cell + 1]) for cell in Cell]
        self._variance = _RowVariance(self) if self.cluster is None else _ClusterVariance(self, self.cluster)
        self.units = self._variance.units
        self.thin = self._variance.thin

    def where(self, keep: Bools) -> "Lotteries":
        """The lotteries among those of `rows` that are marked, with their own win rates."""
        return self if keep.all() else Lotteries(self.applicants, self.rows[keep], self.check)

    @cached_property
    def cell_counts(self) -> Floats:
        return self._cell_sums(np.ones(self.size))

    def moments(self, columns: Sequence[Floats] = ()) -> Moments:
        """The moments of a constant and of these columns, each of which has a value for each of `rows`."""
        self.check()
        values = np.array([np.ones(self.size), *columns])
        sums = np.stack([self.cell_counts, *map(self._cell_sums, columns)], axis=2)
        lottery_means = sums / self.arm_sizes[:, ARM_OF_CELL, None]
        means = np.tensordot(self.sizes, lottery_means, 1) / self.size
        between = (lottery_means - means).reshape(self.count, -1)
        covariance = self._variance.sum_of_squares(values, lottery_means, between)
        magnitude = np.concatenate([values[:, rows] ** 2 @ self.weights[rows] ** 2 for rows in self.slices])
        return Moments(means, covariance / self.size**2, magnitude / self.size**2)

    def _cell_sums(self, column: Floats) -> Floats:
        self.check()
        return np.column_stack([np.bincount(self.lottery[rows], column[rows], self.count) for rows in self.slices])


class _RowVariance:
    """Independent applicants, for whom the sum of squared influences follows from cell sums."""

    def __init__(self, lotteries: Lotteries) -> None:
        self._slices, self._arm_sizes = lotteries.slices, lotteries.arm_sizes
        sizes = lotteries.sizes
        self.thin = (self._arm_sizes == 1).any(axis=1)
        self.units = _enough_units(int(np.where(self.thin, 1, sizes).sum()))
        inflation = (1 - 1 / sizes[:, None]) / (1 - 1 / np.maximum(self._arm_sizes, 2)) / (1 - 1 / lotteries.size)
        self._within = np.where(self.thin[:, None], 0, (sizes[:, None] / self._arm_sizes) ** 2 * inflation)
        self._within_by_row = self._within[lotteries.lottery, lotteries.arm]
        unit_size = np.where(self.thin, sizes, 1)
        self._between = sizes * unit_size / (1 - unit_size / lotteries.size)

    def sum_of_squares(self, values: Floats, lottery_means: Floats, between: Floats) -> Floats:
        width = len(values)
        total = (between.T * self._between) @ between
        for cell, rows in enumerate(self._slices):
            block = slice(cell * width, (cell + 1) * width)
            total[block, block] += (values[:, rows] * self._within_by_row[rows]) @ values[:, rows].T
        for arm, means in enumerate(np.split(lottery_means.reshape(len(between), -1), 2, axis=1)):
            block = slice(arm * means.shape[1], (arm + 1) * means.shape[1])
            total[block, block] -= (means.T * (self._within * self._arm_sizes)[:, arm]) @ means
        return total


class _ClusterVariance:
    """Influences summed within clusters, a block of clusters at a time."""

    def __init__(self, lotteries: Lotteries, cluster: Ints) -> None:
        lottery, arm, count = lotteries.lottery, lotteries.arm, lotteries.count
        clusters = int(cluster.max()) + 1
        pieces = renumber(cluster * count + lottery)
        in_arm = np.bincount(2 * pieces + arm)[2 * pieces + arm] / lotteries.arm_sizes[lottery, arm]
        in_lottery = np.bincount(pieces)[pieces] / lotteries.sizes[lottery]

        # A thin lottery's whole influence goes to the cluster that is alone in an arm, the winners' if both are.
        owner = np.full(count, -1)
        for side in (1, 0):
            alone = (in_arm == 1) & (arm == side)
            owner[lottery[alone]] = cluster[alone]
        self.thin = owner >= 0
        thin_rows = self.thin[lottery]
        unit = np.where(thin_rows, owner[lottery], cluster)
        unit_shares = np.bincount(unit, minlength=clusters) / lotteries.size
        self.units = _enough_units(int(np.count_nonzero(unit_shares)))
        between = 1 / np.sqrt(1 - unit_shares)[unit]
        within = between * lotteries.weights * np.sqrt((1 - in_lottery) / np.where(thin_rows, np.inf, 1 - in_arm))

        self._check = lotteries.check
        by_cell = (unit * CELLS + lotteries.cell, np.arange(lotteries.size))
        self._own = sparse.csr_array((within, by_cell), shape=(clusters * CELLS, lotteries.size))
        self._arms = [
            sparse.csr_array((within[rows], (unit[rows], lottery[rows])), shape=(clusters, count))
            for rows in (arm == 0, arm == 1)
        ]
        self._between = sparse.csr_array((between, (unit, lottery)), shape=(clusters, count))

    def sum_of_squares(self, values: Floats, lottery_means: Floats, between: Floats) -> Floats:
        by_row = np.ascontiguousarray(values.T)
        arm_means = [part.copy() for part in np.split(lottery_means.reshape(len(between), -1), 2, axis=1)]
        clusters, width = self._between.shape[0], between.shape[1]
        total = np.zeros((width, width))
        step = max(BLOCK_VALUES // width, 1)
        for start in range(0, clusters, step):
            self._check()
            end = min(start + step, clusters)
            influence = (self._own[start * CELLS : end * CELLS] @ by_row).reshape(-1, width)
            influence -= np.hstack([arm[start:end] @ means for arm, means in zip(self._arms, arm_means, strict=True)])
            influence += self._between[start:end] @ between
            total += influence.T @ influence
        return total


def _enough_units(units: int) -> int:
    if units < 2:
        raise EstimationError(
            "All the winners, or all the losers, are one applicant or one cluster, so uncertainty cannot be measured. "
            "Add applicants, or cluster on a finer column.",
            code="too_few_units",
        )
    return units
