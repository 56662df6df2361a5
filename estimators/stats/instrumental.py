"""Two-stage least squares for one endogenous variable, with one instrument or hundreds."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from estimators.core.arrays import Floats
from estimators.core.errors import EstimationError
from estimators.core.result import RobustSet
from estimators.stats.absorb import MOST_HELD, Matrix, as_columns, ordered_cholesky, scale_rows
from estimators.stats.least_squares import Design, without_rounding
from estimators.stats.robust_sets import WHOLE_LINE, anderson_rubin_set, fieller_set

_BLOCK_CELLS = 2_000_000


class FirstStage:
    """The regression of `treatment` on dense or sparse `instruments` and the design, for any number of outcomes.

    `coefficients` is NaN for an instrument that is not `kept`, and `count` is the number kept. Raises
    `EstimationError` (`no_first_stage`) if no instrument varies given the design or none moves the treatment.
    """

    def __init__(self, treatment: Floats, instruments: Matrix, design: Design) -> None:
        self.design = design
        self._instruments = design.projection.centre(as_columns(instruments))
        # The instruments' residuals are `rows @ mix`, which for hundreds of instruments is too large to hold.
        self._rows, mix = design.projection.residual_factors(self._instruments)
        factor, self.kept = ordered_cholesky(self._gram(mix), self._instruments.floor)
        self.count = int(self.kept.sum())
        if self.count == 0:
            raise EstimationError(
                "The instrument does not vary among rows with the same controls, so there is nothing to compare. "
                "Use fewer controls or more rows.",
                code="no_first_stage",
            )
        # `rows @ basis` is the same residuals made orthonormal, and `inverse` turns slopes on those into their own.
        self._inverse = solve_triangular(factor, np.eye(len(factor)), lower=True, check_finite=False).T[:, self.kept]
        self._basis = mix @ self._inverse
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
    def std_errors(self) -> Floats:
        """The robust standard errors of `coefficients`."""
        errors = np.sqrt(self._variances(self._basis @ self._inverse.T)) / self._instruments.scale
        return np.where(self.kept, errors, np.nan)

    @cached_property
    def effective_f(self) -> float:
        """Montiel Olea and Pflueger's (2013) F, which is infinite when the instruments determine the treatment.

        For one instrument it is the robust Wald statistic. For many it is the safer guide.
        """
        noise = float(self._variances(self._basis).sum())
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

    def _gram(self, mix: Floats) -> Floats:
        # Products of the residuals themselves, unlike differences of raw products, leave a collinear column at zero.
        rows = scale_rows(self._rows, np.sqrt(self.design.weights))
        return mix.T @ np.hstack([rows.T @ block for block in self._products(rows, mix)])

    def _regress(self, partialled: Floats) -> tuple[Floats, Floats]:
        slopes, fitted = np.zeros(len(self.kept)), np.zeros(len(partialled))
        # The second pass wins back the digits that normal equations lose.
        for _ in range(2):
            slopes = slopes + self._inverse @ self._moments(partialled - fitted)
            if sparse.issparse(self._rows):
                fitted = self.design.residuals(self._instruments.values @ slopes)
            else:
                fitted = self._rows.dot(slopes)
        return slopes, fitted

    def _moments(self, partialled: Floats) -> Floats:
        """Z'We, for the kept instruments made orthonormal."""
        return self._inverse.T @ (self._instruments.values.T @ (self.design.weights * partialled))

    def _variances(self, mix: Floats) -> Floats:
        """The sandwich variance of each column of `rows @ mix` as a moment of the first stage."""
        blocks = self._products(self._scores(self.residuals), mix)
        return self._correction * np.concatenate([np.einsum("ij,ij->j", block, block) for block in blocks])

    def _meat(self, errors: Sequence[Floats]) -> Floats:
        """The joint sandwich covariance of `_moments` for each vector of errors, one after another."""
        scores, step = [self._scores(error) for error in errors], max(_BLOCK_CELLS // self.count, 1)
        meat = np.zeros((len(errors) * self.count,) * 2)
        for start in range(0, scores[0].shape[0], step):
            self.design.check()
            block = np.hstack([part[start : start + step] @ self._basis for part in scores])
            meat += block.T @ block
        return meat

    def _scores(self, errors: Floats) -> Matrix:
        scores = self.design.cluster_sums(scale_rows(self._rows, self.design.weights * errors))
        return scores.tocsr() if sparse.issparse(scores) else scores

    def _products(self, rows: Matrix, mix: Floats) -> Iterator[Floats]:
        """`rows @ mix`, a few columns at a time, which also keeps those of `mix` in the processor's cache."""
        for start in range(0, mix.shape[1], MOST_HELD):
            self.design.check()
            yield rows @ mix[:, start : start + MOST_HELD]


@dataclass(frozen=True)
class TwoStageFit:
    """`influence` is as in `Fit`. The `robust_set` costs a pass over the rows, so it is found only when asked for."""

    estimate: float
    std_error: float
    n: int
    residuals: Floats = field(repr=False)
    influence: Floats = field(repr=False)
    first_stage: FirstStage = field(repr=False)

    def robust_set(self, level: float) -> RobustSet:
        return self.first_stage.anderson_rubin(self.estimate, self.residuals, level)
