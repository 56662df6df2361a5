"""The check for neighbours who act alike, which an interval clustered by address does not allow for."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from estimators.core.arrays import Floats
from estimators.core.phrasing import level_name, number
from estimators.core.result import SMALLEST_GROUP, Notice
from estimators.engines.geography.places import Places
from estimators.engines.pairs.clusters import NOTABLE_DESIGN_EFFECT, Clusters, chance_factor, clustered_mean
from estimators.engines.pairs.comparison import Comparison
from estimators.engines.pairs.findings import SERIOUS_LEVEL, finding_of
from estimators.methods.geo_match.data import Study
from estimators.methods.geo_match.pairing import Pairing
from estimators.methods.geo_match.spec import GeoMatchSpec
from estimators.output.warnings import caution, serious
from estimators.output.wording import amount

# The side of a square, in metres: a few blocks. Larger squares leave a town's border too few to tell anything from.
SQUARE = 250.0


def neighbourhood_warnings(
    spec: GeoMatchSpec, study: Study, lead: Pairing, leading: Sequence[Comparison], outcomes: Mapping[str, Floats]
) -> Iterator[Notice]:
    """Clusters the pairs by square of the map, and compares that variance with the finding's."""
    if study.places is None or study.places.kind == "score" or np.isnan(lead.distances).all():
        return
    squares = _squares(study.places, lead)
    for found in leading:
        if found.pairs < SMALLEST_GROUP or found.difference.p_value is None:
            continue
        values = outcomes[str(found.subject.variable)][study.rows]
        differences = values[lead.treated] - values[lead.control]
        known = ~np.isnan(differences)
        wider = clustered_mean(differences[known], squares.take(known), spec.level)
        if wider is None or wider.design_effect is None:
            continue
        own = found.clustered
        factor = wider.design_effect / ((own and own.design_effect) or 1)
        finer = own.effective_clusters if own else found.pairs
        by_chance = chance_factor(wider.effective_clusters, finer, SERIOUS_LEVEL / len(leading))
        if wider.effective_clusters >= finer or factor <= max(NOTABLE_DESIGN_EFFECT, by_chance):
            continue
        finding = finding_of(found, spec)
        difference = replace(found.difference, std_error=wider.mean.std_error)
        widened = finding_of(replace(found, estimates=[difference], clustered=wider), spec)
        low, high = (amount(finding, end) for end in (wider.mean.ci_low, wider.mean.ci_high))
        message = (
            f"People who live in the same {number(SQUARE)} m square are alike in '{found.subject.variable}'. Allowing "
            f"for that multiplies the finding's variance by {number(factor, 2)}, and gives a {level_name(spec.level)} "
            f"interval of {low} to {high}{' percentage points' * found.yardstick.yes_no}. Name a column of "
            "neighbourhoods, such as precincts or block groups, in 'cluster'."
        )
        if widened.verdict != finding.verdict:
            doubt = "neighbours are so alike that a difference this large could be chance"
            yield serious("dependent_neighbours", message, doubt=doubt)
        else:
            yield caution("dependent_neighbours", message)


def _squares(places: Places, lead: Pairing) -> Clusters:
    """The treated and the controls have squares of their own, and a person with no place is alone in theirs."""
    corners = Places("metres", np.floor(places.plane().flatten(np.nan_to_num(places.values)) / SQUARE))
    size = len(places.values)
    codes = np.where(places.known, corners.distinct()[1], size + np.arange(size))
    return Clusters(None, 2 * codes[lead.treated], 2 * codes[lead.control] + 1)
