"""The finding in a few plain sentences."""

from estimators.core.phrasing import count_of, interval, level_name, listing, number
from estimators.core.result import SMALLEST_GROUP, Notice, RobustSet
from estimators.rd.alarms import p_value_text
from estimators.rd.analysis import Analysis
from estimators.rd.cautions import is_far_off, is_weak, narrow_intervals
from estimators.rd.findings import Finding
from estimators.rd.spec import RdSpec

_DOUBTS = {
    "density_discontinuity": "scores appear to bunch on one side of the cutoff",
    "density_inconclusive": "scores may bunch on one side of the cutoff, though they are too coarse to be sure",
    "covariate_imbalance": "traits that should be balanced jump at the cutoff",
    "differential_attrition": "more values are missing on one side",
}


def summarize(spec: RdSpec, analysis: Analysis, warnings: list[Notice]) -> str:
    codes = {notice.code for notice in warnings}
    lead = analysis.findings[0]
    sentences = [
        _effect(spec, lead, dose="treatment_not_yes_no" in codes),
        _certainty(spec, lead),
        _for_whom(spec, lead),
        _checks(analysis, codes),
        _others(analysis, lead),
    ]
    return " ".join(filter(None, sentences))


def _effect(spec: RdSpec, lead: Finding, dose: bool) -> str:
    if sum(lead.fit.rows) < SMALLEST_GROUP:
        return f"Fewer than {SMALLEST_GROUP} rows lie near the cutoff, too few to quote an effect on '{lead.variable}'."
    cause = f"Being at or {spec.treated_side} the cutoff"
    if spec.treatment:
        cause = f"{'One more unit of' if dose else 'The treatment'} '{spec.treatment}'"
    where = "" if lead.group == "all" else f" where {lead.group}"
    robust = lead.estimates["effect_robust"]
    margin = "" if robust.ci_low is None else f" (bias-corrected {interval(robust.ci_low, robust.ci_high, spec.level)})"
    size = number(lead.estimates["effect"].estimate)
    if is_far_off(lead):
        size, margin = number(robust.estimate), f"{margin}; straight lines, which fit poorly here, give {size}"
    return f"{cause} changes '{lead.variable}'{where} by an estimated {size}{'' if is_weak(lead) else margin}."


def _certainty(spec: RdSpec, lead: Finding) -> str:
    robust = lead.estimates["effect_robust"]
    if sum(lead.fit.rows) < SMALLEST_GROUP:
        return ""
    if is_weak(lead) and robust.robust_set is not None:
        return (
            f"That number is unreliable, because the cutoff barely moves the treatment "
            f"(F = {number(lead.fit.first_stage_f, 2)}): the {level_name(spec.level)} Anderson-Rubin set "
            f"is {_set_text(robust.robust_set)}."
        )
    if robust.p_value is None:
        return "Its uncertainty could not be measured."
    verdict = (
        "more than chance would readily give" if robust.p_value < 1 - spec.level else "within what chance could give"
    )
    doubt = ", though the interval may be too narrow: see the warnings" if any(narrow_intervals(spec, [lead])) else ""
    return f"That is {verdict} ({p_value_text(robust.p_value)}){doubt}."


def _set_text(robust_set: RobustSet) -> str:
    def piece(low: float | None, high: float | None) -> str:
        if low is None:
            return "every value" if high is None else f"everything up to {number(high)}"
        return f"everything from {number(low)} up" if high is None else f"{number(low)} to {number(high)}"

    return " and ".join(piece(*ends) for ends in robust_set.intervals) or "empty"


def _for_whom(spec: RdSpec, lead: Finding) -> str:
    cutoff = "their cutoff" if isinstance(spec.cutoff, str) else f"the cutoff of {spec.cutoff:,.10g}"
    rows = sum(lead.fit.rows)
    evidence = "the rows" if rows < SMALLEST_GROUP else count_of(rows, "row")
    whom = "those at the cutoff"
    if spec.treatment:
        whom += f" whose treatment it decides (a first stage of {number(lead.estimates['first_stage'].estimate, 2)})"
    return (
        f"It rests on {evidence} with '{spec.running}' within {number(lead.fit.h)} of {cutoff}, and holds for {whom}, "
        "not for those far from it."
    )


def _checks(analysis: Analysis, codes: set[str]) -> str:
    if doubts := [doubt for code, doubt in _DOUBTS.items() if code in codes]:
        return f"Read it with caution: {', and '.join(doubts)}."
    passed = []
    if (density := analysis.overall_density) and density.test:
        passed.append(f"no clear sign of scores bunching on one side ({p_value_text(density.test.p_value)})")
    if any(placebo.fit is not None for placebo in analysis.balance):
        passed.append("no clear jump in the traits tested")
    return f"The checks found {' and '.join(passed)}." if passed else ""


def _others(analysis: Analysis, lead: Finding) -> str:
    others, failed = [attempt.name for attempt in analysis.attempts if attempt is not lead], len(analysis.failures)
    missing = f", of which {failed:,} could not be estimated" if failed else ""
    return f"The estimates also list {listing(others)}{missing}." if others else ""
