import pytest

from estimators.core.errors import CutlineError
from tests.estimators.engines.admissions.markets import SCORE, assign, long, offers, warning, wide

NAMES = ["No priority", "walk zone", "Sibling", None]


def prioritised(priorities, seats=1, **fields):
    """Scores fall down the list, so the first applicant wins unless a priority says otherwise."""
    admissions = long([(who, "A", 1, -who, name) for who, name in enumerate(priorities)], {"A": seats})
    return admissions | {"applications": admissions["applications"] | fields}


@pytest.mark.parametrize(
    ("admissions", "first"),
    [
        (long([(who, "A", who, 1, 0) for who in (1, 2, 3)], {"A": 5}), 1),
        (wide(["A", " A", "  A"], [3, 2, 1], {"A": 5}), 1),
        (long([(1, "A", 0, 2, 0), (2, "A", 0, 1, 0), (2, "B", 1, 1, 0)], {"A": 1, "B": 1}), 1),
    ],
)
def test_first_choices_are_counted_by_the_rank_as_written(admissions, first):
    result = assign(admissions)
    assert result.diagnostics["first_choice_offers"] == first
    assert "and 1 gets their first choice" in result.summary


def test_the_figure_of_ranks_agrees_with_the_ranks_as_written():
    result = assign(wide(["A"] * 12 + [" A"] * 15, range(27), {"A": 30}))
    bars = result.figures["ranks"].spec["data"]["values"]
    assert [(bar["place"], bar["applicants"]) for bar in bars] == [("Choice 1", 12), ("Choice 2", 15)]


def test_priorities_in_words_are_advised_an_order_which_works():
    with pytest.raises(CutlineError, match="priority_order") as raised:
        assign(prioritised(NAMES))
    assert "missing_values" not in raised.value.detail
    order = ["Sibling", "Walk zone", "No priority"]
    results = [assign(prioritised(NAMES, seats, priority_order=order)) for seats in (1, 2, 3)]
    assert [offers(result) for result in results] == ["--A-", "-AA-", "AAA-"]
    assert [result.table("cutoffs")["priority_name"][0] for result in results] == order


def test_a_priority_that_the_order_lacks_is_refused():
    with pytest.raises(CutlineError, match=r"'walk zone' in 1 row \(2\)") as raised:
        assign(prioritised(NAMES, priority_order=["Sibling", "No priority"]))
    assert raised.value.code == "unknown_priority"


@pytest.mark.parametrize("answers", [["no", "yes"], ["N", "Y"], [False, True]])
def test_a_yes_no_priority_is_told_that_no_comes_first_and_how_to_turn_it(answers):
    assert '["yes", "no"]' in warning(assign(prioritised(answers)), "yes_no_priority")
    assert offers(assign(prioritised(answers, priority_order=["yes", "no"]))) == "-A"


@pytest.mark.parametrize("scores", [[-1e308, 1e308], [1e-300, 2e-300]])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_numbers_that_only_order_applicants_may_be_of_any_size(scores):
    assert offers(assign(wide("AA", scores, {"A": 1}))) == "-A"
    tied = wide("AA", [1, 1], {"A": 1}, draw=scores) | {"tie_breakers": [SCORE | {"then_by": ["draw"]}]}
    assert offers(assign(tied)) == "-A"


def test_a_census_code_in_a_list_is_named_by_its_own_column_and_row():
    with pytest.raises(CutlineError, match=r"Column 'choice2' .* 1 row \(2\)"):
        assign(wide([["A", "B"], ["A", "-666666666"]], [2, 1], {"A": 1, "B": 1}))


@pytest.mark.parametrize("capacity", ["seats", None])
def test_a_reform_closes_a_school_whose_blocks_are_counts(capacity):
    admissions = wide(["AB", "AB", "B"], [3, 2, 1], {"A": 2, "B": 2}, tier=[2, 1, 1])
    admissions["schools"] |= {"dataset": admissions["schools"]["dataset"].assign(open=1, poor=1), "capacity": capacity}
    blocks = [{"name": "open", "seats": "open"}, {"name": "poor", "seats": "poor", "column": "tier", "values": [1]}]
    result = assign(admissions | {"seat_blocks": blocks}, reforms=[{"name": "closed", "capacities": {"A": 0}}])
    assert offers(result) == "AAB" + "BB-"
