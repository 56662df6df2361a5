import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from estimators.core.result import Estimate, RobustSet
from estimators.stats.local.leftover_bias import leftover_bias
from estimators.stats.local.local_linear import estimate_discontinuity, spanning
from estimators.stats.local.sides import split_at_cutoff
from tests.estimators.methods.rd.studies import codes, numbers, oracle, rd, study

SCORES = np.linspace(-1, 1.3, 400)


def cubic():
    return study(1000).assign(y=lambda frame: frame["y"] + (frame["x"] / 6) ** 3)


def ends(row):
    return [row.ci_low, row.ci_high]


def corrected_and_bias(variables, kernel="triangular", **options):
    sides = split_at_cutoff(SCORES, np.arange(len(SCORES)), variables, **options)
    fit = estimate_discontinuity(sides, 0.3, 0.5, kernel)
    return fit.estimates(0.95)["effect_robust"].estimate, leftover_bias(sides, fit, kernel, 0.8)


@pytest.mark.parametrize("kernel", ["triangular", "uniform", "epanechnikov"])
def test_the_leftover_bias_of_a_cubic_is_the_corrected_estimates_whole_error(kernel):
    outcome = np.where(SCORES >= 0, 2 + SCORES**2 + 9 * SCORES**3, SCORES - 4 * SCORES**3)
    estimate, bias = corrected_and_bias([outcome], kernel, weights=2 + np.sin(9 * SCORES))
    assert abs(estimate - 2) > 0.01
    assert bias.sizes[0] == pytest.approx(estimate - 2)


@pytest.mark.parametrize("clusters", [None, np.arange(400) % 80], ids=["rows", "clusters"])
def test_the_leftover_bias_of_a_fuzzy_estimate_varies_as_its_error_says(clusters):
    rng, statistics = np.random.default_rng(0), []
    for _ in range(300):
        dose, noise = 3 * (SCORES >= 0) + rng.normal(size=400), rng.normal(size=400)
        _, bias = corrected_and_bias([5 * dose + noise, dose], fuzzy=True, clusters=clusters)
        statistics.append(bias.sizes[0] / bias.std_error(np.ones(1)))
    # Three standard errors of a standard deviation from 300 draws.
    assert np.std(statistics) == pytest.approx(1, abs=0.125)


@pytest.mark.parametrize("fields", [{}, {"treatment": "d", "covariates": ["z1"]}, {"cluster": "school"}])
def test_a_widened_interval_spans_rdrobusts_default_and_its_interval_with_b_equal_to_h(fields):
    frame = cubic()
    result, plain = rd(frame, **fields), rd(frame, widen_for_bias=False, **fields)
    h, b = result.table("bandwidths").loc[0, ["h", "b"]]
    usual, tight = (oracle(frame, bandwidth=h, bias_bandwidth=each, **fields).ci.iloc[2].tolist() for each in (b, h))
    assert codes(result) - codes(plain) == {"widened_for_bias"}
    assert_allclose(ends(result.find("effect_robust")), [min(usual + tight), max(usual + tight)], rtol=1e-7)
    assert_allclose(ends(plain.find("effect_robust")), usual, rtol=1e-7)
    assert (numbers(result) == numbers(plain)).all()


@pytest.mark.parametrize("fields", [{"bandwidth": 8, "bias_bandwidth": 20}, {"bias_bandwidth": 20}])
def test_a_bandwidth_that_the_user_gives_keeps_rdrobusts_interval(fields):
    result = rd(cubic(), **fields)
    expected = oracle(cubic(), bandwidth=result.table("bandwidths")["h"][0], bias_bandwidth=20)
    assert_allclose(ends(result.find("effect_robust")), expected.ci.iloc[2], rtol=1e-7)


@pytest.mark.parametrize("jump", [1, -3], ids=["lower end", "upper end"])
def test_a_widened_interval_just_reaches_zero_at_its_p_value(jump):
    frame = cubic().assign(y=lambda frame: frame["y"] + jump * (frame["x"] >= 0))
    p_value = rd(frame).find("effect_robust").p_value
    assert min(np.abs(ends(rd(frame, level=1 - p_value).find("effect_robust")))) == pytest.approx(0, abs=1e-9)


def test_the_summary_leads_with_the_corrected_estimate_when_lines_are_far_off():
    x = np.linspace(-1, 1, 2001)
    noise = 0.01 * np.random.default_rng(0).normal(size=len(x))
    straight, curved = (rd(pd.DataFrame({"x": x, "y": (x >= 0) * (2 + k * x**2) + noise}), bandwidth=1) for k in (0, 5))
    assert codes(curved) - codes(straight) == {"large_bias"}
    # Under the triangular kernel a line through x² misses its intercept by -1/10.
    assert re.search(r"is 2(\.00)? \(.*bias-corrected.*give 1\.50?\.", curved.summary)
    assert [result.table("findings")["term"][0] for result in (straight, curved)] == ["effect", "effect_robust"]


def test_an_interval_that_spans_estimates_of_both_signs_holds_zero_at_every_level():
    assert spanning(Estimate.normal("effect", 5, 1, 0.95), Estimate.normal("effect", -5, 1, 0.95)).p_value == 1


@pytest.mark.parametrize(
    ("first", "second", "union"),
    [
        (((0, 2),), ((1, 3),), ((0, 3),)),
        (((4, 5),), ((1, 3),), ((1, 3), (4, 5))),
        (((None, 0), (5, None)), ((-1, 2),), ((None, 2), (5, None))),
        (((None, 0), (5, None)), ((-1, 6),), ((None, None),)),
        ((), (), ()),
    ],
)
def test_a_widened_anderson_rubin_set_holds_what_either_set_holds(first, second, union):
    rows = [Estimate(term="effect", robust_set=RobustSet("anderson_rubin", each)) for each in (first, second)]
    assert spanning(*rows).robust_set.intervals == union
