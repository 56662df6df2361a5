"""Footnote 8: percentiles, their sum, and tiers of equal weight."""

from dataclasses import dataclass

import numpy as np

from estimators.core.arrays import Floats
from estimators.methods.ses_tiers.tracts import Tracts

# Sums of shares that agree this far are ties, so that rounding error never decides a tier.
DECIMALS = 11


@dataclass(frozen=True)
class Ranking:
    """A value for each row of the dataset, NaN where a tract cannot be ranked. `percentiles` has a row for each
    characteristic, and `cumulative` is the share of children in tracts at or below a tract's index."""

    percentiles: Floats
    index: Floats
    cumulative: Floats
    tier: Floats


def rank_tracts(tracts: Tracts, tiers: int, *, weighted: bool) -> Ranking:
    children = tracts.children
    weights = children if weighted else np.ones(len(children))
    advantages = [each.values if each.higher_is_advantaged else -each.values for each in tracts.characteristics]
    percentiles = np.array(
        [share_at_or_below(np.where(tracts.complete, advantage, np.nan), weights) for advantage in advantages]
    )
    index = np.round(percentiles.sum(axis=0), DECIMALS)
    cumulative = share_at_or_below(index, children)
    return Ranking(percentiles, index, cumulative, np.maximum(1, np.ceil(np.round(tiers * cumulative, DECIMALS))))


def share_at_or_below(values: Floats, weights: Floats) -> Floats:
    """For each value, the share of the weight on it and on lower ones. NaN takes no part, and stays NaN."""
    present = np.flatnonzero(~np.isnan(values))
    order = present[np.lexsort((weights[present], values[present]))]
    running = np.cumsum(weights[order])
    shares = np.full(len(values), np.nan)
    shares[order] = running[np.searchsorted(values[order], values[order], side="right") - 1] / running[-1]
    return shares
