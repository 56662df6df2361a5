"""Solve a matching program."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from estimators.core.method import Context
from estimators.matching.solver.costs import pair_costs, pair_distances
from estimators.matching.solver.program import FineBalance, Match, Obstacle, Program


def solve(program: Program, *, gap: float, time_limit_s: float, seed: int, context: Context) -> Match:
    """The best match to within `gap`, or the best one found in `time_limit_s`."""
    context.progress(0, "Matching")
    cells, cost = program.cells, program.cost
    lonely = np.setdiff1d(cells.treated, cells.control)
    allowed = cells.treated[:, None] == cells.control
    for balance in program.balance:
        if balance.within is not None:
            allowed &= balance.within.treated[:, None] == balance.within.control
    t, c = np.nonzero(allowed)
    obstacle = Obstacle("caliper" if len(t) else "cells")
    if cost.caliper is not None:
        near = pair_distances(cost, t, c) <= cost.caliper
        t, c = t[near], c[near]
    costs = pair_costs(cost, t, c)
    if not len(t):
        return Match(t, c, costs, 0.0, 0.0, 0.0, "optimal", lonely, obstacle)
    rows = [LinearConstraint(sparse.csr_array((np.ones(len(t)), (u, np.arange(len(t))))), 0, 1) for u in (t, c)]
    for balance in program.balance:
        groups = np.zeros(len(t)) if balance.within is None else balance.within.treated[t]
        for inside in (groups == group for group in np.unique(groups)):
            if isinstance(balance, FineBalance):
                ours, theirs = balance.categories.treated[t], balance.categories.control[c]
                for k in np.union1d(ours, theirs):
                    row = inside * (1.0 * (ours == k) - (theirs == k))
                    rows.append(LinearConstraint(row, -balance.slack, balance.slack))
            else:
                difference = balance.values.treated[t] - balance.values.control[c]
                rows += [LinearConstraint(inside * (s * difference - balance.tolerance), ub=0) for s in (1, -1)]
    most = isinstance(program.pair_reward, str)
    reward = 1 + costs.max() * len(cells.treated) if isinstance(program.pair_reward, str) else program.pair_reward
    options = {"time_limit": time_limit_s, "mip_rel_gap": 0 if most else gap, "presolve": False}
    found = milp(costs - reward, constraints=rows, integrality=1, bounds=Bounds(0, 1), options=options)
    chosen = np.zeros(len(t), bool) if found.x is None else found.x > 0.5
    offset = reward * chosen.sum() if most else 0.0
    objective = float((costs[chosen] - reward).sum() + offset)
    bound = min(objective, (found.mip_dual_bound or -reward * len(cells.treated)) + offset)
    names = tuple(balance.name for balance in program.balance)
    obstacle = Obstacle("balance", names) if names and costs.min() < reward else Obstacle("reward")
    reached = 0.0 if bound == objective else (objective - bound) / abs(objective) if objective else np.inf
    return Match(
        t[chosen],
        c[chosen],
        costs[chosen],
        objective,
        bound,
        reached,
        "optimal" if found.status == 0 else "time_limit",
        lonely,
        None if chosen.any() else obstacle,
    )
