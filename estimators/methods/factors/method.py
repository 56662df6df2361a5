"""`factors`: abilities from noisy measures, by the measurement model of Rokkanen (2015), §4.3."""

from collections.abc import Iterable

import numpy as np

from estimators.core.method import Context, Example, Inputs, Method
from estimators.core.phrasing import count_of, listing, number, percent
from estimators.core.result import Estimate, Notice, Result
from estimators.core.sample import Sample
from estimators.core.spec import ColumnUse, DatasetId
from estimators.data.covariates import covariate_matrix
from estimators.data.labels import unique_ids
from estimators.engines.factor_model import REFERENCE, simulate, terms
from estimators.engines.factor_model.figures import ability_figures
from estimators.engines.factor_model.fit import MeasurementFit, fit_measurement
from estimators.engines.factor_model.reading import read_measures
from estimators.engines.factor_model.spec import MeasurementSpec
from estimators.engines.factor_model.tables import diagnostics, limits_sentence, measurement_tables
from estimators.engines.factor_model.warnings import NOT_CONVERGED, cautions, reliabilities
from estimators.output.conclusion import conclude


class FactorsSpec(MeasurementSpec):
    """Estimate one to three abilities from noisy measures of each."""

    dataset: DatasetId

    def columns(self) -> Iterable[ColumnUse]:
        return self.measurement_columns(self.dataset)


def run(spec: FactorsSpec, inputs: Inputs, context: Context) -> Result:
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
        _sentences(fit, estimates),
        estimates=estimates,
        diagnostics=diagnostics(fit),
        sample=sample.steps,
        warnings=cautions(fit) + warnings,
        tables=measurement_tables(fit, rows, ids.text().to_frame("id")),
        figures=ability_figures(fit, spec.seed),
    )


def _sentences(fit: MeasurementFit, estimates: list[Estimate]) -> list[str]:
    measures = fit.measures
    people = count_of(measures.people, "person", "people")
    if not fit.converged:
        return [
            f"{NOT_CONVERGED} on these {people}. The numbers shown are where the search stopped, and should not be "
            "used as estimates. The warnings say what to try."
        ]
    reliability = reliabilities(fit)
    spreads = [f"{number(row.estimate)} for '{row.variable}'" for row in estimates if row.term == "factor_sd"]
    spread = ", ".join([*spreads[:-2], " and ".join(spreads[-2:])])
    sentences = [
        f"{len(measures.names)} measures of {listing(measures.factors)} were fitted on {people}.",
        f"The standard deviation of ability is {spread}, in the units of a factor's first measure.",
        f"Given the covariates, ability accounts for {percent(reliability.min(), 0)} to "
        f"{percent(reliability.max(), 0)} of a measure's variance, and the rest is noise.",
    ]
    if pairs := [row for row in estimates if row.term == "factor_correlation"]:
        row = max(pairs, key=lambda row: abs(row.estimate or 0))
        sentences.append(
            f"The correlation of {listing(str(row.variable).split(','))} is {number(row.estimate)}, with a standard "
            f"error of {number(row.std_error, 2)}."
        )
    return [*sentences, limits_sentence(measures)]


METHOD = Method(
    name="factors",
    title="Abilities from noisy measures",
    question="What abilities lie behind these test scores, and how well does each test measure them?",
    description=(
        "Fits a factor model by maximum likelihood: each measure is an ability plus noise whose size may change with "
        "ability, and abilities are correlated and depend on covariates. Allows for a test's floor and ceiling. "
        "Gives each person's likely abilities."
    ),
    assumptions=(
        "Each measure reflects one ability, along a straight line, up to any floor or ceiling.",
        "Given ability and the covariates, the measures' errors are independent of each other and normal.",
        "Given the covariates, abilities are jointly normal.",
        "Whether a measure is missing depends only on the covariates and the measures that are present.",
    ),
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
    headline=("loading", "factor_sd", "factor_correlation"),
)
