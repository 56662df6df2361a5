"""The findings, and the sentences that state them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from estimators.core.phrasing import count_of, listing, number
from estimators.core.result import SMALLEST_GROUP
from estimators.methods.lottery_effects.data import LotteryStudy
from estimators.methods.lottery_effects.diagnostics import is_weak
from estimators.methods.lottery_effects.estimate import OutcomeFit
from estimators.methods.lottery_effects.spec import LotteryEffectsSpec
from estimators.output.effect_sizes import Yardstick
from estimators.output.findings import Finding
from estimators.output.wording import state, tally

MOST_OUTCOMES = 3


def findings_of(fit: OutcomeFit, level: float) -> list[Finding]:
    """The effect of the treatment and of an offer, each followed by its bounds. A group has no null finding."""
    found = []
    for term in (term for term in ("effect", "itt") if term in fit.rows):
        yardstick = fit.yardsticks.get(term, Yardstick())
        if fit.rows[term].estimate is not None or fit.group == "all":
            found.append(Finding.of(fit.rows[term], yardstick, level))
        if (lower := fit.rows.get(f"{term}_lower")) and lower.estimate is not None:
            bounded = Finding.of(fit.rows[f"{term}_bounds"], replace(yardstick, comparison_mean=None), level)
            found.append(replace(bounded, bound_low=lower.estimate, bound_high=fit.rows[f"{term}_upper"].estimate))
    return found


def summarize(
    study: LotteryStudy, spec: LotteryEffectsSpec, fits: Sequence[OutcomeFit], findings: Sequence[Finding]
) -> Iterator[str]:
    """State the first outcomes' effects, and whom they describe."""
    whole = sorted((fit for fit in fits if fit.group == "all"), key=lambda fit: fit.rows["itt"].estimate is None)
    leads = whole[:MOST_OUTCOMES]
    causes = {"itt": "an offer", "effect": f"{'each unit of' if study.is_dose else 'the treatment'} '{spec.treatment}'"}
    stated: list[Finding] = []
    for fit in leads:
        own = {each.term: each for each in findings if (each.variable, each.group) == (fit.variable, "all")}
        # An offer's effect is told for the first outcome, and where there is no other.
        needs_offer = fit is leads[0] or fit.lead.estimate is None or "effect" not in own
        terms = ["effect", *["itt"] * needs_offer, "effect_bounds" if "effect_bounds" in own else "itt_bounds"]
        for finding in (own[term] for term in terms if term in own):
            cause, _, bounded = finding.term.partition("_")
            opening = "Allowing for attrition, the" if bounded else "The"
            stated.append(finding)
            yield state(finding, f"{opening} effect of {causes[cause]} on '{fit.variable}'")
    if any(each.term.endswith("_bounds") for each in stated):
        yield "The bounds hold only for students who would have the outcome whether they won or lost."
    if weak := [fit.variable for fit in leads if is_weak(fit)]:
        yield f"An offer moves the treatment only weakly, so for {listing(weak)} the interval is Anderson and Rubin's."
    if leads[0].rows["itt"].estimate is not None:
        yield from _for_whom(study, spec, leads[0])
    others = [each for each in findings if each not in stated and each.estimate is not None]
    shown = [each for each in others if (each.smallest_group or 0) >= SMALLEST_GROUP]
    yield tally(shown)
    if small := len(others) - len(shown):
        yield f"Left out here: {count_of(small, 'estimate')} with under {SMALLEST_GROUP} students on a side."


def _for_whom(study: LotteryStudy, spec: LotteryEffectsSpec, fit: OutcomeFit) -> Iterator[str]:
    if "effect" in fit.rows and fit.lead.estimate is not None:
        stage = fit.rows["first_stage"].estimate or 0
        size = number(stage) if study.is_dose else f"{number(100 * stage)} percentage points"
        yield (
            f"An offer changes '{spec.treatment}' by {size}, and the treatment's effect holds for the students whom "
            "an offer moves, not for everyone."
        )
    rests = f"For '{fit.variable}' this rests on {count_of(fit.rows['itt'].n or 0, 'student')}"
    if spec.lottery:
        yield f"{rests}, each compared with those who entered the same {'lotteries' if spec.student else 'lottery'}."
    else:
        yield f"{rests}. No lottery column was given, so it assumes that all had the same chance of winning."
