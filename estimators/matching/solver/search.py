"""Close the gap of one piece: raise the bounds by the dual, and look for matches near the dual's own."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from estimators.core.arrays import Floats, Ints
from estimators.matching.solver.assignment import Assignment
from estimators.matching.solver.balance import ROW_TOLERANCE
from estimators.matching.solver.clock import Clock
from estimators.matching.solver.dual import Cut, Dual, Relaxation
from estimators.matching.solver.neighbourhood import only, shaken, within_reach
from estimators.matching.solver.pieces import NO_PAIRS, Pairs, Piece
from estimators.matching.solver.repair import repaired
from estimators.matching.solver.restricted import Goal, solve_restricted

DUAL_SHARE_OF_GAP = 0.05
LOOSEST_DUAL_GAP = 1e-3
# A reward this many times the dearest pair would drown the costs in rounding, so counts are tried one by one.
OVERWHELMING_REWARD = 1_000
FEW_COUNTS = 4
GREATEST_EFFORT = 12
FIRST_NODES = 50
FIRST_PAIRS = 150
FIRST_CHANGES = 40
LOG = None


class Search:
    """`best` is always balanced and `bound` always valid, wherever `steps` is cut short.

    A `reward` of None asks for the most pairs. The objective is then the cost alone.
    """

    def __init__(self, piece: Piece, reward: float | None, gap: float, seed: int, clock: Clock) -> None:
        self.piece, self.best = piece, NO_PAIRS
        self._most_pairs_first, self._reward = reward is None, reward or 0.0
        self._gap, self._clock = gap, clock
        self._generator = np.random.default_rng(seed)
        self.assignment = Assignment(piece, clock)
        ceiling = self.assignment.ceiling or self.assignment.typical_cost
        self._by_count = reward is None or reward > OVERWHELMING_REWARD * ceiling
        self._first_reward = ceiling + self.assignment.typical_cost if self._by_count else self._reward
        self._scale = min(self.assignment.typical_cost, self._first_reward)
        self._dual = Dual(piece, self.assignment, self._first_reward, self._offer_cut)
        self._relaxations: dict[int | None, Relaxation] = {}
        self._efforts: Counter[int | None] = Counter()

    @property
    def floors(self) -> Floats:
        return self._dual.floors

    @property
    def objective(self) -> float:
        return self._objective(self.best)

    @property
    def bound(self) -> float:
        bounds = self._bounds()
        bound = float(bounds[len(self.best)] if self._most_pairs_first else bounds.min())
        return self.objective if bound >= self.objective - self._rounding else bound

    @property
    def pairs_in_doubt(self) -> int:
        """When the most pairs are wanted, how many more than `best` has are not yet ruled out."""
        return int(np.flatnonzero(np.isfinite(self.floors))[-1]) - len(self.best) if self._most_pairs_first else 0

    def open_counts(self) -> Ints:
        """The counts of pairs at which a match might yet beat `best` by more than the gap."""
        counts = self._dual.counts
        is_open = self._bounds() < self.objective - self._allowance(self.objective)
        if self._most_pairs_first:
            is_open = np.where(counts > len(self.best), np.isfinite(self.floors), is_open & (counts == len(self.best)))
        return counts[is_open]

    def steps(self) -> Iterator[None]:
        """Work in short turns, so that the pieces of one program can share the time."""
        while len(self.open_counts()):
            count = self._next_count()
            if count in self._relaxations:
                self._explore(self._relaxations[count], min(self._efforts[count], GREATEST_EFFORT))
                self._efforts[count] += 1
            else:
                self._relax(count)
            yield

    def salvage(self) -> None:
        """With no time left, make what can be made of the latest matchings."""
        if not self._dual.cuts:
            self.assignment.start(
                self._dual.prices(np.append(np.zeros(len(self.piece.rows.limits)), self._first_reward))
            )
        nearly_balanced = sorted(self._dual.cuts, key=lambda cut: self.piece.rows.violations(cut.slope[:-1]).sum())
        for pairs in [self.assignment.pairs, *(cut.pairs for cut in nearly_balanced[:2])]:
            self._offer(repaired(self.piece, pairs))

    def _next_count(self) -> int | None:
        """The count to work on, or None for all counts at once.

        A fractional match can have a fractional count, so fixing the count may raise the bound by up to a whole
        reward. Less promising counts get some effort too, in case the first has no balanced match.
        """
        if not self._by_count and self._efforts[None] < 1:
            return None
        centre = self.piece.most_pairs if self._by_count else self._relaxations[None].mean_count
        counts = self.open_counts()
        ranked = counts[np.argsort(np.abs(counts - centre), kind="stable")].tolist()
        if not self._by_count:
            if self._efforts[None] < 2 and len(ranked) > FEW_COUNTS:
                return None
            unseen = [count for count in ranked[: FEW_COUNTS + 1] if count not in self._relaxations]
            if unseen or len(ranked) > FEW_COUNTS:
                return unseen[0] if unseen else None
        spaced = [ranked[0], *(ranked[2**power] for power in range((len(ranked) - 1).bit_length()))]
        if not self._by_count:
            return min(ranked, key=lambda count: self._efforts[count])
        return min(spaced, key=lambda count: self._efforts[count] + 2 * spaced.index(count))

    def _relax(self, count: int | None) -> None:
        def tolerance(value: float) -> float:
            objective = value if self._by_count else value - self._reward * (count or 0)
            return DUAL_SHARE_OF_GAP * min(self._gap, LOOSEST_DUAL_GAP) * abs(objective) + self._rounding / 4

        def ruled_out() -> bool:
            counts = self.open_counts()
            return not len(counts) or (count is not None and count not in counts)

        relaxation = self._relaxations[count] = self._dual.ascend(count, tolerance, ruled_out)
        if not ruled_out():
            for pairs in relaxation.mixture[-2:]:
                self._offer(repaired(self.piece, pairs))
        if LOG:
            LOG(self, f"relax {count} {relaxation.mean_count:.2f} mix {len(relaxation.mixture)}")

    def _explore(self, relaxation: Relaxation, effort: int) -> None:
        """Solve the integer program near the relaxation's matchings. More effort means more pairs and nodes."""
        piece, dual, count, multipliers = self.piece, self._dual, relaxation.count, relaxation.multipliers
        goal = self._goal(count, nodes=FIRST_NODES * 4**effort)
        dual.visit(multipliers)
        around, floor = only(piece, self.assignment.pairs), -np.inf
        if effort:
            floor = dual.prove(multipliers, 0.0) + multipliers[-1] * (count or 0)
            around = within_reach(piece, self.assignment, goal.cutoff - floor, FIRST_PAIRS * 3**effort)
        proof = around.reach >= goal.cutoff - floor
        if proof:
            goal = replace(goal, nodes=10 * goal.nodes)
        else:
            nearby = shaken(
                piece, self.assignment, dual.prices(multipliers), FIRST_CHANGES * 2**effort, self._generator
            )
            best = [self.best] if effort and len(self.best) else []
            around = around.including(piece, [*relaxation.mixture, *nearby, *best])
            goal = self._goal(count, goal.nodes, proving=False)
        found, bound = solve_restricted(piece, around, goal, self._clock)
        if found is not None:
            self._offer(found)
        bound = min(bound, floor + around.reach)
        if count is None:
            dual.raise_floors(bound + self._reward * dual.counts)
        else:
            dual.raise_floors(np.where(dual.counts == count, bound, 0))
        if LOG:
            LOG(
                self,
                f"explore {count} e{effort} proof {proof} pairs {len(around.others)} opt {int((around.optional * piece.matched(around.base)).sum())} reach {around.reach:.3g}/{goal.cutoff - floor:.3g}",
            )
        self._clock.check()

    def _goal(self, count: int | None, nodes: int, proving: bool = True) -> Goal:
        """Values are Σ (cost − reward) if the count is free, and Σ cost if it is fixed."""
        earned = self._reward * (count or 0)
        lowest = float(self._bounds().min() if count is None else self._bounds()[count])
        # Under a reward a better match has a larger allowance, and under the most pairs a smaller one.
        allowance = self._allowance(lowest) / (1 + self._gap)
        cutoff = self.objective + earned - (0.95 * self._allowance(self.objective) if proving else 0)
        if count is not None:
            beats_any_cost = self._most_pairs_first and count > len(self.best)
            cutoff = min(np.inf if beats_any_cost else cutoff, self._dual.dearest(count) + self._scale)
        return Goal(
            count=count,
            reward=self._reward if count is None else 0.0,
            cutoff=cutoff,
            enough=lowest + earned + 0.95 * allowance,
            gap=(0.95 if proving else 0.3) * allowance,
            nodes=min(nodes, 10**9),
            typical_cost=self._scale,
        )

    def _offer_cut(self, cut: Cut) -> None:
        if (self.piece.rows.violations(cut.slope[:-1]) <= ROW_TOLERANCE).all():
            self._offer(cut.pairs)

    def _offer(self, pairs: Pairs) -> None:
        def rank(match: Pairs) -> tuple[float, float]:
            return (-len(match) if self._most_pairs_first else 0), self._objective(match)

        if rank(pairs) < rank(self.best) and self.piece.is_balanced(pairs):
            self.best = pairs

    def _objective(self, pairs: Pairs) -> float:
        return float(pairs.costs.sum()) - self._reward * len(pairs)

    def _bounds(self) -> Floats:
        return self.floors - self._reward * self._dual.counts

    @property
    def _rounding(self) -> float:
        """The error that floating point and the tolerances of the simplex method and HiGHS can leave."""
        return self._scale * (1e-6 + 1e-9 * self.piece.treated_count) + 1e-12 * self._reward * self.piece.most_pairs

    def _allowance(self, objective: float) -> float:
        return max(self._gap * abs(objective), self._rounding)
