"""Whether a fitted measurement model can be trusted: its convergence, its measures and its fit to the data."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np

from estimators.core.arrays import Floats
from estimators.core.intervals import critical_value
from estimators.core.phrasing import listing, number
from estimators.core.result import Notice
from estimators.engines.factor_model import warnings
from estimators.engines.factor_model.fit import INTEGRATION_TOLERANCE, MeasurementFit
from estimators.engines.factor_model.posterior import uncapped_residuals
from estimators.stats.checks import SERIOUS_LEVEL

# The checks of correlations and of skewness share one level.
_KINDS_OF_CHECK = 2


def measurement_diagnostics(fit: MeasurementFit) -> dict[str, Any]:
    """How the search for the maximum went, as a result's diagnostics."""
    return {
        "log_likelihood": fit.log_likelihood,
        "converged": bool(fit.converged),
        "iterations": fit.iterations,
        "nodes": len(fit.likelihood.nodes.log_weights),
        "integration_error": fit.integration_error,
    }


def reliabilities(fit: MeasurementFit) -> Floats:
    """The share of each measure's variance, given the covariates, that is ability."""
    parameters, own = fit.evaluation.parameters, fit.measures.factor_of
    variances = (parameters.root**2).sum(axis=1)[own]
    slopes = parameters.slopes[:, None]
    log_variances = 2 * (parameters.log_sds[:, None] + slopes * fit.evaluation.prior_means[own])
    noise = np.exp((log_variances + 2 * slopes**2 * variances[:, None]).clip(max=200)).mean(axis=1)
    signal = parameters.loadings**2 * variances
    return signal / (signal + noise)


def measurement_warnings(fit: MeasurementFit) -> Iterator[Notice]:
    """The signs that the fitted model should not be trusted."""
    measures, reliability = fit.measures, reliabilities(fit)
    names = np.array(measures.names)
    if not fit.converged:
        yield warnings.NOT_CONVERGED()
    if (exact := names[reliability > warnings.NEARLY_EXACT]).size:
        yield warnings.ERROR_VARIANCE_NEAR_ZERO(measures=listing(exact))
    if (weak := names[reliability < warnings.NEARLY_NOISE]).size:
        informative = reliability >= warnings.NEARLY_NOISE
        enough = informative[measures.leads].all() and np.bincount(measures.factor_of, informative).min() >= 3
        yield warnings.WEAK_MEASURE(measures=listing(weak), serious=not enough)
    if fit.converged and (distance := fit.integration_error) > INTEGRATION_TOLERANCE:
        yield warnings.INTEGRATION_INEXACT(distance=number(distance, 2), serious=distance > warnings.GRAVELY_INEXACT)
    root = fit.evaluation.parameters.root
    unit = root / np.linalg.norm(root, axis=1, keepdims=True)
    for (f, first), (g, second) in combinations(enumerate(measures.factors), 2):
        if abs(correlation := unit[f] @ unit[g]) > warnings.NEARLY_ONE:
            yield warnings.FACTOR_CORRELATION_NEAR_ONE(first=first, second=second, correlation=correlation)
    if fit.converged:
        yield from _misfits(fit)


def _misfits(fit: MeasurementFit) -> list[Notice]:
    """Two moments of the measures that the model fixes, and that the data can contradict.

    Both are taken given the covariates. A missing measure enters by its posterior expectation, so gaps that depend on
    the other measures raise no alarm. A score at a limit enters by what it might have been without one.
    """
    parameters, measures = fit.evaluation.parameters, fit.measures
    residuals = fit.likelihood.completed_measures(fit.evaluation) - parameters.means @ measures.design
    unseen = parameters.loadings[:, None] * (1 - measures.observed)
    if (censored := np.flatnonzero(measures.sides.any(axis=0))).size:
        residuals[:, censored], unseen[:, censored] = uncapped_residuals(measures, fit.evaluation, censored), 0
    return [*_unexplained_correlations(fit, residuals, unseen), *_skewed_abilities(fit, residuals, unseen)]


def _unexplained_correlations(fit: MeasurementFit, residuals: Floats, unseen: Floats) -> Iterator[Notice]:
    """Assumption C.2 gives Cov[j, k] = λⱼ·λₖ·Cov[θ]. Each measure has unit variance, so these are correlations."""
    parameters, own, names = fit.evaluation.parameters, fit.measures.factor_of, fit.measures.names
    implied = np.outer(parameters.loadings, parameters.loadings) * (parameters.root @ parameters.root.T)[own][:, own]
    posterior, pairs = fit.evaluation.ability_covariances, list(combinations(range(len(own)), 2))
    found = []
    for j, k in pairs:
        products = residuals[j] * residuals[k] + unseen[j] * unseen[k] * posterior[own[j], own[k]]
        if _departs(products - implied[j, k], warnings.CORRELATION_GAP, len(pairs)):
            found.append((abs(products.mean() - implied[j, k]), products.mean(), j, k))
    if found:
        _, seen, j, k = max(found)
        others = f", the worst of {len(found)} such pairs" if len(found) > 1 else ""
        yield warnings.MEASURES_DO_NOT_FIT(
            first=names[j], second=names[k], seen=seen, implied=implied[j, k], others=others
        )


def _skewed_abilities(fit: MeasurementFit, residuals: Floats, unseen: Floats) -> Iterator[Notice]:
    """Three measures with independent errors have the mean product λ₁·λ₂·λ₃·E[u³], whatever those errors' variances."""
    parameters, measures = fit.evaluation.parameters, fit.measures
    for f, factor in enumerate(measures.factors):
        own = np.flatnonzero(measures.factor_of == f)
        best = own[np.argsort(-np.abs(parameters.loadings[own]) * measures.observed[own].mean(axis=1))[:3]]
        (r0, r1, r2), (g0, g1, g2) = residuals[best], unseen[best]
        products = r0 * r1 * r2 + fit.evaluation.ability_covariances[f, f] * (
            r0 * g1 * g2 + g0 * r1 * g2 + g0 * g1 * r2
        )
        cubes = products / (parameters.loadings[best].prod() * np.linalg.norm(parameters.root[f]) ** 3)
        if _departs(cubes, warnings.SKEWNESS, len(measures.factors)):
            yield warnings.SKEWED_ABILITY(factor=factor, skewness=cubes.mean())


def _departs(values: Floats, least: float, tests: int) -> bool:
    """Whether the mean is beyond `least`, and beyond chance over all the `tests`. The error ignores that the model was
    fitted to these people, which overstates it."""
    chance = critical_value(1 - SERIOUS_LEVEL / (_KINDS_OF_CHECK * tests)) * values.std() / np.sqrt(len(values))
    return bool(abs(values.mean()) > max(least, chance))
