import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimators.core.method import Context
from estimators.core.spec import replace_datasets
from estimators.engines.admissions.cutoffs import sharp_samples
from estimators.engines.admissions.mechanism import run_mechanism
from estimators.engines.admissions.simulate import exam_district
from estimators.methods.assignment.method import METHOD
from estimators.notebook import prepare
from tests.estimators.engines.admissions.markets import assign, drawn, warning, wide, with_real_offers


def mechanism_of(admissions):
    spec, inputs, _ = prepare(METHOD, {"admissions": admissions})
    return run_mechanism(spec.admissions, inputs, 0, Context(), [])


@given(st.integers(0, 10**6), st.booleans(), st.sampled_from(["release", "keep"]))
def test_the_cutoffs_imply_the_replay_and_its_offers_give_those_cutoffs_back(seed, blocks, unfilled):
    admissions = drawn(seed, blocks=blocks, unfilled=unfilled).admissions
    replayed = mechanism_of(admissions)
    assert replayed.implied_school.tolist() == replayed.replayed_school.tolist()
    real = mechanism_of(with_real_offers(admissions, replayed.market.school_text(replayed.replayed_school)))
    for name in ("seats", "offers", "filled", "last"):
        assert getattr(real.cutoffs, name).tolist() == getattr(replayed.cutoffs, name).tolist()


def test_offers_outside_the_mechanism_are_listed_and_do_not_move_the_cutoff():
    real = ["A"] * 10 + [None] * 20
    real[2], real[25], real[29] = None, "A", "B"
    result = assign(with_real_offers(wide("A" * 30, np.arange(100, 70, -1), {"A": 10, "B": 5}), real))
    assert result.table("cutoffs")["cutoff"].fillna(0).tolist() == [91, 0]
    assert result.diagnostics["replication_rate"] == pytest.approx(27 / 30)
    assert result.table("mismatches")[["applicant", "reason"]].to_numpy().tolist() == [
        ["3", "refused by a school whose cutoff they cleared"],
        ["26", "offered a school whose cutoff they missed"],
        ["30", "offered a school that they did not rank"],
    ]
    assert result.table("exceptions")["applicant"].tolist() == ["3", "26", "30"]
    assert "90.0%" in warning(result, "low_replication")


@pytest.mark.parametrize("made", [6, 14])
def test_the_cutoff_follows_the_real_offers_when_the_seats_are_misstated(made):
    result = assign(with_real_offers(wide("A" * 30, np.arange(30, 0, -1), {"A": 10}), "A" * made + " " * (30 - made)))
    assert result.table("cutoffs")[["cutoff", "replay_cutoff"]].to_numpy().tolist() == [[31 - made, 21]]
    assert (len(result.table("mismatches")), len(result.table("exceptions"))) == (4, 0)


def test_one_refusal_gives_no_cutoff_to_a_school_with_seats_left():
    result = assign(with_real_offers(wide("A" * 5, [5, 4, 3, 2, 1], {"A": 50}), "AAAA "))
    assert result.table("cutoffs")[["filled", "cutoff"]].fillna(0).to_numpy().tolist() == [[False, 0]]


def test_a_cutoff_among_ties_is_the_last_admitted_value_and_reaching_it_clears_it():
    mechanism = mechanism_of(with_real_offers(wide("A" * 7, [9, 8, 5, 5, 5, 5, 1], {"A": 3}), "AA A   "))
    assert mechanism.qualification.running.tolist() == [4, 3, 0, 0, 0, 0, -4]
    assert mechanism.implied_school.tolist() == [0, 0, 0, 0, 0, 0, -1]


def test_one_stray_offer_a_point_below_a_full_schools_cutoff_does_not_move_it():
    result = assign(with_real_offers(wide("A" * 12, [9, 8, 8] + [7] * 9, {"A": 3}), "AAAA" + " " * 8))
    assert result.table("cutoffs")["cutoff"].tolist() == [8]
    assert result.table("exceptions")["applicant"].tolist() == ["4"]


def test_a_school_that_admits_all_but_one_of_those_tied_past_its_seats_has_their_score_as_its_cutoff():
    result = assign(with_real_offers(wide("A" * 12, [9, 8, 8] + [7] * 9, {"A": 3}), "A" * 11 + " "))
    assert result.table("cutoffs")["cutoff"].tolist() == [7]


def test_a_market_with_no_real_offers_is_replayed_and_not_counted():
    admissions = wide("AAAA", [9, 8, 2, 1], {"A": 1}, {"market": "year"}, year=[1, 1, 2, 2])
    result = assign(with_real_offers(admissions, "A   "))
    assert result.diagnostics["replication_rate"] == 1
    assert result.table("cutoffs")["cutoff"].tolist() == [9, 2]
    assert "'2'" in warning(result, "market_without_offers")


def test_stray_offers_leave_every_tiers_cutoff_in_place():
    district = exam_district(6000)
    admissions = replace_datasets(district.admissions, lambda name, field: district.tables[name])
    people, replayed = district.tables["applicants"], assign(admissions)
    real = replayed.table("offers")["school"].copy()
    lowest = people["composite"].nsmallest(20).index
    real[lowest] = people["first"][lowest]
    result = assign(with_real_offers(admissions, real))
    pd.testing.assert_series_equal(result.table("cutoffs")["cutoff"], replayed.table("cutoffs")["cutoff"])
    assert len(result.table("exceptions")) == 20


def test_a_sharp_sample_holds_those_who_clear_no_preferred_school_with_their_next_best():
    mechanism = mechanism_of(wide(["AB", "BA", "AB", "AB", "BA"], [90, 80, 70, 60, 50], {"A": 1, "B": 2}))
    choices, qualification = mechanism.market.choices, mechanism.qualification
    members, next_best = sharp_samples(mechanism.market, qualification)
    first, second = (members & (choices.school == school) for school in (0, 1))
    assert choices.applicant[first].tolist() == [0, 2, 3, 4]
    assert qualification.running[first].tolist() == [0, -20, -30, -40]
    assert next_best[first].tolist() == [1, 1, -1, -1]
    assert choices.applicant[second].tolist() == [1, 2, 3, 4]
    assert qualification.running[second].tolist() == [10, 0, -10, -20]
    assert qualification.clears[second].tolist() == [True, True, False, False]
    assert next_best[second].tolist() == [-1] * 4


def test_an_applicants_own_cutoff_is_the_most_forgiving_block_open_to_them():
    blocks = [{"name": "merit", "share": 0.5}, {"name": "poor", "share": 0.5, "column": "tier", "values": [1]}]
    mechanism = mechanism_of(wide("AAAA", [90, 80, 70, 60], {"A": 2}, tier=[2, 2, 1, 1]) | {"seat_blocks": blocks})
    assert mechanism.qualification.running.tolist() == [0, -10, 0, -10]
