import numpy as np
import pytest
from pyproj import Geod, Transformer

from tests.estimators.methods.geo_match.towns import BORDER, DEGREES, XY, codes, match, refusal, town

# Milwaukee, where State Plane is in US survey feet and Web Mercator stretches a metre to 1.37.
MERIDIAN = -87.95


def named(name):
    return {"type": "name", "properties": {"name": name}}


def milwaukee(code):
    """People at known metres east of a meridian, and that meridian, in the coordinates of `code`."""
    people = town().assign(east=lambda rows: rows["x"])
    lat = 43 + people["y"].to_numpy() / 111_000
    lon, lat, _ = Geod(ellps="WGS84").fwd(np.full(len(lat), MERIDIAN), lat, np.full(len(lat), 90), people["x"])
    project = Transformer.from_crs("EPSG:4326", code, always_xy=True).transform
    x, y = project(lon, lat)
    line = {"type": "LineString", "coordinates": [project(MERIDIAN, north) for north in (42.99, 43.02)]}
    return people.assign(lon=lon, lat=lat, x=x, y=y), line


@pytest.mark.parametrize("location", [XY, DEGREES])
@pytest.mark.parametrize(
    ("code", "crs"),
    [
        ("EPSG:2289", named("urn:ogc:def:crs:EPSG::2289")),
        ("EPSG:3857", named("http://www.opengis.net/def/crs/EPSG/0/3857")),
        ("EPSG:32616", {"type": "EPSG", "properties": {"code": 32616}}),
        ("EPSG:4326", named("urn:ogc:def:crs:OGC:1.3:CRS84")),
        ("EPSG:4269", named("EPSG:4269")),
    ],
)
def test_a_buffer_is_in_metres_on_the_ground_whatever_the_crs(code, crs, location):
    people, line = milwaukee(code)
    border = {"type": "Feature", "crs": crs, "geometry": line}
    nearby = [{"name": "own", "dataset": people, "value": "east", "radius_m": 0.5}]
    result = match(people, border=border, location=location, buffer_m=300, nearby=nearby, designs=["distance"])
    found, inside = result.table("people").set_index("id"), people.set_index("id").query("abs(east) <= 300")
    assert set(found.index) == set(inside.index)
    assert found["border_distance_m"].to_dict() == pytest.approx(inside["east"].abs().to_dict(), rel=1e-3, abs=0.05)
    assert found["own"].to_dict() == inside["east"].to_dict()
    assert "wrong_side" not in codes(result)


def test_a_crs_of_degrees_on_a_border_in_metres_is_ignored_and_named():
    result = match(town(), border=BORDER | {"crs": named("EPSG:4326")})
    assert result.estimates == match(town(), border=BORDER).estimates
    assert "crs_ignored" in codes(result)


@pytest.mark.parametrize("crs", [named("EPSG:99999"), named("EPSG:5703"), named("+proj=merc"), {"type": "link"}, 7])
def test_a_crs_that_names_no_map_is_refused(crs):
    (error,) = refusal(town(), border=BORDER | {"crs": crs}).errors
    assert (error.field, "EPSG:2289" in error.message) == ("border", True)


def test_locations_in_metres_beside_a_border_in_feet_are_refused():
    people, line = milwaukee("EPSG:2289")
    error = refusal(
        people.assign(x=people["x"] * 0.3048, y=people["y"] * 0.3048), border=line | {"crs": named("EPSG:2289")}
    )
    assert (error.code, "own projection and unit" in error.detail) == ("border_too_far", True)
