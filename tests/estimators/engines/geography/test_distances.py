import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Geod

from estimators.core.method import Context
from estimators.engines.geography.border import distance_to_border
from estimators.engines.geography.geojson import read_border
from estimators.engines.geography.nearby import medians_within
from estimators.engines.geography.places import Places
from tests.estimators.methods.geo_match.towns import BORDER, DEGREES, codes, match, members, message, refusal, town

WGS84 = Geod(ellps="WGS84")
SQUARE = [[0, 0], [10, 0], [10, 10], [0, 10], [0, 0]]
HOLE = [[4, 4], [6, 4], [6, 6], [4, 6], [4, 4]]
LINE = {"type": "LineString", "coordinates": [[0, 0, 99], [0, 0, 99], [0, 10, 99]]}


def feature(geometry):
    return {"type": "Feature", "properties": {"name": "limit"}, "geometry": geometry}


def distances(kind, points, border):
    return distance_to_border(Places(kind, np.array(points, dtype=float)), read_border(border).lines, Context())


@pytest.mark.parametrize(
    ("border", "expected"),
    [
        (LINE, [3, 185**0.5]),
        (feature(LINE), [3, 185**0.5]),
        ({"type": "MultiLineString", "coordinates": [[[0, 0], [0, 10]], [[12, 0], [12, 20]]]}, [3, 1]),
        ({"type": "Polygon", "coordinates": [SQUARE]}, [3, 5]),
        ({"type": "MultiPolygon", "coordinates": [[SQUARE, HOLE]]}, [1, 5]),
        ({"type": "GeometryCollection", "geometries": [LINE, {"type": "Point", "coordinates": [3, 5]}]}, [3, 185**0.5]),
        ({"type": "FeatureCollection", "features": [feature(None), feature(LINE)]}, [3, 185**0.5]),
    ],
)
def test_every_kind_of_geojson_is_measured_to_its_lines(border, expected):
    assert distances("metres", [[3, 5], [13, 14]], border) == pytest.approx(expected)


@given(st.floats(-180, 180), st.floats(-75, 75), st.floats(0.01, 3))
def test_distance_in_degrees_is_the_least_geodesic_to_the_line(longitude, latitude, span):
    corners = np.array([[-1, -1], [0.2, 0.1], [1, -0.5]]) * span + [longitude, latitude]
    points = np.array([[0, 0.8], [0.5, -0.9], [-1.5, -1]]) * span + [longitude, latitude]
    along = np.linspace(0, 2, 4001)
    dense = [np.interp(along, [0, 1, 2], side) for side in corners.T]
    expected = [WGS84.inv(*np.tile(point, (len(along), 1)).T, *dense)[2].min() for point in points]
    found = distances("degrees", points, {"type": "LineString", "coordinates": corners.tolist()})
    assert found == pytest.approx(expected, rel=1e-5)


def test_a_border_may_cross_the_date_line():
    border = {"type": "LineString", "coordinates": [[179.9, -17], [-179.9, -17]]}
    expected = WGS84.inv(180, -17, 180, -17.01)[2]
    assert distances("degrees", [[179.95, -17.01], [-179.95, -17.01]], border) == pytest.approx(expected, abs=0.1)


def test_pairs_are_as_far_apart_as_their_geodesic():
    people = town()
    people[["lon", "lat"]] = 50 * (people[["lon", "lat"]] - [10, 50]) + [10, 50]
    result = match(people, location=DEGREES)
    treated, control = members(result, people, "distance")
    expected = WGS84.inv(treated["lon"], treated["lat"], control["lon"], control["lat"])[2]
    assert result.table("pairs").query("design == 'distance'")["distance_m"].to_numpy() == pytest.approx(
        expected, abs=0.01
    )
    assert result.table("pairs").query("design == 'distance'")["cost"].to_numpy() == pytest.approx(expected, abs=0.01)


@given(st.integers(0, 1000), st.floats(20, 900))
def test_nearby_is_the_median_of_the_sites_inside_the_radius(seed, radius):
    people, sites = town(35, 35, seed)[["lon", "lat"]].to_numpy(), town(15, 15, seed + 1)
    places, prices = sites[["lon", "lat"]].to_numpy(), sites["income"]
    expected = [prices[WGS84.inv(*np.tile(home, (30, 1)).T, *places.T)[2] <= radius].median() for home in people]
    found = medians_within(Places("degrees", people), Places("degrees", places), prices.to_numpy(), radius, Context())
    np.testing.assert_allclose(found, expected)


def test_a_border_a_column_of_metres_and_a_score_give_one_buffer():
    people = town()
    inside = people["id"][people["x"].abs() <= 250].tolist()
    for fields in ({"border": BORDER}, {"border_distance": "x"}, {"location": {"score": "x", "cutoff": 0}}):
        assert sorted(match(people, buffer_m=250, **fields).table("people")["id"]) == sorted(inside)


def test_a_features_properties_are_no_part_of_the_request():
    border = feature(BORDER) | {"properties": {"dataset": "local-authority-district"}}
    assert match(town(), border=border).table("people")["border_distance_m"].max() == town()["x"].abs().max()


def test_a_score_at_the_edge_of_the_buffer_is_inside():
    people = pd.DataFrame({"id": [1, 2], "treated": [1, 0], "score": [0.8, 0.6], "voted": [1, 0]})
    result = match(people, location={"score": "score", "cutoff": 0.7}, buffer_m=0.1, pair_reward="max_pairs")
    assert result.table("pairs").query("design == 'distance'")["distance_m"].tolist() == pytest.approx([0.2])


def test_a_cutoff_that_does_not_separate_the_sides_is_warned_of():
    assert "cutoff_crossed" in codes(match(town(), location={"score": "x", "cutoff": 200}))
    assert "cutoff_crossed" not in codes(match(town(), location={"score": "x", "cutoff": 0}))


def test_people_with_nothing_nearby_are_set_aside_by_name():
    people, sales = town(), town(seed=1).query("y < 500")
    nearby = [{"name": "wealth", "dataset": sales, "value": "income", "radius_m": 200}]
    result = match(people, nearby=nearby, covariates=["wealth"])
    reach = np.hypot(*(people[axis].to_numpy()[:, None] - sales[axis].to_numpy() for axis in "xy")).min(axis=1)
    assert len(result.table("people")) == (reach <= 200).sum() < len(people)
    assert "nothing within 200 m, nearby 'wealth'" in message(result, "missing_values")


@pytest.mark.parametrize(
    ("spoil", "code"),
    [
        (lambda sales: sales.rename(columns={"lat": "lon", "lon": "lat"}), "swapped_coordinates"),
        (lambda sales: sales.assign(lat=sales["lat"] + 1), "nothing_nearby"),
        (lambda sales: sales.assign(income=np.nan), "nothing_nearby"),
        (lambda sales: sales.assign(income="dear"), "not_a_number"),
    ],
)
def test_a_fault_in_the_second_dataset_names_it(spoil, code):
    nearby = [{"name": "wealth", "dataset": spoil(town(seed=1)), "value": "income"}]
    error = refusal(town(), location=DEGREES, nearby=nearby)
    assert (error.code, "nearby 'wealth'" in error.detail) == (code, True)


def test_sites_with_no_value_are_counted_and_are_in_no_median():
    sales = town(seed=1).assign(income=lambda rows: rows["income"].mask(rows.index < 3))
    nearby = {"name": "wealth", "dataset": sales, "value": "income", "radius_m": 5000}
    result = match(town(), nearby=[nearby])
    assert "3 rows" in message(result, "missing_nearby_rows")
    assert result.table("people")["wealth"].to_numpy() == pytest.approx(sales["income"].median())
    assert refusal(town(), nearby=[nearby | {"dataset": sales.assign(income=np.nan)}]).code == "nothing_nearby"
