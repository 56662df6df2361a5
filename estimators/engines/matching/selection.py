"""Relax the program to a choice of units, with no pairs: all that balance and the count depend on.

That bounds the count of pairs. It is also the whole program when a cutoff divides the two sides on a single
score, since every pairing of the same units then costs the same.
"""

import numpy as np
from scipy import sparse

from estimators.core.arrays import Bools, Floats
from estimators.engines.matching.clock import Clock
from estimators.engines.matching.highs import Band, Goal, Model, minimize
from estimators.engines.matching.pieces import NO_PAIRS, Piece, balanced_values
from estimators.engines.matching.restricted import balance_bands


def own_costs(piece: Piece) -> Floats | None:
    """Each unit's distance from the cutoff, if every pair costs the sum of the two."""
    cost, points = piece.cost, piece.cost.coordinates
    if cost.squared or cost.sphere_radius or points.treated.shape[1] != 1:
        return None
    lower, upper = sorted([points.treated[:, 0], points.control[:, 0]], key=lambda side: (side.min(), side.max()))
    longest = upper.max() - lower.min()
    bent = (cost.caliper is not None and cost.caliper < longest) or (cost.far_weight and cost.far_beyond < longest)
    return (
        None if bent or lower.max() > upper.min() else np.abs(np.append(points.treated, points.control) - lower.max())
    )


def most_pairs_by_selection(piece: Piece, nodes: int, clock: Clock) -> tuple[Bools | None, float]:
    """The largest balanced choice found, and a count that no balanced match exceeds. No `nodes`: the count alone."""
    goal = Goal(count=None, reward=1.0, cutoff=np.inf, enough=-np.inf, gap=0.5, nodes=nodes, scale=1.0)
    chosen, bound = best_selection(piece, np.zeros(piece.rows.matrix.shape[1]), goal, clock)
    return chosen, -bound + 1e-3


def best_selection(piece: Piece, unit_costs: Floats, goal: Goal, clock: Clock) -> tuple[Bools | None, float]:
    """The cheapest balanced choice found, and a bound. Units that are alike share one whole-number column."""
    treated, control = piece.units.treated, piece.units.control
    sign = np.repeat([1.0, -1.0], [len(treated), len(control)])
    cells = np.append(piece.cells.treated, piece.cells.control)
    traits = np.column_stack([sign, cells, unit_costs, *balanced_values(piece.balance, treated, control)])
    _, first, kind, sizes = np.unique(traits, axis=0, return_index=True, return_inverse=True, return_counts=True)
    kinds = np.arange(len(first))
    changes = sparse.csc_array((np.ones(len(first)), (first, kinds)), shape=(len(sign), len(first)))
    bands = [
        Band(sparse.csc_array((sign[first], (cells[first], kinds))), 0.0, 0.0),
        *balance_bands(piece, NO_PAIRS, changes, goal.count),
    ]
    costs = unit_costs[first] - goal.reward * (sign[first] > 0)
    taken, bound = minimize(Model(0.0, costs, 0.0, sizes.astype(float), goal.nodes > 0, bands), goal, clock)
    if taken is None or not goal.nodes:
        return None, bound
    by_kind = np.argsort(kind, kind="stable")
    place = np.empty(len(kind), np.int64)
    place[by_kind] = np.arange(len(kind)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return place < taken.round()[kind], bound
