from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import estimators
from estimators.core.errors import CutlineError
from estimators.engines.factor_model import fit as measurement
from tests.estimators.methods.latent_rd.districts import codes, fit_cutoff, message, one_cutoff


@cache
def sharp():
    table = one_cutoff(8000)
    return table, fit_cutoff(table, 60, outcome_model="linear")


def sides(table):
    return {"all": table, "below": table[table.score < 0.3], "above": table[table.score >= 0.3]}


def test_sharp_effects_are_recovered_on_both_sides():
    table, result = sharp()
    for group, people in sides(table).items():
        row = result.find("effect", group, model="next_best", school=None)
        assert row.std_error < 0.04
        assert row.estimate == pytest.approx(people.gain.mean(), abs=3 * row.std_error)
        assert row.n == len(people)
        assert result.find("first_stage", group, model="next_best").estimate == 1
    assert {row.model for row in result.estimates} == {"next_best", "local_rd", "treated", "untreated", None}
    assert {row.school for row in result.estimates} == {None}
    assert "Do not rely" not in result.summary


def test_fuzzy_effects_are_those_of_the_compliers():
    table = one_cutoff(8000, seed=1).astype({"took": "boolean"})
    table.loc[:9, "took"] = pd.NA
    result = fit_cutoff(table, 60, {"treatment": "took"}, outcomes=["fuzzy"])
    assert {step.step: step.rows for step in result.sample}["treatment present"] == 7990
    for group, people in sides(table).items():
        first, effect = (result.find(term, group, model="next_best") for term in ("first_stage", "effect"))
        assert first.estimate == pytest.approx(0.7, abs=3 * first.std_error)
        assert effect.estimate == pytest.approx(people.gain[people.complier].mean(), abs=3 * effect.std_error)
        assert effect.first_stage_f > 100
        assert effect.robust_set.intervals[0] == pytest.approx((effect.ci_low, effect.ci_high), abs=0.02)


def test_effects_and_placebos_are_least_squares_on_the_posterior_means():
    table, result = sharp()
    ability = result.table("abilities").ability_mean

    def line(people):
        return np.poly1d(np.polyfit(ability[people.index], people.sharp, 1))

    _, below, above = sides(table).values()
    gap = line(above) - line(below)
    assert result.find("effect", "below", model="next_best").estimate == pytest.approx(gap(ability[below.index]).mean())
    upper = above.score > above.score.median()
    gap = line(above[upper]) - line(above[~upper])
    assert result.find("placebo", model="treated").estimate == pytest.approx(gap(ability[above.index]).mean(), abs=1e-6)
    slopes = result.table("outcome_loadings").query("response == 'outcome'").estimate
    assert slopes.tolist() == pytest.approx([line(below)[1], line(above)[1]])


def test_the_curves_give_the_true_effect_at_each_score_and_the_figures_draw_them():
    table, result = sharp()
    curves = result.table("curves")
    real = curves.query("model == 'next_best'")
    bins = np.repeat(np.arange(len(real)), real.applicants)
    truth = table.sort_values("score").groupby(bins)[["score", "gain", "sharp"]].mean()
    assert real[["running", "observed"]].to_numpy() == pytest.approx(truth[["score", "sharp"]].to_numpy())
    assert real.std_error.max() < 0.05 < np.ptp(truth.gain) / 10
    assert (abs(real.effect.to_numpy() - truth.gain) < 3 * real.std_error.to_numpy()).all()
    for figure, model in (("extrapolation_sharp", "next_best"), ("placebo_sharp", "placebo")):
        columns = ["running", "observed", "fitted", "extrapolated"]
        drawn = pd.DataFrame(result.figures[figure].spec["data"]["values"])
        assert drawn[columns].to_numpy() == pytest.approx(curves.loc[curves.model == model, columns].to_numpy())


def test_the_local_estimate_is_that_of_rd():
    table = one_cutoff(2000).assign(low=lambda t: np.where(t.earlier < t.earlier.median(), "yes", "no"))
    result = fit_cutoff(table, by="low")
    for group, people in (("all", table), ("low=yes", table[table.low == "yes"]), ("low=no", table[table.low == "no"])):
        expected = estimators.run("rd", dataset=people, running="score", cutoff=0.3, outcomes=["sharp"], bandwidth="ik")
        found, expected = result.find("effect", group, model="local_rd"), expected.find("effect")
        assert (found.estimate, found.std_error, found.n) == pytest.approx(
            (expected.estimate, expected.std_error, expected.n)
        )


def test_overlap_is_the_chance_of_crossing_the_cutoff_in_a_retake():
    table, result = sharp()
    precision = 1 + 3 / 0.49
    ability = table[["earlier", "exam", "essay"]].sum(axis=1) / 0.49 / precision
    chance = norm.sf(0.3, ability, np.sqrt(0.49 + 1 / precision))
    support = result.table("support").set_index("group").mean_probability
    assert support["below"] == pytest.approx(chance[table.score < 0.3].mean(), abs=0.015)
    assert support["above"] == pytest.approx(1 - chance[table.score >= 0.3].mean(), abs=0.015)


def test_treating_those_below_mirrors_treating_those_above():
    table = one_cutoff(1000)
    above = fit_cutoff(table)
    below = fit_cutoff(table.assign(score=-table.score), cutoff={"value": -0.3, "treated_side": "below"})
    for term, model in (("effect", "next_best"), ("placebo", "treated")):
        assert below.find(term, "above", model=model).estimate == pytest.approx(
            above.find(term, "below", model=model).estimate
        )
    assert below.table("curves").running.tolist() == pytest.approx((-above.table("curves").running).tolist())


def test_every_check_fires_when_the_score_affects_outcomes_directly():
    result = fit_cutoff(one_cutoff(8000, direct=0.5), 60)
    assert {"placebo_rejects", "running_predicts_outcome", "disagrees_with_local_rd"} <= codes(result)
    assert result.summary.startswith("Do not rely")


def test_a_score_with_an_unrecorded_part_is_flagged_in_the_summary_and_a_percentile_is_not():
    result = fit_cutoff(one_cutoff(2000, hidden=0.4))
    assert result.diagnostics["running_r_squared"] == pytest.approx(1.49 / 1.65, abs=0.015)
    assert "'score'" in message(result, "running_not_determined")
    assert "do not determine the running variable" in result.summary
    table = one_cutoff(2000)
    assert "running_not_determined" not in codes(fit_cutoff(table.assign(score=table.score.rank(pct=True))))


def test_a_score_that_is_a_covariate_leaves_no_overlap():
    result = fit_cutoff(one_cutoff(1000, hidden=0.4), 20, covariates=["score"])
    assert result.table("support").share_unsupported.tolist() == [1, 1, 1]
    assert "weak_overlap" in codes(result)
    assert "weak_overlap" not in codes(sharp()[1])


def test_a_covariate_that_repeats_the_assignment_is_flagged_in_the_summary():
    result = fit_cutoff(one_cutoff(500).assign(offered=lambda t: t.score >= 0.3), covariates=["offered"])
    assert "'offered'" in message(result, "covariate_follows_assignment")
    assert result.summary.startswith("Do not rely")


def test_a_fit_that_does_not_converge_offers_no_extrapolation(monkeypatch):
    monkeypatch.setattr(measurement, "_ROUNDS", 1)
    monkeypatch.setattr(measurement, "_STEPS_A_ROUND", 0)
    result = fit_cutoff(one_cutoff(1000), 20)
    assert result.diagnostics["converged"] is False
    assert "did not converge" in result.summary
    assert {row.estimate for row in result.estimates if row.model in ("next_best", "treated", "untreated")} == {None}
    assert result.find("effect", model="local_rd").std_error > 0
    assert result.table("curves").empty
    assert set(result.figures) == {"cutoff_sharp"}


def test_one_hopeless_outcome_or_group_does_not_fail_the_rest():
    table = one_cutoff(1000).assign(
        flat=2.0, blank=np.nan, rare=lambda t: t.sharp.where((t.score < 0.3) | (t.index < 9))
    )
    table["kind"] = np.where(table.index == 0, "lone", "usual")
    result = fit_cutoff(table, 20, outcomes=["flat", "blank", "rare", "sharp"], by="kind")
    effects = {
        row.variable: row.estimate
        for row in result.estimates
        if (row.term, row.model, row.group) == ("effect", "next_best", "all")
    }
    assert [name for name, value in effects.items() if value is not None] == ["sharp"]
    assert {"constant_outcome", "too_few_outcomes", "local_rd_not_estimable", "group_not_in_model"} <= codes(result)
    assert result.find("effect", "kind=lone", model="local_rd", variable="sharp").estimate is None
    assert "'sharp'" in result.summary


def test_a_treatment_that_ignores_the_cutoff_has_no_effect_and_says_why():
    result = fit_cutoff(one_cutoff(1000).assign(took=False), 20, {"treatment": "took"})
    assert result.find("effect", model="next_best").estimate is None
    assert "weak_first_stage" in codes(result)


@pytest.mark.parametrize(
    ("change", "request_", "code"),
    [
        ({"sharp": lambda t: t.sharp.where(t.score < 0.3)}, {}, "too_few_outcomes"),
        ({"sharp": np.nan}, {}, "too_few_outcomes"),
        ({"sharp": 1}, {}, "constant_outcome"),
        ({"score": np.nan}, {}, "empty_side"),
        ({}, {"cutoff": {"value": 50}}, "empty_side"),
        ({}, {"cutoff": {"treatment": "gain"}}, "not_yes_no"),
        ({}, {"outcomes": ["exam"]}, "invalid_request"),
        ({}, {"enrolled": "took"}, "invalid_request"),
        ({}, {"replications": 1}, "invalid_request"),
    ],
)
def test_bad_input_is_refused_by_name(change, request_, code):
    with pytest.raises(CutlineError) as refusal:
        fit_cutoff(one_cutoff(300).assign(**change), **request_)
    assert refusal.value.code == code
