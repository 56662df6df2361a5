"""The warnings of `school-effects`. Each gathers all the outcomes, models, schools and groups that it concerns."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtr

from estimators.core.errors import EstimationError
from estimators.core.phrasing import count_of, listing, number, percent
from estimators.core.result import Notice
from estimators.methods.school_effects.checks import UNCONTROLLED, Checks
from estimators.methods.school_effects.data import Risk, Study, at_risk_for_any
from estimators.methods.school_effects.models import Fitted
from estimators.methods.school_effects.spec import MAIN_MODELS
from estimators.methods.school_effects.windows import REASONS
from estimators.output.warnings import caution, note, serious

FEW_CLUSTERS = 30
# With fewer clusters than this, a normal 95% interval covers under about 90% of the time.
TOO_FEW_CLUSTERS = 10
FEW_EVENTS = 10
# The chance that a sound design raises the warning on balance, and that on attrition.
FALSE_ALARM = 0.05
# A failed check is serious if it also fails at this size, or if its gap is over this many standard deviations, which
# reviewers of education studies hold to be beyond adjusting.
SERIOUS_ALARM, LARGE_GAP = 0.01, 0.25


def refuse_if_nothing_is_estimated(study: Study, risks: Sequence[Risk], fits: Sequence[Fitted]) -> None:
    """The naive comparison alone is no answer, so the first model's cause fails the job."""
    if any(fit.failure is None and fit.effect.model != "ols" for fit in fits):
        return
    risk, failure = risks[0], fits[0].failure
    assert failure is not None
    if np.isnan(study.outcomes[risk.variable]).all():
        raise EstimationError(f"Column '{risk.variable}' is empty. Choose another outcome.", code="empty_outcome")
    if risk.at_risk.any() or not risk.windows.failures:
        raise failure
    code = Counter(risk.windows.failures.values()).most_common(1)[0][0]
    raise EstimationError(
        f"No applicant is at risk of a sector offer, because no cutoff that could change one has a window: "
        f"{_reasons(risk)}. A comparison at a cutoff needs several applicants and several distinct scores on each "
        "side. Use a finer tie-breaker or more applicants, or give a wider 'bandwidth' as a number.",
        code="no_applicants_at_risk" if code == "too_few_applicants" else code,
    )


def window_notices(study: Study, risks: Sequence[Risk]) -> Iterator[Notice]:
    for risk in risks:
        if risk.windows.failures:
            message = (
                f"For '{risk.variable}', not every cutoff has a window: {_reasons(risk)}. Offers at those cutoffs "
                "count as certain, so the effect does not speak for their applicants. Table 'bandwidths' lists them."
            )
            yield caution("cutoff_without_window", message, about="bandwidths")
    overlap = np.logical_or.reduce([risk.local.overlap for risk in risks]) & study.in_sector
    at_risk = at_risk_for_any(risks)
    if count := int((at_risk & (study.market.choices.first(overlap) >= 0)).sum()):
        message = (
            f"For {count:,} of the {at_risk.sum():,} applicants at risk, the window round a school's cutoff "
            "overlaps the one round a preferred school's. Their score counts one coin toss where there are two, so "
            "it is approximate, and each window gets its own indicator to make up for that. If the share is large, "
            "see whether the estimates hold with a smaller 'bandwidth'."
        )
        yield note("overlapping_windows", message, about="bandwidths")


def gap_notices(study: Study, risks: Sequence[Risk]) -> Iterator[Notice]:
    """The attrition check sees only missing outcomes, and a missing covariate or cluster drops a row just the same."""
    at_risk = at_risk_for_any(risks)
    lacking, offered = at_risk & ~(study.covariates.complete & study.has_cluster), study.offered > 0
    if lacking.any():
        sizes = np.array([max((at_risk & side).sum(), 1) for side in (offered, ~offered)])
        shares = np.array([(lacking & side).sum() for side in (offered, ~offered)]) / sizes
        message = (
            f"A missing covariate or cluster leaves out {lacking.sum():,} of the {at_risk.sum():,} applicants at risk: "
            f"{percent(shares[0])} of those with a sector offer and {percent(shares[1])} of those without. If the "
            "offer decides whose value is recorded, the effect is biased. Fill in the gaps, or see whether it holds "
            "without that column."
        )
        # No control enters this comparison, so its gap must be both large and clear.
        gap = np.ptp(shares) / (lacking[at_risk].std() or 1)
        grave = gap > LARGE_GAP and 2 * ndtr(-gap / np.sqrt((1 / sizes).sum())) < SERIOUS_ALARM
        doubt = "those with and without an offer lack a covariate or cluster at different rates"
        yield _serious_if(grave, "incomplete_rows", message, doubt=doubt)


def fit_notices(fits: Sequence[Fitted], leads: Sequence[Fitted]) -> Iterator[Notice]:
    """`leads` are the whole sample's findings. A fault in an estimate is serious only in one of those."""
    failed: dict[tuple[str, str, bool], list[Fitted]] = defaultdict(list)
    for fit in fits:
        if fit.failure is not None:
            failed[fit.failure.code, fit.failure.detail, fit.effect.school is None].append(fit)
    for (code, detail, _), alike in failed.items():
        kind = caution if any(fit.effect.model in MAIN_MODELS for fit in alike) else note
        yield kind(code, f"No effect is given for {_which(alike)}. {detail}", about="effect")
    if undefined := [fit for fit in fits if fit.failure is None and fit.lacks_first_stage]:
        message = (
            f"In {_which(undefined)}, whether an applicant gets a sector offer at all does not vary given the "
            "controls, so there is no single first stage. The effect rests on moves between the sector's schools "
            "alone. See table 'first_stages'."
        )
        yield note("no_pooled_first_stage", message, about="first_stage")
    for of_schools in (False, True):
        if weak := [fit for fit in fits if fit.is_weak and (fit.effect.school is not None) == of_schools]:
            lowest = min(fit.effect.first_stage_f or 0 for fit in weak)
            message = (
                f"Offers move enrolment only weakly in {_which(weak)}, with a first-stage F as low as "
                f"{number(lowest)}. The estimate then leans toward the naive comparison and its usual interval is "
                "too narrow. Rely on the Anderson-Rubin set, 'robust_set', as table 'findings' does."
            )
            yield caution("weak_first_stage", message, about="effect")
    if leaning := [fit for fit in fits if fit.leans]:
        worst = max(abs(fit.lean) / (fit.effect.std_error or math.inf) for fit in leaning)
        message = (
            f"In {_which(leaning)}, each school's offer rests on few applicants, so the first stage fits some of "
            f"their own choice to enrol. That biases the estimate by up to about {number(worst, 2)} standard "
            "errors. Rely on the Anderson-Rubin set, or on the model 'any_offer', which has one instrument."
        )
        doubt = "the offers of so many small schools bias the estimate"
        yield _serious_if(any(fit.leans for fit in leads), "many_instruments", message, "effect", doubt=doubt)
    if rare := [fit for fit in fits if _has_few_events(fit)]:
        message = (
            f"In {_which(rare)}, fewer than {FEW_EVENTS} of those with an offer, or of those without, have the "
            "outcome's rarer answer. The effect's interval is rough, and the others, the Anderson-Rubin set among "
            "them, may be far too narrow. Pool years or groups, or use the score behind the yes or no."
        )
        doubt = "a yes/no outcome is so rare that its interval is rough"
        yield _serious_if(any(map(_has_few_events, leads)), "few_events", message, "effect", doubt=doubt)
    yield from _control_notices(fits, leads)


def _has_few_events(fit: Fitted) -> bool:
    return fit.failure is None and fit.events is not None and fit.events < FEW_EVENTS


def _control_notices(fits: Sequence[Fitted], leads: Sequence[Fitted]) -> Iterator[Notice]:
    if rejected := [fit for fit in fits if fit.effect.robust_set and not fit.effect.robust_set.intervals]:
        message = (
            f"In {_which(rejected)}, no one effect fits the offers of all the schools: the Anderson-Rubin set is "
            "empty. The schools probably differ, so read the model 'sharp_sample' for each, and 'any_offer' for "
            "their average."
        )
        yield caution("effects_differ_by_school", message, about="effect")
    if pooled := [fit for fit in fits if fit.pooled]:
        message = (
            f"In {_which(pooled)}, the scores take too many values for each to have an indicator. The common values "
            "have one, and the rest are controlled for by a line in the score. That removes the same bias, so "
            "nothing need be done."
        )
        yield note("rare_scores_pooled", message, about="scores")
    if alone := [fit for fit in fits if fit.singletons]:
        most = max(alone, key=lambda fit: fit.singletons)
        message = (
            f"In {_which(alone)}, the controls fit some applicants exactly, as when nobody else has their chance of "
            "an offer. Such singletons cannot move an estimate, so they are left out of its count and its standard "
            f"error. The most are {most.singletons:,} of {most.singletons + (most.effect.n or 0):,}, in "
            f"{_which([most])}."
        )
        yield note("singletons_dropped", message, about="effect")
    if collinear := [fit for fit in fits if fit.dropped]:
        names = list(dict.fromkeys(name for fit in collinear for name in fit.dropped))
        message = (
            f"The other controls already determine {listing(names, most=len(names))}, left out of some of "
            f"{_which(collinear)}. The estimates are the same without."
        )
        yield note("collinear_covariates", message)
    if few := [fit for fit in fits if fit.clusters is not None and fit.clusters < FEW_CLUSTERS]:
        message = (
            f"There are fewer than {FEW_CLUSTERS} clusters in {_which(few)}, so the intervals may be too narrow. "
            "Cluster on a finer column if the design allows."
        )
        grave = any(fit.clusters is not None and fit.clusters < TOO_FEW_CLUSTERS for fit in leads)
        doubt = "there are too few clusters to trust the intervals"
        yield _serious_if(grave, "few_clusters", message, "effect", doubt=doubt)


def check_notices(checks: Checks) -> Iterator[Notice]:
    balance, attrition = (frame[frame["model"] != UNCONTROLLED] for frame in (checks.balance, checks.attrition))
    balance_tests = balance["p_value"].count() + checks.lottery_balance["p_value"].count()
    if names := _rejected(checks.lottery_balance, balance_tests):
        message = (
            f"Applicants with good and bad lottery numbers differ in {listing(names)} by more than chance explains, "
            "so the draw may not be random and the effect may be biased. Check how the numbers were drawn, and that "
            "no priority is built into them. See table 'lottery_balance'."
        )
        grave = _is_grave(checks.lottery_balance, balance_tests)
        yield _serious_if(grave, "imbalance", message, doubt="lottery numbers are related to traits fixed beforehand")
    if names := _rejected(balance, balance_tests):
        message = (
            f"Applicants with and without an offer differ in {listing(names)} by more than chance explains, even "
            "under the controls, so they may differ in other ways too. Check the admissions rules and that "
            "those traits were recorded beforehand. At a cutoff, try a smaller 'bandwidth'."
        )
        doubt = "those with and without an offer differed beforehand"
        yield _serious_if(_is_grave(balance, balance_tests), "imbalance", message, doubt=doubt)
    if names := _rejected(attrition, attrition["p_value"].count()):
        message = (
            f"An offer changes the chance that {listing(names)} is recorded at all, so those compared may no longer "
            "be alike and the effect may be biased. Recover the missing outcomes if you can."
        )
        grave = _is_grave(attrition, attrition["p_value"].count())
        yield _serious_if(grave, "differential_attrition", message, doubt="offers change whose outcome is recorded")
    for name, frame in (("balance", checks.balance), ("attrition", checks.attrition)):
        if len(lacking := frame.loc[frame["difference"].isna(), "variable"].unique()):
            message = (
                f"In some models, offers vary too little among those who have {listing(lacking)} for this check to "
                "be made, and its row is empty. Read the other models' rows."
            )
            yield note("check_not_made", message, about=name)


def _rejected(rows: pd.DataFrame, tests: int) -> list[str]:
    """The variables that fail, with Bonferroni's correction for all the tests that can raise the same warning."""
    return list(rows.loc[rows["p_value"] * tests < FALSE_ALARM, "variable"].unique())


def _is_grave(rows: pd.DataFrame, tests: int) -> bool:
    corrected, large = rows["p_value"] * tests, rows["difference"].abs() > LARGE_GAP * rows["std_dev"]
    return bool(((corrected < SERIOUS_ALARM) | (large & (corrected < FALSE_ALARM))).any())


def _serious_if(grave: bool, code: str, message: str, about: str | None = None, *, doubt: str) -> Notice:
    return serious(code, message, about, doubt=doubt) if grave else caution(code, message, about)


def _reasons(risk: Risk) -> str:
    counts = Counter(risk.windows.failures.values())
    return "; ".join(f"{count_of(n, 'cutoff has', 'cutoffs have')} {REASONS[code]}" for code, n in counts.items())


def _which(fits: Sequence[Fitted]) -> str:
    """`model 'any_offer' and school 'King' (outcome 'math'; group 'tier=1')`."""

    def named(noun: str, values: Sequence[str | None]) -> str:
        names = [name for name in dict.fromkeys(values) if name is not None]
        return f"{noun}{'s' if len(names) > 1 else ''} {listing(names)}" if names else ""

    rows = [fit.effect for fit in fits]
    models = named("model", [row.model for row in rows if row.school is None])
    schools = named("the sharp sample of school", [row.school for row in rows])
    scope = [named("outcome", [row.variable for row in rows])]
    if any(row.group != "all" for row in rows):
        scope.append(named("group", [row.group for row in rows]))
    return f"{' and '.join(filter(None, [models, schools]))} ({'; '.join(scope)})"
