"""The finding of a border match in a few sentences."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from estimators.core.phrasing import count_of, number
from estimators.core.result import SMALLEST_GROUP
from estimators.matching.designs.notices import exact_mean_advice
from estimators.matching.designs.pairing import Pairing
from estimators.matching.display.balance import SIDE_COUNTS, UNMATCHED
from estimators.matching.inference.findings import Finding
from estimators.matching.inference.presentation import finding_sentences, signed_difference
from estimators.matching.spec import GeoMatchSpec
from estimators.matching.study import Study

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
    spec: GeoMatchSpec, study: Study, pairings: Sequence[Pairing], findings: Sequence[Finding], means: pd.DataFrame
) -> str:
    lead = leading_design(spec, pairings)
    if not lead.pairs:
        cure = exact_mean_advice(lead) or "Raise 'time_limit_s'."
        return f"No design found a pair in the time allowed, so there is no estimate. {cure}"
    sentences = [_who_was_matched(spec, study, lead)]
    first = [found for found in findings if found.subject.variable == spec.outcomes[0]]
    if first:
        finding = next(found for found in first if found.subject.model == lead.design)
        sentences += finding_sentences(finding, spec)
        sentences += _comparison(finding, [f for f in first if not _repeats_distance(f.subject.model, spec)], means)
    else:
        sentences.append("No outcome was given, so judge the balance now and add outcomes once the design is settled.")
    if caveats := _caveats(spec, pairings, lead):
        text = "; ".join(caveats)
        sentences.append(f"{text[0].upper()}{text[1:]}.")
    return " ".join(sentences)


def _who_was_matched(spec: GeoMatchSpec, study: Study, lead: Pairing) -> str:
    scored = spec.location is not None and spec.location.kind == "score"
    unit, border = ("", "cutoff") if scored else (" m", "border")
    where = "" if spec.buffer_m is None else f" within {number(spec.buffer_m)}{unit} of the {border}"
    treated = count_of(study.treated_count, "treated person", "treated people")
    partner = _PARTNER["distance" if lead.design == "combined" and not spec.has_constraints else lead.design]
    sentence = f"The {lead.design} design paired {lead.pairs:,} of {treated}{where} with {partner}"
    if lead.design == "covariates" or lead.pairs < SMALLEST_GROUP:
        return f"{sentence}."
    return f"{sentence}, a median of {number(float(np.median(lead.distances)))}{unit} apart."


def _comparison(lead: Finding, findings: Sequence[Finding], means: pd.DataFrame) -> list[str]:
    naive = means[(means["design"] == UNMATCHED) & (means["variable"] == lead.subject.variable)].iloc[0]
    if lead.test is None or naive[list(SIDE_COUNTS)].min() < SMALLEST_GROUP:
        return []
    yes_no = lead.counts is not None
    others = [
        f"{signed_difference(found.estimates[0].estimate or 0, yes_no)} in the {found.subject.model} design"
        for found in findings
        if found is not lead and found.pairs >= SMALLEST_GROUP
    ]
    sentence = f"Without matching the difference is {signed_difference(naive['difference'], yes_no)}"
    return [f"{sentence}; it is {' and '.join(others)}." if others else f"{sentence}."]


def _caveats(spec: GeoMatchSpec, pairings: Sequence[Pairing], lead: Pairing) -> list[str]:
    caveats = [f"the {pairing.design} design found no pair" for pairing in pairings if not pairing.pairs]
    if lead.match.status == "time_limit":
        caveats.append("the match is the best found within the time limit")
    if len(spec.outcomes) > 1:
        caveats.append(f"the estimates cover {count_of(len(spec.outcomes) - 1, 'more outcome')}")
    return caveats
