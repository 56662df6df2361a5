import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import linear_sum_assignment

import estimators
from tests.estimators.methods.geo_match.towns import BORDER, match, members, town


@pytest.fixture(scope="module")
def people():
    return town(60, 90)


@pytest.fixture(scope="module")
def result(people):
    fields = {"covariates": ["age", "party"], "exact": ["sex"], "outcomes": ["voted", "spent"]}
    return match(people, border=BORDER, buffer_m=500, **fields)


def test_standardized_differences_divide_by_the_spread_before_matching(people, result):
    balance = result.table("balance").set_index(["design", "variable"])
    people = people.assign(**{"party=blue": 1.0 * (people["party"] == "blue")})
    compared = {"unmatched": (people[:60], people[60:]), "distance": members(result, people, "distance")}
    for variable in ("age", "party=blue"):
        spread = np.sqrt(people.groupby("treated")[variable].var().mean())
        for design, (treated, control) in compared.items():
            ours, theirs = treated[variable].mean(), control[variable].mean()
            row = balance.loc[(design, variable), ["mean_treated", "mean_control", "std_difference"]]
            assert row.tolist() == pytest.approx([ours, theirs, (ours - theirs) / spread])


@pytest.mark.parametrize("buffer", [200, 500])
def test_a_buffer_has_the_paired_t_interval_of_its_own_distance_match(people, result, buffer):
    treated, control = people.query("0 < x <= @buffer"), people.query("0 < -x <= @buffer")
    distance = np.hypot(*(treated[axis].to_numpy()[:, None] - control[axis].to_numpy() for axis in "xy"))
    gains = np.minimum(distance - np.median(distance), 0)
    t, c = linear_sum_assignment(gains)
    t, c = t[gains[t, c] < 0], c[gains[t, c] < 0]
    expected = stats.ttest_rel(treated["age"].iloc[t], control["age"].iloc[c]).confidence_interval()
    row = result.table("buffer_balance").set_index(["variable", "buffer_m"]).loc["age", buffer]
    assert (row["pairs"], row["ci_low"], row["ci_high"]) == pytest.approx((len(t), *expected))


def test_the_estimates_are_those_of_matched_pairs_on_the_same_pairs(people, result):
    paired = people.merge(result.table("people")[["id", "pair_combined"]])
    request = {"dataset": paired, "pair": "pair_combined", "treatment": "treated", "outcomes": ["voted", "spent"]}
    expected = estimators.run("matched-pairs", **request).table("estimates").drop(columns="model")
    found = (
        result.table("estimates")
        .query("model == 'combined' and not term.str.startswith('slope')")
        .drop(columns="model")
    )
    pd.testing.assert_frame_equal(found.reset_index(drop=True), expected)


def test_the_naive_comparison_is_of_everyone_in_the_buffer(people, result):
    naive = result.table("outcome_means").set_index(["variable", "design"]).loc["voted", "unmatched"]
    assert naive["difference"] == pytest.approx(people["voted"][:60].mean() - people["voted"][60:].mean())


def test_the_distances_of_table_1_are_those_of_the_pairs_and_of_all_possible_pairs():
    people = town()
    result = match(people, strata=["sex"], far_penalty={"beyond_m": 300, "weight": 2})
    treated, control = (side[["x", "y"]].to_numpy() for side in members(result, people, "distance"))
    lengths, row = np.hypot(*(treated - control).T), result.table("designs").iloc[0]
    assert (row["median_distance_m"], row["mean_distance_m"]) == pytest.approx((np.median(lengths), lengths.mean()))
    possible = people.query("treated == 1").merge(people.query("treated == 0"), on="sex")
    apart = np.hypot(possible["x_x"] - possible["x_y"], possible["y_x"] - possible["y_y"])
    assert result.diagnostics["unmatched_median_distance_m"] == pytest.approx(np.median(apart))


def test_each_district_has_the_distances_of_table_1():
    people = town()
    fields = {"strata": ["sex"], "balance_within": ["district"], "far_penalty": {"beyond_m": 300, "weight": 2}}
    result = match(people, mean=[{"column": "age", "tolerance": 5}], **fields)
    shown = result.table("distances_within").set_index(["group", "design"])
    possible = people.query("treated == 1").merge(people.query("treated == 0"), on=["sex", "district"])
    apart = np.hypot(possible["x_x"] - possible["x_y"], possible["y_x"] - possible["y_y"])
    for district, own in apart.groupby(possible["district"]):
        smaller_side = people["treated"][people["district"] == district].value_counts().min()
        expected = {"unmatched": (smaller_side, own.median(), own.mean())}
        for design in ("covariates", "distance", "combined"):
            treated, control = members(result, people, design)
            own = np.hypot(treated["x"] - control["x"].to_numpy(), treated["y"] - control["y"].to_numpy())
            own = own[treated["district"] == district]
            expected[design] = len(own), own.median(), own.mean()
        for design, row in expected.items():
            assert tuple(shown.loc[f"district={district}", design]) == pytest.approx(row)
