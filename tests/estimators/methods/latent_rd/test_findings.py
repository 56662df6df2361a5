"""What `latent-rd` and `reform` say. Every result made through `districts` has its summary held to its findings."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators.core.errors import CutlineError
from estimators.methods.latent_rd import simulate
from tests.estimators.methods.latent_rd.districts import checked, fit_cutoff, fit_market, large, one_cutoff, small


def severities(result):
    return {notice.code: notice.severity for notice in result.warnings}


def test_each_school_has_one_models_findings_against_what_its_people_would_score_without_it():
    district, result = large()
    findings = result.table("findings")
    assert set(findings.model) == {"next_best", "local_rd"}
    assert set(findings.school) == set(simulate.SCHOOLS)
    assert "serious" not in severities(result).values()
    table = district.tables["applicants"]
    all_take_it = table.assign(enrolled=np.array([None, *simulate.SCHOOLS])[district.offer])
    of_offers = fit_market(district.tables | {"applicants": all_take_it}).table("findings")
    row = of_offers.query("school == 'Harbor' and group == 'above'").iloc[0]
    people = (district.offer == 1) & table.high_school.notna()
    # Nearly all of them would have no offer without Harbor, the least selective school.
    assert row.comparison_mean == pytest.approx(district.outcomes[0, 0, people].mean(), abs=0.06)


def test_a_school_with_no_cutoff_has_findings_against_no_offer():
    schools = small().tables["schools"].assign(seats=[10_000, 90, 90])
    findings = fit_market(small().tables | {"schools": schools}).table("findings")
    assert set(findings.query("school == 'Harbor'").model) == {"no_offer"}


def test_a_reforms_findings_are_measured_against_todays_means():
    district, fit = large()
    table = district.tables["applicants"]
    result = checked("reform", fit=fit, reforms=[simulate.TIER_REFORM])
    findings = result.table("findings").set_index("group")
    assert findings.index[:2].tolist() == ["affected", "all"]
    assert findings.comparison_mean["tier=1"] == pytest.approx(table.high_school[table.tier == 1].mean())
    assert "of 12,000 applicants" in result.summary


def test_a_reform_that_moves_a_few_people_states_no_effect():
    seats = int(large()[0].tables["schools"].seats[0])
    result = checked("reform", fit=large()[1], reforms=[{"name": "two more", "capacities": {"Harbor": seats + 1}}])
    assert 0 < result.find("reassignment_effect").smallest_group < 10
    assert "predicted effect" not in result.summary


def test_a_treatment_in_words_is_read_by_the_values_that_mean_yes():
    table = one_cutoff(500).assign(status=lambda t: np.where(t.took, "Attended", "Declined"))
    words, flags = (
        fit_cutoff(table, 0, {"treatment": treatment}, outcomes=["fuzzy"]).table("estimates")
        for treatment in ({"column": "status", "is": ["attended"]}, "took")
    )
    assert words.equals(flags)


def test_an_outcome_on_another_scale_in_each_year_is_doubted_by_the_fit_and_by_its_reforms():
    table = small().tables["applicants"]
    table = table.assign(high_school=100 * table.high_school + np.where(table.year == 2021, 740, 2530))
    fit = fit_market(small().tables | {"applicants": table})
    for result in (fit, checked("reform", fit=fit, reforms=[simulate.TIER_REFORM])):
        assert severities(result)["outcome_scale_differs"] == "serious"


def test_a_missing_value_code_in_an_outcome_is_serious_and_a_long_tail_is_not():
    table = one_cutoff(1000)
    coded, tailed = (table.assign(sharp=table.sharp.mask(table.index == 3, value)) for value in (-999, 12))
    assert severities(fit_cutoff(coded))["outlying_outcome"] == "serious"
    assert severities(fit_cutoff(tailed))["outlying_outcome"] == "caution"


@settings(max_examples=12, derandomize=True, deadline=None)
@given(
    size=st.sampled_from([60, 150, 400]),
    seed=st.integers(0, 99),
    cutoff=st.sampled_from([-1.5, 0.3, 1.5]),
    mark=st.sampled_from([None, -2, 0, 1.5]),
    take_up=st.sampled_from([0.03, 0.7, 1]),
    replications=st.sampled_from([0, 2, 10]),
)
def test_a_summary_follows_its_findings_on_small_and_lopsided_files(size, seed, cutoff, mark, take_up, replications):
    table = one_cutoff(size, seed)
    table["took"] = (table.score >= cutoff) & (np.random.default_rng(seed).random(size) < take_up)
    table["y"] = table.sharp if mark is None else table.sharp > mark
    try:
        result = fit_cutoff(table, replications, {"value": cutoff, "treatment": "took"}, outcomes=["y"], by="complier")
    except CutlineError as refusal:
        result = refusal.code
    if isinstance(result, str):
        assert result in ("too_few_outcomes", "constant_outcome", "empty_side")
    else:
        assert not {"nan", "unknown"} & set(result.summary.split())


def test_an_effect_with_partial_take_up_is_said_to_be_its_compliers_and_has_no_comparison_mean():
    table = one_cutoff(1500)
    sharp, fuzzy = fit_cutoff(table), fit_cutoff(table, cutoff={"treatment": "took"}, outcomes=["fuzzy"])
    assert "take part if they clear the cutoff" in fuzzy.summary
    assert fuzzy.table("findings").comparison_mean.isna().all()
    assert "take part if" not in sharp.summary
    assert sharp.table("findings").comparison_mean.notna().all()


@pytest.mark.parametrize(("side", "sign"), [("above", 1), ("below", -1)])
def test_a_strict_rule_is_seen_from_the_treatment_and_the_advice_mends_it(side, sign):
    table = one_cutoff(1500).assign(score=lambda t: sign * (3 * t.score).round(), took=lambda t: sign * t.score > 1)
    cutoff = {"treatment": "took", "treated_side": side}
    [warning] = (w for w in fit_cutoff(table, cutoff=cutoff | {"value": sign}).warnings if w.code == "cutoff_side")
    assert warning.message.endswith(f"'value' to {1.5 * sign}.")
    assert "cutoff_side" not in severities(fit_cutoff(table, cutoff=cutoff | {"value": 1.5 * sign}))
