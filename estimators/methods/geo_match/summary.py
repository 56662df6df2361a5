"""The findings of a match in a few sentences."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from estimators.core.phrasing import number
from estimators.core.result import SMALLEST_GROUP
from estimators.engines.pairs.estimate import PairComparison
from estimators.engines.pairs.summary import finding_sentences
from estimators.methods.geo_match.data import MatchingPool
from estimators.methods.geo_match.diagnostics import exact_mean_advice, treated_in_scope
from estimators.methods.geo_match.estimate import GeoMatchFit
from estimators.methods.geo_match.pairing import Pairing
from estimators.methods.geo_match.slope import signed_difference
from estimators.methods.geo_match.spec import GeoMatchSpec
from estimators.methods.geo_match.tables import SIDE_COUNTS, UNMATCHED

_PARTNER = {
    "covariates": "a control with similar covariates",
    "distance": "a nearby control",
    "combined": "a nearby control under the balance constraints",
}


def summarize(fit: GeoMatchFit, means: pd.DataFrame) -> list[str]:
    """The summary's sentences: who was matched, the findings, and what the other designs give."""
    spec, lead = fit.spec, fit.lead
    if not lead.pairs:
        cure = exact_mean_advice(lead) or "Raise 'time_limit_s'."
        return ["No design found a pair in the time allowed, so there is no estimate.", cure]
    sentences = _who_was_matched(spec, fit.pool, lead)
    if leading := fit.leading:
        sentences += finding_sentences(leading, spec)
        distinct = [found for found in fit.comparisons if not spec.repeats_distance(found.subject.model)]
        sentences += _other_designs(leading[0], distinct, means)
    else:
        sentences.append("No outcome was given, so judge the balance now and add outcomes once the design is settled.")
    if caveats := _caveats(fit.pairings, lead):
        text = "; ".join(caveats)
        sentences.append(f"{text[0].upper()}{text[1:]}.")
    return sentences


def _who_was_matched(spec: GeoMatchSpec, pool: MatchingPool, lead: Pairing) -> list[str]:
    partner = _PARTNER["distance" if lead.design == "combined" and not spec.has_constraints else lead.design]
    paired = f"The {lead.design} design paired {lead.pairs:,} of {treated_in_scope(spec, pool)} with {partner}"
    if lead.design != "covariates" and lead.pairs >= SMALLEST_GROUP:
        paired += f", a median of {number(float(np.median(lead.distances)))}{spec.unit} apart"
    if lacking := pool.treated_in_scope - pool.treated_count:
        return [f"{paired}.", f"Of the rest, {lacking:,} lacked a value that matching needs."]
    return [f"{paired}."]


def _other_designs(lead: PairComparison, comparisons: Sequence[PairComparison], means: pd.DataFrame) -> list[str]:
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
