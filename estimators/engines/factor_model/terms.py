"""What is reported of the measurement model, in the user's units, and its robust standard errors."""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from scipy.linalg import norm

from estimators.core.arrays import Floats
from estimators.core.intervals import critical_value
from estimators.core.result import Estimate
from estimators.engines.factor_model.fit import MeasurementFit
from estimators.engines.factor_model.measures import Measures
from estimators.engines.factor_model.parameters import Parameters

LABELS = {
    "loading": "Loading: points of the measure for a unit of ability",
    "log_sd_slope": "Change in the error's log standard deviation for a unit of ability",
    "error_sd": "Standard deviation of the error, at average ability",
    "factor_mean": "Mean of the ability",
    "factor_sd": "Standard deviation of the ability",
    "factor_correlation": "Correlation of the abilities",
    "residual_factor_sd": "Standard deviation of the ability, given the covariates",
    "residual_factor_correlation": "Correlation of the abilities, given the covariates",
    "log_likelihood": "Log-likelihood of the measurement model",
    "converged": "The measurement model converged",
    "iterations": "Newton steps",
    "nodes": "Points in each person's integral",
    "integration_error": "How far a finer integral would move the estimates, in standard errors",
}
_POSITIVE = ("error_sd", "factor_sd", "residual_factor_sd")


def term_names(measures: Measures) -> list[tuple[str, str]]:
    """The term and the variable of each value that `term_values` returns."""
    pairs = [",".join(pair) for pair in combinations(measures.factors, 2)]
    variables = {
        "loading": measures.names,
        "log_sd_slope": measures.names,
        "error_sd": measures.names,
        "factor_mean": measures.factors,
        "factor_sd": measures.factors,
        "factor_correlation": pairs,
        "residual_factor_sd": measures.factors,
        "residual_factor_correlation": pairs,
    }
    return [(term, variable) for term, names in variables.items() for variable in names]


def term_values(measures: Measures, parameters: Parameters, gram: Floats) -> Floats:
    """The reported parameters, in the user's units and the order of `term_names`. `gram` is the mean of X·X', over
    which abilities are marginal."""
    return _values(measures, parameters, _prior_moments(measures, parameters, gram))


def robust_errors(fit: MeasurementFit) -> Floats:
    """Each term's standard error, by the sandwich and the delta method, with the covariates sampled too."""
    measures, likelihood, parameters = fit.measures, fit.likelihood, fit.evaluation.parameters
    gram = measures.gram
    moments = _prior_moments(measures, parameters, gram)
    in_terms = np.zeros(parameters.means.shape, dtype=bool)
    in_terms[measures.leads] = True
    moving = fit.free & np.append(in_terms, np.ones(len(fit.free) - in_terms.size, dtype=bool))
    by_parameters = _jacobian(
        lambda at: term_values(measures, likelihood.unpack(at), gram), parameters.vector(), moving
    )
    by_moments = _jacobian(lambda at: _values(measures, parameters, at), moments, np.ones(len(moments), dtype=bool))
    directions = np.zeros(by_parameters.shape)
    directions[:, fit.free] = by_parameters[:, fit.free] @ fit.inverse_information
    means = fit.evaluation.prior_means
    own = np.vstack([means, (means[:, None] * means).reshape(-1, measures.people)]) - moments[:, None]
    parts = zip(likelihood.along(fit.evaluation.scores, directions), by_moments / measures.people, strict=True)
    # This norm does not overflow in large units, as a sum of squares would.
    return np.array([norm(influence + slopes @ own, check_finite=False) for influence, slopes in parts])


def term_rows(measures: Measures, values: Floats, errors: Floats, level: float) -> list[Estimate]:
    """The estimates of the result, from each term's value and standard error. A normalized or fixed value has no error.
    A standard deviation or correlation has its interval within range."""
    counts = dict(zip(measures.names, measures.observed.sum(axis=1), strict=True))
    rows = []
    for (term, variable), value, error in zip(term_names(measures), values, errors, strict=True):
        error = error if error > 1e-12 * abs(value) else np.nan
        labels = {"variable": variable, "n": int(measures.people if "factor" in term else counts[variable])}
        if term in _POSITIVE and error < 10 * value:
            stretch = np.exp(critical_value(level) * error / value)
            labels |= {"ci_low": float(value / stretch), "ci_high": float(value * stretch), "p_value": None}
        elif term.endswith("correlation") and error > 0:
            plain = Estimate.normal(term, value, error, level)
            labels |= {"ci_low": max(plain.ci_low or 0, -1.0), "ci_high": min(plain.ci_high or 0, 1.0)}
        rows.append(Estimate.normal(term, value, error, level, **labels))
    return rows


def _prior_moments(measures: Measures, parameters: Parameters, gram: Floats) -> Floats:
    """E[m] and E[m·m'] for m = E[θ | X]."""
    leads = parameters.means[measures.leads]
    return np.append(leads @ gram[0], leads @ gram @ leads.T)


def _values(measures: Measures, parameters: Parameters, moments: Floats) -> Floats:
    factors, own = len(measures.factors), measures.factor_of
    units, mean = measures.scales[measures.leads], moments[:factors]
    residual = parameters.root @ parameters.root.T
    marginal = residual + moments[factors:].reshape(factors, factors) - np.outer(mean, mean)
    values = [
        parameters.loadings * (measures.scales / units[own]),
        parameters.slopes / units[own],
        np.exp(parameters.log_sds + parameters.slopes * mean[own]) * measures.scales,
        measures.centres[measures.leads] + units * mean,
    ]
    for covariance in (marginal, residual):
        sds = np.sqrt(np.diag(covariance))
        values += [sds * units, (covariance / np.outer(sds, sds))[~np.tri(factors, dtype=bool)]]
    return np.concatenate(values)


def _jacobian(function: Callable[[Floats], Floats], point: Floats, moving: np.ndarray) -> Floats:
    jacobian = np.zeros((len(function(point)), len(point)))
    for position in np.flatnonzero(moving):
        step = np.zeros(len(point))
        step[position] = 1e-5
        jacobian[:, position] = (function(point + step) - function(point - step)) / 2e-5
    return jacobian
