"""Choose the few pairs over which the integer program is solved."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from estimators.core.arrays import Bools, Floats
from estimators.engines.matching.assignment import Assignment
from estimators.engines.matching.pieces import Pairs, Piece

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

    def including(self, piece: Piece, match: Pairs) -> "Neighbourhood":
        others = Pairs.joined(self.others[~piece.among(self.others, match)], match[~piece.among(match, self.base)])
        return Neighbourhood(self.base, others, self.optional | (piece.matched(match) == 0), self.reach)


def within_reach(piece: Piece, assignment: Assignment, reach: float, most_pairs: int) -> Neighbourhood:
    """Everything within `reach` of an optimal assignment, or within as much of it as `most_pairs` can cover.

    Balance depends on which units are matched and not on who has whom. So a better match differs from the
    assignment only by alternating paths that take a unit in or out at each end, and pays the reduced cost of
    every step on them. A pair or a unit matters only if the cheapest path to it is within reach.
    """
    base, treated_count = assignment.pairs, piece.treated_count
    each = min(assignment.pricer.largest_cell + 1, max(MOST_PAIRS_PRICED // treated_count, 2))
    each = min(each, MOST_PAIRS_A_UNIT, 16 + 16 * most_pairs // treated_count)
    cheapest = assignment.pricer.cheapest(assignment.alpha, assignment.beta, below=reach, each=each)
    pairs, reduced = cheapest.pairs()
    reduced = np.maximum(reduced, 0)
    treated_slack = np.maximum(-assignment.treated_prices - assignment.alpha, 0)
    control_slack = np.maximum(-assignment.control_prices - assignment.beta, 0)

    to_treated = _path_costs(base, pairs, reduced, control_slack, treated_count)
    through = np.where(piece.among(pairs, base), np.inf, to_treated[pairs.treated] + reduced)
    to_drop = np.concatenate([to_treated + treated_slack, control_slack])
    # A full row may hide more pairs, none cheaper than its last.
    reach = min(reach, (to_treated + np.maximum(cheapest.reduced[:, -1], 0)).min())
    ranked = np.concatenate([through, to_drop[piece.matched(base) == 1]])
    if len(ranked) > most_pairs:
        reach = min(reach, np.partition(ranked, most_pairs)[most_pairs])
    return Neighbourhood(base, pairs[through < reach], (to_drop < reach) | (piece.matched(base) == 0), float(reach))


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
