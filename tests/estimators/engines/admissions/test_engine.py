import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matching.games import HospitalResident

from estimators.engines.admissions.seats import largest_remainder
from tests.estimators.engines.admissions.markets import SCORE, assign, drawn, long, offers, warning, wide

seeds = st.integers(0, 10**6)
TIER_SEATS = [{"name": "merit", "share": 0.5}, {"name": "poor", "share": 0.5, "column": "tier", "values": [1]}]


def placed(result):
    frame = result.table("offers").dropna(subset="school")
    return dict(zip(frame["applicant"].astype(int), frame["school"], strict=True))


def chosen(market, school, applying):
    """The school's choice among these applicants, block by block."""
    waiting, taken = sorted(applying, key=lambda who: market.keys[who, school]), {}
    for name in (block["name"] for block in market.admissions["seat_blocks"]):
        eligible = [who for who in waiting if who not in taken and name in ("open", str(market.tiers[who]))]
        taken |= dict.fromkeys(eligible[: market.seats[school][name]], name)
    if market.admissions["unfilled"] == "release":
        left = sum(market.seats[school].values()) - len(taken)
        taken |= dict.fromkeys([who for who in waiting if who not in taken][:left], "released")
    return taken


def in_rounds(market):
    """Gale and Shapley's rounds, in which everyone applies at once."""
    lists = {who: list(own) for who, own in market.lists.items()}
    while True:
        held = {s: chosen(market, s, [who for who, own in lists.items() if own[:1] == [s]]) for s in market.seats}
        refused = [who for who, own in lists.items() if own and who not in held[own[0]]]
        if not refused:
            return {who: (school, block) for school, taken in held.items() for who, block in taken.items()}
        for who in refused:
            lists[who].pop(0)


@given(seeds)
def test_no_school_is_over_capacity_and_no_applicant_and_school_would_both_rather_be_together(seed):
    market = drawn(seed)
    found = placed(assign(market.admissions))
    for school, seats in market.seats.items():
        admitted = [market.keys[who, school] for who in found if found[who] == school]
        assert len(admitted) <= sum(seats.values())
        for who, own in market.lists.items():
            if school in own[: own.index(found[who]) if who in found else None]:
                assert len(admitted) == sum(seats.values())
                assert all(key < market.keys[who, school] for key in admitted)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(5))
def test_the_offers_are_those_of_the_matching_package(seed):
    market = drawn(seed, people=120, schools=6)
    seats = {school: sum(own.values()) for school, own in market.seats.items()}
    ranked = sorted(market.keys, key=market.keys.get)
    rankings = {school: [who for who, other in ranked if other == school] for school in seats}
    game = HospitalResident.create_from_dictionaries(market.lists, rankings, seats, clean=True)
    expected = {who.name: school.name for school, admitted in game.solve().items() for who in admitted}
    assert placed(assign(market.admissions)) == expected


@given(seeds, st.sampled_from(["release", "keep"]))
def test_seat_blocks_give_the_schools_and_blocks_of_deferred_acceptance_in_rounds(seed, unfilled):
    market = drawn(seed, blocks=True, unfilled=unfilled)
    frame = assign(market.admissions).table("offers").dropna(subset="school")
    assert {int(row.applicant): (row.school, row.block) for row in frame.itertuples()} == in_rounds(market)


def test_one_score_is_serial_dictatorship_in_either_direction():
    admissions = wide(["AB", "AB", "AB", "B"], [70, 90, 80, 60], {"A": 1, "B": 2})
    assert offers(assign(admissions)) == "BAB-"
    assert offers(assign(admissions | {"tie_breakers": [SCORE | {"higher_is_better": False}]})) == "A-BB"


def test_each_school_ranks_by_the_tie_breaker_that_it_names():
    admissions = wide(["AB", "AB", "AB"], [3, 2, 1], {"A": 1, "B": 1}, draw=[0.1, 0.9, 0.5])
    admissions["schools"] |= {
        "tie_breaker": "by",
        "dataset": admissions["schools"]["dataset"].assign(by=["Score", "draw"]),
    }
    admissions["tie_breakers"] = [SCORE, {"column": "draw", "higher_is_better": False, "lottery": True}]
    result = assign(admissions)
    assert offers(result) == "A-B"
    assert result.table("cutoffs")["cutoff"].tolist() == [3, 0.5]


def test_priority_counts_before_the_score():
    result = assign(long([(1, "A", 1, 99, 2), (2, "A", 1, 10, 1), (3, "A", 1, 50, 2)], {"A": 2}))
    assert offers(result) == "AA-"
    assert result.table("cutoffs")[["priority", "cutoff"]].to_numpy().tolist() == [[2, 99]]


def test_the_order_of_the_blocks_changes_who_is_admitted():
    admissions = wide("AAA", [90, 80, 70], {"A": 2}, tier=[1, 2, 1])
    assert offers(assign(admissions | {"seat_blocks": TIER_SEATS})) == "A-A"
    assert offers(assign(admissions | {"seat_blocks": TIER_SEATS[::-1]})) == "AA-"


def test_unfilled_reserved_seats_are_released_or_kept():
    admissions = wide("AAA", [90, 80, 70], {"A": 2}, tier=[1, 2, 2]) | {"seat_blocks": TIER_SEATS}
    assert offers(assign(admissions | {"unfilled": "keep"})) == "A--"
    cutoffs = assign(admissions).table("cutoffs")[["block", "seats", "offers", "filled", "cutoff"]].fillna(0)
    assert cutoffs.to_numpy().tolist() == [
        ["merit", 1, 1, True, 90],
        ["poor", 1, 0, False, 0],
        ["released", 1, 1, True, 80],
    ]


@pytest.mark.parametrize(
    ("capacity", "shares", "seats"),
    [
        (100, [0.3, 0.175, 0.175, 0.175, 0.175], [30, 18, 18, 17, 17]),
        (5, [0.1, 0.3, 0.6], [1, 1, 3]),
        (15, [0.3, 0.7], [5, 10]),
        (4, [0.333333] * 3, [2, 1, 1]),
        (0, [0.5, 0.5], [0, 0]),
    ],
)
def test_shares_round_by_largest_remainder_and_the_earlier_block_wins_a_tie(capacity, shares, seats):
    assert largest_remainder(np.array([capacity]), shares).tolist() == [seats]


def test_then_by_settles_ties_and_a_seeded_lottery_settles_the_rest():
    admissions = wide("A" * 6, [9, 5, 5, 5, 5, 1], {"A": 3}, essay=[0, 1, 4, 3, 2, 9])
    settled = assign(admissions | {"tie_breakers": [SCORE | {"then_by": ["essay"]}]})
    assert (offers(settled), settled.warnings) == ("A-AA--", [])
    assert len({offers(assign(admissions, seed=seed)) for seed in range(6)}) > 1
    message = warning(assign(admissions), "ties_at_cutoff")
    assert message.startswith("4 applicants tie at 1 cutoff")
    assert "refused 2" in message


def test_the_order_of_the_rows_changes_nothing_even_among_ties():
    admissions = wide(["AB", "BA"] * 15, [1, 2, 3] * 10, {"A": 7, "B": 6})
    shuffled = admissions["applicants"] | {
        "dataset": admissions["applicants"]["dataset"].sample(frac=1, random_state=0)
    }
    pd.testing.assert_frame_equal(
        *(assign(a).table("offers") for a in (admissions, admissions | {"applicants": shuffled}))
    )


def test_markets_are_assigned_separately_with_shared_or_their_own_seats():
    admissions = wide(
        "AAAA", [9, 8, 2, 1], {"A": 1}, {"market": "year"}, id=[1, 2, 1, 2], year=[2020, 2020, 2021, 2021]
    )
    result = assign(admissions)
    assert offers(result) == "A-A-"
    assert result.table("cutoffs")[["market", "cutoff"]].to_numpy().tolist() == [["2020", 9], ["2021", 2]]
    seats = pd.DataFrame({"id": "A", "seats": [2, 1], "year": ["2021", "2020"]})
    admissions["schools"] |= {"dataset": seats, "market": "year"}
    assert offers(assign(admissions)) == "A-AA"
