"""Maximize the Lagrangian dual by a level bundle method (Brännlund, Kiwiel and Lindberg 1995).

The multipliers are one for each balance row and, last, the reward for a pair. Whatever their values, a balanced
match of `k` pairs costs at least `assignment value − multipliers · limits + reward × k`. So each solved
assignment puts a line under the least cost as a function of the count of pairs.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from estimators.core.arrays import Floats
from estimators.engines.matching.assignment import PricedAssignment
from estimators.engines.matching.balance import ROW_TOLERANCE
from estimators.engines.matching.deadline import Deadline
from estimators.engines.matching.program import BySide
from estimators.engines.matching.search_state import SearchState
from estimators.engines.matching.subproblems import Pairs, Subproblem

SHARE_OF_GAP = 0.05
LOOSEST_GAP = 1e-3
SPARE_CUTS = 30
# A guess is near the top already, so the first steps from it are this much shorter.
STEP_FROM_GUESS = 0.15
SAMPLE_ONE_IN = 7
MOST_SAMPLE_ROUNDS = 100
# In radii. A level that takes a longer step than this counts as out of reach.
FARTHEST_STEP = 1e4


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
    """The dual of one subproblem. It tells `state` of every bound that it proves and each balanced match it meets."""

    def __init__(
        self, subproblem: Subproblem, assignment: PricedAssignment, state: SearchState, first_reward: float
    ) -> None:
        self._subproblem, self._assignment, self._state = subproblem, assignment, state
        self.cuts: list[Cut] = []
        self.origin = np.append(np.zeros(len(subproblem.rows.limits)), first_reward)
        self._by_unit = subproblem.rows.matrix.T
        self._limits = np.append(subproblem.rows.limits, 0)
        self._lowest = np.where(np.append(subproblem.rows.equal, True), -np.inf, 0)
        # How far a unit change in each multiplier moves the prices.
        self._norms = np.sqrt(np.append(subproblem.rows.matrix.power(2).sum(axis=1), subproblem.treated_count))
        self._lines: list[tuple[Floats, float]] = []

    def prices(self, multipliers: Floats) -> Floats:
        """What the multipliers charge each unit for being matched, treated units first."""
        prices = self._by_unit @ multipliers[:-1]
        prices[: self._subproblem.treated_count] -= multipliers[-1]
        return prices

    def ascend(self, count: int | None, earned: float, most_rounds: int, guess: Floats | None = None) -> Relaxation:
        """Climb until the count is settled, or what is left to gain is a small share of the gap.

        The gap is a share of the dual's value less `earned`. With a free count the reward stays as it was given.
        """
        state = self._state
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
            if state.is_settled(count):
                break
            slopes = np.array([cut.slope for cut in self.cuts]) + pull
            heights = np.array([cut.cost for cut in self.cuts]) + slopes @ centre
            value = heights.min()
            least_rise = SHARE_OF_GAP * min(state.gap, LOOSEST_GAP) * abs(value - earned) + state.rounding / 4
            step = bundle_step(slopes, heights - value, self._lowest - centre, radius * freedom, rise, least_rise)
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
            self._state.tighten(height + multipliers[-1] * self._state.counts)
        return height

    def _best_so_far(self, count: int | None) -> Floats:
        lines = [line for line in self._lines if count is not None or line[0][-1] == self.origin[-1]]
        return max(lines, key=lambda line: line[1] + line[0][-1] * (count or 0), default=(self.origin, 0))[0]

    def _record_cut(self) -> None:
        pairs = self._assignment.pairs
        excess = self._subproblem.excess(pairs)
        self.cuts.append(Cut(pairs, float(pairs.costs.sum()), np.append(excess, -len(pairs))))
        if (self._subproblem.rows.violations(excess) <= ROW_TOLERANCE).all():
            self._state.offer(pairs)

    def _forget_idle_cuts(self, weights: Floats) -> None:
        for k in np.flatnonzero(weights == 0)[: -(SPARE_CUTS + min(len(self.origin), 200))][::-1]:
            del self.cuts[k]


def guess_multipliers(subproblem: Subproblem, reward: float, deadline: Deadline) -> Floats | None:
    """Guess a large subproblem's multipliers from a sample, or give None if it says nothing of some balance row.

    A multiplier is a price for each unit, so a sample has nearly the same ones. The first steps of the climb are the
    longest, and each redoes much of the assignment: on the sample they cost next to nothing.
    """
    sample = _sample(subproblem)
    if not sample.treated_count or not abs(sample.rows.matrix).sum(axis=1).all():
        return None
    assignment = PricedAssignment(sample, reward, deadline)
    dual = Dual(sample, assignment, SearchState(sample, assignment, reward, LOOSEST_GAP), reward)
    return dual.ascend(None, 0.0, MOST_SAMPLE_ROUNDS).multipliers


def _sample(subproblem: Subproblem) -> Subproblem:
    """Take units at even steps. They are in order of cell and place, so that spreads the sample over both."""
    shared = np.intersect1d(subproblem.cells.treated[::SAMPLE_ONE_IN], subproblem.cells.control[::SAMPLE_ONE_IN])
    treated, control = (
        SAMPLE_ONE_IN * np.flatnonzero(np.isin(side[::SAMPLE_ONE_IN], shared))
        for side in (subproblem.cells.treated, subproblem.cells.control)
    )
    rows, points = subproblem.rows, subproblem.cost.coordinates
    matrix = rows.matrix[:, np.append(treated, subproblem.treated_count + control)]
    return replace(
        subproblem,
        units=BySide(subproblem.units.treated[treated], subproblem.units.control[control]),
        cells=BySide(
            shared.searchsorted(subproblem.cells.treated[treated]),
            shared.searchsorted(subproblem.cells.control[control]),
        ),
        cost=replace(subproblem.cost, coordinates=BySide(points.treated[treated], points.control[control])),
        rows=replace(rows, matrix=matrix, limits=rows.limits / SAMPLE_ONE_IN),
        most_pairs=min(len(treated), len(control)),
    )


@dataclass(frozen=True)
class BundleStep:
    """One step of the climb.

    `move` is None if even the least rise is out of reach. `weights` are positive on the cuts in the way.
    """

    move: Floats | None
    rise: float
    weights: Floats


def bundle_step(
    slopes: Floats, margins: Floats, lowest: Floats, radii: Floats, rise: float, least_rise: float
) -> BundleStep:
    """The shortest `move ≥ lowest` for which every `margins + slopes @ move` is at least `rise`.

    The rise is halved until the move lies within the ellipsoid of `radii`. A radius of 0 holds a coordinate still.
    """
    # A coordinate that is at its bound, and that no cut would raise, stays there.
    moving = np.flatnonzero((radii > 0) & ((lowest < 0) | (slopes > 0).any(axis=0)))
    bounded = np.flatnonzero(np.isfinite(lowest[moving]))
    bounds = np.zeros((len(bounded), len(moving)))
    bounds[np.arange(len(bounded)), bounded] = 1
    walls = np.vstack([slopes[:, moving] * radii[moving], bounds])
    floors = (lowest[moving] / radii[moving])[bounded]
    while True:
        rise = max(rise, least_rise)
        direction, weights = _least_distance(walls, np.append(rise - margins, floors))
        if direction is not None and (rise == least_rise or direction @ direction <= 1):
            move = np.zeros(len(radii))
            move[moving] = direction * radii[moving]
            return BundleStep(np.maximum(move, lowest), rise, weights[: len(margins)])
        if rise == least_rise:
            return BundleStep(None, rise, weights[: len(margins)])
        rise /= 2


def _least_distance(walls: Floats, heights: Floats) -> tuple[Floats | None, Floats]:
    """The shortest `x` with `walls @ x ≥ heights`, and the walls' weights (Lawson and Hanson 1974, chapter 23)."""
    system = np.column_stack([walls, heights])
    lengths = np.maximum(np.linalg.norm(system, axis=1), 1e-150)
    system /= lengths[:, None]
    try:
        weights, miss = nnls(system.T, np.append(np.zeros(walls.shape[1]), 1), maxiter=20 * len(system))
    except RuntimeError:
        # Ending the climb here leaves the bound weaker, and no less valid.
        return None, np.zeros(len(system))
    return None if miss < 1 / FARTHEST_STEP else (weights @ system)[:-1] / miss**2, weights / lengths
