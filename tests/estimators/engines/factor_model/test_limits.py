"""Floors and ceilings: finding them, and the fit that allows for them."""

from contextlib import suppress
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.special import logsumexp
from scipy.stats import norm

from estimators.core.errors import CutlineError
from estimators.engines.factor_model import nodes, simulate
from estimators.engines.factor_model.likelihood import Likelihood
from estimators.engines.factor_model.limits import ScaleEnd
from estimators.engines.factor_model.measures import Measures
from tests.estimators.engines.factor_model.test_likelihood import model
from tests.estimators.methods.factors.test_factors import THREE, fit, pupils, values
from tests.estimators.methods.latent_rd.districts import codes, message
from tests.public_data import public_file

COVARIATES = ["tier", "low_income"]


def capped(table, high, low=0.0):
    return table.assign(
        **{name: table[name].clip(*table[name].quantile([low, 1 - high])) for name in simulate.MEASURES}
    )


def severities(result, code):
    return {notice.severity for notice in result.warnings if notice.code == code}


def test_a_fit_with_limits_recovers_the_truth_and_one_without_them_does_not():
    truth = simulate.pupils(10_000, np.random.default_rng(0))
    table = capped(truth.table, 0.15, 0.03)
    table.loc[(table.english4 < 0) & (table.index % 2 == 0), "verbal"] = np.nan
    result, blind = fit(table, covariates=COVARIATES), fit(table, covariates=COVARIATES, limits={})
    expected = {
        "loading": simulate.LOADINGS,
        "log_sd_slope": simulate.LOG_SD_SLOPES,
        "error_sd": simulate.ERROR_SDS,
        "residual_factor_sd": simulate.RESIDUAL_SDS,
    }
    for term, value in expected.items():
        assert (np.abs(values(result, term) - value) <= 3.5 * np.nan_to_num(values(result, term, "std_error"))).all()
    assert codes(result) == set()
    assert (values(blind, "residual_factor_sd") < 0.95 * simulate.RESIDUAL_SDS).all()
    assert severities(blind, "heap_not_modelled") == {"serious"}
    assert blind.table("limits").empty

    at_the_top = (table[simulate.FACTORS["math"]] == table[simulate.FACTORS["math"]].max()).all(axis=1)
    abilities = result.table("abilities")
    misses = ((truth.abilities[1] - abilities.math_mean) / abilities.math_sd)[at_the_top]
    assert (misses.mean(), misses.std()) == pytest.approx((0, 1), abs=0.12)


def test_the_estimates_and_log_likelihood_are_those_of_a_plain_optimizer():
    random = np.random.default_rng(0)
    scores = (random.normal(size=(200, 1)) + random.normal(0, 0.6, (200, 3))).clip(-1.5, 1)
    grid = np.linspace(-6, 6, 61)

    def loss(vector):
        centres, loadings, sds = vector[:3], vector[3:6], np.exp(vector[6:])
        z = (scores[:, None] - centres - loadings * grid[:, None]) / sds
        terms = np.where(scores[:, None] == 1, norm.logsf(z), norm.logpdf(z) - np.log(sds))
        terms = np.where(scores[:, None] == -1.5, norm.logcdf(z), terms)
        return -logsumexp(terms.sum(axis=2) + norm.logpdf(grid) + np.log(0.2), axis=1).sum()

    best = minimize(loss, np.repeat([0, 1, -0.5], 3), method="L-BFGS-B")
    table = pd.DataFrame(scores, columns=list("abc"))
    result = fit(table, factors={"ability": list("abc")}, heteroskedastic=False)
    assert result.diagnostics["log_likelihood"] == pytest.approx(-best.fun, abs=1e-3)
    assert values(result, "loading") == pytest.approx(best.x[3:6] / best.x[3], abs=1e-3)
    assert values(result, "error_sd") == pytest.approx(np.exp(best.x[6:]), abs=1e-3)
    shares = {"share_low": (scores == -1.5).mean(axis=0), "share_high": (scores == 1).mean(axis=0)}
    expected = pd.DataFrame({"measure": list("abc"), "low": -1.5, "high": 1.0, **shares})
    pd.testing.assert_frame_equal(result.table("limits"), expected)


def test_a_precise_tests_ceiling_gets_more_nodes():
    random = np.random.default_rng(0)
    abilities = np.repeat(simulate.pupils(1000, random).abilities, 3, axis=0).T
    table = capped(pd.DataFrame(abilities + random.normal(0, 0.15, (1000, 6)), columns=simulate.MEASURES), 0.2)
    found, fine = fit(table).table("abilities"), fit(table, integration={"nodes": 31}).table("abilities")
    assert (abs(found.math_mean - fine.math_mean) < 0.03 * fine.math_sd).all()
    assert found.math_sd.to_numpy() == pytest.approx(fine.math_sd, rel=0.03)


def test_a_rounded_top_score_stands_for_the_half_step_below_it_too():
    table = pupils(5000)
    rounded = (2 * table[simulate.MEASURES]).round().clip(upper=2) / 2
    result = fit(rounded)
    assert values(result, "factor_sd") == pytest.approx(values(fit(table), "factor_sd"), rel=0.02)
    assert result.table("measures")["mean"].to_numpy() == pytest.approx(rounded.mean())


def test_limits_hide_no_misfit():
    skewed = fit(capped(pupils(5000, skewed=True), 0.05), covariates=COVARIATES)
    assert "skewed_ability" in codes(skewed)
    merged = fit(capped(pupils(3000), 0.1), factors={"one": simulate.MEASURES}, covariates=COVARIATES)
    assert "measures_do_not_fit" in codes(merged)


@pytest.mark.parametrize("step", [1e-9, 0.02, 0.1, 0.25, 0.5])
def test_a_heap_is_found_and_mere_rounding_is_not(step):
    random, false_alarms = np.random.default_rng(0), 0
    for size in [300, 3000] * 50:
        scores = (random.normal(size=size) / step + random.random()).round()
        false_alarms += sum(end.heaped for end in ScaleEnd.both(scores))
        if size == 3000:
            assert ScaleEnd.both(scores.clip(max=np.quantile(scores, 0.98, method="lower")))[1].heaped
    assert false_alarms <= 2


def test_project_star_has_two_ceilings_and_holzinger_swineford_none():
    star = pd.read_csv(public_file("star-kindergarten.csv"))
    found = fit(star, factors={"ability": ["readk", "mathk", "read1", "math1"]}).table("limits").set_index("measure")
    assert found.high.to_dict() == {"mathk": 626, "read1": 651}
    assert found.share_high.tolist() == pytest.approx([68 / 5871, 159 / 4311])
    assert found.low.isna().all()
    table = pd.read_csv(public_file("holzinger-swineford.csv"))
    assert fit(table, factors=THREE, heteroskedastic=False).table("limits").empty


def test_limits_that_nobody_reaches_change_no_number():
    table = pupils(300)
    result = fit(table, limits={"verbal": {"low": -1e308, "high": 1e308}})
    assert result.estimates[1:3] == fit(table).estimates[1:3]
    assert result.table("limits").values.tolist() == [["verbal", -1e308, 1e308, 0, 0]]


def test_declared_limits_are_the_only_ones_and_allow_for_single_precision():
    table = pupils(400).assign(verbal=lambda t: t.verbal.clip(upper=1.1).astype("float32"))
    result = fit(table.assign(reading=table.reading.clip(lower=-1)), limits={"verbal": {"high": 1.1}})
    assert result.table("limits").share_high.tolist() == [(table.verbal > 1.0999).mean()]
    count = (table.reading <= -1).sum()
    assert f"Of the 400 people who have 'reading', {count} (" in message(result, "heap_not_modelled")


def test_a_heap_far_from_the_other_scores_is_a_floor_only_if_declared():
    table = pupils(1000)
    coded = table.assign(verbal=table.verbal.mask(table.verbal < -1.4, -999))
    assert "missing_values=-999" in message(fit(coded, heteroskedastic=False), "heap_not_modelled")
    declared = fit(coded, limits={"verbal": {"low": -999}})
    assert codes(declared) == set()
    assert values(declared, "loading") == pytest.approx(values(fit(table), "loading"), abs=0.03)


def test_a_measure_that_is_mostly_at_its_ceiling_is_named():
    table = pupils(400).assign(verbal=lambda t: t.verbal.clip(upper=-1))
    result = fit(table)
    assert codes(result) == {"mostly_at_limit"}
    assert f"400 people who have 'verbal', {(table.verbal == -1).sum()} (" in message(result, "mostly_at_limit")


@pytest.mark.parametrize(("measure", "severity"), [("english4", "serious"), ("verbal", "note")])
def test_a_whole_group_at_a_ceiling_is_serious_in_the_measure_that_sets_the_scale(measure, severity):
    table = pupils(400).assign(gifted=lambda t: t.index < 12)
    table[measure] = table[measure].clip(upper=1.2).mask(table.gifted, 1.2)
    assert severities(fit(table, covariates=["gifted"]), "group_at_limit") == {severity}


def test_a_measure_on_two_scales_is_serious():
    table = pupils(400).assign(verbal=lambda t: np.where(t.tier > 2, 2530, 740) + 30 * t.verbal)
    assert severities(fit(table, covariates=["tier"], categorical=["tier"]), "outcome_scale_differs") == {"serious"}


@pytest.mark.parametrize(
    ("limits", "code", "words"),
    [
        ({"tier": {"high": 4}}, "invalid_request", "does not list 'tier'"),
        ({"verbal": {"low": 2, "high": 1}}, "invalid_request", "a floor below the ceiling"),
        ({"verbal": {"high": 50}}, "beyond_limit", "above that in 1 row (8), as far as 99"),
        ({"reading": {"low": 0, "high": 1}}, "too_few_within_limits", "between its limits for 0 people"),
    ],
)
def test_bad_limits_are_refused_by_name(limits, code, words):
    table = pupils(200).assign(verbal=lambda t: t.verbal.mask(t.index == 7, 99), reading=lambda t: t.reading > 0)
    with pytest.raises(CutlineError) as refusal:
        fit(table, limits=limits)
    assert (refusal.value.code, words in str(refusal.value)) == (code, True)


def test_measures_stored_without_limits_are_uncensored():
    measures, parameters = model(2)
    older = Measures(*(getattr(measures, field.name) for field in fields(Measures)[:-2]))
    now, then = (Likelihood(each, nodes.gauss_hermite(2, 5)) for each in (measures, older))
    expected = [likelihood.expected_measures(likelihood.at(parameters.vector())) for likelihood in (now, then)]
    assert np.array_equal(*expected)


@settings(max_examples=10, derandomize=True)
@given(st.floats(0, 0.9), st.sampled_from([1e-29, -1, 1e29]), st.sampled_from([0.001, 0.5, 2]), st.integers(0, 100))
def test_any_capped_and_rounded_scale_gives_a_sound_summary_or_a_refusal(share, scale, step, seed):
    table = capped((pupils(200, seed)[simulate.MEASURES] / step).round(), share) * (scale * step)
    with suppress(CutlineError):
        summary = fit(table, factors={"english": simulate.FACTORS["english"]}).summary
        assert "nan" not in summary
        assert "unknown" not in summary
