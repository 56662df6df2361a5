"""What one set of pairs says of one outcome, as rows of the result."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np

from estimators.core.arrays import Floats
from estimators.core.method import Context
from estimators.core.phrasing import count_of, level_name, listing, number
from estimators.core.result import Estimate, Notice
from estimators.matching.inference.binary import (
    PairCounts,
    attributable_bounds,
    risk_difference_error,
    risk_difference_interval,
)
from estimators.matching.inference.clusters import Clustered, Clusters, clustered_mean
from estimators.matching.inference.numeric import SignedRanks, hodges_lehmann, paired_differences, paired_mean
from estimators.matching.inference.spec import PairTestSpec

FEW_PAIRS = 20
FEW_CLUSTERS = 10
ATTRITION_LEVEL = 0.05

TERM_LABELS = {
    "risk_difference": "Difference in rates, treated minus control",
    "attributable_effect": "Outcomes attributable to treatment",
    "attributable_share": "Attributable outcomes as a share of the pairs",
    "gamma_threshold": "Hidden bias (Γ) that would explain the finding",
    "mean_difference": "Difference in means, treated minus control",
    "hodges_lehmann": "Typical shift (Hodges-Lehmann)",
}


@dataclass(frozen=True)
class Subject:
    """The outcome and the design that a finding is about. Bare counts have neither."""

    variable: str | None = None
    model: str | None = None

    def __str__(self) -> str:
        outcome = "the outcome" if self.variable is None else f"'{self.variable}'"
        return outcome if self.model is None else f"{outcome} in the {self.model} design"


@dataclass(frozen=True)
class Finding:
    """`estimates` starts with the plain difference. `test` is of the alternative asked for, and None without pairs."""

    subject: Subject
    pairs: int
    estimates: list[Estimate]
    warnings: list[Notice]
    test: PairCounts | SignedRanks | None = None
    counts: PairCounts | None = None
    threshold: float | None = None
    clustered: Clustered | None = None


def compare_pairs(
    subject: Subject,
    treated: Floats,
    control: Floats,
    yes_no: bool,
    clusters: Clusters | None,
    spec: PairTestSpec,
    context: Context,
) -> Finding:
    """The finding from each pair's two outcomes, NaN where one is missing."""
    complete = ~np.isnan(treated) & ~np.isnan(control)
    if not complete.any():
        return _no_finding(subject, yes_no)
    differences = paired_differences(treated[complete], control[complete])
    if yes_no:
        finding = binary_finding(subject, PairCounts.of(treated[complete], control[complete]), spec)
    else:
        finding = _numeric_finding(subject, differences, spec, context)
    if clusters and (clustered := clustered_mean(differences, clusters.take(complete), spec.level)):
        finding = _with_clusters(finding, clustered)
    missing = PairCounts.of(1.0 * np.isnan(treated), 1.0 * np.isnan(control))
    return replace(finding, warnings=[*_attrition_notices(subject, missing), *finding.warnings])


def finding_notices(findings: Sequence[Finding]) -> Iterator[Notice]:
    """Each finding's own warnings, and one for all those whose pairs are not independent."""
    for found in findings:
        yield from found.warnings
    dependent = [
        (found.subject, found.clustered) for found in findings if found.clustered and found.clustered.dependent
    ]
    if not dependent:
        return
    outcomes = listing(dict.fromkeys(subject.variable for subject, _ in dependent))
    subject, worst = max(dependent, key=lambda each: each[1].design_effect or 0)
    factor = number(worst.design_effect, 2)
    if len(dependent) > 1:
        factor = f"up to {factor}"
    elif subject.model is not None:
        factor += f" in the {subject.model} design"
    cure = "Only the difference in rates or means allows for it: rely on that."
    if worst.column is None:
        cure = "Rely on the intervals in the table 'clustered', or name a household column in 'cluster'."
    message = (
        f"People who share {worst.shared} are alike in {outcomes}, which multiplies the variance by {factor}. The "
        f"exact tests, their bounds and Γ take the pairs as independent, so they overstate the evidence. {cure}"
    )
    yield Notice("dependent_pairs", message)


def _attrition_notices(subject: Subject, missing: PairCounts) -> Iterator[Notice]:
    """`missing` counts the pairs by who lacks the outcome."""
    if lost := missing.pairs - missing.neither:
        message = (
            f"Of {count_of(missing.pairs, 'pair')}, {lost:,} lack {subject} and are left out of its estimates. It is "
            f"missing for {missing.treated_only + missing.both:,} treated and {missing.control_only + missing.both:,} "
            "controls. If treatment affects who is missing, the estimates are biased: fill it in where you can."
        )
        yield Notice("missing_outcome", message)
    if missing.two_sided_p() < ATTRITION_LEVEL:
        side = "The treated" if missing.excess > 0 else "Controls"
        message = (
            f"{side} lack {subject} more often than chance explains, so the pairs that remain may no longer be alike. "
            "The interval does not allow for that. Find the missing outcomes, or try the best and the worst for them."
        )
        yield Notice("differential_attrition", message)


def binary_finding(subject: Subject, counts: PairCounts, spec: PairTestSpec) -> Finding:
    pairs, alpha = counts.pairs, 1 - spec.level
    test = counts if spec.alternative == "greater" else counts.reversed()
    row = partial(Estimate, variable=subject.variable, model=subject.model, n=pairs)
    low, high = risk_difference_interval(counts, spec.level)
    error = risk_difference_error(counts) or None
    difference = row(term="risk_difference", estimate=counts.excess / pairs, std_error=error)
    rows = [replace(difference, ci_low=low, ci_high=high, level=spec.level, p_value=counts.two_sided_p())]
    bounds = attributable_bounds(test, alpha)
    if bounds is not None and spec.alternative == "less":
        bounds = -bounds[1], -bounds[0]
    for term, divisor in (("attributable_effect", 1), ("attributable_share", pairs)):
        # Two one-sided bounds at `level` make an interval that misses twice as often.
        effect = row(term=term, estimate=counts.excess / divisor, level=round(1 - 2 * alpha, 12))
        if bounds is not None:
            effect = replace(effect, ci_low=bounds[0] / divisor, ci_high=bounds[1] / divisor)
        rows.append(replace(effect, p_value=test.upper_p(1)))
    warnings = [] if bounds is not None else [_opposite_direction(subject, spec)]
    if counts.discordant == 0:
        message = f"In every pair, both members agree on {subject}, so the test has nothing to compare."
        warnings.append(Notice("no_discordant_pairs", f"{message} Check that it is the right column."))
    return _with_threshold(Finding(subject, pairs, rows, warnings, test, counts), test, spec)


def _numeric_finding(subject: Subject, differences: Floats, spec: PairTestSpec, context: Context) -> Finding:
    pairs = len(differences)
    test = SignedRanks.of(differences if spec.alternative == "greater" else -differences)
    row = partial(Estimate, variable=subject.variable, model=subject.model, n=pairs, level=spec.level)
    mean = paired_mean(differences, spec.level)
    shift, low, high = hodges_lehmann(differences, spec.level, context.check)
    rows = [
        row(term="mean_difference", **asdict(mean)),
        row(term="hodges_lehmann", estimate=shift, ci_low=low, ci_high=high, p_value=test.upper_p(1)),
    ]
    warnings = []
    if mean.std_error is None:
        message = (
            f"Every pair has the same difference in {subject}, so its mean has no standard error or interval. "
            "Check that it is the right column."
        )
        warnings.append(Notice("constant_difference", message, "mean_difference"))
    elif low is not None and low == high:
        message = (
            f"So many pairs tie in {subject} that the Hodges-Lehmann interval is a single value. That comes from the "
            "coarse scale and is no sign of precision. Read the difference in means."
        )
        warnings.append(Notice("tied_differences", message, "hodges_lehmann"))
    if SignedRanks(test.ranks, float(test.ranks.sum()) - test.statistic).upper_p(1) <= 1 - spec.level:
        other = _other_alternative(spec)
        message = (
            f"The pairs show that {subject} moves against the alternative '{spec.alternative}', which the one-sided "
            f"test cannot detect. If the question was the other direction, set alternative to '{other}'."
        )
        warnings.append(Notice("opposite_direction", message, "hodges_lehmann"))
    return _with_threshold(Finding(subject, pairs, rows, warnings, test), test, spec)


def _with_threshold(finding: Finding, test: PairCounts | SignedRanks, spec: PairTestSpec) -> Finding:
    subject, warnings = finding.subject, list(finding.warnings)
    threshold = test.gamma_threshold(1 - spec.level)
    if threshold is None:
        message = (
            f"The one-sided test of {subject} is not significant at {level_name(1 - spec.level)} even without hidden "
            "bias, so it has no Γ threshold. Read the interval for the effects that remain plausible."
        )
        warnings.append(Notice("not_significant", message, "gamma_threshold"))
    if finding.pairs < FEW_PAIRS:
        message = (
            f"The estimates for {subject} rest on {count_of(finding.pairs, 'pair')}. With so few, an interval is "
            "wide or missing and a real effect can go unseen. Add pairs before drawing a conclusion."
        )
        warnings.append(Notice("few_pairs", message))
    row = Estimate(
        term="gamma_threshold", variable=subject.variable, model=subject.model, estimate=threshold, n=finding.pairs
    )
    return replace(finding, estimates=[*finding.estimates, row], warnings=warnings, threshold=threshold)


def _with_clusters(finding: Finding, clustered: Clustered) -> Finding:
    """A `cluster` that the request names sets the difference's interval. Shared addresses only check it."""
    difference, *others = finding.estimates
    subject, warnings = finding.subject, list(finding.warnings)
    if clustered.column is not None:
        difference = replace(difference, **asdict(replace(clustered.mean, estimate=difference.estimate or 0.0)))
    if clustered.effective_clusters < min(FEW_CLUSTERS, finding.pairs / 2):
        message = (
            f"So many pairs share {clustered.shared} that the estimates for {subject} rest on the equal of "
            f"{count_of(round(clustered.effective_clusters), 'cluster')}. The clustered interval is rough or missing, "
            "and the effect is hard to tell from what else sets those clusters apart. Add clusters if you can."
        )
        warnings.append(Notice("few_clusters", message))
    return replace(finding, estimates=[difference, *others], warnings=warnings, clustered=clustered)


def _other_alternative(spec: PairTestSpec) -> str:
    return "less" if spec.alternative == "greater" else "greater"


def _opposite_direction(subject: Subject, spec: PairTestSpec) -> Notice:
    never = "prevents" if spec.alternative == "greater" else "causes"
    message = (
        f"The bounds on the attributable effect assume that treatment never {never} {subject}. The pairs reject that, "
        "so the bounds are null. Read the difference in rates, or, if the question was the other direction, set "
        f"alternative to '{_other_alternative(spec)}'."
    )
    return Notice("opposite_direction", message, "attributable_effect")


def _no_finding(subject: Subject, yes_no: bool) -> Finding:
    binary_terms = ("risk_difference", "attributable_effect", "attributable_share")
    terms = (*(binary_terms if yes_no else ("mean_difference", "hodges_lehmann")), "gamma_threshold")
    rows = [Estimate(term=term, variable=subject.variable, model=subject.model, n=0) for term in terms]
    message = f"No pair has {subject} for both members, so its estimates are null. Check the column for empty cells."
    return Finding(subject, 0, rows, [Notice("no_complete_pairs", message)])
