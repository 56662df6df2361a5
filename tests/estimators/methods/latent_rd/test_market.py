import numpy as np
import pandas as pd
import pytest

import estimators
from estimators.engines.factor_model import simulate
from estimators.methods.latent_rd import simulate as simulate_market
from tests.estimators.methods.latent_rd.districts import NAMES, codes, fit_market, large, market_request, message, small


def true_effect(district, people, school, other):
    """The first stage, reduced form and effect of `school` against each person's `other`."""
    people = np.flatnonzero(people & district.tables["applicants"].high_school.notna())
    first = np.mean(district.attends[school, people] == school)
    reduced = np.mean(district.outcomes[0, school, people] - district.outcomes[0, other[people], people])
    return len(people), {"first_stage": first, "reduced_form": reduced, "effect": reduced / first}


def sharp_sample(district, school):
    """Appendix B, one applicant at a time: who is in the sample, and what they get without this school."""
    table = district.tables["applicants"]
    cutoffs = table.composite.groupby([table.year, district.offer]).min().to_dict()
    inside, other = [], []
    for row in table.itertuples():
        ranked = [NAMES.index(name) for name in (row.first, row.second, row.third) if isinstance(name, str)]
        cleared = [each for each in ranked if each != school and row.composite >= cutoffs[row.year, each]]
        inside.append(school in ranked and not (cleared and ranked.index(cleared[0]) < ranked.index(school)))
        other.append(cleared[0] if cleared else 0)
    return np.array(inside), np.array(other)


@pytest.mark.parametrize("school", [1, 2, 3])
def test_effects_that_vary_with_ability_are_recovered(school):
    district, result = large()
    inside, other = sharp_sample(district, school)
    offer, poor = district.offer, district.tables["applicants"].low_income == 1
    comparisons = {
        "next_best": (other, {"all": inside, "below": inside & (offer != school), "above": offer == school}),
        "no_offer": (
            0 * offer,
            {"all": offer >= 0, "not_offered": offer == 0, "offered": offer > 0, "low_income=1": poor},
        ),
    }
    for model, (alternative, groups) in comparisons.items():
        for group, people in groups.items():
            count, truths = true_effect(district, people, school, alternative)
            for term, truth in truths.items():
                row = result.find(term, group, model=model, school=NAMES[school])
                assert row.n == count
                assert row.std_error < 0.07
                # There are 63 comparisons in all.
                assert row.estimate == pytest.approx(truth, abs=3.5 * row.std_error), (model, group, term)


def test_a_sound_model_passes_its_placebos_and_fits_its_curves():
    _, result = large()
    placebos = [row for row in result.estimates if row.term == "placebo"]
    assert {(row.school, row.group) for row in placebos} == {(s, g) for s in NAMES for g in ("all", "below", "above")}
    assert max(abs(row.estimate) / row.std_error for row in placebos) < 3.5
    assert result.diagnostics["bootstrap_failures"] == 0
    assert "weak_overlap" not in codes(result)
    curves = result.table("curves")
    assert curves.applicants.min() >= 10
    assert ((curves.observed - curves.fitted).abs() * np.sqrt(curves.applicants) < 4 * 0.5).all()
    latin = curves.query("model == 'next_best' and school == 'Latin' and side == 'below'")
    gaps = np.average(latin.extrapolated - latin.fitted, weights=latin.applicants)
    assert gaps == pytest.approx(result.find("reduced_form", "below", model="next_best", school="Latin").estimate)


def test_descriptives_and_correlations_are_those_of_the_file():
    district, result = large()
    table = district.tables["applicants"]
    found = result.table("descriptives").query("variable == 'reading' and school == 'Latin'").iloc[0]
    assert (found["mean"], found.applicants) == pytest.approx(
        (table.reading[district.offer == 3].mean(), (district.offer == 3).sum())
    )
    found = result.table("correlations").set_index(["measure", "other_measure"]).correlation
    assert found["reading", "math4"] == pytest.approx(table.reading.corr(table.math4))


def test_a_covariate_that_is_constant_at_a_school_keeps_its_no_offer_coefficient():
    """Without noise or effects, the large gain from ranking Latin first must cancel out of every comparison."""
    table = small().tables["applicants"]
    table = table.assign(high_school=5.0 * (table["first"] == "Latin") + table.gpa)
    result = fit_market(small().tables | {"applicants": table})
    assert max(abs(row.estimate) for row in result.estimates if row.model == "no_offer" and row.term == "effect") < 1e-5
    assert "with an offer from 'Latin'" in message(result, "covariate_constant_in_assignment")


def test_the_rows_order_and_the_categories_names_change_nothing():
    tables = small().tables
    before = fit_market(tables, 10).table("estimates")
    shuffled = {name: table.sample(frac=1, random_state=1) for name, table in tables.items()}
    pd.testing.assert_frame_equal(fit_market(shuffled, 10).table("estimates"), before, check_exact=True)
    # Harbor now sorts last, so another list becomes the base category.
    renamed = fit_market({name: table.replace("Harbor", "Wharf") for name, table in tables.items()})
    for row in before.query("model == 'no_offer' and school == 'Latin'").itertuples():
        assert renamed.find(row.term, row.group, model="no_offer", school="Latin").estimate == pytest.approx(
            row.estimate, abs=1e-5
        )


def test_a_school_with_too_few_outcomes_is_null_and_the_others_stand():
    table = small().tables["applicants"]
    table = table.assign(high_school=table.high_school.where((small().offer != 3) | (table.index < 30)))
    result = fit_market(small().tables | {"applicants": table})
    assert result.find("effect", model="no_offer", school="Latin").estimate is None
    assert result.find("effect", model="no_offer", school="Harbor").estimate is not None
    assert "an offer from 'Latin'" in message(result, "too_few_outcomes")


def test_a_school_with_seats_left_is_compared_with_no_offer_only():
    schools = small().tables["schools"].assign(seats=[10_000, 90, 90])
    result = fit_market(small().tables | {"schools": schools})
    assert {row.model for row in result.estimates if row.school == "Harbor" and row.term == "effect"} == {"no_offer"}
    assert "school_without_cutoff" in codes(result)
    assert "never seen" in message(result, "covariate_constant_in_assignment")


def test_priorities_seat_blocks_lotteries_and_many_lists_leave_a_true_zero_at_zero():
    random = np.random.default_rng(0)
    size, schools = 6000, list("ABCDE")
    people = simulate.pupils(size, random)
    table = people.table.assign(score=people.table.reading + people.table.mathematics, draw=random.random(size))
    lists = np.argsort(random.normal(size=(size, 5)) + np.arange(5) / 3, axis=1)[:, :3]
    sibling = random.random((size, 3)) < 0.05
    applications = pd.DataFrame(
        {
            "student": np.repeat(table.student.to_numpy(), 3),
            "school": np.array(schools)[lists].ravel(),
            "rank": np.tile([1, 2, 3], size),
            "priority": 2 - sibling.ravel(),
        }
    )
    admissions = {
        "applicants": {"dataset": table, "id": "student"},
        "applications": {
            "dataset": applications,
            "applicant": "student",
            "school": "school",
            "rank": "rank",
            "priority": "priority",
        },
        "schools": {
            "dataset": pd.DataFrame({"school": schools, "seats": 600, "by": ["score"] * 4 + ["draw"]}),
            "id": "school",
            "capacity": "seats",
            "tie_breaker": "by",
        },
        "tie_breakers": [
            {"column": "score", "higher_is_better": True},
            {"column": "draw", "higher_is_better": False, "lottery": True},
        ],
        "seat_blocks": simulate_market.TIER_REFORM["seat_blocks"],
    }
    offers = estimators.run("assignment", admissions=admissions).table("offers")
    table["enrolled"] = offers.set_index(offers.applicant.astype(int)).school[table.student].to_numpy()
    traits = (lists[:, 0] == 0) + 0.7 * (lists == 4).any(axis=1) + sibling.sum(axis=1) + 0.3 * table.tier
    table["high_school"] = people.abilities.sum(axis=0) + traits + random.normal(0, 0.3, size)
    request = market_request(small().tables, 30, admissions=admissions, covariates=["low_income"], categorical=[])
    result = estimators.run("latent-rd", **request)
    for school in schools:
        row = result.find("effect", model="next_best", school=school)
        assert row.std_error < 0.1
        assert row.estimate == pytest.approx(0, abs=3.5 * row.std_error)
    assert "running_not_determined" not in codes(result)
    assert result.table("support").query("school == 'E' and group == 'below'").share_unsupported.item() < 0.05


def test_the_local_estimates_are_the_two_regressions_with_years_and_preferences():
    """§5.1, by weighted least squares on the sharp sample."""
    district, result = large()
    table = district.tables["applicants"]
    cutoff = table.year.map(table.composite[district.offer == 2].groupby(table.year).min())
    people = table.assign(running=table.composite - cutoff, attends=table.enrolled == "Academy")
    people = people[sharp_sample(district, 2)[0] & table.high_school.notna()]
    offered, lists = people.running >= 0, people["first"] + people.second + people.third.fillna("")
    columns = [offered, people.running, offered * people.running, pd.get_dummies(people.year), pd.get_dummies(lists)]
    bandwidth = result.table("checks").query("school == 'Academy'").bandwidth.item()
    root = np.sqrt((1 - people[["running"]].abs().to_numpy() / bandwidth).clip(0))
    responses = people[["attends", "high_school"]].to_numpy(float)
    first, reduced = np.linalg.lstsq(root * np.column_stack(columns).astype(float), root * responses)[0][0]
    for term, expected in (("first_stage", first), ("reduced_form", reduced), ("effect", reduced / first)):
        assert result.find(term, model="local_rd", school="Academy").estimate == pytest.approx(expected)
