import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimators.core.errors import DataError
from estimators.core.phrasing import nearest_name
from estimators.core.spec import ColumnIs
from estimators.data.answers import yes_no
from estimators.data.columns import numbers
from estimators.data.covariates import covariate_matrix
from estimators.data.groups import groups
from estimators.data.labels import combine, labels, match_names, unique_ids


def frame(values, dtype=None):
    return pd.DataFrame({"x": pd.Series(values, dtype=dtype)})


@pytest.mark.parametrize(
    "column",
    [
        frame([10, 7, None], "Int64"),
        frame([10.0, 7.0, np.nan]),
        frame(["10", " 7.0 ", ""]),
        frame([10, "7", None], object),
        frame([10, 7, None], "category"),
    ],
)
def test_a_label_is_the_same_however_it_is_stored(column):
    found = labels(column, "x")
    assert list(found.names) == ["7", "10"]
    assert found.codes.tolist() == [1, 0, -1]
    assert found.text().isna().tolist() == [False, False, True]
    assert found.is_one_of([7.0, "absent"]).tolist() == [False, True, False]


def test_an_empty_column_has_no_labels():
    assert labels(frame([None, None], "str"), "x").codes.tolist() == [-1, -1]
    assert labels(frame([], "int64"), "x").codes.tolist() == []


def test_long_ids_keep_every_digit():
    assert list(labels(frame([2**62 + 1, 2**62], "Int64"), "x").names) == [str(2**62), str(2**62 + 1)]


def test_ids_join_across_stripped_zeros_only_when_that_is_unambiguous():
    among = pd.Index(["007", "08", "008", "9", "A"])
    assert match_names(pd.Index(["7", "8", "9", "09", "A", "B"]), among).tolist() == [0, -1, 3, -1, 4, -1]


def test_yes_matches_in_any_spelling():
    assert labels(frame([True, False]), "x").is_one_of(["Y"]).tolist() == [True, False]
    assert yes_no(frame(["Yes", "n", " TRUE", "0", None]), "x")[:4].tolist() == [1, 0, 1, 0]


@pytest.mark.parametrize(
    ("read", "values", "message"),
    [
        (numbers, ["1", "absent", "3", "absent"], r"2 rows \(2, 4\).*missing_values=absent"),
        (numbers, [1, np.inf], r"infinite in 1 row \(2\)"),
        (yes_no, [0, 1, 2], r"1 row \(3\), such as 2"),
        (unique_ids, ["7", "8", "7.0"], r"2 rows \(1, 3\)"),
        (unique_ids, ["7", " "], r"empty in 1 row \(2\)"),
    ],
)
def test_bad_values_are_refused_by_row_number(read, values, message):
    with pytest.raises(DataError, match=message):
        read(frame(values), "x")


def test_text_becomes_indicators_but_numbers_with_a_stray_mark_do_not():
    matrix = covariate_matrix(frame(["b", "a", None, "c"]), ["x"])
    assert matrix.names == ("x=b", "x=c")
    np.testing.assert_array_equal(matrix.values, [[1, 0], [0, 0], [np.nan, np.nan], [0, 1]])
    with pytest.raises(DataError, match=r"missing_values=\*"):
        covariate_matrix(frame(["1", "2", "*", "4"]), ["x"])


def test_rows_without_a_group_are_warned_about():
    warnings = []
    found = {name: mask.tolist() for name, mask in groups(frame([2, None, 1]), "x", warnings)}
    assert found == {"all": [True] * 3, "x=1": [False, False, True], "x=2": [True, False, False]}
    assert [warning.code for warning in warnings] == ["missing_group"]


@given(st.lists(st.tuples(st.integers(-1, 3), st.integers(-1, 3)), min_size=1))
def test_combined_codes_number_the_distinct_pairs_in_order(pairs):
    distinct = sorted({pair for pair in pairs if -1 not in pair})
    expected = [distinct.index(pair) if pair in distinct else -1 for pair in pairs]
    assert combine(list(np.array(pairs).T), len(pairs)).tolist() == expected


@pytest.mark.parametrize("read", [numbers, yes_no, labels, lambda data, name: covariate_matrix(data, [name], [name])])
@pytest.mark.parametrize("dtype", ["int64", "float64", "str"])
def test_a_census_code_is_refused_however_the_column_is_read(read, dtype):
    with pytest.raises(DataError, match=r"2 rows \(2, 4\).*missing_values=-999999999,-666666666") as raised:
        read(frame([1, -666666666, 0, -999999999]).astype(dtype), "x")
    assert raised.value.code == "census_missing_code"


@pytest.mark.parametrize("values", [[1, 1e308], [1, -3.4e38], [1e-300, 0, 3e-300]])
def test_a_size_beyond_arithmetic_is_refused_unless_it_only_orders_rows(values):
    with pytest.raises(DataError, match="unit") as raised:
        numbers(frame(values), "x")
    assert raised.value.code == "extreme_values"
    assert numbers(frame(values), "x", any_size=True).tolist() == values


@pytest.mark.parametrize("values", [["Offered", "Waitlisted"], [1, 2], ["Yes", "Pending", "Yes"]])
def test_a_yes_no_column_in_other_words_is_never_told_to_mark_them_missing(values):
    with pytest.raises(DataError, match=r'{"column": "x", "is": ') as raised:
        yes_no(frame(values), "x")
    assert "missing_values" not in raised.value.detail


def test_is_names_the_values_that_mean_yes():
    def read(values, *yeses):
        return yes_no(frame(values), ColumnIs.model_validate({"column": "x", "is": yeses})).tolist()

    statuses = ["Offered", " OFFERED", "Not offered", None, "Enrolled"]
    np.testing.assert_array_equal(read(statuses, "offered", "Enrolled", "Late"), [1, 1, 0, np.nan, 1])
    assert read([1, 2, 2], 2) == [0, 1, 1]
    assert read([True, False], "no") == [0, 1]
    for yeses in (["Accepted"], ["Offered", "Enroled"]):
        with pytest.raises(DataError, match=f"'is' lists '{yeses[-1]}'.*it holds: 'Enrolled', "):
            read(statuses, *yeses)


@pytest.mark.parametrize(
    ("name", "hint"),
    [
        ("by", "Choose from 'nearby', 'act_math', 'act_reading' and 'outcomes'."),
        ("act_mth", "Did you mean 'act_math'?"),
        ("Math", "Did you mean 'act_math'?"),
        ("act", "Choose from 'act_math' and 'act_reading'."),
    ],
)
def test_a_name_is_suggested_only_for_a_slip(name, hint):
    assert nearest_name(name, ["nearby", "act_math", "act_reading", "outcomes"]) == hint
