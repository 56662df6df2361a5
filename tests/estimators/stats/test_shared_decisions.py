import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.multitest import multipletests

from estimators.core.intervals import inference
from estimators.stats.binning import equal_bins
from estimators.stats.checks import bonferroni, fails


@pytest.mark.parametrize("freedom", [1, 7.5, 400, math.inf])
def test_an_interval_is_students_or_the_normal_one(freedom):
    law = stats.norm() if math.isinf(freedom) else stats.t(freedom)
    found = inference(3, 2, 0.9, freedom)
    assert (found["ci_low"], found["ci_high"]) == pytest.approx(3 + 2 * np.array(law.interval(0.9)))
    assert found["p_value"] == pytest.approx(2 * law.sf(1.5))


@given(st.lists(st.sampled_from([0.001, 0.004, 0.013, 0.03, 0.4]), min_size=1, max_size=12))
def test_checks_fail_as_under_bonferronis_rule(p_values):
    expected = multipletests(p_values, 0.05, "bonferroni")[0]
    assert fails(bonferroni(np.array(p_values), len(p_values))).tolist() == expected.tolist()


@given(st.lists(st.integers(0, 12), max_size=150), st.integers(0, 8))
def test_bins_hold_ten_or_more_and_keep_ties_together_in_order(scores, count):
    scores = np.sort(np.array(scores, dtype=float))
    codes = equal_bins(scores, count)
    assert all(size >= 10 for size in np.unique(codes[codes >= 0], return_counts=True)[1])
    assert all(len(set(codes[scores == score])) == 1 for score in set(scores))
    assert (np.diff(codes[codes >= 0]) >= 0).all()
