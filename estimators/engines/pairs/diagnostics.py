"""The checks of a comparison of pairs: attrition, thin evidence, tests that disagree, and dependence."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from estimators.core.arrays import Floats, Ints
from estimators.core.phrasing import count_of, level_name, listing, number
from estimators.core.result import SMALLEST_GROUP, Notice
from estimators.data.labels import Labels
from estimators.engines.pairs import warnings
from estimators.engines.pairs.estimate import ExactTest, PairComparison
from estimators.engines.pairs.spec import PairTestSpec
from estimators.engines.pairs.summary import finding_of, skew, supporting_gamma
from estimators.output.outcome_scale import differing_scales
from estimators.output.wording import CHANGES
from estimators.stats.checks import fails, fails_seriously
from estimators.stats.small_samples import FEW_CLUSTERS


def comparison_warnings(
    comparisons: Sequence[PairComparison], spec: PairTestSpec, lead: str | None
) -> Iterator[Notice]:
    """Runs every check on each comparison. Only the design `lead` gives findings, so only its warnings are serious."""
    for found in comparisons:
        if found.test is None:
            yield warnings.NO_COMPLETE_PAIRS(subject=found.subject)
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
    """Warns of an outcome that mixes scales between the values of a grouping column.

    `outcomes` and `groupings` have a row for each row of the dataset, and `treated` and `control` are the rows of the
    pairs. A grouping that only parts the two shows the effect itself, and is passed over.
    """
    for name, values in outcomes.items():
        used = np.zeros(len(values), dtype=bool)
        used[treated] = used[control] = True
        mixed = {
            column: groups
            for column, groups in groupings.items()
            if np.isin(groups.codes[treated], groups.codes[control]).any()
        }
        yield from differing_scales({name: values}, mixed, used)


def _attrition(found: PairComparison, leads: bool) -> Iterator[Notice]:
    missing, subject = found.missing, found.subject
    if missing is None or missing.neither == missing.pairs:
        return
    treated, controls = missing.treated_only + missing.both, missing.control_only + missing.both
    pairs, lost = count_of(missing.pairs, "pair"), missing.pairs - missing.neither
    yield warnings.MISSING_OUTCOME(pairs=pairs, lost=lost, subject=subject, treated=treated, controls=controls)
    if fails(p_value := missing.two_sided_p()):
        side, serious = "the treated" if missing.excess > 0 else "controls", leads and fails_seriously(p_value)
        yield warnings.DIFFERENTIAL_ATTRITION(Side=side.capitalize(), side=side, subject=subject, serious=serious)


def _thin_evidence(found: PairComparison) -> Iterator[Notice]:
    subject, clustered = found.subject, found.clustered
    if found.counts:
        if found.counts.discordant == 0:
            yield warnings.NO_DISCORDANT_PAIRS(subject=subject)
    elif found.difference.std_error is None and clustered is None:
        yield warnings.CONSTANT_DIFFERENCE(subject=subject)
    elif (shift := found.row("hodges_lehmann")).ci_low is not None and shift.ci_low == shift.ci_high:
        yield warnings.TIED_DIFFERENCES(subject=subject)
    if found.pairs < warnings.FEW_PAIRS:
        yield warnings.TOO_FEW_PAIRS(subject=subject, pairs=count_of(found.pairs, "pair"))
    if clustered and (clustered.effective_clusters < min(FEW_CLUSTERS, max(2, found.pairs / 2))):
        clusters = count_of(round(clustered.effective_clusters), "cluster")
        yield warnings.THIN_CLUSTERS(shared=clustered.shared, subject=subject, clusters=clusters)


def _exact_test(found: PairComparison, test: ExactTest, spec: PairTestSpec) -> Iterator[Notice]:
    subject, side = found.subject, spec.exact_side
    sought = {"greater": "rise", "less": "fall", "two-sided": "change"}[side]
    if found.row("gamma_threshold").estimate is None:
        other_way = warnings.OTHER_WAY * (found.row("gamma_threshold_two_sided").estimate is not None)
        alpha = level_name(1 - spec.level)
        yield warnings.NOT_SIGNIFICANT(sought=sought, subject=subject, alpha=alpha, other_way=other_way)
    if side == "two-sided" or test.upper_p("less" if side == "greater" else "greater") > 1 - spec.level:
        return
    term, lost = "hodges_lehmann", "its p-value cannot show that"
    if found.counts:
        term, lost = "attributable_effect", "its bounds are null"
    kind = warnings.AGAINST_DEFAULT_SIDE if spec.finding_side == "two-sided" else warnings.AGAINST_NAMED_SIDE
    yield kind(about=term, term=term, sought=sought, subject=subject, lost=lost)


def _disagreement(found: PairComparison, test: ExactTest, spec: PairTestSpec) -> Iterator[Notice]:
    finding = finding_of(found, spec)
    if shape := skew(found):
        yield warnings.SKEWED_DIFFERENCES(subject=found.subject, shape=shape)
    elif finding.verdict != "unclear" and supporting_gamma(found, finding) is None:
        yield warnings.UNCONFIRMED_FINDING(about=finding.term, subject=found.subject, change=CHANGES[finding.verdict])
    elif finding.verdict == "unclear" and test.threshold(finding.side, spec.level) is not None:
        yield warnings.ONLY_EXACT_TEST_REJECTS(subject=found.subject)


def _dependence(comparisons: Sequence[PairComparison]) -> Iterator[Notice]:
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
    yield warnings.DEPENDENT_PAIRS(shared=worst.shared, outcomes=outcomes, factor=factor)
