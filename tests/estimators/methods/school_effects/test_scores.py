from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators.core.method import Context
from estimators.engines.admissions.deferred_acceptance import replay
from estimators.engines.admissions.market import Ranking
from estimators.engines.admissions.offer_risk import assess_risk
from estimators.engines.admissions.scores import any_offer_scores, find_choice_cutoffs, local_scores
from estimators.engines.admissions.simulate import CHOICE_COLUMNS
from estimators.engines.admissions.windows import in_window
from tests.estimators.engines.admissions.markets import wide, with_real_offers
from tests.estimators.engines.admissions.test_cutoffs import mechanism_of
from tests.estimators.methods.school_effects.districts import codes, data_of, people_of, request, run, without_tiers
from validation.designs._districts import mixed_district

CUTOFFS = {"A": 80, "B": 60, "C": 40}


def risk_of(data, bandwidth):
    outcomes = {"math": data.outcomes["math"]}
    return assess_risk(data.mechanism, outcomes, Context(), [], sector=data.sector, bandwidth=bandwidth)[0]


def scores_of(ranked, score, widths=(5, 5, 5), sector="ABC"):
    """One applicant's local and any-offer scores, where A, B and C have the cutoffs above and D has seats left."""
    real = next((school for school in ranked if score >= CUTOFFS.get(school, 0)), None)
    others = [
        (school, cutoff - miss, None if miss else school) for school, cutoff in CUTOFFS.items() for miss in (0, 0.01)
    ]
    lists, scores, offers = zip((ranked, score, real), *others, strict=True)
    mechanism = mechanism_of(with_real_offers(wide(lists, scores, {"A": 1, "B": 1, "C": 1, "D": 9}), offers))
    cutoffs, near = find_choice_cutoffs(mechanism), in_window(mechanism, np.repeat([*widths, 0], 2))
    in_sector = np.isin(mechanism.market.intakes.names, list(sector))[mechanism.market.choices.school]
    any_offer = any_offer_scores(cutoffs, near, mechanism.qualification.running, in_sector)
    return local_scores(cutoffs, near).score[: len(ranked)].tolist(), any_offer.score[0]


@pytest.mark.parametrize(
    ("ranked", "score", "local", "any_offer"),
    [
        ("AB", 90, [1, 0], 1),
        ("AB", 83, [0.5, 0.5], 1),
        ("AB", 77, [0.5, 0.5], 1),
        ("AB", 70, [0, 1], 1),
        ("AB", 62, [0, 0.5], 0.5),
        ("AB", 57, [0, 0.5], 0.5),
        ("AB", 55, [0, 0], 0),
        ("BA", 81, [1, 0], 1),
        ("BA", 61, [0.5, 0], 0.5),
        ("BAC", 61, [0.5, 0, 0.5], 1),
        ("ABC", 79, [0.5, 0.5, 0], 1),
        ("AD", 79, [0.5, 0.5], 0.5),
        ("DA", 79, [1, 0], 0),
    ],
)
def test_propositions_2_and_3_hold_case_by_case(ranked, score, local, any_offer):
    assert scores_of(ranked, score) == (local, any_offer)


def test_overlapping_windows_count_one_half_once_and_the_any_offer_score_is_not_their_sum():
    assert scores_of("ABC", 61, widths=(25, 25, 25)) == ([0.5, 0.5, 0.5], 0.5)
    assert scores_of("AB", 72, widths=(15, 15, 15)) == ([0.5, 0.5], 0.5)


def test_the_window_round_an_mid_is_that_of_the_cutoff_which_sets_it():
    assert scores_of("AB", 72, widths=(10, 2, 2))[0] == [0.5, 0.5]
    assert scores_of("AB", 72, widths=(2, 10, 2))[0] == [0, 1]
    assert scores_of("BA", 85, widths=(2, 30, 2))[0] == [0.5, 0]


def test_the_any_offer_coin_is_the_nearest_cutoff_that_can_change_a_sector_offer():
    assert scores_of("AB", 79, sector="B")[1] == 0.5
    assert scores_of("AB", 79, sector="AB")[1] == 1
    assert scores_of("ABC", 59, widths=(25, 25, 2), sector="A")[1] == 0.5
    assert scores_of("ABC", 79, widths=(25, 25, 2), sector="C")[1] == 0.5


def test_the_tables_give_the_papers_mid_qualifying_cutoff_and_three_scores():
    fields = request(without_tiers(1500))
    result, people = run(fields, bandwidth=12), people_of(fields)
    cutoff, everyone = result.table("cutoffs").set_index("school")["cutoff"], people["composite"].to_numpy()
    expected, qualifying = [], []
    for score, *ranked in people[["composite", *CHOICE_COLUMNS]].itertuples(index=False):
        own = [cutoff[school] for school in ranked if pd.notna(school)]
        for place, here in enumerate(own):
            mid = min(own[:place], default=np.inf)
            near = min(abs(score - here), abs(score - mid)) < 12
            local = 0 if mid < here else 0.5 if near else float(here < score < mid)
            expected.append((here <= score < mid, mid, local, np.mean((here <= everyone) & (everyone < mid))))
        chance = 0.5 if abs(score - min(own)) < 12 else float(score > min(own))
        qualifying.append((min(own), score >= min(own), chance))
    found = result.table("scores").fillna({"mid": np.inf})[["offered", "mid", "score", "global_score"]]
    np.testing.assert_allclose(found.to_numpy(float), expected, atol=1e-9)
    found = result.table("any_offer_scores")[["qualifying_cutoff", "offered", "score"]]
    np.testing.assert_allclose(found.to_numpy(float), qualifying)
    assert "overlapping_windows" in codes(result)
    assert "overlapping_windows" not in codes(run(fields, bandwidth=np.diff(np.sort(cutoff)).min() / 2))


@pytest.mark.parametrize("shared", [True, False], ids=["one lottery", "a lottery at each school"])
def test_lottery_scores_are_the_offer_rates_over_redrawn_lotteries(shared):
    district = mixed_district(6000, 6, 3)
    random, lists = np.random.default_rng(1), district.tables["applications"]
    lists["own"] = random.random(len(lists))
    tie_breaker = {
        "column": "lottery" if shared else "own",
        "higher_is_better": False,
        "lottery": True,
        "shared": shared,
    }
    rules = {"tie_breakers": [tie_breaker], "schools": district.admissions["schools"] | {"tie_breaker": None}}
    data = data_of(request(replace(district, admissions=district.admissions | rules)) | {"sector": [1, 2]})
    market, risk, draws = data.market, risk_of(data, "ik"), 2000
    choices, rates = market.choices, np.zeros(len(market.choices))
    for _ in range(draws):
        numbers = (
            random.integers(2**40, size=6000)[choices.applicant] if shared else random.integers(2**40, size=len(rates))
        )
        order = choices.priority.astype(np.int64) * 2**40 + numbers
        offer = replay(replace(market, ranking=Ranking(market.ranking.value, order, order))).choice
        rates[offer[offer >= 0]] += 1 / draws
    # Redrawing leaves an error of up to 0.011, and the one realized set of cutoffs about as much again.
    for score, rate in (
        (risk.local.score, rates),
        (risk.any_offer.score, np.bincount(choices.applicant, rates * data.in_sector)),
    ):
        assert np.abs(score - rate).mean() < 0.015
        assert np.abs(score - rate).max() < 0.08
        assert len(np.unique(score)) > 10


@settings(max_examples=3)
@given(st.integers(0, 10**6))
def test_mixed_scores_are_the_chances_of_offers_when_lotteries_and_windows_are_redrawn(seed):
    """Each screened value in a window is mirrored about its cutoff on a coin toss, and the cutoffs stay."""
    fields = request(mixed_district(1200, 8, 4, seed)) | {"sector": [1, 2, 4, 7]}
    data, random, draws = data_of(fields), np.random.default_rng(seed), 1500
    market, risk = data.market, risk_of(data, 1.5)
    cutoffs = risk.cutoffs
    who, near = market.choices.applicant, in_window(data.mechanism, risk.windows.uniform)
    owners = who * 100 + cutoffs.draw
    crowded = np.isin(who, np.flatnonzero(np.bincount(owners[near]) > 1) // 100)
    numbers, rates = people_of(fields)["lottery"].to_numpy(), np.zeros(len(who))
    for _ in range(draws):
        lucky = random.choice(numbers, len(numbers))[who] <= cutoffs.cutoff
        clears = np.where(cutoffs.lottery & cutoffs.marginal, lucky, cutoffs.clears)
        offer = market.choices.first(np.where(near, random.random(len(who)) < 0.5, clears))
        rates[offer[offer >= 0]] += 1 / draws
    np.testing.assert_allclose(risk.local.score[~crowded], rates[~crowded], atol=0.07)
    summed, clear = np.bincount(who, risk.local.score * data.in_sector), np.bincount(who, crowded) == 0
    np.testing.assert_allclose(risk.any_offer.score[clear], summed[clear], atol=1e-9)
    assert (risk.any_offer.score >= 0).all()
    assert (risk.any_offer.score <= 1).all()
