"""One outcome's equations and every statistic that follows from them, for any weights and abilities."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from estimators.core.arrays import Bools, Floats, Ints
from estimators.data.columns import is_yes_no
from estimators.engines.factor_model.measures import independent_columns, standardize
from estimators.methods.latent_rd.comparisons import Averages, OfferComparison, plan_averages
from estimators.methods.latent_rd.data import LatentRdData
from estimators.methods.latent_rd.equations import (
    ATTENDANCE,
    OUTCOME,
    CommonSquare,
    fit_common_square,
    fit_equations,
    running_coefficient,
)
from estimators.methods.latent_rd.local_rd import jump_weights
from estimators.methods.latent_rd.probit import Probit, ProbitFit
from estimators.methods.latent_rd.warnings import SPARE_OUTCOMES
from estimators.stats.small_samples import TOO_FEW_EVENTS


@dataclass(frozen=True)
class OutcomeStatistics:
    """What one fit of an outcome's model gives.

    In the outcome's own units. The results of a bootstrap have the replication as an extra first axis.

    `averages` and `loadings` (assignment, factor) end in the outcome and attendance. `misfits` is, for each assignment,
    the jump at its cutoff that the model leaves unexplained. `equations` is (assignment, regressor), without the common
    square. `probit_slopes` is (assignment, factor), and empty for any other model.

    A job may be resumed by a later version, so the fields of a linear model keep their order and sizes.
    """

    averages: Floats
    loadings: Floats
    running: Floats
    misfits: Floats
    equations: Floats
    probit_slopes: Floats


@dataclass(frozen=True)
class OutcomeFit:
    """One outcome's model in one sample. `equations` are least squares on `columns`, in which the outcome is what the
    `square` or the `probit` leaves of it. `weighted` is the columns times the weights, and `products` their
    cross-products."""

    columns: Floats
    weighted: Floats
    products: Floats
    equations: Floats
    square: CommonSquare | None
    probit: ProbitFit | None

    def predict(self, people: Ints, equations: Ints) -> Floats:
        """Each of these people's standardized outcome, under the equation given for them."""
        if self.probit is not None:
            return self.probit.predict(people, equations)
        lines = self.equations[equations, :, OUTCOME]
        straight = np.einsum("pr,pr->p", self.columns[people, : lines.shape[1]], lines)
        return straight if self.square is None else straight + self.square.values[people]


@dataclass(frozen=True)
class OutcomeModel:
    """One outcome's people and columns, ready to be fitted under any weights and abilities.

    `people` have the outcome, in order of assignment and half, and `bounds` marks where each half starts. `position`
    gives each person of the model their place among them, or -1.

    `columns` is (person, column): ones, the full-sample abilities, the covariates, and the responses. `excess` (person,
    factor, factor) is the abilities' posterior covariance less its mean. `estimable` and `portable` run over the
    equations, as in `plan_averages`. `jumps` turns values into their local linear jump at each cutoff.
    """

    name: str
    people: Ints
    position: Ints
    bounds: Ints
    columns: Floats
    excess: Floats
    regressors: int
    centre: float
    scale: float
    curved: bool
    probit: Probit | None
    estimable: Bools
    portable: Bools
    averages: Averages
    jumps: csr_array

    @property
    def assignments(self) -> int:
        return len(self.bounds) // 2

    @property
    def counts(self) -> Ints:
        """The people of each assignment."""
        return np.diff(self.bounds[::2])

    @cached_property
    def full_sample(self) -> OutcomeFit:
        return self._fit(self.columns.copy(), np.ones(len(self.people)))

    def refit(self, abilities: Floats, weights: Floats, shocks: Floats) -> OutcomeFit:
        """For a replication's `abilities` (factor, person) and `weights`, over all the people of the model. The
        `shocks` are those of `Probit.fit`."""
        columns = self.columns.copy()
        columns[:, 1 : 1 + len(abilities)] = abilities[:, self.people].T
        return self._fit(columns, weights[self.people], self.full_sample.probit, shocks)

    def _fit(
        self, columns: Floats, weights: Floats, start: ProbitFit | None = None, shocks: Floats | None = None
    ) -> OutcomeFit:
        outcome, square, probit = self.regressors + OUTCOME, None, None
        if self.probit is not None:
            probit = self.probit.fit(columns[:, : self.regressors], weights, start, shocks)
            columns[:, outcome] -= probit.predict(
                np.arange(len(columns)), np.repeat(np.arange(self.assignments), self.counts)
            )
        weighted = columns * weights[:, None]
        products = _products(weighted, columns, self.bounds)
        if self.curved:
            own = slice(outcome + 1)
            square = fit_common_square(
                columns[:, own], weighted[:, own], products[..., own, own], self.bounds, self.excess, self.estimable
            )
            columns[:, outcome] -= square.values
            weighted[:, outcome] = columns[:, outcome] * weights
            changed = _products(weighted, columns[:, outcome], self.bounds)
            products[..., outcome, :] = products[..., outcome] = changed
        equations = fit_equations(products, self.regressors, self.estimable)
        return OutcomeFit(columns, weighted, products, equations, square, probit)

    def statistics(self, fit: OutcomeFit) -> OutcomeStatistics:
        own, estimable = np.arange(self.assignments), self.estimable[: self.assignments]
        blank, units = np.where(estimable, 1, np.nan), np.array([self.scale, 1])
        abilities = slice(1, 1 + self.excess.shape[1])
        outcome = (fit.equations[..., OUTCOME] if fit.probit is None else fit.probit.coefficients)[own]
        loadings = np.stack([self._mean_slopes(fit), fit.equations[own, abilities, ATTENDANCE + own]], axis=2)
        return OutcomeStatistics(
            averages=self.averages.evaluate(fit.weighted, fit.equations, fit.probit.predict if fit.probit else None)
            * units,
            loadings=loadings * blank[:, None, None] * units,
            running=np.array(running_coefficient(fit.products, fit.equations, estimable) * self.scale),
            misfits=self.jumps @ self._weighted_residuals(fit) * blank * self.scale,
            equations=outcome * blank[:, None] * self.scale,
            probit_slopes=outcome[:, abilities if fit.probit else slice(0)],
        )

    def _weighted_residuals(self, fit: OutcomeFit) -> Floats:
        residuals = fit.weighted[:, self.regressors + OUTCOME].copy()
        if fit.probit is None:
            for own, (a, b) in enumerate(pairwise(self.bounds[::2])):
                residuals[a:b] -= fit.weighted[a:b, : self.regressors] @ fit.equations[own, :, OUTCOME]
        return residuals

    def _mean_slopes(self, fit: OutcomeFit) -> Floats:
        """The outcome's slope on each ability, averaged over each assignment's own people."""
        slopes = fit.equations[: self.assignments, 1 : 1 + self.excess.shape[1], OUTCOME].copy()
        for own, people in enumerate(slice(*ends) for ends in pairwise(self.bounds[::2])):
            weights = fit.weighted[people, 0]
            shares = weights / max(weights.sum(), 1)
            if self.probit is not None and fit.probit is not None:
                regressors = fit.columns[:, : self.regressors]
                slopes[own] = shares @ self.probit.slopes(fit.probit.coefficients[own], regressors, people)
            elif fit.square is not None:
                slopes[own] += shares @ fit.square.slopes[people]
        return slopes


def covariate_columns(data: LatentRdData) -> Floats:
    """The standardized covariates, as (column, person)."""
    return standardize(data.covariates.T)[0]


def outcome_model(
    outcome: int,
    data: LatentRdData,
    comparisons: list[OfferComparison],
    abilities: Floats,
    excess: Floats,
    bandwidths: Floats,
    *,
    linear: bool,
) -> OutcomeModel:
    """Set up the model of the outcome at this position.

    `abilities` is (factor, person), and `excess` (person, factor, factor) is their posterior covariance less its mean.
    `bandwidths` gives each assignment's local RD bandwidth for this outcome, or NaN.
    """
    count = len(data.schools)
    half = 2 * data.assignment + data.upper_half
    people = np.flatnonzero(~np.isnan(data.outcomes[outcome]))
    people = people[np.argsort(half[people], kind="stable")]
    bounds = np.searchsorted(half[people], np.arange(2 * count + 1))
    position = np.full(len(half), -1)
    position[people] = np.arange(len(people))

    values = data.outcomes[outcome : outcome + 1]
    standard, centre, scale = standardize(values if len(people) else np.zeros(values.shape))
    regressors = np.vstack([np.ones(len(half)), abilities, covariate_columns(data)])
    attends = np.arange(count)[:, None] == data.enrolled
    columns = np.ascontiguousarray(np.vstack([regressors, standard, data.standing, attends])[:, people].T)
    estimable = portable = _estimable(_products(columns, columns, bounds), len(regressors), len(abilities))
    bends, probit = not linear and bool(estimable.any()), None
    if bends and is_yes_no(values):
        answers = columns[:, len(regressors) + OUTCOME] = values[0, people]
        centre, scale = np.zeros(1), np.ones(1)
        # A probit learns its slopes from the rarer answer, and needs enough of them to predict for other people.
        portable = estimable & (rarer_answers(answers, bounds) >= TOO_FEW_EVENTS)
        probit = Probit.of(answers, columns[:, : len(regressors)], excess[people], bounds, estimable)
    return OutcomeModel(
        name=data.outcome_names[outcome],
        people=people,
        position=position,
        bounds=bounds,
        columns=columns,
        excess=excess[people],
        regressors=len(regressors),
        centre=float(centre[0]),
        scale=float(scale[0]),
        curved=bends and probit is None,
        probit=probit,
        estimable=estimable,
        portable=portable,
        averages=plan_averages(data, comparisons, position, estimable, portable),
        jumps=jump_weights(data.applications, position, bandwidths),
    )


def rarer_answers(answers: Floats, bounds: Ints) -> Ints:
    """For each equation, how many of its people give the rarer of yes and no."""
    spans = [*pairwise(bounds[::2]), *pairwise(bounds)]
    return np.array([min(answers[a:b].sum(), b - a - answers[a:b].sum()) for a, b in spans], dtype=np.int64)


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
