"""One draw of `offer-chances` against a plain `heapq` loop, and a whole job's time and memory."""

import heapq
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import estimators
from benchmarks.measure import Row, in_fresh_process, interleaved, show, timed
from estimators.core.method import Context
from estimators.core.spec import replace_datasets
from estimators.engines.admissions.redraws import Redraws
from estimators.methods.offer_chances.data import rules_arrays
from estimators.methods.offer_chances.estimate import run_draws
from estimators.methods.offer_chances.method import METHOD, fit
from estimators.notebook import prepare
from validation.designs._districts import mixed_district

APPLICANTS, PROGRAMMES, CHOICES = 80_000, 700, 12
SIZE = f"{APPLICANTS:,} applicants, {PROGRAMMES} programmes, {CHOICES} choices"
# A worker runs so many draws at a time.
CHUNK = 25


def admissions(numbers: str) -> dict[str, Any]:
    """Three priorities, and seats for four in five."""
    district = mixed_district(APPLICANTS, PROGRAMMES, CHOICES)
    found: dict[str, Any] = replace_datasets(district.admissions, lambda name, field: district.tables[name])
    del found["schools"]["tie_breaker"]
    return found | {"tie_breakers": [], "draw": {"numbers": numbers}}


def plain_loop(lists: list[list[tuple[int, float, int]]], seats: list[int], luck: list[float]) -> list[int]:
    """Deferred acceptance as a programmer would write it, from each applicant's list of school, priority and choice.

    `luck` has a number for each applicant, or for each choice. It gives the choices offered.
    """
    single, untried = len(luck) == APPLICANTS, [iter(own) for own in lists]
    admitted: list[list[tuple[float, int, int]]] = [[] for _ in seats]
    for who in range(APPLICANTS):
        while (choice := next(untried[who], None)) is not None:
            school, priority, at = choice
            heap, key = admitted[school], -priority - luck[who if single else at]
            if len(heap) < seats[school]:
                heapq.heappush(heap, (key, who, at))
                break
            if key > heap[0][0]:
                who = heapq.heapreplace(heap, (key, who, at))[1]
    return [at for heap in admitted for _, _, at in heap]


def tuned_loop(schools: list[int], priority: list[float], seats: list[int], luck: list[float]) -> list[int]:
    """The same on flat lists, which spare Python most of its waits for memory."""
    single = len(luck) == APPLICANTS
    admitted: list[list[tuple[float, int]]] = [[] for _ in seats]
    for who in range(APPLICANTS):
        at, end = who * CHOICES, (who + 1) * CHOICES
        while at < end:
            school, key = schools[at], -priority[at] - luck[who if single else at]
            heap = admitted[school]
            if len(heap) < seats[school]:
                heapq.heappush(heap, (key, at))
                break
            if key > heap[0][0]:
                at = heapq.heapreplace(heap, (key, at))[1]
                who = at // CHOICES
                end = (who + 1) * CHOICES
            at += 1
    return [at for heap in admitted for _, at in heap]


def against_heaps(numbers: str) -> Iterator[Row]:
    """Our time includes drawing the numbers and adding up the chances, cutoffs and totals. A loop only matches."""
    spec, inputs, _ = prepare(METHOD, {"admissions": admissions(numbers)})
    state = fit(spec, inputs, Context())[0]
    plan = Redraws.from_arrays(rules_arrays(state, 0))
    outcome, keys = plan.draw(spec.seed, 0)
    level, luck = np.divmod(keys, plan.span)
    numbers_drawn = (luck[:: CHOICES if numbers == "single" else 1] / plan.span).tolist()
    schools, priority, seats = (
        plan.contest.intake.tolist(),
        level.astype(float).tolist(),
        plan.contest.counts[:, 0].tolist(),
    )
    lists = [[(schools[at], priority[at], at) for at in range(k, k + CHOICES)] for k in range(0, len(schools), CHOICES)]
    programs = (
        partial(run_draws, spec, state, range(CHUNK), Context()),
        partial(plain_loop, lists, seats, numbers_drawn),
        partial(tuned_loop, schools, priority, seats, numbers_drawn),
    )
    (_, chunk), *loops = interleaved(*(partial(timed, program) for program in programs), rounds=5)
    lottery = "one lottery" if numbers == "single" else "a lottery at each school"
    for kind, (offers, loop) in zip(("plain", "tuned"), loops, strict=True):
        if sorted(offers) != outcome.choice[outcome.choice >= 0].tolist():
            raise AssertionError("The programs make different offers.")
        name = f"offer-chances, one draw of {SIZE}, {lottery}, against a {kind} heapq loop"
        detail = f"{1000 * chunk / CHUNK:.1f} ms against {1000 * loop:.0f} ms"
        yield Row(name, loop * CHUNK / chunk, "times faster", at_least=30, detail=detail)


def whole_job() -> float:
    return timed(partial(estimators.run, "offer-chances", admissions=admissions("single")))[1]


def run() -> Iterator[Row]:
    yield from against_heaps("single")
    yield from against_heaps("per_school")
    seconds, peak = in_fresh_process(whole_job)
    detail = f"{seconds:.0f} s of CPU, with every step and the data in one process"
    yield Row(f"offer-chances, 1,000 draws of {SIZE}: peak memory", peak, "GB", at_most=2, detail=detail)


if __name__ == "__main__":
    show(run())
