"""Starting values: the closed forms of appendix C, on measures with the covariates partialled out."""

from itertools import combinations, permutations

import numpy as np

from estimators.core.arrays import Floats
from estimators.core.errors import EstimationError
from estimators.engines.factor_model.measures import SPARE_PEOPLE, Measures
from estimators.engines.factor_model.parameters import Parameters

_STEEPEST_SLOPE = 0.25


def closed_forms(measures: Measures, heteroskedastic: bool) -> Parameters:
    """Estimate the parameters from moments, held within the range of a proper model, which a small sample may leave."""
    means = measures.least_squares()
    fitted = means @ measures.design
    residuals = (measures.values - fitted) * measures.observed
    shared = measures.observed @ measures.observed.T
    covariance = residuals @ residuals.T / np.maximum(shared, 1)
    compared = (shared >= SPARE_PEOPLE) & ~np.eye(len(shared), dtype=bool)
    _require_overlap(measures, compared)

    # `signal` is λ·sd(θ | X): a measure's covariance with its factor in standard units.
    signal = np.concatenate(
        [_signals(covariance[np.ix_(own, own)], compared[np.ix_(own, own)]) for own in _own(measures)]
    )
    sds = signal[measures.leads]
    loadings = signal / sds[measures.factor_of]
    root = sds[:, None] * np.linalg.cholesky(_factor_correlations(measures, covariance, compared, signal))
    slopes = _slopes(measures, fitted, residuals, loadings) if heteroskedastic else np.zeros(len(signal))
    # E[σ²] = exp(2γ + 2δ²·Var θ) for a normal θ with mean 0.
    spread = (fitted[measures.leads].var(axis=1) + sds**2)[measures.factor_of]
    log_sds = 0.5 * np.log(1 - signal**2) - slopes**2 * spread
    return Parameters(means, loadings, log_sds, slopes, root)


def _own(measures: Measures) -> list[np.ndarray]:
    return [np.flatnonzero(measures.factor_of == f) for f in range(len(measures.factors))]


def _signals(covariance: Floats, compared: np.ndarray) -> Floats:
    """λₖ²·σ² = Cov[k, j]·Cov[k, l] / Cov[j, l], by least squares over every pair of other measures."""
    known = covariance * compared
    squares = np.empty(len(known))
    for k in range(len(known)):
        others = known * np.outer(compared[k], compared[k])
        squares[k] = known[k] @ others @ known[k] / (others**2).sum() if others.any() else 0.5
    signs = np.where(np.linalg.eigh(known + np.diag(squares.clip(0.05, 0.9)))[1][:, -1] < 0, -1.0, 1.0)
    return signs * signs[0] * np.sqrt(squares.clip(0.05, 0.9))


def _factor_correlations(measures: Measures, covariance: Floats, compared: np.ndarray, signal: Floats) -> Floats:
    correlations, own = np.eye(len(measures.factors)), _own(measures)
    for f, g in combinations(range(len(own)), 2):
        implied = (np.outer(signal, signal) * compared)[np.ix_(own[f], own[g])]
        found = (implied * covariance[np.ix_(own[f], own[g])]).sum() / max((implied**2).sum(), 1e-12)
        correlations[f, g] = correlations[g, f] = np.clip(found, -0.95, 0.95)
    while np.linalg.eigvalsh(correlations)[0] < 0.04:
        correlations = 0.95 * correlations + 0.05 * np.eye(len(own))
    return correlations


def _slopes(measures: Measures, fitted: Floats, residuals: Floats, loadings: Floats) -> Floats:
    """δₖ from Var[error of k | j] = Var[k | j] − (λₖ/λₗ)·Cov[k, l | j], in the two halves of a third measure j."""
    found: list[list[float]] = [[] for _ in loadings]
    for own in _own(measures):
        for k, other, split in permutations(own[:4], 3):
            rows = np.flatnonzero(measures.observed[[k, other, split]].all(axis=0))
            if len(rows) < 10 * SPARE_PEOPLE:
                continue
            ability = fitted[own[0]] + residuals[other] / loadings[other]
            error = residuals[k] * (residuals[k] - loadings[k] / loadings[other] * residuals[other])
            low, high = np.array_split(rows[np.argsort(measures.values[split, rows])], 2)
            gap, variances = ability[high].mean() - ability[low].mean(), (error[low].mean(), error[high].mean())
            if min(variances) > 0 and abs(gap) > 0.1:
                found[k].append(0.5 * np.log(variances[1] / variances[0]) / gap)
    steepest = _STEEPEST_SLOPE / measures.values[measures.leads].std(axis=1).clip(1)[measures.factor_of]
    return np.array([np.mean(slopes) if slopes else 0.0 for slopes in found]).clip(-steepest, steepest)


def _require_overlap(measures: Measures, compared: np.ndarray) -> None:
    for factor, own in zip(measures.factors, _own(measures), strict=True):
        for k in own[~compared[np.ix_(own, own)].any(axis=1)]:
            raise EstimationError(
                f"Fewer than {SPARE_PEOPLE} people have '{measures.names[k]}' together with another measure of "
                f"'{factor}', so its noise cannot be told from ability. Use measures that the same people took.",
                code="measures_do_not_overlap",
            )
