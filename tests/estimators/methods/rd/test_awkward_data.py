import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from estimators.core.errors import CutlineError, SpecError
from estimators.core.result import jsonable
from tests.estimators.methods.rd.studies import codes, message, numbers, rd, study
from tests.summaries import check_summary

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize(
    "fields",
    [
        {"outcomes": []},
        {"outcomes": ["y", "y"]},
        {"outcomes": ["x"]},
        {"covariates": ["y"]},
        {"treatment": "d", "covariates": ["d"]},
        {"categorical": ["school"]},
        {"cutoff": "x"},
        {"cutoff": True},
        {"bandwidth": 0},
        {"bandwidth": "wide"},
        {"bias_bandwidth": -1},
        {"cluster_across_cutoff": True},
    ],
    ids=str,
)
def test_a_request_that_makes_no_sense_is_refused(fields):
    with pytest.raises(SpecError):
        rd(study(), **fields)


@pytest.mark.parametrize(
    ("columns", "fields", "code", "words"),
    [
        ({}, {"cutoff": 650}, "cutoff_out_of_range", "untreated side"),
        ({"x": np.nan}, {}, "no_rows", "'x'"),
        ({"y": np.nan}, {}, "no_rows", "'y'"),
        ({"z1": np.nan}, {"covariates": ["z2", "z1"]}, "no_rows", "because 'z1' is"),
        ({"w": 0}, {"weights": "w"}, "no_rows", "'w'"),
        ({"w": lambda f: f["w"].mask(f.index == 4, -1)}, {"weights": "w"}, "negative_weight", "1 row (5)"),
        ({"y": lambda f: f["y"].mask(f.index == 4, 1e300)}, {}, "extreme_values", "1 row (5)"),
        ({"z1": lambda f: f["z1"].mask(f.index == 4, -666666666)}, {"balance": ["z1"]}, "census_missing_code", "'z1'"),
        ({"d": lambda f: f["g"]}, {"treatment": "d"}, "not_a_number", '{"column": "d", "is"'),
        (
            {"w": lambda f: f["w"].mask(f["x"].abs().rank() == 1, 1e29)},
            {"weights": "w"},
            "too_few_distinct_scores",
            "weight",
        ),
        ({"y": 0.1}, {}, "constant_outcome", "'y'"),
        ({"y": 0.1}, {"bandwidth": "ik"}, "constant_outcome", "'y'"),
        ({"y": 0.1}, {"bandwidth": 9}, "constant_outcome", "'y'"),
        ({"d": 1}, {"treatment": "d"}, "no_first_stage", "does not change"),
        ({"z1": lambda f: 3 * f["d"]}, {"treatment": "d", "covariates": ["z1"]}, "no_first_stage", "covariate"),
        ({"d": lambda f: f["d"].where(f["x"] >= 0)}, {"treatment": "d"}, "too_few_distinct_scores", "empty treatment"),
        ({"school": 1}, {"cluster": "school"}, "too_few_clusters", "1 cluster"),
        ({"x": lambda f: f["x"].round().clip(upper=1)}, {"bandwidth": 9}, "too_few_distinct_scores", "2 distinct"),
        ({"x": lambda f: f["x"].round().clip(upper=3)}, {}, "too_few_distinct_scores", "4 distinct"),
        ({"x": lambda f: f["x"].round()}, {"bandwidth": 1.5}, "too_few_distinct_scores", "wider bandwidth"),
    ],
)
def test_rows_that_cannot_answer_give_a_message_and_no_number(columns, fields, code, words):
    with pytest.raises(CutlineError) as raised:
        rd(study().assign(**columns), **fields)
    assert raised.value.code == code
    assert words in raised.value.detail


@pytest.mark.parametrize(
    ("columns", "fields", "code"),
    [
        ({"d": lambda f: f["z2"] > 0}, {"treatment": "d"}, "weak_first_stage"),
        ({"d": lambda f: 1 - f["d"]}, {"treatment": "d"}, "negative_first_stage"),
        ({"d": lambda f: f["x"] >= 0}, {"treatment": "d"}, "exact_first_stage"),
        ({"d": lambda f: 4 * f["d"]}, {"treatment": "d"}, "treatment_not_yes_no"),
        ({"x": lambda f: f["x"].mask(f["x"].between(-5, 0) & (f["z2"] > -0.5), -f["x"])}, {}, "density_discontinuity"),
        ({"z2": lambda f: f["z2"] + (f["x"] >= 0)}, {"balance": ["z2"]}, "covariate_imbalance"),
        ({"z2": lambda f: f["x"] >= 0}, {"balance": ["z2"]}, "covariate_imbalance"),
        ({"z2": np.nan}, {"balance": ["z2"]}, "balance_not_tested"),
        ({"y": lambda f: f["y"].mask((f["x"] < 0) & (f["z2"] > 0))}, {}, "differential_attrition"),
        ({"x": lambda f: f["x"].round()}, {}, "mass_points"),
        ({"x": lambda f: f["x"].round()}, {"bandwidth": 4}, "few_distinct_scores"),
        ({"x": lambda f: f["x"].round().clip(upper=3)}, {"bandwidth": 9}, "density_not_tested"),
        ({"x": lambda f: f["x"].mask(f["x"].between(0, 6))}, {"bandwidth": 10}, "gap_at_cutoff"),
        ({"x": lambda f: (f["x"].round() / 10).astype("float32")}, {"cutoff": 0.7}, "rounding_at_cutoff"),
        ({"school": lambda f: f["school"] % 5}, {"cluster": "school"}, "few_clusters"),
        ({"school": lambda f: f.index % 28}, {"cluster": "school"}, "few_clusters"),
        ({"y": lambda f: f["x"] >= 0}, {"bandwidth": 9}, "no_sampling_error"),
        ({}, {"bandwidth": 0.3}, "few_rows"),
        ({"d": lambda f: 2.0 * (f["x"] >= 0)}, {"treatment": "d"}, "exact_first_stage"),
        ({"z1": lambda f: f["z1"].mask(f["g"] == "a")}, {"outcomes": ["y", "z1"], "by": "g"}, "no_rows"),
        ({"w": lambda f: f["w"].mask(f.index % 100 == 0, 1e4)}, {"weights": "w"}, "few_rows"),
        ({"school": lambda f: f["school"].mask(f.index % 3 > 0, 0)}, {"cluster": "school"}, "few_clusters"),
        ({"y": lambda f: f["y"].mask(f.index % 50 == 0, -999)}, {}, "stray_outcomes"),
        ({"z1": lambda f: f["z1"].mask(f.index == 4, -999)}, {"covariates": ["z1"]}, "stray_covariates"),
        ({"y": lambda f: f["y"] + 1800 * (f["g"] == "a")}, {"by": "g"}, "outcome_scale_differs"),
        ({"y": lambda f: f["y"] + 1800 * (f["g"] == "a")}, {"covariates": ["g"]}, "outcome_scale_differs"),
        (
            {"x": lambda f: f["x"].round(), "d": lambda f: f["x"] >= 2},
            {"treatment": "d"},
            "treatment_changes_elsewhere",
        ),
        ({"y": lambda f: f["z2"] > 2.3}, {}, "few_events"),
        ({}, {"covariates": ["school"], "categorical": ["school"]}, "many_covariates"),
        ({"x": lambda f: f["x"].round()}, {"cluster": "x"}, "clustered_by_score"),
    ],
)
def test_each_flaw_raises_its_warning(columns, fields, code):
    result = rd(study().assign(**columns), **fields)
    assert code in codes(result)
    check_summary(result)


def test_a_sound_study_raises_no_warning():
    frame = study().assign(passed=lambda frame: frame["y"] > 3.5)
    fields = {"treatment": "d", "covariates": ["z1", "g"], "cluster": "school", "weights": "w"}
    assert rd(frame, outcomes=["y", "passed"], **fields).warnings == []


def test_a_first_stage_that_is_weak_only_once_corrected_is_called_weak():
    result = rd(study(), treatment="d", bandwidth=10, bias_bandwidth=3)
    assert result.find("effect_robust").first_stage_f < 10 < result.find("effect").first_stage_f
    assert "weak_first_stage" in codes(result)


def test_a_chosen_bandwidth_too_narrow_for_coarse_scores_is_widened():
    x = np.tile(np.arange(-8.0, 8), 500)
    y = x**2 * np.sign(x) + 2 * (x >= 0) + np.random.default_rng(0).normal(size=len(x)) / 100
    result = rd(pd.DataFrame({"x": x, "y": y}))
    assert "bandwidth_widened" in codes(result)
    assert result.find("effect_robust").estimate == pytest.approx(2, abs=0.02)


def test_a_code_for_missing_among_the_scores_is_named_and_barely_moves_the_estimate():
    frame = study()
    result = rd(frame.assign(x=frame["x"].mask(frame.index == 6, 999_999)))
    assert "1 row (7)" in message(result, "stray_scores")
    estimate, std_error = numbers(rd(frame))[0]
    assert result.find("effect").estimate == pytest.approx(estimate, abs=std_error / 2)


@pytest.mark.parametrize(
    ("sd", "pushed_over", "expected"),
    [(6, 0, set()), (6, 0.3, {"density_discontinuity"}), (2, 0.3, {"density_inconclusive"})],
)
def test_coarse_scores_are_called_bunched_only_when_they_are(sd, pushed_over, expected):
    rng = np.random.default_rng(0)
    x = rng.normal(-sd / 2, sd, 20_000).round()
    x[(x == -1) & (rng.random(len(x)) < pushed_over)] = 0
    result = rd(pd.DataFrame({"x": x, "y": rng.normal(size=len(x))}))
    assert {name for name in codes(result) if name.startswith("density")} == expected
    assert ("no clear sign of scores bunching" in result.summary) == (pushed_over == 0)
    assert "bunch" in result.summary
    p_value, table = result.diagnostics["density_p_value"], result.table("density")
    assert (p_value < 0.05) == (pushed_over > 0)
    assert p_value == table["p_value"][0] == table["narrow_p_value"][0] == result.diagnostics["density_narrow_p_value"]


def test_a_group_or_outcome_that_fails_leaves_null_rows_and_the_rest():
    frame = study().assign(flat=1.0, g=lambda frame: frame["g"].mask(frame["x"] > 30, "top"))
    result = rd(frame, outcomes=["flat", "y"], by="g", treatment="d")
    assert result.find("effect", "g=top", variable="y").estimate is None
    assert result.find("first_stage", variable="flat").estimate is None
    assert result.find("effect", variable="y") == rd(frame, treatment="d").find("effect")
    assert "'y where g=top'" in message(result, "too_few_distinct_scores")
    assert "'flat'" in message(result, "constant_outcome")


def test_collinear_covariates_are_named_and_change_nothing():
    frame = study().assign(copy=lambda frame: 2 * frame["z1"] + 1, one=0.1, side=lambda frame: frame["x"] >= 0)
    result = rd(frame, covariates=["z1", "copy", "one", "side", "x"])
    assert "'copy', 'one', 'side' and 'x'" in message(result, "collinear_covariates")
    assert_allclose(numbers(result), numbers(rd(frame, covariates=["z1"])), rtol=1e-8)


def test_every_row_set_aside_is_counted():
    frame = study()
    for row, column in enumerate(["x", "w", "school", "d", "z1", "y"]):
        frame[column] = frame[column].mask(frame.index == row)
    fields = {"weights": "w", "cluster": "school", "treatment": "d", "covariates": ["z1"]}
    result = rd(frame.astype({"school": "Int64", "d": "boolean"}), **fields)
    assert [step.rows for step in result.sample] == list(range(1500, 1493, -1))
    assert_allclose(numbers(result), numbers(rd(frame.dropna(), **fields)), rtol=1e-10)


def test_the_summary_doubts_an_interval_only_when_its_own_rows_are_few():
    assert "may be too narrow" in rd(study(), cluster="g").summary
    result = rd(study().assign(g=lambda frame: frame.index < 60), by="g")
    assert "few_rows" in codes(result)
    assert "may be too narrow" not in result.summary


@given(
    st.integers(1, 60),
    st.sampled_from([None, 0, -1]),
    st.sampled_from(["mse", "ik", 25.0, 1e9]),
    st.sets(
        st.sampled_from([("treatment", "d"), ("cluster", "g"), ("weights", "w"), ("by", "g"), ("kernel", "uniform")])
    ),
    st.sampled_from([[], ["z1"], ["z1", "school"]]),
    st.booleans(),
)
def test_any_small_file_gives_a_coded_error_or_a_complete_result(size, decimals, bandwidth, fields, covariates, rare):
    frame = study(size, decimals, seed=size)
    frame = frame.assign(y=frame["y"] > 5.5) if rare else frame
    try:
        result = rd(frame, bandwidth=bandwidth, covariates=covariates, categorical=covariates[1:], **dict(fields))
    except CutlineError:
        return
    json.dumps([jsonable(result.estimates), [figure.spec for figure in result.figures.values()]], allow_nan=False)
    assert all(row.estimate is None or np.isfinite([row.estimate, row.std_error]).all() for row in result.estimates)
    assert (result.table("bins")["n"] >= 10).all()
    check_summary(result)


@pytest.mark.parametrize("column", ["x", "y", "d", "z1"])
@pytest.mark.parametrize("bandwidth", ["mse", "ik"])
def test_one_enormous_value_gives_a_warning_that_names_its_column(column, bandwidth):
    frame = study(600)
    frame.loc[frame["x"].abs().idxmin(), column] = 1e29
    result = rd(frame, bandwidth=bandwidth, treatment="d", covariates=["z1"], weights="w")
    assert any(f"Column '{column}'" in notice.message for notice in result.warnings)
    check_summary(result)
