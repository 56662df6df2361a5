"""Solve a small integer program in HiGHS, for its best values and a bound."""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from estimators.core.arrays import Bools, Floats
from estimators.engines.matching.deadline import Deadline, finish_within
from estimators.engines.matching.subproblems import Pairs, Subproblem

Status = highspy.HighsModelStatus
STOPPED = (Status.kSolutionLimit, Status.kObjectiveTarget, Status.kTimeLimit, Status.kInterrupt)
# These programs have few rows that matter and cheap nodes, so branching pays better than preparing to branch.
OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 0.0,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_allow_cut_separation_at_nodes": False,
}
USUAL_TOLERANCE = 1e-6
FINEST_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Goal:
    """Minimize Σ (cost − reward) over matches of `count` pairs, or of any count if None.

    The solve ends when its bound reaches `cutoff`, its value is down to `enough`, the two are `gap` apart, or it
    has searched `nodes` nodes: limits that, unlike time, give the same answer on every run. `scale` is a typical
    cost, and `tolerance` is how far HiGHS may stray from a row.
    """

    count: int | None
    reward: float
    cutoff: float
    enough: float
    gap: float
    nodes: int
    scale: float
    tolerance: float = USUAL_TOLERANCE


@dataclass(frozen=True)
class LinearConstraint:
    """The rows `lower ≤ matrix @ x ≤ upper`."""

    matrix: sparse.sparray
    lower: Floats | float
    upper: Floats | float


@dataclass(frozen=True)
class IntegerProgram:
    """Minimize `offset + costs @ x`, with `x` whole where `whole`. `start` is a feasible `x`, if one is known."""

    offset: float
    costs: Floats
    lower: Floats | float
    upper: Floats | float
    whole: Bools | bool
    constraints: list[LinearConstraint]
    start: Floats | None = None


def minimize(model: IntegerProgram, goal: Goal, deadline: Deadline) -> tuple[Floats | None, float]:
    """The best `x` found, if any, and a lower bound on the objective."""
    deadline.check()
    cutoff = (goal.cutoff - model.offset) / goal.scale
    highs, seconds = highspy.Highs(), max(deadline.seconds_left, 0.0)
    limits = {
        "time_limit": seconds,
        "presolve": "choose" if np.any(model.whole) else "off",
        "mip_max_nodes": goal.nodes,
        "mip_abs_gap": goal.gap / goal.scale,
        "mip_feasibility_tolerance": goal.tolerance,
        "objective_target": (goal.enough - model.offset) / goal.scale,
    }
    for name, value in (OPTIONS | limits).items():
        _require_accepted(highs.setOptionValue(name, value), f"the option {name}")
    _require_accepted(highs.passModel(_as_highs_lp(model, goal.scale)), "the model")
    if model.start is not None:
        highs.setSolution(len(model.start), np.arange(len(model.start), dtype=np.int32), model.start)
    highs.cbMipInterrupt.subscribe(
        lambda event: event.interrupt(deadline.context.should_stop() or event.data_out.mip_dual_bound >= cutoff)
    )
    if not np.any(model.whole):
        highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(deadline.context.should_stop()))
    # HiGHS does not look at its limit in every step, and on a large program one step can take many seconds.
    finish_within(seconds, highs.run)
    deadline.context.check()

    status, info = highs.getModelStatus(), highs.getInfo()
    bound = np.inf if status == Status.kInfeasible else -np.inf
    if np.any(model.whole) and status in (Status.kOptimal, *STOPPED):
        bound = info.mip_dual_bound
    elif status == Status.kOptimal:
        bound = info.objective_function_value
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    return np.array(highs.getSolution().col_value) if found else None, model.offset + bound * goal.scale


def balance_constraints(
    subproblem: Subproblem, given: Pairs, changes: sparse.sparray, count: int | None
) -> list[LinearConstraint]:
    """Balance and the count of pairs, where `changes @ x` is what joins or leaves the units of `given`."""
    room = -subproblem.excess(given)
    constraints = [
        LinearConstraint(subproblem.rows.matrix @ changes, np.where(subproblem.rows.equal, room, -np.inf), room)
    ]
    if count is not None:
        added = sparse.csc_array(changes[: subproblem.treated_count].sum(axis=0)[None])
        constraints.append(LinearConstraint(added, count - len(given), count - len(given)))
    return constraints


def _require_accepted(status: highspy.HighsStatus, what: str) -> None:
    """HiGHS raises nothing. It would go on without an option that it does not know, or whose value is out of range."""
    if status == highspy.HighsStatus.kError:
        raise RuntimeError(f"HiGHS refused {what}.")


def _as_highs_lp(model: IntegerProgram, scale: float) -> highspy.HighsLp:
    matrix = sparse.vstack([rows.matrix for rows in model.constraints], format="csc")
    heights = [rows.matrix.shape[0] for rows in model.constraints]
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_ = model.costs / scale
    lp.col_lower_, lp.col_upper_ = (np.full(len(model.costs), limit, float) for limit in (model.lower, model.upper))
    lp.row_lower_ = np.concatenate(
        [np.full(n, rows.lower, float) for n, rows in zip(heights, model.constraints, strict=True)]
    )
    lp.row_upper_ = np.concatenate(
        [np.full(n, rows.upper, float) for n, rows in zip(heights, model.constraints, strict=True)]
    )
    lp.integrality_ = [highspy.HighsVarType(int(whole)) for whole in np.full(len(model.costs), model.whole)]
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    return lp
