"""The rows on each side of the cutoff, nearest first, so that every window is a leading slice."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.core.arrays import Floats, Ints
from estimators.stats.local.kernels import Kernel
from estimators.stats.local.moments import Stretches, add_score_products, sum_stretches
from estimators.stats.local.neighbours import NEIGHBOURS, neighbour_residuals

# Scores count as mass points when this share of a side's rows repeat another row's score.
MASS_POINT_SHARE = 0.2


@dataclass(frozen=True)
class Side:
    """The rows on one side of the cutoff, nearest first.

    `distance` is in the score's units and ascends. `values` is [variable, row]. `clusters` are codes from 0.
    """

    distance: Floats
    values: Floats
    weights: Floats | None = None
    clusters: Ints | None = None

    @property
    def size(self) -> int:
        return len(self.distance)

    @cached_property
    def starts(self) -> Ints:
        """The first row of each distinct score, and then `size`."""
        changes = np.ones(self.size + 1, dtype=bool)
        np.not_equal(self.distance[1:], self.distance[:-1], out=changes[1:-1])
        return np.flatnonzero(changes)

    @property
    def distinct(self) -> int:
        return len(self.starts) - 1

    def nth_distance(self, n: int) -> float:
        """The distance of the nth distinct score from the cutoff, or of the last if there are fewer."""
        return float(self.distance[self.starts[min(n, self.distinct) - 1]])

    def rows_within(self, bandwidth: float, kernel: Kernel) -> int:
        """Count the rows to which the kernel gives weight."""
        return int(np.searchsorted(self.distance, bandwidth, side="right" if kernel == "uniform" else "left"))

    def distinct_among(self, rows: int) -> int:
        """Count the distinct scores among the first `rows` rows."""
        return int(np.searchsorted(self.starts, rows))

    def effective_units(self, rows: int) -> float:
        """How many clusters or, without them, rows of equal weight these rows are worth (Kish 1965)."""
        weights = None if self.weights is None else self.weights[:rows] / self.weights[:rows].max()
        totals = weights if self.clusters is None else np.bincount(self.clusters[:rows], weights)
        return rows if totals is None else float(totals.sum() ** 2 / (totals @ totals))

    def widened(self, bandwidth: float, scores: int) -> float:
        """The bandwidth, or a wider one if it gives real weight to fewer than this many distinct scores."""
        last = self.nth_distance(scores)
        return bandwidth if last < bandwidth * (1 - 1e-6) else last + (last - self.nth_distance(scores - 1)) / 2

    def neighbour_covariance(self, loadings: Floats, combinations: Floats, rows: int) -> Floats:
        """Estimate the covariance of `combinations @ values @ loadings` by neighbours among the first `rows` rows.

        Only the last few scores of a window have other neighbours than they have in the whole side.
        """
        runs = self.distinct_among(rows)
        tail = self.starts[max(runs - 2 * NEIGHBOURS, 0) : runs + 1]
        changed = self.starts[max(runs - NEIGHBOURS, 0)]
        covariance = np.zeros((len(combinations), len(combinations)))
        add_score_products(loadings[:changed], combinations, self._all_residuals, covariance)
        if len(loadings) > changed:
            redone = neighbour_residuals(
                self.distance[tail[0] : rows], tail - tail[0], combinations @ self.values[:, tail[0] : rows]
            )
            scores = redone[:, changed - tail[0] : len(loadings) - tail[0]] * loadings[changed:]
            covariance += scores @ scores.T
        return covariance

    @cached_property
    def stretches(self) -> Stretches:
        return sum_stretches(self.distance, self.weights, self.values)

    @cached_property
    def _all_residuals(self) -> Floats:
        return neighbour_residuals(self.distance, self.starts, self.values)


@dataclass(frozen=True)
class Sides:
    """Both sides of a cutoff.

    The variables are the outcome, the treatment if `fuzzy`, and then covariates, each less its `origin`.

    With `shared_clusters`, a cluster's rows on the two sides may be correlated with each other. Scores exactly at the
    cutoff lie on the untreated side if `strict`, and otherwise on the treated side.
    """

    untreated: Side
    treated: Side
    origin: Floats
    fuzzy: bool = False
    shared_clusters: bool = False
    strict: bool = False

    @property
    def holds_cutoff(self) -> tuple[bool, bool]:
        """For each of `both`, whether the cutoff's own score belongs to it."""
        return self.strict, not self.strict

    @property
    def both(self) -> tuple[Side, Side]:
        return self.untreated, self.treated

    @property
    def responses(self) -> int:
        return 1 + self.fuzzy

    @property
    def size(self) -> int:
        return self.untreated.size + self.treated.size

    @property
    def farthest(self) -> float:
        return max(float(side.distance[-1]) for side in self.both if side.size)

    def widened(self, bandwidth: float, scores: int) -> float:
        return max(side.widened(bandwidth, scores) for side in self.both)

    def mean_and_sd(self) -> tuple[float, float]:
        """Find the scores' mean and standard deviation. They straddle zero, so their raw squares lose no digits."""
        mean = float(self.treated.distance.sum() - self.untreated.distance.sum()) / self.size
        squares = sum(side.distance @ side.distance for side in self.both)
        return mean, math.sqrt((squares - self.size * mean**2) / (self.size - 1))

    def sd_of_first_variable(self) -> float:
        """Find its standard deviation. Values are measured from one of them, so their raw squares lose few digits."""
        lines = [side.values[0] for side in self.both]
        total, squares = sum(line.sum() for line in lines), sum(line @ line for line in lines)
        return math.sqrt(max(squares - total**2 / self.size, 0) / (self.size - 1))

    @property
    def mass_points(self) -> bool:
        return any(side.size > 0 and 1 - side.distinct / side.size >= MASS_POINT_SHARE for side in self.both)


def split_at_cutoff(
    ascending: Floats,
    order: Ints,
    variables: Sequence[Floats] = (),
    *,
    fuzzy: bool = False,
    weights: Floats | None = None,
    clusters: Ints | None = None,
    shared_clusters: bool = False,
    strict: bool = False,
) -> Sides:
    """Split rows into the two sides of the cutoff. `variables`, `weights` and `clusters` have an entry for each row of
    the dataset.

    `order` lists the rows to use by score, and `ascending` holds their scores. Those above 0 are treated, and so are
    those at 0 unless `strict`.
    """
    first_treated = int(np.searchsorted(ascending, 0, "right" if strict else "left"))
    # Values are measured from those of a row at the cutoff, which keeps digits and makes a constant exactly zero.
    origin = np.array([column[order[max(first_treated - 1, 0)]] if len(order) else 0.0 for column in variables])

    def side(part: slice) -> Side:
        rows = np.ascontiguousarray(order[part])
        values = np.empty((len(variables), len(rows)))
        for line, column, start in zip(values, variables, origin, strict=True):
            np.subtract(column.take(rows), start, out=line)
        return Side(
            np.abs(ascending[part]),
            values,
            None if weights is None else weights[rows],
            None if clusters is None else clusters[rows],
        )

    untreated = slice(first_treated - 1, None, -1) if first_treated else slice(0)
    return Sides(side(untreated), side(slice(first_treated, None)), origin, fuzzy, shared_clusters, strict)


def ascending_order(score: Floats) -> Ints:
    """Sort the rows by score as a stable argsort does, in a fifth of the time.

    Each row's number replaces the last bits of its score, so that a plain sort of those keys nearly does the job.
    """
    row_bits = len(score).bit_length()
    keys = (score + 0.0).view(np.int64)
    # With this change, a float's bits rise with its value when read as an integer.
    keys ^= (keys >> 63) & np.iinfo(np.int64).max
    keys &= -1 << row_bits
    keys |= np.arange(len(score))
    keys.sort()
    keys &= (1 << row_bits) - 1
    nearly = score.take(keys)
    return keys.take(np.argsort(nearly, kind="stable")) if (nearly[1:] < nearly[:-1]).any() else keys
