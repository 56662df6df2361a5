"""Solve a matching program: split it, search each piece until the gap closes, and recheck the answer."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from estimators.core.errors import EstimationError
from estimators.core.method import Context
from estimators.engines.matching.balance import holds
from estimators.engines.matching.clock import Clock, OutOfTime, cancellable
from estimators.engines.matching.costs import pair_costs, pair_distances
from estimators.engines.matching.pieces import NO_PAIRS, split_into_pieces
from estimators.engines.matching.program import Cost, Match, Obstacle, Program, Sides
from estimators.engines.matching.search import Search
from estimators.engines.matching.standing import Standing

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
        clock = Clock.starting_now(time_limit_s, context)
        searches = _start_searches(program, gap, seed, clock)
        _close_gap(searches, gap, clock)
        match = _gather(program, [search.standing for search in searches], gap)
        recheck(program, match)
        return match if len(match.costs) else replace(match, obstacle=_obstacle(program, searches, match, seed, clock))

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
    one_each = Sides(np.zeros(1, np.int64), np.zeros(1, np.int64))
    program = Program(one_each, Cost(Sides(np.zeros((1, 1)), np.ones((1, 1)))), 2.0)
    _start_searches(program, 0, 0, Clock.starting_now(math.inf, Context()))[0].salvage()


def _start_searches(program: Program, gap: float, seed: int, clock: Clock) -> list[Search]:
    reward = None if isinstance(program.pair_reward, str) else float(program.pair_reward)
    if reward is not None and reward <= 0:
        # At a reward of 0 the empty match ties with any pairs of no cost, which are the more useful answer.
        program = replace(program, cost=replace(program.cost, caliper=-1.0 if reward < 0 else 0.0))
        reward = None
    return [Search(piece, reward, gap, seed, clock) for piece in split_into_pieces(program, seed)]


def _close_gap(searches: list[Search], gap: float, clock: Clock) -> None:
    """Give each piece a turn in order, until the whole is good enough."""
    standings = [search.standing for search in searches]
    unfinished = [search.turns() for search in searches]
    try:
        while unfinished and not _is_optimal(standings, gap):
            unfinished = [turns for turns in unfinished if next(turns, False)]
            clock.context.progress(_share_done(standings, gap), "Matching")
    except OutOfTime:
        for search in searches:
            clock.context.check()
            if not search.standing.is_settled():
                search.salvage()


def _share_done(standings: list[Standing], gap: float) -> float:
    """How many of the gap's decimal places are won."""
    won, wanted = np.log(np.clip([_gap(standings), gap], 1e-9, [1, 0.1]))
    return 0.95 * min(abs(float(won / wanted)), 1)


def _is_optimal(standings: list[Standing], gap: float) -> bool:
    if all(standing.is_settled() for standing in standings):
        return True
    return not any(standing.pairs_in_doubt for standing in standings) and _gap(standings) <= gap


def _objective(standings: list[Standing]) -> float:
    return math.fsum(standing.objective for standing in standings)


def _bound(standings: list[Standing]) -> float:
    in_doubt = sum(standing.pairs_in_doubt for standing in standings)
    if not in_doubt:
        return math.fsum(standing.bound for standing in standings)
    # A match with as many pairs could have fewer in one piece and more in the others.
    fewest = [max(len(standing.best) - in_doubt + standing.pairs_in_doubt, 0) for standing in standings]
    return math.fsum(
        min(standing.bound, standing.floors[count:].min()) for standing, count in zip(standings, fewest, strict=True)
    )


def _gap(standings: list[Standing]) -> float:
    objective, bound = _objective(standings), _bound(standings)
    if bound >= objective:
        return 0.0
    return (objective - bound) / abs(objective) if objective else math.inf


def _gather(program: Program, standings: list[Standing], gap: float) -> Match:
    treated = np.concatenate([NO_PAIRS.treated, *(each.piece.units.treated[each.best.treated] for each in standings)])
    control = np.concatenate([NO_PAIRS.control, *(each.piece.units.control[each.best.control] for each in standings)])
    order = np.argsort(treated)
    return Match(
        treated=treated[order],
        control=control[order],
        costs=pair_costs(program.cost, treated[order], control[order]),
        objective=_objective(standings),
        bound=_bound(standings),
        gap=_gap(standings),
        status="optimal" if _is_optimal(standings, gap) else "time_limit",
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
        return not any(len(search.standing.best) for search in searches for _ in search.turns())
    return False
