"""Least squares with robust or clustered errors.

A `Design` holds what several regressions on the same rows share, and does the costly work once:

    design = Design(n, controls=[covariates, local_terms], absorb=[market, score], clusters=school)
    ols(outcome, offered, design).coefficients[0]
    FirstStage(enrolled, offers, design).two_stage(outcome).estimate

Every array holds the estimation sample alone, with no missing values.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import EstimationError
from estimators.core.phrasing import count_of
from estimators.stats.absorb import (
    Matrix,
    Projection,
    as_columns,
    dense,
    group_sums,
    ordered_cholesky,
    renumber,
    varies_within,
)
from estimators.stats.small_samples import cr1_factor


class Design:
    """A constant, fixed effects (`absorb`: integer codes) and blocks of dense or sparse `controls`.

    `names` runs over the columns of all the blocks, and `dropped` names those that earlier ones make redundant.
    Errors are HC1, or with `clusters` Stata's CR1. `check` is called between steps of long work.

    A row that the design fits exactly is a singleton (Correia 2015). It moves no coefficient, so it gets no weight
    and counts neither in `n` nor in the degrees of freedom. `used` marks the rows that do count.
    """

    def __init__(
        self,
        size: int,
        *,
        controls: Sequence[Matrix] = (),
        names: Sequence[str] | None = None,
        absorb: Sequence[Ints] = (),
        weights: Floats | None = None,
        clusters: Ints | None = None,
        check: Callable[[], None] = lambda: None,
    ) -> None:
        if size == 0 or (weights is not None and not weights.any()):
            raise EstimationError("No rows are left to estimate from. Check for empty columns.", code="too_few_rows")
        weights = np.ones(size) if weights is None else weights / np.max(weights)
        self.check = check
        self.projection = Projection(weights, absorb, controls, check)
        informative = (weights > 0) & ~self.projection.fits_exactly()
        # With none, the fit itself refuses, and can say how many rows and coefficients there are.
        self.used: Bools = informative if informative.any() else weights > 0
        self.weights = weights * self.used
        self.n = int(np.count_nonzero(self.used))
        self.singletons = int(np.count_nonzero(weights)) - self.n
        self.clusters = None if clusters is None else renumber(clusters)
        self.cluster_count = self.n
        if self.clusters is not None:
            self.cluster_count = int(np.count_nonzero(np.bincount(self.clusters, self.weights)))
            if self.cluster_count < 2:
                raise EstimationError(
                    "All the rows are in one cluster, so clustered standard errors do not exist. "
                    "Cluster on a finer column, or on none.",
                    code="too_few_clusters",
                )
        self.dropped = tuple(
            f"control {j + 1}" if names is None else names[j]
            for j in np.flatnonzero(~self.projection.kept_controls).tolist()
        )
        self._nested_rank = self._rank_nested_in_clusters()

    def residuals(self, values: Floats) -> Floats:
        return self.projection.residuals(values)

    def correction(self, regressors: int) -> float:
        """The factor on a sandwich covariance, for a model with this many regressors besides the design's."""
        parameters = self.projection.rank - self.singletons + regressors
        if self.n <= parameters:
            raise EstimationError(
                f"There are {count_of(self.n, 'row')} for {count_of(parameters, 'coefficient')}, which leaves nothing "
                "to measure uncertainty with. Use fewer controls or more rows.",
                code="too_few_rows",
            )
        return cr1_factor(self.cluster_count, self.n, parameters - self._nested_rank)

    def degrees_of_freedom(self, regressors: int) -> int:
        """Those of Student's t, as Stata and fixest take them: the clusters less one, or else the residuals'."""
        if self.clusters is not None:
            return self.cluster_count - 1
        return self.n + self.singletons - self.projection.rank - regressors

    def cluster_sums(self, scores: Matrix) -> Matrix:
        """Rows of scores added up within clusters. Without clusters each row is its own."""
        return scores if self.clusters is None else self._cluster_members @ scores

    @cached_property
    def _cluster_members(self) -> Matrix:
        assert self.clusters is not None
        return group_sums(self.clusters, np.ones(len(self.clusters)))

    def _rank_nested_in_clusters(self) -> int:
        """Fixed effects that lie within clusters cost no degrees of freedom (Cameron and Miller 2015, §III.B)."""
        if self.clusters is None:
            return 0
        used = slice(None) if self.used.all() else self.used
        nested, clusters = 0, self.clusters[used]
        for codes, rank in zip(self.projection.sets, self.projection.set_ranks, strict=True):
            if not varies_within(codes[used], clusters).any():
                nested += min(rank, int(np.count_nonzero(np.bincount(codes[used]))))
        return max(nested - 1, 0)


@dataclass(frozen=True)
class Fit:
    """A regressor that is not `kept` is collinear with the design or earlier regressors, and its entries are NaN.

    `influence` has a row for each cluster (or row) and `covariance = influence.T @ influence`, so the covariance
    between two fits on one design is `first.influence.T @ second.influence`.
    """

    coefficients: Floats
    covariance: Floats
    kept: Bools
    residuals: Floats
    influence: Floats
    n: int

    @property
    def std_errors(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))


def ols(outcome: Floats, regressors: Matrix, design: Design) -> Fit:
    """The coefficients on a vector or a few columns of `regressors`. Those of the design are not computed."""
    centred = design.projection.centre(dense(as_columns(regressors)))
    columns = design.residuals(centred.values)
    weighted = design.weights[:, None] * columns
    factor, kept = ordered_cholesky(weighted.T @ columns, centred.floor)
    correction = design.correction(int(kept.sum()))
    loadings = cho_solve((factor, True), (weighted * kept).T, check_finite=False).T

    coefficients = np.zeros(len(kept))
    residuals = without_rounding(design.residuals(outcome), outcome)
    # The second pass wins back the digits that normal equations lose.
    for _ in range(2):
        step = residuals @ loadings
        coefficients, residuals = coefficients + step, residuals - columns @ step
    residuals = without_rounding(residuals, outcome)

    units = np.where(kept, 1 / centred.scale, np.nan)
    influence = design.cluster_sums(loadings * residuals[:, None]) * (np.sqrt(correction) * units)
    return Fit(coefficients * units, influence.T @ influence, kept, residuals, influence, design.n)


def pooled_error(residuals: Floats, varying: Floats, design: Design) -> float:
    """The standard error of a slope on `varying`, which the design has been taken out of, if all have one variance. A
    rare column needs it: the smaller side often holds no case, and a robust error then gives that side no variance."""
    variance = np.average(residuals**2, weights=design.weights) * design.correction(0)
    return float(np.sqrt(variance) * np.linalg.norm(design.weights * varying) / (design.weights @ varying**2))


def without_rounding(residuals: Floats, original: Floats) -> Floats:
    """Zeros in place of residuals that are only rounding, from which a test statistic would be noise over noise."""
    exact = (
        np.abs(residuals).max() <= 1e-11 * np.ptp(np.asarray(original, dtype=float)) + 1e-15 * np.abs(original).max()
    )
    return np.zeros_like(residuals) if exact else residuals
