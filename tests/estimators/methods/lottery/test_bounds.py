import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyleebounds import LeeBounds
from scipy.optimize import linprog
from scipy.stats import norm

from estimators.engines.lotteries.bounds import imbens_manski, imbens_manski_p
from estimators.methods.lottery.simulate import EFFECT, simulate_lotteries
from tests.estimators.methods.lottery.studies import WAIT_LIST, from_cells, run, warnings_of
from tests.examples import example_result
from tests.public_data import public_file


def bounds(result, **labels):
    return [result.find(term, **labels).estimate for term in ("effect_lower", "effect_upper")]


def test_with_no_decliners_the_bounds_are_pyleebounds_to_within_one_trimmed_row():
    data = simulate_lotteries(shares={"at_risk": 0.2, "stay_attend": 0.7, "leave": 0.1})
    oracle = LeeBounds(n_bootstrap=2).fit(data.fillna(0), "score", "won", "stayed")
    treated = data.query("attended == 1")["score"]
    one_row = np.ptp(treated) / (0.7 * len(treated))
    assert bounds(run(data, outcomes=["score"])) == pytest.approx([oracle.lower_bound, oracle.upper_bound], abs=one_row)


def test_job_corps_gives_its_known_bounds():
    data = pd.read_csv(public_file("job-corps.csv"))
    result = run(data, won="treatment", stayed="employed_208", attended=None, outcomes=["log_wage_208"])
    assert bounds(result) == pytest.approx([-0.0173, 0.1026], abs=5e-5)


def test_paces_runs_whole_with_losers_who_hold_a_scholarship():
    data = pd.read_csv(public_file("paces.csv"))
    result = run(
        data,
        stayed="responded",
        attended="using_scholarship",
        lottery=["cohort"],
        covariates=["age_at_application", "male_by_name"],
        outcomes=["highest_grade", "test_total"],
    )
    assert result.find("share_always").estimate == pytest.approx(40 / 1479, abs=1e-3)
    assert "8 rows" in warnings_of(result)["missing_attended"]
    assert "test_total (2,244 of 2,977" in warnings_of(result)["outcome_in_some_lotteries"]
    lower, upper = bounds(result, variable="highest_grade")
    assert lower < result.find("effect_iv", variable="highest_grade").estimate < upper


scores = st.lists(st.integers(0, 4), min_size=1, max_size=8)


@given(stay_attend=scores, at_risk=scores, always=scores, decline=scores, leave=st.integers(0, 3))
def test_bounds_are_the_extremes_of_a_linear_program_with_ties_decliners_and_a_wait_list(
    stay_attend, at_risk, always, decline, leave
):
    untreated = [2 * score - 1 for score in stay_attend]
    # The losers are two copies of the winners' families, so every share is exact.
    data = from_cells(
        won_attended=stay_attend + at_risk + always,
        won_declined=decline,
        won_left=leave,
        lost_attended=2 * always,
        lost_stayed=2 * (untreated + decline),
        lost_left=2 * (len(at_risk) + leave),
    )
    mixture = np.array(stay_attend + at_risk)
    program = {"A_eq": np.ones((1, len(mixture))), "b_eq": [1], "bounds": (0, 1 / len(stay_attend))}
    extremes = np.array([linprog(mixture, **program).fun, -linprog(-mixture, **program).fun])
    result = run(data, outcomes=["score"])
    assert bounds(result) == pytest.approx(extremes - np.mean(untreated), abs=1e-9)
    assert result.find("untreated_mean_stay_attend").estimate == pytest.approx(np.mean(untreated))
    assert result.find("untreated_mean_stay_decline").estimate == pytest.approx(np.mean(decline))


def test_the_lower_bound_is_the_effect_when_those_at_risk_score_highest():
    data = simulate_lotteries(100_000, 50, shares=WAIT_LIST, win_rates=(0.3, 0.8), sorting=0.5)
    data.loc[(data["type"] == "at_risk") & (data["stayed"] == 1), "score"] = 4.0
    lower = run(data, lottery=["lottery"], outcomes=["score"]).find("effect_lower")
    assert abs(lower.estimate - EFFECT) < 3 * lower.std_error < 0.1


def test_when_attrition_differs_the_summary_leads_with_the_bounds_and_disowns_the_iv_estimate():
    result = example_result("lottery")
    first, second, third = result.summary.split(". ")[:3]
    assert "lies between" in first
    assert "whether they won or lost, and who attend if they win and not if they lose" in second
    assert "is not an effect" in third
    lead = result.table("findings").iloc[0]
    assert (lead["term"], lead["bound_low"], lead["bound_high"]) == ("effect_bounds", *bounds(result))
    assert "effect_iv" not in set(result.table("findings")["term"])
    assert list(warnings_of(result)) == ["differential_attrition"]
    assert list(result.figures)[:2] == ["bounds_score", "shares"]
    assert result.find("effect_bounds").estimate is None
    assert result.find("effect_bounds").ci_low < EFFECT < result.find("effect_iv").ci_low


def test_attrition_too_slight_to_detect_does_not_make_the_iv_estimate_the_effect():
    # Attending does nothing. Two winners in a hundred stay because they won, and they score highest.
    scores = [-1, 1] * 220
    data = from_cells(won_attended=scores + [20] * 10, won_left=50, lost_stayed=scores, lost_left=60)
    result = run(data, outcomes=["score"])
    assert "differential_attrition" not in warnings_of(result)
    assert result.find("effect_bounds").ci_low < 0 < result.find("effect_iv").ci_low
    first, _, third = result.summary.split(". ")[:3]
    assert "lies between" in first
    assert "direction is unclear" in first
    assert "is an effect only if" in third


@pytest.mark.parametrize("at_risk", [[], [9, 13]], ids=["nobody at risk", "some at risk"])
def test_the_iv_estimate_is_proposition_6s_limit_and_the_effect_only_with_nobody_at_risk(at_risk):
    # The same families stand on each side, many of whom leave either way. Attending adds 2 to a score.
    untreated, decline, leave = [1, 2, 3, 6], [4, 8], 5
    attending = [score + 2 for score in untreated] + at_risk
    data = from_cells(
        won_attended=attending,
        won_declined=decline,
        won_left=leave,
        lost_stayed=untreated + decline,
        lost_left=leave + len(at_risk),
    )
    result = run(data, outcomes=["score"])
    winners, losers = attending + decline, untreated + decline
    limit = len(winners) / len(attending) * (np.mean(winners) - np.mean(losers))
    assert result.find("effect_iv").estimate == pytest.approx(limit)
    assert ([limit, *bounds(result)] == pytest.approx([2, 2, 2])) == (not at_risk)
    assert result.table("cell_means")["mean"][0] == pytest.approx(np.mean(attending))


def test_with_no_attrition_the_bounds_and_their_interval_are_those_of_the_iv_estimate():
    result = run(
        simulate_lotteries(shares={"stay_attend": 0.7, "stay_decline": 0.2, "always": 0.1}), outcomes=["score"]
    )
    iv, region = result.find("effect_iv"), result.find("effect_bounds")
    assert bounds(result) == pytest.approx([iv.estimate] * 2)
    assert (region.ci_low, region.ci_high) == pytest.approx((iv.ci_low, iv.ci_high))
    assert "differential_attrition" not in warnings_of(result)
    assert "because nobody in the file left" in result.summary
    assert result.table("findings").loc[0, ["term", "estimate"]].tolist() == ["effect_iv", iv.estimate]


def test_a_slightly_negative_at_risk_share_trims_nothing_and_a_clearly_negative_one_gives_no_bounds():
    def with_leavers(won_left):
        data = from_cells(won_attended=[1, 5] * 50, won_left=won_left, lost_stayed=[0, 2] * 50, lost_left=10)
        return run(data, outcomes=["score"])

    assert bounds(with_leavers(12)) == pytest.approx([2, 2])
    assert bounds(with_leavers(60)) == [None, None]
    assert with_leavers(60).find("effect_bounds").ci_low is None
    assert {"winners_leave_more", "negative_share"} <= warnings_of(with_leavers(60)).keys()


@pytest.mark.parametrize("width", [0, 0.3, 1, 50])
def test_the_imbens_manski_interval_covers_an_effect_at_either_bound_at_its_level(width):
    low, high = imbens_manski(0, width, 1, 1, 0.9)
    # The estimates are the true bounds plus one normal error, which the interval must reach across.
    assert norm.cdf(-low) - norm.cdf(-high) == pytest.approx(0.9)
    assert high - width == pytest.approx(-low)


@pytest.mark.parametrize("ends", [(1, 1), (1.5, 2), (2, 9), (-3, -2.5)])
def test_the_interval_at_one_less_the_p_value_just_reaches_zero(ends):
    interval = imbens_manski(*ends, 0.8, 1.1, 1 - imbens_manski_p(*ends, 0.8, 1.1))
    assert min(map(abs, interval)) == pytest.approx(0, abs=1e-9)


def test_winners_who_leave_more_are_serious_with_no_outcome_too():
    result = run(from_cells(won_attended=100, won_left=60, lost_stayed=100, lost_left=10))
    assert result.summary.startswith("Do not rely")
    assert result.table("findings")["verdict"].tolist() == ["lower", "lower"]


def test_an_outcome_that_everyone_reaches_gives_no_interval_instead_of_a_certain_zero():
    result = run(from_cells(won_attended=[1] * 40, lost_stayed=[1] * 30, lost_left=10), outcomes=["score"])
    assert bounds(result) == [0, 0]
    assert result.find("effect_bounds").ci_low is None
    assert "no_variation" in warnings_of(result)
    assert "no interval limits it" in result.summary
