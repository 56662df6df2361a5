import numpy as np
import pandas as pd
import pytest
from scipy import stats

import estimators
from estimators.core.errors import DataError, SpecError
from estimators.methods.matched_pairs.simulate import simulate_pairs
from tests.estimators.methods.geo_match.towns import codes
from tests.examples import example_result
from tests.summaries import check_summary

COUNTS = {"neither": 1, "control_only": 2, "treated_only": 3, "both": 4}


def analyse(frame, **fields):
    request = {"dataset": frame, "pair": "pair", "treatment": "tutored", "outcomes": ["graduated", "score"]}
    result = estimators.run("matched-pairs", **request | fields)
    check_summary(result)
    return result


@pytest.fixture
def students():
    return simulate_pairs(120)


def test_the_example_recovers_its_effects():
    result = example_result("matched-pairs")
    for term, truth in [("risk_difference", 0.08), ("mean_difference", 3), ("hodges_lehmann", 3)]:
        assert abs(result.find(term).estimate - truth) < result.find(term).ci_high - result.find(term).ci_low


def test_rows_give_scipys_tests(students):
    result, wide = analyse(students), students.pivot(index="pair", columns="tutored")
    gained = wide["graduated"][1] - wide["graduated"][0]
    mcnemar = stats.binomtest(int((gained > 0).sum()), int((gained != 0).sum()), alternative="greater")
    assert result.find("attributable_effect").p_value == pytest.approx(mcnemar.pvalue)
    counts = result.table("pair_counts").iloc[0][["neither", "control_only", "treated_only", "both"]]
    assert counts.tolist() == pd.crosstab(wide["graduated"][1], wide["graduated"][0]).to_numpy().ravel().tolist()
    assert result.find("mean_difference").p_value == pytest.approx(
        stats.ttest_rel(wide["score"][1], wide["score"][0]).pvalue
    )


@pytest.mark.parametrize("pairs", [30, 200])
def test_grades_in_tenths_are_ranked_like_the_same_grades_in_whole_numbers(pairs):
    students = simulate_pairs(pairs)
    whole = np.random.default_rng(0).integers(20, 30, 2 * pairs) + students["tutored"]
    tenths, plain = (analyse(students.assign(score=score)).find("hodges_lehmann") for score in (whole / 10, whole))
    assert tenths.p_value == plain.p_value
    assert 10 * tenths.estimate == pytest.approx(plain.estimate)


def test_an_interval_that_ties_shrink_to_a_point_is_warned_of(students):
    mostly_zero = analyse(students.assign(score=np.where(students["score"] > 78, students["score"], 0)))
    assert mostly_zero.find("hodges_lehmann").ci_low == mostly_zero.find("hodges_lehmann").ci_high == 0
    assert "tied_differences" in codes(mostly_zero) - codes(analyse(students))


def test_row_order_and_the_spelling_of_yes_change_nothing(students):
    shuffled = students.sample(frac=1, random_state=0)
    shuffled = shuffled.assign(
        tutored=shuffled["tutored"].map({1: "Y", 0: "n"}), graduated=shuffled["graduated"].astype("boolean")
    )
    pd.testing.assert_frame_equal(analyse(shuffled).table("estimates"), analyse(students).table("estimates"))


def test_less_on_a_negated_outcome_mirrors_greater(students):
    plain, mirrored = analyse(students), analyse(students.assign(score=-students["score"]), alternative="less")
    assert mirrored.find("hodges_lehmann").estimate == pytest.approx(-plain.find("hodges_lehmann").estimate)
    assert mirrored.find("hodges_lehmann").p_value == plain.find("hodges_lehmann").p_value
    assert "opposite_direction" in codes(analyse(students, outcomes=["score"], alternative="less"))
    assert "opposite_direction" not in codes(plain)


def test_a_missing_outcome_drops_its_pair_from_that_outcome_alone(students):
    students.loc[[0, 1, 2], "score"] = np.nan
    result = analyse(students)
    assert (result.find("mean_difference").n, result.find("risk_difference").n) == (118, 120)
    assert "missing_outcome" in codes(result)
    assert [step.rows for step in result.sample if step.variable == "score"] == [236]


@pytest.mark.parametrize(("lost", "warned"), [(5, False), (6, True)])
def test_six_outcomes_missing_on_one_side_are_more_than_chance_and_five_are_not(students, lost, warned):
    gone = (students["pair"] <= lost) & (students["tutored"] == 0)
    result = analyse(students.assign(score=students["score"].mask(gone)))
    assert ("differential_attrition" in codes(result)) == warned


def test_an_empty_outcome_gives_null_rows_beside_the_others(students):
    result = analyse(students.assign(score=np.nan))
    assert result.find("risk_difference", variable="score").estimate is None
    assert result.find("risk_difference", variable="graduated").estimate is not None
    assert "no_complete_pairs" in codes(result)


def test_rows_with_no_pair_are_set_aside_and_counted(students):
    result = analyse(students.assign(pair=students["pair"].where(students["pair"] > 10)))
    assert [step.rows for step in result.sample[:2]] == [240, 220]
    assert "unpaired_rows" in codes(result)


def test_one_pair_is_described_by_no_sentence_and_no_figure(students):
    result = analyse(students[:2])
    assert {"few_pairs", "constant_difference"} <= codes(result)
    assert result.figures == {}
    assert "Fewer than 10 pairs" in result.summary


@pytest.mark.parametrize(
    ("spoil", "code", "words"),
    [
        (lambda rows: rows[1:], "invalid_pairs", r"1 pair, such as '1', in 1 row \(1\)"),
        (lambda rows: rows.assign(pair=rows["pair"].replace(2, 1)), "invalid_pairs", r"4 rows \(1, 2, 3, 4\)"),
        (lambda rows: rows.assign(tutored=1), "invalid_pairs", "120 pairs"),
        (lambda rows: rows.assign(tutored=rows["tutored"].mask(rows.index == 4)), "missing_treatment", r"\(5\)"),
        (lambda rows: rows.assign(pair=None), "no_pairs", "'pair'"),
        (lambda rows: rows.assign(score=1e300), "value_too_large", "'score'"),
    ],
)
def test_broken_pairs_are_named(students, spoil, code, words):
    with pytest.raises(DataError, match=words) as caught:
        analyse(spoil(students))
    assert caught.value.code == code


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        ({}, "or else give only 'counts'"),
        ({"counts": COUNTS, "pair": "pair"}, "Leave out 'pair'"),
        ({"counts": dict.fromkeys(COUNTS, 0)}, "at least one pair"),
        ({"counts": COUNTS | {"both": -1}}, "counts.both"),
        ({"counts": COUNTS, "gammas": [0.5]}, "gammas.0"),
    ],
)
def test_a_request_in_neither_form_is_refused(request_, words):
    with pytest.raises(SpecError, match=words):
        estimators.run("matched-pairs", **request_)
