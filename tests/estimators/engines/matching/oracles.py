"""The matching program solved two slow ways that share no code with the solver."""

from dataclasses import dataclass
from itertools import combinations, permutations

import highspy
import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from estimators.engines.matching.program import FineBalance


def cost_matrix(program):
    """Infinite where a pair is not allowed."""
    cost = program.cost
    treated, control = cost.coordinates.treated, cost.coordinates.control
    if cost.sphere_radius:
        sines = np.linalg.norm(np.cross(treated[:, None], control[None]), axis=2)
        distances = cost.sphere_radius * np.arctan2(sines, treated @ control.T)
    else:
        distances = cdist(treated, control, "sqeuclidean" if cost.squared else "euclidean")
    costs = distances + cost.far_weight * np.maximum(distances - cost.far_beyond, 0)
    if cost.caliper is not None:
        costs[distances > cost.caliper] = np.inf
    for codes in [program.cells, *(rule.within for rule in program.balance if rule.within)]:
        costs[codes.treated[:, None] != codes.control] = np.inf
    return costs


def balance_terms(program, treated, control):
    """Equations 5 and 6 as (a term for each pair, the least sum allowed, the greatest)."""
    for rule in program.balance:
        groups = rule.within.treated[treated] if rule.within else np.zeros(len(treated))
        for inside in (groups == group for group in np.unique(groups)):
            if isinstance(rule, FineBalance):
                ours, theirs = rule.categories.treated[treated], rule.categories.control[control]
                for category in np.union1d(ours, theirs):
                    yield inside * (1.0 * (ours == category) - (theirs == category)), -rule.slack, rule.slack
            else:
                differences = rule.values.treated[treated] - rule.values.control[control]
                for signed in (differences, -differences):
                    yield inside * (signed - rule.tolerance), -np.inf, 0


def is_balanced(program, treated, control):
    terms = balance_terms(program, np.asarray(treated, int), np.asarray(control, int))
    return all(low - 1e-9 <= row.sum() <= high + 1e-9 for row, low, high in terms)


@dataclass(frozen=True)
class Optimum:
    pairs: int
    objective: float
    proven: bool = True


def brute_force(program):
    costs = cost_matrix(program)
    least = {0: 0.0}
    for count in range(1, min(costs.shape) + 1):
        for treated in combinations(range(costs.shape[0]), count):
            for chosen in combinations(range(costs.shape[1]), count):
                total, control = min((costs[treated, order].sum(), order) for order in permutations(chosen))
                if total < least.get(count, np.inf) and is_balanced(program, treated, control):
                    least[count] = total
    if program.pair_reward == "max_pairs":
        return Optimum(max(least), least[max(least)])
    count = min(least, key=lambda count: least[count] - program.pair_reward * count)
    return Optimum(count, least[count] - program.pair_reward * count)


def whole_program(program, gap=0.0, time_limit_s=np.inf, presolve="choose"):
    """Equations 1 to 6 handed to HiGHS, with a 0-1 variable for each allowed pair."""
    costs = cost_matrix(program)
    treated, control = np.nonzero(np.isfinite(costs))
    costs, count = costs[treated, control], len(treated)
    if not count:
        return Optimum(0, 0.0)
    most = program.pair_reward == "max_pairs"
    reward = 1 + costs.max() * len(program.cells.treated) if most else program.pair_reward
    once = sparse.vstack([sparse.csr_array((np.ones(count), (unit, np.arange(count)))) for unit in (treated, control)])
    terms = list(balance_terms(program, treated, control))
    matrix = sparse.vstack([once, *(sparse.csr_array(row[None]) for row, _, _ in terms)], format="csc")

    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_, model.col_lower_, model.col_upper_ = costs - reward, np.zeros(count), np.ones(count)
    model.row_lower_ = np.array([-np.inf] * once.shape[0] + [low for _, low, _ in terms])
    model.row_upper_ = np.array([1.0] * once.shape[0] + [high for _, _, high in terms])
    model.integrality_ = [highspy.HighsVarType.kInteger] * count
    model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    highs = highspy.Highs()
    options = {"output_flag": False, "mip_rel_gap": gap, "time_limit": float(time_limit_s), "presolve": presolve}
    for name, value in options.items():
        highs.setOptionValue(name, value)
    highs.passModel(model)
    highs.run()
    chosen = np.array(highs.getSolution().col_value) > 0.5
    objective = (costs[chosen] - (0 if most else reward)).sum()
    return Optimum(int(chosen.sum()), objective, highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)
