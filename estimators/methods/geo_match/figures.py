"""The figures of effects and of balance."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from estimators.core.phrasing import level_name
from estimators.core.result import SMALLEST_GROUP, Figure
from estimators.engines.pairs.comparison import Comparison
from estimators.methods.geo_match.balance import NOTABLE_STD_DIFFERENCE, SIDE_COUNTS, UNMATCHED
from estimators.output import charts

MOST_BALANCE_ROWS = 40
MOST_BUFFER_PANELS = 8

_COLOURS = {UNMATCHED: charts.GREY, "covariates": charts.ORANGE, "distance": charts.GREEN, "combined": charts.BLUE}
_SHAPES = {UNMATCHED: "cross", "covariates": "square", "distance": "triangle-up", "combined": "circle"}


def design_colour(designs: Iterable[str]) -> dict[str, Any]:
    """The encoding that gives a design the same colour in every figure."""
    return {"color": _by_design(designs, _COLOURS)}


def _by_design(designs: Iterable[str], looks: dict[str, str]) -> dict[str, Any]:
    domain = list(dict.fromkeys(designs))
    scale = {"domain": domain, "range": [looks[design] for design in domain]}
    return {"field": "design", "type": "nominal", "title": None, "scale": scale}


def _large_enough(frame: pd.DataFrame) -> pd.DataFrame:
    return frame[frame[list(SIDE_COUNTS)].min(axis=1) >= SMALLEST_GROUP]


def effect_figures(comparisons: Sequence[Comparison], means: pd.DataFrame, level: float) -> dict[str, Figure]:
    figures = {}
    for variable, compared in _large_enough(means).groupby("variable", sort=False):
        own = [found for found in comparisons if found.subject.variable == variable and found.pairs >= SMALLEST_GROUP]
        if not own:
            continue
        naive = compared["difference"][compared["design"] == UNMATCHED].item()
        shared = dict.fromkeys(found.clustered.shared for found in own if found.clustered)
        records: list[tuple[Any, ...]] = [(UNMATCHED, naive, None, None)]
        for found in own:
            row = found.difference
            records.append((found.subject.model, row.estimate, row.ci_low, row.ci_high))
        frame = pd.DataFrame(records, columns=["label", "estimate", "low", "high"])
        bars = f"Bars are two-sided {level_name(level)} intervals"
        if shared:
            bars += f" that let people who share {' or '.join(shared)} be alike"
        axis = "Treated minus control"
        if own[0].counts is not None:
            frame[["estimate", "low", "high"]] = 100 * frame[["estimate", "low", "high"]].astype(float)
            axis += ", in percentage points"
        chart = charts.interval_chart(frame.assign(design=frame["label"]), axis)
        for layer in chart["layer"][1:]:
            layer["encoding"]["color"] = _by_design(frame["label"], _COLOURS) | {"legend": None}
            layer["encoding"]["y"] = layer["encoding"]["y"] | {"scale": {"domain": frame["label"].tolist()}}
        figures[charts.figure_name("effect", str(variable))] = charts.figure(
            f"The difference in {variable}, by design",
            f"{bars}. The unmatched point is the naive comparison of everyone who could be matched.",
            chart,
        )
    return figures


def balance_figure(balance: pd.DataFrame) -> dict[str, Figure]:
    frame = _large_enough(balance).dropna(subset="std_difference")
    if frame.empty:
        return {}
    worst = frame["std_difference"].abs().groupby(frame["variable"]).max().sort_values(ascending=False, kind="stable")
    order = worst.index[:MOST_BALANCE_ROWS].tolist()
    frame = frame[frame["variable"].isin(order)]
    colour = _by_design(frame["design"], _COLOURS)
    axis = "Standardized difference, treated minus control"
    x = {"field": "std_difference", "type": "quantitative", "title": axis, "axis": {"tickCount": 8}}
    points = {
        "mark": {"type": "point", "filled": True, "size": 60, "opacity": 1},
        "encoding": {
            "x": x | {"scale": {"padding": 15}},
            "y": {"field": "variable", "type": "nominal", "sort": order, "title": None, "axis": {"grid": True}},
            "yOffset": {"field": "design", "type": "nominal", "sort": colour["scale"]["domain"]},
            "color": colour,
            "shape": _by_design(frame["design"], _SHAPES),
        },
    }
    limits = [charts.reference_line("x", sign * NOTABLE_STD_DIFFERENCE) for sign in (-1, 1)]
    chart = {
        "data": charts.inline(frame[["design", "variable", "std_difference"]]),
        "width": charts.WIDTH - 80,
        "height": max(80, 40 * len(order)),
        "layer": [*limits, points],
    }
    caption = (
        f"Differences in pooled standard deviations. A point between the dashed lines, at ±{NOTABLE_STD_DIFFERENCE}, "
        "is usually taken as balanced."
    )
    if len(worst) > len(order):
        caption += f" The {len(order)} least balanced variables are shown."
    return {"balance": charts.figure("Balance before and after matching", caption, chart)}


def buffer_figure(by_buffer: pd.DataFrame, level: float, boundary: str | None) -> dict[str, Figure]:
    frame = by_buffer[by_buffer["pairs"] >= SMALLEST_GROUP]
    if frame.empty:
        return {}
    variables = frame["variable"].unique().tolist()
    shown = variables[:MOST_BUFFER_PANELS]
    frame = frame[frame["variable"].isin(shown)][["variable", "buffer_m", "difference", "ci_low", "ci_high"]]
    scale = {"domain": [0, 1.05 * frame["buffer_m"].max()], "nice": False}
    unit = "score units" if boundary == "cutoff" else "m"
    x = {"field": "buffer_m", "type": "quantitative", "title": f"Buffer ({unit})", "scale": scale}
    x["axis"] = {"tickCount": 4}
    y = {"type": "quantitative", "title": "Treated minus control", "axis": {"tickCount": 5}}
    bars = {"x": x, "y": {"field": "ci_low", **y}, "y2": {"field": "ci_high"}}
    layers = [
        {"mark": charts.reference_line("y")["mark"], "encoding": {"y": {"datum": 0, "type": "quantitative"}}},
        {"mark": {"type": "rule", "strokeWidth": 2, "color": charts.BLUE}, "encoding": bars},
        {"mark": {"type": "circle", "size": 50, "opacity": 1}, "encoding": {"x": x, "y": {"field": "difference", **y}}},
    ]
    chart = {
        "data": charts.inline(frame),
        "facet": {"field": "variable", "type": "nominal", "sort": shown, "title": None},
        "columns": 2,
        "spec": {"width": 200 if len(shown) > 1 else charts.WIDTH - 60, "height": 130, "layer": layers},
        "resolve": {"scale": {"y": "independent"}, "axis": {"x": "independent"}},
    }
    caption = (
        f"Pairs matched on distance alone inside each buffer, with {level_name(level)} paired t intervals. A "
        "difference that stays away from zero as the buffer narrows means that nearness does not make the sides alike."
    )
    if len(variables) > len(shown):
        caption += f" The first {len(shown)} variables are shown, and the table has them all."
    return {"buffer_balance": charts.figure(f"Balance nearer and nearer the {boundary}", caption, chart)}
