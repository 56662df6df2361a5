import numpy as np
import pytest

import estimators
from estimators.core.errors import CutlineError, EstimationError
from estimators.core.method import Context
from estimators.engines.admissions.mechanism import run_mechanism
from estimators.methods.latent_rd.designs import _admissions_controls
from estimators.methods.school_effects.method import METHOD
from estimators.notebook import prepare
from tests.estimators.engines.admissions.cities import changed
from tests.estimators.engines.admissions.markets import warning
from tests.examples import example_request
from validation.designs._districts import city, enrol, family_study, request, untreated


def run(fields, **more):
    return estimators.run("school-effects", **fields | more)


@pytest.fixture(scope="module")
def families():
    return family_study(np.random.default_rng(0), 6000, 0.2)


def test_siblings_and_tickets_get_simulated_chances_unasked_and_the_effect_is_recovered(families):
    result = run(families)
    assert "siblings" in warning(result, "simulated_scores")
    assert warning(result, "clustered_by_family")
    assert warning(result, "no_sharp_samples")
    assert not [notice for notice in result.warnings if notice.severity != "note"]
    assert result.table("scores")[["mid", "global_score"]].isna().all(axis=None)
    for row in (row for row in result.estimates if row.term == "effect"):
        assert (abs(row.estimate - 0.2) < 3 * row.std_error) == (row.model != "ols"), row
        assert row.std_error < 0.15


def test_tickets_alone_rule_out_the_formula_also_in_a_districts_own_lottery(families):
    admissions = families["admissions"] | {"siblings": None}
    admissions = changed(admissions, "applicants", offer=None)
    numbers = estimators.run("assignment", admissions=admissions, seed=families["seed"]).table("lottery_numbers")[
        "number"
    ]
    drawn = run(families, admissions=admissions, models=["any_offer"])
    assert "weighted tickets" in warning(drawn, "simulated_scores")
    admissions = changed(admissions, "applicants", dataset=admissions["applicants"]["dataset"].assign(luck=numbers))
    rule = {"column": "luck", "higher_is_better": False, "lottery": True, "weight": "tickets"}
    given = run(families, admissions=admissions | {"draw": None, "tie_breakers": [rule]}, models=["any_offer"])
    assert given.estimates == drawn.estimates


def test_where_the_formula_holds_simulated_chances_agree_with_it_under_guarantees_and_eligibility():
    rng = np.random.default_rng(1)
    district = city(rng, 5000, 6, ["lottery"])
    luck = rng.random(15_000)
    district.tables["applications"][["eligible", "sure"]] = np.column_stack([luck > 0.1, luck > 0.95])
    district.admissions["applications"] |= {"eligible": "eligible", "guaranteed": "sure"}
    enrol(rng, district, 0)
    fields = request(district, untreated(rng, district), sector=[1, 2, 3], models=["any_offer"])
    formula, simulated = (run(fields, scores=scores).table("scores") for scores in ("formula", "simulated"))
    assert formula["offered"].equals(simulated["offered"])
    assert (formula["score"] - simulated["score"]).abs().mean() < 0.015
    assert (formula["score"][luck <= 0.1] == 0).all()


def test_with_no_lottery_to_simulate_the_job_is_refused():
    with pytest.raises(EstimationError, match="no school ranks by a lottery"):
        run(example_request("school-effects"), scores="simulated")


def test_a_sector_is_named_by_its_value(families):
    schools = families["admissions"]["schools"]["dataset"]
    listed = run(families, sector=list(schools.query("sector == 'Charter'")["programme"]), models=["any_offer"])
    assert run(families, sector={"is": ["charter"]}, models=["any_offer"]).estimates == listed.estimates
    with pytest.raises(CutlineError, match="'Charter' and 'District'"):
        run(families, sector={"is": ["Magnet"]})
    with pytest.raises(CutlineError, match=r"schools\.sector"):
        run(families, admissions=changed(families["admissions"], "schools", sector=None))


def test_latent_rd_controls_for_tickets_guarantees_and_eligibility(families):
    spec, inputs, _ = prepare(METHOD, families)
    market = run_mechanism(spec.admissions, inputs, 0, Context(), []).market
    names = {name for columns in _admissions_controls(market) for name in columns}
    assert {"tickets 2", "tickets 4", "priority 0 at Edison 3", "priority 4 at Edison 3"} <= names
