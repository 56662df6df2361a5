"""The tables of one outcome: its loadings (Table 5), its curves (Figures 7 and 8) and the model's checks."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from estimators.core.result import Table
from estimators.methods.latent_rd.comparisons import PLACEBO
from estimators.methods.latent_rd.equations import OUTCOME
from estimators.methods.latent_rd.fitted import Fitted
from estimators.methods.latent_rd.outcome_model import OutcomeModel, OutcomeStatistics
from estimators.methods.latent_rd.resampling import spread

Rows = Iterator[dict[str, Any]]
_TEXT = ("variable", "model", "school", "assignment", "side", "response", "factor", "check")


@dataclass(frozen=True)
class OutcomeResult:
    model: OutcomeModel
    point: OutcomeStatistics
    draws: OutcomeStatistics


def outcome_tables(fitted: Fitted, results: list[OutcomeResult]) -> dict[str, Table]:
    """With no results, the tables are empty."""

    def stacked(rows: Any, columns: str) -> pd.DataFrame:
        frame = pd.DataFrame([row for result in results for row in rows(fitted, result)], columns=columns.split())
        return frame.astype(
            {name: "str" if name in _TEXT else int if name == "applicants" else float for name in frame}
        )

    return {
        "outcome_loadings": Table(
            stacked(_loadings, "variable school assignment response factor estimate std_error applicants"),
            "Outcomes and attendance on abilities, under each assignment",
            "The mean change for a unit of ability, among those with the assignment. Attendance is at the school "
            "offered; with no offer, at none of them.",
            counts=("applicants",),
        ),
        "curves": Table(
            stacked(
                _curves,
                "variable model school assignment side running applicants observed fitted extrapolated effect "
                "std_error ci_low ci_high",
            ),
            "Fits and extrapolations along the running variable",
            "By bin: the mean outcome, the model's fit, and its prediction under the other assignment. The effect is "
            "that of the offer, and the interval is the effect's.",
            counts=("applicants",),
        ),
        "checks": Table(
            stacked(_checks, "variable check school bandwidth estimate std_error p_value"),
            "Checks of the model",
            "Each estimate is zero if the model holds. 'cutoff' is the local linear jump in the outcome less the "
            "model's. 'running' is the outcome's slope on a standard deviation of the score, given abilities and "
            "covariates.",
        ),
    }


def _labels(fitted: Fitted, assignment: int) -> dict[str, str | None]:
    return dict(zip(("school", "assignment"), fitted.study.labels[assignment], strict=True))


def _loadings(fitted: Fitted, result: OutcomeResult) -> Rows:
    measures, errors = fitted.measurement.measures, spread(result.draws.loadings)
    for assignment, f, response in np.ndindex(result.point.loadings.shape):
        unit = measures.scales[measures.leads[f]]
        yield {
            "variable": result.model.name,
            **_labels(fitted, assignment),
            "response": ("outcome", "attendance")[response],
            "factor": measures.factors[f],
            "estimate": result.point.loadings[assignment, f, response] / unit,
            "std_error": errors[assignment, f, response] / unit,
            "applicants": result.model.counts[assignment],
        }


def _curves(fitted: Fitted, result: OutcomeResult) -> Rows:
    model, study = result.model, fitted.study
    errors, critical = spread(result.draws.averages[..., 0]), ndtri((1 + fitted.spec.level) / 2)
    for k, average in enumerate(model.averages.rows):
        comparison, members = average.comparison, average.members
        if not average.is_bin or comparison.running is None:
            continue
        upper, effect = comparison.upper[members[0]], result.point.averages[k, 0]
        people = model.position[comparison.people[members]]
        own = (comparison.to if upper else comparison.source)[members]
        fit = model.centre + model.scale * model.full_sample.predict(people, own).mean()
        running = comparison.running[members].mean() * (-1 if study.treated_below else 1)
        yield {
            "variable": model.name,
            "model": comparison.model,
            **_labels(fitted, comparison.assignment),
            "side": average.group,
            "running": running
            + (fitted.spec.cutoff.value if fitted.spec.cutoff and comparison.model != PLACEBO else 0),
            "applicants": len(members),
            "observed": model.centre + model.scale * model.columns[people, model.regressors + OUTCOME].mean(),
            "fitted": fit,
            "extrapolated": fit - effect if upper else fit + effect,
            "effect": effect,
            "std_error": errors[k],
            "ci_low": effect - critical * errors[k],
            "ci_high": effect + critical * errors[k],
        }


def _checks(fitted: Fitted, result: OutcomeResult) -> Rows:
    def test(estimate: float, error: float) -> dict[str, Any]:
        p_value = 2 * ndtr(-abs(estimate) / error) if error > 1e-9 * result.model.scale else np.nan
        return {"variable": result.model.name, "estimate": estimate, "std_error": error, "p_value": p_value}

    point, draws = result.point, result.draws
    bandwidths = fitted.bandwidths[fitted.study.outcome_names.index(result.model.name)]
    for school in np.flatnonzero(~np.isnan(bandwidths + point.misfits)):
        where = {"check": "cutoff", "school": fitted.study.schools[school], "bandwidth": bandwidths[school]}
        yield where | test(point.misfits[school], float(spread(draws.misfits[:, school])))
    if np.isfinite(point.running):
        yield {"check": "running"} | test(float(point.running), float(spread(draws.running)))
