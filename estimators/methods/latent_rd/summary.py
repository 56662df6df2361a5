"""The effects that a board would ask about, and the sentences that tell them with what they rest on."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats
from estimators.core.phrasing import count_of, percent
from estimators.core.result import SMALLEST_GROUP, Estimate
from estimators.data.columns import is_yes_no
from estimators.engines.factor_model.summary import limits_sentence
from estimators.engines.factor_model.warnings import NOT_CONVERGED_OPENING
from estimators.methods.latent_rd.comparisons import NEXT_BEST, NO_OFFER, Average
from estimators.methods.latent_rd.fitted import LatentRdFit
from estimators.methods.latent_rd.local_rd import LOCAL_RD
from estimators.methods.latent_rd.outcome_model import OutcomeModel
from estimators.output.effect_sizes import Yardstick
from estimators.output.findings import Finding
from estimators.output.wording import state, tally

_GROUPS = {
    "below": "For those below the cutoff",
    "above": "For those above the cutoff",
    "not_offered": "For those with no offer",
    "offered": "For those with an offer",
}


def list_findings(fitted: LatentRdFit, estimates: Sequence[Estimate]) -> list[Finding]:
    """The effects of attending: one model's for each school, and the local estimate. A school is compared with the
    next-best offer if it has a cutoff, and otherwise with no offer."""
    data, findings = fitted.data, []
    effects = {(row.variable, row.model, row.school, row.group): row for row in estimates if row.term == "effect"}
    partial = partly_taken_up(estimates)
    for model, values in zip(fitted.models, data.outcomes, strict=True):
        yes_no = is_yes_no(values)
        for school in range(1, len(data.schools)):
            offered = data.assignment == school
            for name, group, mean in _comparison_means(fitted, model, values, school):
                key = (model.name, name, data.schools[school], group)
                if (row := effects.get(key)) and row.n != 0:
                    # The compliers' own mean is not estimated, and their group's may be far from it.
                    own = None if key in partial else mean
                    yardstick = Yardstick.of(values[offered], values[~offered], comparison_mean=own, yes_no=yes_no)
                    findings.append(Finding.of(row, yardstick, fitted.spec.level))
    return findings


def partly_taken_up(estimates: Sequence[Estimate]) -> set[tuple[str | None, ...]]:
    """The variable, model, school and group of each effect whose first stage is not 1, and so is its compliers'."""
    stages = (row for row in estimates if row.term == "first_stage" and row.estimate is not None)
    return {(row.variable, row.model, row.school, row.group) for row in stages if not np.isclose(row.estimate or 0, 1)}


def _comparison_means(
    fitted: LatentRdFit, model: OutcomeModel, values: Floats, school: int
) -> Iterator[tuple[str, str, float | None]]:
    """Each finding's model and group, and its people's mean outcome without the school's offer."""
    preferred = NEXT_BEST if len(fitted.data.applications.sharp_sample(school)) else NO_OFFER
    for row in model.averages.rows:
        if (row.comparison.model, row.comparison.assignment) == (preferred, school) and not row.is_bin:
            yield preferred, row.group, _predicted_mean(model, row) if fitted.measurement.converged else None
    # The jump's weights on those who miss the cutoff give their local line's intercept, with a minus sign.
    weights = model.jumps[[school]].toarray()[0] * (fitted.data.assignment[model.people] != school)
    yield (
        LOCAL_RD,
        "all",
        float(-weights @ values[model.people]) if np.isfinite(weights).all() and weights.any() else None,
    )


def _predicted_mean(model: OutcomeModel, row: Average) -> float | None:
    if not len(row.members):
        return None
    people = model.position[row.comparison.people[row.members]]
    predictions = model.full_sample.predict(people, row.comparison.source[row.members])
    return model.centre + model.scale * float(np.mean(predictions))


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
    fitted: LatentRdFit,
    estimates: Sequence[Estimate],
    findings: Sequence[Finding],
    leading: Sequence[Finding],
    support: pd.DataFrame,
) -> list[str]:
    """State the leading findings, count the rest, and say how far the first rests on the model alone."""
    sentences = []
    extrapolated = any(each.model != LOCAL_RD for each in leading)
    if not fitted.measurement.converged:
        sentences.append(
            f"{NOT_CONVERGED_OPENING} on these {len(fitted.data.rows):,} people, so no effect away from the cutoff is "
            "offered. The local estimates at the cutoff do not depend on it. The warnings say what to try."
        )
    elif not extrapolated:
        sentences.append("No effect of attending could be estimated away from the cutoff. The warnings say why.")
    sentences += [state(each, _subject(each, first=not k)) for k, each in enumerate(leading)]
    if partly_taken_up(estimates) & {(each.variable, each.model, each.school, each.group) for each in leading}:
        sentences.append(
            "These effects hold for those who take part if they clear the cutoff and not otherwise, and may not hold "
            "for the rest."
        )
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


def _reliance(fitted: LatentRdFit, lead: Finding, support: pd.DataFrame) -> str:
    model = next(each for each in fitted.models if each.name == lead.variable)
    shape = "a probit curve" if model.probit else "lines with one shared bend" if model.curved else "straight lines"
    own = support[(support["model"] == lead.model) & (support["school"].fillna("") == (lead.school or ""))].iloc[0]
    return (
        f"Away from the cutoff, the model assumes that scores matter for outcomes only through ability, along {shape}. "
        f"Of the {count_of(int(own['applicants']), 'applicant')} in this comparison, "
        f"{percent(own['share_unsupported'], 0)} had almost no chance of the other assignment, and for them it rests "
        "on that alone."
    )
