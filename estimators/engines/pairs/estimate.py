"""Estimates the effect on one outcome from one set of pairs, and its sensitivity to hidden bias."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial

import numpy as np

from estimators.core.arrays import Floats
from estimators.core.method import Context
from estimators.core.result import Estimate
from estimators.core.sample import SampleStep
from estimators.engines.pairs.binary import (
    PairCounts,
    attributable_bounds,
    risk_difference_error,
    risk_difference_interval,
)
from estimators.engines.pairs.clusters import ClusteredMean, PairClusters, widest_mean
from estimators.engines.pairs.numeric import SignedRanks, hodges_lehmann, paired_differences, paired_mean
from estimators.engines.pairs.spec import PairTestSpec
from estimators.output.effect_sizes import Yardstick
from estimators.output.findings import Side

TERM_LABELS = {
    "risk_difference": "Difference in rates, treated minus control",
    "attributable_effect": "Outcomes attributable to treatment",
    "attributable_share": "Attributable outcomes as a share of the pairs",
    "gamma_threshold": "Hidden bias (Γ) that the exact test withstands, on the side tested",
    "gamma_threshold_two_sided": "Hidden bias (Γ) that the exact test withstands, two-sided",
    "mean_difference": "Difference in means, treated minus control",
    "hodges_lehmann": "Typical shift (Hodges-Lehmann)",
}
HEADLINE = ("risk_difference", "mean_difference", "attributable_effect", "gamma_threshold", "gamma_threshold_two_sided")


@dataclass(frozen=True)
class ComparisonSubject:
    """The outcome and the design that a comparison is about. Bare counts have neither."""

    variable: str | None = None
    model: str | None = None

    def __str__(self) -> str:
        outcome = "the outcome" if self.variable is None else f"'{self.variable}'"
        return outcome if self.model is None else f"{outcome} in the {self.model} design"


@dataclass(frozen=True)
class ExactTest:
    """McNemar's or the signed-rank test on any side, with Rosenbaum's bound under a hidden bias of Γ."""

    rise: PairCounts | SignedRanks

    @cached_property
    def fall(self) -> PairCounts | SignedRanks:
        return self.rise.reversed()

    @cached_property
    def leaning(self) -> Side:
        return "greater" if self.rise.upper_p(1) <= self.fall.upper_p(1) else "less"

    def upper_p(self, side: Side, gamma: float = 1) -> float:
        """The two-sided bound is twice the smaller one-sided one (Rosenbaum 2002, section 4.2)."""
        if side == "two-sided":
            return min(1.0, 2 * self.upper_p(self.leaning, gamma))
        return (self.rise if side == "greater" else self.fall).upper_p(gamma)

    def threshold(self, side: Side, level: float) -> float | None:
        """The Γ at which the test stops rejecting, or None if it does not reject at Γ = 1."""
        if side == "two-sided":
            return self.threshold(self.leaning, (1 + level) / 2)
        return (self.rise if side == "greater" else self.fall).gamma_threshold(1 - level)


@dataclass(frozen=True)
class PairComparison:
    """What one set of pairs says of one outcome.

    `estimates` starts with the difference in rates or means, and `test` is None without pairs. `signs` counts the pairs
    by which member is higher, and `missing` by which lacks the outcome. `counts` is there for a yes/no outcome.
    """

    subject: ComparisonSubject
    pairs: int
    estimates: list[Estimate]
    yardstick: Yardstick
    test: ExactTest | None = None
    counts: PairCounts | None = None
    signs: PairCounts | None = None
    missing: PairCounts | None = None
    clustered: ClusteredMean | None = None

    @property
    def difference(self) -> Estimate:
        return self.estimates[0]

    @property
    def sample_step(self) -> SampleStep:
        return SampleStep("outcome present for both members", 2 * self.pairs, self.subject.variable)

    def row(self, term: str) -> Estimate:
        return next(row for row in self.estimates if row.term == term)


def compare_pairs(
    subject: ComparisonSubject,
    treated: Floats,
    control: Floats,
    yes_no: bool,
    groupings: Sequence[PairClusters],
    spec: PairTestSpec,
    context: Context,
) -> PairComparison:
    """Compares one outcome within pairs.

    `treated` and `control` have a value for each pair, NaN where it is missing. The difference takes the widest
    interval that any of `groupings` gives.
    """
    missing = PairCounts.of(1.0 * np.isnan(treated), 1.0 * np.isnan(control))
    complete = ~np.isnan(treated) & ~np.isnan(control)
    if not complete.any():
        return _without_pairs(subject, yes_no)
    treated, control = treated[complete], control[complete]
    differences = paired_differences(treated, control)
    if yes_no:
        found = compare_counts(subject, PairCounts.of(treated, control), spec)
    else:
        # Sorted, so that the order of the rows leaves no trace in the last digits.
        ours, theirs = np.sort(treated), np.sort(control)
        yardstick = Yardstick.of(ours, theirs, comparison_mean=float(theirs.mean()), yes_no=False)
        found = _compare_numbers(subject, differences, yardstick, spec, context)
    clustered = widest_mean(differences, (clusters.take(complete) for clusters in groupings), spec.level)
    difference = found.difference
    if clustered:
        difference = replace(difference, **asdict(replace(clustered.mean, estimate=difference.estimate or 0.0)))
    return replace(found, estimates=[difference, *found.estimates[1:]], missing=missing, clustered=clustered)


def compare_counts(subject: ComparisonSubject, counts: PairCounts, spec: PairTestSpec) -> PairComparison:
    """Compares a yes/no outcome within independent pairs, from its four counts."""
    pairs, test = counts.pairs, ExactTest(counts)
    row = partial(Estimate, variable=subject.variable, model=subject.model, n=pairs)
    low, high = risk_difference_interval(counts, spec.level)
    error = risk_difference_error(counts) or None
    difference = row(term="risk_difference", estimate=counts.excess / pairs, std_error=error)
    rows = [replace(difference, ci_low=low, ci_high=high, level=spec.level, p_value=counts.two_sided_p())]
    bounds, level = _attributable(counts, spec)
    for term, divisor in (("attributable_effect", 1), ("attributable_share", pairs)):
        effect = row(term=term, estimate=counts.excess / divisor, level=level, p_value=test.upper_p(spec.exact_side))
        if bounds is not None:
            effect = replace(effect, ci_low=bounds[0] / divisor, ci_high=bounds[1] / divisor)
        rows.append(effect)
    yardstick = Yardstick((counts.control_only + counts.both) / pairs, count=2 * pairs, yes_no=True)
    return PairComparison(subject, pairs, [*rows, *_thresholds(subject, pairs, test, spec)], yardstick, test, counts)


def _attributable(counts: PairCounts, spec: PairTestSpec) -> tuple[tuple[int, int] | None, float]:
    """The bounds on the outcomes caused, which are negative for those prevented, and their joint level.

    Two-sided, they span what is accepted if treatment only causes the outcome and what is if it only prevents it.
    """
    side = spec.exact_side
    alpha = (1 - spec.level) / (2 if side == "two-sided" else 1)
    ends: list[int] = []
    if side != "less":
        ends += attributable_bounds(counts, alpha) or ()
    if side != "greater":
        ends += [-end for end in attributable_bounds(counts.reversed(), alpha) or ()]
    # Two one-sided bounds make an interval that misses twice as often as each.
    return (min(ends), max(ends)) if ends else None, round(1 - 2 * alpha, 12)


def _compare_numbers(
    subject: ComparisonSubject, differences: Floats, yardstick: Yardstick, spec: PairTestSpec, context: Context
) -> PairComparison:
    pairs, test = len(differences), ExactTest(SignedRanks.of(differences))
    row = partial(Estimate, variable=subject.variable, model=subject.model, n=pairs, level=spec.level)
    shift, low, high = hodges_lehmann(differences, spec.level, context.check)
    rows = [
        row(term="mean_difference", **asdict(paired_mean(differences, spec.level))),
        row(term="hodges_lehmann", estimate=shift, ci_low=low, ci_high=high, p_value=test.upper_p(spec.exact_side)),
        *_thresholds(subject, pairs, test, spec),
    ]
    signs = PairCounts.of((differences > 0).astype(float), (differences < 0).astype(float))
    return PairComparison(subject, pairs, rows, yardstick, test, signs=signs)


def _thresholds(subject: ComparisonSubject, pairs: int, test: ExactTest, spec: PairTestSpec) -> list[Estimate]:
    row = partial(Estimate, variable=subject.variable, model=subject.model, n=pairs)
    return [
        row(term="gamma_threshold", estimate=test.threshold(spec.exact_side, spec.level)),
        row(term="gamma_threshold_two_sided", estimate=test.threshold("two-sided", spec.level)),
    ]


def _without_pairs(subject: ComparisonSubject, yes_no: bool) -> PairComparison:
    binary_terms = ("risk_difference", "attributable_effect", "attributable_share")
    terms = binary_terms if yes_no else ("mean_difference", "hodges_lehmann")
    rows = [
        Estimate(term=term, variable=subject.variable, model=subject.model, n=0)
        for term in (*terms, "gamma_threshold", "gamma_threshold_two_sided")
    ]
    return PairComparison(subject, 0, rows, Yardstick(yes_no=yes_no))
