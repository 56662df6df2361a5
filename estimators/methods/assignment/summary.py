"""The replay in a few plain sentences."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from estimators.core.phrasing import count_of, percent
from estimators.engines.admissions.gains import tell_gains
from estimators.engines.admissions.mechanism import Mechanism
from estimators.methods.assignment.audit import tell_audit


def summarize(
    mechanism: Mechanism, found: dict[str, Any], audit: pd.DataFrame | None, gains: pd.DataFrame | None
) -> Iterator[str]:
    """Say who gains under each reform, whether the match was run as stated, and who is placed. `found` is the
    diagnostics."""
    if gains is not None:
        yield from tell_gains(gains)
        yield "That is if lists and scores stayed as they are."
    if audit is not None:
        yield from tell_audit(mechanism, audit)
    applicants, first, offers = found["applicants"], found["first_choice_offers"], found["offers"]
    markets = f" in {found['markets']:,} markets" if found["markets"] > 1 else ""
    replay = "The replay" if gains is None else "The replay of today's rules"
    yield (
        f"{replay} offers a seat to {offers:,} of "
        f"{count_of(applicants, 'applicant')}{markets} ({percent(offers / applicants)}), and "
        f"{count_of(first, 'gets', 'get')} their first choice."
    )
    over = found.get("guarantees_past_capacity", 0)
    empty = found["seats"] - offers + over
    seats = f"{count_of(found['seats'], 'seat')} at {count_of(found['schools'], 'school')}"
    yield f"It leaves empty {empty:,} of the {seats}." if empty else f"It fills all {seats}."
    if over:
        yield f"Guarantees add {count_of(over, 'offer')} past capacity."
