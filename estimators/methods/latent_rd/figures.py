"""The figures: outcomes near each cutoff (3 and 4), and the fits, extrapolations and placebos (7 and 8)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Ints
from estimators.core.phrasing import level_name
from estimators.core.result import SMALLEST_GROUP, Estimate, Figure
from estimators.engines.factor_model.figures import ability_figures
from estimators.methods.latent_rd.comparisons import NEXT_BEST, PLACEBO, side_bins
from estimators.methods.latent_rd.fitted import LatentRdFit
from estimators.methods.latent_rd.local_rd import LOCAL_RD, local_line
from estimators.methods.latent_rd.spec import LatentRdSpec
from estimators.output import charts

_MOST_PANELS = 6
_SERIES = {"observed": "Observed mean", "fitted": "Fit", "extrapolated": "Under the other assignment"}
# The dots reach this many bandwidths from the cutoff.
_REACH = 2


def result_figures(fitted: LatentRdFit, curves: pd.DataFrame, estimates: list[Estimate]) -> dict[str, Figure]:
    """Every figure of the result."""
    spec = fitted.spec
    figures = _extrapolation_figures(spec, curves, estimates) | _cutoff_figures(fitted)
    return figures | ability_figures(fitted.measurement, spec.seed)


def _extrapolation_figures(spec: LatentRdSpec, curves: pd.DataFrame, estimates: list[Estimate]) -> dict[str, Figure]:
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
    chart, note = _panels(curves, outcome, *_running_axis(spec))
    return charts.figure(
        f"'{outcome}' on each side of the cutoff, fitted and extrapolated", caption + note, chart, draws=()
    )


def _placebo(spec: LatentRdSpec, outcome: str, curves: pd.DataFrame) -> Figure:
    caption = (
        "Each assignment is split at its median score, and each half predicts the other. Nothing changes at these "
        f"cutoffs, so the solid line should stay within the {level_name(spec.level)} band round the dashed one."
    )
    chart, note = _panels(curves, outcome, charts.score_axis("running", "Percentiles from the false cutoff"), 0)
    return charts.figure(f"'{outcome}' at false cutoffs", caption + note, chart, draws=())


def _panels(curves: pd.DataFrame, outcome: str, x: dict[str, Any], cutoff: float) -> tuple[dict[str, Any], str]:
    margin = curves["ci_high"] - curves["effect"]
    frame = curves[["side", "running", "applicants", *_SERIES]].assign(
        panel=curves["school"].fillna(curves["assignment"].str.capitalize()),
        low=curves["extrapolated"] - margin,
        high=curves["extrapolated"] + margin,
    )
    sizes = frame.groupby("panel", sort=False)["applicants"].sum()
    shown = sizes.index[sizes.rank(method="first", ascending=False) <= _MOST_PANELS].tolist()
    colours = {"domain": list(_SERIES.values()), "range": [charts.BLUE, "black", charts.RED]}

    def layer(field: str, mark: dict[str, Any], **channels: Any) -> dict[str, Any]:
        y = charts.quantitative(field, outcome, scale={"zero": False})
        encoding = {"x": x, "y": y, "detail": {"field": "side"}, **channels}
        if field not in _SERIES:
            return {"mark": mark, "encoding": encoding}
        encoding["color"] = charts.nominal("series", scale=colours)
        return {"transform": [{"calculate": repr(_SERIES[field]), "as": "series"}], "mark": mark, "encoding": encoding}

    layers = [
        layer("low", {"type": "area", "color": charts.RED, "opacity": 0.15}, y2={"field": "high"}),
        charts.reference_line("x", cutoff),
        layer("fitted", {"type": "line"}),
        layer("extrapolated", {"type": "line", "strokeDash": [6, 3]}),
        layer("observed", {"type": "circle", "size": 30, "opacity": 1}),
    ]
    chart = _in_panels(charts.inline(frame[frame["panel"].isin(shown)]), layers, shown)
    return chart, charts.largest_shown(len(shown), len(sizes))


def _running_axis(spec: LatentRdSpec) -> tuple[dict[str, Any], float]:
    """The x channel, and where the cutoff lies on it."""
    title, cutoff = (spec.cutoff.running, spec.cutoff.value) if spec.cutoff else ("Points clear of the cutoff", 0)
    return charts.score_axis("running", title), cutoff


def _in_panels(data: dict[str, Any], layers: list[dict[str, Any]], panels: list[str]) -> dict[str, Any]:
    if len(panels) == 1:
        return {"data": data, "layer": layers}
    chart = charts.panels(data, "panel", panels, {"width": 230, "height": 170, "layer": layers})
    return chart | {"resolve": {"scale": {"x": "independent", "y": "independent"}}}


def _effects(spec: LatentRdSpec, outcome: str, estimates: list[Estimate]) -> Figure:
    places = {
        (NEXT_BEST, "below"): "Below the cutoff (model)",
        (LOCAL_RD, "all"): "At the cutoff (local RD)",
        (NEXT_BEST, "above"): "Above the cutoff (model)",
    }
    rows = [
        charts.estimate_point(row.school or outcome, place, row)
        for key, place in places.items()
        for row in estimates
        if (row.term, row.variable, row.model, row.group) == ("effect", outcome, *key)
        and (row.smallest_group or row.n or 0) >= SMALLEST_GROUP
    ]
    frame = pd.DataFrame(rows)
    frame = frame[frame["label"].isin(frame["label"].unique()[: 2 * _MOST_PANELS])]
    caption = (
        f"Effects of attending, against the next-best offer, with {level_name(spec.level)} intervals. The estimate at "
        f"the cutoff needs no model of ability; the other two do. At most {2 * _MOST_PANELS} schools are shown."
    )
    chart = charts.interval_chart(frame, f"Effect on {outcome}")
    return charts.figure(f"Effects on '{outcome}' below, at and above the cutoff", caption, chart)


def _cutoff_figures(fitted: LatentRdFit) -> dict[str, Figure]:
    """Figures 3 and 4. Attendance is drawn for the people who have the first outcome, at its bandwidths."""
    data, entries = fitted.data, fitted.data.applications
    figures = {
        charts.figure_name("cutoff", name): _cutoff_figure(
            fitted, outcome, name, data.outcomes[outcome, entries.person]
        )
        for outcome, name in enumerate(data.outcome_names)
    }
    attends = data.enrolled[entries.person] == entries.assignment
    if (attends != entries.clears)[entries.sharp & (data.enrolled[entries.person] >= 0)].any():
        figures["first_stage"] = _cutoff_figure(fitted, 0, "Attendance", attends.astype(float))
    return {name: figure for name, figure in figures.items() if figure is not None}


def _cutoff_figure(fitted: LatentRdFit, outcome: int, name: str, values: Floats) -> Figure | None:
    data, entries = fitted.data, fitted.data.applications
    present, bandwidths = ~np.isnan(data.outcomes[outcome, entries.person]), fitted.bandwidths[outcome]
    samples = {
        school: np.flatnonzero(entries.sharp & present & (entries.assignment == school))
        for school in np.flatnonzero(~np.isnan(bandwidths)).tolist()
    }
    largest = sorted(sorted(samples, key=lambda school: -len(samples[school]))[:_MOST_PANELS])
    records = [
        record | {"panel": data.schools[school] or ""}
        for school in largest
        for record in _dots_and_lines(fitted, samples[school], values, bandwidths[school])
    ]
    if not records:
        return None
    x, cutoff = _running_axis(fitted.spec)
    layers = charts.binned_layers(x, name, cutoff)
    caption = (
        f"Dots are means of {SMALLEST_GROUP} or more people whom this cutoff alone decides. The lines are local linear "
        "fits within the bandwidth, and the gap between them is the offer's effect at the cutoff, before covariates."
    )
    caption += charts.largest_shown(len(largest), len(samples))
    chart = _in_panels({"values": records}, layers, list(dict.fromkeys(record["panel"] for record in records)))
    return charts.figure(f"{name} near the cutoff", caption, chart, draws=())


def _dots_and_lines(fitted: LatentRdFit, sample: Ints, values: Floats, bandwidth: float) -> Iterator[dict[str, Any]]:
    entries, origin = fitted.data.applications, _running_axis(fitted.spec)[1]
    sign = -1 if fitted.data.treated_below else 1
    sample = sample[np.abs(entries.running[sample]) <= _REACH * bandwidth]
    for clears, side in enumerate(fitted.data.sides):
        own = sample[entries.clears[sample] == clears]
        running, heights = entries.running[own], values[own]
        bins = side_bins(running)
        reach = 0.0
        for inside in (bins == code for code in np.unique(bins[bins >= 0])):
            reach = max(reach, min(abs(running[inside].mean()) / bandwidth, 1))
            yield {"running": origin + sign * running[inside].mean(), "mean": heights[inside].mean()}
        if reach and np.count_nonzero(np.abs(running) < bandwidth) >= SMALLEST_GROUP:
            height, rise = local_line(running, bandwidth) @ heights
            for end in (0, reach):
                place = origin + sign * (end if clears else -end) * bandwidth
                yield {"side": side, "running": place, "fit": height + rise * end}
