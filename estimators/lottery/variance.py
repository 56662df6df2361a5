"""The covariance of the cells' means, allowing for estimated win rates and for clusters.

Weighting winners by 1/wⱼ and losers by 1/(1 − wⱼ) averages each arm's mean in each lottery by the lotteries' sizes.
An applicant therefore moves the estimate in two ways: *within*, by their weight times their distance from the mean
of their own arm of their own lottery, and *between*, by how far that lottery's means lie from the overall ones.

Plugged in as they stand, those terms understate the variance of small lotteries badly. So the within term is scaled
by √((1 − share of the lottery)/(1 − share of the arm)), which makes each lottery's variance Neyman's unbiased one. A
lottery is *thin* when one arm is a single applicant or cluster. It has no within variance to scale, and counts whole
as one independent unit, which errs on the wide side (as in Pashley and Miratrix 2021).
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from estimators.core.arrays import Floats, Ints
from estimators.core.errors import EstimationError
from estimators.lottery.applicants import Cell

CLUSTERS_IN_BLOCK = 4096


class RowVariance:
    """Independent applicants, for whom the sum of squared influences follows from cell sums.

    `slices` are the rows of each cell, and `arm_sizes` holds each lottery's winners and losers.
    """

    def __init__(self, slices: list[slice], stratum: Ints, arm_sizes: Ints) -> None:
        self._slices, self._arm_sizes = slices, arm_sizes
        sizes, size = arm_sizes.sum(axis=1), len(stratum)
        self.thin = (arm_sizes == 1).any(axis=1)
        self.units = _enough_units(int(np.where(self.thin, 1, sizes).sum()))
        inflation = (1 - 1 / sizes[:, None]) / (1 - 1 / np.maximum(arm_sizes, 2)) / (1 - 1 / size)
        self._within = np.where(self.thin[:, None], 0, (sizes[:, None] / arm_sizes) ** 2 * inflation)
        self._within_by_row = self._within.ravel()[stratum]
        unit_size = np.where(self.thin, sizes, 1)
        self._between = sizes * unit_size / (1 - unit_size / size)

    def sum_of_squares(self, values: Floats, lottery_means: Floats, between: Floats) -> Floats:
        """`values` has a row for each variable. The others have one for each lottery and a column for each moment."""
        width = len(values)
        total = (between.T * self._between) @ between
        for cell, rows in enumerate(self._slices):
            block = slice(cell * width, (cell + 1) * width)
            total[block, block] += (values[:, rows] * self._within_by_row[rows]) @ values[:, rows].T
        for arm, means in enumerate(np.split(lottery_means, 2, axis=1)):
            block = slice(arm * means.shape[1], (arm + 1) * means.shape[1])
            total[block, block] -= (means.T * (self._within * self._arm_sizes)[:, arm]) @ means
        return total


@dataclass(frozen=True)
class _Block:
    """Some whole clusters. A row's own values go to its `slot`, times `within`. The sparse `loadings` take each
    cluster's share of the winners' means, the losers' means and the between terms of every lottery."""

    rows: Ints
    slot: Ints
    within: Floats
    loadings: Any


class ClusterVariance:
    """Influences summed within clusters, a block of clusters at a time. `key` sorts by cluster, then by stratum."""

    def __init__(self, key: Ints, cell: Ints, arm_sizes: Ints, check: Callable[[], None]) -> None:
        self._check = check
        order = np.argsort(key, kind="stable")
        key, count, sizes = key[order], len(arm_sizes), arm_sizes.sum(axis=1)
        cluster, stratum = np.divmod(key, 2 * count)
        lottery = stratum >> 1
        in_arm = _run_lengths(key) / arm_sizes.ravel()[stratum]
        in_lottery = _run_lengths(key >> 1) / sizes[lottery]

        # A thin lottery's whole influence goes to the cluster that is alone in an arm, the winners' if both are.
        alone = np.full(2 * count, -1)
        alone[stratum[in_arm == 1]] = cluster[in_arm == 1]
        owner = np.where(alone[::2] >= 0, alone[::2], alone[1::2])
        self.thin = owner >= 0
        thin_rows = self.thin[lottery]
        unit = np.where(thin_rows, owner[lottery], cluster)
        unit_sizes = np.bincount(unit)
        self.units = _enough_units(int(np.count_nonzero(unit_sizes)))
        between = 1 / np.sqrt(1 - unit_sizes / len(key))[unit]
        weights = (sizes[:, None] / arm_sizes).ravel()[stratum]
        within = between * weights * np.sqrt((1 - in_lottery) / np.where(thin_rows, np.inf, 1 - in_arm))

        by_unit = np.argsort(unit, kind="stable")
        starts = np.append(0, np.cumsum(unit_sizes))
        self._blocks = []
        for first, last in pairwise([*range(0, len(unit_sizes), CLUSTERS_IN_BLOCK), len(unit_sizes)]):
            part = by_unit[starts[first] : starts[last]]
            factors = np.column_stack([-within[part], between[part]]).ravel()
            sources = np.column_stack([stratum[part], 2 * count + lottery[part]]).ravel().astype(np.int32)
            layout = (factors, sources, 2 * (starts[first : last + 1] - starts[first]).astype(np.int32))
            slot = (unit[part] - first) * len(Cell) + cell[order[part]]
            loadings = sparse.csr_array(layout, shape=(last - first, 3 * count))
            self._blocks.append(_Block(order[part], slot, within[part], loadings))

    def sum_of_squares(self, values: Floats, lottery_means: Floats, between: Floats) -> Floats:
        width = between.shape[1]
        arm_means = lottery_means[:, None, :] * np.repeat(np.eye(2), width // 2, axis=1)
        terms = np.vstack([arm_means.reshape(-1, width), between])
        total = np.zeros((width, width))
        for block in self._blocks:
            self._check()
            influence = block.loadings @ terms
            slots = influence.reshape(-1, len(values))
            for column, variable in enumerate(values):
                np.add.at(slots[:, column], block.slot, variable[block.rows] * block.within)
            total += influence.T @ influence
        return total


def _run_lengths(ordered: Ints) -> Ints:
    """For each of some sorted values, how many equal it."""
    run = np.cumsum(np.append(False, ordered[1:] != ordered[:-1]))
    return np.bincount(run)[run]


def _enough_units(units: int) -> int:
    if units < 2:
        raise EstimationError(
            "All the winners, or all the losers, are one applicant or one cluster, so uncertainty cannot be measured. "
            "Add applicants, or cluster on a finer column.",
            code="too_few_units",
        )
    return units
