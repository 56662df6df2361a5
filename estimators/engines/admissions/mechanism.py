"""The admissions read, replayed and reduced to cutoffs: where every method that takes `admissions` starts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.core.arrays import Bools, Ints
from estimators.core.method import Context, Inputs
from estimators.core.phrasing import count_of, listing, percent
from estimators.core.result import Notice
from estimators.engines.admissions.cutoffs import Cutoffs, Qualification, qualify, replay_cutoffs
from estimators.engines.admissions.data import read_market
from estimators.engines.admissions.deferred_acceptance import Assignment, replay
from estimators.engines.admissions.market import Market, pick
from estimators.engines.admissions.real_offers import (
    RealSeats,
    count_real_seats,
    markets_with_offers,
    real_cutoffs,
    real_decisions,
    seat_notices,
)
from estimators.engines.admissions.schools import find_intakes
from estimators.engines.admissions.siblings import after_placing
from estimators.engines.admissions.spec import Admissions
from estimators.engines.admissions.warnings import (
    LOW_REPLICATION,
    MARKET_WITHOUT_OFFERS,
    OFFERS_OUTSIDE_CUTOFFS,
    STRAY_SHARE,
    TIES_AT_CUTOFF,
)


@dataclass(frozen=True)
class Mechanism:
    """An assignment replayed, with its cutoffs and who clears them.

    `cutoffs` come from the real offers where they are given, and from the replay otherwise. So do the priorities in
    `market` that placed siblings give. `stated` is the market before anyone is placed, and the one to replay.
    """

    market: Market
    replay: Assignment
    cutoffs: Cutoffs
    qualification: Qualification
    stated: Market

    @cached_property
    def as_replayed(self) -> "Mechanism":
        """The same with the replay's cutoffs and siblings' priorities, whatever the real offers were."""
        return self if self.market.real_offer is None else replayed(self.stated, self.replay)

    @property
    def replayed_school(self) -> Ints:
        """The school that deferred acceptance offers each applicant, or -1."""
        return self.market.school_of(self.replay.choice)

    @property
    def implied_school(self) -> Ints:
        """The school that the cutoffs imply for each applicant, or -1. This offer is the instrument."""
        return self.market.school_of(self.qualification.offer)

    @property
    def offer_known(self) -> Bools:
        """The applicants of markets whose real offers are given."""
        return markets_with_offers(self.market)[self.market.people.market.codes]

    def differs_from_real(self, school: Ints) -> Bools:
        """The applicants whose real offer is known and is not this."""
        real = self.market.real_offer
        return self.offer_known & (school != (school if real is None else real))

    @property
    def replication_rate(self) -> float | None:
        """The share of applicants to whom the replay gives their real offer, or none where they had none."""
        known = self.offer_known.sum()
        return float(1 - self.differs_from_real(self.replayed_school).sum() / known) if known else None

    @property
    def replication_text(self) -> str:
        """The rate with its denominator. It is rounded down, so that a few mismatches never read as 100%."""
        known, missed = int(self.offer_known.sum()), int(self.differs_from_real(self.replayed_school).sum())
        whose = "" if known == len(self.market.people) else " in the markets with real offers"
        rate = percent(1000 * (known - missed) // known / 1000)
        return f"{known - missed:,} of {count_of(known, 'applicant')}{whose} ({rate})"

    @cached_property
    def real_seats(self) -> RealSeats:
        return count_real_seats(self.market, self.cutoffs)

    @property
    def lost_a_tie(self) -> Bools:
        """The applicants who were really refused at the very cutoff of a school with no seat left for them."""
        refused = real_decisions(self.market)[1] & ~self.real_seats.passed_over
        return pick(refused & (self.qualification.running == 0), self.qualification.offer, False)


def run_mechanism(
    admissions: Admissions,
    inputs: Inputs,
    seed: int,
    context: Context,
    warnings: list[Notice],
    *,
    any_size: bool = False,
) -> Mechanism:
    """Read the admissions, replay them, find the cutoffs, and add any warnings to `warnings`.

    `any_size` is for a method that computes nothing from the scores but their order.
    """
    context.progress(0, "reading the applications (compiling on a first run)")
    stated = read_market(admissions, inputs, seed, warnings, any_size=any_size)
    context.progress(0.5, "replaying the assignment (compiling on a first run)")
    assignment = replay(stated)
    context.progress(0.7, "finding the cutoffs")
    mechanism = replayed(stated, assignment)
    warnings += tie_notices(mechanism.market, assignment, mechanism.qualification)
    if stated.real_offer is not None:
        context.check()
        real = find_intakes(stated.intakes, stated.people.market.codes, stated.real_offer)
        placed = np.where(mechanism.offer_known, real, pick(stated.choices.intake, assignment.choice, -1))
        market = after_placing(stated, placed)
        cutoffs = real_cutoffs(market, mechanism.cutoffs)
        mechanism = Mechanism(market, assignment, cutoffs, qualify(market, cutoffs), stated)
    warnings += _real_offer_notices(mechanism)
    return mechanism


def replayed(stated: Market, assignment: Assignment) -> Mechanism:
    """The siblings' priorities and the cutoffs that an assignment leaves."""
    market = after_placing(stated, pick(stated.choices.intake, assignment.choice, -1))
    cutoffs = replay_cutoffs(market, assignment)
    return Mechanism(market, assignment, cutoffs, qualify(market, cutoffs), stated)


def tie_notices(market: Market, assignment: Assignment, qualification: Qualification) -> list[Notice]:
    """A warning if the seeded lottery refused anyone who reached a cutoff. `qualification` is the replay's own."""
    if (assignment.choice == qualification.offer).all():
        return []
    reached = np.flatnonzero(qualification.running == 0)
    reached = reached[qualification.clears[reached]]
    who, cutoff, standing = market.choices.applicant[reached], qualification.cutoff[reached], market.ranking.standing
    offer = np.where(assignment.choice[who] < 0, len(market.choices), assignment.choice[who])
    lost = reached < offer
    split = np.full(market.seats.counts.size, -1)
    split[cutoff[lost]] = standing[reached[lost]]
    tied = (standing[reached] == split[cutoff]) & (reached <= offer)
    applicants, cutoffs = count_of(len(np.unique(who[tied])), "applicant"), count_of(int((split >= 0).sum()), "cutoff")
    return [TIES_AT_CUTOFF(applicants=applicants, cutoffs=cutoffs, refused=len(np.unique(who[lost])))]


def _real_offer_notices(mechanism: Mechanism) -> list[Notice]:
    rate, market = mechanism.replication_rate, mechanism.market
    if rate is None:
        return []
    notices = []
    if len(unknown := market.people.market.names[~markets_with_offers(market)]):
        notices.append(MARKET_WITHOUT_OFFERS(markets=listing(unknown)))
    notices += seat_notices(market, mechanism.real_seats)
    if rate < 1 - STRAY_SHARE:
        notices.append(LOW_REPLICATION(reproduced=mechanism.replication_text))
    if (exceptions := mechanism.differs_from_real(mechanism.implied_school)).any():
        tied = int((exceptions & mechanism.lost_a_tie).sum())
        causes = {"refused in a tie at a cutoff": tied, "offered or refused outside the rules": exceptions.sum() - tied}
        counted = " and ".join(f"{count:,} {cause}" for cause, count in causes.items() if count)
        known = mechanism.offer_known.sum()
        notices.append(OFFERS_OUTSIDE_CUTOFFS(exceptions=exceptions.sum(), known=known, causes=counted))
    return notices
