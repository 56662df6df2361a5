"""No method's summary says more than its findings, or leaves out a serious warning."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import estimators
from estimators.core.errors import DataError
from estimators.registry import all_methods
from tests.estimators.altered import frames_with, is_numeric, outcomes_made, root_of, run_altered, uses_of
from tests.examples import example_result
from tests.summaries import check_summary

NAMES = [method.name for method in all_methods()]
WITH_OUTCOMES = [name for name in NAMES if "outcomes" in root_of(name).example.request]
WITH_TABLES = [name for name in NAMES if root_of(name).name == name]
LABELS = ["term", "variable", "model", "school", "group"]

RESHAPINGS = {
    "reversed": lambda values, rng: -values,
    "noise": lambda values, rng: rng.normal(size=len(values)),
    "buried in noise": lambda values, rng: values + rng.normal(0, 4 * np.nanstd(values), len(values)),
    "a few fall far": lambda values, rng: values - 60 * np.nanstd(values) * (rng.random(len(values)) < 0.02),
    "yes or no": lambda values, rng: values < np.nanmean(values),
    "rare": lambda values, rng: rng.random(len(values)) < 0.02,
}


@pytest.mark.parametrize("name", NAMES)
def test_the_example_is_worded_from_its_findings_and_raises_no_serious_warning(name):
    result = example_result(name)
    check_summary(result)
    assert result.table("findings").empty == (name not in WITH_OUTCOMES)
    assert [warning.code for warning in result.warnings if warning.severity == "serious"] == []


@pytest.mark.parametrize("name", WITH_OUTCOMES)
@settings(max_examples=3)
@given(st.sampled_from(list(RESHAPINGS)), st.integers(0, 1000), st.sampled_from([0.95, 0.8, 0.99]))
def test_the_summary_follows_the_findings_whatever_the_outcome(name, reshaping, seed, level):
    result = run_altered(name, outcomes_made(RESHAPINGS[reshaping], seed), level=level)
    check_summary(result)
    findings = result.table("findings")
    assert len(findings.merge(result.table("estimates"), on=LABELS)) == len(findings) > 0
    assert set(findings["level"]) == {level}


@pytest.mark.parametrize("name", WITH_OUTCOMES)
def test_a_harm_is_found_as_readily_as_a_gain(name):
    gain, harm = (
        run_altered(name, outcomes_made(lambda values, rng, sign=sign: 2 * sign * values, 0)).table("findings")
        for sign in (1, -1)
    )
    both = gain.merge(harm, on=LABELS)
    of_outcomes = both[both["variable"].isin(root_of(name).example.request["outcomes"])]
    opposite = {"higher": "lower", "lower": "higher", "unclear": "unclear"}
    assert of_outcomes["verdict_x"].map(opposite).tolist() == of_outcomes["verdict_y"].tolist()
    assert len(of_outcomes)
    np.testing.assert_allclose(of_outcomes["ci_low_x"], -of_outcomes["ci_high_y"], rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("name", WITH_TABLES)
def test_a_census_code_is_refused_in_every_column_in_use(name):
    for column in dict.fromkeys(use.column for use in uses_of(name)):

        def plant(tables, uses, column=column):
            for frame in (frame for use in uses if use.column == column for frame in frames_with(use, tables)):
                frame[column] = frame[column].astype(object).where(frame.index != 1, -666666666)

        with pytest.raises(DataError, match=f"'{column}'") as raised:
            run_altered(name, plant)
        assert raised.value.code == "census_missing_code", column


@pytest.mark.parametrize("name", WITH_TABLES)
@pytest.mark.parametrize("factor", [1e300, 1e-300])
def test_a_scale_beyond_arithmetic_is_refused_in_every_column_that_is_computed_with(name, factor):
    tables = root_of(name).example.tables()
    for use in uses_of(name):
        only_orders = use.column == "lottery_number" or (name == "assignment" and "tie_breakers" in use.field)
        if not is_numeric(use, tables) or only_orders:
            continue

        def rescale(tables, uses, use=use):
            for frame in frames_with(use, tables):
                frame[use.column] = frame[use.column] * factor

        with pytest.raises(DataError, match=f"'{use.column}'"):
            run_altered(name, rescale)


def test_only_the_shared_layer_makes_results_and_warnings_or_words_a_verdict():
    package = Path(estimators.__file__).parent
    for path in package.rglob("*.py"):
        if path.relative_to(package).parts[0] not in ("core", "output"):
            tree = ast.parse(path.read_text())
            calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
            # `Notice(**stored)` only reads one back.
            called = {ast.unparse(call.func) for call in calls if call.args or any(k.arg for k in call.keywords)}
            assert not called & {"Notice", "Result"}, path
            assert not re.search(r"significant (rise|fall)", path.read_text()), path
