"""Drawing every lottery afresh and matching again, fast enough to do it a thousand times.

A choice's key is a fixed `base`, which holds its priority and any score, plus one of the draw's random numbers.
A draw's numbers depend on the seed, its own number and the applicants, so all reforms meet the same ones.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from estimators.core.arrays import Floats, Ints
from estimators.core.jit import compiled
from estimators.engines.admissions.deferred_acceptance import Contest, Outcome, contest_of, defer
from estimators.engines.admissions.lotteries import best_of_twins, weighted
from estimators.engines.admissions.market import UNRANKED, Market

# The streams of random numbers: one settles ties, one serves all schools' own lotteries, and then one for each shared.
_TIES, _PER_SCHOOL, _SHARED = 0, 1, 2
# Twins who share a number stand this share of the gap between their own numbers apart, and so next to each other.
_TWIN_GAP = 2.0**-30
_BUCKETS = 1024


class _Numbers(NamedTuple):
    """Where each choice's key comes from. `slot` indexes the streams' numbers laid end to end, with a 0 after them.

    `streams` has a row of kind, length and scale for each. `weighted` lists the slots with other than one of `tickets`,
    and `sharing` those with a code in `twins`.
    """

    base: Ints
    slot: Ints
    streams: Ints
    weighted: Ints
    tickets: Floats
    sharing: Ints
    twins: Ints


@dataclass(frozen=True)
class Redraws:
    """A market made ready to be drawn again and again."""

    contest: Contest
    numbers: _Numbers

    @classmethod
    def of(cls, market: Market, *, ties: bool) -> Self:
        """`market` is the one before anyone is placed. With `ties`, the lottery among equal scores is redrawn too."""
        span = min(2**52, 2**62 // (len(market.priorities) + 2))
        return cls(contest_of(market, span), _lay_out(market, span, ties))

    def arrays(self) -> dict[str, np.ndarray]:
        return self.contest._asdict() | self.numbers._asdict()

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> Self:
        return cls(Contest(*map(arrays.__getitem__, Contest._fields)), _Numbers(*(arrays[n] for n in _Numbers._fields)))

    @property
    def span(self) -> int:
        """A key is its level times this, plus for a lottery this times a number between 0 and 1."""
        return int(self.contest.scalars[1])

    def draw(self, seed: int, number: int) -> tuple[Outcome, Ints]:
        """Match under the draw of this number, and give each choice's key in it too."""
        plan, stage = self.numbers, self.contest.stage
        streams = plan.streams.tolist()
        parts = [np.random.default_rng([seed, number, kind]).random(length) for kind, length, _ in streams]
        drawn = np.concatenate([*parts, [0.0]])
        if len(plan.weighted):
            drawn[plan.weighted] = weighted(drawn[plan.weighted], plan.tickets)
        if len(plan.sharing):
            best = best_of_twins(drawn[plan.sharing], plan.twins)
            drawn[plan.sharing] = best + (drawn[plan.sharing] - best) * _TWIN_GAP
        # Those with the best numbers go first, so that few are admitted only to be displaced.
        luck = drawn[: len(stage)] if streams and streams[0][0] >= _SHARED else np.zeros(len(stage))
        # numpy asks for huge pages, which the match reads faster at random than it does numba's own arrays.
        order = np.empty_like(plan.base)
        _fill_keys(order, plan.base, plan.slot, plan.streams, drawn)
        return defer(self.contest, order, _queue(stage, luck)), order


def _lay_out(market: Market, span: int, ties: bool) -> _Numbers:
    choices, ranking, people = market.choices, market.ranking, len(market.people)
    rule_of, ranked = market.intakes.tie_breaker[choices.intake], ranking.order != UNRANKED
    in_lottery = market.by_lottery()[choices.intake] & ~np.isnan(ranking.value)
    level, place = np.divmod(np.where(ranked, ranking.standing if ties else ranking.order, 0), market.span)
    tick = span // market.span
    base = np.where(ranked, level * span + np.where(in_lottery, 0, place * tick), UNRANKED)
    slot, streams, tickets, twins = np.full(len(choices), -1), [], [np.ones(0)], [np.zeros(0, dtype=np.int64)]

    def add(kind: int, users: np.ndarray, scale: int, rules: list[int]) -> None:
        length, start = len(choices) if kind == _PER_SCHOOL else people, sum(map(len, tickets))
        slot[users] = start + (np.flatnonzero(users) if kind == _PER_SCHOOL else choices.applicant[users])
        streams.append((kind, length, scale))
        tickets.append(np.ones(length))
        twins.append(np.full(length, -1))
        for rule in (market.tie_breakers[position] for position in rules):
            if rule.tickets is not None:
                tickets[-1] *= rule.tickets
            if rule.twins is not None:
                taken = max(codes.max(initial=-1) for codes in twins) + 1
                twins[-1] = np.where(rule.twins >= 0, rule.twins + taken, twins[-1])

    lotteries = np.flatnonzero(np.bincount(rule_of[in_lottery])).tolist()
    own = [position for position in lotteries if not market.tie_breakers[position].shared]
    for position in (position for position in lotteries if position not in own):
        add(_SHARED + position, in_lottery & (rule_of == position), span, [position])
    if own:
        add(_PER_SCHOOL, in_lottery & np.isin(rule_of, own), span, own)
    if ties and (screened := ranked & ~in_lottery).any():
        add(_TIES, screened, tick, [])
    weights, codes = np.concatenate(tickets), np.concatenate(twins)
    slot[slot < 0] = len(weights)
    heavy, sharing = np.flatnonzero(weights != 1), np.flatnonzero(codes >= 0)
    table = np.array(streams, dtype=np.int64).reshape(-1, 3)
    shared = np.unique(codes[sharing], return_inverse=True)[1]
    return _Numbers(base, slot.astype(np.uint32), table, heavy, weights[heavy], sharing, shared)


@compiled
def _fill_keys(order: Ints, base: Ints, slot: Ints, streams: Ints, drawn: Floats) -> None:
    numbers, start = np.zeros(len(drawn), dtype=np.int64), 0
    for stream in range(len(streams)):
        length, scale = streams[stream, 1], streams[stream, 2]
        for entry in range(start, start + length):
            numbers[entry] = min(int(drawn[entry] * scale), scale - 1)
        start += length
    for choice in range(len(base)):
        order[choice] = base[choice] + numbers[slot[choice]]


@compiled
def _queue(stage: Ints, luck: Floats) -> Ints:
    """A counting sort of the applicants by stage, and roughly by luck."""
    bucket, ends = np.empty(len(stage), dtype=np.int64), np.zeros((stage.max() + 1) * _BUCKETS + 1, dtype=np.int64)
    for person in range(len(stage)):
        bucket[person] = stage[person] * _BUCKETS + min(int(luck[person] * _BUCKETS), _BUCKETS - 1)
        ends[bucket[person] + 1] += 1
    ends, queue = np.cumsum(ends), np.empty(len(stage), dtype=np.int64)
    for person in range(len(stage)):
        queue[ends[bucket[person]]] = person
        ends[bucket[person]] += 1
    return queue
