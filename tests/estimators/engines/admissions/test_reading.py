import numpy as np
import pandas as pd
import pytest

from estimators.core.errors import DataError, SpecError
from tests.estimators.engines.admissions.markets import SCORE, assign, long, offers, warning, wide, with_real_offers

SEATS = {"A": 1, "B": 1}
RESERVED = [{"name": "poor", "share": 1, "column": "tier", "values": [1]}]


def people(**columns):
    return {"dataset": pd.DataFrame(columns), "id": "id"}


@pytest.mark.parametrize(
    ("admissions", "expected", "code", "words"),
    [
        (wide(["A", "AAB"], [2, 1], SEATS), "AB", "school_ranked_twice", "1 row (2)"),
        (wide(["A", "A B"], [2, 1], SEATS), "AB", "gap_in_list", "1 row (2)"),
        (wide(["A", " "], [1, 2], SEATS), "A-", "empty_list", "1 row (2)"),
        (wide(["A", "AB"], [1, np.nan], SEATS), "A-", "missing_score", "1 row (2)"),
        (wide(["AB"], [1], {"A": 0, "B": 1}), "B", "school_without_seats", "1 row (1)"),
        (wide([["A", "N/A"], ["B", "."]], [1, 2], SEATS), "AB", "placeholder_as_empty", "2 rows (1, 2)"),
        (
            wide("AA", [2, 1], SEATS, tier=[None, 1]) | {"seat_blocks": RESERVED},
            "-A",
            "missing_block_value",
            "1 row (1)",
        ),
        (wide("AA", [2, 1], SEATS, tier=[2, 3]) | {"seat_blocks": RESERVED}, "A-", "nobody_eligible", "'poor'"),
        (long([(1, "A", 1, 9, None), (2, "A", 1, 1, 7)], SEATS), "-A", "missing_priority", "1 row (1)"),
        (long([(1, "A", 1, 9, 0), (2, None, 1, 1, 0)], SEATS), "A-", "empty_application", "1 row (2)"),
        (long([(1, "B", 5, 1, 0), (1, "A", 1, 1, 0)], SEATS), "A", "gap_in_list", "1 row (1)"),
        (long([(1, "A", 1, None, 0), (1, "B", 2, 1, 0)], SEATS), "B", "missing_score", "1 row (1)"),
        (with_real_offers(wide("AB", [1, 2], SEATS), "AZ"), "AB", "unknown_offer", "1 row (2)"),
    ],
)
def test_what_a_district_would_mend_is_mended_and_reported_by_row(admissions, expected, code, words):
    result = assign(admissions)
    assert offers(result) == expected
    assert words in warning(result, code)


@pytest.mark.parametrize(
    ("admissions", "code", "words"),
    [
        (wide(["A", "BZ"], [2, 1], SEATS), "unknown_school", "'Z', ranked in 'choice2' in 1 row (2)"),
        (wide("AAA", [1, 2, 3], SEATS, id=[7, 8, 7.0]), "duplicate_applicant", "2 rows (1, 3)"),
        (wide("AA", [1, 2], SEATS, id=[7, None]), "missing_id", "1 row (2)"),
        (wide("A", [1], {"A": 1, "A ": 2}), "duplicate_school", "2 rows (1, 2)"),
        (wide("A", [1], {"A": 1, "B": -1, "C": 1.5, "D": None}), "invalid_capacity", "3 rows (2, 3, 4)"),
        (wide("AA", [np.nan, np.nan], SEATS), "missing_score", "empty for everyone"),
        (wide("  ", [1, 2], SEATS), "no_choices", "No applicant"),
        (wide("AA", [1, 2], SEATS, {"market": "year"}, year=[1, None]), "missing_market", "1 row (2)"),
        (with_real_offers(wide("AB", [1, 2], SEATS), [1, 0]), "no_real_offers", "'real'"),
        (long([(1, "A", 1, 1, 0), (1, "B", 1, 1, 0)], SEATS), "tied_ranks", "2 rows (1, 2)"),
        (long([(1, "A", 1, 1, 0), (1, "B", None, 1, 0)], SEATS), "invalid_rank", "1 row (2)"),
        (long([(1, "A", 1, 1, 0), (1, "B", 2, 2, 0)], SEATS, True), "tie_breaker_not_shared", "2 rows (1, 2)"),
        (long([(1, "A", 1, 1, 0), (2, "A", 1, 1, 0)], SEATS, applicants=people(id=[1])), "unknown_applicant", "(2)"),
        (long([(1, "A", 1, 1, 0)], SEATS, None, applicants=people(id=[1])), "shared_not_stated", "'shared'"),
    ],
)
def test_what_cannot_be_mended_is_refused_by_row(admissions, code, words):
    with pytest.raises(DataError) as refusal:
        assign(admissions)
    assert refusal.value.code == code
    assert words in refusal.value.detail


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"seat_blocks": [{"name": "a", "share": 0.3}, {"name": "b", "share": 0.6}]}, "sum to 0.9"),
        ({"seat_blocks": [{"name": "a", "share": 1}, {"name": "b", "seats": "seats"}]}, "every seat block"),
        ({"seat_blocks": [{"name": "a", "share": 1, "column": "score"}]}, "both 'column' and 'values'"),
        ({"tie_breakers": [{"column": "score"}]}, "higher_is_better"),
        ({"tie_breakers": [SCORE, SCORE | {"column": "id"}]}, "schools.tie_breaker"),
        ({"tie_breakers": [SCORE | {"shared": False}]}, "all schools share it"),
        ({"applicants": None}, "either as"),
    ],
)
def test_a_request_that_contradicts_itself_is_refused(fields, words):
    with pytest.raises(SpecError, match=words):
        assign(wide("A", [1], SEATS) | fields)


def test_a_school_may_be_called_na():
    result = assign(wide([["NA"]], [1], {"NA": 1}))
    assert (offers(result), result.warnings) == ("NA", [])


def test_numbers_and_text_name_the_same_school():
    assert offers(assign(wide([[7.0], ["7"], [" 8"]], [3, 2, 1], {7: 2, "008": 1}))) == "77008"


def test_the_rank_of_an_offer_is_the_place_that_the_applicant_wrote():
    assert assign(wide(["A", "A B"], [2, 1], SEATS)).table("offers")["rank"].tolist() == [1, 3]


def test_long_lists_may_take_their_score_from_the_applicants_table():
    admissions = long([(2, "B", 2, 0, 0), (2, "A", 1, 0, 0), (1, "A", 1, 0, 0)], SEATS)
    admissions |= {
        "applicants": people(id=["3", "2", "1"], test=[9, 5, 7]),
        "tie_breakers": [SCORE | {"column": "test"}],
    }
    assert offers(assign(admissions)) == "AB-"


def test_seats_that_no_block_claims_are_open_to_everyone_and_too_many_are_refused():
    admissions = wide("AAA", [3, 2, 1], {"A": 2}, tier=[2, 2, 1])
    admissions["seat_blocks"] = [{"name": "poor", "seats": "kept", "column": "tier", "values": [1]}]
    admissions["schools"]["dataset"]["kept"] = 1
    result = assign(admissions)
    assert offers(result) == "A-A"
    assert "1 row (1)" in warning(result, "seats_outside_blocks")
    admissions["schools"]["dataset"]["kept"] = 3
    with pytest.raises(DataError, match="more seats than"):
        assign(admissions)


def test_seats_in_a_market_without_applicants_are_left_out():
    admissions = wide(["A", "A"], [2, 1], {"A": 1}, applicants={"market": "year"}, year=2020)
    seats = pd.DataFrame({"id": "A", "seats": [1, 5], "year": [2020, 2021]})
    admissions["schools"] |= {"dataset": seats, "market": "year"}
    result = assign(admissions)
    assert offers(result) == "A-"
    assert "1 row (2) of the schools table" in warning(result, "market_without_applicants")
