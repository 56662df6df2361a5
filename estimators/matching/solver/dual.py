"""Maximize the Lagrangian dual by a level bundle method (Brännlund, Kiwiel and Lindberg 1995).

The multipliers are one for each balance row and, last, the reward for a pair. Whatever their values, a balanced
match of `k` pairs costs at least `assignment value − multipliers · limits + reward × k`. So each solved
assignment puts a line under the least cost as a function of the count of pairs.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from estimators.core.arrays import Floats
from estimators.matching.solver.assignment import Assignment
from estimators.matching.solver.pieces import Pairs, Piece

FARTHEST_STEP = 1e4
SPARE_CUTS = 30
MOST_ROUNDS_A_ROW = 200


@dataclass(frozen=True)
class Cut:
    """A matching that was best at some multipliers. `slope` is its excess in each row, and then −pairs."""

    pairs: Pairs
    cost: float
    slope: Floats


@dataclass(frozen=True)
class Relaxation:
    """The top of the dual for matches of `count` pairs, or of any count if None.

    The best fractional match is a mixture of the matchings in `mixture`, and has `mean_count` pairs.
    """

    count: int | None
    multipliers: Floats
    mixture: tuple[Pairs, ...]
    mean_count: float


class Dual:
    """`floors[k]` is a lower bound on the cost of a balanced match of `k` pairs, infinite if there is none."""

    def __init__(self, piece: Piece, assignment: Assignment, reward: float, offer: Callable[[Cut], None]) -> None:
        self.piece, self.assignment, self._offer = piece, assignment, offer
        self.counts = np.arange(piece.most_pairs + 1)
        self.floors = np.concatenate([[0], np.cumsum(np.sort(assignment.least_costs))])[self.counts]
        self.cuts: list[Cut] = []
        self._by_unit = piece.rows.matrix.T
        self._limits = np.append(piece.rows.limits, 0)
        self._signed = np.append(piece.rows.equal, True)
        self._norms = np.sqrt(np.append(piece.rows.matrix.power(2).sum(axis=1), piece.treated_count))
        self._proven = [(np.append(np.zeros(len(piece.rows.limits)), reward), 0.0)]

    def prices(self, multipliers: Floats) -> Floats:
        prices = self._by_unit @ multipliers[:-1]
        prices[: self.piece.treated_count] -= multipliers[-1]
        return prices

    def ascend(
        self, count: int | None, tolerance: Callable[[float], float], ruled_out: Callable[[], bool]
    ) -> Relaxation:
        """Climb until less than `tolerance(value)` is left to gain, or the count is `ruled_out`."""
        moving = slice(None, -1 if count is None else None)
        pull = np.append(np.zeros(len(self._limits) - 1), count or 0)
        centre = max(self._proven, key=lambda proven: proven[1] + pull @ proven[0])[0]
        prices = self.prices(centre)
        radius = 0.2 * max(self.assignment.typical_cost * np.sqrt(len(prices)), 0.3 * float(np.linalg.norm(prices)))
        self.visit(centre)
        rise = radius * float(np.linalg.norm(((self.cuts[-1].slope + pull) / self._norms)[moving]))
        self.prove(centre, max(0.2 * rise, tolerance(self.assignment.value + pull @ centre)))
        mixture, settled = [(self.cuts[-1], 1.0)], False

        for _ in range(MOST_ROUNDS_A_ROW * len(centre)):
            if ruled_out():
                break
            slopes = np.array([cut.slope for cut in self.cuts]) + pull
            heights = np.array([cut.cost for cut in self.cuts]) + slopes @ centre
            value = heights.min()
            least = tolerance(value)
            step, rise, weights = self._next_step(slopes, heights - value, centre, moving, rise, least, radius)
            mixture = [(self.cuts[k], weights[k]) for k in np.flatnonzero(weights)]
            if step is None:
                if settled:
                    break
                self.visit(centre)
                self.prove(centre, least / 2)
                settled = True
                continue
            self._forget(weights)
            trial = np.where(self._signed, centre + step, np.maximum(centre + step, 0))
            offset = (pull - self._limits) @ trial
            self.visit(trial)
            improved = self.prove(trial, rise / 2, unless_below=value + rise / 10 - offset) is not None
            gain = (self.assignment.value + offset - value) / rise
            length = float(np.linalg.norm(step * self._norms))
            if improved and gain > 0:
                centre, settled = trial, False
                if gain > 0.5:
                    rise, radius = 3 * rise, max(radius, 3 * length)
            elif gain < -3:
                radius = max(0.7 * min(radius, 2 * length), 0.3 * radius)
        mean_count = np.average([len(cut.pairs) for cut, _ in mixture], weights=[weight for _, weight in mixture])
        return Relaxation(count, centre, tuple(cut.pairs for cut, _ in mixture), float(mean_count))

    def visit(self, multipliers: Floats) -> None:
        self.assignment.solve(self.prices(multipliers))
        self._record()

    def prove(self, multipliers: Floats, within: float, unless_below: float = -np.inf) -> float | None:
        """Price the assignment just visited against all pairs. Returns the height of its line at no pairs."""
        before = self.assignment.value
        bound = self.assignment.prove(within, unless_below)
        if self.assignment.value < before:
            self.cuts.pop()
            self._record()
        if bound is None:
            return None
        bound -= float(self._limits @ multipliers)
        self._proven.append((multipliers, bound))
        self.raise_floors(bound + multipliers[-1] * self.counts)
        return bound

    def raise_floors(self, floors: Floats) -> None:
        np.maximum(self.floors, floors, out=self.floors)
        self.floors[self.floors > self.dearest(self.counts)] = np.inf

    def dearest(self, count: np.ndarray | int) -> np.ndarray | float:
        """Safely more than any match of this many pairs can cost."""
        return count * self.assignment.ceiling + self.assignment.typical_cost

    def _record(self) -> None:
        pairs = self.assignment.pairs
        self.cuts.append(Cut(pairs, float(pairs.costs.sum()), np.append(self.piece.excess(pairs), -len(pairs))))
        self._offer(self.cuts[-1])

    def _forget(self, weights: Floats) -> None:
        idle = np.flatnonzero(weights == 0)
        for k in idle[: -(SPARE_CUTS + len(self._limits))][::-1]:
            del self.cuts[k]

    def _next_step(
        self, slopes: Floats, margins: Floats, centre: Floats, moving: slice, rise: float, least: float, radius: float
    ) -> tuple[Floats | None, float, Floats]:
        """The shortest step after which every cut is `rise` above the centre's value.

        The rise is halved until such a step lies within the radius. The step is None if even the `least` rise
        is out of reach. Also returns the rise, and the weights of the cuts that stand in the way.
        """
        scale = (radius / self._norms)[moving]
        bounded = np.flatnonzero(~self._signed)
        walls = np.vstack([slopes[:, moving] * scale, np.eye(len(scale))[bounded]])
        while True:
            rise = max(rise, least)
            direction, weights = _least_distance(walls, np.append(rise - margins, -centre[bounded] / scale[bounded]))
            weights = weights[: len(margins)]
            if direction is not None and (rise == least or direction @ direction <= 1):
                step = np.zeros(len(centre))
                step[moving] = direction * scale
                return step, rise, weights
            if rise == least:
                return None, rise, weights
            rise /= 2


def _least_distance(walls: Floats, heights: Floats) -> tuple[Floats | None, Floats]:
    """The shortest `x` with `walls @ x ≥ heights`, and the walls' weights (Lawson and Hanson 1974, chapter 23)."""
    system = np.column_stack([walls, heights])
    lengths = np.maximum(np.linalg.norm(system, axis=1), 1e-150)
    system /= lengths[:, None]
    target = np.append(np.zeros(walls.shape[1]), 1)
    weights, miss = nnls(system.T, target, maxiter=100 * len(system))
    if miss < 1 / FARTHEST_STEP:
        return None, weights / lengths
    return (weights @ system)[:-1] / miss**2, weights / lengths
