"""The k-step bootstrap of §4.3 (Andrews 2002): resample people, step toward the new maximum, redo the outcome step."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from itertools import pairwise

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import ndtri

from estimators.core.arrays import Floats, Ints
from estimators.core.method import Context
from estimators.engines.factor_model.fit import MeasurementFit
from estimators.engines.factor_model.newton import climb
from estimators.engines.factor_model.parameters import Parameters
from estimators.engines.factor_model.terms import term_values
from estimators.methods.latent_rd.equations import shortest_solution
from estimators.methods.latent_rd.fitted import LatentRdFit
from estimators.methods.latent_rd.outcome_model import OutcomeFit, OutcomeStatistics

# A replication stops early within a hundredth of a standard error of its maximum.
_CLOSE_ENOUGH = 1e-4


@dataclass(frozen=True)
class ReplicationStatistics:
    """All that a replication gives. The results of a bootstrap have the replication as an extra first axis."""

    terms: Floats
    outcomes: list[OutcomeStatistics]

    def flatten(self) -> Floats:
        parts = [array for outcome in self.outcomes for array in vars(outcome).values()]
        return np.concatenate([self.terms, *(array.ravel() for array in parts)])

    def shape_like(self, rows: Floats) -> "ReplicationStatistics":
        """Rows from `flatten`, cut into arrays like these."""
        start = 0

        def take(like: Floats) -> Floats:
            nonlocal start
            start += like.size
            return rows[:, start - like.size : start].reshape(len(rows), *like.shape)

        terms = take(self.terms)
        names = [field.name for field in fields(OutcomeStatistics)]
        outcomes = [OutcomeStatistics(*(take(getattr(each, name)) for name in names)) for each in self.outcomes]
        return ReplicationStatistics(terms, outcomes)


@dataclass(frozen=True)
class BootstrapRun:
    """The full sample's statistics, and those of the replications that `succeeded`, out of the number `asked`."""

    point: ReplicationStatistics
    draws: ReplicationStatistics
    succeeded: Ints
    asked: int

    @property
    def failures(self) -> int:
        return self.asked - len(self.succeeded)


def collect_replications(fitted: LatentRdFit, rows: Floats) -> BootstrapRun:
    """Read all the rows that `replications` gave, and leave out those that failed."""
    point = full_sample(fitted)
    rows = rows.reshape(len(rows), len(point.flatten()))
    succeeded = np.flatnonzero(~np.isnan(rows[:, 0]))
    return BootstrapRun(point, point.shape_like(rows[succeeded]), succeeded, len(rows))


def full_sample(fitted: LatentRdFit) -> ReplicationStatistics:
    """The statistics of the sample itself."""
    fits, weights = [model.full_sample for model in fitted.models], np.ones(len(fitted.data.rows))
    return _statistics(fitted, fitted.measurement.evaluation.parameters, fitted.abilities, weights, fits)


def resample(seed: int, replication: int, people: int) -> Floats:
    """How often each person is drawn in a replication, from its own spawned seed.

    Every worker must get the same sample, so this reads the generator's raw output, which numpy promises never
    to change.
    """
    raw = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(replication,))).random_raw(people)
    drawn = ((raw >> 32) * people) >> 32
    return np.bincount(drawn.view(np.int64), minlength=people).astype(float)


def normal_shocks(seed: int, replication: int, count: int) -> Floats:
    """A replication's standard normal numbers, which every worker gets alike and which are apart from its sample."""
    raw = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(replication, 0))).random_raw(count)
    return ndtri(((raw >> 32) + 0.5) / 2**32)


def spread(draws: Floats) -> Floats:
    """The standard deviation over the first axis, of the finite values; NaN with fewer than two."""
    finite = np.isfinite(draws)
    count = finite.sum(axis=0)
    values = np.where(finite, draws, 0)
    deviations = (values - values.sum(axis=0) / np.maximum(count, 1)) * finite
    return np.hypot.reduce(deviations, axis=0, initial=0) / np.sqrt(np.where(count > 1, count - 1, np.nan))


def replications(fitted: LatentRdFit, numbers: range, context: Context) -> Floats:
    """A row for each replication, all NaN if it fails."""
    rows = np.full((len(numbers), len(full_sample(fitted).flatten())), np.nan)
    curvature = Curvature(fitted.measurement)
    for row, number in enumerate(numbers):
        context.progress(row / len(numbers), "bootstrap replications")
        if (statistics := _replicate(fitted, number, curvature)) is not None:
            rows[row] = statistics.flatten()
    return rows


def _replicate(fitted: LatentRdFit, number: int, curvature: "Curvature") -> ReplicationStatistics | None:
    """One resample's statistics. None if the first step cannot be taken, or the steps end no nearer a maximum than they
    began."""
    weights = resample(fitted.spec.seed, number, len(fitted.data.rows))
    fit, drawn = fitted.measurement, np.flatnonzero(weights)
    likelihood, start = replace(fit.likelihood, measures=fit.measures.among(drawn)), fit.evaluation.among(drawn)
    if fitted.spec.integration.method == "simulation":
        # Draws belong to positions in the sample, so everyone stays in theirs.
        likelihood, start, drawn = fit.likelihood, fit.evaluation, np.arange(len(weights))
    solve = curvature.solver(drawn, weights[drawn])
    gradient = likelihood.total(start.scores, weights[drawn])[fit.free]
    result = climb(likelihood, start, fit.free, solve, fitted.spec.bootstrap.steps, _CLOSE_ENOUGH, weights[drawn])
    if not result.decrement < max(float(gradient @ solve(gradient)), 2 * _CLOSE_ENOUGH):
        return None
    abilities = fit.evaluation.abilities.copy()
    abilities[:, drawn] = result.evaluation.abilities
    abilities += fitted.shifts
    shape = len(fitted.models[0].estimable), fitted.models[0].regressors
    shocks = normal_shocks(fitted.spec.seed, number, shape[0] * shape[1]).reshape(shape)
    fits = (model.refit(abilities, weights, shocks) for model in fitted.models)
    return _statistics(fitted, result.evaluation.parameters, abilities, weights, fits)


def _statistics(
    fitted: LatentRdFit, parameters: Parameters, abilities: Floats, weights: Floats, fits: Iterable[OutcomeFit]
) -> ReplicationStatistics:
    measures, factors = fitted.measurement.measures, slice(1, 1 + len(abilities))
    gram = (measures.design * weights) @ measures.design.T / weights.sum()
    # A reform must not rerun the kernel, so each equation is restated on the full-sample basis. The change in a
    # person's abilities is exactly linear in that basis when no measure is missing or at a limit, and error variances
    # are constant.
    basis = fitted.basis
    weighted = basis.T * weights
    change = shortest_solution(weighted @ basis, weighted @ (abilities.T - basis[:, factors]))
    outcomes = []
    for model, fit in zip(fitted.models, fits, strict=True):
        statistics = model.statistics(fit)
        restated = statistics.equations[:, factors] @ change.T
        restated[:, : model.regressors] += statistics.equations
        outcomes.append(replace(statistics, equations=restated))
    return ReplicationStatistics(term_values(measures, parameters, gram), outcomes)


class Curvature:
    """The full-sample Hessian, adjusted to a resample's covariates.

    A resample may hold a rare category three times over or not at all, and steps with the unadjusted Hessian would
    then diverge. For each measure, T = C⁻ᵀ·(C⁻¹·G·C⁻ᵀ)^(-1/2)·Cᵀ carries the resample's cross-products G back to the
    full sample's, C·Cᵀ, and T·H⁻¹·Tᵀ stands for the resample's inverse Hessian.
    """

    def __init__(self, fit: MeasurementFit) -> None:
        measures = fit.measures
        self._inverse_information = fit.inverse_information
        self._places = [slice(*ends) for ends in pairwise([0, *np.cumsum(measures.estimable.sum(axis=1)).tolist()])]
        # Measures that the same people have share one adjustment.
        patterns: dict[bytes, int] = {}
        self._pattern = [patterns.setdefault(seen.tobytes(), k) for k, seen in enumerate(measures.observed)]
        self._whitened: dict[int, tuple[Floats, Floats, Floats]] = {}
        for k in patterns.values():
            design = measures.design[measures.estimable[k]] * measures.observed[k]
            root = np.linalg.cholesky(design @ design.T)
            inverse = solve_triangular(root, np.eye(len(root)), lower=True)
            self._whitened[k] = np.ascontiguousarray((inverse @ design).T), root, inverse

    def solver(self, people: Ints, weights: Floats) -> Callable[[Floats], Floats]:
        adjustments = {}
        for k, (whitened, root, inverse) in self._whitened.items():
            scaled = whitened[people] * np.sqrt(weights)[:, None]
            sizes, axes = np.linalg.eigh(scaled.T @ scaled)
            adjustments[k] = inverse.T @ (axes / np.sqrt(np.where(sizes > 1e-8, sizes, np.inf))) @ axes.T @ root.T
        blocks = [adjustments[k] for k in self._pattern]

        def adjust(vector: Floats, transposed: bool) -> Floats:
            moved = vector.copy()
            for block, place in zip(blocks, self._places, strict=True):
                moved[place] = vector[place] @ block if transposed else block @ vector[place]
            return moved

        return lambda gradient: adjust(self._inverse_information @ adjust(gradient, True), False)
