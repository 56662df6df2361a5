"""Solve a matching program: split it, search each piece until the gap closes, and recheck the answer."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from functools import cache
from threading import Event

import numpy as np

from estimators.core.arrays import Ints
from estimators.core.errors import EstimationError, Interrupted
from estimators.core.method import Context
from estimators.matching.solver.balance import holds
from estimators.matching.solver.clock import Clock, OutOfTime
from estimators.matching.solver.costs import pair_costs, pair_distances
from estimators.matching.solver.pieces import split_into_pieces
from estimators.matching.solver.program import Cost, Match, Obstacle, Program, Sides
from estimators.matching.solver.search import Search

POLL_S = 0.1
GRACE_S = 1.0
EXPLANATION_S = 10.0


def solve(program: Program, *, gap: float, time_limit_s: float, seed: int, context: Context) -> Match:
    """The best match to within `gap`, or the best one found in `time_limit_s`.

    Unless time runs out, the same program and seed give the same match.
    """

    def work(context: Context) -> Match:
        context.progress(0, "Compiling the matching solver")
        _compile()
        context.progress(0, "Matching")
        clock = Clock.starting_now(time_limit_s, context)
        searches = _start_searches(program, gap, seed, clock)
        _close_gap(searches, gap, clock, lambda: _is_optimal(searches, gap))
        match = _gather(program, searches, gap)
        recheck(program, match)
        return match if len(match.costs) else replace(match, obstacle=_obstacle(program, searches, match, seed, clock))

    return _cancellable(work, context)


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


def _cancellable(work: Callable[[Context], Match], context: Context) -> Match:
    """Run on a thread of its own, so that a cancel need not wait for the compiler or for HiGHS to look up.

    HiGHS keeps its pool of threads by calling thread, so it also leaves none behind to hang a forked child.
    """
    stop = Event()
    pool = ThreadPoolExecutor(1, thread_name_prefix="matching")
    running = pool.submit(work, Context(context.report, lambda: stop.is_set() or context.should_stop()))
    try:
        while not wait([running], POLL_S).done:
            context.check()
        return running.result()
    except (Interrupted, KeyboardInterrupt):
        stop.set()
        wait([running], GRACE_S)
        raise
    finally:
        stop.set()
        pool.shutdown(wait=False)


@cache
def _compile() -> None:
    """Load or compile the kernels before the clock starts."""
    one_each = Sides(np.zeros(1, np.int64), np.zeros(1, np.int64))
    program = Program(one_each, Cost(Sides(np.zeros((1, 1)), np.ones((1, 1)))), 2.0)
    _start_searches(program, 0, 0, Clock.starting_now(math.inf, Context()))[0].salvage()


def _start_searches(program: Program, gap: float, seed: int, clock: Clock) -> list[Search]:
    reward = None if isinstance(program.pair_reward, str) else float(program.pair_reward)
    if reward is not None and reward <= 0:
        program = replace(program, cost=replace(program.cost, caliper=-1.0 if reward < 0 else 0.0))
        reward = None
    return [Search(piece, reward, gap, seed, clock) for piece in split_into_pieces(program, seed)]


def _close_gap(searches: list[Search], gap: float, clock: Clock, finished: Callable[[], bool]) -> None:
    """Give each piece a turn in order, until the whole is good enough."""
    turns = [search.steps() for search in searches]
    try:
        while turns:
            for turn in list(turns):
                if next(turn, StopIteration) is StopIteration:
                    turns.remove(turn)
            if finished():
                return
            clock.context.progress(_share_done(searches, gap), "Matching")
    except OutOfTime:
        for search in searches:
            clock.context.check()
            if len(search.open_counts()):
                search.salvage()


def _share_done(searches: list[Search], gap: float) -> float:
    """How many of the gap's decimal places are won."""
    reached = _relative_gap(sum(search.objective for search in searches), _bound(searches))
    return 0.95 * float(np.clip(math.log(max(reached, 1e-9)) / math.log(np.clip(gap, 1e-9, 0.1)), 0, 1))


def _is_optimal(searches: list[Search], gap: float) -> bool:
    if any(search.pairs_in_doubt for search in searches):
        return False
    return _relative_gap(sum(search.objective for search in searches), _bound(searches)) <= gap


def _bound(searches: list[Search]) -> float:
    """While the most pairs are in doubt, another match could have fewer in one piece and more in the others."""
    in_doubt = sum(search.pairs_in_doubt for search in searches)
    bound = 0.0
    for search in searches:
        count, elsewhere = len(search.best), in_doubt - search.pairs_in_doubt
        # Fewer pairs cost no less than 0, and more may cost less once balance is asked.
        others = search.floors[max(count - elsewhere, 0) :].min() if in_doubt else np.inf
        bound += min(search.bound, others)
    return float(bound)


def _relative_gap(objective: float, bound: float) -> float:
    if bound >= objective:
        return 0.0
    return (objective - bound) / abs(objective) if objective else math.inf


def _gather(program: Program, searches: list[Search], gap: float) -> Match:
    none: Ints = np.zeros(0, np.int64)
    treated = np.concatenate([none, *(search.piece.units.treated[search.best.treated] for search in searches)])
    control = np.concatenate([none, *(search.piece.units.control[search.best.control] for search in searches)])
    order = np.argsort(treated)
    treated, control = treated[order], control[order]
    objective, bound = float(sum(search.objective for search in searches)), _bound(searches)
    return Match(
        treated=treated,
        control=control,
        costs=pair_costs(program.cost, treated, control),
        objective=objective,
        bound=bound,
        gap=_relative_gap(objective, bound),
        status="optimal"
        if _is_optimal(searches, gap) or not any(len(s.open_counts()) for s in searches)
        else "time_limit",
        cells_without_controls=np.setdiff1d(program.cells.treated, program.cells.control),
    )


def _obstacle(program: Program, searches: list[Search], match: Match, seed: int, clock: Clock) -> Obstacle:
    if not searches:
        return Obstacle("cells")
    reward = math.inf if isinstance(program.pair_reward, str) else program.pair_reward
    if reward <= 0:
        searches = _start_searches(replace(program, pair_reward="max_pairs"), 0, seed, clock)
    cheapest = min(search.assignment.least_costs.min() for search in searches)
    if math.isinf(cheapest):
        return Obstacle("caliper")
    if cheapest >= reward and not cheapest == reward == 0:
        return Obstacle("reward")
    if match.status == "time_limit":
        return Obstacle("time_limit")
    brief = Clock.starting_now(min(clock.seconds_left, EXPLANATION_S), clock.context)
    return Obstacle("balance", _blocking_constraints(program, seed, brief))


def _blocking_constraints(program: Program, seed: int, clock: Clock) -> tuple[str, ...]:
    """Set aside, one at a time, each constraint without which the match is still proven empty."""
    blocking = program.balance
    for suspect in program.balance:
        rest = tuple(constraint for constraint in blocking if constraint is not suspect)
        if rest and clock.seconds_left > 0 and _is_proven_empty(replace(program, balance=rest), seed, clock):
            blocking = rest
    return tuple(constraint.name for constraint in blocking)


def _is_proven_empty(program: Program, seed: int, clock: Clock) -> bool:
    searches = _start_searches(program, 1e-4, seed, clock)
    with suppress(OutOfTime):
        return not any(len(search.best) for search in searches for _ in search.steps())
    return False
