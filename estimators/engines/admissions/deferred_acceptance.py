"""Applicant-proposing deferred acceptance. Serial dictatorship is its case with one tie-breaker.

Each seat block is a sub-school (Abdulkadiroğlu et al. 2017, footnote 1), and an applicant tries a school's blocks in
order. Released seats are a last sub-school that shrinks as the others fill. That only ever makes a school harder
to enter, so no rejection is regretted and the result is the stable assignment that applicants like best.
"""

from dataclasses import dataclass

import numpy as np

from estimators.core.arrays import Bools, Ints
from estimators.core.jit import compiled
from estimators.engines.admissions.market import UNRANKED, Market


@dataclass(frozen=True)
class Assignment:
    """For each applicant, the choice offered and its seat block, or -1. `Market.school_of` gives the school."""

    choice: Ints
    block: Ints


def replay(market: Market) -> Assignment:
    """Run deferred acceptance in every market at once."""
    choices, seats = market.choices, market.seats
    # A block never holds more applicants than rank its school, however many seats it has.
    room = seats.counts.copy()
    room[:, -1] = seats.capacity if seats.release and not seats.open_to.all() else room[:, -1]
    room = np.minimum(room, np.bincount(choices.intake, minlength=len(room))[:, None])
    heap_starts = np.append(0, np.cumsum(room))
    lists = (choices.starts, choices.intake, market.ranking.order)
    return Assignment(*_defer(*lists, seats.group, seats.open_to, seats.counts.copy(), seats.release, heap_starts))


@compiled
def _defer(
    starts: Ints, intake: Ints, order: Ints, group: Ints, open_to: Bools, limit: Ints, release: bool, heap_starts: Ints
) -> tuple[Ints, Ints]:
    """Each block keeps those it holds in a heap of (order, applicant), with the worst on top."""
    people, last = len(group), limit.shape[1] - 1
    heaps = np.empty((heap_starts[-1], 2), dtype=np.int64)
    held = np.zeros(limit.shape, dtype=np.int64)
    choice, block = np.empty(people, dtype=np.int64), np.empty(people, dtype=np.int64)
    if release:
        for school in range(len(limit)):
            for step in range(last):
                limit[school, last] += limit[school, step]
    for newcomer in range(people):
        person, at, step = newcomer, starts[newcomer], 0
        while True:
            if at == starts[person + 1]:
                choice[person] = block[person] = -1
                break
            if step > last or order[at] == UNRANKED:
                at, step = at + 1, 0
                continue
            school, key = intake[at], order[at]
            base, size = heap_starts[school * (last + 1) + step], held[school, step]
            has_room = size < limit[school, step]
            if not open_to[group[person], step] or not (has_room or (size > 0 and key < heaps[base, 0])):
                step += 1
                continue
            choice[person], block[person] = at, step
            if has_room:
                _push(heaps, base, size, key, person)
                held[school, step] += 1
                if not release or step == last:
                    break
                limit[school, last] -= 1
                if held[school, last] <= limit[school, last]:
                    break
                # The seat was on loan to the released block, whose worst applicant gives it up.
                held[school, last] -= 1
                base, size = heap_starts[school * (last + 1) + last], held[school, last]
                key, person = heaps[base + size, 0], heaps[base + size, 1]
            person = _replace_worst(heaps, base, size, key, person)
            at, step = choice[person], block[person] + 1
    return choice, block


@compiled
def _push(heaps: Ints, base: int, size: int, key: int, person: int) -> None:
    slot = size
    while slot > 0 and heaps[base + (slot - 1) // 2, 0] < key:
        parent = (slot - 1) // 2
        heaps[base + slot, 0], heaps[base + slot, 1] = heaps[base + parent, 0], heaps[base + parent, 1]
        slot = parent
    heaps[base + slot, 0], heaps[base + slot, 1] = key, person


@compiled
def _replace_worst(heaps: Ints, base: int, size: int, key: int, person: int) -> int:
    """Put this applicant in the place of the heap's worst, and return that one."""
    worst, slot = heaps[base, 1], 0
    while 2 * slot + 1 < size:
        child = 2 * slot + 1
        if child + 1 < size and heaps[base + child + 1, 0] > heaps[base + child, 0]:
            child += 1
        if heaps[base + child, 0] <= key:
            break
        heaps[base + slot, 0], heaps[base + slot, 1] = heaps[base + child, 0], heaps[base + child, 1]
        slot = child
    heaps[base + slot, 0], heaps[base + slot, 1] = key, person
    return worst
