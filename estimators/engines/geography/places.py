"""Locations as points between which distance can be measured, and the faults that geocoded files have."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from pyproj import Proj

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import DataError
from estimators.core.phrasing import listing, rows
from estimators.core.result import Notice
from estimators.data.columns import numbers
from estimators.data.plausible import refuse_implausible
from estimators.engines.geography.crs import EARTH, Conversion
from estimators.engines.geography.geojson import LARGEST_COORDINATE
from estimators.engines.geography.spec import Kind, Location
from estimators.engines.geography.warnings import LOOK_LIKE_DEGREES, MAY_BE_SWAPPED, ZERO_COORDINATES

EARTH_RADIUS = 6_371_008.8
ANTARCTIC_LATITUDE = -60


@dataclass(frozen=True)
class Places:
    """A row for each place: (longitude, latitude), (x, y) or (score,). NaN where it is unknown."""

    kind: Kind
    values: Floats

    @property
    def known(self) -> Bools:
        return ~np.isnan(self.values.sum(axis=1))

    def take(self, positions: Ints | Bools) -> "Places":
        return Places(self.kind, self.values[positions])

    def swapped(self) -> "Places":
        return Places(self.kind, self.values[:, ::-1])

    def distinct(self) -> tuple["Places", Ints]:
        """Each place once, and where each row stands among them. Many people share an address."""
        keys = self.values[:, 0] + 1j * self.values[:, -1]
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        return self.take(first), inverse

    def codes(self) -> Ints:
        """A code for each row, shared by the rows at one place. A row whose place is unknown has its own."""
        return np.where(self.known, self.distinct()[1], len(self.values) + np.arange(len(self.values)))

    @property
    def sphere_radius(self) -> float | None:
        return EARTH_RADIUS if self.kind == "degrees" else None

    @cached_property
    def points(self) -> Floats:
        """Cartesian metres. Degrees become points on the WGS 84 ellipsoid: their chord, bent to the earth's mean
        radius, is the geodesic to within a centimetre in 100 km."""
        if self.kind != "degrees":
            return self.values
        longitude, latitude = np.radians(self.values).T
        normal = EARTH.a / np.sqrt(1 - EARTH.es * np.sin(latitude) ** 2)
        across = normal * np.cos(latitude)
        up = normal * (1 - EARTH.es) * np.sin(latitude)
        return np.column_stack([across * np.cos(longitude), across * np.sin(longitude), up])

    def chord(self, distance: float) -> float:
        """The straight line between `points` that lie this far apart."""
        if self.kind != "degrees":
            return distance
        return 2 * EARTH_RADIUS * float(np.sin(min(distance / (2 * EARTH_RADIUS), np.pi / 2)))

    def plane(self) -> "Plane":
        """A flat map about the middle of these places, which is rounded so that it marks no home."""
        if self.kind != "degrees":
            return Plane(None)
        x, y, z = np.nanmedian(self.points, axis=0)
        longitude, latitude = np.degrees([np.arctan2(y, x), np.arctan2(z, (1 - EARTH.es) * np.hypot(x, y))]).round(2)
        # A conformal projection keeps the nearest point of a line the nearest, however far from the middle.
        return Plane(Proj(proj="stere", lon_0=longitude, lat_0=latitude, ellps="WGS84"))


@dataclass(frozen=True)
class Plane:
    """Metres east and north. Without a projection, the coordinates are that already."""

    projection: Proj | None

    def flatten(self, values: Floats) -> Floats:
        if self.projection is None:
            return values
        # The point opposite the middle projects to infinity.
        return np.column_stack(self.projection(*values.T)).clip(-LARGEST_COORDINATE, LARGEST_COORDINATE)

    def unflatten(self, flat: Floats) -> Floats:
        return (
            flat if self.projection is None else np.column_stack(self.projection(flat[:, 0], flat[:, 1], inverse=True))
        )

    def ground_distance(self, start: Floats, end: Floats) -> Floats:
        if self.projection is None:
            return np.hypot(*(start - end).T)
        return np.asarray(EARTH.inv(*self.unflatten(start).T, *self.unflatten(end).T)[2])


def read_places(
    frame: pd.DataFrame, location: Location, warnings: list[Notice], conversion: Conversion | None = None
) -> Places:
    """Reads and checks the location of each row. `conversion` is for an `x` and a `y` in the border's system."""
    values = np.column_stack([numbers(frame, name, any_size=True) for name in location.names])
    if (huge := (np.abs(values) > LARGEST_COORDINATE).any(axis=1)).any():
        message = (
            f"The location ({listing(location.names)}) is beyond {LARGEST_COORDINATE:g} in {rows(huge)}. "
            "Correct or empty those values, or change the unit."
        )
        raise DataError(message, code="invalid_coordinates")
    for name, column in zip(location.names, values.T, strict=True):
        refuse_implausible(name, column)
    if location.crs is not None:
        conversion = Conversion(location.crs)
        if conversion.crs.is_projected and _look_like_degrees(values[~np.isnan(values.sum(axis=1))]):
            warnings.append(LOOK_LIKE_DEGREES(columns=listing(location.names)))
        return _converted(_without_null_island(values, location, warnings), location, conversion)
    if conversion is not None:
        return _converted(values, location, conversion)
    if location.kind == "degrees":
        _require_degrees(values, location)
        if re.match(r"(?i)lo?ng?(itude)?\b", location.names[0]) and re.match(r"(?i)lat(itude)?\b", location.names[1]):
            warnings.append(MAY_BE_SWAPPED(latitude=location.latitude, longitude=location.longitude))
        return Places("degrees", _without_null_island(values, location, warnings)[:, ::-1])
    places = Places(location.kind, values)
    if location.kind == "metres" and _look_like_degrees(values[places.known]):
        warnings.append(LOOK_LIKE_DEGREES(columns=listing(location.names)))
    return places


def _converted(values: Floats, location: Location, conversion: Conversion) -> Places:
    converted = conversion(values)
    if (outside := np.isinf(converted).any(axis=1)).any():
        whose = "their" if location.crs else "the border's"
        raise DataError(
            f"{listing(location.names)} are read in {whose} 'crs', {conversion}, and lie outside it in "
            f"{rows(outside)}. Name their own system in the location's 'crs', or give the location as "
            "'latitude' and 'longitude'.",
            code="invalid_coordinates",
        )
    return Places("degrees" if conversion.metres is None else "metres", converted)


def _require_degrees(values: Floats, location: Location) -> None:
    latitude, longitude = values.T
    impossible = (np.abs(latitude) > 90) | (np.abs(longitude) > 360)
    # Swapping puts the eastern Americas in Antarctica, where the numbers are still valid.
    unlikely = impossible | (latitude < ANTARCTIC_LATITUDE)
    fits_swapped = (np.abs(longitude) <= 90) & (np.abs(latitude) <= 180)
    if (unlikely & fits_swapped).sum() > np.count_nonzero(~np.isnan(latitude)) / 2:
        raise DataError(
            f"Latitude and longitude look swapped: '{location.latitude}', given as the latitude, is beyond a pole or "
            f"in Antarctica in {rows(unlikely)}. Exchange it with '{location.longitude}' in 'location'.",
            code="swapped_coordinates",
        )
    if impossible.any():
        raise DataError(
            f"{listing(location.names)} are not a latitude and longitude in {rows(impossible)}: a latitude lies from "
            "-90 to 90, and a longitude from -180 to 180. Correct or empty those values or, if they are projected "
            "metres, give them as 'x' and 'y'.",
            code="invalid_coordinates",
        )


def _without_null_island(values: Floats, location: Location, warnings: list[Notice]) -> Floats:
    """Geocoders write (0, 0) for an address that they cannot find."""
    size = np.abs(values).max(axis=1)
    failed = size == 0
    if not failed.any() or ((size > 0) & (size < 1)).any():
        return values
    warnings.append(ZERO_COORDINATES(columns=listing(location.names), rows=rows(failed)))
    return np.where(failed[:, None], np.nan, values)


def _look_like_degrees(values: Floats) -> bool:
    return len(values) > 1 and 5 < np.abs(values).max() <= 180 and 0 < np.ptp(values, axis=0).max() < 2
