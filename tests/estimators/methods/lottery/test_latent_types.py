import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linearmodels.iv import IV2SLS
from scipy.optimize import least_squares

from estimators.methods.lottery.simulate import TABLE_5_MEANS, TABLE_5_SHARES, simulate_lotteries
from tests.estimators.methods.lottery.studies import WAIT_LIST, from_cells, inverse_chance, run, warnings_of

TYPES = ["at_risk", "stay_attend", "stay_decline", "leave"]
TABLE_5_ERRORS = {
    "black": [0.05, 0.01, 0.04, 0.04],
    "female": [0.05, 0.02, 0.05, 0.04],
    "free_lunch": [0.04, 0.02, 0.04, 0.02],
    "poverty": [0.01, 0.01, 0.01, 0.01],
    "college": [0.02, 0.01, 0.02, 0.02],
}


@given(st.tuples(*[st.integers(1, 40)] * 5))
def test_shares_are_lemma_1s_closed_forms_unclipped(counts):
    attended, declined, left, stayed, lost = counts
    result = run(
        from_cells(won_attended=attended, won_declined=declined, won_left=left, lost_stayed=stayed, lost_left=lost)
    )
    n = sum(counts)
    w = (attended + declined + left) / n
    decline, leave = declined / n / w, left / n / w
    attend = stayed / n / (1 - w) - decline
    expected = [1 - leave - attend - decline, attend, decline, leave]
    assert result.find("win_rate").estimate == pytest.approx(w)
    assert [result.find(f"share_{name}").estimate for name in TYPES] == pytest.approx(expected, abs=1e-12)
    assert ("negative_share" in warnings_of(result)) == (min(expected) < -1e-12)
    assert "share_always" not in {row.term for row in result.estimates}


@pytest.mark.parametrize("clustered", [False, True])
def test_propositions_4_and_5_and_the_iv_estimate_match_linearmodels(clustered):
    data = simulate_lotteries(shares=WAIT_LIST).assign(one=1.0, school=lambda frame: frame.index % 150)
    result = run(data, outcomes=["score"], cluster="school" if clustered else None)
    for term, outcome, regressor in [
        ("retention_itt", "stayed", "won"),
        ("retention_per_seat", "stayed", "attended"),
        ("effect_iv", "score", "attended"),
    ]:
        rows = data.dropna(subset=outcome)
        errors = {"cov_type": "clustered", "clusters": rows["school"]} if clustered else {"cov_type": "robust"}
        fit = IV2SLS(rows[outcome], rows["one"], rows[regressor], rows["won"].rename("z")).fit(debiased=True, **errors)
        assert result.find(term).estimate == pytest.approx(fit.params[regressor], rel=1e-9)
        # The two differ in their small-sample factors alone.
        assert result.find(term).std_error == pytest.approx(fit.std_errors[regressor], rel=0.005)


@pytest.mark.parametrize("regressor", ["won", "attended"])
def test_the_intercept_of_propositions_4_and_5_is_the_share_who_stay_either_way(regressor):
    data = simulate_lotteries(500).assign(one=1.0)
    fit = IV2SLS(data["stayed"], data["one"], data[regressor], data["won"].rename("z")).fit()
    result = run(data)
    assert sum(result.find(f"share_{name}").estimate for name in TYPES[1:3]) == pytest.approx(fit.params["one"])


def paper_gmm(data, covariates):
    """Moments 15 to 18 and 20 to 24, a row for each applicant, minimized numerically in two steps."""
    w, m, a = (data[name].to_numpy() for name in ("won", "attended", "stayed"))
    cells = np.column_stack([w * m * a, w * (1 - m) * a, w * (1 - m) * (1 - a), (1 - w) * a, (1 - w) * (1 - a)])
    observed = np.hstack([cells[:, :4], *(cells * data[[name]].to_numpy() for name in covariates)])

    def misfit(theta):
        win, shares = theta[0], np.append(theta[1:4], 1 - theta[1:4].sum())
        table_1 = np.array([[1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0, 1, 1, 0], [1, 0, 0, 1]])
        table_1 = table_1 * np.array([win, win, win, 1 - win, 1 - win])[:, None]
        implied = [(table_1 @ shares)[:4], *(table_1 @ (shares * means) for means in theta[4:].reshape(-1, 4))]
        return observed.mean(axis=0) - np.concatenate(implied)

    first = least_squares(misfit, [0.6, 0.2, 0.6, 0.1] + [0.5] * 4 * len(covariates))
    root = np.linalg.cholesky(np.linalg.inv(np.cov(observed.T) / len(data))).T
    second = least_squares(lambda theta: root @ misfit(theta), first.x)
    return second.x, np.sqrt(np.diag(np.linalg.inv(second.jac.T @ second.jac))), 2 * second.cost


@pytest.mark.parametrize("covariates", [["black"], ["black", "free_lunch", "college"]], ids=["alone", "stacked"])
def test_the_projection_is_the_papers_two_step_gmm(covariates):
    data = simulate_lotteries(20_000)
    result = run(data, covariates=covariates, stacked=len(covariates) > 1)
    theta, errors, j_statistic = paper_gmm(data, covariates)
    means = [result.find(f"mean_{name}", variable=variable) for variable in covariates for name in TYPES]
    # The two agree to first order, so the gap is a small fraction of a standard error.
    assert (np.abs([row.estimate for row in means] - theta[4:]) < 0.03 * errors[4:]).all()
    assert [row.std_error for row in means] == pytest.approx(errors[4:], rel=0.02)
    test = result.table("overidentification").iloc[0]
    assert (test["j_statistic"], test["df"]) == (pytest.approx(j_statistic, rel=0.02), len(covariates))
    if len(covariates) > 1:
        assert [result.find(f"share_{name}").estimate for name in TYPES[:3]] == pytest.approx(theta[1:4], abs=1e-4)


def test_a_simulation_of_table_5_returns_its_values_and_about_its_standard_errors():
    result = run(simulate_lotteries(2268), covariates=list(TABLE_5_MEANS))
    expected = [("win_rate", None, 0.65, 0.01)]
    for k, name in enumerate(TYPES):
        expected += [(f"share_{name}", None, TABLE_5_SHARES[name], [0.02, 0.02, 0.01, 0.01][k])]
        expected += [(f"mean_{name}", x, TABLE_5_MEANS[x][k], TABLE_5_ERRORS[x][k]) for x in TABLE_5_MEANS]
    for term, variable, value, printed_error in expected:
        row = result.find(term, variable=variable)
        assert abs(row.estimate - value) < 3.5 * row.std_error
        assert row.std_error == pytest.approx(printed_error, abs=0.01)
    assert result.find("students_retained").estimate == pytest.approx(2268 * 0.65 * 0.19, rel=0.25)


def test_a_file_with_table_6s_shares_has_its_standard_errors():
    result = run(from_cells(won_attended=406, won_declined=27, won_left=23, lost_stayed=66, lost_left=8))
    rows = [result.find(term) for term in ("win_rate", *(f"share_{name}" for name in TYPES))]
    assert [round(row.estimate, 2) for row in rows] == [0.86, 0.06, 0.83, 0.06, 0.05]
    assert [row.std_error for row in rows] == pytest.approx([0.01, 0.04, 0.04, 0.01, 0.01], abs=0.006)


def test_with_unequal_win_rates_the_weighted_estimate_is_unbiased_and_the_pooled_one_is_not():
    data = simulate_lotteries(100_000, 200, win_rates=(0.15, 0.9), sorting=1)
    weighted, pooled = (run(data, lottery=columns) for columns in (["lottery"], []))
    assert abs(weighted.find("share_at_risk").estimate - 0.19) < 3 * weighted.find("share_at_risk").std_error < 0.01
    assert pooled.find("share_at_risk").estimate > 0.25


def test_weighted_estimates_and_students_retained_follow_their_definitions():
    data = simulate_lotteries(3000, 25, win_rates=(0.2, 0.9), sorting=0.5).assign(one=1.0)
    result = run(data, lottery=["lottery"], outcomes=["score"])
    for term, outcome in [("retention_per_seat", "stayed"), ("effect_iv", "score")]:
        rows = data.assign(weight=inverse_chance(data)).dropna(subset=outcome)
        fit = IV2SLS(rows[outcome], rows["one"], rows["attended"], rows["won"], weights=rows["weight"]).fit()
        assert result.find(term).estimate == pytest.approx(fit.params["attended"])
    stay = data.groupby(["lottery", "won"])["stayed"].mean().unstack()
    retained = data.groupby("lottery")["won"].sum() @ (stay[1] - stay[0])
    assert result.find("students_retained").estimate == pytest.approx(retained)
    assert result.table("lotteries")["share_at_risk"].to_numpy() == pytest.approx((stay[1] - stay[0]).to_numpy())


def test_losers_seated_from_a_wait_list_are_a_fifth_type():
    result = run(simulate_lotteries(60_000, shares=WAIT_LIST), covariates=["black"])
    for (name, share), mean in zip(WAIT_LIST.items(), TABLE_5_MEANS["black"], strict=True):
        for row, truth in [(result.find(f"share_{name}"), share), (result.find(f"mean_{name}"), mean)]:
            assert abs(row.estimate - truth) < 3.5 * row.std_error < 0.04


def test_a_group_is_analysed_as_its_own_file_would_be():
    data = simulate_lotteries(3000, 12, win_rates=(0.3, 0.8))
    request = {"lottery": ["lottery"], "covariates": ["college"], "outcomes": ["score"]}
    grouped = run(data, by="female", **request).table("estimates").query("group == 'female=1'")
    alone = run(data.query("female == 1"), **request).table("estimates")
    np.testing.assert_allclose(grouped[["estimate", "std_error"]], alone[["estimate", "std_error"]], rtol=1e-9)


def test_shares_use_all_rows_and_means_the_rows_that_have_the_covariate():
    data = simulate_lotteries()
    gappy = data.assign(college=data["college"].where(data.index % 4 > 0))
    result, complete = (run(rows, covariates=["college"]) for rows in (gappy, gappy.dropna(subset="college")))
    assert result.find("share_at_risk").estimate == run(data).find("share_at_risk").estimate
    assert result.find("mean_at_risk").estimate == pytest.approx(complete.find("mean_at_risk").estimate)
    assert (result.find("share_at_risk").n, result.find("mean_at_risk").n) == (2268, 1701)
    assert run(gappy, covariates=["college"], stacked=True).find("share_at_risk").n == 1701


def test_the_cells_are_table_1s_probabilities_and_means():
    # The same ten families stand three times among the winners and twice among the losers.
    risk, attend, decline, leave = [9, 11], [1, 2, 3, 4, 5], [6, 8], [20]
    data = from_cells(
        won_attended=3 * (risk + attend),
        won_declined=3 * decline,
        won_left=3 * leave,
        lost_stayed=2 * (attend + decline),
        lost_left=2 * (risk + leave),
    )
    result = run(data, covariates=["score"])
    assert result.table("cells")["share"].tolist() == pytest.approx(
        [0.6 * 0.7, 0.6 * 0.2, 0.06, 0, 0.4 * 0.7, 0.4 * 0.3]
    )
    assert result.table("cell_means")["mean"].tolist() == pytest.approx([35 / 7, 7, 20, 29 / 7, 40 / 3])
    assert [result.find(f"mean_{name}").estimate for name in TYPES] == pytest.approx([10, 3, 7, 20])


def test_a_contrast_is_the_difference_of_two_types_means():
    result = run(simulate_lotteries(20_000), covariates=["college"])
    contrasts = result.table("type_contrasts").set_index(["type", "versus"])
    assert len(contrasts) == 6
    for (one, other), row in contrasts.iterrows():
        gap = result.find(f"mean_{one}").estimate - result.find(f"mean_{other}").estimate
        assert row["difference"] == pytest.approx(gap)
    # These two are seen in separate cells, so their errors are all but independent.
    errors = [result.find(f"mean_{name}").std_error for name in ("stay_decline", "leave")]
    assert contrasts.loc[("stay_decline", "leave"), "std_error"] == pytest.approx(np.hypot(*errors), rel=0.03)
