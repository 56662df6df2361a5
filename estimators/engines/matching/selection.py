"""Relax the program to a choice of units, with no pairs: all that balance and the count depend on.

That bounds the count of pairs. It is also the whole program when a cutoff divides the two sides on a single
score, since every pairing of the same units then costs the same.
"""

import numpy as np
from scipy import sparse

from estimators.core.arrays import Bools, Floats
from estimators.engines.matching.deadline import Deadline
from estimators.engines.matching.highs import Goal, IntegerProgram, LinearConstraint, balance_constraints, minimize
from estimators.engines.matching.subproblems import NO_PAIRS, Subproblem, balanced_values


def separable_costs(subproblem: Subproblem) -> Floats | None:
    """Each unit's distance from the cutoff, if every pair costs the sum of the two."""
    cost, points = subproblem.cost, subproblem.cost.coordinates
    if cost.squared or cost.sphere_radius or points.treated.shape[1] != 1:
        return None
    lower, upper = sorted([points.treated[:, 0], points.control[:, 0]], key=lambda side: (side.min(), side.max()))
    longest = upper.max() - lower.min()
    bent = (cost.caliper is not None and cost.caliper < longest) or (cost.far_weight and cost.far_beyond < longest)
    return (
        None if bent or lower.max() > upper.min() else np.abs(np.append(points.treated, points.control) - lower.max())
    )


def most_pairs_by_selection(subproblem: Subproblem, nodes: int, deadline: Deadline) -> tuple[Bools | None, float]:
    """The largest balanced choice found, and a count that no balanced match exceeds. No `nodes`: the count alone."""
    goal = Goal(count=None, reward=1.0, cutoff=np.inf, enough=-np.inf, gap=0.5, nodes=nodes, scale=1.0)
    chosen, bound = best_selection(subproblem, np.zeros(subproblem.rows.matrix.shape[1]), goal, deadline)
    return chosen, -bound + 1e-3


def best_selection(
    subproblem: Subproblem, unit_costs: Floats, goal: Goal, deadline: Deadline
) -> tuple[Bools | None, float]:
    """The cheapest balanced choice found, and a bound. Units that are alike share one whole-number column."""
    treated, control = subproblem.units.treated, subproblem.units.control
    sign = np.repeat([1.0, -1.0], [len(treated), len(control)])
    cells = np.append(subproblem.cells.treated, subproblem.cells.control)
    traits = np.column_stack([sign, cells, unit_costs, *balanced_values(subproblem.balance, treated, control)])
    _, first, kind, sizes = np.unique(traits, axis=0, return_index=True, return_inverse=True, return_counts=True)
    kinds = np.arange(len(first))
    changes = sparse.csc_array((np.ones(len(first)), (first, kinds)), shape=(len(sign), len(first)))
    constraints = [
        LinearConstraint(sparse.csc_array((sign[first], (cells[first], kinds))), 0.0, 0.0),
        *balance_constraints(subproblem, NO_PAIRS, changes, goal.count),
    ]
    costs = unit_costs[first] - goal.reward * (sign[first] > 0)
    taken, bound = minimize(
        IntegerProgram(0.0, costs, 0.0, sizes.astype(float), goal.nodes > 0, constraints), goal, deadline
    )
    if taken is None or not goal.nodes:
        return None, bound
    by_kind = np.argsort(kind, kind="stable")
    place = np.empty(len(kind), np.int64)
    place[by_kind] = np.arange(len(kind)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return place < taken.round()[kind], bound
