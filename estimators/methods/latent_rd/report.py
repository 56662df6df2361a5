"""The last step of a job: the fit and its replications, as a result."""

import numpy as np

from estimators.core.arrays import Floats, Ints
from estimators.core.method import Context
from estimators.core.result import Estimate, Notice, Result, Table
from estimators.engines.factor_model import terms
from estimators.engines.factor_model.diagnostics import measurement_diagnostics, measurement_warnings
from estimators.engines.factor_model.figures import ability_figures
from estimators.engines.factor_model.tables import measurement_tables
from estimators.methods.latent_rd import checks, support
from estimators.methods.latent_rd.bootstrap import Statistics, full_sample
from estimators.methods.latent_rd.cutoff_figures import cutoff_figures
from estimators.methods.latent_rd.descriptives import describe, over_all_markets
from estimators.methods.latent_rd.estimates import extrapolation_rows
from estimators.methods.latent_rd.figures import extrapolation_figures
from estimators.methods.latent_rd.findings import list_findings
from estimators.methods.latent_rd.fitted import Fitted
from estimators.methods.latent_rd.local_rd import local_estimates
from estimators.methods.latent_rd.resampling import few_replications, resample, spread
from estimators.methods.latent_rd.scores import undetermined_scores
from estimators.methods.latent_rd.stored_fit import StoredModel, StoredProbits, no_model
from estimators.methods.latent_rd.summary import in_order, leading_findings, summarize
from estimators.methods.latent_rd.tables import OutcomeResult, outcome_tables
from estimators.output.conclusion import conclude

# The cautions that bear on a reform, which repeats them and every serious warning.
_PASSED_ON = {
    "bootstrap_failures",
    "covariate_rare_in_assignment",
    "integration_inexact",
    "linear_yes_no",
    "measures_do_not_fit",
    "outlying_outcome",
    "rare_answer",
    "skewed_ability",
    "weak_measure",
}


def report(fitted: Fitted, rows: Floats, context: Context) -> Result:
    spec, study, fit = fitted.spec, fitted.study, fitted.measurement
    context.progress(0, "standard errors")
    point = full_sample(fitted)
    rows = rows.reshape(len(rows), len(point.flatten()))
    succeeded = np.flatnonzero(~np.isnan(rows[:, 0]))
    draws = point.shape_like(rows[succeeded])
    results = [OutcomeResult(*parts) for parts in zip(fitted.models, point.outcomes, draws.outcomes, strict=True)]
    estimates = [row for r in results for row in extrapolation_rows(study, r.model, r.point, r.draws, spec.level)]
    if not fit.converged:
        results, estimates = [], [_withheld(row) for row in estimates]

    context.progress(0.3, "estimates at the cutoffs (compiling on a first run)")
    notes: list[Notice] = []
    estimates += local_estimates(study, fitted.reading.applications, spec.level, context, notes)
    tables = outcome_tables(fitted, results)

    context.progress(0.6, "overlap and checks")
    chances = support.assignment_chances(fitted, context) if fit.converged else _unknown_chances(fitted)
    overlap = support.support_frame(fitted, chances).iloc[: None if fit.converged else 0]
    warnings = [
        *measurement_warnings(fit),
        *undetermined_scores(fitted.scores),
        *checks.failed_checks(estimates, tables["checks"].frame, len(succeeded)),
        *checks.impossible_predictions(study, tables["curves"].frame),
        *support.weak_overlap(overlap),
        *checks.failed_replications(len(rows) - len(succeeded), len(rows)),
        *(few_replications(len(succeeded)) if fit.converged else ()),
        *checks.estimation_notices(fitted, estimates),
        *notes,
        *fitted.reading.warnings,
    ]
    tables |= {"support": support.support_table(overlap), "descriptives": _descriptives(fitted)}
    tables |= measurement_tables(fit, study.rows, fitted.reading.identifiers)
    can_reform = fit.converged and not study.single_cutoff
    findings = list_findings(fitted, estimates)
    leading = leading_findings(findings)
    return conclude(
        summarize(fitted, findings, leading, overlap),
        findings=in_order(findings, leading),
        estimates=estimates + _measurement_rows(fitted, point, draws),
        diagnostics=measurement_diagnostics(fit)
        | {
            "outcome_model": "linear" if fitted.linear else "curved",
            "bootstrap_replications": len(rows),
            "bootstrap_failures": len(rows) - len(succeeded),
            "running_r_squared": min((score.explained for score in fitted.scores.values()), default=None),
        },
        sample=fitted.reading.sample,
        warnings=warnings,
        tables=tables if study.single_cutoff else over_all_markets(tables),
        figures=extrapolation_figures(spec, tables["curves"].frame, estimates)
        | cutoff_figures(fitted)
        | ability_figures(fit, spec.seed),
        state=_stored(fitted, point, draws, succeeded, chances, warnings).to_state() if can_reform else no_model(),
    )


def _withheld(row: Estimate) -> Estimate:
    return Estimate(term=row.term, variable=row.variable, model=row.model, school=row.school, group=row.group, n=row.n)


def _unknown_chances(fitted: Fitted) -> np.ndarray:
    return np.zeros((len(fitted.study.rows), len(fitted.study.schools)), dtype=np.float32)


def _measurement_rows(fitted: Fitted, point: Statistics, draws: Statistics) -> list[Estimate]:
    fit = fitted.measurement
    errors = terms.robust_errors(fit) if fit.converged and len(draws.terms) < 2 else spread(draws.terms)
    return terms.term_rows(fit.measures, point.terms, errors, fitted.spec.level)


def _descriptives(fitted: Fitted) -> Table:
    study, measures = fitted.study, fitted.measurement.measures
    scores = measures.centres + measures.scales * measures.with_gaps().T
    values = np.hstack([scores, study.covariates[:, study.controls :], study.outcomes.T])
    names = [*measures.names, *study.covariate_names[study.controls :], *study.outcome_names]
    frame = describe(names, values, study.assignment, study.labels)
    return Table(frame, "Who gets each assignment", "Means among the people in the model.", counts=("applicants",))


def _stored(
    fitted: Fitted, point: Statistics, draws: Statistics, succeeded: Ints, chances: np.ndarray, warnings: list[Notice]
) -> StoredModel:
    study = fitted.study
    equations = [
        np.concatenate([own.equations[None], drawn.equations])
        for own, drawn in zip(point.outcomes, draws.outcomes, strict=True)
    ]
    resamples = np.ones((1 + len(succeeded), len(study.rows)), dtype=np.uint8)
    for row, number in enumerate(succeeded.tolist(), 1):
        fitted.measurement.likelihood.check()
        resamples[row] = resample(fitted.spec.seed, number, len(study.rows))
    return StoredModel(
        rows=study.rows,
        has_outcome=~np.isnan(study.outcomes),
        basis=fitted.basis,
        equations=np.stack(equations, axis=1),
        resamples=resamples,
        chances=chances,
        outcomes=list(study.outcome_names),
        schools=list(study.schools[1:]),
        doubts=[notice for notice in warnings if notice.severity == "serious" or notice.code in _PASSED_ON],
        probits=_stored_probits(fitted, point, draws),
    )


def _stored_probits(fitted: Fitted, point: Statistics, draws: Statistics) -> StoredProbits | None:
    outcomes = [k for k, model in enumerate(fitted.models) if model.probit is not None]
    if not outcomes:
        return None
    slopes = [
        np.concatenate([point.outcomes[k].probit_slopes[None], draws.outcomes[k].probit_slopes]) for k in outcomes
    ]
    portable = [fitted.models[k].portable[: len(fitted.study.schools)] for k in outcomes]
    return StoredProbits(np.array(outcomes), np.stack(slopes, axis=1), fitted.excess, np.array(portable))
