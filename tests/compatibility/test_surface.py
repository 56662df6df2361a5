"""The first promise: a program written against a release keeps working."""

import json

import pytest

from tests.compatibility.surface import FOLDER, SNAPSHOTS, broken_names, broken_routes


def snapshot(file):
    return json.loads((FOLDER / file).read_text())


@pytest.mark.parametrize("file", SNAPSHOTS)
def test_nothing_released_is_removed_or_narrowed(file):
    take, broken = SNAPSHOTS[file]
    current = json.loads(json.dumps(take()))
    assert set(broken(snapshot(file), current)) == set()
    assert current == snapshot(file), "What was added is a promise too. Run: python -m tests.compatibility.surface"


@pytest.mark.parametrize(
    ("change", "breaks"),
    [
        (lambda paths, models: paths.pop("/v1/audit"), True),
        (lambda paths, models: paths["/v1/jobs"]["get"]["parameters"].pop(), True),
        (lambda paths, models: models["RdRequest"]["properties"].pop("weights"), True),
        (lambda paths, models: models["RdRequest"]["required"].append("cutoff"), True),
        (lambda paths, models: models["RdRequest"]["properties"]["kernel"]["enum"].pop(), True),
        (lambda paths, models: models["RdRequest"]["properties"]["level"].update(minimum=0.6), True),
        (lambda paths, models: models["RdRequest"]["properties"]["level"].update(default=0.9), True),
        (lambda paths, models: models["RdRequest"]["properties"]["bandwidth"]["anyOf"].pop(), True),
        (lambda paths, models: models["Result"]["properties"].pop("summary"), True),
        (lambda paths, models: models["Job"]["properties"]["attempts"].update(type="string"), True),
        (lambda paths, models: models["RdRequest"]["properties"]["level"].update(minimum=0.1), False),
        (lambda paths, models: models["RdRequest"]["properties"]["kernel"]["enum"].append("cosine"), False),
        (lambda paths, models: models["Job"]["properties"].update(more={"type": "string"}), False),
    ],
)
def test_the_check_tells_a_break_from_an_addition(change, breaks):
    changed = snapshot("openapi.json")
    change(changed["paths"], changed["components"]["schemas"])
    assert any(broken_routes(snapshot("openapi.json"), changed)) == breaks


@pytest.mark.parametrize(
    "change",
    [
        lambda names: names.pop("cutline.Client.upload"),
        lambda names: names["cutline serve"].pop(),
        lambda names: names["cutline.Client"].reverse(),
        lambda names: names["estimators.run"].append({"name": "new", "positional": False, "required": True}),
    ],
)
def test_the_check_sees_a_python_name_or_a_flag_break(change):
    changed = snapshot("names.json")
    change(changed)
    assert any(broken_names(snapshot("names.json"), changed))
