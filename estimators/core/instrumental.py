"""Two-stage least squares for one endogenous variable, with one instrument or hundreds."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from estimators.core.absorb import Matrix, as_columns, indicators, ordered_cholesky, renumber
from estimators.core.arrays import Floats
from estimators.core.errors import EstimationError
from estimators.core.least_squares import Design, without_rounding
from estimators.core.result import RobustSet
from estimators.core.robust_sets import WHOLE_LINE, anderson_rubin_set, fieller_set

_BLOCK_CELLS = 2_000_000


class FirstStage:
    """The regression of `treatment` on dense or sparse `instruments` and the design, for any number of outcomes.

    `coefficients` is NaN for an instrument that is not `kept`, and `count` is the number kept. Raises
    `EstimationError` (`no_first_stage`) if no instrument varies given the design or none moves the treatment.
    """

    def __init__(self, treatment: Floats, instruments: Matrix, design: Design) -> None:
        self.design = design
        self._instruments = design.projection.centre(as_columns(instruments))
        self._rows = design.projection.residual_rows(self._instruments)
        self._block = max(_BLOCK_CELLS // max(len(self._instruments.scale), 1), 1)
        self._factor, self.kept = ordered_cholesky(self._gram(), self._instruments.floor)
        self.count = int(self.kept.sum())
        if self.count == 0:
            raise EstimationError(
                "The instrument does not vary among rows with the same controls, so there is nothing to compare. "
                "Use fewer controls or more rows.",
                code="no_first_stage",
            )
        self._correction = design.correction(self.count)
        self.treatment = without_rounding(design.residuals(treatment), treatment)
        slopes, self.fitted = self._regress(self.treatment)
        self.coefficients = np.where(self.kept, slopes / self._instruments.scale, np.nan)
        self.residuals = without_rounding(self.treatment - self.fitted, treatment)
        self._explained = float(design.weights @ self.fitted**2)
        if self._explained <= 1e-20 * (design.weights @ self.treatment**2):
            raise EstimationError(
                "The instrument does not change who is treated, so there is no first stage and no effect can be "
                "estimated. Check the treatment column.",
                code="no_first_stage",
            )

    @cached_property
    def covariance(self) -> Floats:
        """The robust covariance of `coefficients`."""
        factor = self._kept_factor
        half = solve_triangular(factor, self._residual_meat, lower=True, trans="T")
        scale = self._instruments.scale[self.kept]
        covariance = np.full((len(self.kept), len(self.kept)), np.nan)
        covariance[np.ix_(self.kept, self.kept)] = solve_triangular(factor, half.T, lower=True, trans="T")
        covariance[np.ix_(self.kept, self.kept)] /= np.outer(scale, scale)
        return covariance

    @cached_property
    def f(self) -> float:
        """The robust Wald statistic over the number of instruments; infinite when they determine the treatment.

        It does not exist when some combination of instruments has no residual variance, as with fewer clusters than
        instruments. `effective_f` then stands in.
        """
        variances, directions = np.linalg.eigh(self._residual_meat)
        if variances[0] <= 1e-10 * variances[-1]:
            return self.effective_f
        return float(((self._moments(self.treatment) @ directions) ** 2 / variances).mean())

    @cached_property
    def effective_f(self) -> float:
        """Montiel Olea and Pflueger's (2013) F. It equals `f` for one instrument, and is the safer guide for many."""
        noise = float(np.trace(self._residual_meat))
        return self._explained / noise if noise > 0 else math.inf

    def two_stage(self, outcome: Floats) -> "TwoStageFit":
        design = self.design
        partialled = without_rounding(design.residuals(outcome), outcome)
        loadings = design.weights * self.fitted / (design.weights @ (self.fitted * self.treatment))
        estimate = float(loadings @ partialled)
        residuals = without_rounding(partialled - estimate * self.treatment, outcome)
        influence = design.cluster_sums(loadings * residuals) * math.sqrt(design.correction(1))
        return TwoStageFit(estimate, float(np.linalg.norm(influence)), design.n, residuals, influence, self)

    def anderson_rubin(self, estimate: float, residuals: Floats, level: float) -> RobustSet:
        """The effects b for which the instruments do not predict `outcome - b * treatment`.

        One instrument has the usual Wald form. With more, the variance is taken under the null hypothesis, because
        the Wald form rejects far too often when each instrument rests on a few rows.
        """
        if self.count == 1:
            covariance = self._correction * self._meat([residuals, self.residuals])
            slope = float(self._moments(self.treatment)[0])
            shift = np.array([[1, estimate], [0, 1]])
            return fieller_set(estimate * slope, slope, shift @ covariance @ shift.T, level, method="anderson_rubin")
        if self.design.cluster_count <= self.count:
            return RobustSet("anderson_rubin", WHOLE_LINE)
        moments = np.array([self._moments(residuals), self._moments(self.treatment)])
        covariance = self.design.correction(0) * self._meat([residuals, self.treatment])
        return anderson_rubin_set(moments, covariance, level, centre=estimate, check=self.design.check)

    @cached_property
    def _kept_factor(self) -> Floats:
        return self._factor[np.ix_(self.kept, self.kept)]

    @cached_property
    def _residual_meat(self) -> Floats:
        return self._correction * self._meat([self.residuals])

    def _gram(self) -> Floats:
        gram = np.zeros((len(self._instruments.scale),) * 2)
        for rows in self.design.row_blocks(self._block):
            block = self._rows(rows) * np.sqrt(self.design.weights[rows, None])
            gram += block.T @ block
        return gram

    def _regress(self, partialled: Floats) -> tuple[Floats, Floats]:
        slopes, fitted = np.zeros(len(self.kept)), np.zeros(len(partialled))
        for _ in range(2):
            moments = self._instruments.values.T @ (self.design.weights * (partialled - fitted))
            slopes = slopes + cho_solve((self._factor, True), moments * self.kept, check_finite=False)
            fitted = self.design.residuals(self._instruments.values @ slopes)
        return slopes, fitted

    def _moments(self, partialled: Floats) -> Floats:
        """Z'We, for the kept instruments made orthonormal."""
        moments = self._instruments.values.T @ (self.design.weights * partialled)
        return solve_triangular(self._kept_factor, moments[self.kept], lower=True)

    def _meat(self, errors: Sequence[Floats]) -> Floats:
        """The joint sandwich covariance of `_moments` for each vector of errors, one after another."""
        meat = np.zeros((len(errors) * self.count,) * 2)
        for scores in self._scores(errors):
            meat += scores.T @ scores
        for _ in range(2):
            parts = np.split(meat, len(errors))
            meat = np.vstack([solve_triangular(self._kept_factor, part, lower=True) for part in parts]).T
        return meat

    def _scores(self, errors: Sequence[Floats]) -> Iterator[Floats]:
        design = self.design
        for rows in design.row_blocks(self._block):
            block = self._rows(rows)[:, self.kept]
            scores = np.hstack([block * (design.weights[rows] * error[rows])[:, None] for error in errors])
            yield scores if design.clusters is None else indicators(renumber(design.clusters[rows])).T @ scores


@dataclass(frozen=True)
class TwoStageFit:
    """`influence` is as in `Fit`. The first stage's `f` and `robust_set` each cost a pass, and only when asked for."""

    estimate: float
    std_error: float
    n: int
    residuals: Floats = field(repr=False)
    influence: Floats = field(repr=False)
    first_stage: FirstStage = field(repr=False)

    def robust_set(self, level: float) -> RobustSet:
        return self.first_stage.anderson_rubin(self.estimate, self.residuals, level)
