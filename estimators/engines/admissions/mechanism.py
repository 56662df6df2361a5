"""The admissions read, replayed and reduced to cutoffs: where every method that takes `admissions` starts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.core.arrays import Bools, Ints
from estimators.core.method import Context, Inputs
from estimators.core.phrasing import count_of, listing, percent
from estimators.core.result import Notice
from estimators.engines.admissions.cutoffs import Cutoffs, replay_cutoffs
from estimators.engines.admissions.engine import Assignment, replay
from estimators.engines.admissions.market import Market, pick
from estimators.engines.admissions.qualification import Qualification, qualify
from estimators.engines.admissions.reading import read_market
from estimators.engines.admissions.real_cutoffs import markets_with_offers, real_cutoffs, real_decisions
from estimators.engines.admissions.real_seats import STRAY_SHARE, RealSeats, count_real_seats, seat_notices
from estimators.engines.admissions.spec import Admissions
from estimators.output.warnings import caution, serious


@dataclass(frozen=True)
class Mechanism:
    """`cutoffs` come from the real offers where they are given, and from the replay otherwise."""

    market: Market
    replay: Assignment
    cutoffs: Cutoffs
    qualification: Qualification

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
    """`any_size` is for a method that computes nothing from the scores but their order."""
    context.progress(0, "reading the applications (compiling on a first run)")
    market = read_market(admissions, inputs, seed, warnings, any_size=any_size)
    context.progress(0.5, "replaying the assignment (compiling on a first run)")
    assignment = replay(market)
    context.progress(0.7, "finding the cutoffs")
    cutoffs = replay_cutoffs(market, assignment)
    qualification = qualify(market, cutoffs)
    warnings += tie_notices(market, assignment, qualification)
    if market.real_offer is not None:
        context.check()
        cutoffs = real_cutoffs(market, cutoffs)
        qualification = qualify(market, cutoffs)
    mechanism = Mechanism(market, assignment, cutoffs, qualification)
    warnings += _real_offer_notices(mechanism)
    return mechanism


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
    message = (
        f"{count_of(len(np.unique(who[tied])), 'applicant')} tie at {count_of(int((split >= 0).sum()), 'cutoff')}, "
        f"and a lottery drawn from 'seed' refused {len(np.unique(who[lost])):,} of them in the replay. "
        "The district may have chosen others. "
        "Name the columns by which it settles ties in the tie-breaker's 'then_by'."
    )
    return [caution("ties_at_cutoff", message)]


def _real_offer_notices(mechanism: Mechanism) -> list[Notice]:
    rate, market = mechanism.replication_rate, mechanism.market
    if rate is None:
        return []
    notices = []
    if len(unknown := market.people.market.names[~markets_with_offers(market)]):
        message = (
            f"Nobody has a real offer in market {listing(unknown)}, so its cutoffs come from the replay and it "
            "does not count in the replication rate. Fill in its offers if they are known."
        )
        notices.append(caution("market_without_offers", message))
    notices += seat_notices(market, mechanism.real_seats)
    if rate < 1 - STRAY_SHARE:
        message = (
            f"The replay reproduces the real offer for only {mechanism.replication_text}, so the district's rules "
            "differ from those stated. Check 'higher_is_better', the seats, the priorities and the seat blocks."
        )
        doubt = "the stated rules do not reproduce the district's real offers"
        notices.append(serious("low_replication", message, doubt=doubt))
    if (exceptions := mechanism.differs_from_real(mechanism.implied_school)).any():
        tied = int((exceptions & mechanism.lost_a_tie).sum())
        causes = {"refused in a tie at a cutoff": tied, "offered or refused outside the rules": exceptions.sum() - tied}
        message = (
            f"The cutoffs do not explain the real offer of {exceptions.sum():,} of the "
            f"{mechanism.offer_known.sum():,} applicants whose offer is known: "
            f"{' and '.join(f'{count:,} {cause}' for cause, count in causes.items() if count)}. The cutoffs are those "
            "that best separate the offered from the refused. Check such applicants against the district's records."
        )
        notices.append(caution("offers_outside_cutoffs", message))
    return notices
