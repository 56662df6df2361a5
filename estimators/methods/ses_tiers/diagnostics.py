"""The checks on the tiers, and the counts that say whom they cover."""

from collections.abc import Iterator

import pandas as pd

from estimators.core.phrasing import percent
from estimators.core.result import Notice
from estimators.methods.ses_tiers.data import Tracts
from estimators.methods.ses_tiers.warnings import UNEVEN_SHARE, UNEVEN_TIERS


def check_shares(profile: pd.DataFrame) -> Iterator[Notice]:
    """Warn if any tier is far from its equal share."""
    shares = profile["share"]
    if not (shares * len(shares)).between(1 - UNEVEN_SHARE, 1 + UNEVEN_SHARE).all():
        yield UNEVEN_TIERS(least=percent(shares.min()), most=percent(shares.max()))


def diagnostics(tracts: Tracts, applicants: pd.DataFrame | None) -> dict[str, int]:
    """Count the tracts that were ranked, and any applicants who got no tier."""
    counts = {"tracts_ranked": tracts.sample.size}
    if applicants is not None:
        counts["applicants_without_tier"] = int(applicants["tier"].isna().sum())
    return counts
