"""`factors`: abilities from noisy measures, by the measurement model of Rokkanen (2015), §4.3."""

import numpy as np

from estimators.core.method import Context, Example, Inputs, Method
from estimators.core.result import Notice, Result
from estimators.core.sample import Sample
from estimators.data.covariates import covariate_matrix
from estimators.data.labels import unique_ids
from estimators.engines.factor_model import simulate, terms
from estimators.engines.factor_model.data import read_measures
from estimators.engines.factor_model.diagnostics import measurement_diagnostics, measurement_warnings
from estimators.engines.factor_model.figures import ability_figures
from estimators.engines.factor_model.fit import fit_measurement
from estimators.engines.factor_model.summary import ASSUMPTIONS, REFERENCE
from estimators.engines.factor_model.tables import measurement_tables
from estimators.engines.factor_model.warnings import WARNINGS
from estimators.methods.factors.spec import FactorsSpec
from estimators.methods.factors.summary import summarize
from estimators.output.conclusion import conclude


def run(spec: FactorsSpec, inputs: Inputs, context: Context) -> Result:
    """Fit the measurement model, and report its parameters and each person's abilities."""
    frame = inputs[spec.dataset]
    warnings: list[Notice] = []
    sample = Sample(len(frame))
    ids = unique_ids(frame, spec.id)
    covariates = covariate_matrix(frame, spec.covariates, spec.categorical)
    measures, rows = read_measures(spec, frame, covariates, sample, warnings)
    fit = fit_measurement(spec, measures, context.part(0, 0.9))

    context.progress(0.9, "standard errors and abilities")
    values = terms.term_values(measures, fit.evaluation.parameters, measures.gram)
    errors = terms.robust_errors(fit) if fit.converged else np.full(len(values), np.nan)
    estimates = terms.term_rows(measures, values, errors, spec.level)
    return conclude(
        summarize(fit, estimates),
        estimates=estimates,
        diagnostics=measurement_diagnostics(fit),
        sample=sample.steps,
        warnings=[*measurement_warnings(fit), *warnings],
        tables=measurement_tables(fit, rows, ids.text().to_frame("id")),
        figures=ability_figures(fit, spec.seed),
    )


METHOD = Method(
    name="factors",
    title="Abilities from noisy measures",
    question="What abilities lie behind these test scores, and how well does each test measure them?",
    description=(
        "Fits a factor model by maximum likelihood: each measure is an ability plus noise whose size may change with "
        "ability, and abilities are correlated and depend on covariates. Allows for a test's floor and ceiling. "
        "Gives each person's likely abilities."
    ),
    assumptions=ASSUMPTIONS,
    reference=REFERENCE,
    spec=FactorsSpec,
    run=run,
    example=Example(
        request={
            "dataset": "pupils",
            "id": "student",
            "factors": simulate.FACTORS,
            "covariates": ["low_income", "tier"],
            "categorical": ["tier"],
        },
        tables=lambda: {"pupils": simulate.pupils(3000, np.random.default_rng(1)).table},
        truth=(
            "The loadings are 1.16 and 1.18 for reading and verbal, and 1.135 and 1.119 for mathematics and "
            "quantitative; given the covariates, the abilities have a correlation of 0.75."
        ),
    ),
    labels=terms.LABELS,
    warnings=WARNINGS,
    headline=("loading", "factor_sd", "factor_correlation"),
)
