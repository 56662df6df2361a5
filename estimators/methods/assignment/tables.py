"""The tables of today's offers and cutoffs, with those of any reforms stacked beneath."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from estimators.core.result import Table
from estimators.engines.admissions.cutoffs import replay_cutoffs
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


def todays_cutoffs(mechanism: Mechanism) -> pd.DataFrame:
    """List the cutoffs, with the replay's beside them where they come from real offers."""
    market = mechanism.market
    frame = cutoffs_frame(market, mechanism.cutoffs)
    if market.real_offer is not None:
        frame["replay_cutoff"] = replay_cutoffs(market, mechanism.replay).in_users_units(market).ravel()[frame.index]
    return frame


def make_tables(mechanism: Mechanism, cutoffs: pd.DataFrame, reforms: Sequence[Counterfactual]) -> dict[str, Table]:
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
    for name, table in reform_tables(mechanism, reforms).items() if reforms else ():
        if name in found:
            both = pd.concat([found[name].frame, table.frame], ignore_index=True)
            both.insert(0, "reform", both.pop("reform"))
            table = replace(table, frame=both, description=f"{table.description} Today's rules have no reform.")
        found[name] = table
    return found
