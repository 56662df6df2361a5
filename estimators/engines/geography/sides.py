"""Which side of the border each person is on, and the edges that lie between two of its polygons.

Everything here is on the flat map, in metres.
"""

from collections.abc import Sequence

import numpy as np
import shapely

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.method import Context
from estimators.engines.geography.border import nearest_on_lines, segments_of

# Neighbouring outlines are often digitized apart, and so agree only to about this many metres.
SAME_EDGE = 1.0
# Two outlines that only meet at a corner run together for less than this.
SHORTEST_EDGE = 10 * SAME_EDGE
OUTSIDE = -1


def polygons_of(rings: Sequence[Sequence[Floats]]) -> list[shapely.Polygon]:
    return [shapely.Polygon(own[0], own[1:]) for own in rings]


def regions(points: Floats, polygons: Sequence[shapely.Polygon], context: Context) -> Ints:
    """The polygon that holds each point, or `OUTSIDE`. Where polygons overlap, it is the smallest."""
    found = np.full(len(points), OUTSIDE)
    for position in np.argsort(-shapely.area(np.array(polygons)), kind="stable"):
        context.check()
        west, south, east, north = polygons[position].bounds
        near = np.flatnonzero(((points >= (west, south)) & (points <= (east, north))).all(axis=1))
        found[near[shapely.contains_xy(polygons[position], *points[near].T)]] = position
    return found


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
    start, end = segments_of(paths)[segment].transpose(1, 0, 2)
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
