"""Two moments of the measures that the model fixes, and that the data can contradict.

Both are taken given the covariates. A missing measure enters by its posterior expectation, so gaps that depend on the
other measures raise no alarm. A score at a limit enters by what it might have been without one.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.special import ndtri

from estimators.core.arrays import Floats
from estimators.core.result import Notice
from estimators.engines.factor_model.fit import MeasurementFit
from estimators.engines.factor_model.posterior import uncapped_residuals
from estimators.output.warnings import serious

# A departure is reported when it is both this large and this unlikely to be chance.
_CORRELATION_GAP = 0.05
_SKEWNESS = 0.25
_FALSE_ALARMS = 0.005


def misfits(fit: MeasurementFit) -> list[Notice]:
    if not fit.converged:
        return []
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
        if _departs(products - implied[j, k], _CORRELATION_GAP, len(pairs)):
            found.append((abs(products.mean() - implied[j, k]), products.mean(), j, k))
    if found:
        _, seen, j, k = max(found)
        others = f", the worst of {len(found)} such pairs" if len(found) > 1 else ""
        message = (
            f"Given the covariates, '{names[j]}' and '{names[k]}' have a correlation of {seen:.2f} where the model "
            f"implies {implied[j, k]:.2f}{others}. An ability is missing from the model, or some measures share an "
            "error, as sections of one sitting may. The abilities are then mismeasured, and so is whatever rests on "
            "them. Add a factor, regroup the measures, or merge those that share an error into one."
        )
        yield serious(
            "measures_do_not_fit",
            message,
            doubt="the measures' correlations point to a missing ability or a shared error",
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
        if _departs(cubes, _SKEWNESS, len(measures.factors)):
            message = (
                f"Given the covariates, '{factor}' has a skewness of about {cubes.mean():.2f}, and the model takes it "
                "to be normal. Abilities in the tails are then misjudged, and 'log_sd_slope' absorbs part of the skew. "
                "If it comes from the tests' scales, convert each measure to normal scores; if from a mix of "
                "groups, add the covariates that tell them apart."
            )
            yield serious(
                "skewed_ability", message, doubt="abilities are skewed, and the model takes them to be normal"
            )


def _departs(values: Floats, least: float, tests: int) -> bool:
    """The error ignores that the model was fitted to these people, which overstates it."""
    chance = -ndtri(_FALSE_ALARMS / (2 * tests)) * values.std() / np.sqrt(len(values))
    return bool(abs(values.mean()) > max(least, chance))
