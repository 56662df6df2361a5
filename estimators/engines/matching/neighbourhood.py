"""Choose the few pairs that a better match could use, and solve the integer program over them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra, maximum_bipartite_matching

from estimators.core.arrays import Bools, Floats
from estimators.engines.matching.assignment import PricedAssignment
from estimators.engines.matching.deadline import Deadline
from estimators.engines.matching.highs import Goal, IntegerProgram, LinearConstraint, balance_constraints, minimize
from estimators.engines.matching.subproblems import Pairs, Subproblem

MOST_PAIRS_PRICED = 2_000_000
MOST_PAIRS_A_UNIT = 1_000


@dataclass(frozen=True)
class Neighbourhood:
    """The matches made of `base` and `others`, in which a unit of `base` stays matched unless it is `optional`.

    Every match whose priced cost is less than `reach` above that of `base` is here, or else one that has the
    same units and costs no more.
    """

    base: Pairs
    others: Pairs
    optional: Bools
    reach: float

    def including(self, subproblem: Subproblem, match: Pairs) -> "Neighbourhood":
        others = Pairs.joined(
            self.others[~subproblem.among(self.others, match)], match[~subproblem.among(match, self.base)]
        )
        return Neighbourhood(self.base, others, self.optional | (subproblem.matched(match) == 0), self.reach)


def within_reach(subproblem: Subproblem, assignment: PricedAssignment, reach: float, most_pairs: int) -> Neighbourhood:
    """Everything within `reach` of an optimal assignment, or within as much of it as `most_pairs` can cover.

    Balance depends on which units are matched and not on who has whom. So a better match differs from the
    assignment only by alternating paths that take a unit in or out at each end, and pays the reduced cost of
    every step on them. A pair or a unit matters only if the cheapest path to it is within reach.
    """
    base, treated_count = assignment.pairs, subproblem.treated_count
    each = min(assignment.pricer.largest_cell + 1, max(MOST_PAIRS_PRICED // treated_count, 2))
    each = min(each, MOST_PAIRS_A_UNIT, 16 + 16 * most_pairs // treated_count)
    cheapest = assignment.pricer.cheapest(assignment.alpha, assignment.beta, below=reach, each=each)
    pairs, reduced = cheapest.pairs()
    reduced = np.maximum(reduced, 0)
    treated_slack = np.maximum(-assignment.treated_prices - assignment.alpha, 0)
    control_slack = np.maximum(-assignment.control_prices - assignment.beta, 0)

    to_treated = _path_costs(base, pairs, reduced, control_slack, treated_count)
    through = np.where(subproblem.among(pairs, base), np.inf, to_treated[pairs.treated] + reduced)
    to_drop = np.concatenate([to_treated + treated_slack, control_slack])
    # A full row may hide more pairs, none cheaper than its last.
    reach = min(reach, (to_treated + np.maximum(cheapest.reduced[:, -1], 0)).min())
    ranked = np.concatenate([through, to_drop[subproblem.matched(base) == 1]])
    if len(ranked) > most_pairs:
        reach = min(reach, np.partition(ranked, most_pairs)[most_pairs])
    return Neighbourhood(
        base, pairs[through < reach], (to_drop < reach) | (subproblem.matched(base) == 0), float(reach)
    )


def _path_costs(base: Pairs, pairs: Pairs, reduced: Floats, control_slack: Floats, treated_count: int) -> Floats:
    """The least reduced cost of leaving each treated unit in need of a control: 0 if it has none."""
    owners = np.full(len(control_slack), -1)
    owners[base.control] = base.treated
    start = np.zeros(treated_count)
    start[base.treated] = control_slack[base.control]
    taken = owners[pairs.control] >= 0
    tails = np.append(pairs.treated[taken], np.full(treated_count, treated_count))
    heads = np.append(owners[pairs.control[taken]], np.arange(treated_count))
    graph = sparse.csr_array((np.append(reduced[taken], start), (tails, heads)), shape=(treated_count + 1,) * 2)
    return dijkstra(graph, indices=treated_count)[:-1]


def best_in_neighbourhood(
    subproblem: Subproblem, around: Neighbourhood, start: Pairs | None, goal: Goal, deadline: Deadline
) -> tuple[Pairs | None, float]:
    """The best match found, if any, and a bound on all the balanced matches in the neighbourhood.

    There is a column for each pair and a 0-1 column for each unit. Once the units are whole, so is a best pairing.
    """
    around = around if start is None else around.including(subproblem, start)
    base, shift = around.base, subproblem.treated_count
    in_play = around.optional & (subproblem.matched(base) == 1)
    in_play[around.others.treated] = in_play[shift + around.others.control] = True
    loose = in_play[base.treated] | in_play[shift + base.control]
    kept, free = base[~loose], Pairs.joined(base[loose], around.others)
    offset = float((kept.costs - goal.reward).sum())
    if not len(free):
        fits = goal.count in (None, len(kept)) and subproblem.is_balanced(kept)
        return (kept, offset) if fits else (None, np.inf)

    units, ends = np.unique(np.append(free.treated, shift + free.control), return_inverse=True)
    width = len(free) + len(units)
    incidence = sparse.csc_array((np.ones(len(ends)), (ends, np.tile(np.arange(len(free)), 2))))
    changes = sparse.csc_array((np.ones(len(units)), (units, np.arange(len(free), width))), shape=(len(in_play), width))
    model = IntegerProgram(
        offset=offset,
        costs=np.append(free.costs - goal.reward, np.zeros(len(units))),
        lower=np.append(np.zeros(len(free)), ~around.optional[units]),
        upper=1.0,
        whole=np.arange(width) >= len(free),
        constraints=[
            LinearConstraint(sparse.hstack([incidence, -sparse.eye_array(len(units))]), 0.0, 0.0),
            *balance_constraints(subproblem, kept, changes, goal.count),
        ],
        start=None if start is None else np.append(subproblem.among(free, start), subproblem.matched(start)[units]),
    )
    shares, bound = minimize(model, goal, deadline)
    return None if shares is None else Pairs.joined(kept, _whole_pairs(free, shares[: len(free)])), bound


def _whole_pairs(free: Pairs, shares: Floats) -> Pairs:
    """Tied pairings may come back mixed. Any full matching among the pairs in use is as good as the mixture."""
    used = free[shares > 1e-4]
    if not len(used):
        return used
    graph = sparse.csr_array((np.ones(len(used)), (used.treated, used.control)))
    return used[maximum_bipartite_matching(graph, perm_type="column")[used.treated] == used.control]
