"""The shapes of a GeoJSON object (RFC 7946). A fault is a `ValueError` that says where in the object it lies."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.core.arrays import Floats
from estimators.data.plausible import SMALLEST_SIZE
from estimators.engines.geography.crs import read_crs

LARGEST_COORDINATE = 1e12
MOST_NESTING = 8

# How many lists wrap a line of positions in each geometry.
_DEPTHS = {"LineString": 0, "MultiLineString": 1, "Polygon": 1, "MultiPolygon": 2}
_COLLECTIONS = {"FeatureCollection": "features", "GeometryCollection": "geometries"}
_POINTS = ("Point", "MultiPoint")


class NoLines(ValueError):
    """The object is sound, but holds only points or nothing."""


@dataclass(frozen=True)
class Border:
    """The lines and polygons of a border.

    `lines` holds each line, and each ring of each polygon, as rows of (east, north). Each of `polygons` picks out one
    polygon's rings, its outline first. `crs` is the code of the coordinates, if the GeoJSON names one.
    """

    lines: list[Floats]
    polygons: list[slice]
    crs: str | None = None

    @property
    def only_polygons(self) -> bool:
        return sum(rings.stop - rings.start for rings in self.polygons) == len(self.lines)

    @property
    def fits_degrees(self) -> bool:
        return bool((np.abs(np.concatenate(self.lines)) <= (360, 90)).all())


def read_border(geojson: Any, path: str = "border") -> Border:
    """Reads the lines and polygons of a GeoJSON object. Points and empty features are passed over."""
    lines: list[Floats] = []
    polygons, systems = [], set()
    for parts, is_polygon, crs in _shapes(geojson, path, 0, None):
        if parts := [line for line in parts if np.ptp(line, axis=0).any()]:
            polygons += [slice(len(lines), len(lines) + len(parts))] * is_polygon
            lines += parts
            systems.add(crs)
    if not lines:
        raise NoLines("The border holds no line or polygon. Points alone cannot mark a border.")
    if len(systems) > 1:
        raise ValueError("The border's parts differ in their 'crs'. Export them all in one, and name it at the top.")
    return Border(lines, polygons, systems.pop())


def require_degrees(lines: list[Floats]) -> None:
    """Raises `ValueError` unless every position could be a longitude and a latitude, in that order."""
    east, north = np.abs(np.concatenate(lines)).max(axis=0)
    if east <= 90 < north <= 180:
        raise ValueError(
            "The border's latitude and longitude look swapped: a second coordinate is beyond 90. "
            "GeoJSON positions are [longitude, latitude]."
        )
    if east > 360 or north > 90:
        raise ValueError(
            "The border's coordinates are not degrees, and the location is a latitude and longitude. "
            "Export the border in WGS 84 (EPSG:4326), or name its projection in its 'crs', as in "
            '{"type": "name", "properties": {"name": "EPSG:2289"}}.'
        )


def _shapes(node: Any, path: str, nesting: int, crs: str | None) -> Iterator[tuple[list[Floats], bool, str | None]]:
    """Each shape's lines, whether they are the rings of one polygon, and the `crs` that it names or inherits."""
    kind = node.get("type") if isinstance(node, dict) else None
    if not isinstance(kind, str):
        raise ValueError(f"{path} must be a GeoJSON object with a 'type', such as LineString, Polygon or Feature.")
    if nesting > MOST_NESTING:
        raise ValueError("The border's collections are nested too deeply. Put its lines in one collection.")
    if node.get("crs") is not None:
        crs = read_crs(node["crs"])
    if kind == "Feature":
        if "geometry" not in node:
            raise ValueError(f"{path} is a Feature with no 'geometry'.")
        if node["geometry"] is not None:
            yield from _shapes(node["geometry"], f"{path}.geometry", nesting + 1, crs)
    elif kind in _COLLECTIONS:
        inner = f"{path}.{_COLLECTIONS[kind]}"
        for position, member in enumerate(_list(node.get(_COLLECTIONS[kind]), inner)):
            yield from _shapes(member, f"{inner}.{position}", nesting + 1, crs)
    elif kind == "MultiPolygon":
        for position, rings in enumerate(_list(node.get("coordinates"), f"{path}.coordinates")):
            yield list(_unwrap(rings, f"{path}.coordinates.{position}", _DEPTHS[kind] - 1, True)), True, crs
    elif kind in _DEPTHS:
        is_polygon = kind == "Polygon"
        yield list(_unwrap(node.get("coordinates"), f"{path}.coordinates", _DEPTHS[kind], is_polygon)), is_polygon, crs
    elif kind not in _POINTS:
        known = ", ".join([*_DEPTHS, "Feature", *_COLLECTIONS])
        raise ValueError(f"{path} has the type '{kind[:40]}', which is not a GeoJSON line or polygon. Use {known}.")


def _unwrap(node: Any, path: str, depth: int, ring: bool) -> Iterator[Floats]:
    members = _list(node, path)
    if depth:
        for position, member in enumerate(members):
            yield from _unwrap(member, f"{path}.{position}", depth - 1, ring)
        return
    for position, member in enumerate(members):
        if not (isinstance(member, list | tuple) and len(member) >= 2 and all(map(_is_coordinate, member[:2]))):
            raise ValueError(
                f"{path}.{position} must be a position of two finite numbers: [longitude, latitude], or [x, y]. "
                "Check that the lists are nested as the geometry's type requires."
            )
    least, shape = (4, "A polygon's ring") if ring else (2, "A line")
    if len(members) < least:
        raise ValueError(f"{shape} needs at least {least} positions, and {path} has {len(members)}.")
    line = np.array([member[:2] for member in members], dtype=np.float64)
    # The square of so small a step is zero, by which finding the nearest point would divide.
    line[np.abs(line) < SMALLEST_SIZE] = 0
    if ring and (line[0] != line[-1]).any():
        raise ValueError(f"The ring at {path} is not closed. Repeat its first position last, or use a LineString.")
    yield line


def _list(node: Any, path: str) -> list[Any] | tuple[Any, ...]:
    if not isinstance(node, list | tuple):
        raise ValueError(f"{path} must be a list.")
    return node


def _is_coordinate(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= LARGEST_COORDINATE
