from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from scipy.stats import beta

import estimators
from estimators.core.errors import DataError, Interrupted
from estimators.core.method import Context, join_replications
from estimators.core.spec import replace_datasets
from estimators.methods.offer_chances.method import METHOD
from estimators.notebook import prepare
from tests.estimators.engines.admissions.cities import RULES, changed, city, placements
from tests.estimators.engines.admissions.markets import assign, warning, wide
from tests.examples import example_request, example_result


def lottery(lists, seats, draw=(), **columns):
    return wide(lists, [0] * len(lists), seats, **columns) | {"tie_breakers": [], "draw": dict(draw)}


def run(admissions, **fields):
    return estimators.run("offer-chances", admissions=admissions, **fields)


def assert_chances(result, exact):
    """Within four standard errors, and so exactly where the chance is 0 or 1."""
    found = result.table("chances").fillna({"school": "-"})
    exact = np.array([exact.get(f"{row.applicant}{row.school}", 0) for row in found.itertuples()])
    error = np.sqrt(np.maximum(exact * (1 - exact), 0) / result.diagnostics["draws"])
    assert (np.abs(found["chance"] - exact) <= 4 * error + 1e-12).all(), found.assign(exact=exact)


def test_four_applicants_have_the_chances_that_their_24_orders_give():
    result = run(lottery(["c", "cba", "ba", "a"], dict.fromkeys("abc", 1)), draws=10_000)
    exact = {"1c": 1 / 2, "2c": 1 / 2, "2b": 1 / 6, "2a": 1 / 12, "3b": 5 / 6, "3a": 1 / 24, "4a": 7 / 8}
    assert_chances(result, exact | {"1-": 1 / 2, "2-": 1 / 4, "3-": 1 / 8, "4-": 1 / 8})


@pytest.mark.parametrize("numbers", ["single", "per_school"])
def test_tickets_give_one_seat_in_proportion(numbers):
    admissions = lottery("AAA", {"A": 1}, {"numbers": numbers, "weight": "tickets"}, tickets=[0.001, 0.002, 0.005])
    exact = {"1A": 1 / 8, "2A": 2 / 8, "3A": 5 / 8}
    assert_chances(run(admissions, draws=3000), exact | {f"{key[0]}-": 1 - chance for key, chance in exact.items()})


def test_siblings_and_twins_have_the_chances_that_every_order_of_the_lottery_gives():
    admissions = lottery("HHLLLL", {"H": 1, "L": 2})
    admissions["schools"]["dataset"][["campus", "grade"]] = [["X", 5], ["X", 1]]
    pairs = {"dataset": pd.DataFrame({"a": [1, 4], "b": [3, 5]}), "applicant": "a", "sibling": "b"}
    admissions = changed(admissions, "schools", campus="campus", grade="grade")
    exact = {}
    for order in permutations(range(6)):
        luck = dict(enumerate(order, 1))
        older = min((1, 2), key=luck.get)
        best = luck | dict.fromkeys((4, 5), min(luck[4], luck[5]))
        younger = sorted((not (who == 3 and older == 1), best[who], luck[who], who) for who in range(3, 7))
        placed = {older: "H", younger[0][-1]: "L", younger[1][-1]: "L"}
        for key in (f"{who}{placed.get(who, '-')}" for who in luck):
            exact[key] = exact.get(key, 0) + 1 / 720
    assert_chances(run(admissions | {"siblings": pairs | {"same_grade": "best_number"}}, draws=4000), exact)


def test_equal_scores_are_drawn_afresh_and_the_others_are_not():
    result = run(wide("AAAA", [9, 5, 5, 1], {"A": 2}), draws=1000)
    assert_chances(result, {"1A": 1, "2A": 0.5, "2-": 0.5, "3A": 0.5, "3-": 0.5, "4-": 1})
    assert result.table("cutoff_ranges").filter(like="_cutoff").iloc[0].tolist() == [5, 5, 5]
    assert "'lottery'" in warning(result, "no_lottery")


@settings(max_examples=10)
@given(RULES)
def test_chances_sum_to_one_allow_the_real_draw_and_meet_an_empty_reform_on_the_same_draws(rules):
    town = city(**rules)
    result = run(town.admissions, draws=300, reforms=[{"name": "same", "priority": "priority"}])
    today, same = (own for _, own in result.table("chances").fillna({"reform": "-"}).groupby("reform"))
    assert today.groupby("applicant")["chance"].sum().to_numpy() == pytest.approx(1)
    assert today["chance"].tolist() == same["chance"].tolist()
    assert "nobody's offer would change" in result.summary
    placed, sure = placements(town.run()), today[today["chance"] == 1].fillna({"school": "-"})
    assert sum(placed.get(int(row.applicant), "-") != row.school for row in sure.itertuples()) <= 1


def test_the_chances_are_the_shares_of_the_real_draws_of_many_seeds():
    town, seeds = city(5, "per_school", unfilled="release", size=30), 40
    real = pd.concat(assign(town.admissions, seed=seed, explain=False).table("offers") for seed in range(seeds))
    shares = real.fillna({"school": "-"}).value_counts(["applicant", "school"]) / seeds
    chance = run(town.admissions).table("chances").fillna({"school": "-"}).set_index(["applicant", "school"])["chance"]
    gap = (shares.reindex(chance.index, fill_value=0) - chance).abs()
    assert (gap <= 4 * np.sqrt(chance * (1 - chance) / seeds) + 1 / seeds).all()


def test_a_cutoffs_range_is_that_of_the_order_statistic():
    from_scipy = 100 * beta.ppf([0.025, 0.5, 0.975], 30, 71)
    found = run(lottery("A" * 100, {"A": 30, "B": 5}), draws=2000).table("cutoff_ranges").set_index("school")
    assert found.filter(like="_cutoff").loc["A"].tolist() == pytest.approx(from_scipy, abs=0.8)
    assert found["share_filled"].tolist() == [1, 0]
    assert found.filter(like="_cutoff").loc["B"].isna().all()


def test_any_division_of_the_draws_gives_the_same_numbers_and_a_draw_can_be_stopped():
    spec, inputs, _ = prepare(METHOD, example_request("offer-chances"))
    state, draws = METHOD.run.fit(spec, inputs, Context())
    parts = [METHOD.run.replicate(spec, state, own, Context()) for own in (range(1), range(1, 77), range(77, draws))]
    result, whole = (
        METHOD.run.combine(spec, state, join_replications(parts), Context()),
        example_result("offer-chances"),
    )
    for name in whole.tables:
        pd.testing.assert_frame_equal(result.table(name), whole.table(name), check_exact=True)
    with pytest.raises(Interrupted):
        METHOD.run.replicate(spec, state, range(5), Context(should_stop=lambda: True))


def test_the_examples_truth_holds():
    result = example_result("offer-chances")
    placed = result.table("reform_summary").query("group == 'all'")["placed"].tolist()
    assert placed[0] - placed[2] == 3 * 133
    today, no_zones, _ = result.table("segregation").query("group == 'low_income=1'")["dissimilarity"]
    assert no_zones < today / 2


def test_too_many_draws_to_keep_are_refused_before_any_is_run():
    with pytest.raises(DataError, match="Ask for fewer"):
        estimators.run("offer-chances", **example_request("offer-chances") | {"draws": 1_000_000})


def test_workers_give_the_numbers_of_one_process(user, tmp_path):
    def upload(name, field):
        tables[name].to_csv(tmp_path / f"{name}.csv", index=False)
        return user.upload(tmp_path / f"{name}.csv")

    tables = METHOD.example.tables()
    job = user.submit("offer-chances", replace_datasets(METHOD.example.request, upload))
    expected = example_result("offer-chances")
    assert user.result(job)["summary"] == expected.summary
    assert [row["chance"] for row in user.table(job, "chances")] == expected.table("chances")["chance"].tolist()
