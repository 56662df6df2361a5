"""Find a good balanced match by combining exchanges.

Two matchings differ by alternating paths. Each path is an exchange: it takes one unit in or out at each end, and
moves the pairs between. Exchanges that share no unit can be made together, so choosing among them is a small
integer program however long the paths are.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from estimators.core.arrays import Floats
from estimators.engines.matching.assignment import PricedAssignment
from estimators.engines.matching.deadline import Deadline
from estimators.engines.matching.highs import Goal, IntegerProgram, LinearConstraint, balance_constraints, minimize
from estimators.engines.matching.subproblems import Pairs, Subproblem

MOST_PERTURBATIONS = 60


def perturbed_matchings(
    subproblem: Subproblem, assignment: PricedAssignment, prices: Floats, changes: int, generator: np.random.Generator
) -> list[Pairs]:
    """Best matchings under noise in the prices, made louder until they have moved `changes` units in or out."""
    base = subproblem.matched(assignment.pairs)
    moved = np.zeros(len(base), bool)
    noise, share = 1e-3 * assignment.typical_cost, min(1, 4 * changes / len(base))
    matchings: list[Pairs] = []
    while len(matchings) < MOST_PERTURBATIONS and moved.sum() < min(changes, 0.9 * len(base)):
        assignment.solve(prices + noise * generator.standard_normal(len(base)) * (generator.random(len(base)) < share))
        matchings.append(assignment.pairs)
        now_moved = subproblem.matched(matchings[-1]) != base
        moved |= now_moved
        if now_moved.sum() < changes / 4:
            noise, share = 2 * noise, min(1, 2 * share)
    return matchings


def best_by_exchanges(
    subproblem: Subproblem, base: Pairs, others: Sequence[Pairs], goal: Goal, deadline: Deadline
) -> Pairs | None:
    """The best match found by making some of the exchanges that lead from `base` to each of the `others`."""
    shift, unit_count = subproblem.treated_count, subproblem.rows.matrix.shape[1]
    steps, signs, source = _differences(subproblem, base, others)
    if not len(steps):
        return None
    ends = np.append(steps.treated, shift + steps.control)
    visits, nodes = np.unique(np.tile(source, 2) * unit_count + ends, return_inverse=True)
    links = sparse.csr_array((np.ones(len(steps)), tuple(nodes.reshape(2, -1))), shape=(len(visits),) * 2)
    path_count, path_of_node = connected_components(links, directed=False)
    path = path_of_node[nodes[: len(steps)]]

    shape = unit_count, path_count
    changes = sparse.csc_array((np.tile(signs, 2), (ends, np.tile(path, 2))), shape=shape)
    touches = sparse.csc_array((np.ones(len(visits)), (visits % unit_count, path_of_node)), shape=shape)
    costs = np.bincount(path, signs * (steps.costs - goal.reward)).astype(float)
    marks = np.random.default_rng(0).integers(1, 2**30, unit_count).astype(float)
    distinct = np.unique(np.column_stack([marks @ touches, marks @ changes]), axis=0, return_index=True)[1]
    touches = touches[:, distinct].tocsr()
    contested = np.unique(touches @ np.resize(marks, len(distinct)), return_index=True)[1]
    contested = contested[np.diff(touches.indptr)[contested] > 1]

    constraints = [
        LinearConstraint(touches[contested], 0.0, 1.0),
        *balance_constraints(subproblem, base, changes[:, distinct], goal.count),
    ]
    offset = float((base.costs - goal.reward).sum())
    made, _ = minimize(IntegerProgram(offset, costs[distinct], 0.0, 1.0, True, constraints), goal, deadline)
    if made is None or (touches @ made).max() > 1.5:
        return None
    taken = np.isin(path, distinct[made > 0.5])
    return Pairs.joined(base[~subproblem.among(base, steps[taken & (signs < 0)])], steps[taken & (signs > 0)])


def _differences(subproblem: Subproblem, base: Pairs, others: Sequence[Pairs]) -> tuple[Pairs, Floats, np.ndarray]:
    """The pairs that each other matching gains (+1) and loses (−1), and which matching that is."""
    parts = [
        part
        for other in others
        for part in (other[~subproblem.among(other, base)], base[~subproblem.among(base, other)])
    ]
    numbers = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    return Pairs.joined(*parts), np.where(numbers % 2, -1.0, 1.0), numbers // 2
