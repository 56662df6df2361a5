"""The findings, one model for each outcome, group and school, and the sentences that state them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from estimators.core.phrasing import count_of, listing
from estimators.core.result import SMALLEST_GROUP
from estimators.engines.admissions.offer_risk import OfferRisk
from estimators.engines.admissions.scores import is_uncertain
from estimators.methods.school_effects.data import SectorData
from estimators.methods.school_effects.estimate import ModelFit
from estimators.methods.school_effects.spec import MAIN_MODELS
from estimators.output.findings import Finding
from estimators.output.wording import amount, state, tally

MOST_OUTCOMES = 3


def preferred_fits(fits: Sequence[ModelFit]) -> list[ModelFit]:
    """The paper's first row, unless it failed, or is weak or biased while the single instrument is not.

    The whole sample's come first, even if they failed. Then come the groups and the schools that have an estimate.
    """
    rivals: dict[tuple[str | None, str, str | None], list[ModelFit]] = defaultdict(list)
    for fit in fits:
        if fit.effect.model in (*MAIN_MODELS, "sharp_sample"):
            rivals[fit.effect.variable, fit.effect.group, fit.effect.school].append(fit)
    best = [min(own, key=lambda fit: (fit.failure is not None, fit.is_weak, fit.is_biased)) for own in rivals.values()]
    kept = [fit for fit in best if fit.is_overall or fit.failure is None]
    return sorted(kept, key=lambda fit: (fit.effect.school is not None, fit.effect.group != "all"))


def finding_of(fit: ModelFit, level: float) -> Finding:
    """A fit's finding, which has no interval if it has no estimate."""
    found = Finding.of(fit.effect, fit.yardstick, level)
    return replace(found, ci_low=None, ci_high=None) if found.estimate is None else found


def summarize(
    data: SectorData, risks: Sequence[OfferRisk], fits: Sequence[ModelFit], found: Sequence[tuple[ModelFit, Finding]]
) -> Iterator[str]:
    """Say what was found and for whom. `found` pairs each finding with its fit, the whole sample's first."""
    names = data.market.intakes.names[data.sector]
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
            f"This holds for applicants {_whom(data, risk)} who enrol because they get an offer, and may not hold "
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


def _naive(lead: Finding, fits: Sequence[ModelFit]) -> Iterator[str]:
    for row in (fit.effect for fit in fits if fit.is_overall and fit.effect.estimate is not None):
        if (row.model, row.variable) == ("ols", lead.variable):
            unit = " percentage points" if lead.yardstick.yes_no else ""
            yield (
                f"A naive comparison of those who attend with those who do not gives {amount(lead, row.estimate)}"
                f"{unit} for '{lead.variable}', which mixes the schools' effect with who gets in."
            )


def _whom(data: SectorData, risk: OfferRisk) -> str:
    if risk.simulated:
        return "in a lottery"
    in_lottery = risk.cutoffs.lottery & risk.cutoffs.marginal & is_uncertain(risk.local.score)
    at_risk = risk.at_risk[data.market.choices.applicant]
    kinds = {"near an admission cutoff": risk.local.windows, "in a lottery": in_lottery}
    return " or ".join([kind for kind, marked in kinds.items() if np.any(marked & at_risk)] or kinds)
