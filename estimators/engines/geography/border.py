"""Places the border among the people, and finds each person's distance to it and side of it.

Sides and shared edges are worked out on the flat map, in metres.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import DataError
from estimators.core.method import Context
from estimators.core.phrasing import number
from estimators.core.result import Notice
from estimators.engines.geography.crs import Conversion, grid_conversion
from estimators.engines.geography.geojson import Border, require_degrees
from estimators.engines.geography.places import Places, Plane
from estimators.engines.geography.spec import Kind, Location
from estimators.engines.geography.warnings import COORDINATES_CONVERTED, CRS_IGNORED

BLOCK = 2_000
STEP_DEGREES = 0.005
STEP_GRID_UNITS = 500
MOST_ADDED_POINTS = 200_000
FAR_METRES = 10_000
# Neighbouring outlines are often digitized apart, and so agree only to about this many metres.
SAME_EDGE = 1.0
# Two outlines that only meet at a corner run together for less than this.
SHORTEST_EDGE = 10 * SAME_EDGE
OUTSIDE = -1


def place_border(border: Border, location: Location, warnings: list[Notice]) -> tuple[Border, Conversion | None]:
    """The border in metres or degrees, and the conversion that locations given as `x` and `y` need to join it there.

    Whichever of the two names no `crs` takes the other's, but for a border that is plainly in degrees. Raises
    `ValueError` if the border cannot be placed.
    """
    if border.crs is None and not border.fits_degrees:
        border = replace(border, crs=location.crs)
    return _placed(border, location.placed_in, warnings)


def _placed(border: Border, kind: Kind, warnings: list[Notice]) -> tuple[Border, Conversion | None]:
    if border.crs is not None:
        conversion = Conversion(border.crs)
        projected = conversion.crs.is_projected
        if (kind == "degrees" and border.fits_degrees) if projected else not border.fits_degrees:
            warnings.append(CRS_IGNORED(crs=conversion, unit=kind))
            return _placed(replace(border, crs=None), kind, warnings)
        if kind == "metres":
            conversion = grid_conversion(border.crs, np.concatenate(border.lines))
        bends = projected and conversion.metres is None
        lines = [conversion(line) for line in (_cut_up(border.lines, STEP_GRID_UNITS) if bends else border.lines)]
        if not np.isfinite(np.concatenate(lines)).all():
            raise ValueError(f"The border lies outside its 'crs', {conversion}. Correct the 'crs'.")
        if kind == "metres" and conversion.metres != 1:
            warnings.append(COORDINATES_CONVERTED(crs=conversion))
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


def flat_polygons(lines: list[Floats], border: Border) -> list[shapely.Polygon]:
    """The border's polygons, from its `flat_lines`."""
    return [shapely.Polygon(lines[rings][0], lines[rings][1:]) for rings in border.polygons]


def _segments(lines: list[Floats]) -> Floats:
    """Splits lines into segments: at [segment, 0] the (east, north) of its start, and at [segment, 1] of its end."""
    return np.concatenate([np.stack([line[:-1], line[1:]], axis=1) for line in lines])


def nearest_on_lines(points: Floats, lines: list[Floats], context: Context) -> tuple[Floats, Ints]:
    """On the plane, the nearest point of any line to each point, and which of `_segments` holds it."""
    segments = np.asarray(shapely.linestrings(_segments(lines)))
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
            "it is the right border, and that any 'crs' is right. 'x' and 'y' must be in the border's own projection "
            "and unit, unless the location's 'crs' names theirs.",
            code="border_too_far",
        )


def regions(points: Floats, polygons: Sequence[shapely.Geometry], context: Context) -> tuple[Ints, Ints]:
    """The polygon that holds each point, or `OUTSIDE`, and how many hold it. Where several do, it is the smallest.

    A polygon holds the points on its outline.
    """
    found, holders = np.full(len(points), OUTSIDE), np.zeros(len(points), dtype=np.int64)
    eastward = np.argsort(points[:, 0])
    eastings, northings = np.ascontiguousarray(points[eastward].T)
    for position in np.argsort(-shapely.area(np.array(polygons)), kind="stable"):
        context.check()
        west, south, east, north = polygons[position].bounds
        strip = slice(np.searchsorted(eastings, west), np.searchsorted(eastings, east, "right"))
        near = eastward[strip][(northings[strip] >= south) & (northings[strip] <= north)]
        inside = near[shapely.intersects_xy(polygons[position], *points[near].T)]
        found[inside] = position
        holders[inside] += 1
    return found, holders


def inside_border(places: Places, border: Border, context: Context) -> Bools:
    """Whether each place, which must be known, lies in one of the border's polygons."""
    plane = places.plane()
    polygons = flat_polygons(flat_lines(border.lines, plane), border)
    return np.asarray(regions(plane.flatten(places.values), polygons, context)[0] != OUTSIDE)


def against_region(region: Ints, treated: Bools) -> Bools:
    """The people whose treatment is not that of their region.

    A request does not say which regions are treated, so each goes by its majority. If that makes them all alike, the
    one nearest to the other treatment takes it.
    """
    _, region = np.unique(region, return_inverse=True)
    margin = np.bincount(region, np.where(treated, 1, -1))
    is_treated = margin > 0
    if len(margin) > 1 and is_treated.all() == is_treated.any():
        is_treated[np.abs(margin).argmin()] ^= True
    return np.asarray(is_treated[region] != treated)


def against_sign(sign: Floats, treated: Bools, line: Ints | None = None) -> Bools:
    """The people on the wrong side of a line, whose treated side is the one that most of its people agree with.

    `sign` is 0 for a person on neither side. Each `line` may run either way.
    """
    agreement = sign * np.where(treated, 1, -1)
    line = np.zeros(len(sign), dtype=np.int64) if line is None else line
    return np.asarray(agreement * np.where(np.bincount(line, agreement) < 0, -1, 1)[line] < 0)


def sides_of_lines(points: Floats, lines: Sequence[Floats], context: Context) -> tuple[Floats, Ints]:
    """Whether each point is left (1) or right (-1) of the nearest line, and which line that is once they are joined.

    A point beyond a line's end is on neither side. At a corner the side follows the sum of the two segments' normals
    (Bærentzen and Aanæs 2005), since either one alone misleads at a sharp bend.
    """
    joined = shapely.get_parts(shapely.line_merge(shapely.MultiLineString(list(lines))))
    paths = [shapely.get_coordinates(line) for line in shapely.remove_repeated_points(joined)]
    if not paths:
        return np.zeros(len(points)), np.zeros(len(points), dtype=np.int64)
    nearest, segment = nearest_on_lines(points, paths, context)
    start, end = _segments(paths)[segment].transpose(1, 0, 2)
    normals = np.concatenate([_normals(path) for path in paths])[segment]
    along = ((points - start) * (end - start)).sum(axis=1) / ((end - start) ** 2).sum(axis=1)
    normal = normals[np.arange(len(points)), np.select([along < -1e-9, along > 1 + 1e-9], [0, 2], 1)]
    line = np.repeat(np.arange(len(paths)), [len(path) - 1 for path in paths])[segment]
    return np.sign(((points - nearest) * normal).sum(axis=1)), line


def _normals(path: Floats) -> Floats:
    """For each segment, the direction to the left at its start, along it and at its end. It is zero at an open end."""
    east, north = np.diff(path, axis=0).T
    own = np.column_stack([-north, east]) / np.hypot(east, north)[:, None]
    at_start, at_end = own + np.roll(own, 1, axis=0), own + np.roll(own, -1, axis=0)
    if (path[0] != path[-1]).any():
        at_start[0] = at_end[-1] = 0
    return np.stack([at_start, own, at_end], axis=1)


def shared_edges(polygons: Sequence[shapely.Polygon], context: Context) -> dict[tuple[int, int], shapely.Geometry]:
    """The stretch of outline that two polygons have in common, by their positions."""
    if len(polygons) < 2:
        return {}
    outlines = shapely.simplify(shapely.boundary(np.array(polygons)), SAME_EDGE / 10, preserve_topology=False)
    pairs = shapely.STRtree(outlines).query(outlines, "dwithin", SAME_EDGE)
    edges, strips = {}, {}
    for first, second in pairs[:, pairs[0] < pairs[1]].T.tolist():
        context.check()
        if first not in strips:
            strips = {first: shapely.buffer(outlines[first], SAME_EDGE, quad_segs=2)}
        edge = shapely.intersection(outlines[second], strips[first])
        if edge.length > min(SHORTEST_EDGE, outlines[second].length / 5):
            edges[first, second] = edge
    return edges
