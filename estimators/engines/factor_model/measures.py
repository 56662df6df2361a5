"""The measures and covariates of the people in the model, standardized."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from estimators.core.arrays import Bools, Floats, Ints
from estimators.stats.absorb import ordered_cholesky

MOST_COLUMNS = 400
MOST_COEFFICIENTS = 3000
# The people that a measure needs beyond its coefficients, and that two measures must share to be compared.
SPARE_PEOPLE = 20
_COLLINEAR = 1e-9


@dataclass(frozen=True)
class Measures:
    """People are the last axis of each array.

    `values` are (measure − `centres`) / `scales`, with 0 where `observed` is 0, and a factor's measures are adjacent.
    `design` is a row of ones and the standardized covariates. `estimable` (measure, column) is false where a column
    adds nothing among the people who have that measure.

    `limits` (measure, 2) are the floors and ceilings in the user's units, with ∓∞ for none. `thresholds` are where
    the tails that they stand for begin, in the units of `values`. One row of either serves every measure.
    """

    names: tuple[str, ...]
    factors: tuple[str, ...]
    factor_of: Ints
    values: Floats
    observed: Floats
    design: Floats
    estimable: Bools
    centres: Floats
    scales: Floats
    limits: Floats = field(default_factory=lambda: np.array([[-np.inf, np.inf]]))
    thresholds: Floats = field(default_factory=lambda: np.array([[-np.inf, np.inf]]))

    @property
    def people(self) -> int:
        return self.values.shape[1]

    @cached_property
    def leads(self) -> Ints:
        """Each factor's first measure, whose units it takes."""
        return np.searchsorted(self.factor_of, np.arange(len(self.factors)))

    @property
    def censored(self) -> bool:
        """Whether any score is at a limit."""
        return bool(np.isfinite(self.thresholds).any())

    @property
    def standard_limits(self) -> Floats:
        """The limits (measure, 2) that someone is at, in the units of `values`, and otherwise ∓∞."""
        reached = np.where(np.isfinite(self.thresholds), self.limits, self.thresholds)
        return (reached - self.centres[:, None]) / self.scales[:, None]

    @cached_property
    def sides(self) -> Floats:
        """1 for a score at a ceiling, −1 for one at a floor, and otherwise 0."""
        high, low = self.values >= self.thresholds[:, 1:], self.values <= self.thresholds[:, :1]
        return self.observed * (high.view(np.int8) - low.view(np.int8))

    @cached_property
    def exact(self) -> Floats:
        """1 for a score that is present and not at a limit."""
        return self.observed - np.abs(self.sides) if self.censored else self.observed

    @cached_property
    def bounded(self) -> Floats:
        """`values`, with its threshold in place of each score at a limit."""
        if not self.censored:
            return self.values
        return self.values.clip(self.thresholds[:, :1], self.thresholds[:, 1:]) * self.observed

    @cached_property
    def gram(self) -> Floats:
        """The mean of X·X'."""
        return self.design @ self.design.T / self.people

    def among(self, people: Ints) -> Self:
        values, observed, design = (rows.take(people, axis=1) for rows in (self.values, self.observed, self.design))
        return replace(self, values=values, observed=observed, design=design)

    def in_user_units(self, abilities: Floats) -> Floats:
        return self.centres[self.leads, None] + self.scales[self.leads, None] * abilities

    def with_gaps(self) -> Floats:
        """`values`, with NaN where a measure is missing."""
        return np.where(self.observed > 0, self.values, np.nan)

    def least_squares(self) -> Floats:
        """Each measure's coefficients on the design, with 0 for those that cannot be estimated."""
        return regress(self.values, self.observed, self.design, self.estimable)


def standardize(rows: Floats) -> tuple[Floats, Floats, Floats]:
    """Each row with mean 0 and variance 1, or all 0 if it is constant; and its mean and standard deviation."""
    size = np.nanmax(np.abs(rows), axis=1, keepdims=True, initial=np.finfo(float).tiny)
    scaled = rows / size
    mean, spread = np.nanmean(scaled, axis=1, keepdims=True), np.nanstd(scaled, axis=1, keepdims=True)
    standard = (scaled - mean) / np.where(spread > 1e-14, spread, np.inf)
    return standard, (mean * size)[:, 0], (spread * size)[:, 0]


def independent_columns(gram: Floats) -> Bools:
    """From X'X, the columns of X that the earlier ones do not determine."""
    return ordered_cholesky(gram.copy(), _COLLINEAR * np.diag(gram))[1]


def regress(values: Floats, observed: Floats, design: Floats, estimable: Bools) -> Floats:
    """Each measure's least-squares coefficients (measure, column) among those who have it, or 0 if not `estimable`."""
    coefficients = np.zeros(estimable.shape)
    for k, kept in enumerate(estimable):
        weighted = design[kept] * observed[k]
        coefficients[k, kept] = np.linalg.solve(weighted @ weighted.T, weighted @ values[k])
    return coefficients
