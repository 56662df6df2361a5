"""What was found, for whom, and how sure it is."""

from collections.abc import Sequence

import numpy as np

from estimators.core.phrasing import count_of, interval, listing, number
from estimators.core.result import Notice
from estimators.school_effects.cautions import has_few_events, is_weak, leans
from estimators.school_effects.models import Fitted
from estimators.school_effects.scores import is_uncertain
from estimators.school_effects.study import Risk, Study

MOST_OUTCOMES = 3
_DOUBTS = {
    "low_replication": "the stated rules reproduce too few of the real offers",
    "imbalance": "offers are related to traits fixed beforehand",
    "differential_attrition": "offers change whose outcome is recorded",
    "effects_differ_by_school": "the schools' effects seem to differ",
}


def summarize(study: Study, risks: Sequence[Risk], fits: Sequence[Fitted], warnings: Sequence[Notice]) -> str:
    overall = {(f.effect.variable, f.effect.model): f for f in fits if f.effect.group == "all" and not f.effect.school}
    leads = [lead for risk in risks if (lead := _lead(study, overall, risk.variable))]
    names = study.market.intakes.names[study.sector]
    schools = f"'{names[0]}'" if len(names) == 1 else f"one of the {len(names):,} schools"
    doubts = [doubt for code, doubt in _DOUBTS.items() if any(warning.code == code for warning in warnings)]
    if any(map(is_weak, leads)):
        doubts.append("offers move enrolment only weakly")
    if any(map(leans, leads)):
        doubts.append("so many instruments bias the estimate")
    if any(map(has_few_events, leads)):
        doubts.append("a yes/no outcome is so rare that its interval is rough")
    if leads:
        first = leads[0].effect
        changes = ", and ".join(_change(lead, study.level) for lead in leads[:MOST_OUTCOMES])
        risk = next(risk for risk in risks if risk.variable == first.variable)
        sentences = [
            f"Attending {schools} {changes}.",
            f"This holds for applicants {_whom(study, risk)} who enrol because they get an offer, and may not hold "
            f"for others; for '{first.variable}' it rests on {count_of(first.n or 0, 'applicant')}.",
        ]
        if "ols" in study.models and (naive := overall[first.variable, "ols"].effect.estimate) is not None:
            sentences.append(
                f"A naive comparison of those who attend with those who do not gives {number(naive)} for "
                f"'{first.variable}', which mixes the schools' effect with who gets in."
            )
    else:
        sentences = [
            f"The effect of attending {schools} could not be estimated for the whole sample, and the warnings say why.",
            f"The estimates that are given hold for applicants {_whom(study, risks[0])}.",
        ]
    found = {lead.effect.variable for lead in leads}
    if leads and (lacking := [risk.variable for risk in risks if risk.variable not in found]):
        sentences.append(f"No effect could be estimated for {listing(lacking)}.")
    if doubts:
        sentences.append(f"Read this with care: {', and '.join(doubts)}.")
    return " ".join(sentences)


def _lead(study: Study, overall: dict[tuple[str | None, str | None], Fitted], variable: str) -> Fitted | None:
    """The paper's first row, unless it failed, or is weak or biased while the single instrument is not."""
    fits = [overall[variable, model] for model in study.main_models]
    return min((fit for fit in fits if fit.failure is None), key=lambda fit: (is_weak(fit), leans(fit)), default=None)


def _change(fit: Fitted, level: float) -> str:
    row = fit.effect
    notes = [] if row.ci_low is None else [interval(row.ci_low, row.ci_high, level)]
    if row.ci_low is not None and row.ci_high is not None and row.ci_low <= 0 <= row.ci_high:
        notes.append("so it may be zero")
    if row.model == "any_offer":
        notes.append("from the any-offer model")
    return f"changes '{row.variable}' by {number(row.estimate)}" + (f" ({', '.join(notes)})" if notes else "")


def _whom(study: Study, risk: Risk) -> str:
    in_lottery = study.hurdles.lottery & study.hurdles.marginal & is_uncertain(risk.local.score)
    at_risk = risk.at_risk[study.market.choices.applicant]
    kinds = {"near an admission cutoff": risk.local.windows, "in a lottery": in_lottery}
    return " or ".join([kind for kind, marked in kinds.items() if np.any(marked & at_risk)] or kinds)
