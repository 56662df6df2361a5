"""Figures 7 and 8: the fit on each side of a real or false cutoff, and its extrapolation to the other."""

from typing import Any

import pandas as pd

from estimators.core.phrasing import level_name
from estimators.core.result import SMALLEST_GROUP, Estimate, Figure
from estimators.methods.latent_rd.comparisons import NEXT_BEST, PLACEBO
from estimators.methods.latent_rd.local_rd import LOCAL_RD
from estimators.methods.latent_rd.spec import LatentRdSpec
from estimators.output import charts

MOST_PANELS = 6
_SERIES = {"observed": "Observed mean", "fitted": "Fit", "extrapolated": "Under the other assignment"}


def extrapolation_figures(spec: LatentRdSpec, curves: pd.DataFrame, estimates: list[Estimate]) -> dict[str, Figure]:
    figures = {}
    for outcome in spec.outcomes:
        own = curves[curves["variable"] == outcome]
        if len(real := own[own["model"] == NEXT_BEST]):
            figures[charts.figure_name("effects", outcome)] = _effects(spec, outcome, estimates)
            figures[charts.figure_name("extrapolation", outcome)] = _extrapolation(spec, outcome, real)
        if len(false := own[own["model"] == PLACEBO]):
            figures[charts.figure_name("placebo", outcome)] = _placebo(spec, outcome, false)
    return figures


def _extrapolation(spec: LatentRdSpec, outcome: str, curves: pd.DataFrame) -> Figure:
    caption = (
        "Dots are bin means and the solid line is the model's fit. The dashed line is its prediction had each person "
        f"been on the other side of the cutoff, with the {level_name(spec.level)} band of the gap between the lines. "
        "The band allows for sampling error, and not for the model being wrong."
    )
    chart, note = _panels(curves, outcome, *running_axis(spec))
    return charts.figure(f"'{outcome}' on each side of the cutoff, fitted and extrapolated", caption + note, chart)


def _placebo(spec: LatentRdSpec, outcome: str, curves: pd.DataFrame) -> Figure:
    caption = (
        "Each assignment is split at its median score, and each half predicts the other. Nothing changes at these "
        f"cutoffs, so the solid line should stay within the {level_name(spec.level)} band round the dashed one."
    )
    chart, note = _panels(curves, outcome, _axis("Percentiles from the false cutoff"), 0)
    return charts.figure(f"'{outcome}' at false cutoffs", caption + note, chart)


def _panels(curves: pd.DataFrame, outcome: str, x: dict[str, Any], cutoff: float) -> tuple[dict[str, Any], str]:
    margin = curves["ci_high"] - curves["effect"]
    frame = curves[["side", "running", "applicants", *_SERIES]].assign(
        panel=curves["school"].fillna(curves["assignment"].str.capitalize()),
        low=curves["extrapolated"] - margin,
        high=curves["extrapolated"] + margin,
    )
    sizes = frame.groupby("panel", sort=False)["applicants"].sum()
    shown = sizes.index[sizes.rank(method="first", ascending=False) <= MOST_PANELS].tolist()
    colours = {"domain": list(_SERIES.values()), "range": [charts.BLUE, "black", charts.RED]}

    def layer(field: str, mark: dict[str, Any], **channels: Any) -> dict[str, Any]:
        y = {"field": field, "type": "quantitative", "title": outcome, "scale": {"zero": False}}
        encoding = {"x": x, "y": y, "detail": {"field": "side"}, **channels}
        if field not in _SERIES:
            return {"mark": mark, "encoding": encoding}
        encoding["color"] = {"field": "series", "type": "nominal", "scale": colours, "title": None}
        return {"transform": [{"calculate": repr(_SERIES[field]), "as": "series"}], "mark": mark, "encoding": encoding}

    layers = [
        layer("low", {"type": "area", "color": charts.RED, "opacity": 0.15}, y2={"field": "high"}),
        charts.reference_line("x", cutoff),
        layer("fitted", {"type": "line"}),
        layer("extrapolated", {"type": "line", "strokeDash": [6, 3]}),
        layer("observed", {"type": "circle", "size": 30, "opacity": 1}),
    ]
    chart = in_panels(charts.inline(frame[frame["panel"].isin(shown)]), layers, shown)
    return chart, f" The {len(shown)} largest of {len(sizes)} are shown." if len(shown) < len(sizes) else ""


def running_axis(spec: LatentRdSpec) -> tuple[dict[str, Any], float]:
    """The x channel, and where the cutoff lies on it."""
    return (_axis(spec.cutoff.running), spec.cutoff.value) if spec.cutoff else (_axis("Points clear of the cutoff"), 0)


def _axis(title: str) -> dict[str, Any]:
    return {
        "field": "running",
        "type": "quantitative",
        "title": title,
        "scale": {"zero": False},
        "axis": {"tickCount": 5},
    }


def in_panels(data: dict[str, Any], layers: list[dict[str, Any]], panels: list[str]) -> dict[str, Any]:
    if len(panels) == 1:
        return {"data": data, "layer": layers}
    return {
        "data": data,
        "facet": {"field": "panel", "type": "nominal", "sort": panels, "title": None},
        "columns": 2,
        "spec": {"width": 230, "height": 170, "layer": layers},
        "resolve": {"scale": {"x": "independent", "y": "independent"}},
    }


def _effects(spec: LatentRdSpec, outcome: str, estimates: list[Estimate]) -> Figure:
    places = {
        (NEXT_BEST, "below"): "Below the cutoff (model)",
        (LOCAL_RD, "all"): "At the cutoff (local RD)",
        (NEXT_BEST, "above"): "Above the cutoff (model)",
    }
    rows = [
        {
            "label": row.school or outcome,
            "series": place,
            "estimate": row.estimate,
            "low": row.ci_low,
            "high": row.ci_high,
        }
        for key, place in places.items()
        for row in estimates
        if (row.term, row.variable, row.model, row.group) == ("effect", outcome, *key)
        and (row.smallest_group or row.n or 0) >= SMALLEST_GROUP
    ]
    frame = pd.DataFrame(rows)
    frame = frame[frame["label"].isin(frame["label"].unique()[: 2 * MOST_PANELS])]
    caption = (
        f"Effects of attending, against the next-best offer, with {level_name(spec.level)} intervals. The estimate at "
        f"the cutoff needs no model of ability; the other two do. At most {2 * MOST_PANELS} schools are shown."
    )
    chart = charts.interval_chart(frame, f"Effect on {outcome}")
    return charts.figure(f"Effects on '{outcome}' below, at and above the cutoff", caption, chart)
