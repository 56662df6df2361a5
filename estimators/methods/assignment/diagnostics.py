"""The counts that describe a replay."""

from typing import Any

import numpy as np

from estimators.core.sample import Sample
from estimators.engines.admissions.market import UNRANKED, Market
from estimators.engines.admissions.mechanism import Mechanism


def count_sample(market: Market) -> Sample:
    """Count the applicants whom any school could admit."""
    sample = Sample(len(market.people), "applicants read")
    sample.keep("ranks a school", np.diff(market.choices.starts) > 0)
    sample.keep(
        "has the tie-breaker of a ranked school", market.choices.first(market.ranking.standing != UNRANKED) >= 0
    )
    return sample


def diagnostics(mechanism: Mechanism) -> dict[str, Any]:
    """Count the applicants, seats and offers, and any real offers that the replay misses."""
    market, choice = mechanism.market, mechanism.replay.choice
    found: dict[str, Any] = {
        "applicants": len(market.people),
        "markets": len(market.people.market.names),
        "schools": len(np.unique(market.intakes.school)),
        "seats": int(market.seats.capacity.sum()),
        "offers": int((choice >= 0).sum()),
        "first_choice_offers": int((market.choices.written_place[choice[choice >= 0]] == 0).sum()),
    }
    if mechanism.replication_rate is not None:
        found["replication_rate"] = mechanism.replication_rate
        found["mismatches"] = int(mechanism.differs_from_real(mechanism.replayed_school).sum())
    return found
