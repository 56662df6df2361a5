import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators.core.errors import CutlineError
from estimators.methods.school_effects.simulate import EFFECT
from tests.estimators.engines.admissions.markets import SCORE, wide
from tests.estimators.methods.school_effects.districts import codes, people_of, request, run, without_tiers
from tests.estimators.methods.school_effects.test_models import dummies, numbers, oracle
from validation.designs._districts import mixed_district


def one_lottery(attends, outcome, **columns):
    """The first half win."""
    size = len(outcome)
    columns |= {"y": outcome, "at": np.where(attends, "A", None)}
    admissions = wide("A" * size, -np.arange(size), {"A": size // 2}, **columns)
    return {
        "admissions": admissions | {"tie_breakers": [SCORE | {"lottery": True}]},
        "enrolled": "at",
        "outcomes": ["y"],
    }


def test_singletons_leave_the_error_the_count_and_the_sample():
    district = mixed_district(900, 14, 5)
    district.tables["schools"]["ranks_by"] = "lottery"
    sector = [str(school) for school in range(1, 10)]
    fields = request(district, sector=sector)
    result = run(fields, sector=sector, models=["school_offers"])

    people = people_of(fields).set_index(people_of(fields)["student"].astype(str)).dropna(subset="math")
    scores = result.table("scores").pivot(index="applicant", columns="school", values=["score", "offered"])
    score, offered = (scores[name][sector].astype(float).fillna(0).loc[people.index] for name in ("score", "offered"))
    in_doubt = (score > 0) & (score < 1)
    at_risk = in_doubt.any(axis=1)
    cells = np.hstack([dummies(score.loc[at_risk, school]) for school in sector])
    kept = people.index[at_risk][np.diag(cells @ np.linalg.pinv(cells)) < 1 - 1e-9]
    assert len(kept) < 0.95 * at_risk.sum()

    offers = (offered * in_doubt).loc[kept]
    controls = [dummies(score.loc[kept, school]) for school in sector]
    attends = people.loc[kept, "enrolled_school"].isin(sector)
    expected = oracle(people.loc[kept, "math"], attends, offers.loc[:, offers.any()], controls)
    assert numbers(result.find("effect")) == expected
    assert [step.rows for step in result.sample[-2:]] == [at_risk.sum(), len(kept)]
    assert f"rests on {len(kept):,} applicants" in result.summary
    assert "singletons_dropped" in codes(result)


def test_each_outcome_group_and_school_has_one_finding_and_the_naive_comparison_none():
    result = run(request(without_tiers(2500)), outcomes=["math", "reading"], by="low_income", bandwidth=40)
    findings = result.table("findings")
    assert findings["variable"][:2].tolist() == ["math", "reading"]
    assert not findings.duplicated(["variable", "group", "school"]).any()
    assert findings["school"].isna().sum() == 6
    assert set(findings["model"]) == {"school_offers", "sharp_sample"}


def test_the_comparison_mean_is_what_those_who_take_an_offer_would_have_had():
    # A third never attend and score 10. The rest score 1 or 3, and 5 more if they attend.
    place = np.arange(600)
    attends = (place < 300) & (place % 3 > 0)
    found = run(one_lottery(attends, np.array([10, 1, 3])[place % 3] + 5.0 * attends)).table("findings").iloc[0]
    assert (found["estimate"], found["comparison_mean"], found["verdict"]) == (
        pytest.approx(5),
        pytest.approx(2),
        "higher",
    )


def test_a_weak_first_stage_gives_the_finding_its_anderson_rubin_interval():
    place = np.arange(600)
    attends = place % 10 < np.where(place < 300, 5, 4)
    result = run(one_lottery(attends, place % 7 + 1.0 * attends), models=["any_offer"])
    assert "weak_first_stage" in codes(result)
    ((low, high),) = result.find("effect").robust_set.intervals
    assert result.table("findings").loc[0, ["ci_low", "ci_high"]].tolist() == [low, high]


def test_scores_of_two_tests_are_serious_until_standardized_within_each_market():
    years = [request(without_tiers(2500, seed)) for seed in (0, 1)]
    fields, scales = years[0] | {"models": ["school_offers"], "covariates": ["baseline"]}, [(740, 30), (2530, 100)]
    people = pd.concat(
        people_of(year).assign(year=2020 + k, math=mean + spread * people_of(year)["math"])
        for k, (year, (mean, spread)) in enumerate(zip(years, scales, strict=True))
    ).reset_index(drop=True)
    fields["admissions"]["applicants"] |= {"dataset": people, "market": "year"}
    mixed = run(fields)
    assert (mixed.warnings[0].code, mixed.warnings[0].severity) == ("outcome_scale_differs", "serious")
    assert "within each value of 'year'" in mixed.warnings[0].message

    people["math"] = people.groupby("year")["math"].transform(lambda scores: (scores - scores.mean()) / scores.std())
    mended = run(fields)
    assert "outcome_scale_differs" not in codes(mended)
    effect = mended.find("effect")
    assert abs(effect.estimate - EFFECT / people_of(years[1])["math"].std()) < 3 * effect.std_error < 0.3


@pytest.mark.parametrize("column", ["math", "baseline", "composite"])
def test_an_extreme_unit_changes_no_test_and_a_value_beyond_arithmetic_is_refused(column):
    fields = request(without_tiers(1000)) | {"covariates": ["baseline"], "models": ["school_offers"]}
    people = people_of(fields)
    values, expected = people[column].copy(), run(fields).find("effect").p_value
    for unit in (1e26, 1e-29):
        people[column] = unit * values
        assert run(fields).find("effect").p_value == pytest.approx(expected)
    people[column] = values.mask(people.index == 0, 1e308)
    with pytest.raises(CutlineError, match="too large"):
        run(fields)


applicant = st.tuples(st.sampled_from([True, True, True, False]), st.sampled_from([0, 0, 1, 1, np.nan]), st.booleans())


@settings(max_examples=25, derandomize=True)
@given(st.lists(applicant, min_size=24, max_size=60), st.sampled_from([0, 1e29]), st.sampled_from([None, "g"]))
@pytest.mark.filterwarnings("error")
def test_any_small_lottery_gives_a_coded_refusal_or_a_summary_that_follows_its_findings(applicants, outlier, by):
    complies, outcome, group = map(np.array, zip(*applicants, strict=True))
    place = np.arange(len(outcome))
    fields = one_lottery(complies == (place < len(place) // 2), outcome + outlier * (place == 3), g=group)
    try:
        result = run(fields, by=by, models=["school_offers", "any_offer", "sharp_sample"])
    except CutlineError:
        return
    assert "unknown" not in result.summary
    assert result.table("findings")["n"].max() <= (~np.isnan(outcome)).sum()
