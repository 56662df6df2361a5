import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.estimators.methods.rd.studies import oracle, rd, study
from tests.summaries import check_summary


def only(result):
    (row,) = result.table("findings").itertuples()
    return row


def test_a_finding_pairs_rdrobusts_estimate_with_its_robust_interval():
    frame = study()
    found, expected = only(rd(frame, widen_for_bias=False)), oracle(frame)
    wanted = [expected.coef.iloc[0, 0], *expected.ci.iloc[2], expected.pv.iloc[2, 0]]
    assert [found.estimate, found.ci_low, found.ci_high, found.p_value] == pytest.approx(wanted, rel=1e-6)
    assert (found.term, found.n, found.smallest_group) == ("effect", sum(expected.N_h), min(expected.N_h))


def test_an_estimate_is_never_paired_with_an_interval_of_the_other_sign():
    x = np.linspace(-1, 1, 2001)
    # Lines miss the jump of 0.2 by a tenth of the curvature of 5.
    y = (x >= 0) * (0.2 + 5 * x**2) + 0.01 * np.random.default_rng(0).normal(size=len(x))
    result = rd(pd.DataFrame({"x": x, "y": y}), bandwidth=1)
    assert result.find("effect").estimate == pytest.approx(-0.3, abs=0.01)
    assert (only(result).estimate, only(result).verdict) == (pytest.approx(0.2, abs=0.01), "higher")
    assert "bias-corrected" in result.summary


def test_a_weak_design_takes_its_robust_set():
    bounded = rd(study(), treatment="d", bandwidth=10, bias_bandwidth=5.5, level=0.6)
    robust = bounded.find("effect_robust")
    assert robust.first_stage_f < 10
    assert ((only(bounded).ci_low, only(bounded).ci_high),) == robust.robust_set.intervals
    unbounded = rd(study().assign(d=lambda frame: frame["z2"] > 0), treatment="d")
    assert "no interval limits it" in unbounded.summary
    assert "Anderson-Rubin" in unbounded.summary


def test_the_comparison_mean_is_that_of_untreated_compliers():
    rng = np.random.default_rng(0)
    x, kind = rng.uniform(-1, 1, 20_000), rng.choice(3, 20_000)
    d = (kind == 2) | ((kind == 1) & (x >= 0))
    frame = pd.DataFrame({"x": x, "d": d, "y": rng.random(len(x)) < np.array([0.1, 0.4, 0.7])[kind] + 0.2 * d})
    result = rd(frame, treatment="d", bandwidth=1)
    assert only(result).comparison_mean == pytest.approx(0.4, abs=0.06)
    assert "percentage points" in result.summary
    assert only(rd(frame, bandwidth=1)).comparison_mean == pytest.approx((0.1 + 0.4 + 0.9) / 3, abs=0.03)


def test_a_treatment_in_words_is_read_by_the_values_that_mean_yes():
    frame = study().assign(status=lambda frame: np.where(frame["d"] == 1, "Enrolled", frame["g"]))
    worded = rd(frame.drop(columns="d").rename(columns={"status": "d"}), treatment={"column": "d", "is": ["enrolled"]})
    plain = rd(frame, treatment="d")
    assert (worded.summary, worded.estimates, worded.figures) == (plain.summary, plain.estimates, plain.figures)
    pd.testing.assert_frame_equal(worded.table("bins"), plain.table("bins"))


def test_a_trait_that_jumps_by_a_standard_deviation_opens_the_summary():
    result = rd(study().assign(z2=lambda frame: frame["z2"] + 1.2 * (frame["x"] >= 0)), balance=["z2"])
    assert "differ in 'z2'" in result.summary.split(". ")[0]
    assert "no clear jump" not in result.summary


def test_the_summary_quotes_nothing_from_under_ten_rows_on_a_side():
    result = rd(study(), bandwidth=0.2)
    assert only(result).smallest_group < 10
    assert "too few to quote" in result.summary
    assert "The effect of" not in result.summary


@settings(max_examples=40, derandomize=True)
@given(st.integers(0, 10**6), st.floats(0, 0.6), st.floats(-3, 3), st.floats(-20, 20), st.sampled_from([0.6, 0.95]))
def test_every_summary_agrees_with_its_findings_and_each_has_a_row_of_estimates(seed, take_up, effect, bend, level):
    frame = study(500, seed=seed)
    above = frame["x"] >= 0
    frame["d"] = frame["w"] < 0.8 + 1.5 * take_up * above
    frame["y"] += effect * frame["d"] + bend * above * (frame["x"] / 15) ** 2
    result = rd(frame.assign(passed=frame["y"] > 3), outcomes=["y", "passed"], treatment="d", by="g", level=level)
    check_summary(result)
    for row in result.table("findings").dropna(subset="estimate").itertuples():
        assert not row.ci_low > row.estimate
        assert not row.ci_high < row.estimate
        assert result.find(row.term, row.group, variable=row.variable).n == row.n
