import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import linear_sum_assignment

import estimators
from estimators.methods.geo_match.pair_map import blur
from tests.estimators.methods.geo_match.towns import BORDER, codes, match, members, message, town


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


def test_a_paired_t_test_at_a_shared_level_tells_imbalance_from_what_chance_could_leave(people):
    noise = np.random.default_rng(0).normal(size=len(people))
    shifted = {f"c{step:02}": noise + step / 10 * people["treated"] for step in range(-4, 12)}
    result = match(people.assign(**shifted), covariates=list(shifted), designs=["distance"])
    treated, control = (side[list(shifted)] for side in members(result, people.assign(**shifted), "distance"))
    spread = np.sqrt(pd.Series(noise).groupby(people["treated"]).var().mean())
    apart = (treated.mean() - control.mean()).abs() > 0.1 * spread
    certain = stats.ttest_rel(treated, control).pvalue < 0.05 / len(shifted)
    for code, expected in {"imbalance": apart & certain, "possible_imbalance": apart & ~certain}.items():
        assert [name for name in shifted if f"'{name}'" in message(result, code)] == expected.index[expected].tolist()
        assert expected.any()


def test_a_covariate_that_is_the_side_itself_is_imbalanced(people):
    result = match(people.assign(ward=people["treated"]), covariates=["ward"], designs=["distance"])
    assert codes(result) & {"imbalance", "possible_imbalance"} == {"imbalance"}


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


@settings(max_examples=10)
@given(st.integers(0, 1000), st.sampled_from([30, 300, 30_000]))
def test_ten_homes_or_more_stand_behind_every_blurred_point(seed, spread):
    homes = np.random.default_rng(seed).standard_cauchy((60, 2)) * spread
    blurred = blur(homes, homes)
    for home, shown in zip(homes, blurred, strict=True):
        # Some square of the grid holds this home and nine others, and has its middle at the point shown.
        offsets = homes - homes.min(axis=0) // 200 * 200
        own = offsets[(homes == home).all(axis=1)][0]
        squares = [homes[(offsets // side == own // side).all(axis=1)] for side in 200 * 2.0 ** np.arange(40)]
        assert any(len(inside) >= 10 and np.abs(inside.mean(axis=0) - shown).max() <= 25 for inside in squares)


def test_the_map_shows_ten_pairs_a_design_and_no_id(people, result):
    spec = result.figures["map"].spec
    points = pd.DataFrame(spec["data"]["values"]).query("kind == 'pair'")
    assert points.groupby("design").size().tolist() == [20, 20, 20]
    assert not any(f'"{name}"' in json.dumps(spec) for name in people["id"])


def test_the_map_is_the_same_when_every_home_moves_a_little():
    people = town(60, 90).assign(x=lambda rows: rows["x"] // 20 * 20 + 10, y=lambda rows: rows["y"] // 20 * 20 + 10)
    moved = people.assign(x=people["x"] + 0.001, y=people["y"] - 0.001)
    first, second = (match(rows, designs=["covariates"], covariates=["income"]) for rows in (people, moved))
    assert first.figures["map"].spec == second.figures["map"].spec


def test_few_addresses_get_no_map_and_few_people_no_figure():
    people = town(60, 90)
    assert "map" not in match(people.assign(x=np.sign(people["x"]), y=people["y"] // 200)).figures
    assert match(town(6, 9), covariates=["age"], border=BORDER).figures == {}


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


def test_the_map_holds_the_treated_fixed_and_draws_their_own_controls():
    # Ten people share each corner of a coarse grid, give or take a metre, so blurring hardly moves a point.
    people = town(60, 60).assign(x=lambda rows: 2000 * rows["treated"] + rows.index % 10 / 10)
    people["y"] = people.index // 10 % 6 * 1000
    result = match(people, covariates=["income"], designs=["covariates", "distance"], pair_reward="max_pairs")
    points = pd.DataFrame(result.figures["map"].spec["data"]["values"])
    north = points.pivot(index="path", columns=["design", "side"], values="north")
    assert north["covariates", "treated"].equals(north["distance", "treated"])
    assert north["distance", "treated"].equals(north["distance", "control"])
    treated, control = (side["y"].to_numpy() / 1000 for side in members(result, people, "covariates"))
    drawn = (north["covariates"] - north.min(axis=None)).round()
    assert set(zip(drawn["treated"], drawn["control"], strict=True)) <= set(zip(treated, control, strict=True))
    assert (drawn["treated"] != drawn["control"]).any()
