"""The coordinate reference system that a GeoJSON `crs` names, and the way from it to metres or degrees."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from pyproj import CRS, Geod, Transformer
from pyproj.exceptions import ProjError

from estimators.core.arrays import Floats

EARTH = Geod(ellps="WGS84")
DEGREES = "OGC:CRS84"
# State Plane and UTM grids are true to scale within 0.1%. Web Mercator stretches Milwaukee by 37%.
LARGEST_STRETCH = 0.01

# Only a register's code is looked up. PROJ would also take text that names files and addresses.
_NAME = re.compile(r"(?i)(?:^|[:/])(EPSG|ESRI|OGC)[:/]+(?:[\d.]+[:/]+)?(\w{1,12})$")


def read_crs(member: Any) -> str:
    """The code, such as `EPSG:2289`, of a `crs` member of the 2008 GeoJSON specification."""
    name = member
    if isinstance(member, dict) and isinstance(properties := member.get("properties"), dict):
        name = properties.get("name") or f"EPSG:{properties.get('code')}"
    if (code := known_code(name) if isinstance(name, str) else None) is None:
        raise ValueError(
            "The border's 'crs' names no known map projection or system of degrees. Write it as "
            '{"type": "name", "properties": {"name": "EPSG:2289"}}, with your own code, or export the border in WGS 84.'
        )
    return code


def known_code(name: str) -> str | None:
    """The short form of a code in the short, URN or URL form, or None unless it is a map's or a system of degrees."""
    found = _NAME.search(name.strip()[:200])
    code = f"{found[1]}:{found[2]}".upper() if found else None
    return code if code and _to_degrees(code) else None


@lru_cache(maxsize=32)
def _to_degrees(code: str) -> Transformer | None:
    try:
        crs = CRS.from_authority(*code.split(":"))
        return Transformer.from_crs(crs, DEGREES, always_xy=True) if crs.is_projected or crs.is_geographic else None
    except ProjError:
        return None


@dataclass(frozen=True)
class Conversion:
    """From the coordinates of `code` to metres, by the factor `metres`, or where that is None to WGS 84 degrees."""

    code: str
    metres: float | None = None

    @property
    def crs(self) -> CRS:
        return CRS.from_authority(*self.code.split(":"))

    def __str__(self) -> str:
        return f"{self.code} ({self.crs.name}), whose unit is the {self.crs.axis_info[0].unit_name}"

    def __call__(self, positions: Floats) -> Floats:
        """Rows of (east, north). A position that the projection cannot hold becomes infinite, and NaN stays NaN."""
        if self.metres is not None:
            return positions * self.metres
        transformer = _to_degrees(self.code)
        assert transformer is not None
        degrees = np.column_stack(transformer.transform(*positions.T))
        degrees[np.abs(degrees[:, 1]) > 90] = np.inf
        return np.where(np.isnan(positions).any(axis=1, keepdims=True), np.nan, degrees)


def grid_conversion(code: str, positions: Floats) -> Conversion:
    """To metres if the grid is true to scale around these positions, and otherwise to degrees."""
    to_degrees = Conversion(code)
    if not to_degrees.crs.is_projected:
        return to_degrees
    metres = to_degrees.crs.axis_info[0].unit_conversion_factor
    start, *steps = to_degrees(np.median(positions, axis=0) + np.array([[0, 0], [1, 0], [0, 1]]))
    stretch = max(abs(EARTH.inv(*start, *step)[2] / metres - 1) for step in steps)
    return to_degrees if stretch > LARGEST_STRETCH else Conversion(code, metres)
