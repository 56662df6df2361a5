"""Keep the best match of one subproblem so far, and a lower bound for each count of pairs."""

import numpy as np

from estimators.core.arrays import Floats, Ints
from estimators.engines.matching.assignment import PricedAssignment
from estimators.engines.matching.subproblems import NO_PAIRS, Pairs, Subproblem


class SearchState:
    """What a search has found and proven so far.

    `best` is always balanced. `cost_bounds[k]` is at most the cost of any balanced match of `k` pairs, and is infinite
    once that count is ruled out. A `reward` of None asks for the most pairs, and the objective is then the cost alone.
    """

    def __init__(self, subproblem: Subproblem, assignment: PricedAssignment, reward: float | None, gap: float) -> None:
        self.subproblem, self.gap = subproblem, gap
        self.best, self.objective = NO_PAIRS, 0.0
        self.most_pairs_first, self.reward = reward is None, reward or 0.0
        self.counts = np.arange(subproblem.most_pairs + 1)
        self.cost_bounds = np.concatenate([[0], np.cumsum(np.sort(assignment.least_costs))])[self.counts]
        self.beyond_any_cost = self.counts * assignment.ceiling * (1 + 1e-9) + assignment.typical_cost
        # What floating point and the tolerances of the simplex method and of HiGHS can leave.
        self.rounding = assignment.typical_cost * (1e-6 + 1e-9 * subproblem.treated_count)
        self.rounding += 1e-12 * self.reward * subproblem.most_pairs

    @property
    def bounds(self) -> Floats:
        """A bound on the objective at each count."""
        return self.cost_bounds - self.reward * self.counts

    @property
    def bound(self) -> float:
        bound = float(self.bounds[len(self.best)] if self.most_pairs_first else self.bounds.min())
        return self.objective if bound >= self.objective - self.rounding else bound

    @property
    def pairs_in_doubt(self) -> int:
        """When the most pairs are wanted, how many more than `best` has are not yet ruled out."""
        return int(np.flatnonzero(np.isfinite(self.cost_bounds))[-1]) - len(self.best) if self.most_pairs_first else 0

    def allowance(self, objective: float) -> float:
        """How far a bound may lie below this objective for the gap to count as closed."""
        return max(self.gap * abs(objective), self.rounding)

    def open_counts(self) -> Ints:
        """The counts of pairs at which a match might yet beat `best` by more than the gap."""
        counts, pairs = self.counts, len(self.best)
        is_open = self.bounds < self.objective - self.allowance(self.objective)
        if self.most_pairs_first:
            is_open = np.where(counts > pairs, np.isfinite(self.cost_bounds), is_open & (counts == pairs))
        return counts[is_open]

    def is_settled(self, count: int | None = None) -> bool:
        """Whether nothing is left to gain at this count, or at any count if None."""
        counts = self.open_counts()
        return not len(counts) or (count is not None and count not in counts)

    def offer(self, pairs: Pairs) -> None:
        """Keep these pairs if they are balanced and better than `best`."""
        if self._rank(pairs) < self._rank(self.best) and self.subproblem.is_balanced(pairs):
            self.best, self.objective = pairs, self._objective(pairs)

    def tighten(self, cost_bounds: Floats) -> None:
        """Take up proven bounds on the cost at each count."""
        self.cost_bounds = np.maximum(self.cost_bounds, cost_bounds)
        self.cost_bounds[self.cost_bounds > self.beyond_any_cost] = np.inf

    def _rank(self, pairs: Pairs) -> tuple[int, float]:
        return -len(pairs) if self.most_pairs_first else 0, self._objective(pairs)

    def _objective(self, pairs: Pairs) -> float:
        return float(pairs.costs.sum()) - self.reward * len(pairs)
