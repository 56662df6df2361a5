"""Borders and zones taken from a map's features. The truth is plane geometry in UTM zone 16, which is true to 0.04%."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import TypeAdapter, ValidationError
from pyproj import Transformer

from estimators.core.errors import DataError
from estimators.core.method import Context, Inputs
from estimators.engines.geography.spec import Location, Shapes
from estimators.engines.geography.zones import locate
from tests.estimators.methods.geo_match.towns import DEGREES, codes, match, message, refusal

UTM, FEET = "EPSG:32616", "EPSG:2289"
ORIGIN = np.array([420_000, 4_765_000])
# The city is a square of 1 km, in two wards that were digitized 3 m apart.
WARDS = {
    "west": ("City", shapely.box(0, 0, 498.5, 1000)),
    "east": ("City", shapely.box(501.5, 0, 1000, 1000)),
    "farm": ("Town", shapely.box(1000, 0, 2000, 1000)),
}
CITY = shapely.box(0, 0, 1000, 1000)


def converted(metres, system="OGC:CRS84"):
    return np.column_stack(Transformer.from_crs(UTM, system, always_xy=True).transform(*(metres + ORIGIN).T))


def geojson(shape):
    return shapely.to_geojson(shapely.transform(shapely.segmentize(shape, 100), converted))


def as_map(wards=WARDS):
    rows = [(ward, name, shape and geojson(shape)) for ward, (name, shape) in wards.items()]
    return pd.DataFrame(rows, columns=["WARD", "NAME", "geometry"])


def homes(size=160, seed=0):
    rng = np.random.default_rng(seed)
    metres = rng.uniform(-300, 1300, (size, 2))
    people = pd.DataFrame({"id": np.arange(size), "voted": rng.integers(2, size=size)})
    people[["lon", "lat"]], people[["x", "y"]] = converted(metres), converted(metres, FEET)
    people["treated"] = shapely.contains_xy(CITY, *metres.T).astype(int)
    return people, shapely.points(metres)


def matched(people, wards=WARDS, **fields):
    border = {"dataset": as_map(wards), "where": {"NAME": ["city"]}}
    return match(people, **{"location": DEGREES, "border": border, "designs": ["distance"]} | fields)


def distances(result):
    return result.table("people").astype({"id": int}).set_index("id").sort_index()["border_distance_m"]


@pytest.mark.parametrize("location", [DEGREES, {"x": "x", "y": "y", "crs": FEET}])
def test_the_edge_between_two_wards_is_no_border(location):
    people, points = homes()
    result = matched(people, location=location)
    assert distances(result).to_numpy() == pytest.approx(shapely.distance(points, CITY.boundary), rel=1e-3, abs=0.05)
    assert "2 of the map's 3 features" in message(result, "features_merged")
    assert not codes(result) & {"shared_edges", "wrong_side"}


def test_a_village_inside_the_city_has_a_border():
    people, points = homes()
    city = CITY.difference(shapely.box(400, 400, 700, 700))
    wards = {name: (place, shape.intersection(city)) for name, (place, shape) in WARDS.items() if place == "City"}
    result = matched(people, wards, treatment=None)
    assert distances(result).to_numpy() == pytest.approx(shapely.distance(points, city.boundary), rel=1e-3, abs=0.05)


@pytest.mark.parametrize("inline", [False, True])
def test_without_a_treatment_column_the_inside_is_treated(inline):
    people, _ = homes()
    shapes = [json.loads(cell) for cell in as_map()["geometry"][:2]]
    border = {"border": {"type": "GeometryCollection", "geometries": shapes}} if inline else {}
    by_place = matched(people.drop(columns="treated"), treatment=None, buffer_m=200, **border)
    by_column = matched(people, buffer_m=200)
    assert by_place.table("pairs").equals(by_column.table("pairs"))
    assert by_place.table("findings").equals(by_column.table("findings"))


def test_a_feature_without_a_shape_is_named():
    result = matched(homes()[0], WARDS | {"lost": ("City", None)})
    assert "1 row (4)" in message(result, "features_without_shape")


@pytest.mark.parametrize(
    ("wards", "where", "code", "words"),
    [
        (WARDS, {"NAME": ["Citty"]}, "unknown_value", "Did you mean 'City'?"),
        (WARDS, {"NAME": ["City"], "WARD": ["farm"]}, "no_shapes", "Leave one of them out"),
        ({"hall": ("City", shapely.Point(5, 5))}, {}, "no_shapes", "another layer"),
        ({"road": ("City", shapely.LineString([(0, 0), (0, 900)]))}, {}, "no_inside", "Name the yes/no column"),
        ({"all": ("County", shapely.box(-500, -500, 1500, 1500))}, {}, "one_side_empty", "'where' chooses"),
    ],
)
def test_a_map_that_cannot_part_the_people_is_refused(wards, where, code, words):
    error = refusal(homes()[0], location=DEGREES, treatment=None, border={"dataset": as_map(wards), "where": where})
    assert error.code == code
    assert words in str(error)


def test_a_map_needs_the_system_of_x_and_y():
    assert "need their own system" in str(refusal(homes()[0], border={"dataset": as_map()}))


@pytest.mark.parametrize("crs", ["+proj=merc +nadgrids=grid.gsb", "EPSG:999999", "feet"])
def test_only_a_registered_code_names_a_system(crs):
    with pytest.raises(ValidationError, match="names no known map projection"):
        Location(x="x", y="y", crs=crs)


def located(people, wards=WARDS, name="NAME", location=DEGREES, inline=False):
    table, warnings = as_map(wards), []
    zones = {"dataset": "map"}
    if inline:
        features = [
            {"type": "Feature", "geometry": json.loads(row.pop("geometry")), "properties": row}
            for row in table.to_dict("records")
        ]
        zones = {"type": "FeatureCollection", "features": features}
    zones, inputs = TypeAdapter(Shapes).validate_python(zones), Inputs({"map": table})
    found = locate(people, Location(**location), zones, name, inputs, warnings, Context(), with_distances=True)
    return found, {notice.code: notice.message for notice in warnings}


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.integers(0, 10_000), st.booleans())
def test_each_home_is_in_the_zone_that_holds_it(seed, inline):
    people, points = homes(60, seed)
    people.loc[0, "lat"] = np.nan
    areas = {"City": CITY, "Town": WARDS["farm"][1]}
    found, warnings = located(people, inline=inline)
    expected = [next((name for name, area in areas.items() if area.contains(point)), "") for point in points[1:]]
    assert found.zone.fillna("").tolist() == ["", *expected]
    gaps = [
        areas[name].boundary.distance(point) if name else min(area.distance(point) for area in areas.values())
        for name, point in zip(expected, points[1:], strict=True)
    ]
    assert found.distance == pytest.approx([np.nan, *gaps], rel=1e-3, abs=0.05, nan_ok=True)
    assert f"{expected.count('')} rows" in warnings["outside_zones"]


def test_a_home_in_two_zones_takes_the_smaller():
    people, points = homes()
    found, warnings = located(people, {"a": ("City", CITY), "b": ("County", shapely.box(-500, -500, 1500, 1500))})
    assert found.zone.tolist() == np.where(shapely.contains(CITY, points), "City", "County").tolist()
    assert f"{people['treated'].sum()} rows" in warnings["zones_overlap"]


@pytest.mark.parametrize("location", [{"x": "y", "y": "x", "crs": FEET}, {"x": "x", "y": "y", "crs": UTM}])
def test_zones_that_hold_nobody_are_refused(location):
    with pytest.raises(DataError, match=r"No row lies in a zone.*the location's columns and 'crs'"):
        located(homes()[0], location=location)
