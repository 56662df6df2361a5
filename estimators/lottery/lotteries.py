"""Many lotteries as one experiment: who is compared with whom, their weights, and the cells' moments."""

from collections.abc import Callable, Sequence

import numpy as np

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import EstimationError
from estimators.lottery.applicants import Applicants, Cell, contested
from estimators.lottery.moments import Moments
from estimators.lottery.variance import ClusterVariance, RowVariance

ARM_OF_CELL = np.repeat([0, 1], len(Cell) // 2)


class Lotteries:
    """The contested lotteries among some applicants. `rows` are positions in the dataset, sorted by cell.

    Arm 0 is the winners, a stratum is one arm of one lottery, and `units` counts what is independent. Raises
    `EstimationError` if the applicants give no comparison, or no way to measure its uncertainty.
    """

    def __init__(self, applicants: Applicants, positions: Ints, check: Callable[[], None]) -> None:
        check()
        kept = contested(applicants, positions)
        if not len(kept):
            raise EstimationError("No lottery has both a winner and a loser.", code="no_contested_lottery")
        self.applicants, self.check = applicants, check
        self.set_aside = len(positions) - len(kept)
        self.rows = _by_cell(applicants, kept)
        self.size = len(self.rows)
        self.cell = applicants.cell[self.rows]
        edges = np.searchsorted(self.cell, np.arange(len(Cell) + 1))
        self.slices = [slice(edges[cell], edges[cell + 1]) for cell in Cell]
        self.winners = int(edges[Cell.LOST_ATTENDED])

        self.lottery = _close_gaps(applicants.lottery[self.rows])
        self.count = int(self.lottery.max()) + 1
        self.stratum = 2 * self.lottery
        self.stratum[self.winners :] += 1
        self.cell_counts = np.column_stack([np.bincount(self.lottery[rows], None, self.count) for rows in self.slices])
        self.arm_sizes = self.cell_counts.reshape(self.count, 2, -1).sum(axis=2)
        self.sizes = self.arm_sizes.sum(axis=1)
        self.win_rates = self.arm_sizes[:, 0] / self.sizes
        self.weights = (self.sizes[:, None] / self.arm_sizes).ravel()[self.stratum]

        self.cluster = None if applicants.cluster is None else _close_gaps(applicants.cluster[self.rows])
        self._variance = (
            RowVariance(self.slices, self.stratum, self.arm_sizes)
            if self.cluster is None
            else ClusterVariance(2 * self.count * self.cluster + self.stratum, self.cell, self.arm_sizes, check)
        )
        self.units, self.thin = self._variance.units, self._variance.thin

    def where(self, keep: Bools) -> "Lotteries":
        """The lotteries among those of `rows` that are marked, with their own win rates."""
        return self if keep.all() else Lotteries(self.applicants, self.rows[keep], self.check)

    def moments(self, columns: Sequence[Floats] = ()) -> Moments:
        """The moments of a constant and of these columns, each of which has a value for each of `rows`."""
        values = np.array([np.ones(self.size), *columns])
        sums = np.stack([self.cell_counts, *map(self.cell_sums, columns)], axis=2)
        lottery_means = (sums / self.arm_sizes[:, ARM_OF_CELL, None]).reshape(self.count, -1)
        means = self.sizes @ lottery_means / self.size
        covariance = self._variance.sum_of_squares(values, lottery_means, lottery_means - means)
        magnitude = np.concatenate([values[:, rows] ** 2 @ self.weights[rows] ** 2 for rows in self.slices])
        return Moments(means.reshape(len(Cell), -1), covariance / self.size**2, magnitude / self.size**2)

    def cell_sums(self, column: Floats) -> Floats:
        """A row for each lottery and a column for each cell."""
        self.check()
        return np.column_stack([np.bincount(self.lottery[rows], column[rows], self.count) for rows in self.slices])

    def sum_of_squares(self, scores: Floats) -> tuple[float, int]:
        """That of the rows' scores after adding them within clusters, and how many terms it has."""
        totals = scores if self.cluster is None else np.bincount(self.cluster, scores)
        return float(totals @ totals), len(totals)


def _by_cell(applicants: Applicants, rows: Ints) -> Ints:
    cell = applicants.cell[rows]
    if applicants.cluster is None:
        return rows[np.argsort(cell.astype(np.int8), kind="stable")]
    # In order of cluster within each cell, which leaves later sorts by cluster only six runs to merge.
    return rows[np.argsort(cell * len(applicants.cell) + applicants.cluster[rows], kind="stable")]


def _close_gaps(codes: Ints) -> Ints:
    used = np.zeros(codes.max() + 1, dtype=bool)
    used[codes] = True
    return codes if used.all() else (np.cumsum(used) - 1)[codes]
