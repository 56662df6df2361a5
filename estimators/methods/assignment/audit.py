"""Whether the district ran its match as stated, and at which schools it did not."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from estimators.core.arrays import Ints
from estimators.core.phrasing import count_of, listing
from estimators.engines.admissions.market import pick
from estimators.engines.admissions.mechanism import Mechanism
from estimators.engines.admissions.real_offers import markets_with_offers, real_decisions
from estimators.engines.admissions.schools import find_intakes

FAULTS = {
    "offered_outside_rules": "Offered outside the rules",
    "refused_outside_rules": "Refused outside the rules",
    "seats_left": "Seats left beside refusals",
    "over_capacity": "Offers past capacity",
}


def audit_frame(mechanism: Mechanism) -> pd.DataFrame:
    """For each intake whose real offers are known: its offers, those that the replay makes too, and its `FAULTS`."""
    market, qualification, seats = mechanism.market, mechanism.qualification, mechanism.real_seats
    intakes, choices = market.intakes, market.choices
    real = mechanism.replayed_school if market.real_offer is None else market.real_offer
    real_at = find_intakes(intakes, market.people.market.codes, real)
    offered = choices.school == real[choices.applicant]
    # Judged school by school: one stray offer is not blamed on the schools that its applicant left.
    tied = market.ranking.standing == mechanism.cutoffs.standing(market).ravel()[qualification.cutoff]
    refused = real_decisions(market)[1] & qualification.clears & ~(tied & ~seats.passed_over)

    def count(intake: Ints) -> Ints:
        return np.bincount(intake[intake >= 0], minlength=len(intakes))

    frame = pd.DataFrame(
        {
            "market": market.market_text(intakes.market),
            "school": market.school_text(intakes.school),
            "seats": market.seats.capacity,
            "real_offers": seats.offers,
            "replay_offers": count(pick(choices.intake, mechanism.replay.choice, -1)),
            "reproduced": count(real_at[real == mechanism.replayed_school]),
            "offered_outside_rules": count(real_at[choices.first(offered & qualification.clears) < 0]),
            "refused_outside_rules": count(choices.intake[refused]),
            "seats_left": seats.empty,
            "over_capacity": seats.over,
        }
    )
    return frame[markets_with_offers(market)[intakes.market]].reset_index(drop=True)


def at_fault(audit: pd.DataFrame) -> pd.DataFrame:
    """The rows with any fault, those with the most first, each with a `label` that names its school."""
    faults = audit[list(FAULTS)].sum(axis=1)
    label = audit["school"] + " in " + audit["market"] if audit["market"].nunique() > 1 else audit["school"]
    return audit.assign(label=label).loc[faults[faults > 0].sort_values(ascending=False, kind="stable").index]


def differs(audit: pd.DataFrame) -> pd.Series:
    """The rows whose real offers are not exactly the replay's."""
    return audit["reproduced"] < audit[["real_offers", "replay_offers"]].max(axis=1)


def tell_audit(mechanism: Mechanism, audit: pd.DataFrame) -> Iterator[str]:
    """Say whether the match was run as stated, and where it was not."""
    missed, faulty = int(mechanism.differs_from_real(mechanism.replayed_school).sum()), at_fault(audit)
    if not missed:
        where = "" if mechanism.offer_known.all() else " in the markets with real offers"
        yield f"The match was run as stated{where}: the replay reproduces every one of the district's real offers."
        return
    replayed = mechanism.as_replayed
    if len(faulty):
        yield (
            f"The real offers depart from the stated rules at {len(faulty):,} of {count_of(len(audit), 'school')}: "
            f"{listing(faulty['label'])}."
        )
    elif (replayed.replay.choice != replayed.qualification.offer).any():
        yield "No school's real offers break the stated rules, but those leave ties, which the replay draws afresh."
    else:
        yield "Each school kept to its seats and its order, but the offers are not those of deferred acceptance."
    yield f"The replay reproduces the real offer for {mechanism.replication_text}, and misses {missed:,}."
    offered, refused, left, over = (int(audit[fault].sum()) for fault in FAULTS)
    if offered or refused:
        yield (
            f"By those rules, the district made {count_of(offered, 'offer')} for which the applicant did not qualify, "
            f"and refused {count_of(refused, 'choice')} for which they did."
        )
    if left:
        yield f"The district itself left {count_of(left, 'seat')} empty where it also refused applicants."
    if over:
        yield f"The district made {count_of(over, 'offer')} beyond the schools' seats."
