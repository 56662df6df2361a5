"""The estimates and tables of the result."""

import pandas as pd

from estimators.core.disclosure import Sum
from estimators.core.result import Estimate, Table
from estimators.methods.ses_tiers.data import Tracts
from estimators.methods.ses_tiers.estimate import TractRanking


def estimate_rows(profile: pd.DataFrame) -> list[Estimate]:
    """List each tier's share and highest index. They describe the file, and so have no standard error."""
    return [
        Estimate(term=term, group=f"tier={row['tier']}", estimate=row[column] if pd.notna(row[column]) else None)
        for term, column in [("tier_share", "share"), ("highest_index", "highest_index")]
        for row in profile.to_dict("records")
    ]


def make_tables(
    tracts: Tracts, ranking: TractRanking, profile: pd.DataFrame, applicants: pd.DataFrame | None
) -> dict[str, Table]:
    """Build the tables, each declaring its keys and counts so that the report can withhold small groups."""
    ids = tracts.ids.text()
    tiers = pd.DataFrame({"tract": ids, "index": ranking.index, "tier": pd.Series(ranking.tier, dtype="Int64")})
    percentiles = pd.concat(
        (
            pd.DataFrame({"tract": ids, "indicator": each.name, "value": each.values, "percentile": percentile})
            for each, percentile in zip(tracts.characteristics, ranking.percentiles, strict=True)
        ),
        ignore_index=True,
    )
    tables = {
        "profile": Table(
            profile,
            "The tiers",
            "Each tier's tracts, its share of the weight and its range of the index.",
            counts=() if applicants is None else ("applicants",),
            labels={"highest_index": "Highest index"},
            keys=("tier",),
            sums=(Sum("tier"),),
            not_people=("tracts",),
        ),
        "tiers": Table(
            tiers,
            "Each tract's tier",
            "The index is the sum of a tract's percentiles.",
            keys=("tract",),
            not_people=("tier",),
        ),
        "percentiles": Table(
            percentiles,
            "What makes each index",
            "A higher percentile is more advantaged, for every indicator.",
            keys=("tract", "indicator"),
        ),
    }
    if applicants is not None:
        tables["applicants"] = Table(applicants, "Applicants with their tiers", row_level=True)
    return tables
