"""`lottery`: who stays because they won, and what can still be said about outcomes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from estimators.core.arrays import Bools, Ints
from estimators.core.errors import EstimationError
from estimators.core.method import Context, Example, Inputs, Method
from estimators.core.result import Notice, Result
from estimators.core.sample import Sample
from estimators.data.groups import groups
from estimators.methods.lottery.analysis import Study, analyse
from estimators.methods.lottery.data import (
    Applicants,
    Cell,
    keep_contested,
    read_applicants,
    read_cohorts,
    read_covariates,
    read_outcome,
)
from estimators.methods.lottery.descriptives import lottery_table
from estimators.methods.lottery.figures import draw
from estimators.methods.lottery.findings import findings_of
from estimators.methods.lottery.latent_types import TYPE_NAMES
from estimators.methods.lottery.ledger import Ledger
from estimators.methods.lottery.lotteries import Lotteries
from estimators.methods.lottery.repeated_clusters import repeated_clusters
from estimators.methods.lottery.simulate import EFFECT, TABLE_5_MEANS, example_tables
from estimators.methods.lottery.spec import LotterySpec
from estimators.methods.lottery.summary import Compared, summarize
from estimators.methods.lottery.tables import result_tables
from estimators.methods.lottery.warnings import notices
from estimators.output.conclusion import conclude
from estimators.output.outcome_scale import differing_scales

# The chance that a fair lottery is called unfair. The groups of `by` share as much again.
FALSE_ALARM = 0.01


@dataclass(frozen=True)
class _Group:
    """`rows` are its applicants in contested lotteries. `lucky` counts its students who won and could have lost."""

    name: str
    rows: Ints
    lucky: int | None

    @classmethod
    def of(cls, name: str, mask: Bools, applicants: Applicants, sample: Sample) -> Self:
        lucky = None if applicants.lucky is None else int((mask & applicants.lucky).sum())
        return cls(name, np.flatnonzero(mask & sample.mask), lucky)


def run(spec: LotterySpec, inputs: Inputs, context: Context) -> Result:
    sample = Sample(len(inputs[spec.dataset]))
    warnings: list[Notice] = []
    context.progress(0, "reading applicants")
    applicants, frame = read_applicants(inputs[spec.dataset], spec, sample, warnings)
    set_aside = keep_contested(applicants, spec, sample, warnings)
    study = Study(
        types=_types_seen(applicants, sample),
        covariates=read_covariates(frame, spec, applicants, sample),
        outcomes={name: read_outcome(frame, name, applicants, sample, warnings) for name in spec.outcomes},
        stacked=spec.stacked,
    )
    if spec.cluster and spec.lottery and not spec.student:
        warnings += repeated_clusters(spec.cluster, applicants, [*study.outcomes.values(), *study.covariates.values()])
    if study.outcomes:
        warnings += differing_scales(study.outcomes, read_cohorts(frame, spec, applicants), sample.mask)

    members = [_Group.of(name, mask, applicants, sample) for name, mask in groups(frame, spec.by, warnings)]
    marks = 0.1 + 0.85 * np.cumsum([0, *(len(each.rows) for each in members)]) / sum(len(each.rows) for each in members)
    context.progress(0.1, "weighting lotteries" + (" (compiling, on a first run)" if spec.cluster else ""))
    lotteries = Lotteries.among(applicants, members[0].rows, context.check)
    whole = Ledger("all", spec.level)
    analyse(lotteries, members[0].lucky, study, FALSE_ALARM, whole, context.part(marks[0], marks[1]))
    ledgers = [whole]
    for group, start, end in zip(members[1:], marks[1:-1], marks[2:], strict=True):
        false_alarm = FALSE_ALARM / (len(members) - 1)
        ledgers.append(_analyse_group(group, applicants, study, false_alarm, whole, context.part(start, end)))

    context.progress(0.95, "drawing figures")
    findings = [finding for ledger in ledgers for finding in findings_of(ledger, spec.outcomes)]
    strata = lotteries.count if spec.lottery else None
    compared = Compared(lotteries.size, int(applicants.usable.sum()), strata, lotteries.winners, members[0].lucky)
    return conclude(
        summarize(whole, findings, compared),
        findings=findings,
        estimates=[row for ledger in ledgers for row in ledger.estimates],
        diagnostics=_diagnostics(lotteries, set_aside, whole),
        sample=sample.steps,
        warnings=notices(ledgers) + warnings,
        tables=result_tables(ledgers, lottery_table(frame, spec.lottery, applicants) if spec.lottery else None),
        figures=draw(ledgers, study),
    )


def _types_seen(applicants: Applicants, sample: Sample) -> tuple[str, ...]:
    losers_attend = (applicants.cell[sample.mask] == Cell.LOST_ATTENDED).any()
    return tuple(name for name in TYPE_NAMES if name != "always" or losers_attend)


def _analyse_group(
    group: _Group, applicants: Applicants, study: Study, false_alarm: float, whole: Ledger, context: Context
) -> Ledger:
    ledger = Ledger(group.name, whole.level)
    try:
        lotteries = Lotteries.among(applicants, group.rows, context.check)
    except EstimationError:
        ledger.caution("group_not_estimable")
        for row in whole.estimates:
            ledger.add(row.term, None, len(group.rows), variable=row.variable)
    else:
        analyse(lotteries, group.lucky, study, false_alarm, ledger, context)
    return ledger


def _diagnostics(lotteries: Lotteries, set_aside: int, whole: Ledger) -> dict[str, float | None]:
    return {
        "lotteries": lotteries.count,
        "lotteries_set_aside": set_aside,
        "thin_lotteries": int(lotteries.thin.sum()),
        "lowest_win_rate": float(lotteries.win_rates.min()),
        "highest_win_rate": float(lotteries.win_rates.max()),
        "attrition_p_value": whole.find("retention_itt").p_value,
    } | ({} if lotteries.cluster is None else {"clusters": lotteries.clusters})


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
