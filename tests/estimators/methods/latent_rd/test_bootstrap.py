import json
import weakref
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import estimators
from estimators.core.errors import Interrupted
from estimators.core.method import Context
from estimators.core.state import State
from estimators.engines.factor_model import simulate
from estimators.engines.factor_model.terms import term_names
from estimators.methods.latent_rd import method as latent_rd
from estimators.methods.latent_rd.bootstrap import full_sample, resample
from estimators.methods.latent_rd.fitted import LatentRdFit, resume
from estimators.notebook import prepare
from tests.estimators.methods.latent_rd.districts import codes, fit_cutoff, market_request, one_cutoff, small


@pytest.fixture(scope="module")
def job():
    """A fit with gaps in a measure, and a category so rare that resamples lose it or hold it several times over."""
    table = small().tables["applicants"]
    table = table.assign(english4=table.english4.where(table.index % 7 > 0), rare=table.index.isin([1, 2]))
    tables = small().tables | {"applicants": table.assign(passed=table.middle_school > 0.3)}
    request = market_request(tables, 8, covariates=["gpa", "rare"], categorical=[], outcomes=["high_school", "passed"])
    spec, inputs, _ = prepare(latent_rd.METHOD, request)
    state, _ = latent_rd.fit(spec, inputs, Context())
    return table, spec, state, latent_rd.replicate(spec, state, range(8), Context())


@settings(max_examples=5)
@given(st.integers(1, 7))
def test_chunks_and_storage_do_not_change_a_replication(job, split):
    _, spec, state, rows = job
    arrays = {
        name: np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape) for name, array in state.arrays.items()
    }
    stored = State(arrays, state.tables, json.loads(json.dumps(state.values, sort_keys=True, allow_nan=False)))
    chunks = [latent_rd.replicate(spec, stored, part, Context()) for part in (range(split, 8), range(split))]
    np.testing.assert_array_equal(np.vstack(chunks[::-1]), rows)


def test_five_steps_reach_what_a_whole_refit_of_the_resample_finds(job):
    table, spec, state, rows = job
    fitted = LatentRdFit.from_state(spec, state, Context())
    draws = full_sample(fitted).shape_like(rows)
    people = table.assign(ranked=table["first"] + table["second"] + table["third"].fillna("")).iloc[fitted.data.rows]
    for number in range(4):
        drawn = people.loc[people.index.repeat(resample(spec.seed, number, len(people)).astype(int))]
        refit = estimators.run(
            "factors", dataset=drawn, factors=simulate.FACTORS, covariates=["year", "ranked", "gpa", "rare"]
        )
        for (term, variable), value in zip(term_names(fitted.measurement.measures), draws.terms[number], strict=True):
            row = refit.find(term, variable=variable)
            if row.std_error > 0:
                assert value == pytest.approx(row.estimate, abs=0.05 * row.std_error)


def test_failed_replications_are_counted_and_left_out(job):
    _, spec, state, rows = job
    spoiled = rows.copy()
    spoiled[[2, 5]] = np.nan
    result = latent_rd.combine(spec, state, spoiled, Context())
    expected = latent_rd.combine(spec, state, np.delete(rows, [2, 5], axis=0), Context())
    assert result.diagnostics["bootstrap_failures"] == 2
    assert "bootstrap_failures" in codes(result)
    assert result.table("estimates").equals(expected.table("estimates"))
    kept = result.state.arrays["resamples"][1:]
    np.testing.assert_array_equal(kept, [resample(spec.seed, number, kept.shape[1]) for number in (0, 1, 3, 4, 6, 7)])


def test_a_job_begun_with_no_choice_of_model_or_limits_ends_linear_and_uncensored():
    """Its state lacks those keys, and its warnings have no severity. Its request is read with today's defaults."""
    table = one_cutoff(400).assign(essay=lambda t: t.essay.clip(upper=1.5).mask(t.index == 0, -99))
    request = {
        "cutoff": {"dataset": table, "running": "score", "value": 0.3},
        "factors": {"ability": ["earlier", "exam", "essay"]},
        "outcomes": ["sharp"],
        "bootstrap": {"replications": 3},
    }
    then, inputs, _ = prepare(latent_rd.METHOD, request | {"outcome_model": "linear", "limits": {}})
    state, _ = latent_rd.fit(then, inputs, Context())
    rows = latent_rd.replicate(then, state, range(3), Context())
    arrays = {key: array for key, array in state.arrays.items() if not key.endswith(("_limits", "_thresholds"))}
    values = {key: value for key, value in state.values.items() if key != "linear"}
    values["warnings"] = [{key: each[key] for key in ("code", "message", "about")} for each in values["warnings"]]
    now, old = prepare(latent_rd.METHOD, request)[0], State(arrays, state.tables, values)
    np.testing.assert_array_equal(latent_rd.replicate(now, old, range(3), Context()), rows)
    result = latent_rd.combine(now, old, rows, Context())
    assert result.table("estimates").equals(latent_rd.combine(then, state, rows, Context()).table("estimates"))
    assert "a measure has extreme values" in result.summary


def test_a_cancel_stops_a_chunk(job):
    _, spec, state, _ = job
    reports = []
    context = Context(report=lambda fraction, stage: reports.append(fraction))
    with pytest.raises(Interrupted):
        latent_rd.replicate(spec, state, range(1000), replace(context, should_stop=lambda: len(reports) >= 2))
    assert reports == [0, 0.001]


def test_a_fit_kept_between_chunks_forgets_an_old_cancel_and_goes_with_its_state(job):
    _, spec, stored, rows = job
    state, stopped = replace(stored), []
    latent_rd.replicate(spec, state, range(1), Context(should_stop=lambda: bool(stopped)))
    stopped.append(True)
    np.testing.assert_array_equal(latent_rd.replicate(spec, state, range(1, 2), Context()), rows[1:2])
    people = weakref.ref(resume(spec, state, Context()).data)
    assert people() is not None
    del state
    assert people() is None


def test_bootstrap_errors_are_those_of_the_sandwich_formulas():
    table = one_cutoff(1000)
    result = fit_cutoff(table, 200, placebo=False, outcome_model="linear")
    sandwich = estimators.run("factors", dataset=table, factors={"ability": ["earlier", "exam", "essay"]})
    # A standard deviation over 200 replications is itself uncertain by 5%.
    for row in (row for row in sandwich.estimates if row.std_error > 0):
        assert result.find(row.term, variable=row.variable).std_error == pytest.approx(row.std_error, rel=0.18)
    lines = np.column_stack([np.ones(len(table)), result.table("abilities").ability_mean])
    below, variance = (table.score < 0.3).to_numpy(), 0
    for side in (below, ~below):
        solve = np.linalg.pinv(lines[side])
        residuals = table.sharp[side] - lines[side] @ (solve @ table.sharp[side])
        variance += ((lines[below].mean(axis=0) @ solve * residuals) ** 2).sum()
    # This formula takes the abilities as known, and they are nearly so.
    assert result.find("effect", "below", model="next_best").std_error == pytest.approx(variance**0.5, rel=0.18)


def test_simulated_likelihood_gives_the_same_effects_and_errors():
    table = one_cutoff(500)
    exact, simulated = (
        fit_cutoff(table, 10, integration={"method": method}).find("effect", model="next_best")
        for method in ("quadrature", "simulation")
    )
    assert (simulated.estimate, simulated.std_error) == pytest.approx((exact.estimate, exact.std_error), abs=1e-3)


def test_without_replications_there_are_estimates_and_a_warning_but_no_errors():
    result = fit_cutoff(one_cutoff(500))
    row = result.find("effect", model="next_best")
    assert row.estimate is not None
    assert (row.std_error, row.ci_low, row.p_value) == (None, None, None)
    assert "no_standard_errors" in codes(result)


def test_a_resample_depends_on_its_seed_and_number_alone():
    """The first outputs of PCG64 under this seed, scaled to ten people with Python's own integers."""
    raw = np.random.PCG64(np.random.SeedSequence(7).spawn(4)[3]).random_raw(10).tolist()
    assert (
        resample(7, 3, 10).tolist()
        == [[10 * value // 2**64 for value in raw].count(k) for k in range(10)]
        == [2, 0, 2, 0, 1, 3, 1, 0, 0, 1]
    )
