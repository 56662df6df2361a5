"""Rows of the result, from the full-sample statistics and their spread over the bootstrap."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from estimators.core.arrays import Floats
from estimators.core.result import Estimate
from estimators.engines.factor_model import terms
from estimators.methods.latent_rd.bootstrap import BootstrapRun, spread
from estimators.methods.latent_rd.comparisons import PLACEBO
from estimators.methods.latent_rd.data import LatentRdData
from estimators.methods.latent_rd.fitted import LatentRdFit
from estimators.methods.latent_rd.outcome_model import OutcomeModel, OutcomeStatistics
from estimators.stats.robust_sets import fieller_set

# Attendance is 0 or 1, so a difference or an error under this is rounding.
_ROUNDING = 1e-9


def extrapolation_rows(fitted: LatentRdFit, run: BootstrapRun) -> list[Estimate]:
    """Tables 6 to 8: the effects away from each cutoff, and the placebos. All are null if the fit did not converge."""
    outcomes = zip(fitted.models, run.point.outcomes, run.draws.outcomes, strict=True)
    rows = [row for parts in outcomes for row in _outcome_rows(fitted.data, *parts, fitted.spec.level)]
    return rows if fitted.measurement.converged else [_withheld(row) for row in rows]


def measurement_rows(fitted: LatentRdFit, run: BootstrapRun) -> list[Estimate]:
    """Table 4: the measurement model's terms, with the bootstrap's errors or, without replications, robust ones."""
    fit = fitted.measurement
    errors = terms.robust_errors(fit) if fit.converged and len(run.succeeded) < 2 else spread(run.draws.terms)
    return terms.term_rows(fit.measures, run.point.terms, errors, fitted.spec.level)


def bootstrap_row(term: str, estimate: float, error: float, level: float, labels: dict[str, Any]) -> Estimate:
    """An estimate with as much as is known: its value, and its error with the normal interval."""
    if not np.isfinite(estimate):
        return Estimate(term=term, **labels)
    if np.isnan(error):
        return Estimate(term=term, estimate=float(estimate), **labels)
    return Estimate.normal(term, estimate, error, level, **labels)


def _withheld(row: Estimate) -> Estimate:
    return Estimate(term=row.term, variable=row.variable, model=row.model, school=row.school, group=row.group, n=row.n)


def _outcome_rows(
    data: LatentRdData, model: OutcomeModel, point: OutcomeStatistics, draws: OutcomeStatistics, level: float
) -> Iterator[Estimate]:
    errors = spread(draws.averages)
    for k, average in enumerate(model.averages.rows):
        if average.is_bin:
            continue
        comparison = average.comparison
        labels: dict[str, Any] = {
            "variable": model.name,
            "model": comparison.model,
            "school": data.schools[comparison.assignment],
            "group": average.group,
            "n": len(average.members) or average.left_out,
        }
        if comparison.model == PLACEBO:
            labels["model"] = data.labels[comparison.assignment][1] if data.single_cutoff else None
            yield bootstrap_row("placebo", point.averages[k, 0], errors[k, 0], level, labels)
        else:
            yield from _ratio_rows(point.averages[k], errors[k], draws.averages[:, k], level, labels)


def _ratio_rows(
    point: Floats, errors: Floats, draws: Floats, level: float, labels: dict[str, Any]
) -> Iterator[Estimate]:
    """Lemma 4: the effect is the reduced form over the first stage."""
    reduced_form, first_stage = point
    first_error = 0.0 if errors[1] < _ROUNDING else errors[1]
    if abs(first_stage - np.round(first_stage)) < _ROUNDING:
        first_stage = np.round(first_stage)
    yield bootstrap_row("first_stage", first_stage, first_error, level, labels)
    yield bootstrap_row("reduced_form", reduced_form, errors[0], level, labels)
    with np.errstate(divide="ignore", invalid="ignore"):
        effect, error = reduced_form / first_stage, spread(draws[:, 0] / draws[:, 1])
    if np.isfinite(effect) and first_error > 0:
        covariance = np.cov(draws[np.isfinite(draws).all(axis=1)].T)
        robust_set = fieller_set(reduced_form, first_stage, covariance, level)
        labels = labels | {"first_stage_f": float(first_stage / first_error) ** 2, "robust_set": robust_set}
    yield bootstrap_row("effect", effect, float(error), level, labels)
