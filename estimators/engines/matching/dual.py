"""Maximize the Lagrangian dual.

The multipliers are one for each balance row and, last, the reward for a pair. Whatever their values, a balanced
match of `k` pairs costs at least `assignment value − multipliers · limits + reward × k`. So each solved
assignment puts a line under the least cost as a function of the count of pairs.
"""

from dataclasses import dataclass

import numpy as np

from estimators.core.arrays import Floats
from estimators.engines.matching.assignment import Assignment
from estimators.engines.matching.balance import ROW_TOLERANCE
from estimators.engines.matching.level import level_step
from estimators.engines.matching.pieces import Pairs, Piece
from estimators.engines.matching.standing import Standing

SHARE_OF_GAP = 0.05
LOOSEST_GAP = 1e-3
SPARE_CUTS = 30
# A guess is near the top already, so the first steps from it are this much shorter.
STEP_FROM_GUESS = 0.15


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
    converged: bool


class Dual:
    """Tells `standing` of every line that it proves and every balanced matching that it meets."""

    def __init__(self, piece: Piece, assignment: Assignment, standing: Standing, first_reward: float) -> None:
        self._piece, self._assignment, self._standing = piece, assignment, standing
        self.cuts: list[Cut] = []
        self.origin = np.append(np.zeros(len(piece.rows.limits)), first_reward)
        self._by_unit = piece.rows.matrix.T
        self._limits = np.append(piece.rows.limits, 0)
        self._lowest = np.where(np.append(piece.rows.equal, True), -np.inf, 0)
        # How far a unit change in each multiplier moves the prices.
        self._norms = np.sqrt(np.append(piece.rows.matrix.power(2).sum(axis=1), piece.treated_count))
        self._lines: list[tuple[Floats, float]] = []

    def prices(self, multipliers: Floats) -> Floats:
        prices = self._by_unit @ multipliers[:-1]
        prices[: self._piece.treated_count] -= multipliers[-1]
        return prices

    def ascend(self, count: int | None, earned: float, most_rounds: int, guess: Floats | None = None) -> Relaxation:
        """Climb until the count is settled, or what is left to gain is a small share of the gap.

        The gap is a share of the dual's value less `earned`. With a free count the reward stays as it was given.
        """
        standing = self._standing
        pull = np.append(np.zeros(len(self.origin) - 1), count or 0)
        freedom = np.append(np.ones(len(self.origin) - 1), count is not None) / self._norms
        centre = self._best_so_far(count) if guess is None else guess
        prices = self.prices(centre)
        radius = 0.2 * max(self._assignment.typical_cost * np.sqrt(len(prices)), 0.3 * float(np.linalg.norm(prices)))
        if guess is not None:
            radius *= STEP_FROM_GUESS
        self.visit(centre)
        rise = radius * float(np.linalg.norm((self.cuts[-1].slope + pull) * freedom))
        self._prove(centre, within=rise / 5)
        mixture, centre_is_proven, converged = [(self.cuts[-1], 1.0)], False, True

        for _ in range(most_rounds):
            if standing.is_settled(count):
                break
            slopes = np.array([cut.slope for cut in self.cuts]) + pull
            heights = np.array([cut.cost for cut in self.cuts]) + slopes @ centre
            value = heights.min()
            least_rise = SHARE_OF_GAP * min(standing.gap, LOOSEST_GAP) * abs(value - earned) + standing.rounding / 4
            step = level_step(slopes, heights - value, self._lowest - centre, radius * freedom, rise, least_rise)
            mixture = [(self.cuts[k], step.weights[k]) for k in np.flatnonzero(step.weights)] or mixture
            rise = step.rise
            if step.move is None:
                if centre_is_proven:
                    break
                self.height(centre, within=least_rise / 2)
                centre_is_proven = True
                continue
            self._forget_idle_cuts(step.weights)
            trial = centre + step.move
            level = value - (pull - self._limits) @ trial
            self.visit(trial)
            # A trial that already falls short among the candidate pairs is not worth pricing against the rest.
            improved = self._prove(trial, within=rise / 2, unless_below=level + rise / 10) > -np.inf
            gain, length = (self._assignment.value - level) / rise, float(np.linalg.norm(step.move * self._norms))
            if improved and gain > 0:
                centre, centre_is_proven = trial, False
                if gain > 0.5:
                    rise, radius = 3 * rise, max(radius, 3 * length)
            elif gain < -3:
                radius = max(0.7 * min(radius, 2 * length), 0.3 * radius)
        else:
            converged = False
        mean_count = np.average([len(cut.pairs) for cut, _ in mixture], weights=[weight for _, weight in mixture])
        return Relaxation(count, centre, tuple(cut.pairs for cut, _ in mixture), float(mean_count), converged)

    def visit(self, multipliers: Floats) -> None:
        """Solve the assignment among its candidate pairs, which gives a cut but no bound."""
        self._assignment.solve(self.prices(multipliers))
        self._record_cut()

    def height(self, multipliers: Floats, within: float) -> float:
        """Solve the assignment among all pairs, to `within` this much. Returns its line's height at no pairs."""
        self.visit(multipliers)
        return self._prove(multipliers, within)

    def _prove(self, multipliers: Floats, within: float, unless_below: float = -np.inf) -> float:
        before = self._assignment.value
        height = self._assignment.prove(within, unless_below) - float(self._limits @ multipliers)
        if self._assignment.value < before:
            self.cuts.pop()
            self._record_cut()
        if height > -np.inf:
            self._lines.append((multipliers, height))
            self._standing.raise_floors(height + multipliers[-1] * self._standing.counts)
        return height

    def _best_so_far(self, count: int | None) -> Floats:
        lines = [line for line in self._lines if count is not None or line[0][-1] == self.origin[-1]]
        return max(lines, key=lambda line: line[1] + line[0][-1] * (count or 0), default=(self.origin, 0))[0]

    def _record_cut(self) -> None:
        pairs = self._assignment.pairs
        excess = self._piece.excess(pairs)
        self.cuts.append(Cut(pairs, float(pairs.costs.sum()), np.append(excess, -len(pairs))))
        if (self._piece.rows.violations(excess) <= ROW_TOLERANCE).all():
            self._standing.offer(pairs)

    def _forget_idle_cuts(self, weights: Floats) -> None:
        for k in np.flatnonzero(weights == 0)[: -(SPARE_CUTS + min(len(self.origin), 200))][::-1]:
            del self.cuts[k]
