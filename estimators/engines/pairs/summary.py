"""Turns a comparison of pairs into its finding, and the sentences that say it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from estimators.core.phrasing import count_of, number
from estimators.core.result import SMALLEST_GROUP
from estimators.engines.pairs.binary import risk_difference_interval, score_upper_p
from estimators.engines.pairs.estimate import PairComparison
from estimators.engines.pairs.numeric import PairedMean
from estimators.engines.pairs.spec import PairTestSpec
from estimators.output import wording
from estimators.output.findings import Finding
from estimators.stats.checks import fails

OUTCOMES_STATED = 2
# The largest share of the pairs that a sentence calls "a few".
A_FEW = 0.25


def finding_of(found: PairComparison, spec: PairTestSpec) -> Finding:
    """The difference in rates or means, with the test that its interval inverts."""
    side = spec.finding_side
    finding = Finding.of(found.difference, found.yardstick, spec.level, side=side)
    # A one-sided limit is an end of the two-sided interval that misses twice as often.
    interval = _interval(found, spec.level if side == "two-sided" else 2 * spec.level - 1)
    if interval.p_value is None or side == "two-sided":
        return replace(finding, ci_low=interval.ci_low, ci_high=interval.ci_high, p_value=interval.p_value)
    leans_that_way = (interval.estimate > 0) == (side == "greater")
    return replace(
        finding,
        ci_low=interval.ci_low if side == "greater" else None,
        ci_high=interval.ci_high if side == "less" else None,
        p_value=interval.p_value / 2 if leans_that_way else 1 - interval.p_value / 2,
    )


def _interval(found: PairComparison, level: float) -> PairedMean:
    estimate, error = found.difference.estimate or 0.0, found.difference.std_error
    if found.counts and not found.clustered:
        p_value = 2 * min(score_upper_p(found.counts), score_upper_p(found.counts.reversed()))
        return PairedMean(estimate, error, *risk_difference_interval(found.counts, level), p_value)
    clusters = found.clustered.effective_clusters if found.clustered else found.pairs
    return PairedMean.with_error(estimate, error, clusters - 1, level)


def finding_sentences(comparisons: Sequence[PairComparison], spec: PairTestSpec) -> list[str]:
    """The first few outcomes that have pairs enough in full, and the verdicts of the rest."""
    ordered = sorted(comparisons, key=lambda found: found.pairs < SMALLEST_GROUP)
    stated = [sentence for found in ordered[:OUTCOMES_STATED] for sentence in _sentences(found, spec)]
    rest = [finding_of(found, spec) for found in ordered[OUTCOMES_STATED:] if found.pairs >= SMALLEST_GROUP]
    sentences = [*stated, wording.tally(rest, "other outcome")]
    if unsaid := len(ordered[OUTCOMES_STATED:]) - len(rest):
        sentences.append(f"There are too few pairs to describe {count_of(unsaid, 'more outcome')}.")
    return sentences


def _sentences(found: PairComparison, spec: PairTestSpec) -> Iterator[str]:
    if not found.pairs:
        yield f"No pair has {found.subject} for both members. Nothing can be said of the effect on it."
        return
    if found.pairs < SMALLEST_GROUP:
        yield f"Fewer than {SMALLEST_GROUP} pairs have {found.subject} for both members."
        yield "That is too few to describe here without describing individuals."
        return
    finding = finding_of(found, spec)
    subject = f"Across {count_of(found.pairs, 'pair')}, the difference in {found.subject}, treated minus control,"
    yield wording.state(finding, subject)
    if found.clustered and found.clustered.mean.ci_low is not None:
        yield f"That interval lets people who share {found.clustered.shared} be alike."
    if shape := skew(found):
        yield f"{shape.capitalize()}, so the mean does not describe the typical pair."
    if finding.verdict != "unclear":
        yield _sensitivity(found, finding)


def skew(found: PairComparison) -> str | None:
    """A clause for pairs of which most go against their mean, by more than the sign test puts down to chance."""
    signs, mean = found.signs, found.difference.estimate
    if signs is None or not mean or signs.excess * mean > 0 or not fails(signs.two_sided_p()):
        return None
    fewer, more = sorted([signs.treated_only, signs.control_only])
    if 2 * more <= found.pairs:
        return None
    most, others = ("rise", "fall") if signs.excess > 0 else ("fall", "rise")
    if fewer <= A_FEW * found.pairs:
        return f"most pairs {most} a little while a few {others} far"
    return f"most pairs {most} while others {others} further"


def supporting_gamma(found: PairComparison, finding: Finding) -> float | None:
    """The threshold of the exact test, if that test rejects in the direction of the finding's verdict."""
    if found.test is None or finding.verdict != ("higher" if found.test.leaning == "greater" else "lower"):
        return None
    return found.test.threshold(finding.side, finding.level)


def _sensitivity(found: PairComparison, finding: Finding) -> str:
    gamma = supporting_gamma(found, finding)
    if gamma is None:
        test = "exact test" if found.counts else "test of ranks"
        return f"The {test} that measures sensitivity to hidden bias does not confirm it, so treat it as fragile."
    sentence = (
        "To explain it, something unmeasured would have to multiply the odds of treatment within pairs by "
        f"{number(gamma)} or more (Γ)"
    )
    if found.clustered and found.clustered.dependent:
        return f"{sentence} if the pairs were independent; they are not, so less may do."
    return f"{sentence}."
