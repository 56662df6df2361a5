"""Each person's whole posterior, as nodes and weights. A floor or a ceiling skews it, so two moments may not do."""

import numpy as np
from scipy.special import log_ndtr, softmax

from estimators.core.arrays import Floats, Ints
from estimators.engines.factor_model.likelihood import Evaluation
from estimators.engines.factor_model.measures import Measures
from estimators.engines.factor_model.nodes import gauss_hermite

_PEOPLE_AT_A_TIME = 2000


def posterior_nodes(
    measures: Measures, evaluation: Evaluation, people: Ints, per_factor: int = 7
) -> tuple[Floats, Floats]:
    """Abilities (factor, node, person) for the `people`, and weights (node, person) that add up to 1 for each."""
    parameters, factors = evaluation.parameters, len(measures.factors)
    rule = gauss_hermite(factors, per_factor)
    points = rule.points[0, :, :, 0]
    roots = np.linalg.cholesky(evaluation.ability_covariances[..., people].transpose(2, 0, 1) + 1e-12 * np.eye(factors))
    abilities = evaluation.abilities[:, None, people] + np.einsum("pfg,ng->fnp", roots, points)
    deviations = abilities - evaluation.prior_means[:, None, people]
    standard = np.tensordot(np.linalg.inv(parameters.root), deviations, axes=1)
    heights = (rule.log_weights + 0.5 * (points**2).sum(axis=1))[:, None] - 0.5 * (standard**2).sum(axis=0)
    means = parameters.means @ measures.design[:, people]
    for k, f in enumerate(measures.factor_of):
        log_sds = (parameters.log_sds[k] + parameters.slopes[k] * abilities[f]).clip(-100, 100)
        z = (measures.bounded[k, people] - means[k] - parameters.loadings[k] * deviations[f]) / np.exp(log_sds)
        heights -= measures.exact[k, people] * (log_sds + 0.5 * z * z)
        sides = measures.sides[k, people]
        heights[:, sides != 0] += log_ndtr(-(sides * z)[:, sides != 0])
    return abilities, softmax(heights, axis=0)


def uncapped_residuals(measures: Measures, evaluation: Evaluation, people: Ints) -> Floats:
    """Each measure (measure, person), less its mean given the covariates, as it might have been with no limits or gaps.

    Ability is drawn once from the posterior, and a hidden score takes its mean given that ability. Errors are
    independent, so a product of different measures then has the mean that it would have if nothing were hidden.
    """
    parameters, own, random = evaluation.parameters, measures.factor_of, np.random.default_rng(0)
    drawn = []
    for some in np.array_split(people, 1 + len(people) // _PEOPLE_AT_A_TIME):
        nodes, weights = posterior_nodes(measures, evaluation, some)
        chosen = (weights.cumsum(axis=0)[:-1] < random.random(len(some))).sum(axis=0)
        drawn.append(nodes[:, chosen, np.arange(len(some))])
    abilities, sides = np.hstack(drawn), measures.sides[:, people]
    signal = parameters.loadings[:, None] * (abilities - evaluation.prior_means[:, people])[own]
    sds = np.exp(parameters.log_sds[:, None] + parameters.slopes[:, None] * abilities[own])
    residuals = measures.bounded[:, people] - parameters.means @ measures.design[:, people]
    t = sides * (residuals - signal) / sds
    hazard = np.exp(-0.5 * t * t - log_ndtr(-t)) / np.sqrt(2 * np.pi)
    return np.where(measures.exact[:, people] > 0, residuals, signal + sides * sds * hazard)
