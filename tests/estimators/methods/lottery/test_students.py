import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators.core.errors import CutlineError, DataError
from estimators.methods.lottery.simulate import EFFECT, TABLE_5_SHARES, simulate_lotteries
from tests.estimators.methods.lottery.studies import run, severities, warnings_of
from validation.designs._magnets import in_several_lotteries, with_siblings

REQUEST = {"student": "student", "lottery": "lottery", "outcomes": "score", "covariates": "poverty"}


def applications(size, *, one_number=False, shares=TABLE_5_SHARES):
    students = simulate_lotteries(size, shares=shares)
    return in_several_lotteries(np.random.default_rng(1), students, one_number=one_number)


@pytest.fixture
def data():
    return applications(1500)


def numbers(result):
    rows = result.table("estimates")
    return rows[~rows["term"].str.startswith("students_retained")].iloc[:, :12].reset_index(drop=True)


def test_the_results_are_those_of_one_row_a_student_who_wins_any_lottery_of_a_risk_set(data):
    sets = data.groupby("student")["lottery"].agg(lambda entered: " + ".join(map(str, sorted(entered))))
    by_hand = data.drop_duplicates("student").set_index("student").assign(lottery=sets, won=lambda f: f["won_any"])
    more = {"by": "female", "cluster": "home"}
    expected = run(by_hand.assign(home=by_hand.index // 2), **REQUEST | {"student": None}, **more)
    result = run(data.assign(home=data["student"] // 2).sample(frac=1, random_state=0), **REQUEST, **more)
    pd.testing.assert_frame_equal(numbers(result), numbers(expected))
    assert result.find("students_retained_compared").estimate == pytest.approx(
        expected.find("students_retained").estimate
    )
    assert result.table("lotteries").set_index("lottery")["applicants"].to_dict() == sets.value_counts().to_dict()
    steps = {step.step: step.rows for step in result.sample}
    assert (steps["rows read"], steps["one row for each student"]) == (len(data), 1500)
    assert f"{result.find('retention_itt').n:,} of 1,500 students" in result.summary


@pytest.mark.parametrize("one_number", [False, True])
def test_the_students_retained_and_the_effect_are_recovered(one_number):
    data = applications(40_000, one_number=one_number)
    retained = run(data, student="student", lottery="lottery").find("students_retained")
    truth = len(data.drop_duplicates("student").query("won_any and type == 'at_risk'"))
    assert abs(retained.estimate - truth) < 3 * retained.std_error < 0.1 * truth
    data = applications(40_000, one_number=one_number, shares={"stay_attend": 0.8, "stay_decline": 0.1, "leave": 0.1})
    effect = run(data, **REQUEST).find("effect_iv")
    assert abs(effect.estimate - EFFECT) < 3 * effect.std_error < 0.05


def test_winners_set_aside_by_chance_count_as_retained_at_the_others_rate_and_sure_winners_do_not():
    # Half of the losers leave. Six students win both of A and B, and five win C, which turns nobody away.
    rows = [(f"{name}{k}", name, k < 20, k < 30) for name in "AB" for k in range(40)]
    rows += [(f"both{k}", name, True, True) for name in "AB" for k in range(6)]
    rows += [(f"sure{k}", name, name == "C", True) for name in "AC" for k in range(5)]
    data = pd.DataFrame(rows, columns=["student", "lottery", "won", "stayed"])
    result = run(data, student="student", lottery="lottery", attended=None)
    assert result.find("students_retained_compared").estimate == pytest.approx(20)
    assert result.find("students_retained").estimate == pytest.approx(23)
    assert "all 46 winners who could have lost, and takes the 6" in result.summary


def test_traits_given_once_attendance_by_programme_and_repeated_rows_change_nothing(data):
    later = data["student"].duplicated(keep="last")
    sparse = data.assign(
        **{name: data[name].mask(later) for name in ("stayed", "score", "poverty")},
        attended=data["attended"] & data["won"],
    )
    result = run(pd.concat([sparse, sparse.head(7)]), **REQUEST)
    pd.testing.assert_frame_equal(numbers(result), numbers(run(data, **REQUEST)))
    assert "7 rows" in warnings_of(result)["repeated_applications"]


def test_a_student_with_an_unknown_result_is_set_aside_whole_whatever_the_other_results(data):
    own = data.index[data["student"] == data.query("won_any and not won")["student"].iloc[0]]
    gappy = data.assign(won=data["won"].astype(float).mask(data.index.isin(own) & ~data["won"]))
    result = run(gappy, **REQUEST)
    pd.testing.assert_frame_equal(numbers(result), numbers(run(data.drop(own), **REQUEST)))
    assert result.sample[1].rows == len(data) - len(own)


@pytest.mark.parametrize(
    ("column", "request_"),
    [("stayed", {}), ("score", {}), ("poverty", {}), ("female", {"by": "female"}), ("black", {"cluster": "black"})],
)
def test_rows_of_one_student_that_disagree_are_refused_by_number(data, column, request_):
    second = data.index[data["student"].duplicated() & data["stayed"]][0]
    data[column] = data[column].astype(float)
    data.loc[second, column] = 1 - data.loc[second, column]
    with pytest.raises(DataError, match=rf"'{column}' .* 1 of 1,500 students, in \d rows \({second}, {second + 1}"):
        run(data, **REQUEST, **request_)


def test_a_file_whose_risk_sets_cannot_be_told_is_refused(data):
    for frame, request_, code in [
        (data, {"lottery": None}, "student_without_lottery"),
        (data.assign(student=data["student"].mask(data.index == 4)), {}, "missing_student"),
        (pd.concat([data, data.head(1).assign(won=not data["won"][0])]), {}, "student_rows_disagree"),
    ]:
        with pytest.raises(DataError) as refusal:
            run(frame, **REQUEST | request_)
        assert refusal.value.code == code


def test_a_cluster_across_lotteries_is_serious_for_students_a_caution_for_families_and_a_note_for_schools(data):
    def severity(frame, cluster, **more):
        result = run(frame, lottery="lottery", outcomes="score", cluster=cluster, **more)
        return severities(result).get("cluster_across_lotteries")

    assert severity(data, "student") == "serious"
    assert severity(data, "student", student="student") is None
    children = with_siblings(np.random.default_rng(0), simulate_lotteries(600, 4))
    assert severity(children, "family") is None
    assert severity(children.assign(lottery=children.index % 3), "family") == "caution"
    assert severity(children.assign(school=children["family"] % 40), "school") == "note"


answer = st.sampled_from([0.0, 1.0] * 8 + [np.nan])
student = st.tuples(st.dictionaries(st.integers(0, 2), answer, min_size=1), answer, answer, st.integers(0, 2))


@settings(max_examples=60, derandomize=True)
@given(st.lists(student, max_size=2) | st.lists(student, min_size=15, max_size=40), st.sampled_from([None, "g"]))
@pytest.mark.filterwarnings("error")
def test_any_small_file_gives_a_coded_refusal_or_counts_each_student_at_most_once(students, by):
    rows = [(k, *entry, *rest) for k, (entries, *rest) in enumerate(students) for entry in entries.items()]
    data = pd.DataFrame(rows, columns=["student", "lottery", "won", "stayed", "y", "g"], dtype=float)
    try:
        result = run(data, student="student", lottery="lottery", attended=None, outcomes="y", by=by)
    except CutlineError:
        return
    whole = sum(not np.isnan([*entries.values(), stayed]).any() for entries, stayed, *_ in students)
    assert result.table("lotteries")["applicants"].sum() == whole >= result.find("retention_itt").n
