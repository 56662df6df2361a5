"""What the district's real offers show: the cutoffs, seats left empty despite refusals, and offers past capacity.

A real offer names a school but no seat block. A school's contenders are those it offered and those it refused, who
ranked it above their offer. Block by block, the cutoff is the standing that best separates the two, so a
few offers made outside the mechanism do not move it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from estimators.core.arrays import Bools, Ints
from estimators.core.phrasing import count_of, listing
from estimators.core.result import Notice
from estimators.engines.admissions.cutoffs import Cutoffs, unless_guaranteed
from estimators.engines.admissions.market import UNRANKED, Market
from estimators.engines.admissions.schools import find_intakes
from estimators.engines.admissions.warnings import (
    OFFERS_OVER_CAPACITY,
    SEATS_LEFT_WITH_REFUSALS,
    STRAY_REFUSALS,
    STRAY_SHARE,
)


@dataclass(frozen=True)
class _Contenders:
    """One intake's, best first. `open_to` is [contender, block]."""

    choice: Ints
    standing: Ints
    offered: Bools
    open_to: Bools


def markets_with_offers(market: Market) -> Bools:
    """For each market, whether its real offers are known."""
    known = np.zeros(len(market.people.market.names), dtype=bool)
    if market.real_offer is not None:
        known[market.people.market.codes[market.real_offer >= 0]] = True
    return known


def real_decisions(market: Market) -> tuple[Bools, Bools]:
    """The choices that were really offered, and those refused, among the choices that have the school's tie-breaker."""
    assert market.real_offer is not None
    choices, ranked = market.choices, market.ranking.standing != UNRANKED
    offered = choices.school == market.real_offer[choices.applicant]
    offer = choices.first(offered)[choices.applicant]
    # An offer from a school that is not on the list says nothing of what the listed schools decided.
    refused = np.where(offer >= 0, np.arange(len(choices)) < offer, market.real_offer[choices.applicant] < 0)
    return offered & ranked, refused & ranked


def real_cutoffs(market: Market, replayed: Cutoffs) -> Cutoffs:
    """Find the cutoffs that best explain the real offers.

    A market with no real offer at all keeps the replay's cutoffs.
    """
    choices, seats = market.choices, market.seats
    offered, refused = real_decisions(market)
    contending = np.flatnonzero(offered | refused)
    contending = contending[np.argsort(choices.intake[contending], kind="stable")]
    bounds = np.searchsorted(choices.intake[contending], np.arange(len(market.intakes) + 1))
    found = Cutoffs(replayed.seats.copy(), replayed.offers.copy(), replayed.filled.copy(), replayed.last.copy())
    reserved = seats.reserved & seats.release
    for intake in np.flatnonzero(markets_with_offers(market)[market.intakes.market]).tolist():
        own = contending[bounds[intake] : bounds[intake + 1]]
        own = own[np.argsort(market.ranking.order[own])]
        open_to = seats.open_to[seats.group[choices.applicant[own]]]
        _seat_guarantees_anywhere(open_to, choices.guaranteed[own] & offered[own], seats.counts[intake])
        contenders = _Contenders(own, market.ranking.standing[own], offered[own], open_to)
        # Whether any seat is released shows only once the reserved blocks are read, so suppose at first that it is.
        _read_blocks(contenders, seats.counts[intake], reserved, bool(reserved.any()), found, intake)
        if reserved.any() and found.seats[intake, -1] == 0:
            _read_blocks(contenders, seats.counts[intake], reserved, False, found, intake)
    return replace(found, last=unless_guaranteed(market, found.last))


def _seat_guarantees_anywhere(open_to: Bools, guaranteed: Bools, counts: Ints) -> None:
    """Open every block to the guaranteed for whom the blocks open to them have no seat, as the replay does."""
    left = counts.copy()
    for who in np.flatnonzero(guaranteed):
        if len(free := np.flatnonzero(open_to[who] & (left > 0))):
            left[free[0]] -= 1
        else:
            open_to[who] = True


def _read_blocks(
    contenders: _Contenders, counts: Ints, releasable: Bools, may_release: bool, found: Cutoffs, intake: int
) -> None:
    """Fill in one intake's row of `found`."""
    found.seats[intake], found.offers[intake], found.filled[intake], found.last[intake] = counts, 0, True, -1
    seats = found.seats[intake]
    has_seats = np.append(counts[:-1] > 0, counts[-1] > 0 or may_release)
    waiting = np.ones(len(contenders.choice), dtype=bool)
    for block in range(len(counts)):
        if seats[block] == 0:
            continue
        pool = np.flatnonzero(waiting & contenders.open_to[:, block])
        standing, offered = contenders.standing[pool], contenders.offered[pool]
        has_later = (contenders.open_to[pool, block + 1 :] & has_seats[block + 1 :]).any(axis=1)
        owed = offered & (~has_later | (np.cumsum(offered) <= seats[block]))
        admitted, binds = _best_separation(standing, owed, ~offered, int(seats[block]))
        seated = pool[owed][:admitted]
        found.offers[intake, block], found.filled[intake, block] = admitted, binds
        waiting[seated] = False
        if not binds:
            waiting[pool[~offered]] = False
            seats[-1] += (seats[block] - admitted) * (releasable[block] and may_release)
        elif admitted:
            found.last[intake, block] = contenders.choice[seated[-1]]
            waiting[pool[~offered & (standing < contenders.standing[seated[-1]])]] = False


def _best_separation(standing: Ints, owed: Bools, refused: Bools, seats: int) -> tuple[int, bool]:
    """How many of the offers clear the block's cutoff, and whether it has one.

    A fault is an offer beyond the cutoff or a refusal strictly inside it; one exactly at the cutoff lost a tie,
    unless better applicants had taken every seat, so that there was none to draw for.
    Among cutoffs with equally few faults, the one that comes nearest to filling the seats is taken. A block with seats
    left has a cutoff only if that explains more than a few stray refusals, or more than it has seats left.
    """
    levels = standing[owed]
    admitted = np.append(0, np.searchsorted(levels, levels, side="right"))
    inside, reaching = (np.searchsorted(standing[refused], levels, side=side) for side in ("left", "right"))
    faults = len(levels) - admitted + np.append(0, np.where(np.searchsorted(levels, levels) < seats, inside, reaching))
    best = np.lexsort((np.abs(admitted - seats), faults))[0]
    seats_left = seats - len(levels)
    if seats_left > 0 and refused.sum() - faults[best] <= min(STRAY_REFUSALS, seats_left):
        return len(levels), False
    return int(admitted[best]), True


@dataclass(frozen=True)
class RealSeats:
    """The real offers counted against the stated seats.

    `offers`, `empty` and `over` are by intake, and 0 where the real offers are not known. `empty` counts the seats left
    that a refused applicant could have taken, and `passed_over` marks those applicants' choices. `over` counts the
    offers past capacity that no guarantee calls for.
    """

    offers: Ints
    empty: Ints
    over: Ints
    passed_over: Bools


def count_real_seats(market: Market, cutoffs: Cutoffs) -> RealSeats:
    """Count each intake's real offers, empty seats and offers past capacity.

    `cutoffs` are those of the real offers, which say in which blocks the empty seats lie.
    """
    intakes, choices, seats = market.intakes, market.choices, market.seats
    if market.real_offer is None:
        none = np.zeros(len(intakes), dtype=np.int64)
        return RealSeats(none, none, none, np.zeros(len(choices), dtype=bool))
    offered_at = find_intakes(intakes, market.people.market.codes, market.real_offer)
    offers = np.bincount(offered_at[offered_at >= 0], minlength=len(intakes))
    left = np.where(markets_with_offers(market)[intakes.market], seats.capacity - offers, 0)
    refused = real_decisions(market)[1] & (left > 0)[choices.intake]
    empty = left
    if not seats.release:
        # A kept seat rightly stays empty when none of the refused may take it.
        asking = np.flatnonzero(refused)
        unfilled, at = np.maximum(cutoffs.seats - cutoffs.offers, 0), choices.intake[asking]
        could_take = seats.open_to[seats.group[choices.applicant[asking]]] & (unfilled > 0)[at]
        wanted = np.zeros(unfilled.shape, dtype=bool)
        np.logical_or.at(wanted, at, could_take)
        outside_cutoffs = offers - cutoffs.offers.sum(axis=1)
        empty = np.minimum(left, (unfilled * wanted).sum(axis=1) - outside_cutoffs)
        refused[asking] = could_take.any(axis=1) & (empty > 0)[at]
    has_refusals = np.bincount(choices.intake[refused], minlength=len(intakes)) > 0
    owed = np.bincount(choices.intake[real_decisions(market)[0] & choices.guaranteed], minlength=len(intakes))
    over = np.maximum(np.minimum(-left, offers - owed), 0)
    return RealSeats(offers, np.where(has_refusals, empty, 0), over, refused)


def seat_notices(market: Market, real: RealSeats) -> Iterator[Notice]:
    """Warn of seats left empty and of offers past capacity, seriously if the replay gives many seats otherwise."""
    capacity = market.seats.capacity
    few = max(STRAY_REFUSALS, STRAY_SHARE * capacity[markets_with_offers(market)[market.intakes.market]].sum())
    if real.empty.any():
        refusals = np.bincount(market.choices.intake[real.passed_over], minlength=len(capacity))
        yield SEATS_LEFT_WITH_REFUSALS(
            serious=np.minimum(real.empty, refusals).sum() > few,
            schools=_named(market, real.empty),
            empty=real.empty.sum(),
            seats=count_of(int(capacity[real.empty > 0].sum()), "seat"),
            applicants=count_of(len(np.unique(market.choices.applicant[real.passed_over])), "applicant"),
        )
    if real.over.any():
        yield OFFERS_OVER_CAPACITY(
            serious=real.over.sum() > few,
            schools=_named(market, real.over),
            offers=count_of(int(real.offers[real.over > 0].sum()), "offer"),
            seats=count_of(int(capacity[real.over > 0].sum()), "seat"),
        )


def _named(market: Market, amounts: Ints) -> str:
    """The intakes that have any, those with the most first."""
    found = np.argsort(-amounts, kind="stable")[: np.count_nonzero(amounts)]
    schools, markets = market.intakes.names[market.intakes.school[found]], market.people.market.names
    if len(markets) == 1:
        return listing(schools)
    return listing(f"{s} in {m}" for s, m in zip(schools, markets[market.intakes.market[found]], strict=True))
