import numpy as np
import pytest
from scipy import optimize, stats
from statsmodels.stats.proportion import confint_proportions_2indep

from estimators.engines.lotteries.applicants import Cell
from estimators.engines.lotteries.lotteries import Lotteries
from estimators.engines.lotteries.moments import CELLS_OF_TYPE, Units, Variable
from estimators.engines.lotteries.small_samples import rare_trait_set
from estimators.methods.lottery.latent_types import fit_types
from estimators.methods.lottery.simulate import simulate_lotteries
from tests.estimators.methods.lottery.studies import from_cells, run, warnings_of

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


def test_at_table_6s_size_the_set_for_a_rare_trait_covers_at_about_its_level():
    """Of 74 losers, one is expected to leave with the trait and seven without it."""
    rng, shares, rates = np.random.default_rng(0), [0.06, 0.89, 0.05], np.array([0.16, 0.42, 0.08])
    cells = np.array([[Cell.WON_ATTENDED] * 2 + [Cell.WON_LEFT], [Cell.LOST_LEFT, Cell.LOST_STAYED, Cell.LOST_LEFT]])
    covered = []
    for kind in rng.choice(3, (500, 530), p=shares):
        slot = cells[np.repeat([0, 1], [456, 74]), kind]
        rows = np.argsort(slot)
        trait = Variable("trait", 1.0 * (rng.random(530) < rates[kind[rows]]), Units())
        fit = fit_types(Lotteries(rows, slot[rows], None, lambda: None), [trait])
        if found := rare_trait_set(fit.lotteries, fit.moments, CELLS_OF_TYPE["at_risk"], 1, 1.0, 0.95):
            covered.append(any((low or -np.inf) <= 0.16 <= (high or np.inf) for low, high in found.intervals))
    # Three Monte Carlo errors.
    assert np.mean(covered) == pytest.approx(0.95, abs=0.03)


@pytest.mark.parametrize("holders", [0, 5, 20])
@pytest.mark.parametrize("flipped", [False, True])
def test_the_set_for_a_rare_trait_ends_where_pearsons_test_of_the_restricted_fit_rejects(holders, flipped):
    data = from_cells(lost_left=120, lost_stayed=880, won_left=30, won_attended=970)
    # No winner has the trait, so that the second step of GMM changes nothing.
    trait = (data.index < holders) | (data.index == 500)
    (ends,) = run(data.assign(trait=trait ^ flipped), covariates=["trait"]).find("mean_at_risk").robust_set.intervals
    rate = 1 - ends[0] if flipped else ends[1]
    seen = np.array([holders, 120 - holders, 880, 0, 30, 970]) / 1000

    def fitted(shares):
        at_risk, leave = shares
        return np.array([rate * at_risk, (1 - rate) * at_risk + leave, 1 - at_risk - leave, 1, leave, 1 - leave])

    best = optimize.minimize(lambda x: -seen @ np.log(fitted(x)), [0.09, 0.03], method="Nelder-Mead", tol=1e-9)
    pearson = 1000 * np.delete((seen - fitted(best.x)) ** 2 / fitted(best.x), 3).sum()
    assert pearson == pytest.approx(stats.chi2.ppf(0.95, 1), rel=0.03)


@pytest.mark.parametrize(
    "cells",
    [
        {"won_attended": [0, 1] * 50, "lost_stayed": [0, 1] * 445, "lost_left": 10},
        {"won_attended": [0, 1] * 445, "won_left": 10, "lost_stayed": [0, 1] * 50},
    ],
)
def test_nobody_leaving_a_small_arm_is_no_evidence_against_a_rate_of_one_in_ninety(cells):
    assert stats.fisher_exact([[0, 100], [10, 890]]).pvalue > 0.5
    result = run(from_cells(**cells), outcomes=["score"])
    assert result.find("retention_itt").p_value > 0.05
    assert not {"differential_attrition", "winners_leave_more"} & set(warnings_of(result))
    assert result.find("effect_lower").estimate is not None


@pytest.mark.parametrize("events", [0, 2, 9])
@pytest.mark.parametrize(("usual", "rare"), [(0, 1), (1, 0), (2, 7)])
def test_a_rare_yes_no_outcome_has_agresti_and_caffos_interval(events, usual, rare):
    data = from_cells(won_attended=[rare] * events + [usual] * (100 - events), lost_stayed=[rare] * 9 + [usual] * 891)
    result = run(data, outcomes=["score"])
    plain = np.array(confint_proportions_2indep(events, 100, 9, 900, method="agresti-caffo")) * (rare - usual)
    assert result.find("effect_iv").estimate == pytest.approx((events / 100 - 0.01) * (rare - usual))
    for term in ("effect_iv", "effect_bounds"):
        assert ends(result.find(term)) == pytest.approx(sorted(plain), abs=0.002 * abs(rare - usual))


def test_a_rare_outcome_of_a_small_type_has_agresti_and_coulls_interval():
    data = from_cells(won_declined=[1] + [0] * 39, won_attended=[0, 1] * 900, lost_stayed=[0, 1] * 500)
    centre = (1 + 1.96**2 / 2) / (40 + 1.96**2)
    margin = 1.96 * np.sqrt(centre * (1 - centre) / (40 + 1.96**2))
    found = ends(run(data, outcomes=["score"]).find("untreated_mean_stay_decline"))
    assert found == pytest.approx((centre - margin, centre + margin), abs=1e-3)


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
