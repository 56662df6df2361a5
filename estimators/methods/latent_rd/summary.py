"""The findings in a few sentences, with what they rest on."""

from collections.abc import Sequence

import pandas as pd

from estimators.core.phrasing import count_of, percent
from estimators.core.result import SMALLEST_GROUP
from estimators.engines.factor_model.summary import limits_sentence
from estimators.engines.factor_model.warnings import NOT_CONVERGED_OPENING
from estimators.methods.latent_rd.comparisons import NEXT_BEST
from estimators.methods.latent_rd.fitted import Fitted
from estimators.methods.latent_rd.local_rd import LOCAL_RD
from estimators.output.findings import Finding
from estimators.output.wording import state, tally

_GROUPS = {
    "below": "For those below the cutoff",
    "above": "For those above the cutoff",
    "not_offered": "For those with no offer",
    "offered": "For those with an offer",
}


def can_be_told(finding: Finding) -> bool:
    """Whether a summary may state or count this finding."""
    return finding.estimate is not None and (finding.smallest_group or finding.n or 0) >= SMALLEST_GROUP


def in_order(findings: Sequence[Finding], leading: Sequence[Finding]) -> list[Finding]:
    """The leading findings and then the rest, or none if the summary can tell of none."""
    return [*leading, *(each for each in findings if each not in leading)] if leading else []


def leading_findings(findings: Sequence[Finding]) -> list[Finding]:
    """Each side and the cutoff itself, for the first outcome with an estimate and the school with most applicants."""
    told = [each for each in findings if can_be_told(each)]
    modelled = [each for each in told if each.model != LOCAL_RD]
    candidates = [each for each in modelled if each.model == NEXT_BEST] or modelled or told
    if not candidates:
        return []
    lead = max((each for each in candidates if each.variable == candidates[0].variable), key=lambda each: each.n or 0)
    alike = [each for each in told if (each.variable, each.school) == (lead.variable, lead.school)]
    sides = [each for group in _GROUPS for each in alike if each.group == group] or [lead]
    return [*sides, *(each for each in alike if each.model == LOCAL_RD and each is not lead)]


def summarize(
    fitted: Fitted, findings: Sequence[Finding], leading: Sequence[Finding], support: pd.DataFrame
) -> list[str]:
    sentences = []
    extrapolated = any(each.model != LOCAL_RD for each in leading)
    if not fitted.measurement.converged:
        sentences.append(
            f"{NOT_CONVERGED_OPENING} on these {len(fitted.study.rows):,} people, so no effect away from the cutoff is "
            "offered. The local estimates at the cutoff do not depend on it. The warnings say what to try."
        )
    elif not extrapolated:
        sentences.append("No effect of attending could be estimated away from the cutoff. The warnings say why.")
    sentences += [state(each, _subject(each, first=not k)) for k, each in enumerate(leading)]
    sentences.append(tally([each for each in findings if can_be_told(each) and each not in leading]))
    if extrapolated:
        sentences += [_reliance(fitted, leading[0], support), limits_sentence(fitted.measurement.measures)]
    return sentences


def _subject(finding: Finding, *, first: bool) -> str:
    local = finding.model == LOCAL_RD
    who = "At the cutoff itself, with no model of ability" if local else _GROUPS.get(finding.group)
    if who is None:
        who = "For all who are compared" if finding.group == "all" else f"For the group '{finding.group}'"
    if not first:
        return f"{who}, it"
    other = "their next-best offer" if local or finding.model == NEXT_BEST else "no such school"
    treatment = "the treatment" if finding.school is None else f"attending '{finding.school}', rather than {other},"
    return f"{who}, the {'' if local else 'estimated '}effect of {treatment} on '{finding.variable}'"


def _reliance(fitted: Fitted, lead: Finding, support: pd.DataFrame) -> str:
    model = next(each for each in fitted.models if each.name == lead.variable)
    shape = "a probit curve" if model.probit else "lines with one shared bend" if model.curved else "straight lines"
    own = support[(support["model"] == lead.model) & (support["school"].fillna("") == (lead.school or ""))].iloc[0]
    return (
        f"Away from the cutoff, the model assumes that scores matter for outcomes only through ability, along {shape}. "
        f"Of the {count_of(int(own['applicants']), 'applicant')} in this comparison, "
        f"{percent(own['share_unsupported'], 0)} had almost no chance of the other assignment, and for them it rests "
        "on that alone."
    )
