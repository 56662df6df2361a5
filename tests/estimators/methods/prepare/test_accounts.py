"""Nothing is lost unseen: the account of each step, the warnings, and errors that name the user's own rows."""

import numpy as np
import pandas as pd
import pytest

from tests.estimators.engines.geography.test_maps import WARDS, as_map, homes
from tests.estimators.methods.prepare.chains import cells, data, prepare, refusal, warned
from tests.examples import example_result

ROSTER = pd.DataFrame({"student": ["007", "008", " 9 ", "010"], "status": ["Active", "ACTIVE", None, "Left"]})
SCORES = pd.DataFrame(
    {"student": [7, 7, 8, 9, 9, 11], "year": [2018, 2019, 2019, 2019, 2019, 2019], "score": [1, 2, 3, 4, 5, 6]}
)
THIS_YEAR = {"filter": {"column": "year", "is": [2019]}}
BEST = {"deduplicate": {"by": ["student"], "keep": {"highest": "score"}}}


def joining(*steps, **fields):
    return {"join": {"dataset": SCORES, "on": ["student"], "steps": list(steps)} | fields}


def test_the_example_finds_what_was_simulated():
    result = example_result("prepare")
    found = result.table("data")
    assert (len(found), found["Math_6"].count()) == (570, 546)
    assert found["Math_6"].corr(found["ability"]) > 0.85
    assert "left out 30 rows" in result.summary


def test_every_step_has_an_account_nested_ones_included():
    result = prepare(ROSTER, joining(THIS_YEAR, BEST, keep="matched"), {"select": ["student", "score"]})
    assert result.table("data").to_numpy().tolist() == [["007", 2], ["008", 3], [" 9 ", 5]]
    other = "steps.0.join.dataset"
    assert result.table("steps")[
        ["step", "kind", "dataset", "rows_before", "rows_after", "left_out"]
    ].to_numpy().tolist() == [
        ["1", "join", other, 4, 3, 1],
        ["1.1", "filter", other, 6, 5, 1],
        ["1.2", "deduplicate", other, 5, 4, 1],
        ["2", "select", "dataset", 3, 3, 0],
    ]
    assert "1 row (4) of 4. They are left out" in warned(result)["unmatched_rows"]
    assert "1 row (6) of the other dataset's 4" in warned(result)["other_rows_unused"]
    assert "It left out 1 row without a match." in result.summary


def test_each_of_several_stacked_datasets_has_its_own_account():
    result = prepare(SCORES, {"stack": {"datasets": [{"dataset": SCORES}, {"dataset": SCORES, "steps": [THIS_YEAR]}]}})
    assert result.table("steps")[["step", "rows_before", "rows_after", "left_out"]].to_numpy().tolist() == [
        ["1", 6, 17, 0],
        ["1.1", 6, 12, 0],
        ["1.2", 12, 17, 0],
        ["1.2.1", 6, 5, 1],
    ]
    assert result.summary.count("added") == 1


def test_a_repeated_key_is_named_by_its_rows_in_the_file_with_the_step_that_mends_it():
    error = refusal(ROSTER, joining(THIS_YEAR))
    assert (error.code, error.errors[0].field) == ("duplicate_key", "steps.0.join")
    for words in ("Step 1:", "2 rows (4, 5)", "student '9'", '{"deduplicate": {"by": ["student"]', "join.dataset'"):
        assert words in error.detail


def test_two_values_for_a_cell_are_named_by_their_rows_in_the_file():
    error = refusal(ROSTER, joining(THIS_YEAR, {"widen": {"id": ["student"], "names": ["year"], "values": "score"}}))
    assert (error.code, error.errors[0].field) == ("duplicate_cell", "steps.0.join.steps.1.widen")
    assert "Step 1.2: Column 'score' has more than one value for a cell in 2 rows (4, 5)" in error.detail


def test_after_new_rows_are_made_an_error_says_so_and_a_warning_numbers_none():
    stack = {"stack": {"datasets": [{"dataset": ROSTER}]}}
    error = refusal(ROSTER, stack, {"recode": {"column": "status", "values": {"active": 1}}})
    assert "2 rows (4, 8)" in error.detail
    assert "as they stand after step 1" in error.detail
    result = prepare(ROSTER, stack, {"filter": {"column": "status", "is_not": ["Left"]}})
    assert "leaves out 2 rows only because 'status' is empty" in warned(result)["empty_in_condition"]


def test_a_word_among_numbers_is_no_fault_once_it_is_filtered_out():
    frame = pd.DataFrame({"score": ["ABS", "1", "3", "n/a"]})
    scale, absent = {"standardize": {"column": "score"}}, {"filter": {"column": "score", "is_not": ["abs"]}}
    assert "1 row (4)" in refusal(frame, absent, scale).detail
    emptied = {"recode": {"column": "score", "values": {"n/a": None}, "keep_others": True}}
    assert cells(data(frame, absent, emptied, scale)["score"].round(4)) == [-0.7071, 0.7071, None]


def test_values_match_in_any_case_and_spelling_and_one_that_matches_nothing_is_named():
    frame = ROSTER.assign(iep=[True, False, True, False], born=pd.date_range("2010-01-01", periods=4))
    for column, values, expected in [
        ("status", ["active"], [1, 1, None, 0]),
        ("student", [7, "09"], [1, 0, 1, 0]),
        ("iep", ["Y", "yes"], [1, 0, 1, 0]),
        ("born", ["2010-01-02"], [0, 1, 0, 0]),
    ]:
        result = prepare(frame, {"flag": {"to": "flag", "when": {"column": column, "is": [*values, "Actve"]}}})
        assert cells(result.table("data")["flag"]) == expected
        assert f"No row has 'Actve' in '{column}'" in warned(result)["value_not_found"]


def test_an_exact_value_comes_before_one_in_another_case():
    frame = pd.DataFrame({"grade": ["a", "A", "K", "03"]})
    recoded = data(frame, {"recode": {"column": "grade", "values": {"A": 4, "a": 3, "k": 0}, "keep_others": True}})
    assert recoded["grade"].tolist() == [3, 4, 0, 3]


def test_stacked_ids_take_the_leading_zeros_that_a_spreadsheet_took_away():
    result = prepare(ROSTER, {"stack": {"datasets": [{"dataset": SCORES.rename(columns={"student": "STUDENT"})}]}})
    assert result.table("data")["student"].tolist()[4:7] == ["007", "007", "008"]
    assert {"types_differ", "columns_not_shared"} == set(warned(result))


def test_ids_that_differ_only_in_leading_zeros_are_pointed_out():
    frame = pd.DataFrame({"student": ["007", "7", "08"], "score": [1, 2, 3]})
    assert "2 rows (1, 2)" in warned(prepare(frame, BEST))["ids_alike"]
    assert not prepare(frame[1:], BEST).warnings


def test_days_stay_days_and_can_be_prepared_again():
    frame = pd.DataFrame({"born": pd.to_datetime(["2001-02-03", None]), "seen": pd.Timestamp("2001-02-03 10:30")})
    prepared = data(frame)
    assert prepared.to_csv(index=False).split("\n")[1] == "2001-02-03,2001-02-03 10:30:00"
    assert cells(data(prepared, {"age": {"column": "born", "on": "2011-02-03", "to": "age"}})["age"]) == [10, None]


def test_long_ids_keep_every_digit_through_gaps():
    theirs = pd.DataFrame({"student": [7], "state_id": [2**53 + 1]})
    assert cells(data(ROSTER, joining(dataset=theirs))["state_id"]) == [2**53 + 1, None, None, None]


def test_a_join_that_misses_most_rows_on_both_sides_is_serious():
    ours, theirs = pd.DataFrame({"student": range(100)}), pd.DataFrame({"student": range(80, 200), "score": 1})
    result = prepare(ours, joining(dataset=theirs))
    assert result.summary.startswith("Do not rely on these results")
    assert "20.0% of the rows, and used 16.7%" in result.summary
    assert "keys_disagree" not in warned(prepare(ours, joining(dataset=theirs[:20])))


def test_one_miss_in_thousands_is_not_rounded_away():
    ours = pd.DataFrame({"student": range(5000)})
    assert "99.9% of the rows, and used all" in prepare(ours, joining(dataset=ours[1:])).summary


@pytest.mark.parametrize(
    ("step", "code"),
    [
        ({"deduplicate": {"by": ["year"], "keep": "first"}}, "ties_differ"),
        ({"deduplicate": {"by": ["gap"], "keep": {"highest": "score"}}}, "empty_key"),
        ({"group": {"by": ["gap"], "columns": {}}}, "empty_key"),
        ({"group": {"by": ["year"], "columns": {"mean": {"mean": "gap"}}}}, "empty_cells_skipped"),
        ({"standardize": {"column": "score", "within": ["gap"]}}, "empty_key"),
        ({"standardize": {"column": "score", "within": ["year"]}}, "no_spread"),
        ({"standardize": {"column": "score"}}, "small_groups"),
        ({"combine": {"to": "both", "max": ["score", "gap"]}}, "not_combined"),
        ({"age": {"column": "born", "on": "2008-11-04", "to": "age"}}, "unlikely_age"),
        ({"fill": {"column": "gap", "with": 0}}, "cells_filled"),
        ({"recode": {"column": "year", "values": {2019: 1}, "otherwise": 0}}, "recoded_otherwise"),
        ({"recode": {"column": "year", "values": {2017: 1}, "keep_others": True}}, "recode_unused"),
        ({"widen": {"id": ["score"], "names": ["test"], "values": "gap"}}, "names_alike"),
        ({"lengthen": {"columns": ["test", "score"], "name": "name", "value": "value"}}, "types_differ"),
    ],
)
def test_what_a_script_would_pass_over_is_warned_of(step, code):
    frame = SCORES.assign(gap=[1, 1, 1, 2, 2, None], born=pd.Timestamp("1900-01-01"), test=["Math", "MATH"] * 3)
    assert warned(prepare(frame, step))[code].startswith("Step 1: ")


def test_no_description_summary_or_warning_quotes_a_cell():
    frame = pd.DataFrame({"student": ["Zelda", "Yusuf", None], "status": ["Expelled", "Active", "Quit"]})
    result = prepare(
        frame,
        {"recode": {"column": "status", "values": {"Active": 1, "Expeled": 0}, "otherwise": 0}},
        joining(dataset=pd.DataFrame({"student": ["Zelda", "Xavier"], "score": 1})),
    )
    told = " ".join([result.summary, *result.table("steps")["description"], *warned(result).values()])
    assert not any(cell in told for cell in ("Zelda", "Yusuf", "Xavier", "Expelled", "Quit"))


def test_a_users_text_is_never_evaluated_or_formatted():
    name = "{step} `a` @b.__class__ \\1 3 rows (99)"
    frame = pd.DataFrame({name: ["1 + 1", None, "{0}"]})
    result = prepare(frame, {"filter": {"column": name, "is": ["1 + 1", "{0}", "{rows}"]}}, {"rename": {name: "a.b"}})
    assert result.table("data")["a.b"].tolist() == ["1 + 1", "{0}"]
    assert "'{rows}'" in warned(result)["value_not_found"]


@pytest.mark.parametrize(
    "step",
    [
        {"filter": {"column": "score", "above": 0}},
        {"standardize": {"column": "score"}},
        {"group": {"by": ["score"], "columns": {}}},
        {"combine": {"to": "total", "sum": {"score": 1}}},
        {"fill": {"column": "score", "with": "mean"}},
    ],
)
def test_a_census_code_is_refused_in_a_column_that_a_step_reads(step):
    error = refusal(SCORES.replace(3, -666666666), THIS_YEAR, step)
    assert error.code == "census_missing_code"
    assert "1 row (3)" in error.detail


def test_a_table_out_of_all_proportion_is_refused_before_it_is_made():
    size = 100_000
    frame = pd.DataFrame({"id": np.arange(size), "many": np.arange(size) % 5001, "some": np.arange(size) % 4000})
    for names, words in [("many", "5,001 columns"), ("some", "GB")]:
        error = refusal(frame, {"widen": {"id": ["id"], "names": [names], "values": "id"}})
        assert error.code == "result_too_large"
        assert words in error.detail
    essays = pd.DataFrame({"id": [0], "essay": ["word " * 10_000]})
    assert refusal(frame.assign(id=0), {"join": {"dataset": essays, "on": ["id"]}}).code == "result_too_large"


def test_locate_names_the_zone_that_holds_each_row_and_numbers_the_others_as_in_the_file():
    people, points = homes()
    people.loc[1, "lat"] = np.nan
    place = {"location": {"latitude": "lat", "longitude": "lon"}, "zones": {"dataset": as_map()}, "name": "WARD"}
    result = prepare(
        people, {"filter": {"column": "id", "above": 0}}, {"locate": place | {"to": "ward", "distance_to": "metres"}}
    )
    expected = [next((ward for ward, (_, shape) in WARDS.items() if shape.contains(each)), None) for each in points]
    assert cells(result.table("data")["ward"]) == [None, *expected[2:]]
    assert result.table("data")["metres"].count() == len(people) - 2
    assert "1 row (2)" in warned(result)["no_location"]
    assert f"rows ({expected.index(None, 2) + 1}, " in warned(result)["outside_zones"]
