import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import estimators
from estimators.core.errors import CutlineError
from estimators.engines.factor_model import simulate
from tests.estimators.methods.latent_rd.districts import codes, message
from tests.public_data import public_file
from tests.summaries import check_summary

THREE = {"visual": ["x1", "x2", "x3"], "textual": ["x4", "x5", "x6"], "speed": ["x7", "x8", "x9"]}


def pupils(size=600, seed=0, **options):
    return simulate.pupils(size, np.random.default_rng(seed), **options).table


def fit(table, **request):
    result = estimators.run("factors", dataset=table, **{"factors": simulate.FACTORS, **request})
    check_summary(result)
    return result


def values(result, term, field="estimate"):
    return np.array([getattr(row, field) for row in result.estimates if row.term == term])


@cache
def large():
    truth = simulate.pupils(20_000, np.random.default_rng(0))
    table = truth.table.copy()
    # Missing at random: those who did badly in an earlier test often skip a later one.
    table.loc[(table.english4 < 0) & (table.index % 2 == 0), "verbal"] = np.nan
    return truth, fit(table, covariates=["tier", "low_income"], id="student")


def test_the_homoskedastic_model_agrees_with_lavaan_and_semopy():
    import semopy

    table = pd.read_csv(public_file("holzinger-swineford.csv"))
    result = fit(table, factors=THREE, heteroskedastic=False)
    assert result.diagnostics["log_likelihood"] == pytest.approx(-3737.745, abs=1e-3)
    assert values(result, "loading") == pytest.approx([1, 0.554, 0.729, 1, 1.113, 0.926, 1, 1.180, 1.082], abs=6e-4)
    oracle = semopy.Model("\n".join(f"{factor} =~ {' + '.join(names)}" for factor, names in THREE.items()))
    with warnings.catch_warnings(action="ignore"):
        oracle.fit(table, options={"ftol": 1e-14})
        found = oracle.inspect().set_index(["lval", "rval"]).Estimate
    for factor, names in THREE.items():
        assert result.find("factor_sd", variable=factor).estimate ** 2 == pytest.approx(found[factor, factor], abs=1e-3)
        for name in names:
            assert result.find("loading", variable=name).estimate == pytest.approx(found[name, factor], abs=1e-3)
            assert result.find("error_sd", variable=name).estimate ** 2 == pytest.approx(found[name, name], abs=1e-3)


def test_parameters_are_recovered_with_covariates_and_missing_measures():
    truth, result = large()
    expected = {
        "loading": simulate.LOADINGS,
        "log_sd_slope": simulate.LOG_SD_SLOPES,
        "error_sd": simulate.ERROR_SDS,
        "residual_factor_sd": simulate.RESIDUAL_SDS,
        "residual_factor_correlation": [simulate.RESIDUAL_CORRELATION],
        "factor_sd": truth.abilities.std(axis=1),
        "factor_correlation": [np.corrcoef(truth.abilities)[0, 1]],
    }
    for term, value in expected.items():
        errors = np.nan_to_num(values(result, term, "std_error"))
        assert (errors < 0.02).all()
        assert (np.abs(values(result, term) - value) <= 3.5 * errors).all(), term
    assert result.diagnostics["converged"] is True
    assert codes(result) == set()


def test_posterior_abilities_are_as_wrong_as_they_say():
    truth, result = large()
    table = result.table("abilities")
    assert table.id.tolist() == truth.table.student.astype(str).tolist()
    for factor, ability in zip(simulate.FACTORS, truth.abilities, strict=True):
        misses = (ability - table[f"{factor}_mean"]) / table[f"{factor}_sd"]
        assert (misses.mean(), misses.std()) == pytest.approx((0, 1), abs=0.04)


def test_simulated_likelihood_finds_the_same_estimates_and_follows_its_seed():
    table = pupils(400)
    exact = fit(table)
    first, again, other = (fit(table, integration={"method": "simulation"}, seed=seed) for seed in (0, 0, 1))
    assert first.diagnostics["converged"]
    assert values(first, "loading") == pytest.approx(values(exact, "loading"), abs=2e-3)
    assert first.diagnostics == again.diagnostics != other.diagnostics


def test_a_few_draws_from_the_prior_are_flagged_as_inexact():
    result = fit(pupils(400), integration={"method": "simulation", "proposal": "prior", "draws": 50})
    assert result.diagnostics["converged"]
    assert "integration_inexact" in codes(result)


def test_steep_heteroskedasticity_gets_more_nodes():
    table = pupils(2000, slopes=np.array([0.7, 0.6, -0.5, 0.6, 0.7, 0.5]))
    result = fit(table, covariates=["tier", "low_income"])
    assert result.diagnostics["nodes"] > 25
    assert values(result, "log_sd_slope") == pytest.approx([0.7, 0.6, -0.5, 0.6, 0.7, 0.5], abs=0.12)


@settings(max_examples=8)
@given(st.sampled_from([1e-9, -1.0, 250.0, 1e12]), st.floats(-100, 100), st.integers(0, 100))
def test_units_and_row_order_change_only_what_they_must(scale, shift, seed):
    table = pupils(300)
    before = fit(table)
    after = fit(table.assign(english4=(table.english4 + shift) * scale).sample(frac=1, random_state=seed))
    per_unit = np.array([1, scale, scale, 1, 1, 1])
    assert values(after, "loading") * per_unit == pytest.approx(values(before, "loading"), rel=1e-4)
    assert values(after, "factor_sd") / [abs(scale), 1] == pytest.approx(values(before, "factor_sd"), rel=1e-4)
    jacobian = 300 * np.log(abs(scale))
    assert after.diagnostics["log_likelihood"] + jacobian == pytest.approx(before.diagnostics["log_likelihood"])


@pytest.mark.parametrize(
    ("change", "request_", "code"),
    [
        ({}, {"factors": {"english": ["reading", "verbal"]}}, "invalid_request"),
        ({}, {"factors": {"english": ["reading", "verbal", "reading"]}}, "invalid_request"),
        ({}, {"covariates": ["reading"]}, "invalid_request"),
        ({}, {"integration": {"proposal": "prior"}}, "invalid_request"),
        ({"verbal": 3.0}, {}, "constant_measure"),
        ({"verbal": lambda t: 2 * t.tier}, {"covariates": ["tier"]}, "constant_measure"),
        ({"verbal": lambda t: 500 - 10 * t.math4}, {}, "duplicate_measure"),
        ({"verbal": lambda t: t.reading + t.english4}, {}, "duplicate_measure"),
        ({"verbal": np.nan}, {}, "empty_column"),
        ({"tier": np.nan}, {"covariates": ["tier"]}, "empty_column"),
        ({"verbal": lambda t: t.verbal.where(t.index < 5)}, {}, "too_few_rows"),
        ({"verbal": lambda t: t.verbal.mask(t.index == 3, 1e29)}, {}, "extreme_values"),
        ({"student": 1}, {"id": "student"}, "duplicate_id"),
    ],
)
def test_bad_input_is_refused_by_name(change, request_, code):
    with pytest.raises(CutlineError) as refusal:
        fit(pupils(200).assign(**change), **request_)
    assert refusal.value.code == code


def test_rows_and_columns_set_aside_are_counted_and_named():
    table = pupils(300).assign(rich=lambda t: 1 - t.low_income).astype({"tier": float})
    table.loc[:4, simulate.MEASURES] = np.nan
    table.loc[10:12, "tier"] = np.nan
    table.loc[table.tier == 4, "verbal"] = np.nan
    result = fit(table, covariates=["low_income", "rich", "tier"], categorical=["tier"])
    assert [step.rows for step in result.sample] == [300, 295, 292]
    messages = {notice.code: notice.message for notice in result.warnings}
    assert "'rich'" in messages["collinear_covariates"]
    assert "'tier=4'" in messages["measure_absent_in_group"]
    assert result.diagnostics["converged"]


def test_a_measure_built_from_the_others_is_flagged_for_its_error_variance():
    table = pupils(1000)
    table["verbal"] = (table.reading + table.english4).round(1)
    assert "error_variance_near_zero" in codes(fit(table))


def test_one_ability_split_in_two_is_flagged_for_its_correlation():
    random = np.random.default_rng(0)
    table = pd.DataFrame(random.normal(size=(2000, 1)) + random.normal(0, 0.6, (2000, 6)), columns=simulate.MEASURES)
    assert "factor_correlation_near_one" in codes(fit(table))


@pytest.mark.parametrize("seed", range(4))
def test_measures_that_are_pure_noise_never_pass_as_a_sound_fit(seed):
    table = pd.DataFrame(np.random.default_rng(seed).normal(size=(300, 6)), columns=simulate.MEASURES)
    result = fit(table)
    assert codes(result) & {"not_converged", "weak_measure"}
    assert ("did not converge" in result.summary) == (not result.diagnostics["converged"])


def test_a_missing_value_code_and_a_ceiling_are_named():
    table = pupils(400).assign(
        verbal=lambda t: t.verbal.mask(t.index == 16, -99), reading=lambda t: t.reading.clip(upper=0.5)
    )
    result = fit(table, heteroskedastic=False, limits={})
    assert "'verbal' lies very far from its other scores in 1 row (17)" in message(result, "outlying_measure")
    assert "'reading'" in message(result, "coarse_measure")
