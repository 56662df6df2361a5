"""The warnings on comparisons of pairs."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from estimators.core.arrays import Floats, Ints
from estimators.core.phrasing import count_of, level_name, listing, number
from estimators.core.result import SMALLEST_GROUP, Notice
from estimators.data.labels import Labels
from estimators.engines.pairs.clusters import FEW_CLUSTERS
from estimators.engines.pairs.comparison import Comparison, ExactTest
from estimators.engines.pairs.findings import CHECK_LEVEL, SERIOUS_LEVEL, finding_of, skew, supporting_gamma
from estimators.engines.pairs.spec import PairTestSpec
from estimators.output.outcome_scale import differing_scales
from estimators.output.warnings import caution, note, serious
from estimators.output.wording import CHANGES

FEW_PAIRS = 20


def comparison_warnings(comparisons: Sequence[Comparison], spec: PairTestSpec, lead: str | None) -> Iterator[Notice]:
    """Only the design `lead` gives findings, so only its warnings can be serious."""
    for found in comparisons:
        if found.test is None:
            message = f"No pair has {found.subject} for both members, so its estimates are null."
            yield caution("no_complete_pairs", f"{message} Check the column for empty cells.")
            continue
        leads = found.subject.model == lead
        yield from _attrition(found, leads)
        yield from _thin_evidence(found)
        yield from _exact_test(found, found.test, spec)
        if leads and found.pairs >= SMALLEST_GROUP:
            yield from _disagreement(found, found.test, spec)
    yield from _dependence(comparisons)


def scale_warnings(
    outcomes: Mapping[str, Floats], groupings: Mapping[str, Labels], treated: Ints, control: Ints
) -> Iterator[Notice]:
    """`treated` and `control` are the rows of the pairs. A grouping that only parts the two shows the effect itself."""
    for name, values in outcomes.items():
        used = np.zeros(len(values), dtype=bool)
        used[treated] = used[control] = True
        mixed = {
            column: groups
            for column, groups in groupings.items()
            if np.isin(groups.codes[treated], groups.codes[control]).any()
        }
        yield from differing_scales({name: values}, mixed, used)


def _attrition(found: Comparison, leads: bool) -> Iterator[Notice]:
    missing, subject = found.missing, found.subject
    if missing is None or missing.neither == missing.pairs:
        return
    message = (
        f"Of {count_of(missing.pairs, 'pair')}, {missing.pairs - missing.neither:,} lack {subject} and are left out of "
        f"its estimates. It is missing for {missing.treated_only + missing.both:,} of their treated members and "
        f"{missing.control_only + missing.both:,} of their controls. If treatment affects who is missing, the "
        "estimates are biased: fill it in where you can."
    )
    yield caution("missing_outcome", message)
    if (p_value := missing.two_sided_p()) < CHECK_LEVEL:
        side = "The treated" if missing.excess > 0 else "Controls"
        message = (
            f"{side} lack {subject} more often than chance explains, so the pairs that remain may no longer be alike. "
            "The interval does not allow for that. Find the missing outcomes, or try the best and the worst for them."
        )
        if leads and p_value < SERIOUS_LEVEL:
            yield serious("differential_attrition", message, doubt=f"{side.lower()} more often lack an outcome")
        else:
            yield caution("differential_attrition", message)


def _thin_evidence(found: Comparison) -> Iterator[Notice]:
    subject, clustered = found.subject, found.clustered
    if found.counts:
        if found.counts.discordant == 0:
            message = f"In every pair, both members agree on {subject}, so the test has nothing to compare."
            yield caution("no_discordant_pairs", f"{message} Check that it is the right column.")
    elif found.difference.std_error is None and clustered is None:
        message = (
            f"Every pair has the same difference in {subject}, so its mean has no standard error or interval. "
            "Check that it is the right column."
        )
        yield caution("constant_difference", message, "mean_difference")
    elif (shift := found.row("hodges_lehmann")).ci_low is not None and shift.ci_low == shift.ci_high:
        message = (
            f"So many pairs tie in {subject} that the Hodges-Lehmann interval is a single value. That comes from the "
            "coarse scale and is no sign of precision. Read the difference in means."
        )
        yield note("tied_differences", message, "hodges_lehmann")
    if found.pairs < FEW_PAIRS:
        message = (
            f"The estimates for {subject} rest on {count_of(found.pairs, 'pair')}. With so few, an interval is "
            "wide or missing and a real effect can go unseen. Add pairs before drawing a conclusion."
        )
        yield caution("few_pairs", message)
    if clustered and (clustered.effective_clusters < min(FEW_CLUSTERS, max(2, found.pairs / 2))):
        message = (
            f"So many pairs share {clustered.shared} that the estimates for {subject} rest on the equal of "
            f"{count_of(round(clustered.effective_clusters), 'cluster')}. The clustered interval is rough or missing, "
            "and the effect is hard to tell from what else sets those clusters apart. Add clusters if you can."
        )
        yield caution("few_clusters", message)


def _exact_test(found: Comparison, test: ExactTest, spec: PairTestSpec) -> Iterator[Notice]:
    subject, side = found.subject, spec.exact_side
    sought = {"greater": "rise", "less": "fall", "two-sided": "change"}[side]
    if found.row("gamma_threshold").estimate is None:
        message = (
            f"The exact test for a {sought} in {subject} is not significant at {level_name(1 - spec.level)} even "
            "without hidden bias, so 'gamma_threshold' is null."
        )
        if found.row("gamma_threshold_two_sided").estimate is not None:
            message += " The pairs lean the other way, and 'gamma_threshold_two_sided' gives Γ for that."
        yield note("not_significant", message, "gamma_threshold")
    if side == "two-sided" or test.upper_p("less" if side == "greater" else "greater") > 1 - spec.level:
        return
    term, lost = "hodges_lehmann", "its p-value cannot show that"
    if found.counts:
        term, lost = "attributable_effect", "its bounds are null"
    message = f"The row '{term}' looks only for a {sought} in {subject}. The pairs lean the other way, so {lost}."
    if spec.finding_side == "two-sided":
        message += " The findings test both ways. Set 'alternative' to 'two-sided' for this row to do so too."
        yield note("opposite_direction", message, term)
    else:
        yield caution("opposite_direction", f"{message} Set 'alternative' to 'two-sided' to test both ways.", term)


def _disagreement(found: Comparison, test: ExactTest, spec: PairTestSpec) -> Iterator[Notice]:
    finding = finding_of(found, spec)
    if shape := skew(found):
        message = (
            f"In {found.subject}, {shape}. The finding is about the mean, while 'hodges_lehmann' and Γ are about the "
            "typical pair. Check the largest differences for errors in the data."
        )
        yield caution("skewed_differences", message, "mean_difference")
    elif finding.verdict != "unclear" and supporting_gamma(found, finding) is None:
        message = (
            f"The interval for {found.subject} shows a {CHANGES[finding.verdict]} that the exact test does not "
            "confirm, so no Γ supports the finding. It may rest on a few pairs."
        )
        yield caution("tests_differ", message, finding.term)
    elif finding.verdict == "unclear" and test.threshold(finding.side, spec.level) is not None:
        message = (
            f"The exact test of {found.subject} has a Γ threshold although the finding is unclear. That test gives "
            "little weight to large differences and takes the pairs as independent. The verdict follows the interval."
        )
        yield note("tests_differ", message, "gamma_threshold")


def _dependence(comparisons: Sequence[Comparison]) -> Iterator[Notice]:
    """One warning for all the comparisons whose pairs are not independent."""
    dependent = [(each.subject, each.clustered) for each in comparisons if each.clustered and each.clustered.dependent]
    if not dependent:
        return
    outcomes = listing(dict.fromkeys(subject.variable for subject, _ in dependent))
    subject, worst = max(dependent, key=lambda each: each[1].design_effect or 0)
    factor = number(worst.design_effect, 2)
    if len(dependent) > 1:
        factor = f"up to {factor}"
    elif subject.model is not None:
        factor += f" in the {subject.model} design"
    message = (
        f"People who share {worst.shared} are alike in {outcomes}, which multiplies the variance by {factor}. The "
        "findings and the difference in rates or means allow for it: rely on those. The exact tests, their bounds and "
        "Γ take the pairs as independent, so they overstate the evidence."
    )
    yield caution("dependent_pairs", message, "gamma_threshold")
