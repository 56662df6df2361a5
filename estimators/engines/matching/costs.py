"""Costs of chosen pairs, and the median cost that serves as the default reward."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from estimators.core.arrays import Floats, Ints
from estimators.engines.matching.program import BySide, Cost

MOST_PAIRS_FOR_MEDIAN = 10_000_000
# A sample this large puts the median within a thousandth of the middle rank, at nearly three standard errors.
SAMPLED_PAIRS = 2_000_000
BLOCK = 100_000
# These quantiles of one sampled block lie six standard errors from the median.
BRACKET = 0.49, 0.51


def pair_distances(cost: Cost, treated: Ints, control: Ints) -> Floats:
    """`d` for each pair, before the caliper and the far penalty."""
    return _distances(cost, _pair_squares(cost, treated, control))


def _pair_squares(cost: Cost, treated: Ints, control: Ints) -> Floats:
    """The square of the straight line between each pair's coordinates. The cost rises with it."""
    squares = np.zeros(len(treated))
    for ours, theirs in zip(cost.coordinates.treated.T, cost.coordinates.control.T, strict=True):
        squares += (ours[treated] - theirs[control]) ** 2
    return squares


def _distances(cost: Cost, squares: Floats) -> Floats:
    if cost.squared:
        return squares
    if cost.sphere_radius is None:
        return np.sqrt(squares)
    diameter = 2 * cost.sphere_radius
    return diameter * np.arcsin(np.minimum(np.sqrt(squares) / diameter, 1))


def pair_costs(cost: Cost, treated: Ints, control: Ints) -> Floats:
    """The cost of each pair with its far penalty, whether or not the caliper allows it."""
    return _costs_of_squares(cost, _pair_squares(cost, treated, control))


def _costs_of_squares(cost: Cost, squares: Floats) -> Floats:
    return _with_penalty(cost, _distances(cost, squares))


def cost_ceiling(cost: Cost) -> float:
    """A cost that no allowed pair exceeds: that of the diagonal of the box around all the units."""
    points = np.concatenate([cost.coordinates.treated, cost.coordinates.control])
    corners = replace(cost, coordinates=BySide(points.min(axis=0)[None], points.max(axis=0)[None]))
    first = np.zeros(1, np.int64)
    longest = np.minimum(pair_distances(corners, first, first), np.inf if cost.caliper is None else cost.caliper)
    return float(_with_penalty(cost, longest)[0])


def _with_penalty(cost: Cost, distances: Floats) -> Floats:
    return distances + cost.far_weight * np.maximum(distances - cost.far_beyond, 0)


def median_cost(
    cost: Cost, strata: BySide[Ints], *, seed: int, check: Callable[[], None] = lambda: None
) -> float | None:
    """The median of `pair_costs` over treated-control pairs that share a stratum, or None if no pair does.

    Above ten million pairs it is the median of a sample. It may be 0. `check` may raise to stop the work.
    """
    pairs = _PossiblePairs(cost, strata)
    if pairs.total == 0:
        return None
    count = pairs.examined
    # Only the pairs near the middle are kept. Should the bracket miss it, a second pass keeps them all.
    bracket = np.quantile(next(pairs.sampled_squares(min(count, BLOCK), seed)), BRACKET)
    for low, high in (bracket, (0, np.inf)):
        kept, ranks = [], np.array([(count - 1) // 2, count // 2])
        for squares in pairs.squares(seed):
            check()
            from_low = squares >= low
            ranks -= len(squares) - np.count_nonzero(from_low)
            kept.append(squares[from_low & (squares <= high)])
        middle = np.concatenate(kept)
        if ranks[0] >= 0 and ranks[1] < len(middle):
            break
    middle.partition(ranks)
    return float(_costs_of_squares(cost, middle[ranks]).mean())


def mean_cost(cost: Cost, strata: BySide[Ints], *, seed: int, check: Callable[[], None] = lambda: None) -> float | None:
    """The mean over the same pairs as `median_cost`."""
    pairs, total = _PossiblePairs(cost, strata), 0.0
    if pairs.total == 0:
        return None
    for squares in pairs.squares(seed):
        check()
        total += float(_costs_of_squares(cost, squares).sum())
    return total / pairs.examined


class _PossiblePairs:
    """The `_pair_squares` of the pairs that share a stratum, in blocks."""

    def __init__(self, cost: Cost, strata: BySide[Ints]) -> None:
        self._cost = cost
        self._controls = np.argsort(strata.control, kind="stable")
        # Each treated unit's partners are one stretch of `_controls`.
        self._first = np.searchsorted(strata.control[self._controls], strata.treated, side="left")
        self._partners = np.searchsorted(strata.control[self._controls], strata.treated, side="right") - self._first
        self.total = int(self._partners.sum())
        self.examined = self.total if self.total <= MOST_PAIRS_FOR_MEDIAN else SAMPLED_PAIRS

    def squares(self, seed: int) -> Iterator[Floats]:
        """All of them, or a sample if they are too many."""
        return self._all_squares() if self.total <= MOST_PAIRS_FOR_MEDIAN else self.sampled_squares(self.examined, seed)

    def _all_squares(self) -> Iterator[Floats]:
        points, treated = self._cost.coordinates, np.flatnonzero(self._partners)
        treated = treated[np.argsort(self._first[treated])]
        for stratum in np.split(treated, np.flatnonzero(np.diff(self._first[treated])) + 1):
            first, partners = self._first[stratum[0]], self._partners[stratum[0]]
            theirs, step = points.control[self._controls[first : first + partners]], max(1, BLOCK // partners)
            for start in range(0, len(stratum), step):
                yield cdist(points.treated[stratum[start : start + step]], theirs, "sqeuclidean").ravel()

    def sampled_squares(self, count: int, seed: int) -> Iterator[Floats]:
        generator, ends = np.random.default_rng(seed), np.cumsum(self._partners)
        # The pairs are numbered by treated unit, and this turns a number into a place in `_controls`.
        offsets, units = self._first - (ends - self._partners), np.arange(len(ends))
        for start in range(0, count, BLOCK):
            numbers = np.sort(generator.integers(0, self.total, min(BLOCK, count - start)))
            treated = np.repeat(units, np.diff(np.searchsorted(numbers, ends), prepend=0))
            yield _pair_squares(self._cost, treated, self._controls[numbers + offsets[treated]])
