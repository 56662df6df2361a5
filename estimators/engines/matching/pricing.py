"""Find each treated unit's pairs of least reduced cost among all the controls of its cell, with no cost matrix.

Controls lie in small blocks of near neighbours. A block whose bounding box is too far away is passed over.
"""

from dataclasses import dataclass

import numpy as np

from estimators.core.arrays import Floats, Ints
from estimators.core.jit import compiled
from estimators.core.method import Context
from estimators.engines.matching.subproblems import Pairs, Subproblem

BLOCK = 64
COORDINATES_BETWEEN_CHECKS = 200_000_000
UNLIMITED = 2**62


@dataclass(frozen=True)
class CheapestPairs:
    """Each treated unit's cheapest pairs in a row, padded with control −1. `complete` says that no quota ran out."""

    control: Ints
    costs: Floats
    reduced: Floats
    complete: bool

    def pairs(self) -> tuple[Pairs, Floats]:
        """The pairs as a list, and their reduced costs."""
        found = self.control >= 0
        return Pairs(np.nonzero(found)[0], self.control[found], self.costs[found]), self.reduced[found]


class Pricer:
    """Scans the pairs of one subproblem. The treated units are served in `order`, which matters under a quota."""

    def __init__(self, subproblem: Subproblem, context: Context) -> None:
        cost, cells = subproblem.cost, subproblem.cells
        points = np.asarray(cost.coordinates.control, float)
        by_cell = np.split(np.arange(len(points)), np.cumsum(np.bincount(cells.control))[:-1])
        blocks = [_blocks(points, controls) for controls in by_cell]
        self._members: Ints = np.concatenate(blocks)
        self._first_block: Ints = np.cumsum([0, *map(len, blocks)])
        padded = points[np.where(self._members < 0, self._members[:, :1], self._members)]
        self._points: Floats = np.ascontiguousarray(padded.transpose(0, 2, 1))
        self._boxes: Floats = np.ascontiguousarray([padded.min(axis=1).T, padded.max(axis=1).T])
        self._treated = np.ascontiguousarray(cost.coordinates.treated, float)
        self._cells = np.ascontiguousarray(cells.treated, np.int64)
        self._context = context
        self.order = np.arange(len(self._treated))
        self.largest_cell = max(map(len, by_cell))
        diameter = 0.0 if cost.squared else 2.0 * (cost.sphere_radius or 0)
        caliper = np.inf if cost.caliper is None else float(cost.caliper)
        self._shape = (bool(cost.squared), diameter, caliper, float(cost.far_beyond), float(cost.far_weight))

    def cheapest(
        self, alpha: Floats, beta: Floats, *, below: float, each: int, quota: int = UNLIMITED
    ) -> CheapestPairs:
        """Up to `each` pairs a treated unit with `cost − alpha − beta < below`.

        A control is offered at most `quota` times. Near a border every treated unit wants the same few
        controls, and a quota spreads the offers.
        """
        count = len(alpha)
        found = np.full((count, each), -1), np.zeros((count, each)), np.full((count, each), below)
        block_beta = np.where(self._members < 0, -np.inf, beta[self._members])
        offers_left = np.full(self._members.shape, quota)
        blocks = self._first_block, self._members, self._points, self._boxes
        duals = alpha, block_beta, block_beta.max(axis=1)
        step = max(1, COORDINATES_BETWEEN_CHECKS // (self.largest_cell * (self._treated.shape[1] + each)))
        for start in range(0, count, step):
            self._context.check()
            units = self.order[start : start + step]
            _scan(units, self._treated, self._cells, *blocks, *duals, offers_left, self._shape, *found)
        return CheapestPairs(*found, complete=bool(offers_left.all()))


def _blocks(points: Floats, controls: Ints) -> Ints:
    """Halve along the widest coordinate until each part fits a block."""
    if len(controls) <= BLOCK:
        return np.concatenate([controls, np.full(BLOCK - len(controls), -1)])[None]
    inside = points[controls]
    ordered = controls[np.argsort(inside[:, inside.var(axis=0).argmax()], kind="stable")]
    half = BLOCK * (-(-len(controls) // BLOCK) // 2)
    return np.concatenate([_blocks(points, ordered[:half]), _blocks(points, ordered[half:])])


@compiled
def _scan(
    units: Ints,
    treated: Floats,
    cells: Ints,
    first_block: Ints,
    members: Ints,
    points: Floats,
    boxes: Floats,
    alpha: Floats,
    beta: Floats,
    top_beta: Floats,
    offers_left: Ints,
    shape: tuple[bool, float, float, float, float],
    control: Ints,
    costs: Floats,
    reduced: Floats,
) -> None:
    """Fill the last three arrays. Boxes and blocks are screened by the chord, which is never longer than the arc."""
    squared, diameter, caliper, beyond, weight = shape
    last = control.shape[1] - 1
    floors, lengths = np.empty(len(members)), np.empty(BLOCK)
    for i in units:
        first, blocks = first_block[cells[i]], first_block[cells[i] + 1] - first_block[cells[i]]
        for b in range(blocks):
            floors[b] = 0.0
        for axis in range(treated.shape[1]):
            x, low, high = treated[i, axis], boxes[0, axis, first:], boxes[1, axis, first:]
            for b in range(blocks):
                outside = max(low[b] - x, x - high[b], 0.0)
                floors[b] += outside * outside
        tops = top_beta[first:]
        for b in range(blocks):
            d = floors[b] if squared else np.sqrt(floors[b])
            floors[b] = np.inf if d > caliper else d + weight * max(d - beyond, 0.0) - tops[b]
        nearest, lowest = 0, np.inf
        for b in range(blocks):
            if floors[b] < lowest:
                nearest, lowest = b, floors[b]

        limit = reduced[i, last] + alpha[i]
        for turn in range(blocks):
            b = nearest + turn if nearest + turn < blocks else nearest + turn - blocks
            if floors[b] >= limit:
                continue
            b += first
            for k in range(BLOCK):
                lengths[k] = 0.0
            for axis in range(treated.shape[1]):
                x = treated[i, axis]
                for k in range(BLOCK):
                    lengths[k] += (x - points[b, axis, k]) * (x - points[b, axis, k])
            if not squared:
                for k in range(BLOCK):
                    lengths[k] = np.sqrt(lengths[k])
            promising = 0
            for k in range(BLOCK):
                promising += lengths[k] + weight * max(lengths[k] - beyond, 0.0) - beta[b, k] < limit
            for k in range(BLOCK if promising else 0):
                d = lengths[k]
                if d - beta[b, k] >= limit:
                    continue
                if diameter:
                    d = diameter * np.arcsin(min(d / diameter, 1.0))
                cost = d + weight * max(d - beyond, 0.0)
                value = cost - beta[b, k] - alpha[i]
                if d > caliper or value >= reduced[i, last]:
                    continue
                place = last
                while place and reduced[i, place - 1] > value:
                    control[i, place], costs[i, place] = control[i, place - 1], costs[i, place - 1]
                    reduced[i, place] = reduced[i, place - 1]
                    place -= 1
                control[i, place], costs[i, place], reduced[i, place] = b * BLOCK + k, cost, value
                limit = reduced[i, last] + alpha[i]

        for place in range(last + 1):
            if control[i, place] < 0:
                break
            b, k = control[i, place] // BLOCK, control[i, place] % BLOCK
            control[i, place] = members[b, k]
            offers_left[b, k] -= 1
            if not offers_left[b, k]:
                beta[b, k] = top_beta[b] = -np.inf
                for other in range(BLOCK):
                    top_beta[b] = max(top_beta[b], beta[b, other])
