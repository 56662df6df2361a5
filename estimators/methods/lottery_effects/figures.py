"""The figures: each outcome's effects, and the balance of the covariates."""

from collections.abc import Sequence

import pandas as pd

from estimators.core.disclosure import TableRows
from estimators.core.phrasing import level_name
from estimators.core.result import SMALLEST_GROUP, Figure
from estimators.output import charts
from estimators.output.findings import Finding

MOST_ROWS = 40
_SERIES = {
    "effect": "The treatment",
    "itt": "An offer",
    "effect_bounds": "The treatment, allowing for attrition",
    "itt_bounds": "An offer, allowing for attrition",
}


def effect_figures(findings: Sequence[Finding], level: float) -> dict[str, Figure]:
    """Draw each outcome's findings that have an interval with two ends."""
    shown = [each for each in findings if None not in (each.ci_low, each.ci_high)]
    shown = [each for each in shown if (each.smallest_group or 0) >= SMALLEST_GROUP]
    figures = {}
    for variable in dict.fromkeys(str(each.variable) for each in shown):
        own = [each for each in shown if each.variable == variable]
        grouped = any(each.group != "all" for each in own)
        points = [
            {"label": each.group if grouped else _SERIES[each.term], "series": _SERIES[each.term] if grouped else ""}
            | {"estimate": each.estimate, "low": each.ci_low, "high": each.ci_high, "draws": TableRows.of(each)}
            for each in own
        ]
        caption = f"Effects with {level_name(level)} intervals."
        if any(each.estimate is None for each in own):
            caption += " A line with no dot is the interval round an effect that is only bounded."
        chart = charts.interval_chart(pd.DataFrame(points), f"Effect on {variable}")
        figures[charts.figure_name("effects", variable)] = charts.figure(f"Effects on {variable}", caption, chart)
    return figures


def balance_figure(balance: pd.DataFrame, level: float) -> dict[str, Figure]:
    """Draw the whole sample's baseline gaps, in standard deviations."""
    large = balance["smallest_group"].fillna(0) >= SMALLEST_GROUP
    rows = balance[(balance["group"] == "all") & large & balance["ci_low"].notna() & (balance["difference"] != 0)]
    if (rows := rows.head(MOST_ROWS)).empty:
        return {}
    unit = rows["std_difference"] / rows["difference"]
    ends = {"estimate": rows["std_difference"], "low": unit * rows["ci_low"], "high": unit * rows["ci_high"]}
    draws = TableRows.each("balance", rows[["variable", "group"]])
    points = pd.DataFrame({"label": rows["variable"], **ends, "draws": draws})
    chart = charts.interval_chart(points, "Winners less losers, in standard deviations")
    caption = f"Gaps within risk sets, with {level_name(level)} intervals. In a fair lottery most cross zero."
    return {"balance": charts.figure("Winners and losers before the lottery", caption, chart)}
