import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators.core.errors import CutlineError
from estimators.engines.geography.geojson import read_border
from tests.estimators.methods.geo_match.towns import BORDER, BORDER_IN_DEGREES, DEGREES, codes, match, refusal, town

SWAPPED = {"latitude": "lon", "longitude": "lat"}


def line(*positions):
    return {"type": "LineString", "coordinates": list(positions)}


def by_side(rows):
    return rows["treated"] * 200


@pytest.mark.parametrize(
    ("changes", "fields", "code", "words"),
    [
        ({}, {"location": SWAPPED, "border": BORDER_IN_DEGREES}, "swapped_coordinates", "look swapped"),
        ({}, {"location": DEGREES, "border": line([49.99, 10], [50.02, 10])}, "swapped_coordinates", "look swapped"),
        ({"lon": -122.3}, {"location": SWAPPED}, "swapped_coordinates", "Exchange it with 'lat'"),
        ({"lon": -74.6}, {"location": SWAPPED}, "swapped_coordinates", "Antarctica"),
        ({}, {"location": {"latitude": "y", "longitude": "x"}}, "invalid_coordinates", "'x' and 'y'"),
        ({"x": 1e200}, {}, "invalid_coordinates", "75 rows"),
        ({}, {"location": DEGREES, "border": line([12, 49], [12, 51])}, "border_too_far", "143 km"),
        ({}, {"border": line([9000, 0], [9000, 10]), "buffer_m": 750}, "border_too_far", "far from everyone"),
        ({}, {"border": BORDER, "buffer_m": 5}, "empty_buffer", "Widen 'buffer_m'"),
        ({"id": lambda rows: rows["id"].replace("p7", "p2")}, {}, "duplicate_id", "2 rows (3, 8)"),
        ({"treated": 1}, {}, "one_side_empty", "no controls"),
        ({"treated": "no"}, {}, "one_side_empty", "no treated people"),
        ({"treated": 2}, {}, "not_yes_no", "'treated'"),
        ({"far": by_side}, {"border_distance": "far", "buffer_m": 99}, "one_side_empty", "buffer of 99 m"),
        ({"age": lambda rows: rows["age"].where(rows["x"] > 0)}, {"covariates": ["age"]}, "one_side_empty", "'age'"),
        ({"x": np.nan}, {}, "no_rows", "nobody to match"),
        ({"ward": by_side}, {"strata": ["sex", "ward", "party"]}, "no_pairs", "value of 'ward' with"),
        ({}, {"caliper_m": 1}, "no_pairs", "caliper of 1 m"),
        ({}, {"pair_reward": 1}, "no_pairs", "reward of 1"),
        (
            {"ward": by_side},
            {"designs": ["combined"], "fine": [{"column": "ward"}]},
            "no_pairs",
            "fine balance on 'ward'",
        ),
        ({"voted": "maybe"}, {}, "not_a_number", "'voted'"),
    ],
)
def test_each_fault_in_the_rows_has_its_own_message(changes, fields, code, words):
    error = refusal(town().assign(**changes), **fields)
    assert error.code == code
    assert words in error.detail


@pytest.mark.parametrize(
    ("fields", "field", "words"),
    [
        ({"location": {"latitude": "lat"}}, "location", "'latitude' and 'longitude'"),
        ({"location": {"x": "x", "y": "x"}}, "location", "its own"),
        ({"location": None}, "", "nothing to match on"),
        ({"location": None, "designs": ["distance"]}, "designs", "needs a 'location'"),
        ({"location": None, "covariates": ["age"], "caliper_m": 0}, "caliper_m", "needs a 'location'"),
        ({"location": {"score": "x", "cutoff": 0}, "border": BORDER}, "border", "needs a 'location'"),
        ({"designs": ["covariates"]}, "designs", "needs 'covariates'"),
        ({"buffer_m": 750}, "buffer_m", "Give 'border'"),
        ({"border": BORDER, "border_distance": "x"}, "border_distance", "not both"),
        ({"border": BORDER, "buffer_m": 50, "balance_buffers_m": [60]}, "balance_buffers_m", "wider"),
        ({"pair_reward": "mean"}, "pair_reward", "'median' or 'max_pairs'"),
        ({"mean": [{"column": "age"}]}, "mean.0", "either"),
        ({"fine": [{"column": "age", "bins": 1}]}, "fine.0.bins", "from 2"),
        ({"covariates": ["age", "age"]}, "covariates", "more than once"),
        ({"covariates": ["voted"]}, "", "must not see an outcome"),
        ({"exact": ["treated"]}, "", "cannot be matched on"),
        ({"fine": [{"column": "agee"}]}, "fine.0.column", "Did you mean 'age'"),
        ({"border": {"coordinates": []}}, "border", "with a 'type'"),
        ({"border": {"type": "Circle"}}, "border", "'Circle'"),
        ({"border": {"type": "Point", "coordinates": [0, 0]}}, "border", "no line or polygon"),
        ({"border": {"type": "FeatureCollection", "features": []}}, "border", "no line or polygon"),
        ({"border": line([0, 0], [0, 1e-300])}, "border", "no line or polygon"),
        ({"border": line()}, "border", "at least 2"),
        ({"border": line([0, 0], [1, "1"])}, "border", "border.coordinates.1"),
        ({"border": line([0, 0], [1, float("nan")])}, "border", "finite"),
        ({"border": {"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [1, 1], [0, 1]]]}}, "border", "not closed"),
        ({"location": DEGREES, "border": BORDER}, "border", "not degrees"),
        ({"location": DEGREES, "border": line([47, -122], [48, -122])}, "border", "swapped"),
    ],
)
def test_a_faulty_request_is_refused_at_its_field(fields, field, words):
    (error,) = refusal(town(), **fields).errors
    assert error.field == field
    assert words in error.message


@pytest.mark.parametrize(
    ("changes", "fields", "code"),
    [
        ({}, {"location": {"x": "lon", "y": "lat"}}, "coordinates_look_like_degrees"),
        ({"km": lambda rows: rows["x"] / 1000}, {"border_distance": "km", "buffer_m": 300}, "border_distance_units"),
        (
            {"lat": [0] + [50.0] * 74, "lon": lambda r: r["lon"] * (r.index > 0)},
            {"location": DEGREES},
            "zero_coordinates",
        ),
        ({}, {"location": SWAPPED}, "coordinates_may_be_swapped"),
        ({}, {"covariates": ["age"]}, "no_constraints"),
        ({"age": lambda rows: rows["age"] + 20 * rows["treated"]}, {"covariates": ["age"]}, "imbalance"),
        ({}, {"caliper_m": 150}, "few_matched"),
    ],
)
def test_a_likely_mistake_is_warned_of(changes, fields, code):
    assert code in codes(match(town().assign(**changes), **fields))
    assert code not in codes(match(town(), pair_reward="max_pairs", designs=["distance"]))


def test_every_row_set_aside_is_accounted_for():
    people = town().astype({"treated": "Int64", "age": "Int64"})
    people.loc[0, "treated"], people.loc[[1, 2], "y"], people.loc[3, "sex"], people.loc[4, "age"] = (
        None,
        None,
        " ",
        None,
    )
    result = match(people, strata=["sex"], covariates=["age"])
    assert [step.rows for step in result.sample[:5]] == [75, 74, 72, 71, 70]
    assert len([notice for notice in result.warnings if notice.code == "missing_values"]) == 4


def test_a_covariate_that_is_only_reported_on_may_have_gaps():
    people = town().assign(age=lambda rows: rows["age"].mask(rows.index < 4))
    before = match(people, covariates=["age"], designs=["distance"]).table("balance").iloc[0]
    assert (before["n_treated"], before["mean_treated"]) == (26, pytest.approx(people["age"][:30].mean()))


def test_an_empty_dataset_is_refused():
    assert refusal(town()[:0]).code == "no_rows"


json_values = st.recursive(
    st.none()
    | st.floats()
    | st.integers()
    | st.sampled_from(["Polygon", "LineString", "Feature", "GeometryCollection"]),
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.fixed_dictionaries(dict.fromkeys(["type", "coordinates", "geometry", "geometries"], inner))
    ),
)


@given(json_values)
def test_any_json_is_a_border_or_a_plain_complaint(value):
    try:
        lines = read_border(value).lines
    except ValueError as error:
        lines, complaint = [], str(error)
    assert all(np.isfinite(found).all() for found in lines) if lines else "border" in complaint


odd_columns = st.sampled_from([0, 1.5, 1e99, 1e-300, "a", None, True]).flatmap(
    lambda odd: st.lists(st.sampled_from([odd, odd, 0, 1]), min_size=8, max_size=8)
)


@settings(max_examples=25)
@given(st.dictionaries(st.sampled_from(["x", "age", "party", "spent", "treated"]), odd_columns, min_size=1, max_size=2))
@pytest.mark.filterwarnings("error")
def test_odd_columns_give_a_valid_match_or_a_named_error(columns):
    people = town(4, 4).assign(**{name: pd.Series(values).infer_objects() for name, values in columns.items()})
    fields = {"covariates": ["age", "party"], "mean": [{"column": "age", "std_tolerance": 0.5}], "border": BORDER}
    try:
        pairs, code = match(people, outcomes=["spent"], **fields).table("pairs"), None
    except CutlineError as error:
        code = error.code
    if code is None:
        assert np.isfinite(pairs["cost"]).all()
        assert not pairs.duplicated(["design", "control_id"]).any()
    else:
        assert code != "error"
