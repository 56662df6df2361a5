"""Joining each applicant to the tier of their tract."""

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Ints
from estimators.core.errors import DataError
from estimators.core.phrasing import rows
from estimators.core.result import Notice
from estimators.data.labels import Labels, labels
from estimators.methods.ses_tiers.warnings import MISSING_TRACT, TIER_COLUMN_RENAMED, UNKNOWN_TRACT, UNRANKED_TRACT


def join_tiers(
    applicants: pd.DataFrame, column: str, tract_ids: Labels, tier: Floats, warnings: list[Notice]
) -> pd.DataFrame:
    """Add the column `tier` to the applicants, whose `column` names their tract. Every row and column is kept."""
    homes = labels(applicants, column)
    found = _find_tracts(homes, tract_ids.names)
    if (found < 0).all():
        raise DataError(
            f"No value of the applicants' column '{column}' is the id of a tract, such as '{tract_ids.names[0]}'. "
            "Write the ids the same way in both files: with or without the state and county, and the decimal point.",
            code="no_tract_matches",
        )
    tier_of_tract = np.full(len(tier) + 1, np.nan)
    tier_of_tract[tract_ids.codes] = tier
    tiers = tier_of_tract[found]
    faults = {
        MISSING_TRACT: ~homes.present,
        UNKNOWN_TRACT: homes.present & (found < 0),
        UNRANKED_TRACT: (found >= 0) & np.isnan(tiers),
    }
    warnings += [kind(column=column, rows=rows(where)) for kind, where in faults.items() if where.any()]
    return _free_the_name(applicants, warnings).assign(tier=pd.array(tiers, dtype="Int64"))


def _find_tracts(homes: Labels, tracts: pd.Index) -> Ints:
    """Where each home stands among the tracts, or -1. Tract 102.10 is 102.1 in a file that holds it as a number."""
    found = homes.positions_in(tracts)
    as_numbers = _as_numbers(tracts)
    # Longer ids do not fit a float exactly.
    usable = ~as_numbers.duplicated(keep=False) & (np.abs(as_numbers) < 1e13)
    wanted = _as_numbers(homes.names)
    by_value = np.append(np.flatnonzero(usable), -1)[as_numbers[usable].get_indexer(wanted)]
    return np.where(found >= 0, found, np.append(by_value, -1)[homes.codes])


def _as_numbers(names: pd.Index) -> pd.Index:
    return pd.Index(pd.to_numeric(pd.Series(names), errors="coerce").astype(float))


def _free_the_name(applicants: pd.DataFrame, warnings: list[Notice]) -> pd.DataFrame:
    name = "tier"
    while name in applicants.columns:
        name = f"previous_{name}"
    if name != "tier":
        warnings.append(TIER_COLUMN_RENAMED(name=name))
    return applicants.rename(columns={"tier": name})
