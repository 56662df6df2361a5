"""Figures 3 and 4: attendance and outcomes near each cutoff, with local linear fits and no model of ability."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from estimators.core.arrays import Floats, Ints
from estimators.core.result import SMALLEST_GROUP, Figure
from estimators.methods.latent_rd.comparisons import equal_bins
from estimators.methods.latent_rd.figures import MOST_PANELS, in_panels, running_axis
from estimators.methods.latent_rd.fitted import Fitted
from estimators.output import charts
from estimators.stats.local.kernels import kernel_weights

# The dots reach this many bandwidths from the cutoff.
_REACH = 2


def cutoff_figures(fitted: Fitted) -> dict[str, Figure]:
    """Attendance is drawn for the people who have the first outcome, at its bandwidths."""
    study, entries = fitted.study, fitted.reading.applications
    figures = {
        charts.figure_name("cutoff", name): _figure(fitted, outcome, name, study.outcomes[outcome, entries.person])
        for outcome, name in enumerate(study.outcome_names)
    }
    attends = study.enrolled[entries.person] == entries.assignment
    if (attends != entries.clears)[entries.sharp & (study.enrolled[entries.person] >= 0)].any():
        figures["first_stage"] = _figure(fitted, 0, "Attendance", attends.astype(float))
    return {name: figure for name, figure in figures.items() if figure is not None}


def _figure(fitted: Fitted, outcome: int, name: str, values: Floats) -> Figure | None:
    study, entries = fitted.study, fitted.reading.applications
    present, bandwidths = ~np.isnan(study.outcomes[outcome, entries.person]), fitted.bandwidths[outcome]
    samples = {
        school: np.flatnonzero(entries.sharp & present & (entries.assignment == school))
        for school in np.flatnonzero(~np.isnan(bandwidths)).tolist()
    }
    largest = sorted(sorted(samples, key=lambda school: -len(samples[school]))[:MOST_PANELS])
    records = [
        record | {"panel": study.schools[school] or ""}
        for school in largest
        for record in _records(fitted, samples[school], values, bandwidths[school])
    ]
    if not records:
        return None
    x, cutoff = running_axis(fitted.spec)
    y = {"type": "quantitative", "title": name, "scale": {"zero": False}}
    dots = {"x": x, "y": {"field": "mean", **y}}
    lines = {"x": x, "y": {"field": "fit", **y}, "detail": {"field": "side"}}
    layers = [
        charts.reference_line("x", cutoff),
        {"mark": {"type": "circle", "size": 30, "opacity": 1}, "encoding": dots},
        {"mark": {"type": "line", "color": "black"}, "encoding": lines},
    ]
    caption = (
        f"Dots are means of {SMALLEST_GROUP} or more people whom this cutoff alone decides. The lines are local linear "
        "fits within the bandwidth, and the gap between them is the offer's effect at the cutoff, before covariates."
    )
    if len(largest) < len(samples):
        caption += f" The {len(largest)} largest of {len(samples)} are shown."
    chart = in_panels({"values": records}, layers, list(dict.fromkeys(record["panel"] for record in records)))
    return charts.figure(f"{name} near the cutoff", caption, chart)


def _records(fitted: Fitted, sample: Ints, values: Floats, bandwidth: float) -> Iterator[dict[str, Any]]:
    entries, origin = fitted.reading.applications, running_axis(fitted.spec)[1]
    sign = -1 if fitted.study.treated_below else 1
    sample = sample[np.abs(entries.running[sample]) <= _REACH * bandwidth]
    for clears, side in enumerate(fitted.study.sides):
        own = sample[entries.clears[sample] == clears]
        running, heights = entries.running[own], values[own]
        bins = equal_bins(running)
        reach = 0.0
        for inside in (bins == code for code in np.unique(bins[bins >= 0])):
            reach = max(reach, min(abs(running[inside].mean()) / bandwidth, 1))
            yield {"running": origin + sign * running[inside].mean(), "mean": heights[inside].mean()}
        weights = kernel_weights("triangular", running, bandwidth)
        if reach and np.count_nonzero(weights) >= SMALLEST_GROUP:
            line = np.column_stack([np.ones(len(own)), running / bandwidth]) * np.sqrt(weights)[:, None]
            intercept, slope = np.linalg.lstsq(line, heights * np.sqrt(weights), rcond=None)[0]
            for end in (0, reach if clears else -reach):
                yield {"side": side, "running": origin + sign * end * bandwidth, "fit": intercept + slope * end}
