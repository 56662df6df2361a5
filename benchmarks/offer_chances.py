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


def draw_with_heaps(schools: list[int], priority: list[float], seats: list[int], luck: list[float]) -> list[int]:
    """Deferred acceptance as a programmer would write it, on flat lists made beforehand. It gives the choices offered.

    `luck` has a number for each applicant, or for each choice.
    """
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


def against_heaps(numbers: str) -> Row:
    """Our time includes drawing the numbers and adding up the chances, cutoffs and totals. The loop only matches."""
    spec, inputs, _ = prepare(METHOD, {"admissions": admissions(numbers)})
    state = fit(spec, inputs, Context())[0]
    plan = Redraws.from_arrays(rules_arrays(state, 0))
    outcome, keys = plan.draw(spec.seed, 0)
    level, luck = np.divmod(keys, plan.span)
    lists = (
        plan.contest.intake,
        level.astype(float),
        plan.contest.counts[:, 0],
        luck[:: CHOICES if numbers == "single" else 1] / plan.span,
    )
    theirs = partial(draw_with_heaps, *(each.tolist() for each in lists))
    ours = partial(run_draws, spec, state, range(CHUNK), Context())
    (_, chunk), (offers, loop) = interleaved(partial(timed, ours), partial(timed, theirs), rounds=5)
    if sorted(offers) != outcome.choice[outcome.choice >= 0].tolist():
        raise AssertionError("The two programs make different offers.")
    lottery = "one lottery" if numbers == "single" else "a lottery at each school"
    name = f"offer-chances, one draw of {SIZE}, {lottery}, against a plain heapq loop"
    detail = f"{1000 * chunk / CHUNK:.1f} ms against {1000 * loop:.0f} ms"
    return Row(name, loop * CHUNK / chunk, "times faster", at_least=30, detail=detail)


def whole_job() -> float:
    return timed(partial(estimators.run, "offer-chances", admissions=admissions("single")))[1]


def run() -> Iterator[Row]:
    yield against_heaps("single")
    yield against_heaps("per_school")
    seconds, peak = in_fresh_process(whole_job)
    detail = f"{seconds:.0f} s of CPU, with every step and the data in one process"
    yield Row(f"offer-chances, 1,000 draws of {SIZE}: peak memory", peak, "GB", at_most=2, detail=detail)


if __name__ == "__main__":
    show(run())
