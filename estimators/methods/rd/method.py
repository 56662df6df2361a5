"""The method `rd`: the effect of a programme at its cutoff, with the checks that the design invites."""

from estimators.core.method import Context, Example, Inputs, Method
from estimators.core.result import Notice, Result
from estimators.data.groups import groups
from estimators.methods.rd.data import read_data
from estimators.methods.rd.diagnostics import check_cutoff_side, check_design, diagnostics, find_warnings
from estimators.methods.rd.estimate import estimate_effects
from estimators.methods.rd.figures import draw_figures
from estimators.methods.rd.simulate import CUTOFF, EFFECT, simulate_applicants
from estimators.methods.rd.spec import RdSpec
from estimators.methods.rd.summary import finding_of, summarize
from estimators.methods.rd.tables import estimate_rows, make_tables
from estimators.methods.rd.warnings import WARNINGS
from estimators.output.conclusion import conclude


def run(spec: RdSpec, inputs: Inputs, context: Context) -> Result:
    """Estimate each group's effects at the cutoff, and check that nothing else changes there."""
    warnings: list[Notice] = []
    context.progress(0, "reading the scores")
    data = read_data(spec, inputs[spec.dataset], warnings)
    members = dict(groups(inputs[spec.dataset], spec.by, warnings))
    warnings += check_cutoff_side(spec, data, inputs[spec.dataset], members)
    estimates = estimate_effects(spec, data, members, warnings, context.part(0.1, 0.7))
    checks = check_design(spec, data, members, estimates.effects, context.part(0.7, 0.95))
    warnings += find_warnings(spec, data, estimates, checks, warnings)
    findings = [finding_of(spec, attempt) for attempt in estimates.attempts]
    context.progress(0.95, "drawing the figures")
    return conclude(
        summarize(spec, estimates, checks, findings, warnings),
        findings=findings,
        estimates=list(estimate_rows(spec, estimates)),
        diagnostics=diagnostics(estimates, checks),
        sample=data.steps,
        warnings=warnings,
        tables=make_tables(spec, estimates, checks),
        figures=dict(draw_figures(spec, estimates, checks)),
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
    run=run,
    warnings=WARNINGS,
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
