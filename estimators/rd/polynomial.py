"""A kernel-weighted polynomial on one side of the cutoff, and the variance of what is estimated from it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, hankel

from estimators.core.absorb import ordered_cholesky
from estimators.core.arrays import Bools, Floats
from estimators.core.errors import EstimationError
from estimators.core.phrasing import count_of, number
from estimators.rd.kernels import Kernel, kernel_weights
from estimators.rd.neighbours import neighbour_residuals
from estimators.rd.sides import Side

# Rows are taken in blocks that stay in the processor's cache.
_BLOCK = 16_384


@dataclass(frozen=True)
class LocalPolynomial:
    """Every variable of a side regressed on powers of u = distance / bandwidth, over its first `rows` rows.

    `coefficients` has a line for each variable. `leakage` is what a unit of the next power of u adds to each
    coefficient: the constant of the leading bias.
    """

    side: Side
    bandwidth: float
    rows: int
    weights: Floats
    inverse_gram: Floats
    coefficients: Floats
    leakage: Floats

    @property
    def order(self) -> int:
        return len(self.leakage) - 1

    def loadings(self, power: int) -> Floats:
        """The weight of each row's value in the coefficient on this power."""
        loadings = self._evaluate(self.inverse_gram[power], self.rows)
        loadings *= self.weights
        return loadings

    def residuals(self, combinations: Floats, rows: int) -> Floats:
        """The residuals of linear combinations of the variables, on rows that may pass the bandwidth."""
        fitted = [self._evaluate(coefficients, rows) for coefficients in combinations @ self.coefficients]
        return combinations @ self.side.values[:, :rows] - fitted

    def _evaluate(self, coefficients: Floats, rows: int) -> Floats:
        values = np.full(rows, coefficients[-1])
        for part in _blocks(rows):
            u, block = self.side.distance[part] / self.bandwidth, values[part]
            for coefficient in coefficients[-2::-1]:
                block *= u
                block += coefficient
        return values


def fit_polynomial(side: Side, bandwidth: float, kernel: Kernel, order: int) -> LocalPolynomial:
    rows = side.rows_within(bandwidth, kernel)
    if (distinct := side.distinct_among(rows)) <= order:
        raise EstimationError(
            f"One side of the cutoff has {count_of(distinct, 'distinct score')} within {number(bandwidth)} of it, "
            f"and the fit needs {order + 1}. Use a wider bandwidth or a finer score.",
            code="too_few_distinct_scores",
        )
    weights = np.empty(rows)
    sums, cross = np.zeros(2 * order + 2), np.zeros((len(side.values), order + 1))
    for part in _blocks(rows):
        u = side.distance[part] / bandwidth
        term = kernel_weights(kernel, u, 1)
        if side.weights is not None:
            term *= side.weights[part]
        weights[part] = term
        for power in range(len(sums)):
            sums[power] += term.sum()
            if power <= order:
                cross[:, power] += side.values[:, part] @ term
            term *= u
    inverse = invert_moments(sums[:-1])
    return LocalPolynomial(side, bandwidth, rows, weights, inverse, cross @ inverse, inverse @ sums[order + 1 :])


def invert_moments(sums: Floats) -> Floats:
    """The inverse of a polynomial's Gram matrix, from the weighted sums of powers 0 to twice its order."""
    order = len(sums) // 2
    gram = hankel(sums[: order + 1], sums[order:])
    scale = np.outer(np.sqrt(np.diag(gram)), np.sqrt(np.diag(gram)))
    if not (scale > 1e-280).all() or np.linalg.cond(gram / scale) > 1e14:
        raise EstimationError(
            "On one side, the scores are bunched too tightly for their distance from the cutoff to fit a curve. Check "
            "the cutoff, look for stray scores such as a code for missing, or give the bandwidth as a number.",
            code="too_few_distinct_scores",
        )
    return np.linalg.inv(gram / scale) / scale


def covariate_adjustment(fits: Sequence[LocalPolynomial], responses: int) -> tuple[Floats, Bools]:
    """For each response, the combination of variables that takes the covariates out; and which covariates are kept.

    The fits share their slopes on covariates (Calonico, Cattaneo, Farrell and Titiunik 2019, equation 2).
    """
    every = np.eye(len(fits[0].coefficients))
    if len(every) == responses:
        return every, np.ones(0, dtype=bool)
    gram, squares = np.zeros(every.shape), np.zeros(len(every))
    for fit in fits:
        for part in _blocks(fit.rows):
            root = np.sqrt(fit.weights[part])
            powers = np.vander(fit.side.distance[part] / fit.bandwidth, fit.order + 1, increasing=True)
            values = fit.side.values[:, part] * root
            left = values - (fit.coefficients @ powers.T) * root
            gram += left @ left.T
            squares += np.einsum("ij,ij->i", values, values)
    factor, kept = ordered_cholesky(gram[responses:, responses:].copy(), 1e-12 * squares[responses:])
    slopes = cho_solve((factor, True), gram[responses:, :responses] * kept[:, None])
    return np.hstack([np.eye(responses), -slopes.T]), kept


def errors(fit: LocalPolynomial, combinations: Floats, rows: int) -> Floats:
    """The residuals that variances are built from: of nearest neighbours or, with clusters, of the fit itself."""
    side = fit.side
    if side.clusters is not None:
        return fit.residuals(combinations, rows)
    starts = side.starts[: side.distinct_among(rows) + 1]
    residuals = np.empty((len(combinations), rows))
    for combination, line in zip(combinations, residuals, strict=True):
        neighbour_residuals(side.distance, starts, np.dot(combination, side.values[:, :rows]), line)
    return residuals


def sandwich(fit: LocalPolynomial, loadings: Floats, residuals: Floats) -> Floats:
    """The covariance of `loadings @ values` between the lines of `residuals`. With clusters it is CR1."""
    scores = residuals[:, : len(loadings)] * loadings
    if fit.side.clusters is None:
        return scores @ scores.T
    rows = residuals.shape[1]
    clusters = fit.side.clusters[:rows]
    count = np.count_nonzero(np.bincount(clusters))
    if count < 2 or rows <= fit.order + 1:
        raise EstimationError(
            f"One side of the cutoff has {count_of(rows, 'row')} in {count_of(int(count), 'cluster')} near it, too few "
            "for clustered standard errors. Cluster on a finer column, or widen the bandwidth.",
            code="too_few_clusters",
        )
    sums = np.array([np.bincount(clusters[: len(loadings)], line) for line in scores])
    return sums @ sums.T * (count / (count - 1) * (rows - 1) / (rows - fit.order - 1))


def _blocks(rows: int) -> list[slice]:
    return [slice(start, min(start + _BLOCK, rows)) for start in range(0, rows, _BLOCK)]
