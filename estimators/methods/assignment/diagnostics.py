"""The counts that describe a replay."""

from typing import Any

import numpy as np

from estimators.engines.admissions.mechanism import Mechanism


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
    if market.choices.guaranteed.any():
        offers = np.bincount(market.choices.intake[choice[choice >= 0]], minlength=len(market.intakes))
        found["guarantees_past_capacity"] = int(np.maximum(offers - market.seats.capacity, 0).sum())
    if mechanism.replication_rate is not None:
        found["replication_rate"] = mechanism.replication_rate
        found["mismatches"] = int(mechanism.differs_from_real(mechanism.replayed_school).sum())
    return found
