"""`reform`: other admissions rules, replayed on a stored `latent-rd` fit (Rokkanen 2015, §6)."""

from dataclasses import replace

from estimators.core.method import Context, Example, Inputs, Method
from estimators.core.result import Notice, Result
from estimators.data.columns import numbers
from estimators.engines.admissions.figures import gains_figures, reform_figures
from estimators.engines.admissions.gains import compare_reforms
from estimators.engines.admissions.mechanism import run_mechanism
from estimators.engines.admissions.reforms import replay_reforms
from estimators.engines.admissions.tables import over_all_markets, reform_tables
from estimators.engines.factor_model.summary import REFERENCE
from estimators.methods.latent_rd import simulate
from estimators.methods.latent_rd.diagnostics import few_replications
from estimators.methods.latent_rd.summary import in_order
from estimators.methods.reform.data import GROUP_SUMS, read_model, reassignment_of, sample_steps
from estimators.methods.reform.diagnostics import extrapolation_warnings, straight_rates
from estimators.methods.reform.estimate import estimate_rows, reassignment_effects
from estimators.methods.reform.figures import effect_figures
from estimators.methods.reform.spec import ReformSpec, admissions_of
from estimators.methods.reform.summary import leading_findings, list_findings, summarize
from estimators.methods.reform.tables import descriptives, movers_support
from estimators.methods.reform.warnings import WARNINGS
from estimators.output.conclusion import conclude


def run(spec: ReformSpec, inputs: Inputs, context: Context) -> Result:
    """Replay today's rules and each reform, and predict what the moves do to outcomes."""
    assert inputs.fit is not None
    parent = inputs.fit.spec
    admissions, model = admissions_of(parent), read_model(inputs.fit.state)
    # The fit's seed settles ties as the fit did, and the fit has already reported on today's rules.
    known: list[Notice] = []
    mechanism = run_mechanism(admissions, inputs, parent.seed, context.part(0, 0.2), known)
    notices = list(known)
    counterfactuals = replay_reforms(spec.reforms, admissions, inputs, mechanism, context.part(0.2, 0.4), notices)
    reassignments = [reassignment_of(counterfactual, model) for counterfactual in counterfactuals]
    effects = reassignment_effects(model, reassignments, context.part(0.4, 0.9))

    context.progress(0.9, "tables and figures")
    estimates = estimate_rows(effects, spec.level)
    support = movers_support(model, reassignments)
    frame = inputs[parent.people_dataset]
    outcomes = {name: numbers(frame, name)[model.rows] for name in model.outcomes}
    doubts = [*model.doubts, *(notice for notice in known if notice.severity == "serious")]
    warnings = [
        # The terms and tables that these qualify are the fit's.
        *(replace(notice, about=None) for notice in doubts),
        *straight_rates(model, outcomes, reassignments[0].before),
        *extrapolation_warnings(parent, counterfactuals, effects, support.frame),
        *few_replications(model.replications),
        *notices[len(known) :],
    ]
    tables = {"descriptives": descriptives(parent, frame, model, reassignments), "support": support}
    findings = list_findings(effects, estimates, outcomes, reassignments[0].before > 0, spec.level)
    leading, gains = leading_findings(findings), compare_reforms(mechanism.replay.choice, counterfactuals)
    return conclude(
        summarize(gains, findings, leading, warnings),
        findings=in_order(findings, leading),
        estimates=estimates,
        sums=GROUP_SUMS,
        diagnostics={"bootstrap_replications": model.replications},
        sample=sample_steps(len(frame), model),
        warnings=warnings,
        tables=reform_tables(mechanism, counterfactuals, gains) | over_all_markets(tables),
        figures=effect_figures(estimates, spec.level) | gains_figures(gains) | reform_figures(counterfactuals),
    )


METHOD = Method(
    name="reform",
    title="What an admissions reform would do",
    question="Who would move under other admissions rules, and what would that do to their outcomes?",
    description=(
        "Replays the assignment with other seats, priorities or screens, and predicts each applicant's outcomes "
        "under the old offer and the new from a finished latent-rd fit. Nothing is refitted: the standard errors come "
        "from that fit's bootstrap."
    ),
    assumptions=(
        "The assumptions of the latent-rd fit hold.",
        "The same people apply, with the same lists and scores.",
        "A school's effect on a given pupil stays the same when its size or its intake changes.",
    ),
    reference=REFERENCE,
    spec=ReformSpec,
    run=run,
    example=Example(
        request={"fit": "latent-rd", "reforms": [simulate.TIER_REFORM]},
        truth=(
            "Reserving seats by tier raises the high-school score of tier 1's movers by 0.11 and lowers that of tier "
            "4's by 0.06. Over all who move, it rises by 0.014."
        ),
    ),
    labels={
        "reassignment_effect": "Average effect of the reassignment",
        "bootstrap_replications": "Bootstrap replications",
    },
    warnings=WARNINGS,
    headline=("reassignment_effect",),
)
