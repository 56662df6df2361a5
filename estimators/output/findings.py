"""The table `findings`: one estimate, its own interval, and the verdict that follows from that interval."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

from estimators.core.result import Estimate, RobustSet, Table
from estimators.output.effect_sizes import Yardstick
from estimators.output.frames import typed_frame
from estimators.stats.robust_sets import WEAK_F

Verdict = Literal["higher", "lower", "unclear"]
Side = Literal["two-sided", "greater", "less"]

FINDINGS = "findings"
COLUMNS = {
    **dict.fromkeys(("variable", "term", "model", "school", "group"), "str"),
    **dict.fromkeys(("estimate", "ci_low", "ci_high", "p_value"), "float64"),
    "n": "Int64",
    "verdict": "str",
    **dict.fromkeys(("comparison_mean", "effect_size", "bound_low", "bound_high", "level"), "float64"),
    "smallest_group": "Int64",
}


@dataclass(frozen=True, kw_only=True)
class Finding:
    """An effect, always as treated less untreated. An end of the interval is None where it has no limit, and
    `p_value` belongs to the test that the interval inverts. An effect that is only bounded has `bound_low` and
    `bound_high` in place of an estimate. `side` is one-sided only if the request names a side."""

    term: str
    variable: str | None = None
    model: str | None = None
    school: str | None = None
    group: str = "all"
    estimate: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    level: float
    p_value: float | None = None
    n: int | None = None
    smallest_group: int | None = None
    bound_low: float | None = None
    bound_high: float | None = None
    side: Side = "two-sided"
    yardstick: Yardstick = field(default_factory=Yardstick)

    def __post_init__(self) -> None:
        for name in ("estimate", "ci_low", "ci_high", "p_value", "bound_low", "bound_high"):
            value = getattr(self, name)
            object.__setattr__(self, name, float(value) if value is not None and math.isfinite(value) else None)

    @classmethod
    def of(cls, row: Estimate, yardstick: Yardstick, level: float, **changes: Any) -> Self:
        """From a row of the estimates. A ratio with a weak denominator takes the span of its robust set as its
        interval, and has no p-value unless `changes` gives that of the set's own test."""
        shared = ("term", "variable", "model", "school", "group", "estimate", "ci_low", "ci_high", "p_value", "n")
        values = {name: getattr(row, name) for name in (*shared, "smallest_group")}
        if row.robust_set is not None and row.first_stage_f is not None and row.first_stage_f < WEAK_F:
            values["ci_low"], values["ci_high"] = span(row.robust_set, row.estimate)
            values["p_value"] = None
        return replace(cls(**values, level=level, yardstick=yardstick), **changes)

    @property
    def verdict(self) -> Verdict:
        if self.ci_low is not None and self.ci_low > 0:
            return "higher"
        if self.ci_high is not None and self.ci_high < 0:
            return "lower"
        return "unclear"

    @property
    def comparison_mean(self) -> float | None:
        return self.yardstick.comparison_mean

    @property
    def effect_size(self) -> float | None:
        return self.yardstick.effect_size(self.estimate)


def span(robust_set: RobustSet, estimate: float | None = None) -> tuple[float | None, float | None]:
    """The least interval that holds the set and the estimate, which with several instruments may lie outside it.

    An empty set rejects the model, and so limits nothing.
    """
    if not robust_set.intervals:
        return None, None
    low, high = robust_set.intervals[0][0], robust_set.intervals[-1][1]
    if estimate is None or math.isnan(estimate):
        return low, high
    return None if low is None else min(low, estimate), None if high is None else max(high, estimate)


def findings_table(findings: Sequence[Finding]) -> Table:
    frame = typed_frame(([getattr(finding, name) for name in COLUMNS] for finding in findings), COLUMNS)
    return Table(
        frame,
        "Findings",
        "The rows that the summary is worded from. Each verdict follows from its row's own interval, of which an "
        "empty end has no limit. The effect size is Hedges' g, or Cox's index for a yes/no outcome.",
        counts=("n", "smallest_group"),
    )
