"""The bounds beside the IV estimate, the shares, each covariate by type, and the balance."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from estimators.core.disclosure import TableRows
from estimators.core.phrasing import level_name
from estimators.core.result import SMALLEST_GROUP, Estimate, Figure
from estimators.methods.lottery.data import TYPE_NAMES, LotteryVariables
from estimators.methods.lottery.group_results import GroupResults
from estimators.output import charts
from estimators.stats.robust_sets import WEAK_F

MOST_COVARIATE_FIGURES = 40


def draw(by_group: Sequence[GroupResults], variables: LotteryVariables) -> dict[str, Figure]:
    """Draw the figures, leaving out whatever rests on too few applicants."""
    shown = [results for results in by_group if _rests_on_many(results.find("retention_itt"))]
    # Groups are told apart by colour. With more groups than colours, the tables must serve.
    coloured = shown if len(shown) <= len(charts.PALETTE) else shown[:1]
    figures = {charts.figure_name("bounds", variable): _bounds(shown, variable) for variable in variables.outcomes}
    figures["shares"] = _shares(coloured, variables)
    for variable in list(variables.covariates)[:MOST_COVARIATE_FIGURES]:
        figures[charts.figure_name("means", variable)] = _means(coloured, variables, variable)
    figures["balance"] = _balance(by_group[0])
    return {name: figure for name, figure in figures.items() if figure is not None}


def _rests_on_many(row: Estimate) -> bool:
    return row.estimate is not None and not 0 < (row.smallest_group or 0) < SMALLEST_GROUP


def _point(label: str, row: Estimate) -> dict[str, Any]:
    low, high = (row.estimate if end is None else end for end in (row.ci_low, row.ci_high))
    return charts.estimate_point(label, row.group, row) | {"low": low, "high": high}


def _shares(by_group: Sequence[GroupResults], variables: LotteryVariables) -> Figure | None:
    points = [
        _point(TYPE_NAMES[name], results.find(f"share_{name}"))
        for results in by_group
        for name in variables.types
        if _rests_on_many(results.find(f"share_{name}"))
    ]
    if not points:
        return None
    frame = pd.DataFrame([point | {end: 100 * point[end] for end in ("estimate", "low", "high")} for point in points])
    caption = (
        f"Each type's share of the applicants, with {level_name(by_group[0].level)} intervals. "
        f"A type seen in fewer than {SMALLEST_GROUP} applicants is left out."
    )
    chart = charts.interval_chart(frame, "Percent of applicants")
    return charts.figure("What families would do if they won, and if they lost", caption, chart)


def _means(by_group: Sequence[GroupResults], variables: LotteryVariables, variable: str) -> Figure | None:
    points = []
    for results in by_group:
        for name in variables.types:
            row = results.find(f"mean_{name}", variable)
            if _rests_on_many(row) and (row.first_stage_f is None or row.first_stage_f >= WEAK_F):
                points.append(_point(TYPE_NAMES[name], row))
    if not points:
        return None
    caption = f"Means with {level_name(by_group[0].level)} intervals. A type too rare to describe is left out."
    chart = charts.interval_chart(pd.DataFrame(points), f"Mean of {variable}", reference=None)
    return charts.figure(f"Mean of {variable} by type of family", caption, chart)


def _bounds(by_group: Sequence[GroupResults], variable: str) -> Figure | None:
    points = []
    for results in by_group:
        label = "All applicants" if results.group == "all" else results.group
        lower, upper, region, iv = (
            results.find(f"effect_{term}", variable) for term in ("lower", "upper", "bounds", "iv")
        )
        if _rests_on_many(lower):
            ends = {"estimate": lower.estimate, "upper": upper.estimate}
            points.append(_point(label, region) | ends | {"series": "Bounds on the effect"})
        if _rests_on_many(iv):
            points.append(_point(label, iv) | {"upper": iv.estimate, "series": "IV estimate"})
    if not points:
        return None
    chart = charts.interval_chart(pd.DataFrame(points), f"Difference in {variable}")
    marks = chart["layer"][-1]["encoding"]
    chart["layer"] += [
        {"mark": {"type": "rule", "strokeWidth": 8}, "encoding": marks | {"x2": {"field": "upper"}}},
        {"mark": chart["layer"][-1]["mark"], "encoding": marks | {"x": marks["x"] | {"field": "upper"}}},
    ]
    caption = (
        "The thick bar spans the bounds for those who would stay either way and attend only on winning, and thin "
        f"lines are {level_name(by_group[0].level)} intervals. The IV estimate is an effect only if nobody stays "
        "because they won."
    )
    return charts.figure(f"Effect of attending on {variable}: bounds and the IV estimate", caption, chart)


def _balance(whole: GroupResults) -> Figure | None:
    ends = {"estimate": "difference", "low": "ci_low", "high": "ci_high"}
    points = [
        {"label": row["variable"], "draws": TableRows("balance", {"group": "all", "variable": row["variable"]})}
        | {end: row[column] / row["std_dev"] for end, column in ends.items()}
        for row in whole.tables.get("balance", [])[:MOST_COVARIATE_FIGURES]
        if row["ci_low"] is not None and row["std_dev"] and row["smallest_group"] >= SMALLEST_GROUP
    ]
    if not points:
        return None
    caption = (
        f"Winners less losers of the same lottery, with {level_name(whole.level)} intervals. In a fair lottery the "
        "gaps lie near zero, though among many a few intervals miss it by chance."
    )
    chart = charts.interval_chart(pd.DataFrame(points), "Difference, in standard deviations")
    return charts.figure("Were winners and losers alike before the lottery?", caption, chart)
