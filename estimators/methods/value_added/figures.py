"""The figures: a caterpillar plot, value-added against raw averages, and the lottery test."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from estimators.core.disclosure import TableRows
from estimators.core.phrasing import level_name
from estimators.core.result import Figure
from estimators.methods.value_added.bias_test import BiasTest
from estimators.methods.value_added.estimate import SchoolFit
from estimators.output import charts
from estimators.output.findings import Finding

_VERDICTS = {"higher": "Clearly above average", "unclear": "Cannot be told from it", "lower": "Clearly below"}
_COLOUR = charts.nominal(
    "verdict", scale={"domain": list(_VERDICTS.values()), "range": [charts.BLUE, charts.GREY, charts.ORANGE]}
)
_UNANCHORED = {"zero": False, "nice": False, "padding": 12}


def draw(fits: Sequence[SchoolFit], findings: Sequence[Finding]) -> dict[str, Figure]:
    """Draw each outcome in the whole sample."""
    figures = {}
    for fit in (fit for fit in fits if fit.group == "all"):
        own = [
            each for each in findings if (each.term, each.variable, each.group) == ("value_added", fit.variable, "all")
        ]
        points = _points(fit, {str(each.school): each for each in own})
        figures[charts.figure_name("caterpillar", fit.variable)] = _caterpillar(fit, points)
        figures[charts.figure_name("against_averages", fit.variable)] = _against_averages(fit, points)
        if fit.test is not None and fit.test.bins:
            figures[charts.figure_name("lottery_test", fit.variable)] = _lottery_test(fit, fit.test)
    return figures


def _points(fit: SchoolFit, findings: Mapping[str, Finding]) -> pd.DataFrame:
    """No point bears its school's name, since the order of neighbours is mostly chance."""
    shown = [
        (findings[name], mean) for name, mean, rated in zip(fit.names, fit.averages, fit.rated, strict=True) if rated
    ]
    rows = [
        (each.estimate, each.ci_low, each.ci_high, mean, _VERDICTS[each.verdict], TableRows.of(each))
        for each, mean in shown
    ]
    points = pd.DataFrame(rows, columns=["estimate", "low", "high", "average", "verdict", "draws"])
    return points.sort_values("estimate", kind="stable").assign(place=range(len(points)))


def _dots(count: int) -> dict[str, Any]:
    return {"type": "circle", "size": 50 if count <= 60 else 14, "opacity": 1}


def _caterpillar(fit: SchoolFit, points: pd.DataFrame) -> Figure:
    title = f"Value-added in {fit.variable}"
    shared = {"x": charts.quantitative("place", "Schools", scale=_UNANCHORED, axis=None), "color": _COLOUR}
    bars = {"type": "rule", "strokeWidth": 2 if len(points) <= 60 else 0.6, "opacity": 0.7}
    layers = [
        charts.reference_line("y"),
        {"mark": bars, "encoding": shared | {"y": charts.quantitative("low", title), "y2": {"field": "high"}}},
        {"mark": _dots(len(points)), "encoding": shared | {"y": charts.quantitative("estimate", title)}},
    ]
    caption = (
        f"Each school with its {level_name(fit.level)} interval, against the school of the average student. Schools "
        "are not named here, because neighbours cannot be told apart; the table of schools has each one's range."
    )
    chart = {"data": charts.inline(points.drop(columns="average")), "layer": layers}
    return charts.figure(f"What each school adds to {fit.variable}", caption, chart)


def _against_averages(fit: SchoolFit, points: pd.DataFrame) -> Figure:
    encoding = {
        "x": charts.score_axis("average", f"The school's raw average of {fit.variable}"),
        "y": charts.quantitative("estimate", "Value-added"),
        "color": _COLOUR,
    }
    data = charts.inline(points[["average", "estimate", "verdict", "draws"]])
    chart = {"data": data, "layer": [charts.reference_line("y"), {"mark": _dots(len(points)), "encoding": encoding}]}
    caption = "A dot for each school. A raw average mixes what a school adds with whom it enrols."
    return charts.figure(f"Value-added against raw averages of {fit.variable}", caption, chart)


def _lottery_test(fit: SchoolFit, test: BiasTest) -> Figure:
    bins = pd.DataFrame(test.bins)
    points = bins[["predicted", "actual", "ci_low", "ci_high"]]
    points = points.assign(draws=pd.Series(TableRows.each("offer_bins", bins[["variable", "bin"]])))
    x = charts.score_axis("predicted", "An offer's effect, as value-added predicts it")
    title = f"Its actual effect on {fit.variable}"
    layers = [
        {
            "mark": charts.DASHED_RULE | {"type": "line"},
            "encoding": {"x": x, "y": charts.quantitative("predicted", title)},
        },
        {
            "mark": {"type": "rule", "strokeWidth": 2, "color": charts.BLUE},
            "encoding": {"x": x, "y": charts.quantitative("ci_low", title), "y2": {"field": "ci_high"}},
        },
        {"mark": _dots(len(bins)), "encoding": {"x": x, "y": charts.quantitative("actual", title)}},
    ]
    caption = (
        f"Offers that were left to chance, in bins of their school's value-added, with {level_name(fit.level)} "
        "intervals for the distance from the dashed line. If the model is sound, nearly all of them cross it."
    )
    chart = {"data": charts.inline(points), "layer": layers}
    return charts.figure(f"The lottery test for {fit.variable}", caption, chart)
