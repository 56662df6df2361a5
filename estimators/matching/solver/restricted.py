"""Solve the integer program over a neighbourhood with HiGHS."""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from estimators.core.arrays import Floats
from estimators.matching.solver.clock import Clock
from estimators.matching.solver.neighbourhood import Neighbourhood
from estimators.matching.solver.pieces import Pairs, Piece

Status = highspy.HighsModelStatus
FINISHED = (Status.kOptimal, Status.kInfeasible, Status.kObjectiveBound)
STOPPED = (Status.kSolutionLimit, Status.kObjectiveTarget, Status.kTimeLimit, Status.kInterrupt)
EXTRA = {}


@dataclass(frozen=True)
class Goal:
    """Minimize Σ (cost − reward) over matches of `count` pairs, or of any count if None.

    Only values under `cutoff` are of use. The solve ends at a value of `enough`, or `gap` from its own bound, or
    after `nodes` nodes: limits that, unlike time, give the same answer on every run.
    """

    count: int | None
    reward: float
    cutoff: float
    enough: float
    gap: float
    nodes: int
    typical_cost: float


def solve_restricted(piece: Piece, around: Neighbourhood, goal: Goal, clock: Clock) -> tuple[Pairs | None, float]:
    """The best balanced match found in the neighbourhood, if any, and a bound on all the matches in it."""
    base, shift = around.base, piece.treated_count
    in_play = around.optional & (piece.matched(base) == 1)
    in_play[around.others.treated] = in_play[shift + around.others.control] = True
    loose = in_play[base.treated] | in_play[shift + base.control]
    kept, free = base[~loose], Pairs.joined(base[loose], around.others)
    if not len(free):
        fits = goal.count in (None, len(kept)) and piece.is_balanced(kept)
        return (kept, float((kept.costs - goal.reward).sum())) if fits else (None, np.inf)

    model = _model(piece, kept, free, around, goal)
    offset = float((kept.costs - goal.reward).sum())
    for tolerance in (1e-6, 1e-10):
        shares, bound = _run(model, goal, offset, tolerance, clock)
        if shares is None:
            break
        found = Pairs.joined(kept, _whole_pairs(free, shares[: len(free)]))
        if piece.is_balanced(found):
            return found, bound
    return None, bound


def _model(piece: Piece, kept: Pairs, free: Pairs, around: Neighbourhood, goal: Goal) -> highspy.HighsLp:
    """A column for each pair, and a 0-1 column for each unit. Once the units are whole, some best pairing is too."""
    units, ends = np.unique(np.append(free.treated, piece.treated_count + free.control), return_inverse=True)
    incidence = sparse.csc_array((np.ones(len(ends)), (ends, np.tile(np.arange(len(free)), 2))))
    is_treated = sparse.csc_array((units < piece.treated_count)[None].astype(float))
    matrix = sparse.block_array(
        [[incidence, -sparse.eye_array(len(units))], [None, piece.rows.matrix[:, units]], [None, is_treated]],
        format="csc",
    )
    room = -piece.excess(kept)
    fewest, most = (0, len(free)) if goal.count is None else (goal.count - len(kept),) * 2

    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_ = np.append((free.costs - goal.reward) / goal.typical_cost, np.zeros(len(units)))
    model.col_lower_ = np.append(np.zeros(len(free)), ~around.optional[units])
    model.col_upper_ = np.ones(matrix.shape[1])
    model.row_lower_ = np.concatenate([np.zeros(len(units)), np.where(piece.rows.equal, room, -np.inf), [fewest]])
    model.row_upper_ = np.concatenate([np.zeros(len(units)), room, [most]])
    kinds = highspy.HighsVarType
    model.integrality_ = [kinds.kContinuous] * len(free) + [kinds.kInteger] * len(units)
    model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    return model


def _run(
    model: highspy.HighsLp, goal: Goal, offset: float, tolerance: float, clock: Clock
) -> tuple[Floats | None, float]:
    clock.check()
    highs = highspy.Highs()
    options = {
        "output_flag": False,
        "threads": 1,
        "time_limit": max(clock.seconds_left, 0.0),
        "mip_max_nodes": goal.nodes,
        "mip_rel_gap": 0.0,
        "mip_abs_gap": goal.gap / goal.typical_cost,
        "mip_feasibility_tolerance": tolerance,
        "objective_bound": (goal.cutoff - offset) / goal.typical_cost,
        "objective_target": (goal.enough - offset) / goal.typical_cost,
        **EXTRA,
    }
    for name, value in options.items():
        highs.setOptionValue(name, value)
    highs.passModel(model)
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(clock.context.should_stop()))
    highs.run()
    clock.context.check()

    status, info = highs.getModelStatus(), highs.getInfo()
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    bound = -np.inf
    if status in FINISHED + STOPPED:
        bound = info.mip_dual_bound if found or status in STOPPED else np.inf
    shares = np.array(highs.getSolution().col_value) if found else None
    return shares, min(offset + bound * goal.typical_cost, goal.cutoff)


def _whole_pairs(free: Pairs, shares: Floats) -> Pairs:
    """Tied pairings may come back mixed. Any full matching among the pairs in use is as good as the mixture."""
    used = free[shares > 1e-4]
    if not len(used):
        return used
    graph = sparse.csr_array((np.ones(len(used)), (used.treated, used.control)))
    return used[maximum_bipartite_matching(graph, perm_type="column")[used.treated] == used.control]
