"""Cutoffs read from the district's real offers, which name a school but no seat block.

A school's contenders are those it offered and those it refused, who ranked it above their offer. Block by block, the
cutoff is the standing that best separates the two, so a few offers made outside the mechanism do not move it.
"""

from dataclasses import dataclass

import numpy as np

from estimators.core.arrays import Bools, Ints
from estimators.engines.admissions.cutoffs import Cutoffs
from estimators.engines.admissions.market import UNRANKED, Market

# A block with seats left has a cutoff only if that explains more refusals than this, or more than it has seats left.
STRAY_REFUSALS = 2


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
    """A market with no real offer at all keeps the replay's cutoffs."""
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
        contenders = _Contenders(own, market.ranking.standing[own], offered[own], open_to)
        # Whether any seat is released shows only once the reserved blocks are read, so suppose at first that it is.
        _read_blocks(contenders, seats.counts[intake], reserved, bool(reserved.any()), found, intake)
        if reserved.any() and found.seats[intake, -1] == 0:
            _read_blocks(contenders, seats.counts[intake], reserved, False, found, intake)
    return found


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
    Among cutoffs with equally few faults, the one that comes nearest to filling the seats is taken.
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
