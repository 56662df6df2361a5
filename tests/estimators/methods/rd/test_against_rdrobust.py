import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from rddensity import rddensity

from tests.estimators.methods.rd.studies import codes, numbers, oracle, rd, study
from tests.public_data import public_file

pytestmark = pytest.mark.filterwarnings("ignore:Mass points")

# File, running variable, outcome, treatment, and rdrobust's default estimate, standard error and bandwidth.
PUBLIC = {
    "senate": ("X", "Y", None, 7.414131, 1.458716, 17.7544),
    "lee-house": ("margin", "voteshare", None, 6.345258, 1.102310, 13.43771),
    "probation": ("X", "nextGPA", None, 0.223689, 0.038223, 0.46992),
    "ser-pilo-paga": ("X1", "Y", "D", 0.434476, 0.034014, 9.04254),
}
OPTIONS = [
    {},
    {"kernel": "uniform"},
    {"kernel": "epanechnikov"},
    {"treatment": "d"},
    {"covariates": ["z1", "z2"]},
    {"weights": "w"},
    {"cluster": "school"},
    {"treatment": "d", "covariates": ["z1", "z2"], "weights": "w", "kernel": "uniform"},
    {"treatment": "d", "covariates": ["z1", "z2"], "weights": "w", "cluster": "school"},
]


def public(name):
    running, outcome, treatment, *_ = PUBLIC[name]
    frame = pd.read_csv(public_file(f"{name}.csv")).rename(columns={running: "x", outcome: "y"})
    return frame, {"treatment": treatment} if treatment else {}


def assert_agrees(result, expected):
    assert_allclose(numbers(result), np.hstack([expected.coef, expected.se])[[0, 2]], rtol=1e-8)
    robust = result.find("effect_robust")
    assert_allclose([robust.ci_low, robust.ci_high], expected.ci.iloc[2], rtol=1e-7)
    assert result.table("bandwidths").loc[0, ["n_left", "n_right"]].tolist() == list(expected.N_h)


@pytest.mark.parametrize("name", PUBLIC)
def test_public_data_gives_rdrobusts_defaults_and_rddensitys_test(name):
    frame, fields = public(name)
    result = rd(frame, **fields)
    *_, estimate, std_error, h = PUBLIC[name]
    assert_allclose([*numbers(result)[0], result.table("bandwidths")["h"][0]], [estimate, std_error, h], rtol=1e-4)
    assert "widened_for_bias" not in codes(result)
    expected = rddensity(frame["x"].to_numpy(), bino_flag=False)
    assert result.diagnostics["density_p_value"] == pytest.approx(expected.test["p_jk"], rel=1e-6)
    found = result.table("density").loc[0, ["h_left", "h_right", "density_left", "density_right"]]
    assert_allclose(found.astype(float), [*expected.h, *expected.hat[:2]], rtol=1e-6)


@pytest.mark.parametrize("name", PUBLIC)
def test_public_data_agrees_at_given_bandwidths(name):
    frame, fields = public(name)
    fields |= {"bandwidth": 0.8 * PUBLIC[name][-1], "bias_bandwidth": 1.3 * PUBLIC[name][-1]}
    assert_agrees(rd(frame, **fields), oracle(frame, **fields))


@pytest.mark.parametrize("decimals", [None, 0, 1], ids=["continuous", "whole", "tenths"])
@pytest.mark.parametrize("fields", OPTIONS, ids=lambda fields: "-".join(fields) or "plain")
def test_every_option_gives_rdrobusts_bandwidths_and_estimates(fields, decimals):
    frame = study(700, decimals)
    result = rd(frame, **fields)
    h, b = result.table("bandwidths").loc[0, ["h", "b"]]
    assert_allclose([h, b], oracle(frame, **fields).bws.iloc[:, 0], rtol=1e-4)
    assert_agrees(result, oracle(frame, **fields, bandwidth=h, bias_bandwidth=b))


@pytest.mark.parametrize("fields", [{}, {"kernel": "uniform"}, {"cluster": "school"}])
@pytest.mark.parametrize("bias_bandwidth", [None, 7])
def test_scores_exactly_a_bandwidth_away_and_a_narrow_bias_bandwidth_agree(fields, bias_bandwidth):
    frame = study(700, 0).assign(x=lambda frame: frame["x"] + 650)
    fields = fields | {"cutoff": 650, "bandwidth": 10, "bias_bandwidth": bias_bandwidth}
    assert_agrees(rd(frame, **fields), oracle(frame, **fields))


@pytest.mark.parametrize("kernel", ["triangular", "uniform", "epanechnikov"])
def test_windows_of_many_thousand_weighted_rows_agree(kernel):
    frame = study(45_000)
    fields = {"covariates": ["z1"], "weights": "w", "kernel": kernel, "bandwidth": 12, "bias_bandwidth": 25}
    assert_agrees(rd(frame, **fields), oracle(frame, **fields))


def test_the_same_bias_bandwidth_is_rdrobusts_rho_of_one():
    frame = study(700)
    result = rd(frame, bias_bandwidth="same")
    assert_allclose(numbers(result), np.hstack([(fit := oracle(frame, rho=1)).coef, fit.se])[[0, 2]], rtol=1e-5)


def test_treating_the_side_below_treats_the_cutoff_too():
    frame = study(700, 0)
    result = rd(frame.assign(x=40 - frame["x"]), cutoff=40, treated_side="below", treatment="d", bandwidth=12)
    expected = oracle(frame, treatment="d", bandwidth=12)
    assert_allclose(numbers(result), np.hstack([expected.coef, expected.se])[[0, 2]], rtol=1e-8)
    assert result.table("bandwidths").loc[0, ["n_right", "n_left"]].tolist() == list(expected.N_h)


def test_the_first_stage_reduced_form_and_f_are_sharp_estimates():
    frame = study(700)
    result = rd(frame, treatment="d", covariates=["z1"], bandwidth=12)
    for term, column in (("reduced_form", "y"), ("first_stage", "d")):
        expected = oracle(frame.assign(y=frame[column]), covariates=["z1"], bandwidth=12)
        found = result.find(term)
        assert_allclose([found.estimate, found.std_error], [expected.coef.iloc[0, 0], expected.se.iloc[0, 0]], 1e-8)
    assert result.find("effect").first_stage_f == pytest.approx(expected.z.iloc[0, 0] ** 2)


@pytest.mark.parametrize(("term", "line"), [("effect", 0), ("effect_robust", 2)])
def test_the_anderson_rubin_set_ends_where_the_adjusted_outcome_just_jumps(term, line):
    frame = study(700)
    (ends,) = rd(frame, treatment="d", bandwidth=15, level=0.9).find(term).robust_set.intervals
    for end in ends:
        adjusted = frame.assign(y=frame["y"] - end * frame["d"])
        assert oracle(adjusted, bandwidth=15).pv.iloc[line, 0] == pytest.approx(0.1)


def test_balance_and_sensitivity_rows_are_estimates_in_their_own_right():
    frame = study(700)
    result = rd(frame, balance=["z2"])
    balance, expected = result.table("balance").iloc[0], oracle(frame.assign(y=frame["z2"]))
    assert_allclose(
        [balance.estimate, balance.robust_p_value], [expected.coef.iloc[0, 0], expected.pv.iloc[2, 0]], 1e-5
    )
    for row in result.table("bandwidth_sensitivity").itertuples():
        expected = oracle(frame, bandwidth=row.h, bias_bandwidth=row.b)
        assert_allclose([row.estimate, row.robust_std_error], [expected.coef.iloc[0, 0], expected.se.iloc[2, 0]], 1e-8)


@pytest.mark.parametrize(("size", "decimals"), [(60, None), (400, 0), (3000, 0), (3000, None)])
def test_rddensitys_p_value_is_given_in_small_and_tied_samples(size, decimals):
    frame = study(size, decimals)
    expected = rddensity(frame["x"].to_numpy(), c=4, bino_flag=False).test["p_jk"]
    assert rd(frame, cutoff=4).diagnostics["rddensity_p_value"] == pytest.approx(expected, rel=1e-6)


def test_on_coarse_scores_the_density_test_is_rddensitys_with_a_floor_of_five_scores():
    frame = study(3000).assign(x=lambda frame: (frame["x"] / 2.5).round())
    expected = rddensity(frame["x"].to_numpy(), c=2, nLocalMin=5, nUniqueMin=5, bino_flag=False)
    result = rd(frame, cutoff=2)
    assert result.diagnostics["density_p_value"] == pytest.approx(expected.test["p_jk"], rel=1e-6)
    assert result.diagnostics["density_p_value"] != pytest.approx(result.diagnostics["rddensity_p_value"], rel=0.01)


@pytest.mark.parametrize(("kernel", "expected"), [("triangular", 29.38726), ("uniform", 23.09848)])
def test_a_request_for_ik_uses_the_published_bandwidth(kernel, expected):
    found = rd(public("lee-house")[0], bandwidth="ik", kernel=kernel).table("bandwidths")
    assert_allclose(found.loc[0, ["h", "b"]].astype(float), expected, atol=5e-5)
