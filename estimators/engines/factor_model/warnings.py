"""Signs that a fitted measurement model should not be trusted."""

from itertools import combinations

import numpy as np

from estimators.core.arrays import Floats
from estimators.core.phrasing import listing, number
from estimators.core.result import Notice
from estimators.engines.factor_model.fit import INTEGRATION_TOLERANCE, MeasurementFit
from estimators.engines.factor_model.measures import Measures
from estimators.engines.factor_model.misfit import misfits
from estimators.output.warnings import caution, serious

NOT_CONVERGED = "The measurement model did not converge"
_NEARLY_EXACT = 0.98
_NEARLY_NOISE = 0.05
_NEARLY_ONE = 0.97
# A shift of half a standard error leaves a 95% interval covering 92% of the time.
_GRAVELY_INEXACT = 0.5


def reliabilities(fit: MeasurementFit) -> Floats:
    """The share of each measure's variance, given the covariates, that is ability."""
    parameters, own = fit.evaluation.parameters, fit.measures.factor_of
    variances = (parameters.root**2).sum(axis=1)[own]
    slopes = parameters.slopes[:, None]
    log_variances = 2 * (parameters.log_sds[:, None] + slopes * fit.evaluation.prior_means[own])
    noise = np.exp((log_variances + 2 * slopes**2 * variances[:, None]).clip(max=200)).mean(axis=1)
    signal = parameters.loadings**2 * variances
    return signal / (signal + noise)


def cautions(fit: MeasurementFit) -> list[Notice]:
    measures, reliability = fit.measures, reliabilities(fit)
    names = np.array(measures.names)
    notices = []
    if not fit.converged:
        message = (
            f"{NOT_CONVERGED}: the likelihood has no clear peak, so its numbers are where the search stopped, and not "
            "estimates. Check that each factor's measures are correlated, and try fewer factors or 'heteroskedastic' "
            "set to false."
        )
        notices.append(serious("not_converged", message, doubt="the model of abilities could not be fitted"))
    if (exact := names[reliability > _NEARLY_EXACT]).size:
        message = (
            f"The error variance of {listing(exact)} is near zero, so the factor is little more than that measure and "
            "standard errors are unreliable. This happens when one measure is built from the others, or two share an "
            "error. Replace it with a separate test."
        )
        notices.append(serious("error_variance_near_zero", message, doubt="a measure's error variance is near zero"))
    if (weak := names[reliability < _NEARLY_NOISE]).size:
        message = (
            f"Ability explains under {_NEARLY_NOISE:.0%} of the variance of {listing(weak)}, given the covariates. A "
            "factor needs three informative measures, and its first sets the scale. Replace the weak ones."
        )
        informative = reliability >= _NEARLY_NOISE
        if informative[measures.leads].all() and np.bincount(measures.factor_of, informative).min() >= 3:
            notices.append(caution("weak_measure", message))
        else:
            notices.append(serious("weak_measure", message, doubt="a measure hardly reflects its ability"))
    if fit.converged and fit.integration_error > INTEGRATION_TOLERANCE:
        message = (
            f"A more exact integral would move the estimates by {number(fit.integration_error, 2)} standard errors, "
            "all together. Use quadrature with its default nodes, or more draws; if this is the default, error "
            "variances change steeply with ability or a very precise test has a limit, so raise 'integration.nodes', "
            "transform the measures or set 'heteroskedastic' to false."
        )
        if fit.integration_error > _GRAVELY_INEXACT:
            notices.append(serious("integration_inexact", message, doubt="the integral over ability is inexact"))
        else:
            notices.append(caution("integration_inexact", message))
    return notices + _merged_factors(measures, fit.evaluation.parameters.root) + misfits(fit)


def _merged_factors(measures: Measures, root: Floats) -> list[Notice]:
    unit = root / np.linalg.norm(root, axis=1, keepdims=True)
    return [
        caution(
            "factor_correlation_near_one",
            f"Given the covariates, '{measures.factors[f]}' and '{measures.factors[g]}' have a correlation of "
            f"{unit[f] @ unit[g]:.3f}. The measures can hardly tell them apart, so whatever is said of one alone is "
            "unreliable. Merge them into one factor.",
        )
        for f, g in combinations(range(len(root)), 2)
        if abs(unit[f] @ unit[g]) > _NEARLY_ONE
    ]
