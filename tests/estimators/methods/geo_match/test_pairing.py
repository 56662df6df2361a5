from itertools import combinations, permutations
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from scipy.stats import rankdata

from estimators.core.errors import EstimationError
from estimators.engines.matching import deadline
from estimators.methods.geo_match import pairing
from tests.estimators.methods.geo_match.towns import BORDER, codes, design_row, match, members, message, town

CONSTRAINED = {
    "covariates": ["age", "income"],
    "exact": ["sex"],
    "fine": [{"column": "party"}],
    "mean": [{"column": "age", "tolerance": 1}],
}


def sides(people):
    return people[people["treated"] == 1], people[people["treated"] == 0]


def across(people, column):
    treated, control = sides(people)
    return treated[column].to_numpy()[:, None], control[column].to_numpy()


def metres(people):
    return np.hypot(np.subtract(*across(people, "x")), np.subtract(*across(people, "y")))


def rosenbaum_distances(values, treated):
    ranks = rankdata(values, axis=0)
    covariance = np.atleast_2d(np.cov(ranks.T))
    ratio = np.sqrt(np.var(np.arange(len(ranks)), ddof=1) / np.diag(covariance))
    gaps = ranks[treated][:, None] - ranks[~treated]
    return np.einsum("tcj,jk,tck->tc", gaps, np.linalg.inv(covariance * np.outer(ratio, ratio)), gaps)


def best_subset(gains):
    gains = np.minimum(gains, 0)
    return gains[linear_sum_assignment(gains)].sum()


def test_the_distance_design_is_the_best_assignment_under_its_penalty_caliper_and_strata():
    people = town()
    fields = {"strata": ["sex"], "exact": ["party"], "caliper_m": 450, "far_penalty": {"beyond_m": 300, "weight": 2}}
    row = design_row(match(people, designs=["distance"], gap=0, **fields), "distance")
    distance, same = metres(people), np.equal(*across(people, "sex"))
    cost = distance + 2 * np.maximum(distance - 300, 0)
    assert row["pair_reward"] == pytest.approx(np.median(cost[same]))
    assert row["objective"] == pytest.approx(best_subset((cost - np.median(cost[same])) * same * (distance <= 450)))


def test_the_covariates_design_uses_rosenbaums_distance_and_ignores_what_is_in_metres():
    people = town()
    fields = {"pair_reward": 5, "caliper_m": 0.1, "far_penalty": {"beyond_m": 0, "weight": 9}}
    result = match(people, designs=["covariates"], covariates=["age", "income", "party"], gap=0, **fields)
    values = pd.get_dummies(people[["age", "income", "party"]], drop_first=True).astype(float)
    cost = rosenbaum_distances(values, people["treated"].to_numpy() == 1)
    assert design_row(result, "covariates")["pair_reward"] == pytest.approx(np.median(cost))
    assert design_row(result, "covariates")["objective"] == pytest.approx(best_subset(cost - np.median(cost)))


def test_constant_and_collinear_covariates_are_named_and_change_nothing():
    people = town().assign(flat=3, log_income=lambda rows: np.log(rows["income"]))
    plain = match(people, location=None, covariates=["age", "income"])
    padded = match(people, location=None, covariates=["flat", "age", "income", "log_income"])
    assert "'flat' and 'log_income'" in message(padded, "collinear_covariates")
    pd.testing.assert_frame_equal(padded.table("pairs"), plain.table("pairs"))


@settings(max_examples=25)
@given(st.integers(0, 10_000), st.integers(0, 1), st.sampled_from([0.5, 4, 15]), st.sampled_from([700, "max_pairs"]))
def test_the_combined_design_is_the_best_of_all_matches(seed, slack, tolerance, reward):
    people = town(4, 5, seed)
    distance, ages = metres(people), np.subtract(*across(people, "age"))
    same_sex, (ours, theirs) = np.equal(*across(people, "sex")), across(people, "party")
    party_gaps = np.stack([1 * (ours == party) - (theirs == party) for party in set(people["party"])], axis=-1)
    scores = [
        (-size, distance[t, c].sum()) if reward == "max_pairs" else (0, (distance[t, c] - reward).sum())
        for size in range(1, 5)
        for t in combinations(range(4), size)
        for c in permutations(range(5), size)
        if same_sex[t, c].all()
        and abs(ages[t, c].mean()) <= tolerance
        and np.abs(party_gaps[t, c].sum(axis=0)).max() <= slack
    ]
    fields = {"near_fine": [{"column": "party", "slack": slack}], "mean": [{"column": "age", "tolerance": tolerance}]}
    request = {"designs": ["combined"], "exact": ["sex"], "pair_reward": reward, "gap": 0, **fields}
    if min(scores, default=(0, 0)) >= (0, 0):
        with pytest.raises(EstimationError):
            match(people, **request)
    else:
        row = design_row(match(people, **request), "combined")
        assert row["objective"] == pytest.approx(min(scores)[1])
        assert row["bound"] <= min(scores)[1] + 1e-6


def test_constraints_hold_inside_each_district():
    people = town(40, 70)
    fields = {"fine": [{"column": "income", "bins": 3}], "mean": [{"column": "age", "std_tolerance": 0.1}]}
    result = match(people, designs=["combined"], balance_within=["district"], **fields)
    people["third"] = pd.qcut(people["income"], 3, labels=False)
    spread = np.sqrt(people.groupby("treated")["age"].var().mean())
    pairs = members(result, people, "combined")
    for district in ("north", "south"):
        treated, control = (side[side["district"] == district] for side in pairs)
        assert sorted(treated["third"]) == sorted(control["third"]) != []
        difference = treated["age"].mean() - control["age"].mean()
        assert abs(difference) <= 0.1 * spread
        shown = result.table("balance_within").set_index(["group", "design", "variable"])
        assert shown.loc[(f"district={district}", "combined", "age"), "difference"] == pytest.approx(difference)


@pytest.mark.parametrize(("bins", "counts"), [([30, 50], None), (2, [5, 70])])
def test_bins_hold_their_top_and_never_merge_a_column_into_one(bins, counts):
    people = town().assign(owner=(np.arange(75) % 15 > 0).astype(int))
    result = match(people, designs=["combined"], fine=[{"column": "owner" if counts else "age", "bins": bins}])
    before = result.table("fine_balance").query("design == 'unmatched'")
    expected = counts or pd.cut(people["age"], [0, 30, 50, 200]).value_counts(sort=False).tolist()
    assert (before["n_treated"] + before["n_control"]).tolist() == expected


@pytest.mark.parametrize(
    ("fields", "designs"),
    [
        ({}, ["distance", "combined"]),
        ({"exact": ["sex"]}, ["covariates", "distance", "combined"]),
        ({"covariates": ["age"]}, ["covariates", "distance", "combined"]),
        ({"covariates": ["age"], "location": None}, ["covariates"]),
        ({"mean": [{"column": "age", "tolerance": 5}], "designs": ["covariates"]}, ["covariates"]),
    ],
)
def test_by_default_every_design_that_has_what_it_needs_runs(fields, designs):
    assert match(town(12, 15), **fields).table("designs")["design"].tolist() == designs


def test_without_covariates_the_constrained_columns_stand_in_and_the_result_says_so():
    constraints = {"exact": ["sex"], "fine": [{"column": "party"}], "mean": [{"column": "age", "tolerance": 3}]}
    implied, listed = match(town(), **constraints), match(town(), covariates=["sex", "party", "age"], **constraints)
    assert implied.table("pairs").equals(listed.table("pairs"))
    assert "'sex', 'party' and 'age'" in message(implied, "covariates_from_constraints")
    assert "covariates_from_constraints" not in codes(listed)


def test_with_no_constraint_the_summary_claims_no_balance():
    summary = match(town()).summary
    assert summary.startswith("The distance design")
    assert "combined" not in summary
    assert "constraints" not in match(town(), designs=["combined"]).summary


def shared_addresses():
    people = town()
    return people.assign(x=np.sign(people["x"]) * 100, y=people["y"] // 400 * 400, age=people["age"] // 20 * 20)


def test_neither_row_order_nor_the_outcome_changes_pairs_at_shared_addresses():
    people = shared_addresses()
    shuffled = people.sample(frac=1, random_state=0).assign(voted=1)
    first, second = (match(rows, border=BORDER, **CONSTRAINED) for rows in (people, shuffled))
    for table in ("pairs", "designs", "balance", "buffer_balance"):
        pd.testing.assert_frame_equal(first.table(table), second.table(table))


def test_without_ids_row_order_does_not_change_the_estimates():
    people = shared_addresses()
    first, second = (match(rows, id=None, **CONSTRAINED) for rows in (people, people[::-1]))
    pd.testing.assert_frame_equal(first.table("estimates"), second.table("estimates"))


@pytest.mark.parametrize("id_column", ["id", None])
def test_a_file_sorted_by_the_outcome_does_not_bias_who_is_picked_at_one_address(id_column):
    people = pd.DataFrame({"id": range(500), "treated": [1] * 100 + [0] * 400, "y": 0})
    people = people.assign(x=people["treated"], voted=[0, 1] * 50 + [0] * 200 + [1] * 200)
    row = match(people, id=id_column, pair_reward=10).find("risk_difference", model="distance")
    assert row.n == 100
    assert abs(row.estimate) < 0.15


def test_a_median_of_zero_keeps_the_identical_pairs():
    people = town().assign(owner=(np.arange(75) % 10 == 0).astype(int))
    result = match(people, location=None, covariates=["owner"])
    assert design_row(result, "covariates")[["pairs", "objective"]].tolist() == [30, 0]
    assert "zero_reward" in codes(result)


def test_a_cell_with_no_control_is_left_out_and_reported():
    people = town()
    people.loc[:2, "party"] = "purple"
    result = match(people, strata=["party"], pair_reward="max_pairs")
    assert "purple" not in set(members(result, people, "distance")[0]["party"])
    assert "10.0% of the 30 treated people" in message(result, "cells_without_controls")


def test_one_empty_design_leaves_the_others_standing():
    people = town().assign(age=lambda rows: rows["age"] + 200 * rows["treated"])
    result = match(people, mean=[{"column": "age", "tolerance": 1}], fine=[{"column": "sex"}])
    assert result.find("risk_difference", model="combined").estimate is None
    assert result.find("risk_difference", model="distance").estimate is not None
    assert "mean balance on 'age'" in message(result, "no_pairs")
    assert "the combined design found no pair" in result.summary.lower()


def test_the_designs_share_one_time_limit(monkeypatch):
    now, given_seconds, real_solve = [0.0], [], pairing.solve

    def slow_solve(program, *, time_limit_s, **others):
        given_seconds.append(time_limit_s)
        now[0] += time_limit_s if program.balance else 10
        return real_solve(program, time_limit_s=time_limit_s, **others)

    monkeypatch.setattr(deadline, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(pairing, "solve", slow_solve)
    result = match(town(), border=BORDER, time_limit_s=90 + pairing.LONGEST_RESERVE_S, **CONSTRAINED)
    assert given_seconds[1:] == [30, 40, 40]
    assert "buffer_balance_incomplete" in codes(result)


def test_at_the_time_limit_the_match_is_feasible_and_says_so():
    people = town(150, 250)
    result = match(people, designs=["combined"], time_limit_s=1e-6, gap=0, **CONSTRAINED)
    treated, control = members(result, people, "combined")
    assert design_row(result, "combined")["status"] == "time_limit"
    assert sorted(treated["party"]) == sorted(control["party"])
    assert "time_limit" in codes(result)
    assert "time limit" in result.summary


@pytest.fixture
def limits_given(monkeypatch):
    """The time limit of each solve that has a constraint. The solver itself gets no time."""
    limits, real_solve = [], pairing.solve

    def brief_solve(program, *, time_limit_s, **others):
        limits.extend([time_limit_s] if program.balance else [])
        return real_solve(program, time_limit_s=0, **others)

    monkeypatch.setattr(pairing, "solve", brief_solve)
    return limits


def test_equal_means_of_a_continuous_column_are_given_up_after_a_trial_with_the_cure(limits_given):
    result = match(town(), designs=["combined"], mean=[{"column": "income", "tolerance": 0}])
    assert limits_given == [pytest.approx(3.075)]
    for text in (result.summary, message(result, "no_pairs")):
        assert "mean balance on 'income' (within 0)" in text
        assert "'std_tolerance'" in text
    assert "best match" not in message(result, "time_limit")


@pytest.mark.parametrize(("column", "tolerance"), [("age", 0), ("income", 10)])
def test_whole_years_or_a_real_tolerance_get_all_the_time(limits_given, column, tolerance):
    match(town(), designs=["combined"], mean=[{"column": column, "tolerance": tolerance}])
    assert limits_given[0] > 200


def test_a_trial_that_finds_pairs_is_followed_by_the_rest_of_the_time(limits_given):
    # All the treated but one have a twin just across the border, so dropping one pair balances the first assignment.
    people = town(30, 30).assign(x=lambda rows: rows["treated"], y=lambda rows: rows.index % 30 * 100)
    people["income"] = np.tile(people["income"][:30], 2) + (people.index == 0) / 100
    result = match(people, designs=["combined"], mean=[{"column": "income", "tolerance": 0}])
    assert limits_given[0] < 4 < 200 < limits_given[1]
    assert "'std_tolerance'" in message(result, "time_limit")
