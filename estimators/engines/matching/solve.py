"""Solve a matching program: split it, search each subproblem until the gap closes, and recheck the answer."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from estimators.core.errors import EstimationError
from estimators.core.method import Context
from estimators.engines.matching.balance import holds
from estimators.engines.matching.costs import pair_costs, pair_distances
from estimators.engines.matching.deadline import Deadline, OutOfTime, cancellable
from estimators.engines.matching.program import BySide, Cost, Match, Obstacle, Program
from estimators.engines.matching.search import Search
from estimators.engines.matching.search_state import SearchState
from estimators.engines.matching.subproblems import NO_PAIRS, split_into_subproblems

EXPLANATION_S = 10.0


def solve(program: Program, *, gap: float, time_limit_s: float, seed: int, context: Context) -> Match:
    """The best match to within `gap`, or the best one found in `time_limit_s`.

    Unless time runs out, the same program and seed give the same match.
    """

    def work(context: Context) -> Match:
        if not _compile.cache_info().currsize:
            context.progress(0, "Compiling the matching solver")
            _compile()
        context.progress(0, "Matching")
        deadline = Deadline.after(time_limit_s, context)
        searches = _start_searches(program, gap, seed, deadline)
        _close_gap(searches, gap, deadline)
        match = _gather(program, [search.state for search in searches], gap)
        recheck(program, match)
        return (
            match if len(match.costs) else replace(match, obstacle=_obstacle(program, searches, match, seed, deadline))
        )

    return cancellable(work, context)


def recheck(program: Program, match: Match) -> None:
    """Test equations 2 to 6 and the caliper on the pairs themselves."""
    treated, control, caliper = match.treated, match.control, program.cost.caliper
    rules = {
        "each unit in one pair": len(np.unique(treated)) == len(np.unique(control)) == len(treated),
        "exact matching": (program.cells.treated[treated] == program.cells.control[control]).all(),
        "the caliper": caliper is None
        or (pair_distances(program.cost, treated, control) <= caliper * (1 + 1e-12)).all(),
    }
    broken = [rule for rule, met in rules.items() if not met]
    broken += [constraint.name for constraint in program.balance if not holds(constraint, treated, control)]
    if broken:
        raise EstimationError(
            f"The solver's match breaks a rule ({', '.join(broken)}), so it is withheld. This is a fault in cutline.",
            code="match_failed_recheck",
        )


@cache
def _compile() -> None:
    """Load or compile the kernels before the clock starts."""
    one_each = BySide(np.zeros(1, np.int64), np.zeros(1, np.int64))
    program = Program(one_each, Cost(BySide(np.zeros((1, 1)), np.ones((1, 1)))), 2.0)
    _start_searches(program, 0, 0, Deadline.after(math.inf, Context()))[0].repair_latest()


def _start_searches(program: Program, gap: float, seed: int, deadline: Deadline) -> list[Search]:
    reward = None if isinstance(program.pair_reward, str) else float(program.pair_reward)
    if reward is not None and reward <= 0:
        # At a reward of 0 the empty match ties with any pairs of no cost, which are the more useful answer.
        program = replace(program, cost=replace(program.cost, caliper=-1.0 if reward < 0 else 0.0))
        reward = None
    return [Search(subproblem, reward, gap, seed, deadline) for subproblem in split_into_subproblems(program, seed)]


def _close_gap(searches: list[Search], gap: float, deadline: Deadline) -> None:
    """Give each subproblem a turn in order, until the whole is good enough."""
    states = [search.state for search in searches]
    unfinished = [search.turns() for search in searches]
    try:
        while unfinished and not _is_optimal(states, gap):
            unfinished = [turns for turns in unfinished if next(turns, False)]
            deadline.context.progress(_share_done(states, gap), "Matching")
    except OutOfTime:
        for search in searches:
            deadline.context.check()
            if not search.state.is_settled():
                search.repair_latest()


def _share_done(states: list[SearchState], gap: float) -> float:
    """How many of the gap's decimal places are won."""
    won, wanted = np.log(np.clip([_gap(states), gap], 1e-9, [1, 0.1]))
    return 0.95 * min(abs(float(won / wanted)), 1)


def _is_optimal(states: list[SearchState], gap: float) -> bool:
    if all(state.is_settled() for state in states):
        return True
    return not any(state.pairs_in_doubt for state in states) and _gap(states) <= gap


def _objective(states: list[SearchState]) -> float:
    return math.fsum(state.objective for state in states)


def _bound(states: list[SearchState]) -> float:
    in_doubt = sum(state.pairs_in_doubt for state in states)
    if not in_doubt:
        return math.fsum(state.bound for state in states)
    # A match with as many pairs could have fewer in one subproblem and more in the others.
    fewest = [max(len(state.best) - in_doubt + state.pairs_in_doubt, 0) for state in states]
    return math.fsum(
        min(state.bound, state.cost_bounds[count:].min()) for state, count in zip(states, fewest, strict=True)
    )


def _gap(states: list[SearchState]) -> float:
    objective, bound = _objective(states), _bound(states)
    if bound >= objective:
        return 0.0
    return (objective - bound) / abs(objective) if objective else math.inf


def _gather(program: Program, states: list[SearchState], gap: float) -> Match:
    treated = np.concatenate([NO_PAIRS.treated, *(each.subproblem.units.treated[each.best.treated] for each in states)])
    control = np.concatenate([NO_PAIRS.control, *(each.subproblem.units.control[each.best.control] for each in states)])
    order = np.argsort(treated)
    return Match(
        treated=treated[order],
        control=control[order],
        costs=pair_costs(program.cost, treated[order], control[order]),
        objective=_objective(states),
        bound=_bound(states),
        gap=_gap(states),
        status="optimal" if _is_optimal(states, gap) else "time_limit",
        cells_without_controls=np.setdiff1d(program.cells.treated, program.cells.control),
    )


def _obstacle(program: Program, searches: list[Search], match: Match, seed: int, deadline: Deadline) -> Obstacle:
    if not searches:
        return Obstacle("cells")
    reward = math.inf if isinstance(program.pair_reward, str) else program.pair_reward
    if reward <= 0:
        searches = _start_searches(replace(program, pair_reward="max_pairs"), 0, seed, deadline)
    cheapest = min(search.assignment.least_costs.min() for search in searches)
    if math.isinf(cheapest):
        return Obstacle("caliper")
    if cheapest >= reward and not cheapest == reward == 0:
        return Obstacle("reward")
    if match.status == "time_limit":
        return Obstacle("time_limit")
    brief = Deadline.after(min(deadline.seconds_left, EXPLANATION_S), deadline.context)
    return Obstacle("balance", _blocking_constraints(program, seed, brief))


def _blocking_constraints(program: Program, seed: int, deadline: Deadline) -> tuple[str, ...]:
    """Set aside, one at a time, each constraint without which the match is still proven empty."""
    blocking = program.balance
    for suspect in program.balance:
        rest = tuple(constraint for constraint in blocking if constraint is not suspect)
        if rest and deadline.seconds_left > 0 and _is_proven_empty(replace(program, balance=rest), seed, deadline):
            blocking = rest
    return tuple(constraint.name for constraint in blocking)


def _is_proven_empty(program: Program, seed: int, deadline: Deadline) -> bool:
    searches = _start_searches(program, 1e-4, seed, deadline)
    with suppress(OutOfTime):
        return not any(len(search.state.best) for search in searches for _ in search.turns())
    return False
