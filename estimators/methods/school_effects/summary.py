"""What was found, for whom, and how sure it is."""

from collections.abc import Iterator, Sequence

import numpy as np

from estimators.core.phrasing import count_of, listing
from estimators.core.result import SMALLEST_GROUP
from estimators.methods.school_effects.data import Risk, Study
from estimators.methods.school_effects.models import Fitted
from estimators.methods.school_effects.scores import is_uncertain
from estimators.output.findings import Finding
from estimators.output.wording import amount, state, tally

MOST_OUTCOMES = 3


def summarize(
    study: Study, risks: Sequence[Risk], fits: Sequence[Fitted], found: Sequence[tuple[Fitted, Finding]]
) -> Iterator[str]:
    """`found` pairs each finding with its fit, the whole sample's first."""
    names = study.market.intakes.names[study.sector]
    schools = f"'{names[0]}'" if len(names) == 1 else f"one of the {len(names):,} schools"
    estimated = [(fit, finding) for fit, finding in found if finding.estimate is not None]
    # Without an estimate for the whole sample, the first that can be shown leads.
    leads = [pair for pair in estimated if pair[0].is_overall][:MOST_OUTCOMES]
    leads = leads or [pair for pair in estimated if not _is_small(pair[1])][:1]
    if lacking := [fit.effect.variable for fit, finding in found if fit.is_overall and finding.estimate is None]:
        yield f"No effect could be estimated for {listing(lacking)} in the whole sample, and the warnings say why."
    for _, finding in leads:
        yield state(finding, _subject(finding, schools))
    if weak := [finding.variable for fit, finding in leads if fit.is_weak]:
        yield f"Offers move enrolment only weakly, so for {listing(weak)} the interval spans the Anderson-Rubin set."
    if leads:
        first = leads[0][1]
        risk = next(risk for risk in risks if risk.variable == first.variable)
        yield (
            f"This holds for applicants {_whom(study, risk)} who enrol because they get an offer, and may not hold "
            f"for others; for '{first.variable}' it rests on {count_of(first.n or 0, 'applicant')}."
        )
        yield from _naive(first, fits)
    others = [finding for _, finding in estimated if not any(finding is lead for _, lead in leads)]
    yield tally([finding for finding in others if not _is_small(finding)])
    if any(finding.school is not None for finding in others):
        yield "One school's estimate is against its applicants' next best, which may be another of these schools."
    if small := sum(map(_is_small, others)):
        yield f"Left out here: {count_of(small, 'estimate')} with under {SMALLEST_GROUP} applicants on a side."


def _is_small(finding: Finding) -> bool:
    return (finding.smallest_group or 0) < SMALLEST_GROUP


def _subject(finding: Finding, schools: str) -> str:
    where = schools if finding.school is None else f"'{finding.school}'"
    group = "" if finding.group == "all" else f" in the group '{finding.group}'"
    model = ", from the any-offer model," if finding.model == "any_offer" else ""
    return f"The effect of attending {where} on '{finding.variable}'{group}{model}"


def _naive(lead: Finding, fits: Sequence[Fitted]) -> Iterator[str]:
    for row in (fit.effect for fit in fits if fit.is_overall and fit.effect.estimate is not None):
        if (row.model, row.variable) == ("ols", lead.variable):
            unit = " percentage points" if lead.yardstick.yes_no else ""
            yield (
                f"A naive comparison of those who attend with those who do not gives {amount(lead, row.estimate)}"
                f"{unit} for '{lead.variable}', which mixes the schools' effect with who gets in."
            )


def _whom(study: Study, risk: Risk) -> str:
    in_lottery = study.hurdles.lottery & study.hurdles.marginal & is_uncertain(risk.local.score)
    at_risk = risk.at_risk[study.market.choices.applicant]
    kinds = {"near an admission cutoff": risk.local.windows, "in a lottery": in_lottery}
    return " or ".join([kind for kind, marked in kinds.items() if np.any(marked & at_risk)] or kinds)
