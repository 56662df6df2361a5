"""Each effect as a finding, and the findings in a few plain sentences."""

from collections.abc import Iterator
from dataclasses import replace

from estimators.core.phrasing import count_of, number
from estimators.core.result import SMALLEST_GROUP, Estimate, Notice
from estimators.methods.rd.diagnostics import DesignChecks, p_value_text
from estimators.methods.rd.estimate import Effect, Failure, RdEstimates
from estimators.methods.rd.running import score_text
from estimators.methods.rd.spec import RdSpec
from estimators.output.findings import Finding, span
from estimators.output.wording import amount, state, tally

_MOST_STATED = 3


def finding_of(spec: RdSpec, attempt: Effect | Failure) -> Finding:
    """Make the finding: the conventional estimate with the robust interval, wherever the two agree.

    Its term names the row that the estimate comes from. An estimate never lies outside its own interval.
    """
    if isinstance(attempt, Failure):
        return Finding(term="effect", variable=attempt.variable, group=attempt.group, level=spec.level)
    robust = attempt.estimates["effect_robust"]
    corrected = Finding.of(robust, attempt.yardstick, spec.level)
    if attempt.is_weak and robust.robust_set is not None:
        low, high = span(robust.robust_set)
        # A set in two pieces may leave out zero though its span does not.
        p_value = _reduced_form_p_value(attempt) if len(robust.robust_set.intervals) == 1 else None
        corrected = replace(corrected, ci_low=low, ci_high=high, p_value=p_value)
    for found in (replace(corrected, term="effect", estimate=attempt.fit.effect), corrected):
        if _lies_inside(found):
            return found
    # The correction of a ratio is linear, and may overshoot a weak design's set, which holds the ratio itself.
    reduced_form, first_stage = attempt.fit.corrected.sizes
    return replace(corrected, estimate=reduced_form / first_stage if first_stage else None)


def _lies_inside(finding: Finding) -> bool:
    ends = [value for value in (finding.ci_low, finding.estimate, finding.ci_high) if value is not None]
    return ends == sorted(ends)


def _reduced_form_p_value(effect: Effect) -> float | None:
    """The Anderson-Rubin test of no effect is the test of no jump in the outcome. A widened set passes either."""
    p_values = [
        Estimate.normal("reduced_form", jumps.sizes[0], max(jumps.covariance[0, 0], 0) ** 0.5, 0.95).p_value
        for jumps in (effect.fit.corrected, effect.fit.tighter)
        if jumps is not None
    ]
    return None if None in p_values else max(p or 0.0 for p in p_values)


def summarize(
    spec: RdSpec, estimates: RdEstimates, checks: DesignChecks, findings: list[Finding], warnings: list[Notice]
) -> Iterator[str]:
    """Word the summary, a sentence at a time. `findings` has an entry for each attempt."""
    dose = any(notice.code == "treatment_not_yes_no" for notice in warnings)
    shown = [
        (attempt, finding)
        for attempt, finding in zip(estimates.attempts, findings, strict=True)
        if isinstance(attempt, Effect) and min(attempt.fit.rows) >= SMALLEST_GROUP
    ]
    stated = max(sum(effect.group == "all" for effect, _ in shown[:_MOST_STATED]), 1)
    for position, (effect, finding) in enumerate(shown[:stated]):
        yield state(finding, _subject(spec, effect, dose))
        yield _source(effect, finding)
        if position == 0:
            yield _for_whom(spec, effect, estimates.in_days)
            yield _at_cutoff(spec, effect)
    yield tally([finding for _, finding in shown[stated:]])
    asked = count_of(len(findings), "effect")
    if (small := len(estimates.effects) - len(shown)) == len(findings):
        yield f"Fewer than {SMALLEST_GROUP} rows lie near the cutoff on one side, too few to quote an effect."
    elif small:
        yield f"Of the {asked} asked for, {small:,} had too few rows on one side of the cutoff to be quoted."
    if estimates.failures:
        yield f"Of the {asked} asked for, {len(estimates.failures):,} could not be estimated."
    yield _checks(checks, warnings)


def _subject(spec: RdSpec, effect: Effect, dose: bool) -> str:
    cause = f"being {'at or ' if spec.at_cutoff == 'treated' else ''}{spec.treated_side} the cutoff"
    if spec.treatment:
        cause = f"{'one more unit of' if dose else 'the treatment'} '{spec.treatment}'"
    return f"The effect of {cause} on '{effect.variable}'{'' if effect.group == 'all' else f' where {effect.group}'}"


def _source(effect: Effect, finding: Finding) -> str:
    """Where the numbers come from, if they are not the customary pair."""
    sentences = []
    if effect.is_weak:
        sentences.append(
            f"That rests on the Anderson-Rubin set, because the cutoff barely moves the treatment "
            f"(F = {number(effect.fit.first_stage_f, 2)})."
        )
    if finding.term == "effect_robust":
        lines = f"{amount(finding, effect.fit.effect)}{' points' if finding.yardstick.yes_no else ''}"
        sentences.append(
            f"The estimate is the bias-corrected one: straight lines, which fit poorly here, give {lines}."
        )
    return " ".join(sentences)


def _for_whom(spec: RdSpec, lead: Effect, in_days: bool) -> str:
    value = spec.cutoff if isinstance(spec.cutoff, str) else score_text(spec.cutoff, f"{spec.cutoff:,.10g}")
    cutoff = "their cutoff" if spec.cutoff_column else f"the cutoff of {value.removesuffix('T00:00:00')}"
    reach = number(lead.fit.h) + (" day" if lead.fit.h == 1 else " days") * in_days
    whom = "those at the cutoff"
    if spec.treatment:
        whom += f" whose treatment it decides (a first stage of {number(lead.estimates['first_stage'].estimate, 2)})"
    return (
        f"It rests on {count_of(sum(lead.fit.rows), 'row')} with '{spec.running}' within {reach} of "
        f"{cutoff}, and holds for {whom}, not for those far from it."
    )


def _at_cutoff(spec: RdSpec, lead: Effect) -> str:
    if spec.treatment or not lead.has_many_at_cutoff:
        return ""
    which = f"The {lead.at_cutoff:,} of those rows" if lead.at_cutoff >= SMALLEST_GROUP else "The rows"
    return f"{which} that lie exactly at the cutoff were counted as {spec.at_cutoff}."


def _checks(checks: DesignChecks, warnings: list[Notice]) -> str:
    """What each check found, unless a serious warning has already opened the summary with it."""
    severity = {notice.code: notice.severity for notice in warnings}
    found = []
    density = checks.overall_density
    if "caution" in (severity.get("density_discontinuity"), severity.get("density_inconclusive")):
        found.append("some sign of scores bunching on one side")
    elif density and density.test and "density_discontinuity" not in severity:
        found.append(f"no clear sign of scores bunching on one side ({p_value_text(density.test.p_value)})")
    if severity.get("covariate_imbalance") == "caution":
        found.append("some sign of a jump in traits that should be balanced")
    elif "covariate_imbalance" not in severity and any(placebo.fit is not None for placebo in checks.balance):
        found.append("no clear jump in the traits tested")
    if severity.get("differential_attrition") == "caution":
        found.append("some sign that more values are missing on one side")
    return f"The checks found {', and '.join(found)}." if found else ""
