"""`lottery`: who stays because they won, and what can still be said about outcomes."""

import numpy as np

from estimators.core.method import Context, Example, Inputs, Method
from estimators.core.result import Notice, Result
from estimators.core.sample import Sample
from estimators.data.groups import groups
from estimators.engines.lotteries.applicants import keep_contested, read_cohorts
from estimators.engines.lotteries.lotteries import Lotteries
from estimators.methods.lottery.data import TYPE_NAMES, read_applicants, read_variables
from estimators.methods.lottery.diagnostics import diagnostics, repeated_clusters
from estimators.methods.lottery.estimate import estimate_groups
from estimators.methods.lottery.figures import draw
from estimators.methods.lottery.group_results import group_warnings
from estimators.methods.lottery.simulate import EFFECT, TABLE_5_MEANS, example_tables
from estimators.methods.lottery.spec import LotterySpec
from estimators.methods.lottery.summary import ComparedSample, findings_of, summarize
from estimators.methods.lottery.tables import ESTIMATE_SUMS, lottery_table, result_tables
from estimators.methods.lottery.warnings import WARNINGS
from estimators.output.conclusion import conclude
from estimators.output.outcome_scale import differing_scales


def run(spec: LotterySpec, inputs: Inputs, context: Context) -> Result:
    """Estimate the types' shares and means, the effect of winning on staying, and bounds on each outcome's effect."""
    sample = Sample(len(inputs[spec.dataset]))
    warnings: list[Notice] = []
    context.progress(0, "reading applicants")
    applicants, frame = read_applicants(inputs[spec.dataset], spec, sample, warnings)
    set_aside = keep_contested(applicants, spec, sample, warnings)
    variables = read_variables(frame, spec, applicants, sample, warnings)
    if spec.cluster and spec.lottery and not spec.student:
        measured = [*variables.outcomes.values(), *variables.covariates.values()]
        warnings += repeated_clusters(spec.cluster, applicants, measured)
    if variables.outcomes:
        warnings += differing_scales(variables.outcomes, read_cohorts(frame, spec, applicants), sample.mask)
    members = {name: np.flatnonzero(mask & applicants.usable) for name, mask in groups(frame, spec.by, warnings)}

    context.progress(0.1, "weighting lotteries" + (" (compiling, on a first run)" if spec.cluster else ""))
    lotteries = Lotteries.among(applicants, np.flatnonzero(sample.mask), context.check)
    by_group = estimate_groups(lotteries, applicants, members, variables, spec.level, context.part(0.1, 0.95))

    context.progress(0.95, "drawing figures")
    findings = [finding for results in by_group for finding in findings_of(results, spec.outcomes)]
    strata = lotteries.count if spec.lottery else None
    lucky = None if applicants.lucky is None else int(applicants.lucky.sum())
    compared = ComparedSample(lotteries.size, int(applicants.usable.sum()), strata, lotteries.winners, lucky)
    return conclude(
        summarize(by_group[0], findings, compared),
        findings=findings,
        estimates=[row for results in by_group for row in results.estimates],
        sums=ESTIMATE_SUMS,
        diagnostics=diagnostics(lotteries, set_aside, by_group[0]),
        sample=sample.steps,
        warnings=[*group_warnings(by_group), *warnings],
        tables=result_tables(by_group, lottery_table(frame, spec.lottery, applicants) if spec.lottery else None),
        figures=draw(by_group, variables),
    )


METHOD = Method(
    name="lottery",
    title="Lotteries that people leave",
    question="Who stays because they won a lottery, and what did attending do for those who would have stayed anyway?",
    description=(
        "Families who lose a lottery often leave, and their outcomes leave with them. Comparing what winners and "
        "losers did reveals how many families stay only if they win, and what they are like. Because those families "
        "are among the winners who stayed but not among the losers, the effect on outcomes can only be bounded, "
        "and only for those who would stay either way and attend only on winning."
    ),
    assumptions=(
        "Within each lottery, winning is random and everyone has the same chance. Where no column names the lottery, "
        "the whole file is taken as one.",
        "A student who enters several lotteries is named by 'student', and chose them all before any was drawn.",
        "Winning makes nobody leave who would have stayed, and puts nobody off attending.",
        "Winning matters only through attending: a family that declines a seat does as it would have on losing.",
        "Stayers who lack an outcome are like others with the same lottery result and attendance.",
    ),
    reference=(
        "Engberg, Epple, Imbrogno, Sieg and Zimmer (2008), Identification of Causal Effects when Program "
        "Participation is Partially Determined by Lotteries. Bounds after Lee (2009) and Imbens and Manski (2004)."
    ),
    spec=LotterySpec,
    run=run,
    warnings=WARNINGS,
    example=Example(
        request={
            "dataset": "applicants",
            "won": "won",
            "stayed": "stayed",
            "attended": "attended",
            "lottery": ["programme", "year"],
            "covariates": list(TABLE_5_MEANS),
            "outcomes": ["score"],
        },
        tables=example_tables,
        other_kernels={"cluster": "poverty"},
        truth=(
            f"19% of families stay only if they win. Attending raises every score by {EFFECT}, but those families "
            "score higher anyway, so the IV estimate overstates it."
        ),
    ),
    labels={
        "win_rate": "Share who won",
        **{f"share_{name}": f"{words} (share)" for name, words in TYPE_NAMES.items()},
        **{f"mean_{name}": f"{words} (mean)" for name, words in TYPE_NAMES.items()},
        "retention_itt": "Effect of winning on staying",
        "retention_per_seat": "Effect of a seat on staying",
        "students_retained": "Students who stayed because they won",
        "students_retained_compared": "Students who stayed because they won, in the risk sets used",
        "effect_iv": "IV estimate (an effect only if attrition is equal)",
        "untreated_mean_stay_attend": "Mean without the programme: stayers who would attend",
        "untreated_mean_stay_decline": "Mean without the programme: stayers who would decline",
        "effect_lower": "Lower bound on the effect, for those who stay either way and attend only on winning",
        "effect_upper": "Upper bound on the effect, for those who stay either way and attend only on winning",
        "effect_bounds": "Effect of attending, for those who stay either way and attend only on winning",
        "lotteries": "Lotteries or risk sets used",
        "lotteries_set_aside": "Lotteries or risk sets that all won or all lost",
        "thin_lotteries": "Lotteries or risk sets with one applicant or cluster in an arm",
        "lowest_win_rate": "Lowest win rate",
        "highest_win_rate": "Highest win rate",
        "attrition_p_value": "p-value for equal attrition",
        "clusters": "Clusters",
    },
    headline=(
        "effect_lower",
        "effect_upper",
        "effect_bounds",
        "effect_iv",
        "retention_itt",
        "retention_per_seat",
        "students_retained",
    ),
)
