import re

import numpy as np
import pandas as pd
import pytest

from estimators.core.errors import CutlineError
from estimators.core.result import SMALLEST_GROUP
from estimators.methods.school_effects.diagnostics import BalanceChecks, check_warnings
from estimators.methods.school_effects.figures import _binned
from estimators.methods.school_effects.spec import MAIN_MODELS
from tests.estimators.methods.school_effects.districts import codes, people_of, request, run, without_tiers


@pytest.fixture
def fields():
    return request(without_tiers(2000))


def refusal(fields, **more):
    with pytest.raises(CutlineError) as error:
        run(fields, **more)
    return error.value.code


def test_seats_for_everyone_leave_nobody_at_risk(fields):
    fields["admissions"]["schools"]["dataset"]["seats"] = 5000
    assert refusal(fields) == "no_applicants_at_risk"


@pytest.mark.parametrize("bandwidth", ["ik", 0.5])
def test_a_score_with_three_values_has_too_few(fields, bandwidth):
    people = people_of(fields)
    people["composite"] = pd.qcut(people["composite"], [0, 0.6, 0.9, 1], labels=False)
    assert refusal(fields, bandwidth=bandwidth) == "too_few_distinct_scores"


def test_enrolment_that_offers_cannot_change_is_no_first_stage(fields):
    people_of(fields)["enrolled_school"] = "Curie"
    assert refusal(fields) == "no_first_stage"


def test_enrolment_unrelated_to_offers_gives_no_number(fields):
    people = people_of(fields)
    people["enrolled_school"] = np.where(people["student"] % 2, "Aldridge", None)
    assert refusal(fields, sector=["Aldridge"]) == "no_first_stage"


@pytest.mark.parametrize(
    ("column", "value", "code"),
    [("math", np.nan, "empty_outcome"), ("math", 1.0, "constant_outcome"), ("enrolled_school", 1, "nobody_enrolled")],
)
def test_a_useless_column_is_named_as_the_cause(fields, column, value, code):
    people_of(fields)[column] = value
    assert refusal(fields) == code


def test_a_request_that_cannot_be_meant_is_refused(fields):
    assert refusal(fields, sector=["Currie"]) == "unknown_school"
    assert refusal(fields, covariates=["math"]) == "invalid_request"
    assert refusal(fields, bandwidth=0) == "invalid_request"
    assert refusal(fields, by="enrolled_school") == "invalid_request"
    assert refusal(fields, models=["ols"]) == "invalid_request"


def test_a_control_that_would_drop_everyone_or_all_who_attend_elsewhere_is_refused(fields):
    people_of(fields)["blank"] = np.nan
    assert refusal(fields, covariates=["baseline", "blank"]) == "no_complete_rows"
    assert refusal(fields, cluster="blank") == "no_complete_rows"
    assert refusal(fields, cluster="enrolled_school") == "missing_cluster"


def test_a_covariate_recorded_only_after_an_offer_is_reported_by_side(fields):
    people = people_of(fields)
    people["entry_test"] = people["baseline"].where(people["offered_school"].notna() | (people["student"] % 2 == 0))
    result = run(fields, covariates=["entry_test"], models=["any_offer"])
    message = next(warning.message for warning in result.warnings if warning.code == "incomplete_rows")
    with_offer, without = map(float, re.findall(r"([\d.]+)%", message))
    assert (with_offer, without) == pytest.approx((0, 50), abs=5)


def test_models_left_out_change_none_of_the_others(fields):
    whole, part = run(fields), run(fields, models=["any_offer"])
    assert part.estimates == [row for row in whole.estimates if row.model == "any_offer"]
    assert "from the any-offer model" in part.summary


def test_a_cutoff_at_which_a_rare_outcome_never_occurs_borrows_the_median_window(fields):
    people = people_of(fields)
    people["math"] = (people["math"] > 0.3) & (people["composite"] < 650)
    widths = run(fields, models=["any_offer"]).table("bandwidths").set_index("school")["bandwidth"]
    assert widths.notna().all()
    assert widths["Aldridge"] == pytest.approx(widths.median())


def test_one_outcome_or_group_that_fails_leaves_the_others(fields):
    people = people_of(fields)
    people["blank"], people["side"] = np.nan, np.where(people["composite"] < 400, "low", "rest")
    result = run(fields, outcomes=["blank", "math"], by="side", bandwidth=30)
    assert result.find("effect", "side=rest", variable="math", model="any_offer").std_error > 0
    assert result.find("effect", "side=low", variable="math", model="any_offer").estimate is None
    assert result.find("effect", variable="blank", model="any_offer").estimate is None
    assert any("'side=low'" in warning.message for warning in result.warnings)
    assert "No effect could be estimated for 'blank'" in result.summary


def test_a_cutoff_with_four_applicants_on_a_side_has_no_window(fields):
    fields["admissions"]["schools"]["dataset"].loc[0, "seats"] = 4
    result = run(fields, bandwidth=30)
    assert result.table("bandwidths").set_index("school")["bandwidth"].isna().tolist() == [True] + [False] * 5
    assert set(result.table("scores").query("school == 'Aldridge'")["score"]) == {0, 1}
    assert result.find("effect", school="Aldridge").estimate is None
    assert "cutoff_without_window" in codes(result)


def test_imbalance_attrition_collinearity_and_lost_rows_are_reported(fields):
    people = people_of(fields)
    offered = people["offered_school"].notna()
    people["math"] = people["math"].where(offered | (people["student"] % 2 == 0))
    people["coached"], people["twice"] = offered + people["baseline"], 2 * people["baseline"]
    people.loc[:9, "twice"] = np.nan
    result = run(fields, covariates=["baseline", "twice"], balance=["coached"])
    assert {"imbalance", "differential_attrition"} <= codes(result)
    assert "differed beforehand; offers change whose outcome is recorded" in result.summary
    assert any(w.code == "collinear_covariates" and "'twice'" in w.message for w in result.warnings)
    assert (result.sample[1].step, result.sample[1].rows) == ("covariates present", 1990)


def test_a_yes_no_outcome_that_nobody_with_an_offer_has_is_flagged_and_a_common_one_is_not(fields):
    people = people_of(fields)
    people["math"] = people["student"] % 2
    assert "few_events" not in codes(run(fields))
    people["math"] = (people["offered_school"].isna() & (people["student"] % 20 == 0)).astype(int)
    result = run(fields)
    assert "few_events" in codes(result)
    assert "so rare" in result.summary


def test_row_order_and_the_scores_direction_and_units_change_no_estimate(fields):
    before = run(fields).table("estimates")
    admissions, people = fields["admissions"], people_of(fields)
    admissions["applicants"]["dataset"] = people.assign(composite=1e9 - 1e6 * people["composite"]).iloc[::-1]
    admissions["tie_breakers"] = [{"column": "composite", "higher_is_better": False}]
    pd.testing.assert_frame_equal(*(f.drop(columns="robust_set") for f in (before, run(fields).table("estimates"))))


def test_figure_1_shows_offers_only_between_the_cutoff_and_the_mid():
    layers = run(request(without_tiers(6000)), bandwidth=20).figures["offers_Douglass"].spec["layer"]
    cutoff, mid = (line["value"] for line in layers[0]["data"]["values"])
    points = pd.DataFrame(layers[-1]["data"]["values"]).pivot(index="value", columns="series", values="share")
    between = (points.index >= cutoff) & (points.index < mid)
    assert points["Offered"].tolist() == between.tolist()
    assert points.index.min() < cutoff < mid < points.index.max()
    assert 0.5 < points["Enrolled"][between].mean() < 1
    assert np.ptp(points.index) < 3 * (mid - cutoff)


def test_a_model_keeps_its_colour_in_every_figure(fields):
    figures = run(fields, balance=["baseline"], by="low_income").figures
    colours = set()
    for name in ("estimates_math", "groups_math", "balance", "attrition"):
        scale = figures[name].spec["layer"][-1]["encoding"]["color"]["scale"]
        colours |= set(zip(scale["domain"], scale["range"], strict=True))
    assert len(colours) == len(dict(colours)) == len(set(dict(colours).values())) == 4


def test_an_estimate_that_rests_on_a_few_offers_counts_them_and_is_not_drawn():
    district = without_tiers(2000)
    district.tables["schools"].loc[0, "seats"] = 7
    fields = request(district)
    people = people_of(fields)
    people["math"], people["enrolled_school"] = people["baseline"], people["offered_school"]
    result = run(
        fields, bandwidth=300, sector=["Aldridge"], balance=["low_income"], models=[*MAIN_MODELS, "ols", "sharp_sample"]
    )
    assert {row.smallest_group for row in result.estimates if row.estimate is not None} == {7}
    assert min(row.n for row in result.estimates if row.model == "sharp_sample") > 100
    assert set(result.table("balance")["smallest_group"]) == {7}
    assert not result.figures


@pytest.mark.parametrize("size", [9, 10, 19, 25, 30, 60, 80, 333])
def test_no_bin_is_too_small_to_show(size):
    bins = _binned(np.random.default_rng(size).integers(12, size=size).astype(float), np.arange(size))
    assert all(len(members) >= SMALLEST_GROUP for members in bins)
    assert sum(map(len, bins)) == size * (size >= SMALLEST_GROUP)


@pytest.mark.parametrize(
    ("p_value", "gap", "severities"),
    [(0.03, 2.0, []), (0.02, 0.5, ["caution"]), (0.02, -1.0, ["serious"]), (0.004, 0.05, ["serious"])],
)
def test_one_of_two_checks_fails_seriously_if_its_gap_is_clear_or_gross(p_value, gap, severities):
    rows = {"variable": ["age", "income"], "std_difference": [gap, 0], "p_value": [p_value, 1]}
    balance = pd.DataFrame(rows).assign(model="any_offer", difference=1.0)
    found = check_warnings(BalanceChecks(balance, balance[:0], balance[:0]))
    assert [notice.severity for notice in found] == severities
