import json

import pytest
import yaml
from hypothesis import example, given
from hypothesis import strategies as st

from cutline import InvalidRequest
from cutline.cli.plan import read_plan
from cutline.cli.spec_yaml import as_yaml, read_fields


def written(folder, text, name="spec.yaml"):
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


@pytest.mark.parametrize(
    "word", ["yes", "no", "NO", "on", "off", "y", "007", "0x1F", "12:30", "2024-01-02", "1_0", "="]
)
def test_what_only_looks_like_a_value_stays_text(tmp_path, word):
    assert read_fields(written(tmp_path, f"a: {word}")) == {"a": word}


@pytest.mark.parametrize("literal", ["1e-4", "-2.5E3", "0", "750", "-3", "0.95", "true", "false", "null"])
def test_what_json_calls_a_value_is_that_value(tmp_path, literal):
    value = read_fields(written(tmp_path, f"a: {literal}"))["a"]
    assert (value, type(value)) == (json.loads(literal), type(json.loads(literal)))


def test_keys_stay_as_they_were_typed(tmp_path):
    spec = written(tmp_path, "\ufeffcapacities: {007: 1, 12: 2, 1.10: 3, no: 4, null: 5}")
    assert read_fields(spec) == {"capacities": {"007": 1, "12": 2, "1.10": 3, "no": 4, "null": 5}}


def test_anchors_and_merges_work(tmp_path):
    assert read_fields(written(tmp_path, "a: &base {x: 1, y: 2}\nb: {<<: *base, y: 3}"))["b"] == {"x": 1, "y": 3}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb: 2\na: 3", "line 3: 'a' is given twice"),
        ("a: 1\nb: c: d", "line 2"),
        ("", "must hold named fields"),
        ("- a", "must hold named fields"),
        ("a: &x [*x]", "not valid YAML"),
        ("a: !!python/name:os.getcwd", "line 1"),
    ],
)
def test_a_broken_spec_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(InvalidRequest, match=message):
        read_fields(written(tmp_path, text))


@given(values=st.lists(st.text() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.booleans()))
@example(values=["yes", "007", "1e-4", 1e-4, 1e-9, "12", "", "null", "<<"])
def test_a_written_spec_reads_back_the_same_here_and_in_other_tools(tmp_path, values):
    values = [value.replace("\x85", "") if isinstance(value, str) else value for value in values]
    text = as_yaml({"a": values})
    assert read_fields(written(tmp_path, text)) == yaml.safe_load(text) == {"a": values}


def test_paths_are_relative_to_the_spec_at_any_depth(tmp_path):
    voters = written(tmp_path, "a\n1", "study/voters.csv")
    sales = written(tmp_path, "a\n1", "sales.csv")
    written(tmp_path, '{"type": "LineString"}', "study/line.geojson")
    text = "dataset: voters.csv\nborder: line.geojson\nnearby: [{dataset: {path: ../sales.csv, decimal: ','}}]"
    request = read_plan("matched-pairs", written(tmp_path, text, "study/spec.yaml")).request
    assert request["dataset"].data == voters
    assert request["border"] == {"type": "LineString"}
    assert request["nearby"][0]["dataset"].data.resolve() == sales
    assert request["nearby"][0]["dataset"].query == {"name": "sales.csv", "decimal": ","}


def test_an_id_passes_through_only_where_a_service_could_hold_it(tmp_path):
    spec = written(tmp_path, "dataset: ds_123")
    assert read_plan("matched-pairs", spec).request == {"dataset": "ds_123"}
    with pytest.raises(InvalidRequest, match="An id needs the service that holds it"):
        read_plan("matched-pairs", spec, ids_allowed=False)


@pytest.mark.parametrize(
    ("dataset", "message"),
    [
        ("pupls.csv", "Did you mean 'pupils.csv'"),
        ("{path: pupils.csv, delimeter: ;}", "Did you mean 'delimiter'"),
        ("{sheet: 2}", "needs a 'path'"),
    ],
)
def test_a_slip_in_a_dataset_is_named_with_its_cure(tmp_path, dataset, message):
    written(tmp_path, "a\n1", "pupils.csv")
    with pytest.raises(InvalidRequest, match=message):
        read_plan("matched-pairs", written(tmp_path, f"dataset: {dataset}"))
