"""The figures of `geo-match`: effects, balance, balance by buffer (Figure 2) and the map of pairs (Figure 3)."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely

from estimators.core.arrays import Floats, Ints
from estimators.core.phrasing import level_name
from estimators.core.result import SMALLEST_GROUP, Figure, Table
from estimators.engines.geography.border import flat_lines
from estimators.engines.pairs.estimate import PairComparison
from estimators.engines.pairs.figures import sensitivity_figures
from estimators.methods.geo_match.data import MatchingPool
from estimators.methods.geo_match.estimate import GeoMatchFit
from estimators.methods.geo_match.pairing import Pairing
from estimators.methods.geo_match.spec import GeoMatchSpec
from estimators.methods.geo_match.tables import SIDE_COUNTS, UNMATCHED
from estimators.output import charts
from estimators.stats.checks import NOTABLE_GAP

MOST_BALANCE_ROWS = 40
MOST_BUFFER_PANELS = 8

# A design looks the same in every figure.
_COLOURS = {UNMATCHED: charts.GREY, "covariates": charts.ORANGE, "distance": charts.GREEN, "combined": charts.BLUE}
_SHAPES = {UNMATCHED: "cross", "covariates": "square", "distance": "triangle-up", "combined": "circle"}
PAIRS_SHOWN = 10
SMALLEST_SQUARE = 200.0
ROUNDING = 50.0


def result_figures(fit: GeoMatchFit, tables: Mapping[str, Table]) -> dict[str, Figure]:
    """Every figure of the result. One that would describe too few people is left out."""
    spec, comparisons = fit.spec, fit.comparisons
    paired = (pairing.design for pairing in fit.pairings if pairing.pairs)
    return {
        **_effect_figures(comparisons, tables["outcome_means"].frame, spec.level),
        **_balance_figure(tables["balance"].frame),
        **_buffer_figure(tables["buffer_balance"].frame, spec.level, spec.boundary),
        **_pair_map(spec, fit.pool, fit.pairings),
        **sensitivity_figures(comparisons, spec, {"color": _by_design(paired, _COLOURS)}),
    }


def _by_design(designs: Iterable[str], looks: dict[str, str]) -> dict[str, Any]:
    domain = list(dict.fromkeys(designs))
    scale = {"domain": domain, "range": [looks[design] for design in domain]}
    return charts.nominal("design", scale=scale)


def _large_enough(frame: pd.DataFrame) -> pd.DataFrame:
    return frame[frame[list(SIDE_COUNTS)].min(axis=1) >= SMALLEST_GROUP]


def _effect_figures(comparisons: Sequence[PairComparison], means: pd.DataFrame, level: float) -> dict[str, Figure]:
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
            draws=(),
        )
    return figures


def _balance_figure(balance: pd.DataFrame) -> dict[str, Figure]:
    frame = _large_enough(balance).dropna(subset="std_difference")
    if frame.empty:
        return {}
    worst = frame["std_difference"].abs().groupby(frame["variable"]).max().sort_values(ascending=False, kind="stable")
    order = worst.index[:MOST_BALANCE_ROWS].tolist()
    frame = frame[frame["variable"].isin(order)]
    colour = _by_design(frame["design"], _COLOURS)
    axis = "Standardized difference, treated minus control"
    x = charts.quantitative("std_difference", axis, axis={"tickCount": 8})
    points = {
        "mark": {"type": "point", "filled": True, "size": 60, "opacity": 1},
        "encoding": {
            "x": x | {"scale": {"padding": 15}},
            "y": charts.nominal("variable", sort=order, axis={"grid": True}),
            "yOffset": {"field": "design", "type": "nominal", "sort": colour["scale"]["domain"]},
            "color": colour,
            "shape": _by_design(frame["design"], _SHAPES),
        },
    }
    limits = [charts.reference_line("x", sign * NOTABLE_GAP) for sign in (-1, 1)]
    chart = {
        "data": charts.inline(frame[["design", "variable", "std_difference"]]),
        "width": charts.WIDTH - 80,
        "height": max(80, 40 * len(order)),
        "layer": [*limits, points],
    }
    caption = (
        f"Differences in pooled standard deviations. A point between the dashed lines, at ±{NOTABLE_GAP}, "
        "is usually taken as balanced."
    )
    if len(worst) > len(order):
        caption += f" The {len(order)} least balanced variables are shown."
    return {"balance": charts.figure("Balance before and after matching", caption, chart, draws=())}


def _buffer_figure(by_buffer: pd.DataFrame, level: float, boundary: str | None) -> dict[str, Figure]:
    frame = by_buffer[by_buffer["pairs"] >= SMALLEST_GROUP]
    if frame.empty:
        return {}
    variables = frame["variable"].unique().tolist()
    shown = variables[:MOST_BUFFER_PANELS]
    frame = frame[frame["variable"].isin(shown)][["variable", "buffer_m", "difference", "ci_low", "ci_high"]]
    scale = {"domain": [0, 1.05 * frame["buffer_m"].max()], "nice": False}
    unit = "score units" if boundary == "cutoff" else "m"
    x = charts.quantitative("buffer_m", f"Buffer ({unit})", scale=scale, axis={"tickCount": 4})
    y = {"type": "quantitative", "title": "Treated minus control", "axis": {"tickCount": 5}}
    bars = {"x": x, "y": {"field": "ci_low", **y}, "y2": {"field": "ci_high"}}
    layers = [
        {"mark": charts.DASHED_RULE, "encoding": {"y": {"datum": 0, "type": "quantitative"}}},
        {"mark": {"type": "rule", "strokeWidth": 2, "color": charts.BLUE}, "encoding": bars},
        {"mark": {"type": "circle", "size": 50, "opacity": 1}, "encoding": {"x": x, "y": {"field": "difference", **y}}},
    ]
    panel = {"width": 200 if len(shown) > 1 else charts.WIDTH - 60, "height": 130, "layer": layers}
    chart = charts.panels(charts.inline(frame), "variable", shown, panel)
    chart["resolve"] = {"scale": {"y": "independent"}, "axis": {"x": "independent"}}
    caption = (
        f"Pairs matched on distance alone inside each buffer, with {level_name(level)} paired t intervals. A "
        "difference that stays away from zero as the buffer narrows means that nearness does not make the sides alike."
    )
    if len(variables) > len(shown):
        caption += f" The first {len(shown)} variables are shown, and the table has them all."
    return {"buffer_balance": charts.figure(f"Balance nearer and nearer the {boundary}", caption, chart, draws=())}


def _pair_map(spec: GeoMatchSpec, pool: MatchingPool, pairings: Sequence[Pairing]) -> dict[str, Figure]:
    """A map of sampled pairs from which no home can be read."""
    if pool.places is None or pool.places.kind == "score":
        return {}
    located = {pairing.design: pairing for pairing in pairings if np.isfinite(pairing.distances).sum() >= PAIRS_SHOWN}
    if not located:
        return {}
    plane = pool.places.plane()
    flat = plane.flatten(pool.places.values)
    is_treated = np.arange(pool.size) < pool.treated_count
    homes = [np.unique(flat[side & pool.places.known], axis=0) for side in (is_treated, ~is_treated)]
    if min(map(len, homes)) < SMALLEST_GROUP:
        return {}
    ends = {
        design: [blur(flat[people], among) for people, among in zip(sampled, homes, strict=True)]
        for design, sampled in _sample_pairs(list(located.values()), pool.size, spec.seed).items()
    }
    corner, size = _view(np.concatenate([side for pair in ends.values() for side in pair]))
    lines = [] if pool.border is None else _visible(flat_lines(pool.border.lines, plane), corner, size)
    records = []
    for design, (treated, control) in ends.items():
        for number, line in enumerate(lines):
            records += _path(design, "border", number, line - corner, [None] * len(line))
        for number, pair in enumerate(zip(treated, control, strict=True)):
            records += _path(design, "pair", number, np.array(pair) - corner, ["treated", "control"])
    caption = (
        f"{PAIRS_SHOWN} pairs drawn at random from each design, with the same treated people where possible. No point "
        f"is a home: each is the rounded middle of {SMALLEST_GROUP} or more addresses of its group, so short pairs "
        "look longer or shorter than they are." + (" The black line is the border." if lines else "")
    )
    return {"map": charts.figure("Where the pairs live", caption, _map_chart(records, list(ends), size), draws=())}


def blur(points: Floats, homes: Floats) -> Floats:
    """Each point as the rounded middle of the homes in the smallest grid square around it that holds enough of them.

    Random noise would not do: the seed is public, and a lone farm stays a lone farm when moved a little.
    """
    origin = np.floor(homes.min(axis=0) / SMALLEST_SQUARE) * SMALLEST_SQUARE
    blurred = np.empty_like(points)
    for position, point in enumerate(points):
        side = SMALLEST_SQUARE
        while (together := ((homes - origin) // side == (point - origin) // side).all(axis=1)).sum() < SMALLEST_GROUP:
            side *= 2
        blurred[position] = (homes[together].mean(axis=0) // ROUNDING + 0.5) * ROUNDING
    return blurred


def _sample_pairs(pairings: Sequence[Pairing], people: int, seed: int) -> dict[str, tuple[Ints, Ints]]:
    """The treated who are matched in the most designs come first, so that the panels can be compared."""
    priority = np.random.default_rng(seed).uniform(size=people)
    for pairing in pairings:
        priority[pairing.treated] += 1
    sampled = {}
    for pairing in pairings:
        chosen = np.argsort(np.where(np.isnan(pairing.distances), 0, -priority[pairing.treated]))[:PAIRS_SHOWN]
        sampled[str(pairing.design)] = pairing.treated[chosen], pairing.control[chosen]
    return sampled


def _view(points: Floats) -> tuple[Floats, Floats]:
    """The south-west corner and the size of a box around the points, no more than three times as long as wide."""
    span = np.ptp(points, axis=0)
    size = np.maximum(span + 0.15 * span.max() + SMALLEST_SQUARE, 0.4 * span.max())
    return points.min(axis=0) - (size - span) / 2, size


def _visible(lines: list[Floats], corner: Floats, size: Floats) -> list[Floats]:
    whole = shapely.MultiLineString(lines)
    inside = shapely.clip_by_rect(whole, *corner, *(corner + size))
    simple = shapely.simplify(inside, size.max() / 1000, preserve_topology=False)
    return [shapely.get_coordinates(part) for part in shapely.get_parts(simple) if not part.is_empty]


def _path(design: str, kind: str, number: int, metres: Floats, sides: Sequence[str | None]) -> list[dict[str, Any]]:
    return [
        {"design": design, "kind": kind, "path": number, "step": step, "side": side, "east": east, "north": north}
        for step, ((east, north), side) in enumerate(zip((metres / 1000).round(3), sides, strict=True))
    ]


def _map_chart(records: list[dict[str, Any]], designs: list[str], size: Floats) -> dict[str, Any]:
    """Both axes have one scale. Wide panels are stacked, and others stand side by side."""
    columns = 1 if size[0] > 1.5 * size[1] else len(designs)
    width, height = size * min((charts.WIDTH + 30 * (columns - 1)) / columns / size[0], 360 / size[1])
    axis = {"tickCount": 4, "grid": False}
    position = {
        channel: charts.quantitative(field, f"Kilometres {field}", scale={"domain": [0, km], "nice": False}, axis=axis)
        for channel, field, km in zip("xy", ("east", "north"), size / 1000, strict=True)
    }
    path = position | {"detail": {"field": "path"}, "order": {"field": "step", "type": "quantitative"}}
    side = charts.nominal("side", scale={"domain": ["treated", "control"]})
    colour = side | {"scale": {"domain": ["treated", "control"], "range": [charts.RED, charts.SKY]}}
    dots = {"type": "point", "filled": True, "size": 55, "opacity": 1}
    layers = [
        ("border", {"type": "line", "color": "black", "strokeWidth": 1.5}, path),
        ("pair", {"type": "line", "color": charts.GREY, "strokeWidth": 1}, path),
        ("pair", dots, position | {"color": colour, "shape": side}),
    ]
    drawn = [
        {"transform": [{"filter": {"field": "kind", "equal": kind}}], "mark": mark, "encoding": encoding}
        for kind, mark, encoding in layers
        if any(record["kind"] == kind for record in records)
    ]
    panel = {"width": round(width), "height": round(height), "view": {"stroke": "#cccccc"}, "layer": drawn}
    return charts.panels({"values": records}, "design", designs, panel) | {"columns": columns}
