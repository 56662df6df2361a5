"""Rows of the result, from the full-sample statistics and their spread over the bootstrap."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from estimators.core.arrays import Floats
from estimators.core.result import Estimate
from estimators.methods.latent_rd.comparisons import PLACEBO
from estimators.methods.latent_rd.outcome_model import OutcomeModel, OutcomeStatistics
from estimators.methods.latent_rd.resampling import bootstrap_row, spread
from estimators.methods.latent_rd.study import Study
from estimators.stats.robust_sets import fieller_set

# Attendance is 0 or 1, so a difference or an error under this is rounding.
_ROUNDING = 1e-9


def extrapolation_rows(
    study: Study, model: OutcomeModel, point: OutcomeStatistics, draws: OutcomeStatistics, level: float
) -> Iterator[Estimate]:
    errors = spread(draws.averages)
    for k, average in enumerate(model.averages.rows):
        if average.is_bin:
            continue
        comparison = average.comparison
        labels: dict[str, Any] = {
            "variable": model.name,
            "model": comparison.model,
            "school": study.schools[comparison.assignment],
            "group": average.group,
            "n": len(average.members) or average.left_out,
        }
        if comparison.model == PLACEBO:
            labels["model"] = study.labels[comparison.assignment][1] if study.single_cutoff else None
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
