"""The tables: outcome loadings (Table 5), curves (Figures 7 and 8), checks, overlap and descriptives (Table 1)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Ints
from estimators.core.disclosure import BY_GROUP, Sum
from estimators.core.intervals import critical_value, two_sided_p
from estimators.core.result import Table
from estimators.engines.admissions.tables import over_all_markets
from estimators.engines.factor_model.tables import measurement_tables
from estimators.methods.latent_rd.bootstrap import BootstrapRun, spread
from estimators.methods.latent_rd.comparisons import PLACEBO
from estimators.methods.latent_rd.equations import OUTCOME
from estimators.methods.latent_rd.fitted import LatentRdFit
from estimators.methods.latent_rd.outcome_model import OutcomeModel, OutcomeStatistics
from estimators.methods.latent_rd.warnings import SLIM_CHANCE
from estimators.output.frames import typed_frame

Rows = Iterator[dict[str, Any]]
# Those with each assignment add up to everyone.
BY_ASSIGNMENT = Sum("school", "assignment", total={"school": None, "assignment": "all"})


@dataclass(frozen=True)
class _OutcomeResult:
    model: OutcomeModel
    point: OutcomeStatistics
    draws: OutcomeStatistics


def result_tables(fitted: LatentRdFit, run: BootstrapRun, support: pd.DataFrame) -> dict[str, Table]:
    """Every table of the result but the findings."""
    data = fitted.data
    tables = _outcome_tables(fitted, run) | {"support": support_table(support), "descriptives": _descriptives(fitted)}
    tables |= measurement_tables(fitted.measurement, data.rows, data.identifiers)
    return tables if data.single_cutoff else over_all_markets(tables)


def describe(
    names: Sequence[str], values: Floats, assignment: Ints, labels: Sequence[tuple[str | None, str]]
) -> pd.DataFrame:
    """Each variable's count and mean, over everyone and by assignment. `values` is (person, variable), with NaN for
    missing. `labels` gives each assignment's school and kind."""
    present = ~np.isnan(values)
    members = np.vstack([np.ones(len(assignment)), assignment == np.arange(len(labels))[:, None]])
    counts = members @ present
    means = members @ np.where(present, values, 0) / np.where(counts > 0, counts, np.nan)
    schools, kinds = zip((None, "all"), *labels, strict=True)
    return pd.DataFrame(
        {
            "variable": pd.Series([name for name in names for _ in kinds], dtype="str"),
            "school": pd.Series(schools * len(names), dtype="str"),
            "assignment": pd.Series(kinds * len(names), dtype="str"),
            "applicants": counts.T.ravel().astype(int),
            "mean": means.T.ravel(),
        }
    )


def support_table(frame: pd.DataFrame, sums: tuple[Sum, ...] = (BY_GROUP,)) -> Table:
    """The table of overlap, from rows of `overlap_columns`."""
    description = (
        "The chance that a person of the same abilities and covariates gets the assignment that is predicted for "
        f"them but was not theirs. Under {SLIM_CHANCE:.0%} counts as unsupported: only the shape of the model "
        "speaks for them."
    )
    keys = ("reform", "model", "school", "group", "market")
    return Table(frame, "Overlap behind each extrapolation", description, keys=keys, counts=("applicants",), sums=sums)


def _descriptives(fitted: LatentRdFit) -> Table:
    data, measures = fitted.data, fitted.measurement.measures
    scores = measures.centres + measures.scales * measures.with_gaps().T
    values = np.hstack([scores, data.covariates[:, data.controls :], data.outcomes.T])
    names = [*measures.names, *data.covariate_names[data.controls :], *data.outcome_names]
    frame = describe(names, values, data.assignment, data.labels)
    return Table(
        frame,
        "Who gets each assignment",
        "Means among the people in the model.",
        keys=("variable", "school", "assignment", "market"),
        counts=("applicants",),
        sums=(BY_ASSIGNMENT,),
    )


def _outcome_tables(fitted: LatentRdFit, run: BootstrapRun) -> dict[str, Table]:
    """These have no rows if the fit did not converge."""
    outcomes = zip(fitted.models, run.point.outcomes, run.draws.outcomes, strict=True)
    results = [_OutcomeResult(*parts) for parts in outcomes if fitted.measurement.converged]

    def stacked(rows: Callable[[LatentRdFit, _OutcomeResult], Rows], text: str, numbers: str) -> pd.DataFrame:
        types = dict.fromkeys(text.split(), "str")
        types |= {name: "int64" if name == "applicants" else "float64" for name in numbers.split()}
        return typed_frame((row for result in results for row in rows(fitted, result)), types)

    return {
        "outcome_loadings": Table(
            stacked(_loadings, "variable school assignment response factor", "estimate std_error applicants"),
            "Outcomes and attendance on abilities, under each assignment",
            "The mean change for a unit of ability, among those with the assignment. Attendance is at the school "
            "offered; with no offer, at none of them.",
            keys=("variable", "school", "assignment", "response", "factor", "market"),
            counts=("applicants",),
            sums=(BY_ASSIGNMENT,),
        ),
        "curves": Table(
            stacked(
                _curves,
                "variable model school assignment side",
                "running applicants observed fitted extrapolated effect std_error ci_low ci_high",
            ),
            "Fits and extrapolations along the running variable",
            "By bin: the mean outcome, the model's fit, and its prediction under the other assignment. The effect is "
            "that of the offer, and the interval is the effect's.",
            keys=("variable", "model", "school", "assignment", "side", "market"),
            counts=("applicants",),
            sums=(),
            coded=("side",),
        ),
        "checks": Table(
            stacked(_checks, "variable check school", "bandwidth estimate std_error p_value"),
            "Checks of the model",
            "Each estimate is zero if the model holds. 'cutoff' is the local linear jump in the outcome less the "
            "model's. 'running' is the outcome's slope on a standard deviation of the score, given abilities and "
            "covariates.",
            keys=("variable", "check", "school", "market"),
        ),
    }


def _labels(fitted: LatentRdFit, assignment: int) -> dict[str, str | None]:
    return dict(zip(("school", "assignment"), fitted.data.labels[assignment], strict=True))


def _loadings(fitted: LatentRdFit, result: _OutcomeResult) -> Rows:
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


def _curves(fitted: LatentRdFit, result: _OutcomeResult) -> Rows:
    model, data = result.model, fitted.data
    errors, critical = spread(result.draws.averages[..., 0]), critical_value(fitted.spec.level)
    for k, average in enumerate(model.averages.rows):
        comparison, members = average.comparison, average.members
        if not average.is_bin or comparison.running is None:
            continue
        upper, effect = comparison.upper[members[0]], result.point.averages[k, 0]
        people = model.position[comparison.people[members]]
        own = (comparison.to if upper else comparison.source)[members]
        fit = model.centre + model.scale * model.full_sample.predict(people, own).mean()
        running = comparison.running[members].mean() * (-1 if data.treated_below else 1)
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


def _checks(fitted: LatentRdFit, result: _OutcomeResult) -> Rows:
    def test(estimate: float, error: float) -> dict[str, Any]:
        p_value = two_sided_p(estimate / error) if error > 1e-9 * result.model.scale else np.nan
        return {"variable": result.model.name, "estimate": estimate, "std_error": error, "p_value": p_value}

    point, draws = result.point, result.draws
    bandwidths = fitted.bandwidths[fitted.data.outcome_names.index(result.model.name)]
    for school in np.flatnonzero(~np.isnan(bandwidths + point.misfits)):
        where = {"check": "cutoff", "school": fitted.data.schools[school], "bandwidth": bandwidths[school]}
        yield where | test(point.misfits[school], float(spread(draws.misfits[:, school])))
    if np.isfinite(point.running):
        yield {"check": "running"} | test(float(point.running), float(spread(draws.running)))
