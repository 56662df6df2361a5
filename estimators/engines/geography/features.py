"""Reads a border from GeoJSON or from an uploaded map, and merges the features that were chosen."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pandas as pd
import shapely

from estimators.core.arrays import Bools, Floats
from estimators.core.errors import DataError
from estimators.core.method import Inputs
from estimators.core.phrasing import count_of, listing, nearest_name, rows
from estimators.core.result import Notice
from estimators.data.labels import label_of, labels
from estimators.engines.geography.border import flat_lines, flat_polygons, place_border
from estimators.engines.geography.crs import Conversion
from estimators.engines.geography.geojson import Border, NoLines, read_border, require_degrees
from estimators.engines.geography.places import Places
from estimators.engines.geography.spec import GEOMETRY, Features, Location, Shapes
from estimators.engines.geography.warnings import FEATURES_MERGED, FEATURES_WITHOUT_SHAPE

# Neighbouring outlines are often digitized apart. No home fits in a gap of fewer metres, so its edges are no border.
WIDEST_SLIVER = 10.0


def check_shapes(shapes: Shapes, location: Location | None, field: str) -> None:
    """Raise `ValueError` if the request alone shows that these shapes cannot be placed among the people."""
    border = None if isinstance(shapes, Features) else read_border(shapes, field)
    if location is None or location.kind == "score":
        raise ValueError(f"'{field}' needs a 'location' with 'latitude' and 'longitude', or with 'x' and 'y'.")
    if border is not None:
        place_border(border, location, [])
    elif location.placed_in != "degrees":
        raise ValueError(
            "An uploaded map is kept in degrees, so 'x' and 'y' need their own system in the location, as in "
            '"crs": "EPSG:2289". If it is the map\'s, the notes of that dataset name it.'
        )


def load_border(
    shapes: Shapes, location: Location, inputs: Inputs, warnings: list[Notice], *, merged: bool = False
) -> tuple[Border, Conversion | None]:
    """Read and place a border, as `place_border` does. A map's polygons are merged, and GeoJSON's if `merged`."""
    if isinstance(shapes, Features):
        features = read_features(shapes, inputs, "border", warnings)
        border, conversion = join_borders(list(features.values())), None
        if len(features) > 1:
            warnings.append(FEATURES_MERGED(chosen=len(features), total=len(inputs[shapes.dataset])))
        merged = len(features) > 1
    else:
        border, conversion = place_border(read_border(shapes), location, warnings)
    in_degrees = location.placed_in == "degrees" or (conversion is not None and conversion.metres is None)
    return _merged(border, in_degrees) if merged and len(border.polygons) > 1 else border, conversion


def read_features(features: Features, inputs: Inputs, field: str, warnings: list[Notice]) -> dict[int, Border]:
    """The lines and polygons of each chosen feature, in degrees, by its position in the dataset."""
    frame = inputs[features.dataset]
    chosen, found = _chosen(frame, features, field), {}
    for row in np.flatnonzero(chosen & frame[GEOMETRY].notna().to_numpy()).tolist():
        with _readable(field, row), suppress(NoLines):
            found[row] = read_border(_geojson(frame[GEOMETRY].iloc[row]), GEOMETRY)
            require_degrees(found[row].lines)
    if not found:
        raise DataError(
            f"None of the {count_of(int(chosen.sum()), 'feature')} chosen for '{field}' is a line or a polygon. "
            "Choose others in 'where', or upload another layer of the map.",
            code="no_shapes",
        )
    chosen[list(found)] = False
    if chosen.any():
        warnings.append(FEATURES_WITHOUT_SHAPE(field=field, rows=rows(chosen)))
    return found


def _chosen(frame: pd.DataFrame, features: Features, field: str) -> Bools:
    """The rows that have a listed value, in any letter case, in every attribute. A value that none has is a slip."""
    chosen = np.ones(len(frame), dtype=bool)
    for column, values in features.where.items():
        found, listed = labels(frame, column), np.zeros(len(frame), dtype=bool)
        folded = found.names.str.casefold()
        for value in map(label_of, values):
            if not (holding := found.is_one_of([value, *found.names[folded == value.casefold()]])).any():
                message = f"No feature of the map for '{field}' has '{value}' in '{column}'."
                raise DataError(f"{message} {nearest_name(value, list(found.names))}", code="unknown_value")
            listed |= holding
        chosen &= listed
    if features.where and not chosen.any():
        raise DataError(
            f"No feature of the map for '{field}' has the listed values in all of {listing(features.where)} at once. "
            "Leave one of them out of 'where'.",
            code="no_shapes",
        )
    return chosen


def _geojson(cell: Any) -> Any:
    """A cell holds GeoJSON as text or, in a DataFrame, a shapely geometry."""
    return json.loads(cell) if isinstance(cell, str) else getattr(cell, "__geo_interface__", cell)


@contextmanager
def _readable(field: str, row: int) -> Iterator[None]:
    try:
        yield
    except (ValueError, RecursionError) as fault:
        raise DataError(
            f"Row {row + 1:,} of the map for '{field}' has no sound shape in degrees. Upload the map itself, as a "
            f"zipped shapefile, a GeoPackage, KML or GeoJSON. The fault is: {fault}",
            code="invalid_geometry",
        ) from None


def join_borders(borders: Sequence[Border]) -> Border:
    """One border with the lines and polygons of several, in order. They share a coordinate system."""
    lines: list[Floats] = []
    polygons = []
    for border in borders:
        polygons += [slice(len(lines) + rings.start, len(lines) + rings.stop) for rings in border.polygons]
        lines += border.lines
    return Border(lines, polygons, borders[0].crs)


def merge_polygons(polygons: Sequence[shapely.Polygon]) -> shapely.Geometry:
    """The ground that polygons on the plane cover together, without the slivers between them."""
    valid = shapely.make_valid(np.array(polygons), method="structure", keep_collapsed=False)
    if len(valid) == 1:
        return valid[0]
    widened = shapely.buffer(shapely.union_all(valid), WIDEST_SLIVER / 2, join_style="mitre")
    return shapely.union_all([shapely.buffer(widened, -WIDEST_SLIVER / 2, join_style="mitre"), *valid])


def rings_of(area: shapely.Geometry) -> list[list[Floats]]:
    """For each polygon of an area, its outline and then its holes."""
    parts = [part for part in shapely.get_parts(area) if not part.is_empty]
    return [[shapely.get_coordinates(ring) for ring in shapely.get_rings(part)] for part in parts]


def _merged(border: Border, in_degrees: bool) -> Border:
    """The border without the edges between its own polygons."""
    plane = Places("degrees" if in_degrees else "metres", np.concatenate(border.lines)).plane()
    area = merge_polygons(flat_polygons(flat_lines(border.lines, plane), border))
    parts = [Border([plane.unflatten(ring) for ring in rings], [slice(0, len(rings))]) for rings in rings_of(area)]
    in_polygons = {position for rings in border.polygons for position in range(rings.start, rings.stop)}
    loose = Border([line for position, line in enumerate(border.lines) if position not in in_polygons], [])
    return join_borders([*parts, loose]) if parts else border
