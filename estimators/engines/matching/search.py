"""Close the gap of one subproblem: raise the bounds by the dual, and look for matches near the dual's own."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from estimators.engines.matching.assignment import PricedAssignment
from estimators.engines.matching.deadline import Deadline
from estimators.engines.matching.dual import Dual, Relaxation, guess_multipliers
from estimators.engines.matching.exchanges import best_by_exchanges, perturbed_matchings
from estimators.engines.matching.highs import FINEST_TOLERANCE, USUAL_TOLERANCE, Goal
from estimators.engines.matching.neighbourhood import best_in_neighbourhood, within_reach
from estimators.engines.matching.repair import repaired
from estimators.engines.matching.search_state import SearchState
from estimators.engines.matching.selection import best_selection, most_pairs_by_selection, separable_costs
from estimators.engines.matching.subproblems import Pairs, Subproblem

# A reward this many times the dearest pair would drown the costs in rounding, so counts are tried one by one.
OVERWHELMING_REWARD = 1_000
FEW_COUNTS = 4
# With no more possible pairs than this, a proof is quicker than any search for a good match.
FEW_PAIRS = 400
# With more balance rows than this the climb is long, and dropping pairs from an early matching may leave none.
MANY_ROWS = 50
ROUGH_GAP = 0.02
# With more possible pairs than this in one cell, it pays to climb on a sample first.
MANY_PAIRS = 10_000_000
# The limits of a first attempt. Each later one multiplies them.
FIRST_ROUNDS = 500
FIRST_CHANGES = 40
FIRST_PAIRS = 150
FIRST_NODES = 50
GREATEST_EFFORT = 10
# A neighbourhood that covers less of the gap than this seldom pays for its solve.
USEFUL_REACH = 0.25


class Search:
    """The search of one subproblem, whose `state` is sound wherever `turns` is cut short.

    A count is a number of pairs, and a count of None stands for all counts at once.
    """

    def __init__(self, subproblem: Subproblem, reward: float | None, gap: float, seed: int, deadline: Deadline) -> None:
        self.subproblem, self._deadline = subproblem, deadline
        self.assignment = PricedAssignment(subproblem, reward, deadline)
        self.state = SearchState(subproblem, self.assignment, reward, gap)
        ample = self.assignment.ceiling + self.assignment.typical_cost
        self._by_count = reward is None or reward > OVERWHELMING_REWARD * ample
        self._dual = Dual(subproblem, self.assignment, self.state, ample if self._by_count else self.state.reward)
        self._generator = np.random.default_rng(seed)
        self._relaxations: dict[int | None, Relaxation] = {}
        self._efforts: Counter[int | None] = Counter()
        self._tolerance = USUAL_TOLERANCE
        self._possible_pairs = np.bincount(subproblem.cells.treated) * np.bincount(subproblem.cells.control)

    def turns(self) -> Iterator[bool]:
        """Work in short turns, so that the subproblems of one program can share the time."""
        if len(self.subproblem.rows.limits) > MANY_ROWS and not self.state.is_settled():
            self._find_rough_match()
            yield True
        if self._by_count and self.subproblem.balance and not self.state.is_settled():
            self._limit_count(nodes=0)
        while not self.state.is_settled():
            count = self._next_count()
            if count in self._relaxations:
                self._attempt(count, min(self._efforts[count], GREATEST_EFFORT))
                self._efforts[count] += 1
            else:
                self._relax(count, effort=0)
            yield True

    def repair_latest(self) -> None:
        """With no time left, make what can be made of the latest matchings."""
        if not self._dual.cuts:
            self.assignment.start(self._dual.prices(self._dual.origin))
        nearly_balanced = sorted(self._dual.cuts, key=lambda cut: self.subproblem.rows.violations(cut.slope[:-1]).sum())
        for pairs in [self.assignment.pairs, *(cut.pairs for cut in nearly_balanced[:2])]:
            self.state.offer(repaired(self.subproblem, pairs))

    def _next_count(self) -> int | None:
        """The count to work on next. A mixture's count can be fractional, so fixing it can raise the bound by much."""
        if self._by_count:
            return self._next_count_from_the_top()
        if not self._efforts[None]:
            return None
        counts = self.state.open_counts()
        ranked = counts[np.argsort(np.abs(counts - self._relaxations[None].mean_count), kind="stable")].tolist()
        if unseen := [count for count in ranked[: FEW_COUNTS + 1] if count not in self._relaxations]:
            return unseen[0]
        return None if len(ranked) > FEW_COUNTS else min(ranked, key=lambda count: self._efforts[count])

    def _next_count_from_the_top(self) -> int:
        ranked = self.state.open_counts()[::-1].tolist()
        if self._relaxations and ranked[0] not in self._relaxations:
            # Ruling out the count just above the latest mixture's rules out all the higher ones with it.
            just_above = int(next(reversed(self._relaxations.values())).mean_count) + 1
            if just_above in ranked and just_above not in self._relaxations:
                return just_above
        # Lower counts get some effort too, in case the highest has no balanced match and that is hard to prove.
        spaced = [ranked[0], *(ranked[2**power] for power in range((len(ranked) - 1).bit_length()))]
        return min(spaced, key=lambda count: self._efforts[count] + 2 * spaced.index(count))

    def _find_rough_match(self) -> None:
        """Choose balanced units as if each cost its dual in the assignment without balance, and then pair them."""
        assignment, origin = self.assignment, self._dual.origin
        rough = ROUGH_GAP * abs(self._dual.height(origin, within=np.inf))
        goal = Goal(None, origin[-1], np.inf, -np.inf, gap=rough, nodes=1, scale=assignment.typical_cost)
        chosen, _ = best_selection(self.subproblem, np.append(assignment.alpha, assignment.beta), goal, self._deadline)
        if chosen is not None:
            self._offer(assignment.pair_up(chosen))

    def _relax(self, count: int | None, effort: int) -> None:
        earned = 0.0 if self._by_count else self.state.reward * (count or 0)
        guess, is_first = None, count is None and not self._relaxations
        if is_first and 0 < len(self.subproblem.rows.limits) <= MANY_ROWS and self._possible_pairs.max() > MANY_PAIRS:
            guess = guess_multipliers(self.subproblem, self.state.reward, self._deadline)
        relaxation = self._relaxations[count] = self._dual.ascend(count, earned, FIRST_ROUNDS * 2**effort, guess)
        if not self.state.is_settled(count):
            for pairs in relaxation.mixture[-2:]:
                self.state.offer(repaired(self.subproblem, pairs))

    def _attempt(self, count: int | None, effort: int) -> None:
        """Look for a better match and, from the second attempt on, for a proof."""
        if self._possible_pairs.sum() <= FEW_PAIRS:
            self._prove(self._relaxations[count], min(effort + 1, GREATEST_EFFORT))
            return
        if effort and not self._relaxations[count].converged:
            self._relax(count, effort)
        if not self.state.is_settled(count):
            self._exchange(self._relaxations[count], effort)
        if effort and self._by_count and count != len(self.state.best) and not self.state.is_settled(count):
            self._limit_count(FIRST_NODES * 4**effort)
        if effort and not self.state.is_settled(count):
            self._prove(self._relaxations[count], effort)

    def _exchange(self, relaxation: Relaxation, effort: int) -> None:
        self._dual.visit(relaxation.multipliers)
        base, prices = self.assignment.pairs, self._dual.prices(relaxation.multipliers)
        nearby = perturbed_matchings(
            self.subproblem, self.assignment, prices, FIRST_CHANGES * 2**effort, self._generator
        )
        others = [*relaxation.mixture, *nearby, *([self.state.best] if effort else [])]
        goal = self._goal(relaxation.count, effort, proving=False)
        self._offer(best_by_exchanges(self.subproblem, base, others, goal, self._deadline))

    def _limit_count(self, nodes: int) -> None:
        chosen, most = most_pairs_by_selection(self.subproblem, nodes, self._deadline)
        self.state.tighten(np.where(self.state.counts > most, np.inf, 0))
        if chosen is not None and chosen.sum() > 2 * len(self.state.best):
            self._offer(self.assignment.pair_up(chosen))

    def _prove(self, relaxation: Relaxation, effort: int) -> None:
        """Solve a program that holds every match good enough to matter, or as many as the effort allows."""
        count, counts = relaxation.count, self.state.counts
        goal = self._goal(count, effort, proving=True)
        if (unit_costs := separable_costs(self.subproblem)) is None:
            found, bound = self._search_within_reach(relaxation, goal, FIRST_PAIRS * 3**effort)
        else:
            chosen, bound = best_selection(
                self.subproblem, unit_costs, replace(goal, nodes=5 * goal.nodes), self._deadline
            )
            found = None if chosen is None else self.assignment.pair_up(chosen)
        self._offer(found)
        cost_bounds = bound + goal.reward * counts if count is None else np.where(counts == count, bound, 0)
        self.state.tighten(cost_bounds)

    def _search_within_reach(self, relaxation: Relaxation, goal: Goal, most_pairs: int) -> tuple[Pairs | None, float]:
        multipliers, best = relaxation.multipliers, self.state.best
        floor = self._dual.height(multipliers, within=0.0) + multipliers[-1] * (goal.count or 0)
        around = within_reach(self.subproblem, self.assignment, goal.cutoff - floor, most_pairs)
        start = best if len(best) and goal.count in (None, len(best)) else None
        if around.reach >= goal.cutoff - floor:
            goal = replace(goal, nodes=20 * goal.nodes)
        elif start is not None and around.reach < USEFUL_REACH * (goal.cutoff - floor):
            return None, floor
        found, bound = best_in_neighbourhood(self.subproblem, around, start, goal, self._deadline)
        return found, min(bound, floor + around.reach)

    def _offer(self, found: Pairs | None) -> None:
        """Keep a better match. If HiGHS passed one that misses a mean by a hair, hold it to a finer tolerance."""
        if found is not None:
            self.state.offer(found)
            if not self.subproblem.is_balanced(found):
                self._tolerance = FINEST_TOLERANCE

    def _goal(self, count: int | None, effort: int, *, proving: bool) -> Goal:
        """The limits of one solve. Values are Σ (cost − reward) if the count is free, and Σ cost if it is fixed."""
        state, scale = self.state, self.assignment.typical_cost
        earned = state.reward * (count or 0)
        lowest = float(state.bounds.min() if count is None else state.bounds[count])
        # The gap is a share of the objective and not of the bound, and rounding must not undo it.
        allowance = 0.95 * state.allowance(lowest) / (1 + state.gap)
        cutoff = state.objective + earned - (0.95 * state.allowance(state.objective) if proving else 0)
        if count is not None:
            wins_at_any_cost = state.most_pairs_first and count > len(state.best)
            cutoff = min(np.inf if wins_at_any_cost else cutoff, state.beyond_any_cost[count] * 1.01 + scale)
        return Goal(
            count=count,
            reward=state.reward if count is None else 0.0,
            cutoff=cutoff,
            enough=lowest + earned + allowance,
            gap=allowance if proving else allowance / 3,
            nodes=FIRST_NODES * 4**effort,
            scale=scale,
            tolerance=self._tolerance,
        )
