"""A kernel-weighted polynomial on one side of the cutoff, the jump between two sides, and their variances."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve

from estimators.core.arrays import Bools, Floats
from estimators.core.errors import EstimationError
from estimators.core.phrasing import count_of, number
from estimators.stats.absorb import ordered_cholesky
from estimators.stats.local.kernels import KERNEL_SHAPES, Kernel
from estimators.stats.local.moments import STRETCH, UNWEIGHTED, add_moments, add_polynomial, add_residual_products
from estimators.stats.local.sides import Side
from estimators.stats.small_samples import cr1_factor


@dataclass(frozen=True)
class LocalPolynomial:
    """Every variable of a side regressed on powers of u = distance / bandwidth, over its first `rows` rows.

    `cross`, the weighted sums of a variable times each power, and `coefficients` have a line for each variable.
    `leakage` is what a unit of the next power of u adds to each coefficient: the constant of the leading bias.
    """

    side: Side
    bandwidth: float
    kernel: Kernel
    rows: int
    inverse_gram: Floats
    cross: Floats
    coefficients: Floats
    leakage: Floats

    @property
    def order(self) -> int:
        return len(self.leakage) - 1

    def loadings(self, power: int, scale: float = 1) -> Floats:
        """The weight of each row's value in `scale` times the coefficient on this power."""
        return self.add_weighted(scale * self.inverse_gram[power], np.zeros(self.rows))

    def add_weighted(self, coefficients: Floats, totals: Floats) -> Floats:
        """Add each row's weight times a polynomial in u to the first `rows` of `totals`."""
        add_polynomial(*_window(self.side, self.rows, self.bandwidth, self.kernel), coefficients, totals)
        return totals

    def residuals(self, combinations: Floats, rows: int) -> Floats:
        """The residuals of linear combinations of the variables, on rows that may pass the bandwidth."""
        residuals = combinations @ self.side.values[:, :rows]
        for coefficients, line in zip(combinations @ self.coefficients, residuals, strict=True):
            add_polynomial(self.side.distance[:rows], UNWEIGHTED, self.bandwidth, 0.0, 0.0, -coefficients, line)
        return residuals


def fit_polynomial(side: Side, bandwidth: float, kernel: Kernel, order: int) -> LocalPolynomial:
    """Regress each of a side's variables on a polynomial in the distance, with kernel weights.

    `bandwidth` is in the score's units. Raises `EstimationError` if it holds too few distinct scores.
    """
    rows = side.rows_within(bandwidth, kernel)
    if (distinct := side.distinct_among(rows)) <= order:
        raise EstimationError(
            f"One side of the cutoff has {count_of(distinct, 'distinct score')} within {number(bandwidth)} of it, "
            f"and the fit needs {order + 1}. Use a wider bandwidth or a finer score.",
            code="too_few_distinct_scores",
        )
    sums, cross = np.zeros(2 * order + 2), np.zeros((len(side.values), order + 1))
    summed = side.stretches.add_moments(rows, bandwidth, kernel, sums, cross) if rows >= STRETCH else 0
    add_moments(*_window(side, rows, bandwidth, kernel), side.values, summed, sums, cross)
    inverse = _invert_moments(sums[:-1])
    leakage = inverse @ sums[order + 1 :]
    return LocalPolynomial(side, float(bandwidth), kernel, rows, inverse, cross, cross @ inverse, leakage)


def _window(side: Side, rows: int, bandwidth: float, kernel: Kernel) -> tuple[Floats, Floats, float, float, float]:
    weights = UNWEIGHTED if side.weights is None else side.weights
    return side.distance[:rows], weights, float(bandwidth), *KERNEL_SHAPES[kernel]


def _invert_moments(sums: Floats) -> Floats:
    """The inverse of a polynomial's Gram matrix, from the weighted sums of powers 0 to twice its order."""
    powers = np.arange(len(sums) // 2 + 1)
    roots = np.sqrt(np.abs(sums[::2]))
    scale = roots[:, None] * roots
    if scale.min() > 1e-280:
        gram = sums[powers[:, None] + powers] / scale
        spectrum = np.linalg.eigvalsh(gram)
        if spectrum[0] > 1e-14 * spectrum[-1]:
            return np.linalg.inv(gram) / scale
    raise EstimationError(
        "On one side, the scores are bunched too tightly for their distance from the cutoff to fit a curve. Check "
        "the cutoff, look for a stray score or weight such as a code for missing, or give the bandwidth as a number "
        "of about the scores' own size.",
        code="too_few_distinct_scores",
    )


def covariate_adjustment(fits: Sequence[LocalPolynomial], responses: int) -> tuple[Floats, Bools]:
    """For each response, the combination of variables that takes the covariates out; and which covariates are kept.

    The fits share their slopes on covariates (Calonico, Cattaneo, Farrell and Titiunik 2019, equation 2).
    """
    every = np.eye(len(fits[0].coefficients))
    if len(every) == responses:
        return every, np.ones(0, dtype=bool)
    gram, explained = np.zeros(every.shape), np.zeros(len(every))
    for fit in fits:
        add_residual_products(
            *_window(fit.side, fit.rows, fit.bandwidth, fit.kernel), fit.side.values, fit.coefficients, gram
        )
        explained += np.vecdot(fit.coefficients, fit.cross)
    squares = explained + np.diag(gram)
    factor, kept = ordered_cholesky(gram[responses:, responses:].copy(), 1e-12 * squares[responses:])
    slopes = cho_solve((factor, True), gram[responses:, :responses] * kept[:, None])
    return np.hstack([np.eye(responses), -slopes.T]), kept


def sandwich(fit: LocalPolynomial, loadings: Floats, combinations: Floats, rows: int) -> Floats:
    """The covariance of `combinations @ values @ loadings`. It comes from nearest neighbours among the first `rows`
    rows or, with clusters, from the fit's own residuals."""
    if fit.side.clusters is None:
        return fit.side.neighbour_covariance(loadings, combinations, rows)
    influences = cluster_influences(fit, loadings, combinations, rows)
    return influences @ influences.T


def cluster_influences(fit: LocalPolynomial, loadings: Floats, combinations: Floats, rows: int) -> Floats:
    """What each cluster, by its code, adds to the error of `combinations @ values @ loadings`, with the CR1 factor."""
    assert fit.side.clusters is not None
    count = int(np.count_nonzero(np.bincount(fit.side.clusters[:rows])))
    if count < 2 or rows <= fit.order + 1:
        raise EstimationError(
            f"One side of the cutoff has {count_of(rows, 'row')} in {count_of(count, 'cluster')} near it, too few "
            "for clustered standard errors. Cluster on a finer column, or widen the bandwidth.",
            code="too_few_clusters",
        )
    scores = fit.residuals(combinations, len(loadings)) * loadings
    sums = np.array([np.bincount(fit.side.clusters[: len(loadings)], line) for line in scores])
    return sums * np.sqrt(cr1_factor(count, rows, fit.order + 1))


@dataclass(frozen=True)
class Jumps:
    """The jumps at the cutoff, treated side less untreated: the outcome's and, in a fuzzy design, the treatment's."""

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
    """Subtract the untreated side's estimate from the treated side's, and find the covariance of the difference.

    `combinations` is [response, variable]. With `shared_clusters`, a cluster may be correlated across the cutoff.
    """
    below, above = ((each.fit, each.loadings, combinations, each.rows) for each in (untreated, treated))
    if shared_clusters:
        first, second = cluster_influences(*below), cluster_influences(*above)
        codes = min(first.shape[1], second.shape[1])
        between = first[:, :codes] @ second[:, :codes].T
        covariance = first @ first.T + second @ second.T - between - between.T
    else:
        covariance = sandwich(*below) + sandwich(*above)
    return Jumps(treated.values - untreated.values, covariance)
