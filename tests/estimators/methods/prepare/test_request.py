"""What is refused before a row is read, and which columns are loaded."""

import pandas as pd
import pytest

from estimators.core.errors import DataError, SpecError
from estimators.core.profile import ColumnProfile, resolve_columns
from estimators.core.validation import parse_request
from estimators.methods.prepare import plan
from estimators.methods.prepare.spec import PrepareSpec
from tests.estimators.methods.prepare.chains import data, refusal

PROFILES = {
    "roster": [
        ColumnProfile("student", "text", 0),
        ColumnProfile("Born", "date", 0),
        ColumnProfile("status", "text", 0, "Column 'status' holds words."),
        ColumnProfile("notes", "text", 0),
    ],
    "scores": [ColumnProfile(name, "integer", 0) for name in ("student", "grade", "score", "room", "notes")],
}
WIDEN = {"widen": {"id": ["student"], "names": ["grade"], "values": "score"}}


def loaded(*steps):
    spec = parse_request(PrepareSpec, {"dataset": "roster", "steps": list(steps)})
    return {name: list(columns) for name, columns in resolve_columns(spec.columns_in(PROFILES), PROFILES).items()}


def joining(*steps, **fields):
    return {"join": {"dataset": "scores", "on": ["student"], "steps": list(steps)} | fields}


def test_only_the_columns_that_are_read_or_kept_are_loaded():
    age = {"age": {"column": "born", "on": "2020-01-01", "to": "age"}}
    assert loaded(age, joining(WIDEN), {"select": ["age", "6"]}) == {
        "roster": ["student", "Born"],
        "scores": ["student", "grade", "score"],
    }
    assert loaded({"stack": {"datasets": [{"dataset": "scores"}]}}, {"select": ["notes"]}) == {
        "roster": ["notes"],
        "scores": ["notes"],
    }


@pytest.mark.parametrize(
    ("steps", "field", "words"),
    [
        ([{"select": ["studnet"]}], "steps.0.select.0", "Did you mean 'student'?"),
        ([{"rename": {"status": "state"}}, {"select": ["status"]}], "steps.1.select.0", "Step 2: The table has no"),
        ([joining({"select": ["scor"]})], "steps.0.join.steps.0.select.0", "Step 1.1: "),
        ([joining(on={"student": "pupil"})], "steps.0.join.on.student", "The other dataset has no column 'pupil'"),
        ([joining()], "steps.0.join.columns", "Both sides have 'notes'"),
        ([joining(columns=["score"]), {"select": ["grade"]}], "steps.1.select.0", "no column 'grade'"),
        ([{"rename": {"status": "notes"}}], "steps.0.rename.status", "There is a column 'notes' already"),
        ([{"standardize": {"column": "status"}}], "steps.0.standardize.column", "'recode' step"),
        ([joining(WIDEN), {"fill": {"column": "status", "with": "mean"}}], "steps.1.fill.column", "holds words"),
        ([{"standardize": {"column": "born"}}], "steps.0.standardize.column", "with 'age'"),
        ([{"filter": {"any": [{"column": "born", "above": 2010}]}}], "steps.0.filter.any.0.above", "with a date"),
        ([{"filter": {"column": "born", "above": "1/2/2010"}}], "steps.0.filter.above", "year, month and day"),
        ([{"filter": {"column": "born", "above": 1, "below": 2}}], "steps.0.filter", "list them in 'all' or 'any'"),
        ([{"filter": {"is": ["A"]}}], "steps.0.filter", "Name the 'column'"),
        ([{"filter": "status == 'A'"}], "steps.0.filter", "JSON object"),
        ([{"age": {"column": "born", "on": "2023-02-29", "to": "age"}}], "steps.0.age.on", "no day"),
        ([{"fliter": {}}], "steps.0.fliter", "Did you mean 'filter'?"),
        ([joining({"selct": ["a"]})], "steps.0.join.steps.0.selct", "Did you mean 'select'?"),
        ([{"select": ["born"], "rename": {"a": "b"}}], "steps.0", "a step of its own"),
        ([{}], "steps.0", "Give one of 'filter'"),
        ([joining(*[{"select": ["student"]}] * 150)] * 2, "steps", "302 steps in all"),
    ],
)
def test_a_request_that_cannot_work_is_refused_with_its_field_and_cure(steps, field, words):
    with pytest.raises(SpecError) as raised:
        loaded(*steps)
    assert raised.value.errors[0].field == field
    assert words in raised.value.errors[0].message


def test_only_the_first_few_wrong_names_get_a_suggestion():
    with pytest.raises(SpecError) as raised:
        loaded({"select": [f"student{k}" for k in range(4000)]})
    assert ["Did you mean" in error.message for error in raised.value.errors] == [True] * 5 + [False] * 45


def test_a_chain_too_wide_to_follow_at_once_loads_everything_and_is_checked_by_the_job(monkeypatch):
    monkeypatch.setattr(plan, "MOST_COPIED", 1_000)
    names = [f"c{k}" for k in range(600)]
    frame, steps = pd.DataFrame([range(600)], columns=names), [{"rename": {"c0": "c0"}}] * 3
    assert data(frame, *steps, {"select": ["c599"]}).to_dict("list") == {"c599": [599]}
    error = refusal(frame, *steps, {"select": ["c600"]})
    assert (type(error), error.code) == (DataError, "unknown_column")


def test_a_name_that_widen_did_not_make_fails_the_job_with_those_that_it_did():
    scores = pd.DataFrame({"student": [1, 1], "grade": ["Math_5", "Math_6"], "score": [3, 4]})
    assert data(scores, WIDEN, {"select": ["math_6"]}).to_dict("list") == {"Math_6": [4]}
    error = refusal(scores, WIDEN, {"select": ["Maths_6"]})
    assert (error.code, error.errors[0].field) == ("unknown_column", "steps.1.select")
    assert "Did you mean 'Math_6'?" in error.detail


@pytest.mark.parametrize("otherwise", [{}, {"otherwise": None}, {"otherwise": 0}])
@pytest.mark.parametrize("exclude_unset", [True, False])
def test_a_request_means_the_same_once_it_is_written_out(otherwise, exclude_unset):
    steps = [
        {"recode": {"column": "status", "values": {"A": True, "B": None}} | otherwise},
        {"filter": {"all": [{"column": "born", "below": "2010-01-01"}, {"column": "status", "is": [1, "1", 1.5]}]}},
    ]
    spec = parse_request(PrepareSpec, {"dataset": "roster", "steps": steps})
    again = parse_request(PrepareSpec, spec.model_dump(mode="json", by_alias=True, exclude_unset=exclude_unset))
    assert again.steps[0].recode.has_otherwise == bool(otherwise)
    assert again.model_dump() == spec.model_dump()
