"""The matching solver against the whole program in HiGHS, and against one plain assignment of the same size."""

import time
from collections.abc import Iterator
from contextlib import suppress
from multiprocessing import TimeoutError, get_context

import numpy as np
from scipy.optimize import linear_sum_assignment

from benchmarks.measure import Row, in_fresh_process, seconds, show
from estimators.core.method import Context
from estimators.engines.matching.program import Match, Program
from estimators.engines.matching.solve import solve
from tests.estimators.engines.matching.oracles import Optimum, cost_matrix, whole_program
from tests.estimators.engines.matching.programs import border_voters

GAP = 1e-4
PEER_LIMIT_S = 30
TIME_LIMIT_S = 300
PAPER = 2_704, 7_396


def run() -> Iterator[Row]:
    yield against_whole_program()
    (match, taken), gigabytes = in_fresh_process(timed_match, *PAPER)
    yield from at_the_papers_size(match, taken, gigabytes)
    yield from at_ten_times_the_papers_size(taken)


def against_whole_program() -> Row:
    """HiGHS runs without its presolve and then with it, and the faster run counts."""
    program = border_voters(500, 1_400, cells=4)
    match = matched(program)
    ours, theirs, capped = seconds(lambda: matched(program)), float(PEER_LIMIT_S), True
    for presolve in ("off", "choose"):
        # HiGHS can run minutes past its own time limit on this program, so it gets a process that can be ended.
        with get_context("spawn").Pool(1) as pool, suppress(TimeoutError):
            pool.apply(timed_peer, (border_voters(2, 4), presolve))
            peer, taken = pool.apply_async(timed_peer, (program, presolve)).get(theirs)
            assert peer.proven
            assert match.bound <= peer.objective + 1e-6
            assert abs(match.objective - peer.objective) <= GAP * abs(peer.objective)
            theirs, capped = min(theirs, taken), False
    detail = f"{ours:.3f} s against {theirs:.1f} s{', at which HiGHS was stopped unfinished' if capped else ''}"
    name = "matching 500 by 1,400 in 4 cells, against the whole program in HiGHS"
    return Row(name, theirs / ours, "times faster", at_least=100, detail=detail)


def at_the_papers_size(match: Match, ours: float, gigabytes: float) -> Iterator[Row]:
    program = border_voters(*PAPER)
    costs = np.minimum(cost_matrix(program) - program.pair_reward, 0)
    theirs = seconds(lambda: linear_sum_assignment(costs), repeats=1)
    name, detail = "matching 2,704 by 7,396 in one cell", f"{ours:.2f} s against {theirs:.2f} s"
    yield Row(f"{name}, time", ours / theirs, "times one linear_sum_assignment", at_most=5, detail=detail)
    yield Row(f"{name}, gap", match.gap, "", at_most=GAP, detail=f"{len(match.costs):,} pairs")
    yield Row(f"{name}, memory", gigabytes, "GB", at_most=1)


def at_ten_times_the_papers_size(at_one_tenth: float) -> Iterator[Row]:
    (match, ours), gigabytes = in_fresh_process(timed_match, *(10 * count for count in PAPER))
    name, detail = "matching 27,040 by 73,960 in one cell", f"{ours:.0f} s, {len(match.costs):,} pairs"
    yield Row(f"{name}, time", ours / TIME_LIMIT_S, "of the default time limit", at_most=1, detail=detail)
    growth = ours / at_one_tenth
    yield Row(
        f"{name}, growth", growth, "times the time", detail="for 10 times the people, and 100 times the possible pairs"
    )
    yield Row(f"{name}, gap", match.gap, "", detail=match.status)
    yield Row(f"{name}, memory", gigabytes, "GB", at_most=4)


def timed_peer(program: Program, presolve: str) -> tuple[Optimum, float]:
    start = time.perf_counter()
    return whole_program(program, GAP, presolve=presolve), time.perf_counter() - start


def timed_match(treated: int, controls: int) -> tuple[Match, float]:
    """Timed once the kernels are loaded."""
    matched(border_voters(20, 40))
    program = border_voters(treated, controls)
    start = time.perf_counter()
    return matched(program), time.perf_counter() - start


def matched(program: Program) -> Match:
    return solve(program, gap=GAP, time_limit_s=TIME_LIMIT_S, seed=0, context=Context())


if __name__ == "__main__":
    show(run())
