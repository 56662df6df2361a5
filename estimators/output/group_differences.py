"""The table `group_differences`: whether an effect differs between each two groups of `by`."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import combinations
from typing import Any

from estimators.core.intervals import inference
from estimators.core.phrasing import count_of
from estimators.core.result import SMALLEST_GROUP, Estimate, Table
from estimators.output.frames import typed_frame
from estimators.stats.checks import bonferroni, fails
from estimators.stats.robust_sets import WEAK_F

GROUP_DIFFERENCES = "group_differences"
_KEYS = ("variable", "term", "model", "school", "group", "other")
_COUNTS = ("n", "smallest_group")
_COLUMNS = {
    **dict.fromkeys(_KEYS, "str"),
    **dict.fromkeys(("difference", "std_error", "ci_low", "ci_high", "p_value"), "float64"),
    **dict.fromkeys(_COUNTS, "Int64"),
}

Covariance = Callable[[Estimate, Estimate], float]


def group_differences(
    estimates: Iterable[Estimate],
    level: float,
    covariance: Covariance | None = None,
    degrees_of_freedom: Callable[[Estimate], float] | None = None,
) -> Table:
    """Compare each two rows that differ in their group alone. Rows of `all`, and null ones, are passed over.

    covariance: that of two rows' estimates, where the groups share clusters. Without it they are independent.
    degrees_of_freedom: those of a row's error, of which a pair takes the fewer. Without it the tests are normal.
    """
    alike: dict[tuple[str | None, ...], list[Estimate]] = defaultdict(list)
    for row in estimates:
        if row.group != "all" and row.estimate is not None:
            alike[row.variable, row.term, row.model, row.school].append(row)
    records = []
    for first, second in (pair for rows in alike.values() for pair in combinations(rows, 2)):
        freedom = min(map(degrees_of_freedom, (first, second))) if degrees_of_freedom else math.inf
        records.append(difference(first, second, covariance(first, second) if covariance else 0, level, freedom))
    return Table(
        typed_frame(records, _COLUMNS),
        "Differences between groups",
        "One group's effect less the other's. Each p-value is for that pair alone. There is no test where a first "
        "stage is weak.",
        keys=_KEYS,
        counts=_COUNTS,
        sums=(),
        labels={"other": "Against", "smallest_group": "In the smallest group"},
    )


def difference(
    first: Estimate, second: Estimate, covariance: float, level: float, degrees_of_freedom: float = math.inf
) -> dict[str, Any]:
    """The record of one estimate less another. A ratio with a weak denominator is not normal, so it gets no test."""
    assert first.estimate is not None
    assert second.estimate is not None
    pair, gap = (first, second), first.estimate - second.estimate
    record = {name: getattr(first, name) for name in _KEYS[:-1]} | {"other": second.group, "difference": gap}
    record["n"] = sum(row.n or 0 for row in pair)
    record["smallest_group"] = min(row.smallest_group or row.n or 0 for row in pair)
    if any(not row.std_error or (row.first_stage_f is not None and row.first_stage_f < WEAK_F) for row in pair):
        return record
    variance = sum((row.std_error or 0) ** 2 for row in pair) - 2 * covariance
    return record | inference(gap, math.sqrt(max(variance, 0)), level, degrees_of_freedom)


def word_differences(table: Table, between: str = "groups") -> Iterator[str]:
    """Say how many of a table's differences are clear, once their number is allowed for."""
    p_values = table.frame.loc[table.frame["smallest_group"] >= SMALLEST_GROUP, "p_value"].dropna()
    if not len(p_values):
        return
    clear = int(fails(bonferroni(p_values, len(p_values))).sum())
    if len(p_values) == 1:
        size = "more" if clear else "no more"
        yield f"The difference between the two {between} tested is {size} than chance explains."
        return
    found = "none is" if not clear else count_of(clear, "is", "are")
    yield f"Of {len(p_values):,} differences between {between}, {found} more than chance explains among so many."
