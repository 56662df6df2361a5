"""The local linear estimate of a sharp or fuzzy discontinuity, with Calonico, Cattaneo and Titiunik's correction."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from estimators.core.arrays import Bools, Floats
from estimators.core.errors import EstimationError
from estimators.core.result import Estimate, RobustSet
from estimators.stats.local.kernels import Kernel
from estimators.stats.local.polynomial import (
    Jumps,
    LocalPolynomial,
    SideEstimate,
    covariate_adjustment,
    difference,
    fit_polynomial,
)
from estimators.stats.local.sides import Sides, ascending_order, split_at_cutoff
from estimators.stats.robust_sets import fieller_set


@dataclass(frozen=True)
class Discontinuity:
    """A fitted discontinuity, at bandwidth `h` with its bias estimated at `b`.

    Pairs are (untreated, treated). `rows` and `distinct` count what lies within `h`.

    `lines[side, response]` is the intercept and the slope on distance from the cutoff, with no covariates.
    `combinations` of the variables take the covariates out of each response. `tighter` holds the jumps corrected with b
    = h, where the robust interval must also span theirs.
    """

    h: float
    b: float
    conventional: Jumps
    corrected: Jumps
    rows: tuple[int, ...]
    distinct: tuple[int, ...]
    lines: Floats
    combinations: Floats
    kept_covariates: Bools
    tighter: Jumps | None

    @property
    def fuzzy(self) -> bool:
        return len(self.conventional.sizes) == 2

    @property
    def first_stage_f(self) -> float:
        """The smaller of the conventional and the bias-corrected F, since an interval is quoted from each."""
        return min(self.conventional.first_stage_f, self.corrected.first_stage_f)

    @property
    def effect(self) -> float:
        sizes = self.conventional.sizes
        return float(sizes[0] / sizes[1] if self.fuzzy else sizes[0])

    @property
    def gradient(self) -> Floats:
        """The derivative of the effect with respect to each jump."""
        return np.array([1, -self.effect]) / self.conventional.sizes[1] if self.fuzzy else np.ones(1)

    def estimates(self, level: float, **labels: str | None) -> dict[str, Estimate]:
        """Make the rows `effect`, `effect_robust` and, in a fuzzy design, `first_stage` and `reduced_form`."""
        plain, gradient = self.conventional, self.gradient
        shared: dict[str, Any] = {"n": sum(self.rows), "smallest_group": min(self.rows), **labels}

        def effect_row(term: str, jumps: Jumps) -> Estimate:
            # The ratio is corrected to first order, as in their Lemma 2.
            estimate = self.effect + float(gradient @ (jumps.sizes - plain.sizes))
            ratio: dict[str, object] = {}
            if self.fuzzy:
                reduced_form, first_stage = jumps.sizes
                robust_set = fieller_set(reduced_form, first_stage, jumps.covariance, level, method="anderson_rubin")
                ratio = {"first_stage_f": jumps.first_stage_f, "robust_set": robust_set}
            return Estimate.normal(term, estimate, jumps.std_error(gradient), level, **ratio, **shared)

        robust = effect_row("effect_robust", self.corrected)
        if self.tighter is not None:
            robust = spanning(robust, effect_row("effect_robust", self.tighter))
        found = {"effect": effect_row("effect", plain), "effect_robust": robust}
        for term, k in (("first_stage", 1), ("reduced_form", 0)) if self.fuzzy else ():
            found[term] = Estimate.normal(term, plain.sizes[k], plain.std_error(np.eye(2)[k]), level, **shared)
        return found


def local_linear(
    score: Floats,
    outcome: Floats,
    bandwidth: float,
    *,
    treatment: Floats | None = None,
    covariates: Floats | None = None,
    kernel: Kernel = "triangular",
    bias_bandwidth: float | None = None,
) -> Discontinuity:
    """Estimate the discontinuity from plain arrays of complete rows.

    `score` is centred on the cutoff, and 0 and above is treated. Bandwidths are in its units. `covariates` is [row,
    covariate]. Raises `EstimationError` when the rows near the cutoff cannot give an estimate.
    """
    variables = [outcome, *([] if treatment is None else [treatment]), *([] if covariates is None else covariates.T)]
    if any(len(column) != len(score) for column in variables):
        raise ValueError("The outcome, the treatment and each covariate need one value for each score.")
    score = np.asarray(score, dtype=np.float64)
    order = ascending_order(score)
    columns = [np.asarray(column, dtype=np.float64) for column in variables]
    sides = split_at_cutoff(score[order], order, columns, fuzzy=treatment is not None)
    return estimate_discontinuity(sides, bandwidth, bias_bandwidth or bandwidth, kernel)


def estimate_discontinuity(sides: Sides, h: float, b: float, kernel: Kernel, *, widen: bool = False) -> Discontinuity:
    """Fit a line on each side within `h`, and correct the jump by a quadratic within `b`.

    With `widen`, the robust interval also spans the one with b = h.
    """
    lines = [fit_polynomial(side, h, kernel, 1) for side in sides.both]
    curves = [fit_polynomial(side, b, kernel, 2) for side in sides.both]
    combinations, kept = covariate_adjustment(lines, sides.responses)
    near = [line.side.values[: sides.responses, : line.rows] for line in lines]
    spread = np.max([np.maximum(values.max(axis=1), -values.min(axis=1)) for values in near], axis=0)

    def jumps(limits: Iterable[SideEstimate]) -> Jumps:
        untreated, treated = limits
        return difference(untreated, treated, combinations, sides.shared_clusters).without_rounding(spread)

    limits = [
        SideEstimate(combinations @ line.coefficients[:, 0], line, line.loadings(0), max(line.rows, curve.rows))
        for line, curve in zip(lines, curves, strict=True)
    ]

    def corrected(by: list[LocalPolynomial]) -> Jumps:
        return jumps(_less_bias(limit, curve, combinations) for limit, curve in zip(limits, by, strict=True))

    conventional, tighter = jumps(limits), None
    if widen:
        tighter = corrected([fit_polynomial(side, sides.widened(h, 3), kernel, 2) for side in sides.both])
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
        corrected=corrected(curves),
        rows=tuple(line.rows for line in lines),
        distinct=tuple(line.side.distinct_among(line.rows) for line in lines),
        lines=np.array([line.coefficients[: sides.responses] / [1, h] + intercepts for line in lines]),
        combinations=combinations,
        kept_covariates=kept,
        tighter=tighter,
    )


def _less_bias(limit: SideEstimate, curve: LocalPolynomial, combinations: Floats) -> SideEstimate:
    """A line's value at the cutoff, less the bias that the curvature implies."""
    line = limit.fit
    bias_per_curvature = line.leakage[0] * (line.bandwidth / curve.bandwidth) ** 2
    bias = bias_per_curvature * (combinations @ curve.coefficients[:, 2])
    loadings = np.zeros(max(line.rows, curve.rows))
    loadings[: line.rows] = limit.loadings
    curve.add_weighted(-bias_per_curvature * curve.inverse_gram[2], loadings)
    return SideEstimate(limit.values - bias, curve, loadings, len(loadings))


def spanning(row: Estimate, other: Estimate) -> Estimate:
    """Widen `row` so that its interval, p-value and Anderson-Rubin set allow for `other` being the unbiased one.

    The interval is the least that holds both, and the p-value that at which it would just reach zero.
    """
    if row.robust_set is not None and other.robust_set is not None:
        row = replace(row, robust_set=_union(row.robust_set, other.robust_set))
    if row.ci_low is None or row.ci_high is None or other.ci_low is None or other.ci_high is None:
        return row
    same_sign = np.sign(row.estimate or 0) == np.sign(other.estimate or 0)
    p_value = max(row.p_value or 0.0, other.p_value or 0.0) if same_sign else 1.0
    return replace(row, ci_low=min(row.ci_low, other.ci_low), ci_high=max(row.ci_high, other.ci_high), p_value=p_value)


def _union(first: RobustSet, second: RobustSet) -> RobustSet:
    pieces = sorted(
        (-math.inf if low is None else low, math.inf if high is None else high)
        for low, high in (*first.intervals, *second.intervals)
    )
    merged = pieces[:1]
    for low, high in pieces[1:]:
        if low <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(merged[-1][1], high)
        else:
            merged.append((low, high))
    ends = tuple((None if math.isinf(low) else low, None if math.isinf(high) else high) for low, high in merged)
    return RobustSet(first.method, ends)
