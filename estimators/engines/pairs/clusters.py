"""Pairs that are not independent, because their members share a household or a school with those of other pairs."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from estimators.core.arrays import Bools, Floats, Ints
from estimators.engines.pairs.numeric import PairedMean, paired_mean
from estimators.engines.pairs.warnings import NOTABLE_DESIGN_EFFECT
from estimators.stats.checks import CHECK_LEVEL


@dataclass(frozen=True)
class PairClusters:
    """The cluster of each pair's two members. `column` is None where the clusters are addresses."""

    column: str | None
    treated: Ints
    control: Ints

    def take(self, pairs: Bools) -> "PairClusters":
        return PairClusters(self.column, self.treated[pairs], self.control[pairs])

    def linked_sum(self, values: Floats) -> float:
        """Σ values[i] × values[j] over all pairs i and j, in both orders, that have a cluster in common."""
        low, high = np.minimum(self.treated, self.control), np.maximum(self.treated, self.control)
        apart = low != high
        by_cluster = np.bincount(np.concatenate([low, high[apart]]), np.concatenate([values, values[apart]]))
        # Pairs that have both of their clusters in common were counted in each.
        _, both = np.unique((low * (high.max() + 1) + high)[apart], return_inverse=True)
        by_both = np.bincount(both, values[apart])
        return math.fsum(by_cluster**2) - math.fsum(by_both**2)


@dataclass(frozen=True)
class ClusteredMean:
    """The mean difference with an interval that allows for the clusters, unless they are too few for one.

    `design_effect` is its variance over that of independent pairs. `dependent` says that this is large, and larger
    than chance would make it.
    """

    column: str | None
    effective_clusters: float
    mean: PairedMean
    design_effect: float | None = None
    dependent: bool = False

    @property
    def shared(self) -> str:
        return "an address" if self.column is None else f"a value of '{self.column}'"


def chance_factor(coarse: float, fine: float, alpha: float) -> float:
    """How far chance may raise a variance when `fine` independent clusters are merged into `coarse` ones."""
    return 1 - float(ndtri(alpha)) * math.sqrt(2 * max(0, 1 / coarse - 1 / fine))


def widest_mean(differences: Floats, groupings: Iterable[PairClusters], level: float) -> ClusteredMean | None:
    """Of several ways to cluster the pairs, such as by address and by a column, the one with the widest interval."""

    def width(found: ClusteredMean) -> float:
        low, high = found.mean.ci_low, found.mean.ci_high
        return math.inf if low is None or high is None else high - low

    means = (clustered_mean(differences, clusters, level) for clusters in groupings)
    return max(filter(None, means), key=width, default=None)


def clustered_mean(differences: Floats, clusters: PairClusters, level: float) -> ClusteredMean | None:
    """The dyadic cluster-robust variance (Aronow, Samii and Assenova 2015), never below that of independent pairs.

    With n pairs and M links among them, n²/M stands for the number of clusters in the small-sample factor and the
    degrees of freedom. That is their true number when they are equal in size and each pair lies inside one.
    None where no two pairs share a cluster, or there are clusters enough and the differences do not vary.
    """
    count, plain = len(differences), paired_mean(differences, level)
    links = clusters.linked_sum(np.ones(count))
    if links == count:
        return None
    effective = count**2 / links
    if effective < 2:
        return ClusteredMean(clusters.column, effective, PairedMean(plain.estimate))
    if plain.std_error is None:
        return None
    residuals = (differences - plain.estimate) / plain.std_error
    design_effect = max(1.0, clusters.linked_sum(residuals) / (count**2 - links))
    mean = PairedMean.with_error(plain.estimate, plain.std_error * math.sqrt(design_effect), effective - 1, level)
    dependent = design_effect > max(NOTABLE_DESIGN_EFFECT, chance_factor(effective, count, CHECK_LEVEL))
    return ClusteredMean(clusters.column, effective, mean, design_effect, dependent)
