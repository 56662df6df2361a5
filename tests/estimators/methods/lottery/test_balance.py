import numpy as np
import pandas as pd
import pytest
from scipy.stats import hypergeom

from estimators.methods.lottery.simulate import simulate_lotteries
from estimators.stats.least_squares import Design, ols
from tests.estimators.methods.lottery.studies import run, warnings_of


def with_trait(winners, losers, among_winners, among_losers):
    trait = np.append(np.arange(winners) < among_winners, np.arange(losers) < among_losers)
    won = np.repeat([1, 0], [winners, losers])
    return pd.DataFrame({"won": won, "attended": won, "stayed": 1, "trait": trait})


def warns(data, **request):
    return "imbalance" in warnings_of(run(data, covariates=["trait"], **request))


def chance_of_a_false_alarm(winners, losers, holders):
    """Exact, over every way in which a fair draw can split those with the trait."""
    chances = hypergeom(winners + losers, holders, losers).pmf(np.arange(holders + 1))
    likely = np.flatnonzero(chances > 1e-4)
    return 1 - sum(chances[k] for k in likely if not warns(with_trait(winners, losers, holders - k, k)))


def test_a_fair_lottery_is_called_unfair_about_once_in_a_hundred_draws():
    assert 0.005 < chance_of_a_false_alarm(260, 140, 160) < 0.015


@pytest.mark.parametrize("holders", [1, 12, 50])
def test_a_rare_trait_in_a_lottery_that_most_win_raises_no_more_false_alarms(holders):
    assert chance_of_a_false_alarm(900, 100, holders) < 0.01


def test_lotteries_that_are_each_balanced_are_called_unfair_only_when_pooled():
    data = pd.concat([with_trait(400, 100, 320, 80).assign(draw=1), with_trait(100, 400, 20, 80).assign(draw=2)])
    result = run(data, lottery=["draw"], covariates=["trait"])
    assert result.table("balance")["difference"].item() == pytest.approx(0, abs=1e-12)
    assert result.table("overidentification")["j_statistic"].item() == pytest.approx(0, abs=1e-12)
    assert "imbalance" not in warnings_of(result)
    assert warns(data)


@pytest.mark.parametrize("outcomes", [[], ["score", "college"]])
def test_a_result_with_no_lottery_column_says_that_it_assumes_equal_odds(outcomes):
    data = simulate_lotteries(600, 3, win_rates=(0.2, 0.8), sorting=1)
    request = {"covariates": ["hint"], "outcomes": outcomes}
    pooled, named = (run(data.assign(hint=data["lottery"]), lottery=each, **request) for each in ([], ["lottery"]))
    assert "same chance of winning" in pooled.summary
    assert "already differed" in pooled.summary
    assert "same chance of winning" not in named.summary


def test_the_stacked_j_is_the_multivariate_behrens_fisher_statistic():
    data, covariates = simulate_lotteries(500), ["black", "poverty", "college"]
    losers, winners = (arm[covariates] for _, arm in data.groupby("won"))
    gap = winners.mean() - losers.mean()
    statistic = gap @ np.linalg.solve(winners.cov() / len(winners) + losers.cov() / len(losers), gap)
    test = run(data, covariates=covariates, stacked=True).table("overidentification")
    assert test["j_statistic"].item() == pytest.approx(statistic)


def test_a_trait_that_decides_the_lottery_is_warned_about_in_the_summary():
    assert "already differed" in run(with_trait(60, 40, 60, 0), covariates=["trait"]).summary


def test_the_groups_share_one_chance_of_a_false_alarm():
    # 60% against 40% among a hundred of each has p = 0.005, which one of twenty fair groups shows once in ten files.
    groups = [with_trait(100, 100, *((60, 40) if k == 0 else (50, 50))).assign(school=k) for k in range(20)]
    assert warns(groups[0])
    assert not warns(pd.concat(groups), by="school")
    assert warns(pd.concat([with_trait(100, 100, 68, 32).assign(school=0), *groups[1:]]), by="school")


@pytest.mark.parametrize("cluster", [None, "family", "lottery"])
def test_balance_is_the_regression_with_lottery_fixed_effects(cluster):
    data = simulate_lotteries(1500, 40, win_rates=(0.3, 0.8), sorting=0.5).assign(family=lambda frame: frame.index // 3)
    row = run(data, lottery=["lottery"], covariates=["college"], cluster=cluster).table("balance").iloc[0]
    design = Design(len(data), absorb=[data["lottery"]], clusters=None if cluster is None else data[cluster])
    fit = ols(data["college"].to_numpy(), data["won"].to_numpy(), design)
    assert (row["difference"], row["std_error"]) == pytest.approx((fit.coefficients[0], fit.std_errors[0]))
    assert (row["mean"], row["std_dev"]) == pytest.approx((data["college"].mean(), data["college"].std()))
    assert row["n"] == len(data)


def test_the_table_and_the_figure_give_the_gap_in_standard_deviations():
    data = simulate_lotteries(400).assign(constant=1.0)
    means = data.groupby("won")["college"].mean()
    gap = pytest.approx((means[1] - means[0]) / data["college"].std())
    result = run(data, covariates=["college", "constant"])
    table = result.table("balance").set_index("variable")["std_difference"]
    assert table.dropna().to_dict() == {"college": gap}
    drawn = result.figures["balance"].spec["data"]["values"]
    assert {point["label"]: point["estimate"] for point in drawn} == {"college": gap}
