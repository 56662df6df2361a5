"""Maximum likelihood for the measurement model."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from estimators.core.arrays import Bools, Floats
from estimators.core.method import Context
from estimators.engines.factor_model import nodes
from estimators.engines.factor_model.likelihood import Evaluation, Likelihood
from estimators.engines.factor_model.measures import Measures
from estimators.engines.factor_model.newton import climb
from estimators.engines.factor_model.parameters import Parameters, lower_bounds
from estimators.engines.factor_model.spec import MeasurementSpec
from estimators.engines.factor_model.start import closed_forms

_ROUNDS = 25
_STEPS_A_ROUND = 10
_CONVERGED = 1e-8
_FLAT = 1e-7
# Nodes for each factor, by the number of factors: the first rule that the next one confirms is used.
_RULES = {1: (15, 31, 61), 2: (5, 7, 11, 17, 25), 3: (5, 8, 12, 16)}
# A precise test's limit cuts a posterior off sharply, which may take a finer rule still.
_FINEST_WITH_LIMITS = {1: 101, 2: 35, 3: 22}
# The integration may move the estimates by this many standard errors, all together.
INTEGRATION_TOLERANCE = 0.1


@dataclass(frozen=True)
class MeasurementFit:
    """The maximum of the likelihood, and how it was reached.

    `inverse_information` covers the `free` parameters: not those normalized, or resting on a bound.
    `integration_error` is how far a finer rule would move the estimates, in standard errors.
    """

    likelihood: Likelihood
    evaluation: Evaluation
    free: Bools
    inverse_information: Floats
    converged: bool
    iterations: int
    nodes_per_factor: int = 0
    integration_error: float = 0.0

    @property
    def measures(self) -> Measures:
        return self.likelihood.measures

    @property
    def log_likelihood(self) -> float:
        """The maximum, in the units of the user's measures. The chance of a score at a limit has no unit."""
        jacobian = self.measures.exact.sum(axis=1) @ np.log(self.measures.scales)
        return float(self.evaluation.log_likelihoods.sum() - jacobian)


def fit_measurement(spec: MeasurementSpec, measures: Measures, context: Context) -> MeasurementFit:
    """Maximize the likelihood from the closed forms, with more nodes until a finer rule would change nothing."""
    context.progress(0, "fitting the measurement model (compiling on a first run)")
    factors = len(measures.factors)
    vector, iterations = closed_forms(replace(measures, values=measures.bounded), spec.heteroskedastic).vector(), 0
    is_normal = not spec.heteroskedastic and not measures.censored
    for rule, finer in pairwise(_rules(spec, measures)):
        likelihood = Likelihood(measures, nodes.gauss_hermite(factors, rule), context.check)
        fit = maximize(likelihood.condensed() if is_normal else likelihood, vector, spec.heteroskedastic)
        vector, iterations = fit.evaluation.parameters.vector(), iterations + fit.iterations
        fit = replace(fit, nodes_per_factor=rule, integration_error=_distance_under(finer, fit))
        if is_normal:
            fit = replace(fit, likelihood=likelihood, evaluation=likelihood.at(vector))
        if fit.integration_error < INTEGRATION_TOLERANCE or not np.isfinite(fit.integration_error):
            break
    if spec.integration.method == "simulation":
        context.progress(0.3, "maximizing the simulated likelihood")
        likelihood = Likelihood(measures, integration_nodes(spec, measures, 0), context.check)
        fit = maximize(likelihood, vector, spec.heteroskedastic)
        fit = replace(fit, integration_error=_distance_under(finer, fit))
        iterations += fit.iterations
    return replace(fit, iterations=iterations)


def integration_nodes(spec: MeasurementSpec, measures: Measures, nodes_per_factor: int) -> nodes.Nodes:
    """The nodes or draws that the request asks for. Only quadrature uses `nodes_per_factor`."""
    if spec.integration.method == "quadrature":
        return nodes.gauss_hermite(len(measures.factors), nodes_per_factor)
    draw = nodes.prior_draws if spec.integration.proposal == "prior" else nodes.posterior_draws
    return draw(len(measures.factors), spec.integration.draws, measures.people, spec.seed)


def maximize(likelihood: Likelihood, vector: Floats, heteroskedastic: bool) -> MeasurementFit:
    """Climb from `vector` until the gradient vanishes where the surface curves down.

    Cheap steps toward the top come first, and then rounds of Newton steps, each from a fresh Hessian.
    """
    here, iterations = likelihood.at(vector), 0
    # A condensed likelihood's scores say nothing of the curvature. Its Hessian is cheap, so the last is at the top.
    is_condensed = likelihood.frequencies is not None
    near = _CONVERGED if is_condensed else 1e-4
    if not is_condensed:
        free = _free(likelihood, here, heteroskedastic)
        rough = _positive_inverse(likelihood.rough_information(here, free))[0]
        result = climb(likelihood, here, free, rough.dot, 2 * _STEPS_A_ROUND, 1e-6)
        here, iterations = result.evaluation, result.steps
    for rounds_left in reversed(range(_ROUNDS)):
        free = _free(likelihood, here, heteroskedastic)
        inverse, concave = _positive_inverse(likelihood.information(here, free))
        result = climb(likelihood, here, free, inverse.dot, _STEPS_A_ROUND if rounds_left else 0, _CONVERGED / 100)
        arrived = result.decrement < _CONVERGED and _distance(likelihood, here, free, inverse) ** 2 < near
        here, iterations = result.evaluation, iterations + result.steps
        if arrived or not result.steps:
            break
    return MeasurementFit(likelihood, here, free, inverse, concave and result.decrement < 1e-4, iterations)


def _rules(spec: MeasurementSpec, measures: Measures) -> tuple[int, ...]:
    factors = len(measures.factors)
    if asked := spec.integration.nodes:
        return asked, asked + 4
    if measures.censored:
        return *_RULES[factors], _FINEST_WITH_LIMITS[factors]
    # With constant error variances the posterior is normal, and three nodes are exact.
    return _RULES[factors] if spec.heteroskedastic else (3, 5)


def _free(likelihood: Likelihood, here: Evaluation, heteroskedastic: bool) -> Bools:
    measures = likelihood.measures
    count, factors = len(measures.names), len(measures.factors)
    resting = here.parameters.vector() <= lower_bounds(count, factors, len(measures.design))
    resting &= likelihood.total(here.scores) <= 0
    # An error with no variance has no slope either.
    slopes = (likelihood.unpack(resting.astype(float)).log_sds == 0) & heteroskedastic
    loadings = np.isin(np.arange(count), measures.leads, invert=True)
    allowed = Parameters(
        measures.estimable.astype(float), loadings.astype(float), np.ones(count), slopes.astype(float), np.tri(factors)
    )
    return (allowed.vector() > 0) & ~resting


def _positive_inverse(information: Floats) -> tuple[Floats, bool]:
    """The inverse with every curvature made positive, and whether all were so already."""
    if not np.isfinite(information).all():
        return np.zeros(information.shape), False
    scale = np.sqrt(np.abs(np.diag(information)).clip(1e-6))
    curvatures, axes = np.linalg.eigh(information / np.outer(scale, scale))
    axes /= scale[:, None]
    return (axes / np.abs(curvatures).clip(_FLAT)) @ axes.T, bool(curvatures[0] > _FLAT)


def _distance(likelihood: Likelihood, here: Evaluation, free: Bools, inverse: Floats) -> float:
    gradient = likelihood.total(here.scores)[free]
    return float(np.sqrt(gradient @ inverse @ gradient))


def _distance_under(rule: int, fit: MeasurementFit) -> float:
    finer = replace(fit.likelihood, nodes=nodes.gauss_hermite(len(fit.measures.factors), rule))
    return _distance(finer, finer.at(fit.evaluation.parameters.vector()), fit.free, fit.inverse_information)
