from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import estimators
from estimators.core.errors import CutlineError
from estimators.core.state import State
from estimators.engines.factor_model import fit as measurement
from estimators.engines.factor_model import kernel, simulate
from estimators.methods.latent_rd import simulate as simulate_market
from tests.estimators.methods.latent_rd.districts import (
    NAMES,
    checked,
    codes,
    fit_cutoff,
    fit_market,
    large,
    message,
    one_cutoff,
    small,
)

REFORMS = [
    simulate_market.TIER_REFORM,
    {
        "name": "low income",
        "seat_blocks": [
            {"name": "open", "share": 0.2},
            {"name": "kept", "share": 0.8, "column": "low_income", "values": [1]},
        ],
        "by": "low_income",
    },
    {"name": "bigger", "capacities": {"Latin": 2500}},
]


@pytest.mark.parametrize("reform", REFORMS, ids=lambda reform: reform["name"])
def test_reassignment_effects_are_recovered(reform):
    district, fit = large()
    table, everyone = district.tables["applicants"], np.arange(len(district.offer))
    result = checked("reform", fit=fit, reforms=[reform])
    offers = result.table("offers")
    after = offers.school.map({name: k for k, name in enumerate(NAMES)}).fillna(0).astype(int)
    after = after.set_axis(offers.applicant.astype(int))[table.student].to_numpy()
    gain, moved = (
        district.outcomes[0, after, everyone] - district.outcomes[0, district.offer, everyone],
        after != district.offer,
    )
    groups = {"all": everyone >= 0, "affected": moved}
    for value in table[reform["by"]].unique() if "by" in reform else ():
        members = table[reform["by"]] == value
        groups |= {f"{reform['by']}={value}": members, f"affected,{reform['by']}={value}": members & moved}
    assert {row.group for row in result.estimates} == set(groups)
    for group, members in groups.items():
        row, members = (
            result.find("reassignment_effect", group, model=reform["name"]),
            members & table.high_school.notna(),
        )
        assert row.n == members.sum()
        assert 0 < row.std_error < 0.04
        assert row.estimate == pytest.approx(gain[members].mean(), abs=3.5 * row.std_error)
    moves = result.table("transitions").fillna("").groupby(["actual", "counterfactual"]).applicants.sum()
    names = np.array(["", *simulate_market.SCHOOLS])
    assert moves.to_dict() == Counter(zip(names[district.offer], names[after], strict=True))
    found = result.table("descriptives").query("variable == 'gpa' and school == 'Latin'").iloc[0]
    assert (found["mean"], found.actual_mean) == pytest.approx(
        (table.gpa[after == 3].mean(), table.gpa[district.offer == 3].mean())
    )


@pytest.mark.parametrize("outcome", ["high_school", "passed"])
def test_closing_every_school_undoes_the_fits_own_effects_with_no_refit(monkeypatch, outcome):
    """Those at Latin then lose its offer for none, which is `next_best` above the cutoff in a market of Latin alone."""
    table = small().tables["applicants"].assign(first="Latin", second=None, third=None)
    table["english4"] = table.english4.where(table.index % 5 > 0)
    table["verbal"], table["passed"] = table.verbal.clip(upper=1.5), table.high_school > 0.6
    tables = {"applicants": table, "schools": small().tables["schools"].tail(1)}
    fit = fit_market(tables, 30, seed=5, outcomes=[outcome])
    monkeypatch.delattr(kernel, "integrate")
    found = checked("reform", fit=fit, reforms=[{"name": "closed", "capacities": {"Latin": 0}}])
    found, expected = (
        found.find("reassignment_effect", "affected"),
        fit.find("reduced_form", "above", model="next_best"),
    )
    assert (found.estimate, found.n) == pytest.approx((-expected.estimate, expected.n))
    assert found.std_error == pytest.approx(expected.std_error, rel=0.01)


def test_a_reform_that_changes_nothing_has_no_effect_and_nobody_affected():
    result = checked("reform", fit=large()[1], reforms=[{"name": "as it is"}])
    assert result.find("reassignment_effect").estimate == 0
    assert result.find("reassignment_effect", "affected").estimate is None
    assert "empty_group" in codes(result)


def test_moves_far_from_the_cutoffs_and_groups_outside_the_model_are_flagged():
    result = checked("reform", fit=large()[1], reforms=[{"name": "all", "capacities": {"Latin": 6000}, "by": "first"}])
    assert "'all'" in message(result, "weak_overlap")
    assert "'first'" in message(result, "group_not_in_model")


def test_the_fits_doubts_lead_the_reforms_summary():
    fit = fit_market(small().tables, covariates=[], categorical=[])
    result = checked("reform", fit=fit, reforms=[simulate_market.TIER_REFORM])
    assert {"running_not_determined", "no_standard_errors"} <= codes(result)
    doubts = [notice.doubt for notice in fit.warnings if notice.severity == "serious"]
    assert doubts
    assert all(doubt in result.summary for doubt in doubts)


def test_a_fit_in_format_1_is_doubted_for_its_straight_lines_through_a_rate_near_one():
    table = small().tables["applicants"].assign(high_school=lambda t: t.gpa > 2.7)
    fit = fit_market(small().tables | {"applicants": table}, outcome_model="linear")
    state = replace(fit.state, values=fit.state.values | {"format": 1, "doubts": []})
    result = checked("reform", fit=replace(fit, state=state), reforms=[simulate_market.TIER_REFORM])
    assert "near 0% or 100%" in result.summary


def test_moves_through_a_school_with_no_equation_are_null():
    table = small().tables["applicants"]
    table = table.assign(high_school=table.high_school.where(small().offer != 3))
    fit = fit_market(small().tables | {"applicants": table})
    result = checked("reform", fit=fit, reforms=[{"name": "bigger", "capacities": {"Latin": 200}}])
    assert {row.estimate for row in result.estimates} == {None}
    assert "too_few_outcomes" in codes(result)


def test_a_fit_stored_in_format_1_stays_readable():
    """Written by hand: an offer from Latin is worth 1, 0.5 and 1.5 in the full sample and two replications."""
    fit = fit_market(small().tables)
    size = len(small().offer)
    equations = np.zeros((3, 1, 4, 1))
    equations[:, 0, 3, 0] = [1, 0.5, 1.5]
    arrays = {
        "rows": np.arange(size),
        "has_outcome": np.ones((1, size), dtype=bool),
        "basis": np.ones((size, 1)),
        "equations": equations,
        "resamples": np.array([np.ones(size), 2 * (small().offer == 3), np.ones(size)], dtype=np.uint8),
        "chances": np.full((size, 4), 0.25, dtype=np.float32),
    }
    values = {
        "format": 1,
        "outcomes": ["high_school"],
        "schools": NAMES[1:],
        "doubts": [{"code": "placebo_rejects", "message": "As the fit put it."}],
    }
    closed = {"name": "closed", "capacities": {"Latin": 0}}
    result = checked("reform", fit=replace(fit, state=State(arrays, {}, values)), reforms=[closed])
    assert result.find("reassignment_effect").estimate == pytest.approx(-np.mean(small().offer == 3))
    assert message(result, "placebo_rejects") == "As the fit put it."
    assert "the model finds an effect at a placebo cutoff" in result.summary
    lost = np.array([1, np.mean(small().offer == 3)])
    assert result.find("reassignment_effect").std_error == pytest.approx(np.std(lost * [0.5, 1.5], ddof=1))


def test_a_fit_that_cannot_serve_is_refused(monkeypatch):
    later = replace(large()[1], state=State(values={"format": 3}))
    other_method = estimators.run("factors", dataset=small().tables["applicants"], factors=simulate.FACTORS)
    single = fit_cutoff(one_cutoff(300))
    monkeypatch.setattr(measurement, "_ROUNDS", 1)
    monkeypatch.setattr(measurement, "_STEPS_A_ROUND", 0)
    for fit in (later, other_method, single, fit_market(small().tables)):
        with pytest.raises(CutlineError) as refusal:
            estimators.run("reform", fit=fit, reforms=[simulate_market.TIER_REFORM])
        assert refusal.value.code == "invalid_fit"
