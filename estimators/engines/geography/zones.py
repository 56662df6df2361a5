"""Finds the zone that holds each place, and how far the place is from that zone's edge."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import DataError
from estimators.core.method import Context, Inputs
from estimators.core.phrasing import nearest_name, number, rows
from estimators.core.result import Notice
from estimators.data.labels import labels
from estimators.engines.geography import border
from estimators.engines.geography.features import join_borders, merge_polygons, read_features, rings_of
from estimators.engines.geography.geojson import Border, NoLines, read_border
from estimators.engines.geography.places import Places, Plane, read_places
from estimators.engines.geography.spec import Features, Location, Shapes
from estimators.engines.geography.warnings import FEATURES_WITHOUT_SHAPE, OUTSIDE_ZONES, ZONES_OVERLAP


@dataclass(frozen=True)
class Located:
    """For each row: its zone's name, or null; whether it has a location; and the metres to its own zone's edge, or
    from outside to the nearest zone."""

    zone: pd.Series
    known: Bools
    distance: Floats | None


def locate(
    frame: pd.DataFrame,
    location: Location,
    zones: Shapes,
    name: str,
    inputs: Inputs,
    warnings: list[Notice],
    context: Context,
    *,
    with_distances: bool = False,
) -> Located:
    """Place each row in a zone. Features that share a value of the attribute `name` are one zone."""
    names, shapes = _read_zones(zones, name, inputs, warnings)
    placed, conversion = border.place_border(join_borders(shapes), location, warnings)
    places = read_places(frame, location, warnings, conversion)
    if not places.known.any():
        raise DataError("No row has a location. Check the columns in 'location'.", code="no_rows")
    homes, home_of = places.take(places.known).distinct()
    plane = Places(places.kind, np.concatenate(placed.lines)).plane()
    points, polygons = plane.flatten(homes.values), border.flat_polygons(border.flat_lines(placed.lines, plane), placed)
    zone_of_feature = labels(names.to_frame(name), name).codes
    zone_of_polygon = np.repeat(zone_of_feature, [len(shape.polygons) for shape in shapes])
    areas = [merge_polygons(group.tolist()) for _, group in pd.Series(polygons).groupby(zone_of_polygon)]
    found, holders = border.regions(points, areas, context)

    def for_rows(values: Any, unknown: Any) -> Any:
        spread = np.full(len(frame), unknown)
        spread[places.known] = values[home_of]
        return spread

    if (found == border.OUTSIDE).all():
        raise _all_outside(homes, areas, plane, context)
    if (outside := for_rows(found == border.OUTSIDE, False)).any():
        warnings.append(OUTSIDE_ZONES(rows=rows(outside), total=int(places.known.sum())))
    if (shared := for_rows(holders > 1, False)).any():
        warnings.append(ZONES_OVERLAP(rows=rows(shared)))
    one_name_each = names.iloc[np.unique(zone_of_feature, return_index=True)[1]]
    if one_name_each.dtype.kind in "iub":
        one_name_each = one_name_each.convert_dtypes()
    zone = pd.Series(one_name_each.array.take(for_rows(found, border.OUTSIDE), allow_fill=True), index=frame.index)
    distance = for_rows(_edge_distances(points, found, areas, plane, context), np.nan) if with_distances else None
    return Located(zone, places.known, distance)


def _read_zones(zones: Shapes, name: str, inputs: Inputs, warnings: list[Notice]) -> tuple[pd.Series, list[Border]]:
    """The name and the shape of each feature."""
    if isinstance(zones, Features):
        names, shapes = inputs[zones.dataset][name], read_features(zones, inputs, "zones", warnings)
    else:
        names, shapes = _read_geojson(zones, name, warnings)
    faults: dict[str, list[Any]] = {
        "are lines, which enclose nobody": [row for row, shape in shapes.items() if not shape.polygons],
        f"have no '{name}'": [
            row for row in np.flatnonzero(~labels(names.to_frame(name), name).present) if row in shapes
        ],
    }
    for fault, positions in faults.items():
        if positions:
            where = rows(np.isin(np.arange(len(names)), positions))
            message = f"The features of 'zones' in {where} {fault}. Correct them, or choose the others with 'where'."
            raise DataError(message, code="invalid_zones")
    return names.iloc[list(shapes)].reset_index(drop=True), list(shapes.values())


def _read_geojson(geojson: dict[str, Any], name: str, warnings: list[Notice]) -> tuple[pd.Series, dict[int, Border]]:
    features = geojson["features"] if geojson["type"] == "FeatureCollection" else [geojson]
    attributes = [each if isinstance(each := feature.get("properties"), dict) else {} for feature in features]
    if not any(name in each for each in attributes):
        hint = nearest_name(name, list(dict.fromkeys(key for each in attributes for key in each)))
        raise DataError(f"No feature of 'zones' has '{name}' among its 'properties'. {hint}", code="invalid_zones")
    shapes = {}
    for position, feature in enumerate(features):
        with suppress(NoLines):
            shapes[position] = read_border({**feature, "crs": feature.get("crs") or geojson.get("crs")})
    if (empty := ~np.isin(np.arange(len(features)), list(shapes))).any():
        warnings.append(FEATURES_WITHOUT_SHAPE(field="zones", rows=rows(empty)))
    names = pd.Series([each.get(name) for each in attributes])
    return names.astype("str") if names.dtype == object else names, shapes


def _edge_distances(
    points: Floats, zone: Ints, areas: list[shapely.Geometry], plane: Plane, context: Context
) -> Floats:
    distances = np.empty(len(points))
    for own, members in pd.Series(zone).groupby(zone).indices.items():
        near = areas if own == border.OUTSIDE else [areas[int(own)]]  # type: ignore[call-overload]
        edges = [ring for area in near for rings in rings_of(area) for ring in rings]
        nearest, _ = border.nearest_on_lines(points[members], edges, context)
        distances[members] = plane.ground_distance(points[members], nearest)
    return distances


def _all_outside(homes: Places, areas: list[shapely.Geometry], plane: Plane, context: Context) -> DataError:
    swapped = homes.swapped().values
    could_be = homes.kind != "degrees" or np.abs(swapped[:, 1]).max() <= 90
    if could_be and (border.regions(plane.flatten(swapped), areas, context)[0] != border.OUTSIDE).mean() > 0.5:
        message = "No row lies in a zone, and most would with their coordinates swapped. Exchange them in 'location'."
        return DataError(message, code="swapped_coordinates")
    some = plane.flatten(homes.values[:: -(-len(homes.values) // border.BLOCK)])
    typical = np.median(_edge_distances(some, np.full(len(some), border.OUTSIDE), areas, plane, context))
    return DataError(
        f"No row lies in a zone, and a typical one is {number(float(typical) / 1000)} km from the nearest. Check that "
        "it is the right map, and the location's columns and 'crs'.",
        code="zones_too_far",
    )
