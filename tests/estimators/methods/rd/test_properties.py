import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose

from estimators.methods.rd.simulate import CUTOFF, EFFECT, simulate_applicants
from estimators.stats.local.bandwidths import mse_bandwidths
from estimators.stats.local.local_linear import local_linear
from estimators.stats.local.sides import Side, ascending_order, split_at_cutoff
from tests.estimators.methods.rd.studies import numbers, rd, study
from tests.examples import example_result


@given(st.lists(st.floats(allow_nan=False) | st.sampled_from([0.0, -0.0, 1.0, 1 + 2e-16, 1 + 5e-16, -1 - 2e-16])))
def test_the_fast_sort_is_a_stable_sort(values):
    score = np.array(values, dtype=float)
    assert ascending_order(score).tolist() == np.argsort(score, kind="stable").tolist()


@given(
    st.lists(st.integers(0, 60), min_size=4, max_size=40) | st.lists(st.integers(0, 60), min_size=12, unique=True),
    st.integers(0, 60),
)
def test_neighbour_residuals_in_any_window_are_those_of_a_search(scores, reach):
    distance = np.sort(scores).astype(float)
    values = np.random.default_rng(0).normal(size=len(distance))
    side = Side(distance, values[None])
    rows = side.rows_within(max(reach, distance[3]), "uniform")
    expected = []
    for row in range(rows):
        gaps = np.abs(distance[:rows] - distance[row])
        gaps[row] = np.inf
        near = values[:rows][gaps <= np.sort(gaps)[2]]
        expected.append(np.sqrt(len(near) / (len(near) + 1)) * (values[row] - near.mean()))
    variances = [side.neighbour_covariance(np.eye(rows)[row, : row + 1], np.eye(1), rows).item() for row in range(rows)]
    assert_allclose(variances, np.square(expected), atol=1e-12)


@given(st.floats(-9, 9), st.floats(-9, 9), st.floats(-9, 9), st.sampled_from(["triangular", "uniform", "epanechnikov"]))
def test_the_bias_correction_is_exact_for_a_quadratic(jump, slope, curve, kernel):
    x = np.linspace(-1, 1, 101)
    y = slope * x + (x >= 0) * (jump + curve * x**2)
    found = local_linear(x, y, 0.5, bias_bandwidth=0.8, kernel=kernel).estimates(0.95)["effect_robust"]
    assert found.estimate == pytest.approx(jump, abs=1e-9)


@pytest.mark.parametrize("bandwidth", ["mse", "ik"])
@pytest.mark.parametrize(("x_unit", "y_unit"), [(1e-29, 1e28), (1e28, 1e-29)])
def test_units_and_row_order_change_nothing(bandwidth, x_unit, y_unit):
    frame, fields = study(decimals=1), {"treatment": "d", "covariates": ["z1"], "bandwidth": bandwidth}
    moved = frame.assign(x=frame["x"] * x_unit, y=frame["y"] * y_unit, z1=frame["z1"] / y_unit)
    found, expected = rd(moved.sample(frac=1, random_state=0), **fields), rd(frame, **fields)
    assert_allclose(numbers(found) / y_unit, numbers(expected), rtol=1e-7)
    assert found.diagnostics == pytest.approx(expected.diagnostics)


def test_a_cutoff_column_is_the_same_as_centring_first():
    frame = study(decimals=0)
    shifted = frame.assign(x=frame["x"] + 10 * frame["school"], mark=10 * frame["school"])
    assert_allclose(numbers(rd(shifted, cutoff="mark")), numbers(rd(frame)), rtol=1e-12)


def test_equal_distances_from_different_decimal_cutoffs_are_one_score():
    frame = study(decimals=0)
    tenths = 15 + frame["school"] % 7
    found = rd(frame.assign(x=(frame["x"] + tenths) / 10, mark=tenths / 10), cutoff="mark")
    expected = rd(frame)
    assert_allclose(numbers(found), numbers(expected), rtol=1e-8)
    assert found.table("bandwidths")["distinct_left"][0] == expected.table("bandwidths")["distinct_left"][0]
    assert found.diagnostics == pytest.approx(expected.diagnostics)


def test_clusters_across_the_cutoff_give_the_error_of_one_clustered_regression():
    frame = study().assign(y=lambda frame: frame["y"] + frame["school"] % 5)
    near = frame[frame["x"].abs() < 20].assign(one=1.0, above=lambda near: 1.0 * (near["x"] >= 0))
    regressors = near.assign(bend=near["x"] * near["above"])[["one", "above", "x", "bend"]]
    fit = IV2SLS(near["y"], regressors, None, None, weights=20 - near["x"].abs())
    expected = fit.fit(cov_type="clustered", clusters=near["school"], debiased=True).std_errors["above"]
    found, by_side = (
        rd(frame, bandwidth=20, cluster="school", cluster_across_cutoff=across).find("effect").std_error
        for across in (True, False)
    )
    # Each side keeps its own small-sample factor.
    assert found == pytest.approx(expected, rel=1e-3)
    assert by_side > 1.2 * expected


def test_clusters_that_keep_to_one_side_gain_nothing_from_crossing_it():
    frame = study().assign(school=lambda frame: frame["school"] + 60 * (frame["x"] >= 0))
    fields = {"cluster": "school", "treatment": "d"}
    assert_allclose(numbers(rd(frame, cluster_across_cutoff=True, **fields)), numbers(rd(frame, **fields)), rtol=1e-12)


def test_each_group_is_its_own_analysis():
    frame = study()
    assert_allclose(numbers(rd(frame, by="g"), "g=b"), numbers(rd(frame[frame["g"] == "b"])), rtol=1e-12)


def test_the_example_recovers_its_truth_which_a_plain_comparison_misses():
    robust = example_result("rd").find("effect_robust")
    means = simulate_applicants().groupby("enrolled")["act_math"].mean()
    assert robust.ci_low < EFFECT < robust.ci_high < means[1] - means[0]


def test_robust_intervals_cover_the_truth_about_as_often_as_they_say():
    covered = []
    for seed in range(200):
        frame = simulate_applicants(2000, seed).dropna()
        score = frame["exam_score"].to_numpy(float) - CUTOFF
        outcome, treatment = frame["act_math"].to_numpy(), frame["enrolled"].to_numpy(float)
        order = ascending_order(score)
        h, b = mse_bandwidths(split_at_cutoff(score[order], order, [outcome, treatment], fuzzy=True), "triangular")
        found = local_linear(score, outcome, h, bias_bandwidth=b, treatment=treatment).estimates(0.95)["effect_robust"]
        covered.append(found.ci_low < EFFECT < found.ci_high)
    # Three standard errors of a share of 0.95 in 200 draws.
    assert np.mean(covered) == pytest.approx(0.95, abs=0.046)


@pytest.mark.parametrize("side", ["above", "below"])
@pytest.mark.parametrize("decimals", [None, 0, 1])
def test_bins_hold_every_row_once_in_tens_or_more_and_never_cross_the_cutoff(side, decimals):
    frame = study(decimals=decimals)
    bins = rd(frame, cutoff=2, treated_side=side, weights="w").table("bins")
    assert bins["n"].sum() == len(frame)
    assert bins["n"].min() >= 10
    assert ((bins["low"] >= 2) | (bins["high"] <= 2)).all()
    for row in bins.itertuples():
        edges = round(row.low, 9), round(row.high, 9)
        inside = frame[frame["x"].between(*edges, inclusive="left" if side == "above" else "right")]
        assert (row.n, row.mean) == (len(inside), pytest.approx(np.average(inside["y"], weights=inside["w"])))


def test_the_plotted_lines_are_weighted_fits_on_each_side():
    frame = study()
    points = rd(frame, cutoff=3, treated_side="below", bandwidth=10).figures["rd_y"].spec["layer"][2]["data"]["values"]
    assert [point["running"] for point in points] == [3, 13, 3, -7]
    for point in points:
        near = frame[((frame["x"] <= 3) == (point["side"] == "treated")) & ((frame["x"] - 3).abs() < 10)]
        line = np.polyfit(near["x"], near["y"], 1, w=np.sqrt(10 - (near["x"] - 3).abs()))
        assert point["fit"] == pytest.approx(np.polyval(line, point["running"]))


@pytest.mark.parametrize("offset", [0, 1e9])
def test_a_traits_jump_is_standardized_by_its_spread_where_it_is_recorded(offset):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({name: rng.normal(size=800) for name in ("x", "y", "trait")})
    frame["trait"] = (offset + 3 * frame["trait"]).mask(rng.random(800) < 0.2)
    row = rd(frame, balance=["trait"]).table("balance").iloc[0]
    assert row["std_difference"] == pytest.approx(row["estimate"] / frame["trait"].std(), rel=1e-9)


def test_arrays_of_unequal_length_are_refused():
    with pytest.raises(ValueError, match="one value for each score"):
        local_linear(np.linspace(-1, 1, 101), np.zeros(100), 0.5)
