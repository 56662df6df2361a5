"""Scoring a row of the table `findings`, which is what a user reads."""

from dataclasses import replace

from estimators.core.result import Result, jsonable
from validation.design import Interval, Target


def finding(name: str, result: Result, term: str, truth: float, target: Target = "nominal") -> Interval:
    """The whole sample's finding with this term. An empty end of its interval has no limit."""
    rows = result.table("findings")
    (row,) = jsonable(rows[(rows["term"] == term) & (rows["group"] == "all") & rows["school"].isna()])
    error = result.find(term, variable=row["variable"], model=row["model"], school=None).std_error
    low, high = row["ci_low"], row["ci_high"]
    scored = Interval(name, truth, row["estimate"], error, None, target, (low, high))
    if row["estimate"] is None and row["bound_low"] is None:
        return scored
    if row["bound_low"] is not None:
        scored = replace(scored, estimate=None)
    return replace(scored, covered=(low is None or low <= truth) and (high is None or truth <= high))
