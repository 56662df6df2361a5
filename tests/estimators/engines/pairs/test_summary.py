import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.contingency_tables import mcnemar

import estimators
from estimators.methods.matched_pairs.spec import MatchedPairsSpec
from tests.estimators.methods.geo_match.towns import codes, severity
from tests.summaries import check_summary

CELLS = ("neither", "control_only", "treated_only", "both")
sides = st.sampled_from([{}, *({"alternative": side} for side in ("greater", "less", "two-sided", None))])


def checked(**request):
    result = estimators.run("matched-pairs", **request)
    check_summary(result)
    return result, result.table("findings").iloc[0]


def from_counts(*cells, **fields):
    return checked(counts=dict(zip(CELLS, cells, strict=True)), **fields)


def from_pairs(treated, control=0.0, school=0, **fields):
    count = len(treated)
    people = {
        "pair": np.tile(np.arange(count), 2),
        "arm": np.repeat(["Tutored", "Waiting"], count),
        "y": np.r_[treated, np.broadcast_to(control, count)],
        "school": np.tile(np.broadcast_to(school, count), 2),
    }
    treatment = {"column": "arm", "is": ["tutored"]}
    return checked(dataset=pd.DataFrame(people), pair="pair", treatment=treatment, outcomes=["y"], **fields)


@pytest.mark.parametrize(
    ("sign", "words"), [(1, "rise a little while a few fall"), (-1, "fall a little while a few rise")]
)
def test_many_small_moves_against_a_few_large_ones_are_unclear_and_described(sign, words):
    differences = sign * np.r_[np.linspace(0.5, 1.5, 36), -25, -35, -45, -55]
    result, finding = from_pairs(differences)
    expected = stats.ttest_1samp(differences, 0)
    assert finding[["ci_low", "ci_high", "p_value"]].tolist() == pytest.approx(
        [*expected.confidence_interval(), expected.pvalue]
    )
    assert finding["verdict"] == "unclear"
    assert f"Most pairs {words} far" in result.summary
    assert "Γ" not in result.summary


def test_a_clear_mean_is_given_no_gamma_from_ranks_that_lean_the_other_way():
    result, finding = from_pairs(np.r_[np.linspace(0.5, 1.5, 180), np.linspace(-60, -40, 20)])
    assert finding["verdict"] == "lower"
    assert result.find("gamma_threshold_two_sided").estimate > 1
    assert "Γ" not in result.summary
    assert "fragile" in result.summary


def test_a_rise_that_only_a_one_sided_test_finds_is_unclear_unless_the_request_names_that_side():
    result, finding = from_counts(100, 40, 58, 100)
    assert finding["verdict"] == "unclear"
    assert finding["p_value"] == pytest.approx(mcnemar([[100, 40], [58, 100]], exact=False, correction=False).pvalue)
    assert result.find("gamma_threshold_two_sided").estimate is None
    named, one_sided = from_counts(100, 40, 58, 100, alternative="greater")
    assert one_sided["verdict"] == "higher"
    assert named.estimates == result.estimates


def test_a_clear_fall_is_stated_with_its_gamma():
    result, finding = from_counts(100, 80, 30, 100)
    gamma = result.find("gamma_threshold_two_sided").estimate
    assert 2 * stats.binom.sf(79, 110, gamma / (1 + gamma)) == pytest.approx(0.05)
    assert (finding["verdict"], finding["comparison_mean"]) == ("lower", 180 / 310)
    assert "-16.1 percentage points" in result.summary
    assert f"by {gamma:.2f} or more" in result.summary
    curve = pd.DataFrame(result.figures["sensitivity"].spec["data"]["values"])
    assert np.interp(gamma, curve["gamma"], curve["p_upper"]) == pytest.approx(0.05, abs=0.002)


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_a_named_side_gives_scipys_tests_of_that_side(alternative):
    differences = np.random.default_rng(1).normal(-0.3, 1, 40)
    result, finding = from_pairs(differences, alternative=alternative)
    expected = stats.ttest_1samp(differences, 0, alternative=alternative)
    ends = [end if np.isfinite(end) else np.nan for end in expected.confidence_interval()]
    assert finding[["ci_low", "ci_high", "p_value"]].tolist() == pytest.approx([*ends, expected.pvalue], nan_ok=True)
    ranks = stats.wilcoxon(differences, alternative=alternative)
    assert result.find("hodges_lehmann").p_value == pytest.approx(ranks.pvalue)


def test_two_sided_attributable_bounds_are_one_sided_ones_at_half_the_level():
    both = from_counts(100, 80, 30, 100, alternative="two-sided")[0].find("attributable_effect")
    one = from_counts(100, 80, 30, 100, alternative="less", level=0.975)[0].find("attributable_effect")
    assert (both.ci_low, both.ci_high, both.level) == (one.ci_low, one.ci_high, 0.95)
    assert both.p_value == pytest.approx(stats.binomtest(30, 110).pvalue)
    even = from_counts(100, 50, 50, 100, alternative="two-sided")[0].find("attributable_effect")
    assert even.ci_low == -even.ci_high < 0


@pytest.mark.parametrize("exclude_unset", [True, False])
@pytest.mark.parametrize(("fields", "side"), [({}, "two-sided"), ({"alternative": "greater"}, "greater")])
def test_whether_a_side_was_named_survives_storing_the_request(fields, side, exclude_unset):
    spec = MatchedPairsSpec(counts=dict.fromkeys(CELLS, 5), **fields)
    again = MatchedPairsSpec.model_validate_json(spec.model_dump_json(exclude_unset=exclude_unset))
    assert (again.finding_side, again.exact_side) == (side, "greater")


def test_cohorts_on_different_scales_are_a_serious_warning():
    cohort, noise = np.arange(60) % 2, np.random.default_rng(0).normal(0, 30, (2, 60))
    mixed, _ = from_pairs(*(740 + 1790 * cohort + noise), school=cohort, cluster="school")
    assert severity(mixed, "outcome_scale_differs") == "serious"
    assert "outcome_scale_differs" not in codes(from_pairs(*(740 + noise), school=cohort, cluster="school")[0])


@pytest.mark.parametrize("scale", [1e-29, 1e29])
def test_the_outcomes_unit_changes_no_test(scale):
    treated, control = np.random.default_rng(0).normal([[0.6], [0]], 1, (2, 60))
    (plain, one), (scaled, other) = (from_pairs(unit * treated, unit * control) for unit in (1, scale))
    assert other[["p_value", "effect_size"]].tolist() == pytest.approx(one[["p_value", "effect_size"]].tolist())
    assert scaled.find("gamma_threshold").estimate == pytest.approx(plain.find("gamma_threshold").estimate)


@settings(max_examples=40, derandomize=True)
@given(st.tuples(*[st.integers(0, 12)] * 4).filter(any), sides, st.sampled_from([0.5, 0.95, 1 - 1e-9]))
def test_any_counts_give_a_gamma_sentence_only_with_a_clear_finding(cells, side, level):
    result, finding = from_counts(*cells, level=level, **side)
    assert "Γ" not in result.summary or finding["verdict"] != "unclear"


@settings(max_examples=40, derandomize=True)
@given(
    st.lists(st.sampled_from([0, 1, 1, 1, 2.5, -40, 1e29, np.nan]), min_size=8, max_size=30), st.integers(1, 15), sides
)
def test_awkward_pairs_give_a_summary_that_agrees_with_its_findings(treated, schools, side):
    result, finding = from_pairs(treated, school=np.arange(len(treated)) % schools, cluster="school", **side)
    assert "Γ" not in result.summary or finding["verdict"] != "unclear"
    assert "unknown" not in result.summary


@pytest.mark.parametrize(("lost", "expected"), [(5, None), (7, "caution"), (8, "serious")])
def test_attrition_on_one_side_is_serious_when_the_sign_test_rejects_at_one_percent(lost, expected):
    # With every loss on one side, the two-sided p-values are 1/16, 1/64 and 1/128.
    result, _ = from_pairs(np.r_[np.full(lost, np.nan), np.arange(40.0)])
    assert severity(result, "differential_attrition") == expected
    assert ("the treated more often lack an outcome" in result.summary) == (expected == "serious")
