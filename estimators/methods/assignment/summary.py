"""The replay in a few plain sentences."""

from collections.abc import Iterator, Sequence
from typing import Any

from estimators.core.phrasing import count_of, joined, percent
from estimators.engines.admissions.mechanism import Mechanism
from estimators.engines.admissions.reforms import Counterfactual


def summarize(mechanism: Mechanism, found: dict[str, Any], reforms: Sequence[Counterfactual]) -> Iterator[str]:
    """Say who is placed, how well the real offers are reproduced, and who would move. `found` is the diagnostics."""
    applicants, first, empty = found["applicants"], found["first_choice_offers"], found["seats"] - found["offers"]
    markets = f" in {found['markets']:,} markets" if found["markets"] > 1 else ""
    yield (
        f"The replay offers a seat to {found['offers']:,} of {count_of(applicants, 'applicant')}{markets} "
        f"({percent(found['offers'] / applicants)}), and {count_of(first, 'gets', 'get')} their first choice."
    )
    seats = f"{count_of(found['seats'], 'seat')} at {count_of(found['schools'], 'school')}"
    yield f"It leaves empty {empty:,} of the {seats}." if empty else f"It fills all {seats}."
    if found.get("mismatches"):
        yield f"It reproduces the real offer for {mechanism.replication_text}, and misses {found['mismatches']:,}."
    elif "replication_rate" in found:
        yield "It reproduces every one of the district's real offers."
    real = mechanism.real_seats
    if left := int(real.empty.sum()):
        yield f"The district itself left {count_of(left, 'seat')} empty where it also refused applicants."
    if over := int(real.over.sum()):
        yield f"The district made {count_of(over, 'offer')} beyond the schools' seats."
    if reforms:
        moves = [f"{count_of(int(c.affected.sum()), 'applicant')} under '{c.reform.name}'" for c in reforms]
        yield f"If lists and scores stayed as they are, the offer would change for {joined(moves)}."
