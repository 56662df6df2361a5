"""The effects that a board would ask about: on each outcome, by the estimate that attrition allows, and on staying."""

from collections.abc import Sequence
from dataclasses import replace

from estimators.methods.lottery.ledger import Ledger
from estimators.output.effect_sizes import Yardstick
from estimators.output.findings import Finding


def findings_of(ledger: Ledger, outcomes: Sequence[str]) -> list[Finding]:
    """One group's findings, the outcomes first. A group that could not be analysed has none."""
    if "group_not_estimable" in ledger.cautions:
        return []
    effects = [
        _finding(ledger, "effect_iv", name) if ledger.nobody_left else _bounds(ledger, name) for name in outcomes
    ]
    found = [*effects, _finding(ledger, "retention_itt"), _finding(ledger, "students_retained")]
    return [_with_its_own_test(finding) for finding in found]


def _finding(ledger: Ledger, term: str, variable: str | None = None) -> Finding:
    return Finding.of(ledger.find(term, variable), ledger.yardsticks.get((term, variable), Yardstick()), ledger.level)


def _bounds(ledger: Ledger, outcome: str) -> Finding:
    """Bounds that meet are an estimate too."""
    low, high = (ledger.find(term, outcome).estimate for term in ("effect_lower", "effect_upper"))
    found = _finding(ledger, "effect_bounds", outcome)
    return replace(found, bound_low=low, bound_high=high, estimate=low if low == high else None)


def _with_its_own_test(finding: Finding) -> Finding:
    """An interval that was stretched across zero to hold its estimate no longer inverts the row's test."""
    rejects = finding.p_value is not None and finding.p_value < 1 - finding.level
    return replace(finding, p_value=None) if rejects and finding.verdict == "unclear" else finding
