"""The findings in a few plain sentences."""

from collections.abc import Iterator

from estimators.core.phrasing import count_of, number
from estimators.core.result import SMALLEST_GROUP, Notice
from estimators.methods.rd.alarms import p_value_text
from estimators.methods.rd.analysis import Analysis
from estimators.methods.rd.effects import Effect
from estimators.methods.rd.spec import RdSpec
from estimators.methods.rd.warnings import has_many_at_cutoff
from estimators.output.findings import Finding
from estimators.output.wording import amount, state, tally

_MOST_STATED = 3


def summarize(spec: RdSpec, analysis: Analysis, findings: list[Finding], warnings: list[Notice]) -> Iterator[str]:
    """`findings` has an entry for each of the analysis's attempts."""
    dose = any(notice.code == "treatment_not_yes_no" for notice in warnings)
    shown = [
        (attempt, finding)
        for attempt, finding in zip(analysis.attempts, findings, strict=True)
        if isinstance(attempt, Effect) and min(attempt.fit.rows) >= SMALLEST_GROUP
    ]
    stated = max(sum(effect.group == "all" for effect, _ in shown[:_MOST_STATED]), 1)
    for position, (effect, finding) in enumerate(shown[:stated]):
        yield state(finding, _subject(spec, effect, dose))
        yield _source(effect, finding)
        if position == 0:
            yield _for_whom(spec, effect)
            yield _at_cutoff(spec, effect)
    yield tally([finding for _, finding in shown[stated:]])
    asked = count_of(len(findings), "effect")
    if (small := len(analysis.effects) - len(shown)) == len(findings):
        yield f"Fewer than {SMALLEST_GROUP} rows lie near the cutoff on one side, too few to quote an effect."
    elif small:
        yield f"Of the {asked} asked for, {small:,} had too few rows on one side of the cutoff to be quoted."
    if analysis.failures:
        yield f"Of the {asked} asked for, {len(analysis.failures):,} could not be estimated."
    yield _checks(analysis, warnings)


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


def _for_whom(spec: RdSpec, lead: Effect) -> str:
    cutoff = "their cutoff" if isinstance(spec.cutoff, str) else f"the cutoff of {spec.cutoff:,.10g}"
    whom = "those at the cutoff"
    if spec.treatment:
        whom += f" whose treatment it decides (a first stage of {number(lead.estimates['first_stage'].estimate, 2)})"
    return (
        f"It rests on {count_of(sum(lead.fit.rows), 'row')} with '{spec.running}' within {number(lead.fit.h)} of "
        f"{cutoff}, and holds for {whom}, not for those far from it."
    )


def _at_cutoff(spec: RdSpec, lead: Effect) -> str:
    if spec.treatment or not has_many_at_cutoff(lead):
        return ""
    which = f"The {lead.at_cutoff:,} of those rows" if lead.at_cutoff >= SMALLEST_GROUP else "The rows"
    return f"{which} that lie exactly at the cutoff were counted as {spec.at_cutoff}."


def _checks(analysis: Analysis, warnings: list[Notice]) -> str:
    """What each check found, unless a serious warning has already opened the summary with it."""
    severity = {notice.code: notice.severity for notice in warnings}
    found = []
    density = analysis.overall_density
    if "caution" in (severity.get("density_discontinuity"), severity.get("density_inconclusive")):
        found.append("some sign of scores bunching on one side")
    elif density and density.test and "density_discontinuity" not in severity:
        found.append(f"no clear sign of scores bunching on one side ({p_value_text(density.test.p_value)})")
    if severity.get("covariate_imbalance") == "caution":
        found.append("some sign of a jump in traits that should be balanced")
    elif "covariate_imbalance" not in severity and any(placebo.fit is not None for placebo in analysis.balance):
        found.append("no clear jump in the traits tested")
    if severity.get("differential_attrition") == "caution":
        found.append("some sign that more values are missing on one side")
    return f"The checks found {', and '.join(found)}." if found else ""
