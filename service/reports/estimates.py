"""The estimates as a reader meets them: a few that answer the question, then all of them, term by term."""

from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import median_high
from typing import Any

from estimators.core.phrasing import level_name
from service.reports.digits import EMPTY, capitalized, fixed, is_small, p_value, readable, scalar, shared_decimals
from service.reports.grids import FEW, MOST_ROWS, WITHHELD, Column, Grid, in_words

Row = Mapping[str, Any]

HEADLINE_ROWS = 21
_LABEL_HEADINGS = {"variable": "Variable", "model": "Model", "school": "School", "group": "Group"}


def main_rows(findings: Sequence[Row], estimates: Sequence[Row], terms: Sequence[str]) -> list[Row]:
    """What stands under the summary: the findings that it is worded from, or else the estimates of `terms`."""
    return headline_rows(findings, ()) if findings else headline_rows(estimates, terms)


def headline_rows(estimates: Sequence[Row], terms: Sequence[str]) -> list[Row]:
    """The rows of the headline terms. Where they are too many, whole sets go, so that what stays can be compared.

    First go single schools and the groups of `by`; then the last outcomes, models and schools.
    """
    rows = in_term_order([row for row in estimates if row["term"] in terms] or estimates, terms)
    if len(rows) > HEADLINE_ROWS:
        rows = [row for row in rows if row["school"] is None] or rows
    if len(rows) > HEADLINE_ROWS:
        rows = [row for row in rows if "=" not in row["group"]] or rows
    for label in ("variable", "model", "school"):
        counts = Counter(row[label] for row in rows if row[label] is not None)
        excess = len(rows) - HEADLINE_ROWS
        while excess > 0 and len(counts) > 1:
            excess -= counts.popitem()[1]
        rows = [row for row in rows if row[label] is None or row[label] in counts]
    return rows[:HEADLINE_ROWS]


def in_term_order(estimates: Sequence[Row], first: Sequence[str]) -> list[Row]:
    return [row for rows in by_term(estimates, first).values() for row in rows]


def by_term(estimates: Sequence[Row], first: Sequence[str]) -> dict[str, list[Row]]:
    terms: dict[str, list[Row]] = {term: [] for term in first}
    for row in estimates:
        terms.setdefault(row["term"], []).append(row)
    return {term: rows for term, rows in terms.items() if rows}


def estimates_grid(estimates: Sequence[Row], labels: Mapping[str, str], *, brief: bool = False) -> Grid:
    """A `brief` grid leaves out what only a specialist reads. Terms of several rows each become bands."""
    rows = list(estimates)
    if len(rows) > MOST_ROWS:
        rows = sorted(rows, key=lambda row: (row["group"] != "all", row["school"] is not None))[:MOST_ROWS]
    terms = [readable(row["term"], labels) for row in rows]
    banded = len(rows) == 1 or len(rows) >= 2 * len(set(terms))
    columns, shared = [] if banded else [Column("Quantity", False, terms)], []
    for name, heading in _LABEL_HEADINGS.items():
        values = {row[name] for row in estimates}
        cells = [EMPTY if row[name] is None else in_words(name, row[name], labels) for row in rows]
        if len(values) > 1:
            columns.append(Column(heading, False, cells))
        elif values != {"all" if name == "group" else None}:
            shared.append((heading, cells[0]))
    return Grid([*columns, *_number_columns(rows, brief)], len(estimates), shared, terms if banded else ())


def _number_columns(rows: Sequence[Row], brief: bool) -> list[Column]:
    level = max((row["level"] for row in rows if _has_interval(row) and row["level"]), default=None)
    paired = list(zip(rows, _decimals(rows), strict=True))
    cells = {
        "Estimate": [_estimate(*pair) for pair in paired],
        f"{level_name(level)} interval" if level else "Interval": [_interval(*pair, level) for pair in paired],
        "Standard error": [EMPTY if brief else _standard_error(*pair) for pair in paired],
        "p-value": [p_value(row["p_value"]) for row in rows],
        "Verdict": [capitalized(row.get("verdict", EMPTY)) for row in rows],
        "First-stage F": [EMPTY if brief else scalar(row.get("first_stage_f")) for row in rows],
        "Robust set": [_robust_set(*pair) if not brief or _is_unbounded(pair[0]) else EMPTY for pair in paired],
    }
    hidden = [row.get("withheld") or is_small(row["n"]) or is_small(row.get("smallest_group")) for row in rows]
    columns = [
        Column(heading, True, [WITHHELD if hide else cell for cell, hide in zip(texts, hidden, strict=True)])
        for heading, texts in cells.items()
        if heading == "Estimate" or set(texts) != {EMPTY}
    ]
    if any(row["n"] is not None for row in rows):
        counts = zip((row["n"] for row in rows), hidden, strict=True)
        columns.append(
            Column("N", True, [FEW if is_small(n) else WITHHELD if hide else scalar(n) for n, hide in counts])
        )
    return columns


def _estimate(row: Row, decimals: int) -> str:
    if row["estimate"] is None and row.get("bound_low") is not None:
        return _span(row["bound_low"], row["bound_high"], decimals)
    return fixed(row["estimate"], decimals)


def _has_interval(row: Row) -> bool:
    return row["ci_low"] is not None or row["ci_high"] is not None


def _decimals(rows: Sequence[Row]) -> list[int]:
    """Each row's own, or the usual number for its term where that is one away, so that like rows line up."""
    own = [shared_decimals(row["estimate"], row["ci_low"], row["ci_high"]) for row in rows]
    of_term: dict[str, list[int]] = {}
    for row, decimals in zip(rows, own, strict=True):
        of_term.setdefault(row["term"], []).append(decimals)
    usual = [median_high(of_term[row["term"]]) for row in rows]
    return [common if abs(common - decimals) == 1 else decimals for decimals, common in zip(own, usual, strict=True)]


def _standard_error(row: Row, decimals: int) -> str:
    error = row.get("std_error")
    return fixed(error, decimals) if error and error >= 10.0 ** (1 - decimals) else scalar(error, 2)


def _interval(row: Row, decimals: int, usual_level: float | None) -> str:
    if not _has_interval(row):
        return EMPTY
    text = _span(row["ci_low"], row["ci_high"], decimals)
    return text if row["level"] in (None, usual_level) else f"{text} ({level_name(row['level'])})"


def _span(low: float | None, high: float | None, decimals: int) -> str:
    if low is None:
        return "any value" if high is None else f"{fixed(high, decimals)} or less"
    return f"{fixed(low, decimals)} or more" if high is None else f"{fixed(low, decimals)} to {fixed(high, decimals)}"


def _robust_set(row: Row, decimals: int) -> str:
    if not row.get("robust_set"):
        return EMPTY
    spans = [_span(low, high, decimals) for low, high in row["robust_set"]["intervals"]]
    return "; ".join(spans) or "empty"


def _is_unbounded(row: Row) -> bool:
    """Then the usual interval misleads, so even the headline shows the robust one."""
    return bool(row.get("robust_set")) and any(None in ends for ends in row["robust_set"]["intervals"])
