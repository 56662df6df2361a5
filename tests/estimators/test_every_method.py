"""What the service and the report rely on in any method."""

import json
import re
from functools import cache

import jsonschema
import pyarrow as pa
import pytest
import vl_convert
from altair.vegalite.v6.schema.core import load_schema

from estimators.core.result import jsonable
from estimators.registry import all_methods
from tests.deployment.service import ROOT
from tests.examples import example_result
from tests.reference import PAGES, regenerated

every_method = pytest.mark.parametrize("method", all_methods(), ids=lambda method: method.name)


@cache
def vega_lite():
    return jsonschema.Draft7Validator(load_schema())


@every_method
def test_every_request_field_is_described(method):
    schema = method.spec.model_json_schema()
    models = [schema, *schema.get("$defs", {}).values()]
    bare = [name for m in models for name, field in m.get("properties", {}).items() if "description" not in field]
    assert bare == []


@every_method
def test_the_example_gives_a_result_in_the_one_shape(method):
    result = example_result(method.name)
    keys = [(row.term, row.variable, row.model, row.school, row.group) for row in result.estimates]
    assert len(keys) == len(set(keys))
    assert {row.term for row in result.estimates} | set(result.diagnostics) <= set(method.labels)
    assert not any(isinstance(value, list | dict) for value in jsonable(result.diagnostics).values())
    assert len(result.summary.split()) > 10
    assert result.sample
    for name, table in result.tables.items():
        assert re.fullmatch(r"[a-z_]+", name)
        assert set(table.counts) <= set(table.frame.columns)
        assert pa.Table.from_pandas(table.frame, preserve_index=False).num_rows == len(table.frame)


@every_method
def test_the_figures_are_valid_vega_lite_and_render(method):
    for name, figure in example_result(method.name).figures.items():
        assert re.fullmatch(r"[A-Za-z0-9_-]+", name)
        vega_lite().validate(json.loads(json.dumps(figure.spec, allow_nan=False)))
        assert "role-mark" in vl_convert.vegalite_to_svg(figure.spec)


@every_method
def test_every_warning_of_the_example_is_in_the_catalogue_and_says_when(method):
    explained = {kind.code for kind in method.warnings if kind.when}
    assert {kind.code for kind in method.warnings} == explained
    assert {warning.code for warning in example_result(method.name).warnings} <= explained


@pytest.mark.parametrize("page", PAGES)
def test_the_manuals_tables_are_those_of_the_code(page):
    text = PAGES[page].read_text()
    assert "<!-- fields -->" in text
    assert "<!-- warnings -->" in text or page == "admissions"
    assert text == regenerated(page), "Run: python -m tests.reference"


@every_method
def test_the_folder_has_the_common_anatomy(method):
    files = {path.stem for path in (ROOT / "estimators" / "methods" / method.name.replace("-", "_")).glob("*.py")}
    assert {"method", "spec"} <= files
    assert not files & {"alarms", "analysis", "cautions", "checks", "notices", "presentation", "report", "study"}
