"""`value-added`: every school on one scale, shrunk, and tested against the offers that were left to chance."""

import numpy as np

from estimators.core.method import Context, Example, Inputs, Method
from estimators.core.result import Notice, Result
from estimators.core.sample import Sample
from estimators.engines.admissions.mechanism import run_mechanism
from estimators.methods.value_added.data import read_students
from estimators.methods.value_added.diagnostics import verdict_warnings
from estimators.methods.value_added.estimate import fit_schools
from estimators.methods.value_added.figures import draw
from estimators.methods.value_added.offers import read_offers
from estimators.methods.value_added.simulate import ADMISSIONS, CHARTER_GAIN, SPREAD, simulate_district
from estimators.methods.value_added.spec import ValueAddedSpec
from estimators.methods.value_added.summary import findings_of, summarize
from estimators.methods.value_added.tables import bias_tables, schools_table, sector_differences_table
from estimators.methods.value_added.warnings import WARNINGS
from estimators.output.conclusion import conclude
from estimators.output.group_differences import GROUP_DIFFERENCES, group_differences, word_differences


def run(spec: ValueAddedSpec, inputs: Inputs, context: Context) -> Result:
    """Find the offer chances if there is a match, estimate and shrink each school's effect, and test the model."""
    sample, mechanism, warnings = Sample(len(inputs[spec.students])), None, list[Notice]()
    if spec.admissions is not None:
        mechanism = run_mechanism(spec.admissions, inputs, spec.seed, context.part(0, 0.2), warnings)
    context.progress(0.2, "reading the students")
    data = read_students(inputs, spec, mechanism.market if mechanism else None, sample, warnings)
    offers = read_offers(mechanism, data, spec.attended, context, warnings) if mechanism else {}
    fits = fit_schools(data, offers, spec, context.part(0.4, 0.9), warnings)
    tests = {fit.variable: fit.test for fit in fits if fit.test is not None}
    verdicts = {variable: test.verdict(len(tests)) for variable, test in tests.items()}

    context.progress(0.9, "writing the tables and figures")
    findings = [finding for fit in fits for finding in findings_of(data, fit)]
    tables = {"schools": schools_table(data, fits), "sector_differences": sector_differences_table(fits)}
    sentences = [*summarize(fits, findings, verdicts), *word_differences(tables["sector_differences"], "sectors")]
    if spec.by:
        compared = [row for fit in fits for row in (*fit.sector_rows, *fit.raw_rows)]
        tables[GROUP_DIFFERENCES] = group_differences(compared, spec.level)
        sentences += word_differences(tables[GROUP_DIFFERENCES])
    diagnostics = {"schools": len(data.names), "schools_ranked": int(fits[0].rated.sum())}
    return conclude(
        sentences,
        findings=findings,
        estimates=[row for fit in fits for row in fit.rows],
        diagnostics=diagnostics | ({"replication_rate": mechanism.replication_rate} if mechanism else {}),
        sample=sample.steps,
        warnings=[*verdict_warnings(verdicts), *warnings],
        tables=tables | (bias_tables(fits, verdicts) if mechanism else {}),
        figures=draw(fits, findings),
    )


METHOD = Method(
    name="value-added",
    title="Value-added of every school",
    question="How much does each school add to its students' results, against the school of the average student?",
    description=(
        "A school's raw average mostly shows whom it enrols. Value-added compares students who had the same earlier "
        "scores and background and went to different schools. Each estimate is then pulled toward the average by as "
        "much as it is uncertain. Where a central match left some offers to chance, the method also compares students "
        "with the same chances, and checks that those offers changed results as the estimates predict."
    ),
    assumptions=(
        "Students with the same covariates, and the same offer chances, would do equally well at the same school.",
        "The covariates were measured before the school could affect them, and act in a straight line.",
        "A school does not change whose outcome is recorded.",
        "Within a sector, the schools' effects follow roughly a bell curve. A true outlier is shrunk too far.",
        "The estimates describe the cohorts in the file. A school may do better or worse with the next.",
    ),
    reference=(
        "Angrist, Hull, Pathak and Walters (2017), Leveraging Lotteries for School Value-Added, and (2024), Credible "
        "School Value-Added with Undersubscribed School Lotteries."
    ),
    spec=ValueAddedSpec,
    run=run,
    warnings=WARNINGS,
    example=Example(
        request={
            "admissions": ADMISSIONS,
            "enrolled": "enrolled",
            "sector": "sector",
            "outcomes": ["math"],
            "covariates": ["baseline", "low_income"],
        },
        tables=lambda: simulate_district(np.random.default_rng(0)).tables,
        truth=(
            f"The 40 schools' value-added is drawn with a standard deviation of {SPREAD}, and {CHARTER_GAIN} is added "
            "at charters. Families sort only on what the controls hold, so the model is sound."
        ),
    ),
    labels={
        "value_added": "Value-added",
        "value_added_raw": "Value-added before shrinking",
        "value_added_sd": "Standard deviation of value-added, within any sectors",
        "sector_effect": "Value-added of a sector",
        "forecast_coefficient": "Actual over predicted effect of offers (1 if unbiased)",
        "forecast": "On average",
        "overidentification": "In every bin",
        "passed": "Passed",
        "failed": "Failed",
        "too_weak": "Too weak to tell",
        "schools": "Schools",
        "schools_ranked": "Schools with enough students to be ranked",
        "replication_rate": "Share of applicants whose real offer is reproduced",
    },
    headline=("sector_effect", "value_added_sd", "forecast_coefficient", "value_added"),
)
