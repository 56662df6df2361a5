"""The findings of a match in a few sentences."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from estimators.core.phrasing import number
from estimators.core.result import SMALLEST_GROUP
from estimators.engines.pairs.comparison import Comparison
from estimators.engines.pairs.findings import finding_sentences
from estimators.methods.geo_match.balance import SIDE_COUNTS, UNMATCHED
from estimators.methods.geo_match.data import Study
from estimators.methods.geo_match.pairing import Pairing
from estimators.methods.geo_match.spec import GeoMatchSpec
from estimators.methods.geo_match.warnings import exact_mean_advice, treated_in_scope

_PARTNER = {
    "covariates": "a control with similar covariates",
    "distance": "a nearby control",
    "combined": "a nearby control under the balance constraints",
}


def leading_design(spec: GeoMatchSpec, pairings: Sequence[Pairing]) -> Pairing:
    """The design that the summary rests on: `combined`, or failing that `distance`. No outcome has a say."""
    distinct = [pairing for pairing in pairings if not _repeats_distance(pairing.design, spec)]
    return next((pairing for pairing in reversed(distinct) if pairing.pairs), distinct[-1])


def _repeats_distance(design: str | None, spec: GeoMatchSpec) -> bool:
    return design == "combined" and "distance" in spec.chosen_designs and not spec.has_constraints


def summarize(
    spec: GeoMatchSpec,
    study: Study,
    pairings: Sequence[Pairing],
    comparisons: Sequence[Comparison],
    means: pd.DataFrame,
) -> list[str]:
    lead = leading_design(spec, pairings)
    if not lead.pairs:
        cure = exact_mean_advice(lead) or "Raise 'time_limit_s'."
        return ["No design found a pair in the time allowed, so there is no estimate.", cure]
    sentences = _who_was_matched(spec, study, lead)
    if leading := [found for found in comparisons if found.subject.model == lead.design]:
        sentences += finding_sentences(leading, spec)
        distinct = [found for found in comparisons if not _repeats_distance(found.subject.model, spec)]
        sentences += _other_designs(leading[0], distinct, means)
    else:
        sentences.append("No outcome was given, so judge the balance now and add outcomes once the design is settled.")
    if caveats := _caveats(pairings, lead):
        text = "; ".join(caveats)
        sentences.append(f"{text[0].upper()}{text[1:]}.")
    return sentences


def signed_difference(difference: float, yes_no: bool) -> str:
    """`+2.84 percentage points`, `-1,204`."""
    sign = "+" if difference > 0 else ""
    return f"{sign}{number(100 * difference)} percentage points" if yes_no else f"{sign}{number(difference)}"


def _who_was_matched(spec: GeoMatchSpec, study: Study, lead: Pairing) -> list[str]:
    partner = _PARTNER["distance" if lead.design == "combined" and not spec.has_constraints else lead.design]
    paired = f"The {lead.design} design paired {lead.pairs:,} of {treated_in_scope(spec, study)} with {partner}"
    if lead.design != "covariates" and lead.pairs >= SMALLEST_GROUP:
        paired += f", a median of {number(float(np.median(lead.distances)))}{spec.unit} apart"
    if lacking := study.treated_in_scope - study.treated_count:
        return [f"{paired}.", f"Of the rest, {lacking:,} lacked a value that matching needs."]
    return [f"{paired}."]


def _other_designs(lead: Comparison, comparisons: Sequence[Comparison], means: pd.DataFrame) -> list[str]:
    variable, yes_no = lead.subject.variable, lead.yardstick.yes_no
    naive = means[(means["design"] == UNMATCHED) & (means["variable"] == variable)].iloc[0]
    if lead.test is None or naive[list(SIDE_COUNTS)].min() < SMALLEST_GROUP:
        return []
    others = [
        f"{signed_difference(found.difference.estimate or 0, yes_no)} in the {found.subject.model} design"
        for found in comparisons
        if found is not lead and found.subject.variable == variable and found.pairs >= SMALLEST_GROUP
    ]
    sentence = f"Without matching, the difference in '{variable}' is {signed_difference(naive['difference'], yes_no)}"
    return [f"{sentence}; it is {' and '.join(others)}." if others else f"{sentence}."]


def _caveats(pairings: Sequence[Pairing], lead: Pairing) -> list[str]:
    caveats = [f"the {pairing.design} design found no pair" for pairing in pairings if not pairing.pairs]
    if lead.match.status == "time_limit":
        caveats.append("the match is the best found within the time limit")
    return caveats
