"""The common square, the probit and the paper's lines, and the measures' limits as the outcome step meets them."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

from estimators.methods.latent_rd import simulate
from tests.estimators.methods.latent_rd.districts import (
    checked,
    codes,
    fit_cutoff,
    fit_market,
    message,
    one_cutoff,
    small,
)


def no_effect(size, seed=0):
    """The top quarter are treated, to no effect. `bent` flattens with ability, and two thirds have `passed`."""
    random = np.random.default_rng(seed)
    ability = random.normal(size=size)
    table = pd.DataFrame(ability[:, None] + random.normal(0, 0.7, (size, 3)), columns=["earlier", "exam", "essay"])
    table["score"] = table.exam + table.essay
    table["score"] += 0.3 - table.score.quantile(0.75)
    straight = 0.7 * ability + random.normal(0, 0.7, size)
    return table.assign(ability=ability, bent=straight - 0.1 * ability**2, passed=straight > -0.43)


def effect(result, outcome, group):
    return result.find("effect", group, model="next_best", variable=outcome)


def test_straight_lines_with_no_limits_give_the_numbers_of_the_release_that_had_nothing_else():
    """The estimates and errors were printed by that release, commit 308f458."""
    table = small().tables["applicants"]
    table = table.assign(
        english4=table.english4.clip(upper=1.2),
        reading=table.reading.where(table.index % 9 > 0),
        passed=(table.high_school > 0).astype(float).where(table.high_school.notna()),
    )
    printed = {
        "high_school": [0.35286004, 0.07578454, 0.02013529, 0.10257310, 0.12248979, 0.06432126, 0.09215121, 0.05075399],
        "passed": [0.52760275, 0.04865599, 0.34024087, 0.10945723, 0.02679825, 0.06183383, 0.19295959, 0.03973307],
    }
    fit = fit_market(small().tables | {"applicants": table}, 6, outcomes=[*printed], outcome_model="linear", limits={})
    reform = checked("reform", fit=fit, reforms=[simulate.TIER_REFORM])
    for name, numbers in printed.items():
        rows = [
            fit.find("effect", "below", model="next_best", school="Latin", variable=name),
            fit.find("effect", "offered", model="no_offer", school="Harbor", variable=name),
            fit.find("placebo", school=None, variable=name),
            reform.find("reassignment_effect", "affected,tier=1", variable=name),
        ]
        assert [value for row in rows for value in (row.estimate, row.std_error)] == pytest.approx(numbers, abs=1e-6)


def test_a_bend_or_a_yes_or_no_that_misleads_straight_lines_leaves_a_true_zero_at_zero():
    table = no_effect(10_000)
    curved, linear = (
        fit_cutoff(table, n, outcomes=["bent", "passed"], outcome_model=m) for n, m in ((25, "curved"), (0, "linear"))
    )
    for outcome, group in (("bent", "above"), ("bent", "below"), ("passed", "above"), ("passed", "below")):
        row = effect(curved, outcome, group)
        assert row.estimate == pytest.approx(0, abs=2.5 * row.std_error)
        assert abs(effect(linear, outcome, group).estimate) > 3 * row.std_error
    assert "Do not rely" not in curved.summary
    curves = curved.table("curves")
    assert ((curves.observed - curves.fitted).abs() * np.sqrt(curves.applicants) < 4 * 0.8).all()
    assert curves.query("variable == 'passed'").extrapolated.between(0, 1).all()


@pytest.fixture(scope="module")
def uneven():
    """Half lack the earlier test, so that their abilities are less sure. Also each posterior's mean and variance."""
    table = no_effect(4000).assign(earlier=lambda t: t.earlier.where(t.index % 2 > 0))
    result = fit_cutoff(table, outcomes=["bent", "passed"])
    abilities = result.table("abilities")
    return table, result, abilities.ability_mean.to_numpy(), abilities.ability_sd.to_numpy() ** 2


def test_the_curved_model_is_least_squares_with_the_posterior_mean_of_the_square(uneven):
    table, result, mean, variance = uneven
    above = (table.score >= 0.3).to_numpy()
    columns = np.column_stack([np.ones(len(table)), mean, above, above * mean, mean**2 + variance])
    _, slope, jump, tilt, bend = np.linalg.lstsq(columns, table.bent)[0]
    for group, people in (("below", ~above), ("above", above)):
        assert effect(result, "bent", group).estimate == pytest.approx(jump + tilt * mean[people].mean(), abs=1e-6)
    loadings = result.table("outcome_loadings").query("variable == 'bent' and response == 'outcome'").estimate
    expected = [slope + 2 * bend * mean[~above].mean(), slope + tilt + 2 * bend * mean[above].mean()]
    assert loadings.tolist() == pytest.approx(expected, abs=1e-6)


def test_the_probit_maximizes_the_likelihood_integrated_over_each_posterior(uneven):
    """The tolerance is for the weak priors, which this likelihood leaves out."""
    table, result, mean, variance = uneven
    nodes, weights = np.polynomial.hermite_e.hermegauss(15)
    abilities, above = mean[:, None] + np.sqrt(variance)[:, None] * nodes, (table.score >= 0.3).to_numpy()

    def chances(line):
        return norm.cdf(line[0] + line[1] * abilities) @ weights / weights.sum()

    def fitted(people):
        def loss(line):
            return -np.log(np.where(table.passed, chances(line), 1 - chances(line))[people]).sum()

        return chances(minimize(loss, [0.5, 0.5], method="Nelder-Mead").x)

    gains = fitted(above) - fitted(~above)
    assert effect(result, "passed", "above").estimate == pytest.approx(gains[above].mean(), abs=2e-4)
    assert effect(result, "passed", "below").estimate == pytest.approx(gains[~above].mean(), abs=5e-3)


def test_a_side_on_which_all_say_yes_has_its_own_effect_and_predicts_for_nobody_else():
    table = no_effect(2000)
    above = table.score >= 0.3
    result = fit_cutoff(table.assign(raised=table.passed | above), 20, outcomes=["raised"])
    row = effect(result, "raised", "above")
    assert row.estimate == pytest.approx(1 - table.passed[above].mean(), abs=3 * row.std_error)
    assert effect(result, "raised", "below").estimate is None
    assert "the treated side" in message(result, "too_few_outcomes")


def test_a_score_that_sums_capped_measures_is_determined_and_leaves_a_true_zero_at_zero():
    table = no_effect(8000)
    for name in ("earlier", "exam", "essay"):
        table[name] = table[name].clip(-2.5, 1.5)
    table["score"] = table.exam + table.essay - 1.2
    censored, ignored = (
        fit_cutoff(table, n, outcomes=["ability"], outcome_model="linear", limits=limits)
        for n, limits in ((20, None), (0, {}))
    )
    row = effect(censored, "ability", "below")
    assert row.estimate == pytest.approx(0, abs=3 * row.std_error)
    assert effect(ignored, "ability", "below").estimate < -3 * row.std_error
    assert censored.diagnostics["running_r_squared"] == pytest.approx(1, abs=1e-6)
    assert "running_not_determined" not in codes(censored)


def test_overlap_is_the_chance_of_crossing_in_a_retake_that_has_the_same_ceilings():
    random = np.random.default_rng(0)
    ability = random.normal(size=6000)
    first, again = (np.minimum(ability[:, None] + random.normal(0, 0.7, (6000, 3)), 1) for _ in range(2))
    score, retaken = (scores[:, 1:].sum(axis=1) - 1.4 for scores in (first, again))
    table = pd.DataFrame(first, columns=["earlier", "exam", "essay"]).assign(score=score, sharp=ability)
    support = fit_cutoff(table).table("support").set_index("group").mean_probability
    assert support["below"] == pytest.approx(np.mean(retaken[score < 0.3] >= 0.3), abs=0.015)
    assert support["above"] == pytest.approx(np.mean(retaken[score >= 0.3] < 0.3), abs=0.035)


def test_the_effect_is_in_the_outcomes_units_whatever_they_are():
    table = one_cutoff(500)
    result = fit_cutoff(
        table.assign(huge=1e28 * table.sharp, tiny=1e-28 * table.sharp), outcomes=["sharp", "huge", "tiny"]
    )
    usual, huge, tiny = (effect(result, name, "below").estimate for name in ("sharp", "huge", "tiny"))
    assert (huge / 1e28, tiny * 1e28) == pytest.approx((usual, usual))
