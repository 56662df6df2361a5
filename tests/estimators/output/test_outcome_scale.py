import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimators.data.labels import labels
from estimators.output.outcome_scale import differing_scales


def warnings_for(*cohorts):
    frame = pd.DataFrame({"year": np.repeat(2020 + np.arange(len(cohorts)), [len(values) for values in cohorts])})
    return list(differing_scales({"score": np.concatenate(cohorts)}, {"year": labels(frame, "year")}))


@pytest.mark.parametrize(
    ("first", "second", "measure"),
    [
        ((740, 35), (2530, 100), "mean"),
        ((21, 5), (1050, 200), "mean"),
        ((0.9, 0.05), (90, 5), "mean"),
        ((0, 1), (0, 21), "standard deviation"),
    ],
)
def test_a_change_of_scale_is_serious(first, second, measure):
    rng = np.random.default_rng(0)
    [warning] = warnings_for(rng.normal(*first, 200), rng.normal(*second, 200))
    assert (warning.code, warning.severity) == ("outcome_scale_differs", "serious")
    assert warning.message.startswith(f"The {measure} of 'score'")
    assert "'2020'" in warning.doubt


@given(st.integers(0, 10**6), st.integers(10, 60), st.integers(2, 150))
def test_groups_that_differ_as_real_schools_do_raise_no_alarm(seed, size, count):
    rng = np.random.default_rng(seed)
    assert warnings_for(*(rng.normal(rng.uniform(-1, 1), rng.uniform(0.8, 1.2), size) for _ in range(count))) == []


def test_rates_and_groups_too_small_to_name_raise_no_alarm():
    rng = np.random.default_rng(0)
    assert warnings_for(1.0 * (rng.random(300) < 0.01), 1.0 * (rng.random(300) < 0.99)) == []
    assert warnings_for(rng.normal(0, 1, 300), rng.normal(900, 1, 9)) == []
