"""Joining each applicant to the tier of their tract."""

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Ints
from estimators.core.errors import DataError
from estimators.core.phrasing import rows
from estimators.core.result import Notice
from estimators.data.labels import Labels, labels
from estimators.output.warnings import caution, note


def join_tiers(
    applicants: pd.DataFrame, column: str, tract_ids: Labels, tier: Floats, warnings: list[Notice]
) -> pd.DataFrame:
    """Every row and column of the applicants, and `tier`."""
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
    for code, where, fault in [
        ("missing_tract", ~homes.present, "is empty"),
        ("unknown_tract", homes.present & (found < 0), "names a tract that is not in the tracts' file"),
        ("unranked_tract", (found >= 0) & np.isnan(tiers), "names a tract that lacks an indicator"),
    ]:
        if where.any():
            message = (
                f"The applicants' column '{column}' {fault} in {rows(where)}. They are kept with an empty tier, "
                "so seats reserved by tier are closed to them. Correct the files to give them one."
            )
            warnings.append(caution(code, message, "applicants"))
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
        message = f"The applicants already had a column 'tier'. It is kept as '{name}', and 'tier' is the new one."
        warnings.append(note("tier_column_renamed", message, "applicants"))
    return applicants.rename(columns={"tier": name})
