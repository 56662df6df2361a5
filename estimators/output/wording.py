"""A finding as a sentence. No other code words a direction or calls an effect statistically significant."""

from collections import Counter
from collections.abc import Sequence

from estimators.core.phrasing import count_of, level_name, number
from estimators.output.findings import Finding

CHANGES = {"higher": "rise", "lower": "fall"}


def state(finding: Finding, subject: str) -> str:
    """`subject` opens the sentence: "The effect of an offer on 'math'"."""
    if finding.estimate is None and None in (finding.bound_low, finding.bound_high):
        return f"{subject} could not be estimated."
    if finding.ci_low is None and finding.ci_high is None:
        return f"{subject} {_size(finding)}, but no interval limits it, so its direction is unclear."
    opening = f"{subject} {_size(finding)} ({_interval(finding)})"
    if finding.verdict != "unclear":
        return f"{opening}, a statistically significant {CHANGES[finding.verdict]}."
    if finding.side == "two-sided":
        return f"{opening}; the interval includes zero, so its direction is unclear."
    return f"{opening}; the interval includes zero, so its direction is unclear. {_one_side(finding)}"


def tally(findings: Sequence[Finding], subject: str = "other estimate") -> str:
    """The verdicts of the findings that a summary has no room to state, or nothing if there are none."""
    if not findings:
        return ""
    counts = Counter(finding.verdict for finding in findings)
    parts = [f"{counts[verdict]:,} {verdict}" for verdict in ("higher", "lower", "unclear") if counts[verdict]]
    chance = " Among many estimates, a few are higher or lower by chance alone."
    many = len(findings) > 1 and counts["unclear"] < len(findings)
    return f"The findings hold {count_of(len(findings), subject)}: {', '.join(parts)}.{chance if many else ''}"


def amount(finding: Finding, value: float | None) -> str:
    """A value on the finding's scale, which for a yes/no outcome is percentage points."""
    return number(None if value is None else value * (100 if finding.yardstick.yes_no else 1))


def _size(finding: Finding) -> str:
    unit = " percentage points" if finding.yardstick.yes_no else ""
    if finding.estimate is None:
        return f"lies between {amount(finding, finding.bound_low)} and {amount(finding, finding.bound_high)}{unit}"
    return f"is {amount(finding, finding.estimate)}{unit}"


def _interval(finding: Finding) -> str:
    name = f"{'' if finding.side == 'two-sided' else 'one-sided '}{level_name(finding.level)} interval"
    low, high = amount(finding, finding.ci_low), amount(finding, finding.ci_high)
    if finding.ci_high is None:
        return f"{name} {low} or more"
    return f"{name} {high} or less" if finding.ci_low is None else f"{name} {low} to {high}"


def _one_side(finding: Finding) -> str:
    """A one-sided test is blind to the other side, which a reader must not take for the absence of an effect."""
    sought, other = ("rise", "fall") if finding.side == "greater" else ("fall", "rise")
    leans_away = finding.estimate is not None and finding.estimate * (1 if finding.side == "greater" else -1) < 0
    advice = f" The estimate points to a {other}: run it two-sided to test that." if leans_away else ""
    return f"The request tests for a {sought} only.{advice}"
