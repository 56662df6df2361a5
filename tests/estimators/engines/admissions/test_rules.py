import uuid

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings

from estimators.core.errors import CutlineError, DataError
from tests.estimators.engines.admissions.cities import ORDER, RULES, changed, city, manuals_number, placements
from tests.estimators.engines.admissions.markets import assign, long, offers, warning, wide


def by_the_book(town):
    """Deferred acceptance by rounds, grade by grade from the highest, with no seat blocks."""
    placed = {}
    for grade in (2, 1, 0):
        keys = town.keys(placed)
        lists = {who: [s for w, s in keys if w == who] for who in town.people["id"][town.people["grade"] == grade]}
        while True:
            asking = {who: own[0] for who, own in lists.items() if own}
            refused = []
            for school, seats in town.schools["seats"].items():
                queue = sorted((keys[who, school], who) for who in asking if asking[who] == school)
                refused += [who for key, who in queue[seats:] if key[0] >= 0]
            if not refused:
                break
            for who in refused:
                lists[who].pop(0)
        placed |= asking
    return placed


@settings(max_examples=15)
@given(RULES)
def test_the_offers_are_those_of_the_manuals_rules_worked_by_hand(rules):
    town = city(**rules | {"unfilled": None})
    assert placements(town.run()) == by_the_book(town)


@settings(max_examples=30)
@given(RULES)
def test_under_every_rule_the_match_is_stable_and_only_guarantees_pass_capacity(rules):
    town = city(**rules)
    placed = placements(town.run())
    keys, poor, rank = town.keys(placed), town.people["poor"], town.rows.set_index(["id", "school"])["rank"]
    assert set(placed.items()) <= set(keys)
    held = {school: [who for who in placed if placed[who] == school] for school in town.schools.index}
    for school, own in held.items():
        assert len(own) <= town.schools["seats"][school] or all(keys[who, school][0] < 0 for who in own)
    for (who, school), key in keys.items():
        if who in placed and rank[who, placed[who]] <= rank[who, school]:
            continue
        seats = town.schools.loc[school]
        behind = [other for other in held[school] if keys[other, school] > key]
        shut_out = seats["reserved"] if rules["unfilled"] and not poor[who] else 0
        assert key[0] >= 0
        assert all(poor[other] for other in behind)
        assert len(behind) <= shut_out
        assert len(held[school]) >= seats["seats"] - shut_out * (rules["unfilled"] == "keep")


@settings(max_examples=5)
@given(RULES)
def test_the_order_of_no_files_rows_matters(rules):
    town = city(**rules)
    shuffled = town.admissions
    for part in ("applicants", "applications", "schools", "siblings"):
        shuffled = changed(shuffled, part, dataset=shuffled[part]["dataset"].sample(frac=1, random_state=1))
    first, second = town.run(), assign(shuffled, seed=town.seed)
    for name in ("offers", "explanations", "waitlists", "lottery_numbers"):
        pd.testing.assert_frame_equal(first.table(name), second.table(name))


def test_an_auditor_gets_each_number_from_the_seed_the_market_and_the_id():
    admissions = wide("AAA", [0] * 3, {"A": 1}, {"market": "year"}, year=[2024, 2024, 2025], tickets=[1, 3, 1])
    result = assign(admissions | {"tie_breakers": [], "draw": {"weight": "tickets"}}, seed=77)
    expected = [manuals_number("77:2024:1"), manuals_number("77:2024:2", 3), manuals_number("77:2025:3")]
    assert result.table("lottery_numbers")["number"].tolist() == pytest.approx(expected, abs=1e-15)


def test_hexadecimal_numbers_rank_by_every_digit_and_are_quoted_as_written():
    random = np.random.default_rng(0)
    numbers = [str(uuid.UUID(bytes=random.bytes(16))) for _ in range(20)]
    numbers += [numbers[0][:-1] + digit for digit in "0F" if digit.lower() != numbers[0][-1]]
    numbers[1] = numbers[1].replace("-", "").upper()
    admissions = wide("A" * len(numbers), numbers, {"A": 0})
    rule = {"column": "score", "higher_is_better": False, "lottery": True}
    result = assign(admissions | {"tie_breakers": [rule | {"format": "hex"}]})
    queue = [numbers[int(who) - 1] for who in result.table("waitlists")["applicant"]]
    assert queue == sorted(numbers, key=lambda text: int(text.replace("-", ""), 16))
    assert all(text in reason for text, reason in zip(numbers, result.table("explanations")["reason"], strict=True))
    with pytest.raises(DataError, match="'format'"):
        assign(admissions | {"tie_breakers": [rule]})


@pytest.mark.parametrize(("numbers", "where"), [(["ab", "zz"], r"1 row \(2\)"), ([12e3, 5.0], "text_columns")])
def test_a_number_that_is_not_hexadecimal_is_refused(numbers, where):
    rule = {"column": "score", "higher_is_better": False, "format": "hex"}
    with pytest.raises(DataError, match=where):
        assign(wide("AA", numbers, {"A": 1}) | {"tie_breakers": [rule]})


def test_a_guarantee_needs_no_score_and_an_ineligible_choice_keeps_its_rank():
    rows = [(1, "A", 1, 9, 1), (1, "B", 2, 9, 1), (2, "B", 1, None, 5), (3, "B", 1, None, 5), (4, "A", 1, 1, 1)]
    admissions = long([*rows, (5, "B", 1, 5, 1), (5, "C", 2, 5, 1)], {"A": 1, "B": 1, "C": 1})
    frame = admissions["applications"]["dataset"]
    frame["status"], frame["sure"] = ["Barred", *["ok"] * 4, "Barred", None], [0, 0, 1, 1, 0, 0, 0]
    result = assign(changed(admissions, "applications", eligible={"column": "status", "is": ["OK"]}, guaranteed="sure"))
    assert offers(result) == "-BBAC"
    assert result.table("offers")["rank"].iloc[-1] == 2
    assert "1 row (7)" in warning(result, "missing_eligibility")
    assert "It fills all 3 seats at 3 schools. Guarantees add 1 offer past capacity." in result.summary


@settings(max_examples=15)
@given(RULES)
def test_the_replays_own_offers_in_long_form_pass_the_audit(rules):
    town = city(**rules)
    placed = placements(town.run())
    town.rows["got"] = town.rows["id"].map(placed) == town.rows["school"]
    result = assign(changed(town.admissions, "applications", offered="got"), seed=town.seed)
    assert result.summary.startswith("The match was run as stated")
    assert result.table("exceptions").empty
    assert not result.table("audit").iloc[:, -4:].any(axis=None)
    assert not result.table("explanations")["reason"].str.contains("review").any()


def spoil(part, row, **cells):
    def alter(admissions):
        frame = admissions[part]["dataset"].astype(dict.fromkeys(cells, object))
        frame.loc[row, list(cells)] = list(cells.values())
        return changed(admissions, part, dataset=frame)

    return alter


@pytest.mark.parametrize(
    ("alter", "code", "words"),
    [
        (spoil("applications", 4, priority="Twin"), "unknown_priority", r"'Twin' in 1 row \(5\).*Add each"),
        (spoil("siblings", 2, b=999), "unknown_sibling", r"not an applicant in 1 row \(3\).*remove the pair"),
        (spoil("siblings", 0, a=1, b=1), "own_sibling", r"1 row \(1\)"),
        (spoil("applicants", slice(0, 9), tickets=0), "invalid_weight", r"positive.*rows \(\d.*Write 1"),
        (spoil("applicants", slice(0, 9), tickets=None), "invalid_weight", "empty"),
        (spoil("applications", 1, eligible=False, guaranteed=True), "guaranteed_but_ineligible", r"1 row \(2\)"),
        (spoil("schools", 0, grade="6-8"), "invalid_grade", r"'6-8' in 1 row \(1\)"),
        (spoil("schools", 0, grade="PK"), "mixed_grades", "correct 'grade'"),
        (lambda a: changed(a, "siblings", priority="Twin"), "unknown_priority", "choose from 'Staff'"),
        (lambda a: changed(a, "applications", offered="eligible"), "several_offers", "two schools in"),
        (
            lambda a: changed(changed(a, "schools", grade=None), "siblings", same_grade="separate"),
            None,
            "schools.grade",
        ),
        (lambda a: a | {"draw": None, "tie_breakers": []}, None, "or 'draw'"),
    ],
)
def test_a_bad_rule_is_refused_with_its_rows_and_the_cure(alter, code, words):
    with pytest.raises(CutlineError, match=words) as raised:
        assign(alter(city(1).admissions))
    assert raised.value.code == (code or "invalid_request")


def test_siblings_who_can_share_no_campus_are_warned_of():
    admissions = changed(city(1, twins=False).admissions, "schools", campus=None)
    assert "schools.campus" in warning(assign(admissions), "siblings_without_effect")


def test_where_ids_repeat_between_years_a_pair_holds_within_each():
    admissions = wide(["H", "L", "L", "L", "L"], [1, 1, 9, 1, 9], {"H": 1, "L": 1}, {"market": "year"})
    admissions["applicants"]["dataset"][["id", "year"]] = [[1, 1], [2, 1], [3, 1], [2, 2], [4, 2]]
    admissions["schools"]["dataset"][["campus", "grade"]] = [["X", "1st"], ["X", "K"]]
    pairs = {"dataset": pd.DataFrame({"a": [1, 1], "b": [2, 4]}), "applicant": "a", "sibling": "b"}
    result = assign(changed(admissions, "schools", campus="campus", grade="grade") | {"siblings": pairs})
    assert offers(result) == "HL--L"
    assert "1 row (2)" in warning(result, "siblings_in_other_markets")


@settings(max_examples=8)
@given(RULES)
def test_a_reform_gives_the_offers_of_a_city_that_had_its_rules(rules):
    town = city(**rules)
    town.rows["other"] = town.rows["priority"].to_numpy()[::-1]
    rows, schools, today = town.rows, town.admissions["schools"]["dataset"], town.admissions
    shut = changed(today, "schools", dataset=schools.assign(seats=schools["seats"] * (schools["id"] != "B2")))
    lapsed = rows.assign(guaranteed=rows["guaranteed"] & (rows["school"] != "B2"))
    cases = [
        ({"priority": "other"}, changed(today, "applications", priority="other")),
        ({"priority_order": ORDER[::-1]}, changed(today, "applications", priority_order=ORDER[::-1])),
        ({"priority_order": []}, changed(today, "applications", priority=None, priority_order=None)),
        ({"to_lottery": ["A0", "A1", "A2"]}, changed(today, "schools", dataset=schools.assign(by="draw"))),
        ({"closed": ["B2"]}, changed(shut, "applications", dataset=lapsed)),
    ]
    result = town.run(reforms=[{"name": str(k), **reform} for k, (reform, _) in enumerate(cases)], explain=False)
    for k, (_, admissions) in enumerate(cases):
        assert placements(result, str(k)) == placements(assign(admissions, seed=town.seed, explain=False))


def test_a_screened_school_joins_todays_lottery_only_if_all_its_applicants_have_a_number():
    admissions = wide(["A", "A", "B"], [9, 1, 5], {"A": 1, "B": 1}, luck=[2, 1, 3])
    admissions["schools"]["dataset"]["by"] = ["score", "luck"]
    admissions["tie_breakers"] = [
        *admissions["tie_breakers"],
        {"column": "luck", "higher_is_better": False, "lottery": True},
    ]
    admissions, reforms = changed(admissions, "schools", tie_breaker="by"), [{"name": "open", "to_lottery": ["A"]}]
    assert placements(assign(admissions, reforms=reforms), "open") == {2: "A", 3: "B"}
    admissions["applicants"]["dataset"]["luck"] = [None, None, 3]
    result = assign(admissions, reforms=reforms)
    assert placements(result, "open") == {min((1, 2), key=lambda who: manuals_number(f"0:{who}")): "A", 3: "B"}
    assert "new one" in warning(result, "reform_draws_a_lottery")
