"""Compares the outcomes within each design's pairs (section 5)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from estimators.core.arrays import Floats, Ints
from estimators.core.method import Context
from estimators.data.columns import is_yes_no
from estimators.engines.pairs.clusters import PairClusters
from estimators.engines.pairs.estimate import ComparisonSubject, PairComparison, compare_pairs
from estimators.methods.geo_match.data import Eligible, MatchingPool
from estimators.methods.geo_match.pairing import Pairing
from estimators.methods.geo_match.spec import GeoMatchSpec


@dataclass(frozen=True)
class GeoMatchFit:
    """The pairs of every design, and what they say of each outcome. The findings rest on the design `lead`.

    `outcomes` and `clusters` have a value for each row of the dataset.
    """

    spec: GeoMatchSpec
    eligible: Eligible
    pool: MatchingPool
    outcomes: Mapping[str, Floats]
    clusters: Mapping[str | None, Ints]
    pairings: Sequence[Pairing]
    comparisons: list[PairComparison] = field(default_factory=list)

    @property
    def lead(self) -> Pairing:
        """`combined`, or failing that `distance`. No outcome has a say."""
        distinct = [pairing for pairing in self.pairings if not self.spec.repeats_distance(pairing.design)]
        return next((pairing for pairing in reversed(distinct) if pairing.pairs), distinct[-1])

    @property
    def leading(self) -> list[PairComparison]:
        return [found for found in self.comparisons if found.subject.model == self.lead.design]

    def members(self, pairing: Pairing) -> tuple[Ints, Ints]:
        """The dataset's rows of a design's treated people and of their controls."""
        return self.pool.rows[pairing.treated], self.pool.rows[pairing.control]

    def groupings(self, pairing: Pairing) -> list[PairClusters]:
        """Each way to cluster a design's pairs."""
        treated, control = self.members(pairing)
        return [PairClusters(column, codes[treated], codes[control]) for column, codes in self.clusters.items()]


def compare_outcomes(fit: GeoMatchFit, context: Context) -> GeoMatchFit:
    """The fit with a comparison for each outcome in each design."""
    comparisons = []
    for name, values in fit.outcomes.items():
        for pairing in fit.pairings:
            context.check()
            treated, control = (values[rows] for rows in fit.members(pairing))
            subject, groupings = ComparisonSubject(name, pairing.design), fit.groupings(pairing)
            found = compare_pairs(subject, treated, control, is_yes_no(values), groupings, fit.spec, context)
            comparisons.append(found)
    return replace(fit, comparisons=comparisons)
