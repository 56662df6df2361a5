import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.estimators.engines.admissions.markets import assign, drawn, warning, wide, with_real_offers
from tests.summaries import check_summary

SEAT_CODES = {"seats_left_with_refusals", "offers_over_capacity"}


def offering(made, seats=10, asking=20, elsewhere=0):
    """School A offers its best `made` applicants. Those `elsewhere` all get school B."""
    lists = "A" * asking + "B" * elsewhere
    admissions = wide(lists, -np.arange(len(lists)), {"A": seats, "B": max(elsewhere, 1)})
    return assign(with_real_offers(admissions, "A" * made + " " * (asking - made) + "B" * elsewhere))


def severities(result):
    return {notice.code: notice.severity for notice in result.warnings if notice.code in SEAT_CODES}


@pytest.mark.parametrize(("made", "asking"), [(6, 20), (9, 10)])
def test_a_school_with_empty_seats_beside_refusals_is_not_filled_and_no_tie_is_blamed(made, asking):
    result = offering(made, asking=asking)
    text = warning(result, "seats_left_with_refusals")
    assert f"'A', the real offers leave {10 - made} of 10 seats empty, though {asking - made} applicant" in text
    assert not result.table("cutoffs")["filled"][0]
    assert result.table("mismatches")["reason"].tolist() == ["refused by a school that had seats left"] * (10 - made)
    assert not any(" tie" in notice.message for notice in result.warnings)
    assert f"left {10 - made} seat" in result.summary
    check_summary(result)


def test_offers_past_capacity_are_counted_and_named_as_the_reason():
    result = offering(14)
    assert "14 offers for 10 seats" in warning(result, "offers_over_capacity")
    assert set(result.table("mismatches")["reason"]) == {"offered a school that made more offers than it has seats"}
    check_summary(result)


def test_misplaced_seats_are_serious_only_when_they_are_many_of_the_districts():
    assert severities(offering(6)) == {"seats_left_with_refusals": "serious"}
    assert severities(offering(6, elsewhere=200)) == {"seats_left_with_refusals": "caution"}
    assert severities(offering(14)) == {"offers_over_capacity": "serious"}
    assert severities(offering(11)) == {"offers_over_capacity": "caution"}


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from(["release", "keep"]))
def test_offers_that_follow_the_rules_raise_neither_warning(seed, blocks, unfilled):
    admissions = drawn(seed, blocks=blocks, unfilled=unfilled).admissions
    result = assign(with_real_offers(admissions, assign(admissions).table("offers")["school"]))
    assert not severities(result)
    check_summary(result)


@pytest.mark.parametrize(("tier", "warned"), [([2, 2, 2, 2], False), ([2, 2, 2, 1], True)])
def test_a_kept_seat_counts_only_if_someone_refused_could_take_it(tier, warned):
    blocks = [{"name": "open", "share": 0.5}, {"name": "poor", "share": 0.5, "column": "tier", "values": [1]}]
    admissions = wide("AAAA", [4, 3, 2, 1], {"A": 4}, tier=tier) | {"seat_blocks": blocks, "unfilled": "keep"}
    assert bool(severities(assign(with_real_offers(admissions, "AA  ")))) == warned


def test_a_real_tie_is_named_as_one():
    result = assign(with_real_offers(wide("A" * 5, [9, 5, 5, 5, 1], {"A": 2}), "AA   "))
    text = warning(result, "offers_outside_cutoffs")
    assert "2 of the 5 applicants whose offer is known: 2 refused in a tie at a cutoff." in text


def test_the_replication_rate_names_the_applicants_whose_offers_are_known():
    admissions = wide("A" * 6, [9, 8, 7, 3, 2, 1], {"A": 1}, {"market": "year"}, year=[1, 1, 1, 2, 2, 2])
    result = assign(with_real_offers(admissions, " A    "))
    assert "for 1 of 3 applicants in the markets with real offers (33.3%)" in result.summary
