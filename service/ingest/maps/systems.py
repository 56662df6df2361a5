"""Finds a map's coordinate system, and moves its shapes to WGS 84 degrees."""

import re
from contextlib import suppress

import numpy as np
import shapely
from pyproj import CRS, Transformer, network
from pyproj.exceptions import ProjError

from estimators.core.phrasing import rows
from estimators.engines.geography.crs import DEGREES, known_code
from service.errors import UnreadableFile

# An edge that is straight on the grid is curved in degrees. At this length, in the grid's unit, by about a centimetre.
LONGEST_EDGE = 500
MOST_ADDED_POINTS = 2_000_000
# In metres. The register puts the usual shift, from NAD83, at 4.
USUAL_DATUM_ERROR = 5
# In degrees. A grid is often used a little outside the area that it was made for.
AREA_MARGIN = 2
NAME_IT = "Set crs to the code of the system that its maker used, such as EPSG:2289."

_WKT = re.compile(r"[A-Z_]+\s*[\[(]", re.IGNORECASE)
# The parts of WKT in which PROJ takes a file's name, or its own commands, which can hold one.
_MAY_NAME_A_FILE = re.compile(r'(?i)(EXTENSION|PARAMETERFILE|MODEL|REMARK)\s*[\[(]|["“]PROJ[ -]|(?<!towgs84)=|{')
_OWN_CODE = re.compile(r'(?:AUTHORITY|ID)\["(\w+)",\s*"?(\w+)"?\]\s*\]$')

network.set_network_enabled(False)


def read_system(description: str) -> CRS:
    """Look up a code such as `EPSG:2289`, or read well-known text that names no file."""
    text = description.strip("\ufeff\0 \t\r\n")
    is_wkt = _WKT.match(text) is not None
    if is_wkt and not _MAY_NAME_A_FILE.search(text):
        with suppress(ProjError):
            system = CRS.from_wkt(text).to_2d()
            if system.is_projected or system.is_geographic:
                return system
    own = _OWN_CODE.search(text[-200:])
    if code := known_code(f"{own[1]}:{own[2]}" if own else "" if is_wkt else text):
        return CRS.from_authority(*code.split(":")).to_2d()
    raise _refusal(f"The map's coordinate system, '{text[:60]}', is not one that can be placed on the earth.")


def to_degrees(shapes: np.ndarray, declared: str | None, asked: str | None) -> tuple[np.ndarray, list[str]]:
    """Return the shapes in WGS 84 longitude and latitude, with notes. The user's `asked` overrides `declared`."""
    positions = shapely.get_coordinates(shapes)
    if not len(positions):
        return shapes, []
    if not (description := asked or declared):
        if not _fit_degrees(positions):
            raise _refusal(f"The map names no coordinate system, and {_first(positions)} is not in degrees.")
        note = f"The map names no coordinate system, and was read as WGS 84 degrees. {_extent(positions)}"
        return shapes, [f"{note} If that is wrong, set crs."]
    system = read_system(description)
    name = _name(system)
    notes: list[str] = []
    try:
        transformer = Transformer.from_crs(system, DEGREES, always_xy=True)
    except ProjError:
        raise _refusal(f"The map's coordinate system, {name}, cannot be turned into degrees.") from None

    def move(points: np.ndarray) -> np.ndarray:
        return np.column_stack(transformer.transform(*points.T))

    degrees = move(positions)
    if not _fit_degrees(degrees):
        raise _refusal(f"The map's coordinates, such as {_first(positions)}, do not fit its system, {name}.")
    if system.is_projected:
        shapes = _with_short_edges(shapes, notes)
    notes.insert(0, f"The map is in {name}, and 'geometry' holds it in WGS 84 degrees. {_extent(degrees)}")
    if _is_far_from_home(system, degrees) or (system.is_projected and _fit_degrees(positions)):
        notes.append(f"The map lies outside the area that {name} is used for. If that is the wrong system, set crs.")
    return shapely.transform(shapes, move), notes + _datum_notes(transformer)


def _with_short_edges(shapes: np.ndarray, notes: list[str]) -> np.ndarray:
    """GEOS drops part of a polygon that crosses itself when it adds points, so such a one is mended first."""
    shapes = shapes.copy()
    is_crossed = (shapely.get_dimensions(shapes) == 2) & ~shapely.is_valid(shapes)
    if is_crossed.any():
        shapes[is_crossed] = shapely.make_valid(shapes[is_crossed], method="structure")
        notes.append(f"Mended the outlines that cross or touch themselves in {rows(is_crossed)}.")
    lengths = np.nan_to_num(shapely.length(shapes))
    step = max(LONGEST_EDGE, lengths.sum() / MOST_ADDED_POINTS)
    shapes[lengths > step] = shapely.segmentize(shapes[lengths > step], step)
    return shapes


def _name(system: CRS) -> str:
    plain = system.source_crs if system.is_bound and system.source_crs else system
    code, unit = plain.to_authority(), plain.axis_info[0].unit_name[:40]
    if code is None:
        return f"'{plain.name[:100]}' (unit: {unit}), which has no code"
    return f"{':'.join(code)} ({CRS.from_authority(*code).name}; unit: {unit})"


def _is_far_from_home(system: CRS, degrees: np.ndarray) -> bool:
    area, (east, north) = system.area_of_use, np.median(degrees, axis=0)
    if area is None or not system.is_projected:
        return False
    width = area.east - area.west + 360 * (area.east < area.west)
    is_between = (east - area.west + AREA_MARGIN) % 360 <= width + 2 * AREA_MARGIN
    return not (is_between and area.south - AREA_MARGIN <= north <= area.north + AREA_MARGIN)


def _datum_notes(transformer: Transformer) -> list[str]:
    with suppress(ProjError):
        transformer = transformer.get_last_used_operation()
    if transformer.accuracy > USUAL_DATUM_ERROR:
        error = f"about {transformer.accuracy:.0f} metres"
    elif "ballpark" in transformer.description.casefold():
        error = "an unknown distance"
    else:
        return []
    return [f"The shift from the map's datum may be off by {error}. If that matters, export the map in WGS 84."]


def _fit_degrees(positions: np.ndarray) -> bool:
    # Maps of the whole world overshoot the poles by a rounding error.
    return bool((np.abs(positions) <= (360, 90.000001)).all())


def _first(positions: np.ndarray) -> str:
    east, north = positions[np.argmax((np.abs(positions) > (360, 90)).any(axis=1))]
    return f"({east:.10g}, {north:.10g})"


def _extent(degrees: np.ndarray) -> str:
    (west, south), (east, north) = degrees.min(axis=0), degrees.max(axis=0)
    return f"It spans longitudes {west:.2f} to {east:.2f} and latitudes {south:.2f} to {north:.2f}."


def _refusal(reason: str) -> UnreadableFile:
    return UnreadableFile.at("crs", f"{reason} {NAME_IT}", code="unknown_crs")
