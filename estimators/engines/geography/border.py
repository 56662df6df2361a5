"""The border in the coordinates of the people, and each person's distance to it."""

from dataclasses import replace

import numpy as np
import shapely

from estimators.core.arrays import Floats, Ints
from estimators.core.errors import DataError
from estimators.core.method import Context
from estimators.core.phrasing import number
from estimators.core.result import Notice
from estimators.engines.geography.crs import Conversion, grid_conversion
from estimators.engines.geography.geojson import Border, require_degrees
from estimators.engines.geography.places import Places, Plane
from estimators.engines.geography.spec import Kind
from estimators.output.warnings import caution, note

BLOCK = 2_000
STEP_DEGREES = 0.005
STEP_GRID_UNITS = 500
MOST_ADDED_POINTS = 200_000
FAR_METRES = 10_000


def place_border(border: Border, kind: Kind, warnings: list[Notice]) -> tuple[Border, Conversion | None]:
    """The border in metres or degrees, and the conversion that locations given as `x` and `y` need to join it there.

    Those are in the border's coordinates, and so in its unit. Raises `ValueError` if the border cannot be placed.
    """
    if border.crs is not None:
        conversion = Conversion(border.crs)
        projected = conversion.crs.is_projected
        if (kind == "degrees" and border.fits_degrees) if projected else not border.fits_degrees:
            message = (
                f"The border's 'crs' is {conversion}, which its coordinates do not fit. They are read as {kind}, like "
                "the location. If that is wrong, so is every distance: correct the 'crs'."
            )
            warnings.append(caution("crs_ignored", message))
            return place_border(replace(border, crs=None), kind, warnings)
        if kind == "metres":
            conversion = grid_conversion(border.crs, np.concatenate(border.lines))
        bends = projected and conversion.metres is None
        lines = [conversion(line) for line in (_cut_up(border.lines, STEP_GRID_UNITS) if bends else border.lines)]
        if not np.isfinite(np.concatenate(lines)).all():
            raise ValueError(f"The border lies outside its 'crs', {conversion}. Correct the 'crs'.")
        if kind == "metres" and conversion.metres != 1:
            message = (
                f"The border's 'crs' is {conversion}. The location's 'x' and 'y' are read in that system too. Every "
                "distance in the request and in the result is in metres on the ground."
            )
            warnings.append(note("coordinates_converted", message))
        return replace(border, lines=lines), conversion if kind == "metres" else None
    if kind == "degrees":
        require_degrees(border.lines)
    return border, None


def _cut_up(lines: list[Floats], step: float) -> list[Floats]:
    shapes = [shapely.linestrings(line) for line in lines]
    step = max(step, float(shapely.length(shapes).sum()) / MOST_ADDED_POINTS)
    return [shapely.get_coordinates(shape) for shape in shapely.segmentize(shapes, step)]


def flat_lines(lines: list[Floats], plane: Plane) -> list[Floats]:
    """The border on the plane. A GeoJSON segment is straight in degrees, so long ones are cut up to bend."""
    if plane.projection is None:
        return lines
    unwrapped = [np.column_stack([np.unwrap(line[:, 0], period=360), line[:, 1]]) for line in lines]
    return [plane.flatten(line) for line in _cut_up(unwrapped, STEP_DEGREES)]


def segments_of(lines: list[Floats]) -> Floats:
    """At [segment, 0] its start, and at [segment, 1] its end."""
    return np.concatenate([np.stack([line[:-1], line[1:]], axis=1) for line in lines])


def nearest_on_lines(points: Floats, lines: list[Floats], context: Context) -> tuple[Floats, Ints]:
    """On the plane, the nearest point of any line to each point, and which of `segments_of` holds it."""
    segments = np.asarray(shapely.linestrings(segments_of(lines)))
    tree = shapely.STRtree(segments)
    nearest, holder = np.empty_like(points), np.empty(len(points), dtype=np.int64)
    for start in range(0, len(points), BLOCK):
        context.check()
        block = slice(start, start + BLOCK)
        own = shapely.points(points[block])
        holder[block] = tree.nearest(own)
        nearest[block] = shapely.get_coordinates(shapely.shortest_line(own, segments[holder[block]]))[1::2]
    return nearest, holder


def distance_to_border(places: Places, lines: list[Floats], context: Context) -> Floats:
    """Metres to the nearest point of any line, NaN where the place is unknown."""
    homes, home_of = places.take(places.known).distinct()
    plane = homes.plane()
    flat = plane.flatten(homes.values)
    nearest, _ = nearest_on_lines(flat, flat_lines(lines, plane), context)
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
            "it is the right border, and that its 'crs', if it has one, is right. 'x' and 'y' must be in the border's "
            "own projection and unit: if they are not, give the location as 'latitude' and 'longitude'.",
            code="border_too_far",
        )
