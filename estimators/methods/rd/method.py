"""The method `rd`: the effect of a programme at its cutoff, with the checks that the design invites."""

from estimators.core.method import Context, Example, Inputs, Method
from estimators.core.result import Notice, Result
from estimators.methods.rd.analysis import analyse
from estimators.methods.rd.cutoff_side import cutoff_side
from estimators.methods.rd.data import read_study
from estimators.methods.rd.figures import draw_figures
from estimators.methods.rd.findings import finding_of
from estimators.methods.rd.simulate import CUTOFF, EFFECT, simulate_applicants
from estimators.methods.rd.spec import RdSpec
from estimators.methods.rd.summary import summarize
from estimators.methods.rd.tables import estimate_rows, result_tables
from estimators.methods.rd.warnings import cautions
from estimators.output.conclusion import conclude
from estimators.stats.local.moments import add_moments


def run_rd(spec: RdSpec, inputs: Inputs, context: Context) -> Result:
    warnings: list[Notice] = []
    frame = inputs[spec.dataset]
    context.progress(0, "reading the scores" if add_moments.signatures else "compiling, then reading the scores")
    study = read_study(spec, frame, warnings)
    warnings += cutoff_side(spec, study)
    analysis = analyse(spec, frame, study, warnings, context.part(0.1, 0.95))
    context.progress(0.95, "drawing the figures")
    warnings += cautions(spec, analysis, study.covariates.names, {notice.code for notice in warnings})
    density = analysis.overall_density
    test, rddensity = (density.test, density.rddensity) if density else (None, None)
    findings = [finding_of(spec, attempt) for attempt in analysis.attempts]
    return conclude(
        summarize(spec, analysis, findings, warnings),
        findings=findings,
        estimates=list(estimate_rows(spec, analysis)),
        diagnostics={
            "density_p_value": test and test.p_value,
            "density_narrow_p_value": test and test.p_value,
            "rddensity_p_value": rddensity and rddensity.p_value,
            "mass_points": any(effect.mass_points for effect in analysis.effects),
        },
        sample=study.steps,
        warnings=warnings,
        tables=result_tables(spec, analysis),
        figures=dict(draw_figures(spec, analysis)),
    )


METHOD = Method(
    name="rd",
    title="Regression discontinuity",
    question="What did a programme do for those whose score was right at its cutoff?",
    description=(
        "People who just reach a cutoff are much like those who just miss it. A line is fitted to the outcome on each "
        "side, near the cutoff, and the gap between the lines is the effect. When the cutoff changes only the chance "
        "of treatment, that gap is divided by the jump in treatment."
    ),
    assumptions=(
        "People cannot place their score precisely on one side of the cutoff.",
        "Nothing but this programme changes at the cutoff, including whose outcome is recorded.",
        "Without the programme, the average outcome would change smoothly with the score.",
        "In a fuzzy design, the cutoff affects the outcome only through the treatment, and turns nobody away from it.",
    ),
    reference=(
        "Calonico, Cattaneo and Titiunik (2014), Robust nonparametric confidence intervals for "
        "regression-discontinuity designs; Calonico, Cattaneo, Farrell and Titiunik (2019) for covariates; Imbens and "
        "Kalyanaraman (2012) for the ik bandwidth; Cattaneo, Jansson and Ma (2020) for the density test."
    ),
    spec=RdSpec,
    run=run_rd,
    example=Example(
        request={
            "dataset": "applicants",
            "running": "exam_score",
            "cutoff": CUTOFF,
            "treatment": "enrolled",
            "outcomes": ["act_math"],
            "covariates": ["grade7_math", "low_income"],
            "by": "sex",
        },
        tables=lambda: {"applicants": simulate_applicants()},
        truth=f"Enrolling raises act_math by {EFFECT:g} points, for every applicant.",
    ),
    labels={
        "effect": "Effect at the cutoff",
        "effect_robust": "Effect, bias-corrected",
        "first_stage": "Jump in treatment (first stage)",
        "reduced_form": "Jump in the outcome (reduced form)",
        "density_p_value": "Density test p-value",
        "density_narrow_p_value": "Density test p-value, under its second name",
        "rddensity_p_value": "The rddensity package's p-value, too small when scores are coarse",
        "mass_points": "Many rows share a score",
    },
    headline=("effect", "effect_robust"),
)
