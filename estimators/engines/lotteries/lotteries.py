"""Many lotteries as one experiment: who is compared with whom, their weights, and the cells' moments."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import EstimationError
from estimators.engines.lotteries.applicants import WINNERS, Cell, LotteryApplicants
from estimators.engines.lotteries.moments import LARGE_SAMPLE, Moments
from estimators.engines.lotteries.variance import ClusterVariance, RowVariance, by_arm, by_cell, sort_by_code


class Lotteries:
    """The contested lotteries among some applicants. `rows` are positions in the dataset, sorted by cell.

    A `slot` is one cell of one lottery, arm 0 is the winners, and `units` counts what is independent. Raises
    `EstimationError` if the applicants give no comparison, or no way to measure its uncertainty.
    """

    def __init__(self, rows: Ints, slot: Ints, cluster: Ints | None, check: Callable[[], None]) -> None:
        check()
        counts = np.bincount(slot, minlength=(slot.max(initial=0) // len(Cell) + 1) * len(Cell)).reshape(-1, len(Cell))
        contested = by_arm(counts).all(axis=1)
        if not contested.any():
            raise EstimationError("No lottery has both a winner and a loser.", code="no_contested_lottery")
        self.set_aside = int(counts[~contested].sum())
        if not contested.all():
            open_slots = np.repeat(contested, len(Cell))
            kept = open_slots[slot]
            rows, slot = rows[kept], (np.cumsum(open_slots) - 1)[slot[kept]]
            cluster = None if cluster is None else cluster[kept]
        self.rows, self.slot, self.cluster, self.check = rows, slot, cluster, check
        self.cell_counts = counts[contested]
        self.size, self.count = len(rows), len(self.cell_counts)
        edges = np.append(0, np.cumsum(self.cell_counts.sum(axis=0)))
        self.slices = [slice(edges[cell], edges[cell + 1]) for cell in Cell]
        self.winners = int(edges[len(WINNERS)])
        self.smaller_arm = min(self.winners, self.size - self.winners)

        self.arm_sizes = by_arm(self.cell_counts)
        self.sizes = self.arm_sizes.sum(axis=1)
        self.win_rates = self.arm_sizes[:, 0] / self.sizes
        self.slot_weights = by_cell(self.sizes[:, None] / self.arm_sizes)
        self.variance = (
            RowVariance(self.slices, slot, self.arm_sizes)
            if cluster is None
            else ClusterVariance(cluster, slot, self.arm_sizes, check)
        )
        self.units, self.thin, self.clusters = self.variance.units, self.variance.thin, self.variance.clusters
        self.degrees_of_freedom = (
            self.variance.degrees_of_freedom if self.variance.degrees_of_freedom < LARGE_SAMPLE else math.inf
        )

    @classmethod
    def among(cls, applicants: LotteryApplicants, rows: Ints, check: Callable[[], None]) -> Self:
        """The lotteries among these rows of the dataset."""
        if applicants.cluster is not None:
            # In order of cluster within each cell, a pass over the clusters reads memory in six straight runs.
            rows = rows[sort_by_code(applicants.cluster[rows])[0]]
        rows = rows[np.argsort(applicants.cell[rows], kind="stable")]
        slot = applicants.lottery[rows] * len(Cell) + applicants.cell[rows]
        return cls(rows, slot, None if applicants.cluster is None else applicants.cluster[rows], check)

    def where(self, keep: Bools) -> "Lotteries":
        """The lotteries among those of `rows` that are marked, with their own win rates."""
        if keep.all():
            return self
        return Lotteries(
            self.rows[keep], self.slot[keep], None if self.cluster is None else self.cluster[keep], self.check
        )

    @cached_property
    def weights(self) -> Floats:
        return self.slot_weights.ravel()[self.slot]

    @cached_property
    def shares(self) -> Moments:
        """The moments of the constant alone."""
        return self.moments([])

    def for_each_row(self, by_lottery: np.ndarray) -> np.ndarray:
        return np.repeat(by_lottery, len(Cell))[self.slot]

    def people_in(self, cell: Cell) -> int:
        return int(self.cell_counts[:, cell].sum())

    def moments(self, columns: Sequence[Floats]) -> Moments:
        """The moments of a constant and of these columns, each of which has a value for each of `rows`."""
        sums = np.stack([self.cell_counts, *map(self.cell_sums, columns)], axis=2)
        lottery_means = (sums / by_cell(self.arm_sizes)[:, :, None]).reshape(self.count, -1)
        means = self.sizes @ lottery_means / self.size
        covariance = self.variance.sum_of_squares(columns, lottery_means, lottery_means - means)
        magnitude = [(self.cell_counts * self.slot_weights**2).sum(axis=0), *map(self._weighted_squares, columns)]
        return Moments(
            means.reshape(len(Cell), -1),
            covariance / self.size**2,
            np.ravel(magnitude, order="F") / self.size**2,
            self.degrees_of_freedom,
        )

    def cell_sums(self, column: Floats) -> Floats:
        """A row for each lottery and a column for each cell."""
        self.check()
        return np.bincount(self.slot, column, self.cell_counts.size).reshape(self.count, -1).astype(float)

    def _weighted_squares(self, column: Floats) -> list[float]:
        weighted = column * self.weights
        return [float(weighted[rows] @ weighted[rows]) for rows in self.slices]
