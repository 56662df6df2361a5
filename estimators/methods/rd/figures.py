"""The binned plots with their fitted lines, and a figure for each check."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from estimators.core.disclosure import TableRows
from estimators.core.phrasing import level_name
from estimators.core.result import SMALLEST_GROUP, Figure
from estimators.methods.rd.diagnostics import Density, DesignChecks, Placebo, p_value_text
from estimators.methods.rd.estimate import Effect, RdEstimates
from estimators.methods.rd.running import is_year
from estimators.methods.rd.spec import RdSpec
from estimators.methods.rd.tables import bin_records, in_users_units
from estimators.output import charts
from estimators.stats.local.local_linear import Discontinuity

_SIDES = ("untreated", "treated")
_SIDE_COLOURS = {"domain": list(_SIDES), "range": [charts.BLUE, charts.ORANGE]}
_BY_SIDE = charts.nominal("side", "Side of the cutoff", scale=_SIDE_COLOURS)


def draw_figures(spec: RdSpec, estimates: RdEstimates, checks: DesignChecks) -> Iterator[tuple[str, Figure]]:
    """Draw each figure that has enough rows behind it, with its name."""
    axis = _score_axis(spec, estimates.in_days)
    overall = [effect for effect in estimates.effects if effect.group == "all" and _can_show(effect.fit)]
    for effect in overall:
        yield charts.figure_name("rd", effect.variable), _binned_plot(spec, axis, effect, 0, effect.variable)
    if spec.treatment_name and overall:
        yield "first_stage", _binned_plot(spec, axis, overall[0], 1, spec.treatment_name)
    for effect in overall:
        yield charts.figure_name("bandwidth_sensitivity", effect.variable), _sensitivity(spec, effect)
    for outcome in spec.outcomes:
        shown = [effect for effect in estimates.effects if effect.variable == outcome and _can_show(effect.fit)]
        if len(shown) > 1:
            yield charts.figure_name("groups", outcome), _groups(spec, outcome, shown)
    if (density := checks.overall_density) is not None and len(density.histogram.rows):
        yield "density", _histogram(spec, axis, density)
    if traits := [each for each in checks.balance if each.group == "all" and _can_show(each.fit) and each.sd > 0]:
        yield "balance", _balance(spec, traits)


def _can_show(fit: Discontinuity | None) -> bool:
    return fit is not None and min(fit.rows) >= SMALLEST_GROUP


def _row_of(effect: Effect) -> TableRows:
    return TableRows("estimates", {"term": "effect", "variable": effect.variable, "group": effect.group})


def _score_axis(spec: RdSpec, in_days: bool) -> dict[str, Any]:
    title = f"{spec.running} less {spec.cutoff}" if isinstance(spec.cutoff, str) else spec.running
    axis = charts.score_axis("running", title.removesuffix("T00:00:00") + ", in days" * in_days)
    if is_year(_cutoff(spec)):
        axis["axis"] |= {"format": "~f"}
    return axis


def _cutoff(spec: RdSpec) -> float:
    return 0 if isinstance(spec.cutoff, str) else spec.cutoff


def _binned_plot(spec: RdSpec, axis: dict[str, Any], effect: Effect, response: int, variable: str) -> Figure:
    bins, fit = effect.bins, effect.fit
    points = [
        record | {"mean": mean}
        for record, mean, score in zip(bin_records(spec, bins), bins.means[response].tolist(), bins.score, strict=True)
        if abs(score) <= bins.reach
    ]
    ends = []
    for side, sign, (intercept, slope), edge in zip(
        _SIDES, (-1, 1), fit.lines[:, response], (-bins.low[0], bins.high[-1]), strict=True
    ):
        distance = np.array([0, min(fit.h, edge, bins.reach)])
        for running, height in zip(in_users_units(spec, sign * distance), intercept + slope * distance, strict=True):
            ends.append({"side": side, "running": running, "fit": height})
    layers = charts.binned_layers(axis, f"Average {variable}", _cutoff(spec), _BY_SIDE)
    layers[1]["data"], layers[2]["data"] = {"values": points}, {"values": ends}
    caption = (
        f"Each dot averages a bin of {SMALLEST_GROUP} or more rows. The lines are the local fits within the bandwidth, "
        "and the gap between them at the cutoff is the "
        + ("first stage" if response else "reduced form" if fit.fuzzy else "effect")
        + (" before adjustment for covariates." if spec.covariates else ".")
    )
    return charts.figure(
        f"{variable} on either side of the cutoff", caption, {"layer": layers}, draws=[_row_of(effect)]
    )


def _effect_rows(spec: RdSpec, label: str, fit: Discontinuity, unit: float = 1) -> list[dict[str, Any]]:
    found = fit.estimates(spec.level)
    records = []
    for series, row in (("conventional", found["effect"]), ("bias-corrected", found["effect_robust"])):
        estimate, low, high = np.array([row.estimate, row.ci_low, row.ci_high], dtype=np.float64) / unit
        records.append({"label": label, "series": series, "estimate": estimate, "low": low, "high": high})
    return records


def _sensitivity(spec: RdSpec, effect: Effect) -> Figure:
    records = []
    for multiple, fit in effect.across_bandwidths.items():
        if fit is not None and _can_show(fit):
            records += _effect_rows(spec, f"{fit.h:.4g} ({'used' if multiple == 1 else f'× {multiple:g}'})", fit)
    chart = charts.interval_chart(pd.DataFrame(records), f"Effect on {effect.variable}")
    for layer in chart["layer"][1:]:
        layer["encoding"]["y"]["title"] = "Bandwidth"
    caption = (
        f"Estimates with {level_name(spec.level)} intervals at narrower and wider bandwidths. Narrow ones are noisier "
        "and wide ones more biased; a finding that holds at only one deserves doubt."
    )
    return charts.figure(f"The effect on {effect.variable} across bandwidths", caption, chart, draws=[_row_of(effect)])


def _groups(spec: RdSpec, outcome: str, effects: list[Effect]) -> Figure:
    records = [
        record | {"draws": _row_of(effect)}
        for effect in effects
        for record in _effect_rows(spec, effect.group, effect.fit)
    ]
    caption = f"Estimates with {level_name(spec.level)} intervals, each group estimated on its own."
    chart = charts.interval_chart(pd.DataFrame(records), f"Effect on {outcome}")
    return charts.figure(f"The effect on {outcome} by {spec.by}", caption, chart)


def _histogram(spec: RdSpec, axis: dict[str, Any], density: Density) -> Figure:
    bins = density.histogram
    heights = bins.rows / (bins.high - bins.low) / density.rows
    # Merged bins may run far out, and are cut at the edge of the plot. The two at the cutoff always stay.
    shown = np.minimum(np.abs(bins.low), np.abs(bins.high)) < bins.reach * (1 - 1e-9)
    left, right = sorted(in_users_units(spec, np.array([-bins.reach, bins.reach])).tolist())
    bars = [
        bar | {"low": max(bar["low"], left), "high": min(bar["high"], right), "density": height}
        for bar, height, show in zip(bin_records(spec, bins), heights.tolist(), shown, strict=True)
        if show
    ]
    x, y = axis | {"field": "low"}, charts.quantitative("density", "Share of rows per unit of score")
    encoding = {"x": x, "x2": {"field": "high"}, "y": y, "y2": {"datum": 0}, "color": _BY_SIDE}
    mark = {"type": "rect", "opacity": 0.75, "stroke": "white", "strokeWidth": 0.5}
    layers = [{"data": {"values": bars}, "mark": mark, "encoding": encoding}, charts.reference_line("x", _cutoff(spec))]
    caption = "A step in the bars at the cutoff suggests that people steered their scores."
    if density.test:
        caption += f" The test of no step gives {p_value_text(density.test.p_value)}."
    return charts.figure(f"How common each value of {spec.running} is", caption, {"layer": layers}, draws=())


def _balance(spec: RdSpec, traits: list[Placebo]) -> Figure:
    frame = pd.DataFrame([_effect_rows(spec, trait.variable, trait.fit, trait.sd)[1] for trait in traits if trait.fit])
    caption = (
        f"Bias-corrected jumps with {level_name(spec.level)} intervals. Traits fixed before the score should lie near "
        "zero, though among many a few intervals miss it by chance."
    )
    chart = charts.interval_chart(frame, "Jump at the cutoff, in standard deviations")
    return charts.figure("Balance at the cutoff", caption, chart, draws=())
