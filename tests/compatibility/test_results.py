"""No example's result changes unless it is recorded again."""

import json

import pytest

from estimators.registry import MODULES
from tests.compatibility.frozen import FOLDER, TOLERANCE, TOLERANCES, differences, frozen


@pytest.mark.parametrize("name", MODULES)
def test_the_example_gives_its_frozen_result(name):
    then, now = json.loads((FOLDER / f"{name}.json").read_text()), frozen(name)
    if name == "geo-match" and then["tables"]["pairs"] != now["tables"]["pairs"]:
        before, after = (result["tables"]["designs"]["columns"] for result in (then, now))
        assert after["objective"] == pytest.approx(
            before["objective"], rel=max(before["gap"] + after["gap"]) + TOLERANCE
        )
        pytest.skip("Rounding on this processor led to another match within the gap, so other numbers follow.")
    changed = list(differences(then, now, TOLERANCES.get(name, TOLERANCE)))
    assert changed == [], f"If that is meant, run: python -m tests.compatibility.frozen {name}"


@pytest.mark.parametrize("now", [{"a": [1.0001, "x"]}, {"a": [1.0, "y"]}, {"a": [1.0]}, {}, {"a": [None, "x"]}])
def test_the_comparison_sees_a_change(now):
    assert any(differences({"a": [1.0, "x"]}, now))
    assert not any(differences({"a": [1.0, "x"]}, {"a": [1.0 + 1e-12, "x"]}))
