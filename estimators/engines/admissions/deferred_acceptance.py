"""Applicant-proposing deferred acceptance. Serial dictatorship is its case with one tie-breaker.

Each seat block is a sub-school (Abdulkadiroğlu et al. 2017, footnote 1), and an applicant tries a school's blocks in
order. Released seats are a last sub-school that shrinks as the others fill. That only ever makes a school harder
to enter, so no rejection is regretted and the result is the stable assignment that applicants like best.

A guaranteed applicant whom every block open to them refuses tries the reserved blocks too, and only then goes past
capacity. Grades take turns, so an older sibling's seat is final before the younger one applies.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from estimators.core.arrays import Bools, Ints
from estimators.core.jit import compiled
from estimators.engines.admissions.market import UNRANKED, Market

NO_SEATS, SEATS_LEFT = -1, -2
_BATCH = 128


@dataclass(frozen=True)
class Assignment:
    """For each applicant, the choice offered and its seat block, or -1. `Market.school_of` gives the school.

    A guaranteed offer past capacity counts in the first block.
    """

    choice: Ints
    block: Ints


class Contest(NamedTuple):
    """All that deferred acceptance reads but the keys by which schools rank, as arrays that a job can store.

    Applicant i's older siblings are `older[older_from[i]:older_from[i + 1]]`. `scalars` holds whether seats are
    released, the keys' span, the key below which a choice is guaranteed, and the first key of the siblings' priority.
    """

    starts: Ints
    intake: Ints
    group: Ints
    open_to: Bools
    counts: Ints
    heap_starts: Ints
    stage: Ints
    older_from: Ints
    older: Ints
    campus: Ints
    scalars: Ints


class Outcome(NamedTuple):
    """By applicant, the `choice` and `block` offered. By intake and block, how many are `held` within its seats, and
    the `worst` of them: an applicant, `NO_SEATS` or `SEATS_LEFT`."""

    choice: Ints
    block: Ints
    held: Ints
    worst: Ints


def contest_of(market: Market, span: int) -> Contest:
    """Lay out a market for keys whose levels lie `span` apart."""
    choices, seats, families, none = market.choices, market.seats, market.families, np.zeros(0, dtype=np.int64)
    # A block never holds more applicants than rank its school, however many seats it has.
    room = seats.counts.copy()
    room[:, -1] = seats.capacity if seats.release and not seats.open_to.all() else room[:, -1]
    room = np.minimum(room, np.bincount(choices.intake, minlength=len(room))[:, None])
    kin = (np.zeros(len(market.people), dtype=np.int64), none, none, none)
    if families is not None:
        older_from = np.searchsorted(families.younger, np.arange(len(market.people) + 1))
        kin = (families.stage, older_from, np.ascontiguousarray(families.older), families.campus)
    scalars = np.array([seats.release, span, span * choices.guaranteed.any(), span * market.sibling_level], np.int64)
    lists: tuple[np.ndarray, np.ndarray] = (choices.starts, choices.intake.astype(np.int32))
    return Contest(*lists, seats.group, seats.open_to, seats.counts, np.append(0, np.cumsum(room)), *kin, scalars)


def replay(market: Market) -> Assignment:
    """Run deferred acceptance in every market at once. The market's priorities are those before anyone is placed."""
    contest, order = contest_of(market, market.span), market.ranking.order
    queue = np.argsort(contest.stage, kind="stable")
    outcome = defer(contest, order if market.families is None else order.copy(), queue)
    return Assignment(outcome.choice, outcome.block)


def defer(contest: Contest, order: Ints, queue: Ints) -> Outcome:
    """Match by the keys in `order`, which siblings' priorities change in place.

    `queue` lists the applicants stage by stage. Within a stage, its order changes only the time taken.
    """
    lists = (contest.starts, contest.intake, order, queue, contest.stage)
    seats = (contest.group, contest.open_to, contest.counts.copy(), contest.heap_starts)
    return Outcome(*_defer(*lists, *seats, contest.older_from, contest.older, contest.campus, contest.scalars))


@compiled
def _defer(
    starts: Ints,
    intake: Ints,
    order: Ints,
    queue: Ints,
    stage: Ints,
    group: Ints,
    open_to: Bools,
    limit: Ints,
    heap_starts: Ints,
    older_from: Ints,
    older: Ints,
    campus: Ints,
    scalars: Ints,
) -> tuple[Ints, Ints, Ints, Ints]:
    """Each block keeps those it holds in a heap of (order, applicant), with the worst on top.

    `step` counts the blocks tried, and goes round a second time for a guarantee. No key at or above a school's `bar`
    can enter any of its blocks, which settles most proposals at a glance.

    Applicants propose in batches of person, choice and step, and whoever is displaced joins the next batch. Reading
    a batch's lists ahead lets the processor wait for memory once, and not once for each applicant.
    """
    release, span, guaranteed, sibling_lead = scalars[0], scalars[1], scalars[2], scalars[3]
    people, blocks, last = len(group), limit.shape[1], limit.shape[1] - 1
    heaps = np.empty((heap_starts[-1], 2), dtype=np.int64)
    held, bar = np.zeros(limit.shape, dtype=np.int64), np.full(len(limit), UNRANKED)
    choice, block = np.empty(people, dtype=np.int64), np.empty(people, dtype=np.int64)
    if release:
        for school in range(len(limit)):
            for step in range(last):
                limit[school, last] += limit[school, step]
    batch, waiting, started = np.empty((_BATCH + 1, 3), dtype=np.int64), 0, 0
    while waiting or started < people:
        while waiting < _BATCH and started < people and (not waiting or stage[queue[started]] == stage[batch[0, 0]]):
            person = queue[started]
            batch[waiting, 0], batch[waiting, 1], batch[waiting, 2] = person, starts[person], 0
            waiting, started = waiting + 1, started + 1
            for link in range(older_from[person] if len(older) else 0, older_from[person + 1] if len(older) else 0):
                placed = choice[older[link]]
                for at in range(starts[person], starts[person + 1] if placed >= 0 else 0):
                    if campus[intake[at]] == campus[intake[placed]] and order[at] != UNRANKED:
                        order[at] = min(order[at], sibling_lead + order[at] % span)
        for turn in range(waiting):
            at, ahead = min(batch[turn, 1], len(order) - 1), max(starts[batch[turn, 0] + 1] - 1, 0)
            batch[_BATCH, 0] ^= order[at] ^ order[ahead] ^ intake[at] ^ intake[ahead]
        proposing, waiting = waiting, 0
        for turn in range(proposing):
            person, at, step = batch[turn, 0], batch[turn, 1], batch[turn, 2]
            end = starts[person + 1]
            while True:
                while at < end and order[at] >= bar[intake[at]]:
                    at, step = at + 1, 0
                if at == end:
                    choice[person] = block[person] = -1
                    break
                school, key = intake[at], order[at]
                if step >= blocks and key >= guaranteed:
                    bar[school] = _bar(heaps, heap_starts, held, limit, school, guaranteed)
                    at, step = at + 1, 0
                    continue
                if step == 2 * blocks:
                    choice[person], block[person] = at, step
                    break
                tried = step if step < blocks else step - blocks
                base, size = heap_starts[school * blocks + tried], held[school, tried]
                has_room = size < limit[school, tried]
                may_enter = open_to[group[person] if len(open_to) > 1 else 0, tried]
                if may_enter != (step < blocks) or not (has_room or (size > 0 and key < heaps[base, 0])):
                    step += 1
                    continue
                choice[person], block[person] = at, step
                if has_room:
                    _push(heaps, base, size, key, person)
                    held[school, tried] += 1
                    if not release or tried == last:
                        break
                    limit[school, last] -= 1
                    if held[school, last] <= limit[school, last]:
                        break
                    # The seat was on loan to the released block, whose worst applicant gives it up.
                    held[school, last] -= 1
                    base, size = heap_starts[school * blocks + last], held[school, last]
                    key, person = heaps[base + size, 0], heaps[base + size, 1]
                person = _replace_worst(heaps, base, size, key, person)
                bar[school] = _bar(heaps, heap_starts, held, limit, school, guaranteed)
                batch[waiting, 0], batch[waiting, 1], batch[waiting, 2] = person, choice[person], block[person] + 1
                waiting += 1
                break
    for person in range(people):
        if block[person] >= blocks:
            block[person] %= blocks
    worst = np.full(limit.shape, NO_SEATS)
    for school in range(len(limit)):
        for step in range(blocks):
            if held[school, step] < limit[school, step]:
                worst[school, step] = SEATS_LEFT
            elif held[school, step]:
                worst[school, step] = heaps[heap_starts[school * blocks + step], 1]
    return choice, block, held, worst


@compiled
def _bar(heaps: Ints, heap_starts: Ints, held: Ints, limit: Ints, school: int, bar: int) -> int:
    for step in range(limit.shape[1]):
        if held[school, step] < limit[school, step]:
            return UNRANKED
        if held[school, step]:
            bar = max(bar, heaps[heap_starts[school * limit.shape[1] + step], 0])
    return bar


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
        if child + 1 < size:
            child += heaps[base + child + 1, 0] > heaps[base + child, 0]
        if heaps[base + child, 0] <= key:
            break
        heaps[base + slot, 0], heaps[base + slot, 1] = heaps[base + child, 0], heaps[base + child, 1]
        slot = child
    heaps[base + slot, 0], heaps[base + slot, 1] = key, person
    return worst
