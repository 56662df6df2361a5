import numpy as np
import pytest
from scipy import stats

from estimators.lottery.simulate import simulate_lotteries
from tests.estimators.lottery.studies import from_cells, run, warnings_of

TYPICAL = {"won_attended": 2000, "lost_stayed": 1000, "lost_left": 300}


def ends(row):
    return row.ci_low, row.ci_high


def wilson(count, total, level=0.95):
    return tuple(stats.binomtest(count, total).proportion_ci(level, "wilson"))


@pytest.mark.parametrize("level", [0.8, 0.95])
@pytest.mark.parametrize("holders", [0, 3, 40])
def test_a_yes_no_trait_in_a_small_type_has_wilsons_interval(holders, level):
    data = from_cells(won_left=40, **TYPICAL)
    # Constant among losers, so that the second step of GMM leaves the cell's own mean.
    data["trait"] = data.index < holders
    if not holders:
        data.loc[100, "trait"] = True
    row = run(data, covariates=["trait"], level=level).find("mean_leave")
    assert row.estimate == pytest.approx(holders / 40)
    assert ends(row) == pytest.approx(wilson(holders, 40, level), abs=2e-4)


def test_a_rare_share_has_wilsons_interval_and_a_common_one_the_normal_interval():
    result = run(from_cells(won_left=4, won_declined=200, **TYPICAL))
    assert ends(result.find("share_leave")) == pytest.approx(wilson(4, 2204), rel=1e-3)
    common = result.find("share_stay_decline")
    assert ends(common) == pytest.approx(stats.norm(common.estimate, common.std_error).interval(0.95))


def test_at_table_6s_size_the_at_risk_share_is_covered_though_few_losers_leave():
    chances = stats.binom(74, 0.11).pmf(np.arange(21))
    covered = 0
    for leaving, chance in enumerate(chances):
        data = from_cells(won_attended=456, lost_stayed=74 - leaving, lost_left=leaving)
        low, high = ends(run(data).find("retention_itt"))
        covered += chance * (low is not None and low <= 0.11 <= high)
    assert 0.93 < covered < 0.98


def test_a_small_types_mean_has_students_interval():
    scores = [3.0, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8]
    data = from_cells(won_declined=scores, won_attended=[0, 1] * 900, lost_stayed=[0, 1] * 500)
    expected = stats.ttest_1samp(scores, 0).confidence_interval()
    assert ends(run(data, outcomes=["score"]).find("untreated_mean_stay_decline")) == pytest.approx(expected, rel=1e-3)


def test_few_clusters_give_students_interval():
    data = simulate_lotteries(2400).assign(won=np.arange(2400) % 2, school=np.arange(2400) // 200)
    stay = data.groupby(["school", "won"])["stayed"].mean().unstack()
    expected = stats.ttest_rel(stay[1], stay[0])
    row = run(data, attended=None, lottery=["school"], cluster="school").find("retention_itt")
    assert (*ends(row), row.p_value) == pytest.approx((*expected.confidence_interval(), expected.pvalue))


def test_the_interval_for_the_effect_does_not_jump_as_the_at_risk_share_crosses_zero():
    scores = np.exp(stats.norm.ppf((np.arange(900) + 0.5) / 900)).tolist()

    def interval(lost_left):
        data = from_cells(won_attended=scores, won_left=100, lost_stayed=scores, lost_left=lost_left)
        return ends(run(data, outcomes=["score"]).find("effect_bounds"))

    assert interval(99) == pytest.approx(interval(101), rel=0.05)
    # Two more losers in a hundred leaving is within chance here, and they may be the top scorers.
    assert interval(99)[0] < np.mean(scores[:-20]) - np.mean(scores)


def test_a_number_that_describes_three_people_says_so_to_the_report():
    data = from_cells(
        won_attended=[0, 1] * 100, won_declined=[1, 2, 4], won_left=40, lost_stayed=[0, 1] * 50, lost_left=100
    )
    result = run(data.assign(age=np.arange(443) % 7), covariates=["age"], outcomes=["score"])
    small = {row.term for row in result.estimates if row.smallest_group < 10}
    assert small == {"share_stay_decline", "mean_stay_decline", "untreated_mean_stay_decline"}
    contrasts = result.tables["type_contrasts"]
    about_them = (contrasts.frame[["type", "versus"]] == "stay_decline").any(axis=1)
    assert "smallest_group" in contrasts.counts
    assert (contrasts.frame["smallest_group"] == 3).tolist() == about_them.tolist()


def test_three_losers_are_the_smallest_group_of_every_comparison_with_them():
    data = from_cells(won_attended=[0, 1] * 100, lost_stayed=[1, 2, 4])
    result = run(data.assign(age=np.arange(203) % 7), covariates=["age"], outcomes=["score"])
    for term in ("retention_itt", "effect_iv", "effect_lower", "effect_bounds", "untreated_mean_stay_attend"):
        assert result.find(term).smallest_group == 3
    assert result.table("balance")["smallest_group"].item() == 3
    assert "heavy_weights" in warnings_of(result)
    assert result.figures == {}
