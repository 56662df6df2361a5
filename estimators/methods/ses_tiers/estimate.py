"""Rokkanen's footnote 8: percentiles, their sum, and tiers of equal weight."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats
from estimators.methods.ses_tiers.data import Tracts
from estimators.methods.ses_tiers.spec import TiersSpec

# Sums of shares that agree this far are ties, so that rounding error never decides a tier.
DECIMALS = 11


@dataclass(frozen=True)
class TractRanking:
    """Each tract's index and tier, by row of the dataset, and NaN where it cannot be ranked.

    `percentiles` is [characteristic, tract]. `cumulative` is the share of children in tracts at or below an index.
    """

    percentiles: Floats
    index: Floats
    cumulative: Floats
    tier: Floats


def rank_tracts(spec: TiersSpec, tracts: Tracts) -> TractRanking:
    """Sum each tract's percentiles into its index, and cut the index into tiers of equal weight."""
    children = tracts.children
    weights = children if spec.percentiles == "weighted" else np.ones(len(children))
    advantages = [each.values if each.higher_is_advantaged else -each.values for each in tracts.characteristics]
    percentiles = np.array(
        [share_at_or_below(np.where(tracts.complete, advantage, np.nan), weights) for advantage in advantages]
    )
    index = np.round(percentiles.sum(axis=0), DECIMALS)
    cumulative = share_at_or_below(index, children)
    tier = np.maximum(1, np.ceil(np.round(spec.tiers * cumulative, DECIMALS)))
    return TractRanking(percentiles, index, cumulative, tier)


def share_at_or_below(values: Floats, weights: Floats) -> Floats:
    """Find, for each value, the share of the weight on it and on lower ones. NaN takes no part, and stays NaN."""
    present = np.flatnonzero(~np.isnan(values))
    order = present[np.lexsort((weights[present], values[present]))]
    running = np.cumsum(weights[order])
    shares = np.full(len(values), np.nan)
    shares[order] = running[np.searchsorted(values[order], values[order], side="right") - 1] / running[-1]
    return shares


def tier_profile(
    spec: TiersSpec, tracts: Tracts, ranking: TractRanking, applicants: pd.DataFrame | None
) -> pd.DataFrame:
    """Describe each tier, empty ones too: its tracts, its share, its range of the index and its applicants."""
    ranked = pd.DataFrame({"index": ranking.index, "children": tracts.children})[tracts.complete]
    tiers = np.arange(1, spec.tiers + 1)
    by_tier = ranked.groupby(pd.CategoricalIndex(ranking.tier[tracts.complete], tiers), observed=False)
    profile = pd.DataFrame(
        {
            "tier": tiers,
            "tracts": by_tier.size().to_numpy(),
            "share": by_tier["children"].sum().to_numpy() / ranked["children"].sum(),
            "lowest_index": by_tier["index"].min().to_numpy(),
            "highest_index": by_tier["index"].max().to_numpy(),
        }
    )
    if applicants is not None:
        profile["applicants"] = np.bincount(applicants["tier"].dropna().to_numpy(int), minlength=spec.tiers + 1)[1:]
    return profile
