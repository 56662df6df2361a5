"""`lottery-effects`: the standard lottery study, with offers as instruments within risk sets."""

import numpy as np

from estimators.core.method import Context, Example, Inputs, Method
from estimators.core.result import Notice, Result
from estimators.core.sample import Sample, SampleStep
from estimators.methods.lottery_effects.bounds import add_bounds
from estimators.methods.lottery_effects.data import read_study
from estimators.methods.lottery_effects.diagnostics import (
    check_attrition,
    check_balance,
    check_warnings,
    design_warnings,
    diagnostics,
    fit_warnings,
    to_be_bounded,
)
from estimators.methods.lottery_effects.estimate import compare_groups, fit_outcomes
from estimators.methods.lottery_effects.figures import balance_figure, effect_figures
from estimators.methods.lottery_effects.simulate import EFFECT, simulate_charters
from estimators.methods.lottery_effects.spec import LotteryEffectsSpec
from estimators.methods.lottery_effects.summary import findings_of, summarize
from estimators.methods.lottery_effects.tables import check_tables, first_stages_table, risk_sets_table
from estimators.methods.lottery_effects.warnings import WARNINGS
from estimators.output.conclusion import conclude
from estimators.output.group_differences import GROUP_DIFFERENCES, word_differences


def run(spec: LotteryEffectsSpec, inputs: Inputs, context: Context) -> Result:
    """Build the risk sets, estimate the effects within them, check the lottery, and bound what attrition leaves."""
    frame, warnings = inputs[spec.dataset], list[Notice]()
    sample = Sample(len(frame))
    context.progress(0, "building the risk sets")
    study = read_study(frame, spec, sample, warnings)
    fits = fit_outcomes(study, context.part(0.1, 0.6))
    context.progress(0.6, "checking balance and attrition")
    balance, attrition = check_balance(study, context), check_attrition(study, context)
    bounded = to_be_bounded(attrition)
    for fit in fits:
        if (fit.variable, fit.group) in bounded and fit.rows["itt"].estimate is not None:
            add_bounds(study, fit, bounded[fit.variable, fit.group], context)

    context.progress(0.9, "writing the tables and figures")
    findings = [finding for fit in fits for finding in findings_of(fit, spec.level)]
    sentences = list(summarize(study, spec, fits, findings))
    tables = {"risk_sets": risk_sets_table(study, frame, spec.lottery), **check_tables(balance, attrition)}
    if spec.other_offers:
        tables["first_stages"] = first_stages_table(fits)
    if spec.by:
        tables[GROUP_DIFFERENCES] = compare_groups(fits, spec.level)
        sentences += word_differences(tables[GROUP_DIFFERENCES])
    alone = [fit for fit in fits if fit.group == "all" and fit.singletons]
    sample.steps += [
        SampleStep("not fitted exactly by the controls", fit.rows["itt"].n or 0, fit.variable) for fit in alone
    ]
    warnings += [*check_warnings(balance, attrition), *fit_warnings(fits, spec), *design_warnings(study, frame, spec)]
    return conclude(
        sentences,
        findings=findings,
        estimates=[row for fit in fits for row in fit.rows.values()],
        diagnostics=diagnostics(study),
        sample=sample.steps,
        warnings=warnings,
        tables=tables,
        figures=effect_figures(findings, spec.level) | balance_figure(balance, spec.level),
    )


METHOD = Method(
    name="lottery-effects",
    title="What a lottery's offer, and attending, did",
    question="What did an offer from a lottery do to later results, and what did attending do for those who took it?",
    description=(
        "Students who entered the same lotteries had the same chance of an offer, so those who won and those who "
        "lost differ only by luck. The gap in their later results is the effect of an offer. Not every winner "
        "attends, and some losers do, so that gap is divided by the gap in attendance, or in years attended. Earlier "
        "scores make the estimates more precise."
    ),
    assumptions=(
        "Within each lottery, winning is random and everyone has the same chance.",
        "A student who enters several lotteries is named by 'student', and chose them all before any was drawn.",
        "An offer matters only through the treatment, and never lowers it.",
        "An offer does not change whose outcome is recorded. Where it does, only the bounds hold.",
    ),
    reference=(
        "Abdulkadiroğlu, Angrist, Dynarski, Kane and Pathak (2011), Accountability and Flexibility in Public Schools; "
        "Angrist, Hull and Walters (2023), Methods for Measuring School Effectiveness. Bounds after Lee (2009)."
    ),
    spec=LotteryEffectsSpec,
    run=run,
    warnings=WARNINGS,
    example=Example(
        request={
            "dataset": "applications",
            "student": "student",
            "lottery": ["school", "year"],
            "won": "won",
            "treatment": "years_attended",
            "outcomes": ["math"],
            "covariates": ["baseline", "low_income"],
            "by": "low_income",
        },
        tables=lambda: {"applications": simulate_charters(np.random.default_rng(0))},
        truth=f"Each year at a charter school adds {EFFECT} to math, for every student alike.",
    ),
    labels={
        "effect": "Effect of the treatment",
        "itt": "Effect of an offer",
        "first_stage": "Effect of an offer on the treatment",
        "complier_mean_untreated": "Mean without the treatment, of those whom an offer moves",
        "effect_lower": "Lower bound on the effect of the treatment",
        "effect_upper": "Upper bound on the effect of the treatment",
        "effect_bounds": "Effect of the treatment, allowing for attrition",
        "itt_lower": "Lower bound on the effect of an offer",
        "itt_upper": "Upper bound on the effect of an offer",
        "itt_bounds": "Effect of an offer, allowing for attrition",
        "students": "Students",
        "students_compared": "Students in risk sets with winners and losers",
        "risk_sets": "Risk sets used",
        "risk_sets_set_aside": "Risk sets that all won or all lost",
        "clusters": "Clusters",
    },
    headline=("effect", "effect_bounds", "itt", "itt_bounds", "first_stage"),
)
