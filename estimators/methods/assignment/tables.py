"""The tables of today's offers and cutoffs, with those of any reforms stacked beneath."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from estimators.core.method import Context
from estimators.core.result import Table
from estimators.engines.admissions.market import Market
from estimators.engines.admissions.mechanism import Mechanism
from estimators.engines.admissions.reforms import Counterfactual
from estimators.engines.admissions.tables import (
    cutoffs_frame,
    cutoffs_table,
    departures_frame,
    exceptions_table,
    offers_frame,
    offers_table,
    reform_tables,
)
from estimators.methods.assignment.audit import FAULTS
from estimators.methods.assignment.explanations import decide, explanations_frame, waitlists_frame


def todays_cutoffs(mechanism: Mechanism) -> pd.DataFrame:
    """List the cutoffs, with the replay's beside them where they come from real offers."""
    market = mechanism.market
    frame = cutoffs_frame(market, mechanism.cutoffs)
    if market.real_offer is not None:
        replayed = mechanism.as_replayed.cutoffs
        if "percentile" in frame:
            frame["replay_percentile"] = replayed.percentile(market).ravel()[frame.index]
        frame["replay_cutoff"] = replayed.in_users_units(market).ravel()[frame.index]
    return frame


def make_tables(
    mechanism: Mechanism, cutoffs: pd.DataFrame, reforms: Sequence[Counterfactual], gains: pd.DataFrame | None
) -> dict[str, Table]:
    """Build the result's tables, by name."""
    found = {
        "cutoffs": cutoffs_table(cutoffs),
        "offers": offers_table(offers_frame(mechanism.market, mechanism.replay)),
        "mismatches": Table(
            departures_frame(mechanism, mechanism.replayed_school),
            "Real offers that the replay misses",
            "Applicants to whom the replay does not give the offer that the district made.",
            row_level=True,
        ),
    }
    if mechanism.market.real_offer is not None:
        found["exceptions"] = exceptions_table(mechanism)
    if mechanism.market.tie_breakers[-1].drawn:
        description = "The numbers drawn from 'seed', after tickets and any sharing between twins. The lowest wins."
        found["lottery_numbers"] = Table(
            _drawn_numbers(mechanism.market), "Lottery numbers", description, row_level=True
        )
    for name, table in () if gains is None else reform_tables(mechanism, reforms, gains).items():
        if name in found:
            both = pd.concat([found[name].frame, table.frame], ignore_index=True)
            both.insert(0, "reform", both.pop("reform"))
            table = replace(table, frame=both, description=f"{table.description} Today's rules have no reform.")
        found[name] = table
    return found


def audit_table(audit: pd.DataFrame) -> Table:
    """Make the table `audit` from `audit_frame`."""
    counts = {"real_offers": "Real offers", "replay_offers": "Offers in the replay", "reproduced": "In both", **FAULTS}
    return Table(
        audit,
        "Each school's real offers against the rules",
        "An offer or a refusal is outside the rules if the school's own cutoff says otherwise. A school with no fault "
        "may still differ from the replay, because of ties or of another school's offers.",
        counts=tuple(counts),
        labels=counts,
        keys=("market", "school"),
        sums=(),
        not_people=("seats",),
        cell_by_cell=dict.fromkeys(counts, ()),
    )


def family_tables(mechanism: Mechanism, context: Context) -> dict[str, Table]:
    """Build `explanations` and `waitlists`."""
    decisions = decide(mechanism)
    return {
        "explanations": Table(
            explanations_frame(decisions, context),
            "What became of each choice",
            "For every choice, its outcome and the reason, in words for the family.",
            row_level=True,
        ),
        "waitlists": Table(
            waitlists_frame(decisions),
            "Wait-lists",
            "The applicants whom each school refused and who prefer it to their offer, in the school's order.",
            row_level=True,
        ),
    }


def _drawn_numbers(market: Market) -> pd.DataFrame:
    """A row for each applicant, with no school, or for each choice if every school has its own numbers."""
    choices, number = market.choices, market.tie_breakers[-1].values
    who, school = np.arange(len(market.people)), np.full(len(market.people), -1)
    if number is None:
        own = (market.intakes.tie_breaker[choices.intake] == len(market.tie_breakers) - 1) & choices.eligible
        who, school, number = choices.applicant[own], choices.school[own], market.ranking.value[own]
    labels = {"market": market.people.market.text(who), "applicant": market.people.ids.text(who)}
    return pd.DataFrame({**labels, "school": market.school_text(school), "number": number})
