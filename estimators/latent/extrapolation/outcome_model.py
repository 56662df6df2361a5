"""One outcome's equations and every statistic that follows from them, for any weights and abilities."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from estimators.core.arrays import Bools, Floats, Ints
from estimators.latent.extrapolation import equations as least_squares
from estimators.latent.extrapolation.comparisons import Averages, Comparison, plan_averages
from estimators.latent.extrapolation.equations import ATTENDANCE, OUTCOME
from estimators.latent.extrapolation.local_rd import jump_weights
from estimators.latent.extrapolation.study import Standings, Study
from estimators.latent.measurement.measures import independent_columns, standardize

# The people with an outcome that an equation needs, beyond its coefficients.
SPARE_OUTCOMES = 10


@dataclass(frozen=True)
class OutcomeStatistics:
    """In the outcome's own units. The results of a bootstrap have the replication as an extra first axis.

    `averages` and `loadings` (assignment, factor) end in the outcome and attendance. `misfits` is, for each
    assignment, the jump at its cutoff that the model leaves unexplained. `equations` is (assignment, regressor).
    """

    averages: Floats
    loadings: Floats
    running: Floats
    misfits: Floats
    equations: Floats


@dataclass(frozen=True)
class OutcomeModel:
    """`people` have the outcome, in order of assignment and half, and `bounds` marks where each half starts.

    `columns` is (person, column): ones, the full-sample abilities, the covariates, and the responses. `estimable`
    runs over the equations. `jumps` turns values into their local linear jump at each assignment's cutoff.
    """

    name: str
    people: Ints
    bounds: Ints
    columns: Floats
    regressors: int
    centre: float
    scale: float
    estimable: Bools
    averages: Averages
    jumps: csr_array

    @property
    def assignments(self) -> int:
        return len(self.bounds) // 2

    @property
    def counts(self) -> Ints:
        """The people of each assignment."""
        return np.diff(self.bounds[::2])

    def fit(self, abilities: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """The equations, and the weighted columns and the cross-products behind them."""
        columns = self.columns.copy()
        columns[:, 1 : 1 + len(abilities)] = abilities[:, self.people].T
        weighted = columns * weights[self.people, None]
        products = _products(weighted, columns, self.bounds)
        return least_squares.fit_equations(products, self.regressors, self.estimable), weighted, products

    def statistics(self, abilities: Floats, weights: Floats) -> OutcomeStatistics:
        equations, weighted, products = self.fit(abilities, weights)
        own, estimable = np.arange(self.assignments), self.estimable[: self.assignments]
        blank, units = np.where(estimable, 1, np.nan), np.array([self.scale, 1])
        slopes = equations[:, 1 : 1 + len(abilities)]
        residuals = weighted[:, self.regressors + OUTCOME] - self.predict(weighted, equations)
        return OutcomeStatistics(
            averages=self.averages.evaluate(weighted, equations) * units,
            loadings=np.stack([slopes[own, :, OUTCOME], slopes[own, :, ATTENDANCE + own]], axis=2)
            * blank[:, None, None]
            * units,
            running=np.array(least_squares.running_coefficient(products, equations, estimable) * self.scale),
            misfits=self.jumps @ residuals * blank * self.scale,
            equations=equations[own, :, OUTCOME] * blank[:, None] * self.scale,
        )

    def predict(self, columns: Floats, equations: Floats) -> Floats:
        """The standardized outcome under each person's actual assignment."""
        parts = enumerate(pairwise(self.bounds[::2]))
        return np.concatenate([columns[a:b, : self.regressors] @ equations[own, :, OUTCOME] for own, (a, b) in parts])


def covariate_columns(study: Study) -> Floats:
    return standardize(study.covariates.T)[0]


def outcome_model(
    outcome: int, standings: Standings, comparisons: list[Comparison], abilities: Floats, bandwidths: Floats
) -> OutcomeModel:
    """`bandwidths` gives each assignment's local RD bandwidth for this outcome, or NaN."""
    study, count = standings.study, len(standings.study.schools)
    half = 2 * study.assignment + standings.upper_half
    people = np.flatnonzero(~np.isnan(study.outcomes[outcome]))
    people = people[np.argsort(half[people], kind="stable")]
    bounds = np.searchsorted(half[people], np.arange(2 * count + 1))
    position = np.full(len(half), -1)
    position[people] = np.arange(len(people))

    values = study.outcomes[outcome : outcome + 1]
    standard, centre, scale = standardize(values if len(people) else np.zeros(values.shape))
    regressors = np.vstack([np.ones(len(half)), abilities, covariate_columns(study)])
    attends = np.arange(count)[:, None] == study.enrolled
    columns = np.ascontiguousarray(np.vstack([regressors, standard, standings.score, attends])[:, people].T)
    estimable = _estimable(_products(columns, columns, bounds), len(regressors), len(abilities))
    return OutcomeModel(
        name=study.outcome_names[outcome],
        people=people,
        bounds=bounds,
        columns=columns,
        regressors=len(regressors),
        centre=float(centre[0]),
        scale=float(scale[0]),
        estimable=estimable,
        averages=plan_averages(study, comparisons, position, estimable),
        jumps=jump_weights(standings.applications, position, bandwidths),
    )


def _products(weighted: Floats, columns: Floats, bounds: Ints) -> Floats:
    products = np.array([weighted[a:b].T @ columns[a:b] for a, b in pairwise(bounds)])
    return products.reshape(-1, 2, *products.shape[1:])


def _estimable(products: Floats, regressors: int, factors: int) -> Bools:
    """An equation needs people to spare, abilities that vary given the covariates, and an outcome that varies."""
    grams = np.concatenate([products.sum(axis=1), products.reshape(-1, *products.shape[2:])])
    abilities_last = np.r_[0, 1 + factors : regressors, 1 : 1 + factors]
    kept = np.array([independent_columns(gram[np.ix_(abilities_last, abilities_last)]) for gram in grams])
    outcome_varies = products[..., regressors + OUTCOME, regressors + OUTCOME].sum() > 0
    return (grams[:, 0, 0] >= kept.sum(axis=1) + SPARE_OUTCOMES) & kept[:, -factors:].any(axis=1) & outcome_varies
