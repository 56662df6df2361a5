"""The district's real offers beside the stated seats: seats left empty despite refusals, and offers past capacity."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from estimators.core.arrays import Bools, Ints
from estimators.core.phrasing import count_of, listing
from estimators.core.result import Notice
from estimators.engines.admissions.cutoffs import Cutoffs
from estimators.engines.admissions.market import Market
from estimators.engines.admissions.real_cutoffs import STRAY_REFUSALS, markets_with_offers, real_decisions
from estimators.engines.admissions.schools import find_intakes
from estimators.output.warnings import caution, serious

# Where the real offers depart from the stated rules in more than this share, the rules are not the district's.
STRAY_SHARE = 0.05


@dataclass(frozen=True)
class RealSeats:
    """`offers`, `empty` and `over` are by intake, and 0 where the real offers are not known. `empty` counts the seats
    left that a refused applicant could have taken, and `passed_over` marks those applicants' choices."""

    offers: Ints
    empty: Ints
    over: Ints
    passed_over: Bools


def count_real_seats(market: Market, cutoffs: Cutoffs) -> RealSeats:
    """`cutoffs` are those of the real offers, which say in which blocks the empty seats lie."""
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
    return RealSeats(offers, np.where(has_refusals, empty, 0), np.maximum(-left, 0), refused)


def seat_notices(market: Market, real: RealSeats) -> Iterator[Notice]:
    capacity = market.seats.capacity
    if real.empty.any():
        refusals = np.bincount(market.choices.intake[real.passed_over], minlength=len(capacity))
        refused = len(np.unique(market.choices.applicant[real.passed_over]))
        yield _notice(
            market,
            np.minimum(real.empty, refusals),
            "seats_left_with_refusals",
            f"At {_named(market, real.empty)}, the real offers leave {real.empty.sum():,} of "
            f"{count_of(int(capacity[real.empty > 0].sum()), 'seat')} empty, though {count_of(refused, 'applicant')} "
            "who could have taken one got no offer or a lower choice. The replay gives those seats out. If fewer "
            "seats were on offer, correct the schools table. If those applicants were ineligible or withdrew, take "
            "the school off their lists.",
            "the district refused applicants at schools that have seats left, so the stated seats or lists seem wrong",
        )
    if real.over.any():
        over = real.over > 0
        yield _notice(
            market,
            real.over,
            "offers_over_capacity",
            f"At {_named(market, real.over)}, the district made {count_of(int(real.offers[over].sum()), 'offer')} "
            f"for {count_of(int(capacity[over].sum()), 'seat')}. The replay stops at the seats. If a school offers "
            "more places than it expects to fill, give the number of its offers as its seats.",
            "the district made more offers than schools have seats, so the stated seats seem wrong",
        )


def _notice(market: Market, misplaced: Ints, code: str, message: str, doubt: str) -> Notice:
    """Serious when the seats that the replay gives otherwise are more than a few of all the seats."""
    seats = market.seats.capacity[markets_with_offers(market)[market.intakes.market]].sum()
    if misplaced.sum() > max(STRAY_REFUSALS, STRAY_SHARE * seats):
        return serious(code, message, doubt=doubt)
    return caution(code, message)


def _named(market: Market, amounts: Ints) -> str:
    """The intakes that have any, those with the most first."""
    found = np.argsort(-amounts, kind="stable")[: np.count_nonzero(amounts)]
    schools, markets = market.intakes.names[market.intakes.school[found]], market.people.market.names
    if len(markets) == 1:
        return listing(schools)
    return listing(f"{s} in {m}" for s, m in zip(schools, markets[market.intakes.market[found]], strict=True))
