"""Each person's distance to the border."""

import numpy as np
import shapely

from estimators.core.arrays import Floats
from estimators.core.errors import DataError
from estimators.core.method import Context
from estimators.core.phrasing import number
from estimators.matching.geography.places import Places, Plane

BLOCK = 2_000
STEP_DEGREES = 0.005
MOST_ADDED_POINTS = 200_000
FAR_METRES = 10_000


def flat_lines(lines: list[Floats], plane: Plane) -> list[Floats]:
    """The border on the plane. A GeoJSON segment is straight in degrees, so long ones are cut up to bend."""
    if plane.projection is None:
        return lines
    shapes = [shapely.linestrings(np.unwrap(line[:, 0], period=360), line[:, 1]) for line in lines]
    step = max(STEP_DEGREES, float(shapely.length(shapes).sum()) / MOST_ADDED_POINTS)
    return [plane.flatten(shapely.get_coordinates(shape)) for shape in shapely.segmentize(shapes, step)]


def distance_to_border(places: Places, lines: list[Floats], context: Context) -> Floats:
    """Metres to the nearest point of any line, NaN where the place is unknown."""
    homes, home_of = places.take(places.known).distinct()
    plane = homes.plane()
    ends = np.concatenate([np.stack([line[:-1], line[1:]], axis=1) for line in flat_lines(lines, plane)])
    segments = np.asarray(shapely.linestrings(ends))
    tree = shapely.STRtree(segments)
    flat = plane.flatten(homes.values)
    nearest = np.empty_like(flat)
    for start in range(0, len(flat), BLOCK):
        context.check()
        points = shapely.points(flat[start : start + BLOCK])
        links = shapely.shortest_line(points, segments[tree.nearest(points)])
        nearest[start : start + BLOCK] = shapely.get_coordinates(links)[1::2]
    distances = np.full(len(places.values), np.nan)
    distances[places.known] = plane.ground_distance(flat, nearest)[home_of]
    return distances


def require_border_nearby(
    places: Places, lines: list[Floats], distances: Floats, buffer: float | None, context: Context
) -> None:
    """Refuse a border that lies far from nearly everyone, and say so if swapped coordinates are why."""
    known = places.take(places.known)
    nearest, typical = float(np.nanmin(distances)), float(np.nanmedian(distances))
    spread = float(np.linalg.norm(np.subtract(*np.quantile(known.points, [0.99, 0.01], axis=0))))
    if nearest <= (max(FAR_METRES, spread) if buffer is None else buffer):
        return
    swapped = known.swapped()
    if known.kind != "degrees" or np.abs(swapped.values[:, 1]).max() <= 90:
        if_swapped = distance_to_border(swapped, lines, context)
        if np.median(if_swapped) < typical / 10 and if_swapped.min() <= max(FAR_METRES, spread):
            names = "Latitude and longitude" if known.kind == "degrees" else "The x and y coordinates"
            raise DataError(
                f"{names} look swapped: the nearest person is {number(nearest / 1000)} km from the border, and would "
                f"be {number(float(if_swapped.min()))} m from it with the two exchanged. Check the columns in "
                "'location', and that the border's positions are [longitude, latitude] or [x, y], as in GeoJSON.",
                code="swapped_coordinates",
            )
    if nearest > min(FAR_METRES, spread):
        raise DataError(
            f"The border is far from everyone: the nearest person is {number(nearest / 1000)} km from it. Check that "
            "it is the right border, and that it is in the same coordinates as 'location' (degrees for latitude and "
            "longitude, the same projected metres for x and y).",
            code="border_too_far",
        )
