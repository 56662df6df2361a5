import numpy as np
import pandas as pd
import pytest

from estimators.core.method import Context
from estimators.engines.lotteries import variance
from estimators.engines.lotteries.applicants import LotteryApplicants
from estimators.engines.lotteries.lotteries import Lotteries
from estimators.methods.lottery.data import LotteryVariables
from estimators.methods.lottery.estimate import estimate_group
from estimators.methods.lottery.group_results import GroupResults
from estimators.methods.lottery.simulate import TABLE_5_SHARES, simulate_lotteries
from tests.estimators.methods.lottery.studies import WAIT_LIST, run
from validation.designs._magnets import with_siblings

REQUEST = {"lottery": ["lottery"], "covariates": ["college"], "outcomes": ["score"]}
# The spread of 400 draws is itself uncertain by 3.5%, and each test makes some twenty comparisons.
DRAWS, TOLERANCE = 400, 0.13


def quick(data, types=tuple(WAIT_LIST)):
    """Estimates and errors without the tables and figures, which would be most of a replication's time."""
    won, stayed, attended = (data[name].to_numpy() == 1 for name in ("won", "stayed", "attended"))
    cell = 3 * ~won + np.where(stayed, 1 * ~attended, 2)
    applicants = LotteryApplicants(cell, data["lottery"].to_numpy(), None, won, stayed, np.ones(len(data), bool))
    variables = LotteryVariables(
        types, {"college": data["college"].to_numpy()}, {"score": data["score"].to_numpy()}, False
    )
    results = GroupResults("all", 0.95)
    lotteries = Lotteries.among(applicants, np.arange(len(data)), lambda: None)
    estimate_group(lotteries, None, variables, 1, results, Context())
    found = {row.term: (row.estimate, row.std_error) for row in results.estimates}
    for row in results.tables["type_contrasts"][:1]:
        found["contrast"] = (row["difference"], row["std_error"])
    found["j_p_value"] = (results.tables["overidentification"][0]["p_value"], None)
    return [{term: pair[k] for term, pair in found.items()} for k in range(2)]


@pytest.mark.parametrize("clustered", [False, True])
def test_standard_errors_agree_with_a_bootstrap(clustered):
    rng = np.random.default_rng(0)
    data = simulate_lotteries(4000, 8, shares=WAIT_LIST, win_rates=(0.25, 0.85), sorting=0.5)
    data = with_siblings(rng, data) if clustered else data.reset_index(names="family")
    analytic = run(data, cluster="family" if clustered else None, **REQUEST).table("estimates").set_index("term")
    draws = []
    for _ in range(DRAWS):
        times = np.bincount(rng.integers(0, 4000, 4000), minlength=4000)
        draws.append(quick(data.take(data.index.repeat(times[data["family"]])))[0])
    errors = analytic["std_error"].dropna()
    assert len(errors) == 19
    assert errors.to_dict() == pytest.approx(
        pd.DataFrame(draws, dtype=float).std()[errors.index].to_dict(), rel=TOLERANCE
    )


def test_in_lotteries_of_six_with_unequal_win_rates_errors_and_the_j_test_hold_their_size():
    draws = []
    for seed in range(DRAWS):
        data = simulate_lotteries(1800, 300, win_rates=(0.15, 0.85), seed=seed)
        draws.append(quick(data, tuple(TABLE_5_SHARES)[:4]))
    estimates, errors = (pd.DataFrame(part, dtype=float) for part in zip(*draws, strict=True))
    # Seats fix the win rate here, while its error treats it as drawn.
    typical = np.sqrt((errors**2).mean()).dropna().drop("win_rate")
    assert typical.to_dict() == pytest.approx(estimates.std()[typical.index].to_dict(), rel=TOLERANCE)
    assert estimates["share_at_risk"].mean() == pytest.approx(0.19, abs=0.005)
    assert (estimates["j_p_value"] < 0.1).mean() == pytest.approx(0.1, abs=0.045)


def test_clusters_of_one_give_the_errors_of_no_clusters(monkeypatch):
    monkeypatch.setattr(variance, "CLUSTERS_IN_BLOCK", 37)
    data = simulate_lotteries(900, 150, shares=WAIT_LIST, win_rates=(0.2, 0.8)).reset_index(names="id")
    plain, clustered = (run(data, cluster=cluster, **REQUEST) for cluster in (None, "id"))
    assert plain.diagnostics["thin_lotteries"] > 10
    pd.testing.assert_frame_equal(*(each.table("estimates").drop(columns="robust_set") for each in (plain, clustered)))


def test_a_file_of_identical_triplets_has_the_errors_of_one_child_from_each():
    data = simulate_lotteries(900, 150, shares=WAIT_LIST, win_rates=(0.2, 0.8)).reset_index(names="family")
    single = run(data, **REQUEST).table("estimates")
    tripled = run(pd.concat([data] * 3), cluster="family", **REQUEST).table("estimates")
    people = np.where(single["term"] == "students_retained", 3, 1)
    np.testing.assert_allclose(tripled["std_error"], people * single["std_error"], rtol=1e-9)


def test_matched_pairs_and_clustering_by_lottery_give_the_error_of_a_paired_t_test():
    data = simulate_lotteries(400).assign(won=np.arange(400) % 2, pair=np.arange(400) // 2, four=np.arange(400) // 4)
    for request in ({"lottery": ["pair"]}, {"lottery": ["four"], "cluster": "four"}):
        stay = data.groupby([*request["lottery"], "won"])["stayed"].mean().unstack()
        assert run(data, attended=None, **request).find("retention_itt").std_error == pytest.approx(
            (stay[1] - stay[0]).sem()
        )


def test_row_order_and_the_units_of_a_variable_change_nothing():
    data = simulate_lotteries(900, 60, shares=WAIT_LIST, win_rates=(0.2, 0.8)).assign(family=np.arange(900) % 300)
    moved = data.sample(frac=1, random_state=0).assign(score=lambda frame: 1e25 * (frame["score"] + 1e4))
    before, after = (run(rows, cluster="family", **REQUEST).table("estimates") for rows in (data, moved))
    scale = np.where(before["variable"] == "score", 1e25, 1)
    origin = np.where(before["term"].str.startswith("untreated"), 1e4, 0)
    np.testing.assert_allclose(after["estimate"] / scale - origin, before["estimate"], rtol=1e-6)
    np.testing.assert_allclose(after["std_error"] / scale, before["std_error"], rtol=1e-6)


def test_the_interval_for_students_retained_allows_for_which_winners_were_at_risk():
    """No winner leaves, so all doubt about the count is in how many of them would have: a binomial of its own."""
    winners, losers, leaving = 6_000, 4_000, 0.25
    stayed = np.r_[np.ones(winners), np.arange(losers) >= leaving * losers]
    row = run(
        pd.DataFrame({"won": np.arange(10_000) < winners, "stayed": stayed, "attended": np.arange(10_000) < winners})
    )
    row = row.find("students_retained")
    error = winners * np.sqrt(leaving * (1 - leaving) * (1 / winners + 1 / losers))
    assert (row.estimate, row.ci_high - row.ci_low) == pytest.approx((1_500, 2 * 1.96 * error), rel=0.005)
