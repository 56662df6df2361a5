"""The difference between the two sides of the cutoff in any linear estimate, with its covariance."""

import math
from dataclasses import dataclass

import numpy as np

from estimators.core.arrays import Floats
from estimators.stats.local.polynomial import LocalPolynomial, cluster_influences, sandwich


@dataclass(frozen=True)
class Jumps:
    """Treated side less untreated, for the outcome and then, in a fuzzy design, the treatment."""

    sizes: Floats
    covariance: Floats

    @property
    def first_stage_f(self) -> float:
        variance = self.covariance[1, 1]
        return float(self.sizes[1] ** 2 / variance) if variance > 0 else math.inf

    def std_error(self, gradient: Floats) -> float:
        return math.sqrt(max(float(gradient @ self.covariance @ gradient), 0))

    def without_rounding(self, spread: Floats) -> "Jumps":
        """Jumps and errors that are only rounding, beside the `spread` of each response, become zero."""
        noisy = np.diag(self.covariance) > (1e-12 * spread) ** 2
        return Jumps(self.sizes * (np.abs(self.sizes) > 1e-12 * spread) + 0.0, self.covariance * np.outer(noisy, noisy))


@dataclass(frozen=True)
class SideEstimate:
    """One side's value for each response, as `combinations @ values @ loadings`. Its error is measured on the first
    `rows` rows, and with clusters by the residuals of `fit`."""

    values: Floats
    fit: LocalPolynomial
    loadings: Floats
    rows: int


def difference(untreated: SideEstimate, treated: SideEstimate, combinations: Floats, shared_clusters: bool) -> Jumps:
    below, above = ((each.fit, each.loadings, combinations, each.rows) for each in (untreated, treated))
    if shared_clusters:
        first, second = cluster_influences(*below), cluster_influences(*above)
        codes = min(first.shape[1], second.shape[1])
        between = first[:, :codes] @ second[:, :codes].T
        covariance = first @ first.T + second @ second.T - between - between.T
    else:
        covariance = sandwich(*below) + sandwich(*above)
    return Jumps(treated.values - untreated.values, covariance)
