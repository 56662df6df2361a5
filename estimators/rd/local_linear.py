"""The local linear estimate of a sharp or fuzzy discontinuity, with Calonico, Cattaneo and Titiunik's correction."""

import math
from dataclasses import dataclass

import numpy as np

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import EstimationError
from estimators.core.result import Estimate
from estimators.core.robust_sets import fieller_set
from estimators.rd.kernels import Kernel
from estimators.rd.polynomial import LocalPolynomial, cluster_influences, covariate_adjustment, fit_polynomial, sandwich
from estimators.rd.sides import Sides, split_at_cutoff
from estimators.rd.sorting import ascending_order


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


@dataclass(frozen=True)
class _Limit:
    """Each response's value at the cutoff from one side, as `combinations @ values @ loadings`. Its error is measured
    on the first `rows` rows, and with clusters by the residuals of `fit`."""

    values: Floats
    fit: LocalPolynomial
    loadings: Floats
    rows: int


@dataclass(frozen=True)
class Discontinuity:
    """Pairs are (untreated, treated). `rows` and `distinct` count what lies within `h`.

    `lines[side, response]` is the intercept and the slope on distance from the cutoff, with no covariates.
    """

    h: float
    b: float
    conventional: Jumps
    corrected: Jumps
    rows: tuple[int, ...]
    distinct: tuple[int, ...]
    lines: Floats
    kept_covariates: Bools

    @property
    def fuzzy(self) -> bool:
        return len(self.conventional.sizes) == 2

    @property
    def first_stage_f(self) -> float:
        """The smaller of the conventional and the bias-corrected F, since an interval is quoted from each."""
        return min(self.conventional.first_stage_f, self.corrected.first_stage_f)

    def estimates(self, level: float, **labels: str | None) -> dict[str, Estimate]:
        """By term: `effect`, `effect_robust` and, in a fuzzy design, `first_stage` and `reduced_form`."""
        plain, n = self.conventional, sum(self.rows)
        effect, gradient = plain.sizes[0], np.ones(1)
        if self.fuzzy:
            effect = plain.sizes[0] / plain.sizes[1]
            gradient = np.array([1, -effect]) / plain.sizes[1]
        found = {}
        for term, jumps in (("effect", plain), ("effect_robust", self.corrected)):
            # The ratio is corrected to first order, as in their Lemma 2.
            estimate = effect + gradient @ (jumps.sizes - plain.sizes)
            ratio: dict[str, object] = {}
            if self.fuzzy:
                reduced_form, first_stage = jumps.sizes
                robust_set = fieller_set(reduced_form, first_stage, jumps.covariance, level, method="anderson_rubin")
                ratio = {"first_stage_f": jumps.first_stage_f, "robust_set": robust_set}
            found[term] = Estimate.normal(term, estimate, jumps.std_error(gradient), level, n=n, **ratio, **labels)
        for term, k in (("first_stage", 1), ("reduced_form", 0)) if self.fuzzy else ():
            found[term] = Estimate.normal(term, plain.sizes[k], plain.std_error(np.eye(2)[k]), level, n=n, **labels)
        return found


def local_linear(
    score: Floats,
    outcome: Floats,
    bandwidth: float,
    *,
    treatment: Floats | None = None,
    covariates: Floats | None = None,
    weights: Floats | None = None,
    clusters: Ints | None = None,
    kernel: Kernel = "triangular",
    bias_bandwidth: float | None = None,
) -> Discontinuity:
    """The estimate from complete rows, with positive weights and cluster codes from 0. `score` is centred on the
    cutoff, and 0 and above is treated. Raises `EstimationError` when the rows near the cutoff cannot give one."""
    variables = [outcome, *([] if treatment is None else [treatment]), *([] if covariates is None else covariates.T)]
    score = np.asarray(score, dtype=np.float64)
    order = ascending_order(score)
    sides = split_at_cutoff(
        score[order],
        order,
        [np.asarray(column, dtype=np.float64) for column in variables],
        fuzzy=treatment is not None,
        weights=None if weights is None else np.asarray(weights, dtype=np.float64),
        clusters=clusters,
    )
    return estimate_discontinuity(sides, bandwidth, bias_bandwidth or bandwidth, kernel)


def estimate_discontinuity(sides: Sides, h: float, b: float, kernel: Kernel) -> Discontinuity:
    lines = [fit_polynomial(side, h, kernel, 1) for side in sides.both]
    curves = [fit_polynomial(side, b, kernel, 2) for side in sides.both]
    combinations, kept = covariate_adjustment(lines, sides.responses)
    untreated, treated = (_limits(line, curve, combinations) for line, curve in zip(lines, curves, strict=True))
    near = [line.side.values[: sides.responses, : line.rows] for line in lines]
    spread = np.max([np.maximum(values.max(axis=1), -values.min(axis=1)) for values in near], axis=0)
    conventional, corrected = (
        _difference(*pair, combinations, spread, sides.shared_clusters) for pair in zip(untreated, treated, strict=True)
    )
    if sides.fuzzy and conventional.sizes[1] == 0:
        raise EstimationError(
            "The treatment does not change at the cutoff, so there is no first stage and no effect can be estimated. "
            "Check the treatment column and the cutoff, and that no covariate repeats the treatment.",
            code="no_first_stage",
        )
    intercepts = np.outer(sides.origin[: sides.responses], [1, 0])
    return Discontinuity(
        h=h,
        b=b,
        conventional=conventional,
        corrected=corrected,
        rows=tuple(line.rows for line in lines),
        distinct=tuple(line.side.distinct_among(line.rows) for line in lines),
        lines=np.array([line.coefficients[: sides.responses] / [1, h] + intercepts for line in lines]),
        kept_covariates=kept,
    )


def _limits(line: LocalPolynomial, curve: LocalPolynomial, combinations: Floats) -> tuple[_Limit, _Limit]:
    """One side's values at the cutoff: the line's intercept, and that less the bias that the curvature implies."""
    rows = max(line.rows, curve.rows)
    bias_per_curvature = line.leakage[0] * (line.bandwidth / curve.bandwidth) ** 2
    intercept = combinations @ line.coefficients[:, 0]
    bias = bias_per_curvature * (combinations @ curve.coefficients[:, 2])

    loadings = line.loadings(0)
    corrected_loadings = np.zeros(rows)
    corrected_loadings[: line.rows] = loadings
    curve.add_weighted(-bias_per_curvature * curve.inverse_gram[2], corrected_loadings)
    return _Limit(intercept, line, loadings, rows), _Limit(intercept - bias, curve, corrected_loadings, rows)


def _difference(
    untreated: _Limit, treated: _Limit, combinations: Floats, spread: Floats, shared_clusters: bool
) -> Jumps:
    """Jumps and errors that are only rounding, beside the `spread` of each response, become zero."""
    sizes = treated.values - untreated.values
    below, above = ((limit.fit, limit.loadings, combinations, limit.rows) for limit in (untreated, treated))
    if shared_clusters:
        first, second = cluster_influences(*below), cluster_influences(*above)
        codes = min(first.shape[1], second.shape[1])
        between = first[:, :codes] @ second[:, :codes].T
        covariance = first @ first.T + second @ second.T - between - between.T
    else:
        covariance = sandwich(*below) + sandwich(*above)
    noisy = np.diag(covariance) > (1e-12 * spread) ** 2
    return Jumps(sizes * (np.abs(sizes) > 1e-12 * spread) + 0.0, covariance * np.outer(noisy, noisy))
