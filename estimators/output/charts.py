"""The frame and the look that all figures share.

Specs are written as plain Vega-Lite dictionaries, which cost a job no time to build. Tests check each against the
Vega-Lite schema. A user's text goes into data values and titles only, never into a field name or an expression.
"""

import hashlib
import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from estimators.core.disclosure import TableRows
from estimators.core.result import Estimate, Figure, jsonable

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#666666")
BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW, GREY = PALETTE
DASHED_RULE = {"type": "rule", "color": GREY, "strokeDash": [4, 3]}
WIDTH = 480

_CONFIG = {
    "background": "white",
    "font": "Liberation Sans, Arial, Helvetica, sans-serif",
    "view": {"continuousWidth": WIDTH, "continuousHeight": 280, "stroke": None},
    "title": {"anchor": "start", "fontSize": 15, "offset": 12},
    "axis": {"labelFontSize": 12, "titleFontSize": 12, "gridColor": "#ebebeb", "labelLimit": 220, "labelSeparation": 4},
    "legend": {"orient": "bottom", "labelFontSize": 12, "titleFontSize": 12, "labelLimit": 260},
    "header": {"labelFontSize": 12, "titleFontSize": 12},
    "mark": {"color": BLUE},
    "range": {"category": list(PALETTE)},
}


def figure(
    title: str,
    caption: str,
    chart: dict[str, Any],
    *,
    draws: Sequence[TableRows] | None = None,
    rounds: str | None = None,
) -> Figure:
    """Give a chart its title and the shared look, and declare the rows of the result's tables that it draws.

    The report leaves out the whole figure if it withholds any row of `draws`, and a record of the chart's data if it
    withholds any of the `TableRows` in that record's field `draws`. With `rounds`, it keeps such records and rounds
    that field. A figure that draws no table's rows says `draws=()`; one that declares nothing is not shown.
    """
    frame = {"$schema": "https://vega.github.io/schema/vega-lite/v6.json", "title": textwrap.wrap(title, 70)}
    spec = jsonable({**frame, "description": caption, **chart, "config": _CONFIG})
    found = {path: [record.pop("draws", None) for record in data["values"]] for path, data in chart_data(spec)}
    records = {path: [rows and TableRows(**rows) for rows in own] for path, own in found.items() if any(own)}
    declared = None if draws is None and not records else tuple(draws or ())
    return Figure(title, caption, spec, declared, records, rounds)


def chart_data(node: Any, path: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    """Each set of inline data in a spec, with the path to the part that it belongs to: `/layer/1`."""
    for key, child in node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ():
        if key != "data":
            yield from chart_data(child, f"{path}/{key}")
        elif "values" in child:
            yield path, child


def inline(frame: pd.DataFrame) -> dict[str, Any]:
    """A frame as a chart's `data`."""
    return {"values": jsonable(frame)}


def quantitative(field: str, title: str, **options: Any) -> dict[str, Any]:
    """A channel that shows a number. `options` are Vega-Lite's own, such as `scale` and `axis`."""
    return {"field": field, "type": "quantitative", "title": title, **options}


def nominal(field: str, title: str | None = None, **options: Any) -> dict[str, Any]:
    """A channel that shows a category, by default with no title."""
    return {"field": field, "type": "nominal", "title": title, **options}


def panels(data: dict[str, Any], field: str, order: list[str], panel: dict[str, Any]) -> dict[str, Any]:
    """A chart that repeats `panel` for each value of the field, in this order and two to a row."""
    return {"data": data, "facet": nominal(field, sort=order), "columns": 2, "spec": panel}


def applicant_bars(data: dict[str, Any], field: str, title: str, step: int) -> dict[str, Any]:
    """A bar of each record's `applicants`, named by the field, in a line of `step` pixels."""
    encoding = {"y": nominal(field, title, sort=None), "x": quantitative("applicants", "Applicants")}
    return {"data": data, "height": {"step": step}, "mark": "bar", "encoding": encoding}


def largest_shown(shown: int, total: int) -> str:
    """Word the end of a caption, if only the largest of the schools or moves are drawn."""
    return f" The {shown} largest of {total:,} are shown." if shown < total else ""


def reference_line(channel: str, value: float = 0) -> dict[str, Any]:
    """A layer with one dashed line where the channel, `x` or `y`, has this value."""
    encoding = {channel: {"datum": value, "type": "quantitative"}}
    return {"data": {"values": [{}]}, "mark": DASHED_RULE, "encoding": encoding}


def estimate_point(label: str, series: str, row: Estimate) -> dict[str, Any]:
    """An estimate as a record of `interval_chart`, with the row that it draws."""
    ends = {"estimate": row.estimate, "low": row.ci_low, "high": row.ci_high}
    return {"label": label, "series": series, **ends, "draws": TableRows.of(row)}


def interval_chart(frame: pd.DataFrame, axis_title: str, *, reference: float | None = 0) -> dict[str, Any]:
    """Points with intervals, one line each. Columns: label, estimate, low, high and, for colours, series."""
    encoding: dict[str, Any] = {"y": nominal("label", sort=None)}
    series = frame["series"].nunique() if "series" in frame else 1
    if series > 1:
        by_series = {"field": "series", "type": "nominal", "sort": list(frame["series"].unique())}
        # A gap between labels, or a reader cannot tell which label a line belongs to.
        encoding["y"]["scale"] = {"paddingInner": 0.35}
        encoding |= {"color": {**by_series, "title": None, "legend": {"columns": 2}}, "yOffset": by_series}
    scale = {"zero": False, "nice": False, "padding": 16}
    axis = {"type": "quantitative", "title": axis_title, "scale": scale, "axis": {"tickCount": 6, "labelFlush": False}}
    bars = {**encoding, "x": {"field": "low", **axis}, "x2": {"field": "high"}}
    points = {**encoding, "x": {"field": "estimate", **axis}}
    layers = [
        {"mark": {"type": "rule", "strokeWidth": 2, "color": BLUE}, "encoding": bars},
        {"mark": {"type": "point", "filled": True, "size": 60, "opacity": 1}, "encoding": points},
    ]
    return {
        "data": inline(frame),
        "width": WIDTH - 100,
        "height": max(60, frame["label"].nunique() * (14 + 12 * series)),
        "layer": layers if reference is None else [reference_line("x", reference), *layers],
    }


def score_axis(field: str, title: str) -> dict[str, Any]:
    """The x channel of a plot against a running variable."""
    scale = {"zero": False, "nice": False, "padding": 12}
    return quantitative(field, title, scale=scale, axis={"tickCount": 6})


def binned_layers(x: dict[str, Any], y_title: str, cutoff: float, colour: dict[str, Any] | None = None) -> list[Any]:
    """A binned plot's layers: the cutoff, a dot at each record's `mean`, and a line through each `side`'s `fit`."""
    y = {"type": "quantitative", "title": y_title, "scale": {"zero": False}}
    shared = {"x": x} | ({"color": colour} if colour else {})
    line = shared | {"y": {"field": "fit", **y}, "detail": {"field": "side"}}
    return [
        reference_line("x", cutoff),
        {"mark": {"type": "circle", "size": 36, "opacity": 0.8}, "encoding": shared | {"y": {"field": "mean", **y}}},
        {"mark": {"type": "line", "strokeWidth": 2.5, "color": "black"}, "encoding": line},
    ]


def figure_name(*parts: str) -> str:
    """A name that is safe in a URL and as a file name: `rd_act_math`. Altered text gets a digest, to stay unique."""
    joined = "_".join(parts)
    safe = re.sub(r"[^A-Za-z0-9_-]+", "_", joined)[:80]
    return safe if safe == joined else f"{safe}_{hashlib.sha256(joined.encode()).hexdigest()[:6]}"
