"""A map of sampled pairs (Figure 3) from which no home can be read."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from estimators.core.arrays import Floats, Ints
from estimators.core.result import SMALLEST_GROUP, Figure
from estimators.engines.geography.border import flat_lines
from estimators.methods.geo_match.data import Study
from estimators.methods.geo_match.pairing import Pairing
from estimators.methods.geo_match.spec import GeoMatchSpec
from estimators.output import charts

PAIRS_SHOWN = 10
SMALLEST_SQUARE = 200.0
ROUNDING = 50.0


def pair_map(spec: GeoMatchSpec, study: Study, pairings: Sequence[Pairing]) -> dict[str, Figure]:
    if study.places is None or study.places.kind == "score":
        return {}
    located = {pairing.design: pairing for pairing in pairings if np.isfinite(pairing.distances).sum() >= PAIRS_SHOWN}
    if not located:
        return {}
    plane = study.places.plane()
    flat = plane.flatten(study.places.values)
    is_treated = np.arange(study.size) < study.treated_count
    homes = [np.unique(flat[side & study.places.known], axis=0) for side in (is_treated, ~is_treated)]
    if min(map(len, homes)) < SMALLEST_GROUP:
        return {}
    ends = {
        design: [blur(flat[people], among) for people, among in zip(sampled, homes, strict=True)]
        for design, sampled in _sample_pairs(list(located.values()), study.size, spec.seed).items()
    }
    corner, size = _view(np.concatenate([side for pair in ends.values() for side in pair]))
    lines = [] if study.border is None else _visible(flat_lines(study.border.lines, plane), corner, size)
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
    return {"map": charts.figure("Where the pairs live", caption, _chart(records, list(ends), size))}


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


def _chart(records: list[dict[str, Any]], designs: list[str], size: Floats) -> dict[str, Any]:
    """Both axes have one scale. Wide panels are stacked, and others stand side by side."""
    columns = 1 if size[0] > 1.5 * size[1] else len(designs)
    width, height = size * min((charts.WIDTH + 30 * (columns - 1)) / columns / size[0], 360 / size[1])
    position = {
        channel: {
            "field": field,
            "type": "quantitative",
            "title": f"Kilometres {field}",
            "scale": {"domain": [0, extent / 1000], "nice": False},
            "axis": {"tickCount": 4, "grid": False},
        }
        for channel, field, extent in zip("xy", ("east", "north"), size, strict=True)
    }
    path = position | {"detail": {"field": "path"}, "order": {"field": "step", "type": "quantitative"}}
    side = {"field": "side", "type": "nominal", "title": None, "scale": {"domain": ["treated", "control"]}}
    colour = side | {"scale": {"domain": ["treated", "control"], "range": [charts.RED, charts.SKY]}}
    layers = [
        ("border", {"type": "line", "color": "black", "strokeWidth": 1.5}, path),
        ("pair", {"type": "line", "color": charts.GREY, "strokeWidth": 1}, path),
        (
            "pair",
            {"type": "point", "filled": True, "size": 55, "opacity": 1},
            position | {"color": colour, "shape": side},
        ),
    ]
    return {
        "data": {"values": records},
        "facet": {"field": "design", "type": "nominal", "sort": designs, "title": None},
        "columns": columns,
        "spec": {
            "width": round(width),
            "height": round(height),
            "view": {"stroke": "#cccccc"},
            "layer": [
                {"transform": [{"filter": {"field": "kind", "equal": kind}}], "mark": mark, "encoding": encoding}
                for kind, mark, encoding in layers
                if any(record["kind"] == kind for record in records)
            ],
        },
    }
