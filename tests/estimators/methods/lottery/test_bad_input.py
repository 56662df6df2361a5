import json
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators.core.errors import CutlineError, DataError, EstimationError, SpecError
from estimators.core.result import jsonable
from estimators.methods.lottery.simulate import simulate_lotteries
from tests.estimators.methods.lottery.studies import CELLS, from_cells, run, severities, warnings_of


@pytest.fixture
def data():
    return simulate_lotteries(1200, 6, win_rates=(0.4, 0.7))


def test_rows_that_attend_without_staying_are_refused_by_number(data):
    data.loc[[13, 89], ["won", "attended", "stayed"]] = [[1, 1, 0], [0, 1, 0]]
    with pytest.raises(DataError, match=r"2 rows \(14, 90\)") as refusal:
        run(data)
    assert refusal.value.code == "attended_without_staying"


def test_lotteries_that_all_won_or_all_lost_are_counted_and_set_aside(data):
    extra = pd.concat(
        [data.query("won == 1").head(7).assign(lottery=7), data.query("won == 0").head(5).assign(lottery=8)]
    )
    result = run(pd.concat([data, extra]), lottery=["lottery"])
    assert result.find("share_at_risk") == run(data, lottery=["lottery"]).find("share_at_risk")
    assert result.diagnostics["lotteries_set_aside"] == 2
    assert "12 rows" in warnings_of(result)["one_sided_lotteries"]
    assert [step.rows for step in result.sample[-2:]] == [1212, 1200]
    assert result.table("lotteries")["kept"].tolist() == [True] * 6 + [False] * 2


def test_attendance_may_be_empty_for_leavers_but_a_stayer_without_it_is_set_aside(data):
    expected = run(data).find("share_leave")
    data["attended"] = data["attended"].map({1: "Yes", 0: "no"}).where(data["stayed"] == 1)
    assert run(data).find("share_leave") == expected
    data.loc[data.query("stayed == 1").index[:3], "attended"] = None
    assert "3 rows" in warnings_of(run(data))["missing_attended"]
    assert run(data).find("share_leave").n == 1197


def test_a_stayer_with_no_outcome_is_counted_apart_from_leavers_and_is_not_attrition():
    cells = {"won_left": 10, "lost_stayed": [0, 2] * 30, "lost_left": 40}
    whole, gappy = (
        run(from_cells(won_attended=scores, **cells), outcomes=["score"])
        for scores in ([1, 2, 6] * 30, [1, 2, 6] * 20 + [None] * 30)
    )
    for term in ("share_at_risk", "effect_lower", "effect_upper"):
        assert gappy.find(term).estimate == pytest.approx(whole.find(term).estimate)
    assert "30 winners and 0 losers" in warnings_of(gappy)["missing_outcome"]
    assert "missing_outcome" not in warnings_of(whole)
    assert [step.rows for step in gappy.sample[-2:]] == [150, 120]


def test_leavers_with_no_cluster_are_kept_as_clusters_of_one(data):
    named = data.assign(school=np.where(data["stayed"] == 1, data.index % 40, 100 + data.index))
    result = run(named.assign(school=named["school"].where(data["stayed"] == 1)), cluster="school")
    pd.testing.assert_frame_equal(
        result.table("estimates").iloc[:, :11], run(named, cluster="school").table("estimates").iloc[:, :11]
    )
    assert "missing_cluster" in warnings_of(result)


def test_outcomes_of_those_who_left_are_ignored_with_a_warning(data):
    result = run(data.fillna({"score": 0}), outcomes=["score"])
    assert result.estimates == run(data, outcomes=["score"]).estimates
    assert "outcome_after_leaving" in warnings_of(result)


def test_an_empty_or_negative_type_has_no_mean_and_a_rare_one_has_an_unbounded_fieller_set():
    def with_losers_leaving(count):
        cells = from_cells(won_attended=180, won_left=20, lost_stayed=200 - count, lost_left=count)
        return run(cells.assign(age=np.arange(400) % 7), covariates=["age"])

    negative, rare = with_losers_leaving(10), with_losers_leaving(24)
    assert negative.find("share_at_risk").estimate == pytest.approx(-0.05)
    assert [negative.find(term).estimate for term in ("mean_at_risk", "mean_stay_decline")] == [None, None]
    assert "at_risk" in warnings_of(negative)["negative_share"]
    assert "stay_decline" in warnings_of(negative)["empty_type"]
    assert set(negative.table("type_contrasts")[["type", "versus"]].stack()) == {"stay_attend", "leave"}
    assert "at_risk" in warnings_of(rare)["weak_share"]
    assert rare.find("mean_at_risk").robust_set.method == "fieller"
    assert rare.find("mean_at_risk").robust_set.intervals[0][0] is None


def test_covariates_that_add_no_restriction_are_named_and_still_described(data):
    data = data.assign(constant=0.1, grade=data["lottery"] / 10, race=data["black"].map({0: "other", 1: "black"}))
    result = run(data, lottery=["lottery"], covariates=["constant", "grade", "race"], stacked=True)
    assert "(constant; grade; race=other)" in warnings_of(result)["restriction_dropped"]
    assert result.table("overidentification")["df"].tolist() == [1]
    assert "imbalance" not in warnings_of(result)
    assert result.find("mean_leave", variable="constant").estimate == 0.1
    assert sum(
        result.find("mean_at_risk", variable=f"race={race}").estimate for race in ("black", "other")
    ) == pytest.approx(1)


def test_a_rare_trait_seen_only_among_winners_is_not_projected_away(data):
    data["twin"] = data.index.isin(data.query("won == 1 and stayed == 0").index[:3])
    leavers = data.query("won == 1 and stayed == 0")
    assert run(data, covariates=["twin"]).find("mean_leave").estimate == pytest.approx(3 / len(leavers))


def test_a_covariate_known_only_for_stayers_is_warned_about(data):
    result = run(data.assign(college=data["college"].where(data["stayed"] == 1)), covariates=["college"])
    assert {"covariate_missing_unevenly", "no_type_mean"} <= warnings_of(result).keys()
    assert result.find("mean_at_risk").estimate is None


def test_a_group_outcome_or_covariate_that_cannot_be_estimated_gives_null_rows_and_spares_the_rest(data):
    data = data.assign(wing=np.where((data["won"] == 1) & (data.index < 50), "east", "west"), blank=np.nan)
    result = run(data, by="wing", covariates=["blank"], outcomes=["blank", "score"])
    estimates = result.table("estimates")
    assert estimates.groupby("group").size().nunique() == 1
    assert estimates.query("group == 'wing=east' or variable == 'blank'")["estimate"].isna().all()
    assert result.find("effect_lower", "wing=west", variable="score").estimate is not None
    assert {"group_not_estimable", "outcome_not_estimable", "covariate_not_estimable"} <= warnings_of(result).keys()


def test_a_figure_leaves_out_a_type_seen_in_fewer_than_ten_applicants():
    cells = from_cells(won_attended=200, won_declined=3, won_left=40, lost_stayed=100, lost_left=100)
    figures = run(cells.assign(age=np.arange(443) % 7), covariates=["age"]).figures
    for figure in (figures["shares"], figures["means_age"]):
        labels = [point["label"] for point in figure.spec["data"]["values"]]
        assert len(labels) == 3
        assert not any("decline" in label for label in labels)


@pytest.mark.parametrize(
    ("change", "request_", "code"),
    [
        ({"won": 1}, {}, "no_contested_lottery"),
        ({"lottery": np.arange(1200)}, {"lottery": ["lottery"]}, "no_contested_lottery"),
        ({"won": 2}, {}, "not_yes_no"),
        ({"stayed": np.nan}, {}, "missing_stayed"),
        ({"school": np.nan}, {"cluster": "school"}, "missing_cluster"),
        ({"school": 1}, {"cluster": "school"}, "too_few_units"),
        ({}, {"cluster": "won"}, "too_few_units"),
    ],
)
def test_data_that_give_no_comparison_are_refused_with_a_code(data, change, request_, code):
    with pytest.raises((DataError, EstimationError)) as refusal:
        run(data.assign(**change), **request_)
    assert refusal.value.code == code


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        ({"stayed": "won"}, "same column"),
        ({"outcomes": ["score", "score"]}, "more than once"),
        ({"by": "attended"}, "before the lottery"),
        ({"categorical": ["female"]}, "not among"),
    ],
)
def test_a_request_that_confuses_the_columns_roles_is_refused(data, request_, words):
    with pytest.raises(SpecError, match=words):
        run(data, **request_)


def test_one_status_column_in_words_can_say_who_won_stayed_and_attended(data):
    status = data["won"].map({1: "Offered", 0: "Refused"}) + data["stayed"].map({1: "", 0: ", left"})
    status = status.mask(data["attended"] == 1, "Enrolled")
    yeses = {
        "won": ["Enrolled", "Offered", "Offered, left"],
        "stayed": ["Enrolled", "Offered", "Refused"],
        "attended": ["enrolled"],
    }
    fields = {name: {"column": "status", "is": values} for name, values in yeses.items()}
    assert run(data.assign(status=status), **fields).estimates == run(data).estimates
    with pytest.raises(SpecError, match="before the lottery"):
        run(data.assign(status=status), by="status", **fields)


@pytest.mark.parametrize("field", ["covariates", "outcomes", "lottery", "by", "cluster", "student"])
def test_a_census_code_is_refused_in_any_column(data, field):
    with pytest.raises(DataError) as refusal:
        run(data.assign(tract=np.where(data.index == 3, -666666666, data.index % 40)), **{field: "tract"})
    assert refusal.value.code == "census_missing_code"


@pytest.mark.parametrize("unit", [1e29, 1e-29])
def test_an_extreme_unit_changes_the_results_by_that_unit_alone(data, unit):
    scaled = data.assign(score=unit * data["score"], poverty=unit * data["poverty"])
    plain, found = (run(frame, covariates="poverty", outcomes="score") for frame in (data, scaled))
    for term in ("effect_bounds", "effect_iv", "mean_at_risk"):
        assert found.find(term).ci_high / unit == pytest.approx(plain.find(term).ci_high)


def test_an_outlier_that_is_trimmed_away_leaves_the_lower_bound_and_one_beyond_arithmetic_is_refused(data):
    def with_top_score(top, unit=1.0):
        scores = (unit * data["score"]).mask(data.index == data["attended"].idxmax(), top)
        return run(data.assign(score=scores), outcomes="score").find("effect_lower")

    assert with_top_score(1e29).ci_low == pytest.approx(with_top_score(10).ci_low)
    for top, unit in [(1e308, 1.0), (1.0, 1e-300)]:
        with pytest.raises(DataError, match="to compute with"):
            with_top_score(top, unit)


def test_many_blanks_in_stayed_are_serious_and_a_few_are_not(data):
    leavers = data.index[data["stayed"] == 0]
    for blanks, severity in [(leavers[:5], "caution"), (leavers, "serious")]:
        result = run(data.assign(stayed=data["stayed"].drop(blanks)))
        assert severities(result)["missing_stayed"] == severity
        assert f"{len(blanks)} of the 1,200 rows" in warnings_of(result)["missing_stayed"]


def test_outcomes_missing_among_losers_who_stayed_are_serious_and_the_advice_makes_the_bounds_cover():
    # Attending does nothing, and the weakest third of the losers miss the test.
    data = from_cells(won_attended=[0, 1, 2] * 200, lost_stayed=[None, 1, 2] * 200)
    result = run(data, outcomes="score")
    assert severities(result)["outcome_missing_unevenly"] == "serious"
    assert result.table("findings")["verdict"][0] == "lower"
    tested = data["score"].notna()
    mended = run(data.assign(stayed=tested, attended=data["attended"].where(tested)), outcomes="score")
    assert mended.table("findings").loc[0, ["bound_low", "bound_high"]].tolist() == pytest.approx([-1, 0])


def test_scores_of_two_tests_are_serious_until_standardized_within_the_column_named():
    data = simulate_lotteries(6000, 8, shares={"stay_attend": 0.8, "stay_decline": 0.2})
    data["year"] = 2020 + data["lottery"] % 2
    data["score"] = np.where(data["year"] == 2020, 740 + 30 * data["score"], 2530 + 100 * data["score"])
    request_ = {"lottery": ["lottery", "year"], "outcomes": "score"}
    mixed = run(data, **request_)
    assert severities(mixed)["outcome_scale_differs"] == "serious"
    assert "within each value of 'year'" in warnings_of(mixed)["outcome_scale_differs"]
    data["score"] = data.groupby("year")["score"].transform(lambda scores: (scores - scores.mean()) / scores.std())
    mended = run(data, **request_)
    assert "outcome_scale_differs" not in warnings_of(mended)
    assert mended.find("effect_iv").estimate == pytest.approx(0.2, abs=0.1)


value = st.sampled_from([np.nan, 0.0, 1.0, 0.1, -1e12])
applicant = st.tuples(st.sampled_from(list(CELLS.values())), st.integers(0, 2), st.integers(0, 4), value, value)
options = st.fixed_dictionaries(
    {}, optional={"lottery": st.just(["j"]), "cluster": st.just("c"), "by": st.just("j"), "stacked": st.just(True)}
)


@settings(max_examples=120)
@given(st.lists(applicant, max_size=4) | st.lists(applicant, min_size=8, max_size=40), options)
@pytest.mark.filterwarnings("error")
def test_any_small_file_gives_a_coded_refusal_or_a_result_whose_nulls_are_explained(rows, request_):
    columns = ["won", "attended", "stayed", "j", "c", "x", "y"]
    data = pd.DataFrame([(*cell, *rest) for cell, *rest in rows], columns=columns, dtype=float)
    try:
        result = run(data, covariates=["x"], outcomes=["y"], **request_)
    except CutlineError:
        return
    json.dumps(jsonable(result.estimates), allow_nan=False)
    numbers = [row.estimate for row in result.estimates if row.term != "effect_bounds"]
    assert np.isfinite([number for number in numbers if number is not None]).all()
    reasons = ("not_estimable", "no_", "empty_type", "negative_share", "winners_leave_more")
    assert None not in numbers or any(reason in code for code in warnings_of(result) for reason in reasons)
    lower, upper = (result.find(f"effect_{end}").estimate for end in ("lower", "upper"))
    assert lower is None or lower <= upper
    assert not re.search(r"\b(nan|unknown)\b", result.summary)


def test_an_outlier_that_would_swamp_the_other_values_is_refused_though_its_size_is_plausible(data):
    data["score"] *= 1e-120
    data.loc[data["score"].first_valid_index(), "score"] = 1
    with pytest.raises(DataError, match="'score' lie too far from the rest") as refusal:
        run(data, outcomes=["score"])
    assert refusal.value.code == "extreme_values"
