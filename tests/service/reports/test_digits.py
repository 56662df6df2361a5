import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from service.reports.digits import column_format, fixed, p_value, readable, scalar, shared_decimals


@pytest.mark.parametrize(
    ("value", "shown"), [(0.0004, "< 0.001"), (0.016, "0.016"), (0.0496, "0.0496"), (0.05, "0.050"), (None, "–")]
)
def test_a_p_value_never_rounds_across_a_threshold(value, shown):
    assert p_value(value) == shown


@pytest.mark.parametrize(
    ("value", "shown"),
    [(0.99961, "0.9996"), (1 - 1e-12, "1"), (-12345.6, "−12,346"), (True, "yes"), (math.nan, "–"), (math.inf, "∞")],
)
def test_a_lone_value_has_three_digits_unless_that_would_mislead(value, shown):
    assert scalar(value) == shown


@pytest.mark.parametrize(
    ("numbers", "shown"),
    [
        ((0.12, 0.02, 0.22), ["0.120", "0.020", "0.220"]),
        ((1520.3, -80.2, 3120.8), ["1,520", "−80", "3,121"]),
        ((250.04, 249.93, 250.15), ["250.04", "249.93", "250.15"]),
        ((33, 0, 69), ["33", "0", "69"]),
    ],
)
def test_an_estimate_and_its_interval_share_their_decimals(numbers, shown):
    assert [fixed(number, shared_decimals(*numbers)) for number in numbers] == shown


@pytest.mark.parametrize(
    ("name", "values", "shown"),
    [
        ("year", [2019, None], ["2019", "–"]),
        ("gamma", [1.0, 1.05], ["1.00", "1.05"]),
        ("mean", [0.51234, 44.21, 312456.7], ["0.512", "44.2", "312,457"]),
        ("cutoff", [887.5125, 0.1234567], ["887.513", "0.123457"]),
    ],
)
def test_a_column_is_written_to_suit_its_values(name, values, shown):
    assert list(map(column_format(name, values), values)) == shown


@pytest.mark.parametrize(
    ("name", "heading"),
    [("robust_ci_low", "Robust interval, low"), ("narrow_p_value", "Narrow p-value"), ("pair_reward", "Pair reward")],
)
def test_a_name_without_a_label_is_spelt_out(name, heading):
    assert readable(name, {}) == heading


@given(st.lists(st.floats() | st.none(), min_size=1, max_size=8))
def test_any_column_reads_back_close_to_its_values(values):
    finite = [value for value in values if value is not None and math.isfinite(value)]
    text = column_format("x", values)
    assert all(map(text, values))
    for value in finite:
        if abs(value) < 1e300:
            shown = float(text(value).replace(",", "").replace("−", "-"))
            assert shown == pytest.approx(value, abs=0.006 * max(map(abs, finite)), rel=0.006)


def test_a_year_has_no_comma_even_as_a_float():
    years = [2007.0, 2002.5]
    assert list(map(column_format("low", years), years)) == ["2007.0", "2002.5"]
