import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import fisher_exact

from estimators.core.errors import EstimationError
from estimators.stats.local.cutoff_side import _fisher_p_value
from tests.estimators.methods.rd.studies import codes, message, numbers, oracle, rd, study
from tests.summaries import check_summary

RULES = {
    ("above", "treated"): np.greater_equal,
    ("above", "untreated"): np.greater,
    ("below", "treated"): np.less_equal,
    ("below", "untreated"): np.less,
}
OTHER = {"above": "below", "below": "above", "treated": "untreated", "untreated": "treated"}


def pass_mark(side, at, take_up=(0, 1)):
    """The treatment adds 2, under a rule about the score 18."""
    rng = np.random.default_rng(0)
    x = rng.normal(19, 5, 4000).round()
    d = rng.random(len(x)) < np.where(RULES[side, at](x, 18), take_up[1], take_up[0])
    return pd.DataFrame({"x": x, "d": d, "y": x / 10 + 2 * d + rng.normal(size=len(x)) / 10})


@pytest.mark.parametrize(("side", "at"), RULES)
def test_each_rule_recovers_its_effect_and_bins_its_own_rows(side, at):
    frame = pass_mark(side, at)
    result = rd(frame, cutoff=18, treated_side=side, at_cutoff=at)
    assert result.table("findings")["estimate"][0] == pytest.approx(2, abs=0.05)
    assert result.table("bins").groupby("side")["n"].sum()["treated"] == frame["d"].sum()
    assert (
        f"The {(frame['x'] == 18).sum()} of those rows that lie exactly at the cutoff were counted as {at}."
        in result.summary
    )
    assert f"being {'at or ' * (at == 'treated')}{side} the cutoff" in result.summary
    for dot in result.figures["rd_y"].spec["layer"][1]["data"]["values"]:
        assert (dot["side"] == "treated") == RULES[side, at](dot["running"], 18)


def test_strictly_below_is_rdrobusts_design_with_the_sides_exchanged():
    frame = study(decimals=0)
    result, expected = rd(frame, treated_side="below", at_cutoff="untreated", widen_for_bias=False), oracle(frame)
    assert_allclose(-numbers(result)[:, 0], expected.coef.iloc[[0, 2], 0], rtol=1e-6)
    assert_allclose(numbers(result)[:, 1], expected.se.iloc[[0, 2], 0], rtol=1e-6)


@pytest.mark.parametrize("side", ["above", "below"])
@pytest.mark.parametrize("bandwidth", ["mse", "ik"])
def test_a_strict_rule_mirrors_the_other_sides_inclusive_one_in_every_table(side, bandwidth):
    frame = study(decimals=0).assign(y=lambda frame: frame["y"].mask(frame["z2"] > 1.5))
    fields = {"bandwidth": bandwidth, "covariates": ["z1"], "cutoff": 2}
    strict, mirror = (
        rd(frame, treated_side=side, at_cutoff="untreated", **fields),
        rd(frame, treated_side=OTHER[side], **fields),
    )
    assert_allclose(numbers(strict) * [-1, 1], numbers(mirror), rtol=1e-7)
    same = {
        "bandwidths": ["h", "b", "n_left", "n_right"],
        "bins": ["low", "high", "running", "mean", "n"],
        "density": ["density_left", "density_right", "p_value", "rddensity_p_value"],
        **dict.fromkeys(("balance", "attrition", "bandwidth_sensitivity"), ("h", "n_left", "robust_p_value")),
    }
    for name, columns in same.items():
        assert_allclose(
            *(each.table(name)[list(columns)].astype(float) for each in (strict, mirror)), rtol=1e-6, atol=1e-12
        )


@pytest.mark.parametrize("take_up", [(0, 1), (0.2, 0.7)])
@pytest.mark.parametrize(("side", "at"), RULES)
def test_the_treatment_shows_a_cutoff_on_the_wrong_side_and_the_advice_mends_it(side, at, take_up):
    frame, fields = pass_mark(side, at, take_up), {"cutoff": 18, "treated_side": side, "treatment": "d"}
    wrong, right = rd(frame, at_cutoff=OTHER[at], **fields), rd(frame, at_cutoff=at, **fields)
    assert f"Set 'at_cutoff' to '{at}'" in message(wrong, "cutoff_side")
    assert wrong.summary.startswith("Do not rely")
    assert "sharp" not in message(wrong, "exact_first_stage")
    assert "cutoff_side" not in codes(right)
    assert ("sharp" in message(right, "exact_first_stage")) == (take_up == (0, 1))
    check_summary(wrong)


def test_the_advice_for_a_negative_first_stage_keeps_the_effect():
    frame = pass_mark("below", "untreated", (0.1, 0.9))
    turned = rd(frame, cutoff=18, treatment="d")
    assert "'treated_side' to 'below' and 'at_cutoff' to 'untreated'" in message(turned, "negative_first_stage")
    right = rd(frame, cutoff=18, treatment="d", treated_side="below", at_cutoff="untreated")
    assert_allclose(numbers(right), numbers(turned), rtol=1e-7)
    assert "negative_first_stage" not in codes(right)


def test_the_rule_changes_nothing_when_no_score_is_at_the_cutoff():
    frame = study(decimals=0)
    strict, usual = (rd(frame, cutoff=0.5, at_cutoff=at) for at in ("untreated", "treated"))
    assert (strict.estimates, strict.diagnostics) == (usual.estimates, usual.diagnostics)
    assert "exactly at" not in strict.summary


def test_a_strict_rule_at_the_top_score_treats_nobody():
    with pytest.raises(EstimationError, match="Every row is on the untreated side"):
        rd(study().assign(x=lambda frame: frame["x"].clip(upper=0)), at_cutoff="untreated")


def test_a_rounding_error_that_lifts_the_cutoffs_score_over_a_strict_rule_is_named():
    frame = study().assign(x=lambda frame: (frame["x"].round() / 10).astype("float32"))
    assert "count as treated" in message(rd(frame, cutoff=0.3, at_cutoff="untreated"), "rounding_at_cutoff")


@pytest.mark.parametrize("table", [[[2, 0], [0, 30]], [[7, 5], [9, 40]], [[0, 4], [3, 1]]])
def test_the_exact_test_is_fishers(table):
    first, second = (np.repeat([1.0, -1.0], counts) for counts in table)
    assert _fisher_p_value(first, second) == pytest.approx(fisher_exact(table, "greater").pvalue)


@pytest.mark.parametrize("request_names", [{"by": "site"}, {"cutoff": "mark"}])
def test_a_strict_rule_at_one_site_of_two_is_seen_and_the_advice_mends_it(request_names):
    sites = [pass_mark("above", at).assign(site=at) for at in ("treated", "untreated")]
    frame = pd.concat(sites, ignore_index=True).assign(mark=18)
    if "cutoff" in request_names:
        frame.loc[frame["site"] == "untreated", ["x", "mark"]] += 4
    result = rd(frame, **{"cutoff": 18, "treatment": "d"} | request_names)
    assert ("'site=untreated'" if "by" in request_names else "'mark=22'") in message(result, "cutoff_side")
    check_summary(result)

    frame["mark"] += np.where(frame["site"] == "untreated", 0.5, -0.5)
    mended = rd(frame, cutoff="mark", treatment="d")
    assert "cutoff_side" not in codes(mended)
    assert mended.find("effect").estimate == pytest.approx(2, abs=0.03)
