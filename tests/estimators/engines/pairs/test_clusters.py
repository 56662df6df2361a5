import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import estimators
from estimators.core.errors import SpecError
from estimators.engines.pairs.clusters import PairClusters
from estimators.methods.matched_pairs.simulate import simulate_pairs
from tests.estimators.methods.geo_match.towns import codes, match, message, town


def analyse(frame, **fields):
    return estimators.run(
        "matched-pairs", dataset=frame, pair="pair", treatment="tutored", outcomes=["score"], **fields
    )


def schools(count=12, pairs=120):
    """Tutoring works better in some schools than in others."""
    students = simulate_pairs(pairs)
    school = students["pair"] % count
    return students.assign(school=school, score=students["score"] + 3 * school * students["tutored"])


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5), st.integers(-9, 9)), min_size=1, max_size=12))
def test_the_linked_sum_is_that_of_trying_every_two_pairs(pairs):
    treated, control, values = np.array(pairs).T
    expected = sum(one[2] * other[2] for one in pairs for other in pairs if {*one[:2]} & {*other[:2]})
    assert PairClusters(None, treated, control).linked_sum(values.astype(float)) == expected


def test_equal_schools_give_the_t_test_of_the_schools_means():
    students = schools()
    means = students.pivot_table("score", "school", "tutored")
    expected, result = stats.ttest_rel(means[1], means[0]), analyse(students, cluster="school")
    row = result.find("mean_difference")
    assert (row.ci_low, row.ci_high, row.p_value) == pytest.approx((*expected.confidence_interval(), expected.pvalue))
    assert result.find("hodges_lehmann") == analyse(students).find("hodges_lehmann")
    assert "dependent_pairs" in codes(result)
    assert result.table("findings").loc[0, ["ci_low", "ci_high"]].tolist() == [row.ci_low, row.ci_high]
    assert "if the pairs were independent" in result.summary


def test_a_cluster_for_each_pair_changes_nothing():
    assert analyse(schools(), cluster="pair").estimates == analyse(schools()).estimates


def test_one_cluster_gives_no_interval_and_says_so():
    result = analyse(schools(1), cluster="school")
    assert result.find("mean_difference").ci_low is None
    assert "few_clusters" in codes(result)


@pytest.mark.parametrize(("count", "warned"), [(29, True), (30, False)])
def test_fewer_than_thirty_equal_clusters_are_few(count, warned):
    assert ("few_clusters" in codes(analyse(schools(count, 4 * count), cluster="school"))) == warned


def test_a_row_with_no_cluster_stands_alone_and_is_named():
    students = schools()
    alone = analyse(
        students.assign(school=students["school"].mask(students.index < 2, 100 + np.arange(len(students)))),
        cluster="school",
    )
    result = analyse(students.assign(school=students["school"].mask(students.index < 2)), cluster="school")
    assert result.estimates == alone.estimates
    assert "2 rows (1, 2)" in message(result, "missing_cluster")


def test_the_treatment_is_no_cluster():
    with pytest.raises(SpecError, match="cluster"):
        analyse(schools(), cluster="tutored")


def test_copying_each_person_four_times_at_one_address_adds_no_precision():
    homes = town(80, 80).assign(home=lambda rows: rows.index)
    people = pd.concat([homes] * 4, ignore_index=True).assign(id=lambda rows: rows.index)
    fields = {"designs": ["distance"], "outcomes": ["spent"], "gap": 0}
    once, copied, named = match(homes, **fields), match(people, **fields), match(people, cluster="home", **fields)
    expected, clustered = once.find("mean_difference"), copied.table("clustered").iloc[0]
    assert (clustered["ci_low"], clustered["ci_high"]) == pytest.approx((expected.ci_low, expected.ci_high))
    assert named.find("mean_difference").std_error == pytest.approx(expected.std_error)
    for result in (copied, match(people, cluster="id", **fields)):
        finding = result.table("findings").iloc[0]
        assert (finding["ci_low"], finding["ci_high"]) == pytest.approx((expected.ci_low, expected.ci_high))
    assert "dependent_pairs" in codes(copied) - codes(once)


def test_one_warning_covers_every_design_and_outcome_whose_pairs_are_dependent():
    people = pd.concat([town(40, 40)] * 4, ignore_index=True).assign(id=lambda rows: rows.index)
    result = match(people, outcomes=["voted", "spent"], covariates=["age"])
    (notice,) = (notice for notice in result.warnings if notice.code == "dependent_pairs")
    assert "'voted' and 'spent'" in notice.message
    assert f"up to {result.table('clustered')['design_effect'].max():.2g}." in notice.message


def test_the_effect_figure_draws_the_interval_of_the_finding():
    homes = town(80, 80)
    people = pd.concat([homes] * 4, ignore_index=True).assign(id=lambda rows: rows.index)
    once, copied = (match(rows, designs=["distance"], outcomes=["spent"], gap=0) for rows in (homes, people))
    figure, expected = copied.figures["effect_spent"], once.find("mean_difference")
    bar = figure.spec["data"]["values"][-1]
    assert (bar["low"], bar["high"]) == pytest.approx((expected.ci_low, expected.ci_high))
    assert "share an address" in figure.caption
