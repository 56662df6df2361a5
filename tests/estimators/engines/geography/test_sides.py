import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators.core.method import Context
from estimators.engines.geography.border import sides_of_lines
from tests.estimators.methods.geo_match.towns import (
    BORDER,
    BORDER_IN_DEGREES,
    DEGREES,
    codes,
    match,
    message,
    severity,
    town,
)

QUICKLY = {"designs": ["distance"], "outcomes": []}


def box(west, south, east, north):
    return shapely.box(west, south, east, north).__geo_interface__


def together(*shapes):
    return {"type": "GeometryCollection", "geometries": shapes}


def line(*positions):
    return {"type": "LineString", "coordinates": positions}


def crossed(count):
    people = town(40, 60)
    return people.assign(treated=people["treated"].mask(people.index < count, 0))


@pytest.mark.parametrize(
    "fields",
    [
        {"border": BORDER},
        {"border": BORDER_IN_DEGREES, "location": DEGREES},
        {"border": together(line([0, -100], [0, 499]), line([0, 1100], [0, 499.001]))},
        {"border": box(0, -100, 600, 1100)},
        {"border": box(-600, -100, 0, 1100)},
        {"border": together(box(-600, -100, 0, 1100), box(0, -100, 600, 1100))},
        {"border_distance": "x"},
    ],
)
def test_people_across_the_border_from_their_treatment_are_counted_and_serious_past_five_percent(fields):
    none, five, six = (match(crossed(count), **QUICKLY, **fields) for count in (0, 5, 6))
    assert [severity(result, "wrong_side") for result in (none, five, six)] == [None, "caution", "serious"]
    assert "5 rows (1, 2, 3, 4, 5)" in message(five, "wrong_side")


def test_a_polygon_that_has_nothing_to_do_with_treatment_is_serious():
    people = town(40, 60).assign(treated=lambda rows: rows.index % 2)
    result = match(people, border=box(0, -100, 600, 1100), **QUICKLY)
    assert "Of the 100 people" in message(result, "wrong_side")
    assert "50 rows" in message(result, "wrong_side")


def test_a_few_treated_among_the_controls_are_serious_however_many_the_controls():
    assert severity(match(town(4, 96), border=line([-600, -100], [-600, 1100]), **QUICKLY), "wrong_side") == "serious"


def test_a_hole_is_outside_its_polygon():
    ring = shapely.box(-900, -900, 900, 1900).difference(shapely.box(-600, -100, 0, 1100))
    assert not codes(match(town(), border=ring.__geo_interface__, **QUICKLY)) & {"wrong_side", "shared_edges"}


def test_people_beyond_the_end_of_a_line_are_on_neither_side():
    people = town(40, 60).assign(treated=lambda rows: rows["treated"].where(rows["y"] < 700, 1 - rows["treated"]))
    assert "wrong_side" not in codes(match(people, border=line([0, -100], [0, 700]), **QUICKLY))


@settings(max_examples=20, derandomize=True)
@given(st.integers(0, 10**6))
def test_the_sides_of_a_jagged_ring_are_its_inside_and_its_outside(seed):
    rng = np.random.default_rng(seed)
    angles = (np.arange(12) + rng.uniform(size=12)) * np.pi / 6
    star = shapely.Polygon(rng.uniform(5, 100, (12, 1)) * np.column_stack([np.cos(angles), np.sin(angles)]))
    points = rng.uniform(-150, 150, (300, 2))
    sign, _ = sides_of_lines(points, [shapely.get_coordinates(star)], Context())
    assert abs(sign @ np.where(shapely.contains_xy(star, *points.T), 1, -1)) == len(points)


@pytest.mark.parametrize("sliver", [0, 0.4])
def test_a_citys_wards_are_a_false_border_until_they_are_merged(sliver):
    # On this grid nobody faces the wards' junction, or is as near to one edge as to the other.
    people = town(60, 60).assign(x=lambda rows: rows["x"] // 20 * 20 + 5, y=lambda rows: rows["y"] // 20 * 20 + 10)
    wards = together(box(0, -2000, 2000, 500), box(0, 500 + sliver, 2000, 3000))
    result = match(people, border=wards, buffer_m=500, **QUICKLY)
    misled = ((people["x"] > 0) & ((people["y"] - 500).abs() < people["x"])).sum()
    assert severity(result, "shared_edges") == "serious"
    assert f"For {misled} of the 120 people" in message(result, "shared_edges")
    merged = match(people, border=box(0, -2000, 2000, 3000), buffer_m=500, **QUICKLY)
    assert not codes(merged) & {"shared_edges", "wrong_side"}


def test_the_edge_between_a_treated_and_an_untreated_polygon_is_a_true_border():
    districts = together(box(-2000, -2000, 0, 3000), box(0, -2000, 2000, 3000))
    assert severity(match(town(), border=districts, buffer_m=500, **QUICKLY), "shared_edges") == "caution"


def test_polygons_that_meet_at_a_corner_share_no_edge():
    corner = together(box(0, -100, 600, 1100), box(600, 1100, 900, 1400))
    assert "shared_edges" not in codes(match(town(), border=corner, **QUICKLY))


def test_a_score_on_the_wrong_side_of_its_cutoff_is_serious_and_speaks_of_no_border():
    result = match(crossed(20), location={"score": "x", "cutoff": 0}, buffer_m=600, **QUICKLY)
    assert severity(result, "cutoff_crossed") == "serious"
    assert "border" not in result.summary + message(result, "cutoff_crossed") + pd.DataFrame(result.sample).to_string()
