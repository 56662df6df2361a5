from fractions import Fraction
from math import ceil

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import estimators
from estimators.core.errors import DataError, SpecError
from estimators.methods.ses_tiers.simulate import simulate_city
from estimators.methods.ses_tiers.spec import Education
from tests.examples import example_result
from tests.public_data import public_file
from tests.summaries import check_summary

INCOME = [{"column": "income", "higher_is_advantaged": True}]
SCHOOLING = dict(zip(Education.model_fields, "abcde", strict=True))


def town(**columns):
    return pd.DataFrame({"tract": [1, 2, 3, 4], "income": [10.0, 20, 30, 40]} | columns)


def run(tracts, **request):
    return estimators.run("ses-tiers", **{"dataset": tracts, "tract": "tract", "indicators": INCOME} | request)


def with_applicants(tracts, **columns):
    return run(tracts, applicants={"dataset": pd.DataFrame(columns), "tract": "home"})


def codes(result):
    return [notice.code for notice in result.warnings]


def test_all_796_of_chicagos_published_tiers_are_reproduced():
    chicago = pd.read_csv(public_file("chicago-tiers.csv"), dtype=str).rename(columns=str.strip)
    chicago = chicago.replace(r"[$%,]", "", regex=True).astype(float)
    directions = {
        "Estimated Median Family Income": True,
        "% of Single Parent Households": False,
        "% of Owner Occupied Homes": True,
        "% of Population Speaking a Language Other than English": False,
        "Weighted Average NWEA Performance at Attendance Area Schools": True,
    }
    result = run(
        chicago,
        tract="TRACT",
        indicators=[{"column": column, "higher_is_advantaged": up} for column, up in directions.items()],
        education=dict(zip(Education.model_fields, chicago.columns[2:7], strict=True)),
        weight="Number of School Age Children",
        percentiles="weighted",
    )
    assert len(chicago) == 796
    assert result.table("tiers")["tier"].tolist() == chicago["6-Factor Socioeconomic Tier"].tolist()
    education = result.table("percentiles").query("indicator == 'education score'")["value"]
    np.testing.assert_allclose(education, chicago["Educational Attainment Score"], atol=5e-5)
    assert result.warnings == []


@given(
    st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5), st.integers(0, 9)), min_size=5, max_size=25),
    st.integers(2, 5),
    st.sampled_from(["tracts", "weighted"]),
)
def test_tiers_equal_the_definition_in_exact_fractions_ties_and_all(rows, tiers, percentiles):
    income, poverty, children = zip(*rows, strict=True)
    assume(sum(children) > 0 and len(set(income)) > 1)

    def at_or_below(values, weights):
        return [Fraction(sum(w for v, w in zip(values, weights, strict=True) if v <= x), sum(weights)) for x in values]

    weights = children if percentiles == "weighted" else [1] * len(rows)
    index = np.add(at_or_below(income, weights), at_or_below([-share for share in poverty], weights))
    # Tenths are inexact in binary, so the sums that decide a tier carry rounding error.
    tracts = town(tract=range(len(rows)), income=income, poverty=poverty, children=np.array(children) / 10)
    indicators = [*INCOME, {"column": "poverty", "higher_is_advantaged": False}]
    found = run(tracts, indicators=indicators, weight="children", tiers=tiers, percentiles=percentiles).table("tiers")
    assert found["tier"].tolist() == [max(1, ceil(tiers * share)) for share in at_or_below(index, children)]
    np.testing.assert_allclose(found["index"], index.astype(float), atol=1e-10)


def test_the_examples_tiers_rise_with_the_hidden_advantage_and_hold_a_quarter_of_the_children_each():
    tracts = simulate_city()["tracts"].assign(tier=example_result("ses-tiers").table("tiers")["tier"])
    assert tracts["tier"].corr(tracts["advantage"], method="spearman") > 0.9
    np.testing.assert_allclose(tracts.groupby("tier")["children"].sum() / tracts["children"].sum(), 0.25, atol=0.015)


def test_education_scores_counts_and_shares_alike():
    tracts = town(a=[10, 0.1, 0, 0], b=[20, 0.2, 0, 0], c=[30, 0.3, 0, 0], d=[25, 0.25, 0, 0], e=[15, 0.15, 7, 0])
    result = run(tracts, indicators=[], education=SCHOOLING, tiers=2)
    np.testing.assert_allclose(result.table("percentiles")["value"], [0.63, 0.63, 1, np.nan])
    assert "incomplete_tracts" in codes(result)


def test_applicants_keep_every_row_and_column_and_those_without_a_tier_are_counted():
    tracts = town(tract=[4, 3, 2, 1, 9], income=[10, 20, 30, 40, None])
    result = with_applicants(tracts, name=list("uvwxyz"), home=["1", " 4.0", "77", None, "9", "003"])
    joined = result.table("applicants")
    assert list(joined.columns) == ["name", "home", "tier"]
    assert joined["tier"].fillna(0).tolist() == [4, 1, 0, 0, 0, 2]
    assert codes(result) == ["incomplete_tracts", "missing_tract", "unknown_tract", "unranked_tract"]
    assert "1 row (3)" in result.warnings[2].message
    assert result.diagnostics["applicants_without_tier"] == 3
    assert result.tables["applicants"].row_level


def test_a_tract_matches_whether_or_not_a_file_kept_its_trailing_zero():
    result = with_applicants(town(tract=["0102.10", "102.01", "103", "North"]), home=[102.1, 102.01, 103.0])
    assert result.table("applicants")["tier"].tolist() == [1, 2, 3]


def test_an_existing_tier_column_is_kept_under_another_name():
    joined = with_applicants(town(), home=[2], tier=["old"]).table("applicants")
    assert joined.to_dict("records") == [{"home": 2, "previous_tier": "old", "tier": 2}]


def test_an_empty_weight_and_an_empty_tier_are_warned_about():
    result = run(town(children=[None, 1, 1, 50]), weight="children")
    assert result.table("tiers")["tier"].tolist() == [1, 1, 1, 4]
    assert codes(result) == ["missing_weight", "uneven_tiers"]


@pytest.mark.parametrize(
    ("tracts", "request_", "code"),
    [
        (town(tract=[1, 2, 2, 3]), {}, "duplicate_id"),
        (town(income=[5, 5, 5, 5]), {}, "constant_indicator"),
        (town(income=[1, 2, 3, None]), {}, "too_few_tracts"),
        (town().head(0), {}, "too_few_tracts"),
        (town(income=[1, 2, 3, -666666666]), {}, "census_missing_code"),
        (town(children=[1, 2, 3, -999999999]), {"weight": "children"}, "census_missing_code"),
        (town(children=[1, -2, 3, 4]), {"weight": "children"}, "negative_count"),
        (town(children=[0, 0, None, 0]), {"weight": "children"}, "no_weight"),
        (town(), {"applicants": {"dataset": pd.DataFrame({"home": [8]}), "tract": "home"}}, "no_tract_matches"),
    ],
)
def test_tracts_that_cannot_be_ranked_are_refused_with_a_code(tracts, request_, code):
    with pytest.raises(DataError) as refusal:
        run(tracts, **request_)
    assert refusal.value.code == code


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        ({"percentiles": "weighted"}, "need 'weight'"),
        ({"indicators": []}, "at least"),
        ({"indicators": INCOME * 2}, "more than once"),
    ],
)
def test_a_request_that_makes_no_index_is_refused(request_, words):
    with pytest.raises(SpecError, match=words):
        run(town(), **request_)


@pytest.mark.parametrize("unit", [1e-29, 1, 1e28])
def test_any_unit_gives_the_same_tiers_and_a_summary_that_names_its_denominators(unit):
    tracts = pd.DataFrame({"tract": range(5), "income": np.array([10, 20, 30, 40, np.nan]) * unit, "children": unit})
    result = run(tracts, weight="children")
    assert result.table("tiers")["tier"].dropna().tolist() == [1, 2, 3, 4]
    assert "25.0% of the children in the ranked tracts. 1 of the 5 tracts" in result.summary
    assert result.table("findings").empty
    check_summary(result)


def test_a_constant_indicator_is_named_and_changes_no_tier():
    result = run(town(parks=1.0), indicators=[*INCOME, {"column": "parks", "higher_is_advantaged": True}])
    assert result.table("tiers")["tier"].tolist() == [1, 2, 3, 4]
    assert [(notice.code, "'parks'" in notice.message) for notice in result.warnings] == [("constant_indicator", True)]
