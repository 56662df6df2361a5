"""Files on which the model's number would be wrong or too sure: each is mended, or warned of."""

import numpy as np
import pytest

import estimators
from estimators.engines.factor_model import simulate
from estimators.methods.latent_rd import simulate as simulate_market
from tests.estimators.methods.latent_rd.districts import codes, fit_cutoff, fit_market, message, one_cutoff, small

EXAM = ["reading", "verbal", "mathematics", "quantitative"]


def fit_factors(table, factors=simulate.FACTORS):
    return estimators.run("factors", dataset=table, factors=factors, covariates=["tier", "low_income"])


@pytest.mark.parametrize("as_rank", [False, True])
def test_a_score_whose_parts_are_missing_for_some_people_still_gives_the_true_effects(as_rank):
    """Taken from the measures alone, these abilities would bias both effects by about 0.2."""
    random = np.random.default_rng(0)
    people = simulate.pupils(6000, random)
    table, ability = people.table, people.abilities.mean(axis=0)
    score, gain = table[EXAM].mean(axis=1), 0.25 - 0.35 * ability
    table["score"] = score.rank() - (score < 0.3).sum() if as_rank else score
    table["sharp"] = ability + gain * (score >= 0.3)
    table.loc[random.random(6000) < 0.3, EXAM] = np.nan
    result = fit_cutoff(table, 20, factors=simulate.FACTORS, covariates=["tier", "low_income"])
    for group, members in (("below", score < 0.3), ("above", score >= 0.3)):
        row = result.find("effect", group, model="next_best")
        assert row.std_error < 0.025
        assert row.estimate == pytest.approx(gain[members].mean(), abs=3 * row.std_error)
    assert "running_not_determined" not in codes(result)


def test_gaps_in_a_scores_parts_do_not_hide_a_part_that_nobody_has():
    table = one_cutoff(3000, hidden=0.4)
    result = fit_cutoff(table.assign(exam=table.exam.where(table.index % 4 > 0)))
    assert result.diagnostics["running_r_squared"] == pytest.approx(1.49 / 1.65, abs=0.03)
    assert "running_not_determined" in codes(result)


def test_one_factor_fitted_for_two_and_an_error_that_two_measures_share_are_flagged():
    random = np.random.default_rng(0)
    table = simulate.pupils(4000, random).table
    assert "measures_do_not_fit" in codes(fit_factors(table, {"ability": simulate.MEASURES}))
    day = random.normal(0, 0.4, len(table))
    shared = fit_factors(table.assign(english4=table.english4 + day, math4=table.math4 + day))
    assert "'english4' and 'math4'" in message(shared, "measures_do_not_fit")


def test_the_skewness_of_an_ability_is_measured_and_leads_the_summary():
    table = simulate.pupils(6000, np.random.default_rng(0), skewed=True).table
    result = fit_cutoff(
        table.assign(score=table.reading, sharp=table.math4),
        factors=simulate.FACTORS,
        covariates=["tier", "low_income"],
    )
    found = message(result, "skewed_ability").partition("'english' has a skewness of about ")[2]
    assert float(found[:4]) == pytest.approx(1, abs=0.25)
    assert "abilities are skewed" in result.summary


def test_a_linear_yes_or_no_outcome_that_is_predicted_below_zero_leads_the_summary():
    table = one_cutoff(1000)
    result = fit_cutoff(
        table.assign(passed=table.sharp > 1.5), 20, outcomes=["sharp", "passed"], outcome_model="linear"
    )
    assert "'passed'" in message(result, "prediction_out_of_range")
    assert "'sharp'" not in message(result, "prediction_out_of_range")
    assert "near 0% or 100%" in result.summary
    assert result.summary.startswith("Do not rely")


def test_a_missing_value_code_in_an_outcome_and_a_reversed_treatment_are_named():
    table = one_cutoff(500)
    result = fit_cutoff(
        table.assign(sharp=table.sharp.mask(table.index == 3, -999), took=~table.took), 0, {"treatment": "took"}
    )
    assert "1 row (4)" in message(result, "outlying_outcome")
    assert "negative_first_stage" in codes(result)


def test_a_category_with_two_people_at_a_school_is_flagged_by_the_fit_and_by_its_reforms():
    table, offer = small().tables["applicants"], small().offer
    learner = (table.index % 4 == 0) & (offer != 3)
    learner[np.flatnonzero((offer == 3) & table.high_school.notna())[:2]] = True
    tables = small().tables | {"applicants": table.assign(learner=learner)}
    fit = fit_market(tables, covariates=["gpa", "learner"], categorical=[])
    for result in (fit, estimators.run("reform", fit=fit, reforms=[simulate_market.TIER_REFORM])):
        assert "'learner' with an offer from 'Latin'" in message(result, "covariate_rare_in_assignment")
