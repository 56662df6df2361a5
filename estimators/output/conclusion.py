"""The last step of every method: its sentences, findings and warnings become a result."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, get_args

from estimators.core.result import Notice, Result, Severity, Table
from estimators.output.findings import FINDINGS, Finding, findings_table


def conclude(
    sentences: Iterable[str],
    *,
    findings: Sequence[Finding] = (),
    warnings: Iterable[Notice],
    tables: Mapping[str, Table],
    **parts: Any,
) -> Result:
    """The summary opens with every serious warning, and the warnings stand gravest first. `parts` are the other
    fields of `Result`. A method that estimates no effect has the table `findings` with no rows."""
    ordered = sorted(dict.fromkeys(warnings), key=lambda notice: -get_args(Severity).index(notice.severity))
    return Result(
        summary=" ".join(filter(None, [_doubts(ordered), *sentences])),
        warnings=ordered,
        tables={FINDINGS: findings_table(findings), **tables},
        **parts,
    )


def _doubts(warnings: Sequence[Notice]) -> str:
    doubts = list(dict.fromkeys(notice.doubt for notice in warnings if notice.doubt))
    if not doubts:
        return ""
    which = "warning" if sum(notice.severity == "serious" for notice in warnings) == 1 else "warnings"
    return f"Do not rely on these results before reading the serious {which}: {'; '.join(doubts)}."
