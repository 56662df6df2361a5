import json

import pytest

from estimators.core.result import jsonable
from estimators.methods.geo_match.method import METHOD
from tests.estimators.methods.geo_match.towns import BORDER, match, message, refusal, severity, town


@pytest.mark.parametrize(
    "placing", [{}, {"location": None}, {"location": {"score": "x", "cutoff": 0}, "buffer_m": 400}]
)
def test_without_a_border_nothing_speaks_of_one(placing):
    people = town(60, 90).assign(spent=lambda rows: rows["spent"] + rows["x"] / 50)
    result = match(people, covariates=["age"], outcomes=["voted", "spent"], **placing)
    shown = [(table.title, table.description, table.labels) for table in result.tables.values()]
    static = [METHOD.title, METHOD.question, METHOD.description, METHOD.assumptions, METHOD.labels]
    words = jsonable([result.summary, result.warnings, result.sample, result.figures, shown, static])
    assert "border" not in json.dumps(words).lower()


@pytest.mark.parametrize(("treated", "code"), [(60, "imbalance"), (2, "possible_imbalance")])
def test_an_imbalance_of_a_standard_deviation_opens_the_summary(treated, code):
    people = town(treated, 90)
    people["age"] += 45 * people["treated"]
    result = match(people, covariates=["age"], designs=["distance"])
    assert result.table("balance")["std_difference"].iloc[-1] > 1
    assert severity(result, code) == "serious"
    assert "a standard deviation or more in 'age'" in result.summary.split(". ")[0]


def test_the_treated_who_lack_a_value_stay_in_the_denominator():
    people = town(40, 60).assign(age=lambda rows: rows["age"].mask(rows.index < 12))
    fields = {"covariates": ["age"], "designs": ["covariates"], "pair_reward": "max_pairs"}
    result = match(people, **fields)
    assert "paired 28 of 40 treated people" in result.summary
    assert "of the 100 in use" in message(result, "missing_values")
    near = people.query("0 < x <= 300")
    assert f"of {len(near)} treated people within 300 m" in match(people, border=BORDER, buffer_m=300, **fields).summary


def test_each_outcome_has_one_finding_from_the_leading_design():
    people = town(40, 60).assign(side=lambda rows: rows["treated"].map({1: "City", 0: "Suburb"}))
    fields = {"exact": ["sex"], "outcomes": ["voted", "spent", "income"]}
    result = match(people, treatment={"column": "side", "is": ["city"]}, **fields)
    findings = result.table("findings")
    assert findings[["variable", "model"]].to_numpy().tolist() == [[name, "combined"] for name in fields["outcomes"]]
    means = result.table("outcome_means").query("design == 'combined'")
    assert findings["comparison_mean"].tolist() == pytest.approx(means["mean_control"].tolist())
    assert result.estimates == match(people, **fields).estimates
    assert "cannot be matched on" in refusal(people, treatment={"column": "sex", "is": ["F"]}, **fields).detail


def test_strata_on_different_scales_are_a_serious_warning():
    people = town(40, 60).assign(spent=lambda rows: rows["spent"] + 1790 * (rows["sex"] == "F"))
    assert severity(match(people, outcomes=["spent"], strata=["sex"]), "outcome_scale_differs") == "serious"


def test_a_census_code_in_a_covariate_is_refused():
    people = town().assign(income=lambda rows: rows["income"].mask(rows.index < 3, -666666666))
    assert refusal(people, covariates=["income"]).code == "census_missing_code"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [1e-29, 1e29])
def test_the_unit_of_a_covariate_or_an_outcome_changes_no_test(scale):
    people = town().assign(income=lambda rows: rows["income"] / 1e4)
    fields = {"outcomes": ["spent"], "mean": [{"column": "income", "std_tolerance": 0.1}], "border": BORDER}
    plain = match(people, **fields)
    scaled = match(people.assign(income=scale * people["income"], spent=scale * people["spent"]), **fields)
    assert [row.p_value for row in scaled.estimates] == pytest.approx([row.p_value for row in plain.estimates])


def test_a_buffer_holds_the_same_people_on_a_tiny_score():
    people = town()
    result = match(people.assign(x=people["x"] * 1e-29), location={"score": "x", "cutoff": 0}, buffer_m=300e-29)
    assert len(result.table("people")) == (people["x"].abs() <= 300).sum()


def test_a_cutoff_beyond_every_possible_score_is_refused():
    assert "Correct 'cutoff'" in refusal(town(), location={"score": "x", "cutoff": 1e308}).detail
