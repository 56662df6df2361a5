import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose
from scipy import sparse, stats

from estimators.core.errors import EstimationError
from estimators.stats.absorb import MOST_HELD, indicators
from estimators.stats.instrumental import FirstStage
from estimators.stats.least_squares import Design, ols
from estimators.stats.robust_sets import fieller_set
from estimators.stats.two_way import TwoWayEffects

N = 600


def study(instruments=3, strength=1.0, direct=0.0, seed=0):
    rng = np.random.default_rng(seed)
    a, b = rng.integers(0, 30, N), rng.integers(0, 6, N)
    x = rng.normal(size=(N, 3))
    local = rng.normal(size=(N, 8)) * (rng.random((N, 8)) < 0.1)
    z = (rng.random((N, instruments)) < 0.3).astype(float)
    u = rng.normal(size=N) * (1 + z[:, 0])
    d = strength * z.sum(axis=1) + x[:, 0] + 0.1 * a + u + rng.normal(size=N)
    y = 0.5 * d + x[:, 1] + b + u + direct * (z[:, 0] - z[:, -1])
    exog = np.column_stack([np.eye(30)[a], np.eye(6)[b][:, 1:], x, local])
    shared = {"controls": [x, sparse.csr_array(local)], "absorb": [b, a]}
    return y, d, z, exog, shared, rng


@pytest.mark.parametrize("instruments", [1, 4, MOST_HELD + 3])
@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_estimates_errors_and_f_are_those_of_linearmodels(instruments, clustered, weighted):
    y, d, z, exog, shared, rng = study(instruments)
    weights = rng.uniform(0.2, 3, N) if weighted else None
    clusters = rng.integers(0, 50, N) if clustered else None
    options = {"cov_type": "clustered", "clusters": clusters} if clustered else {"cov_type": "robust"}
    design = Design(N, weights=weights, clusters=clusters, **shared)
    first = FirstStage(d, sparse.csc_array(z), design)

    expected = IV2SLS(y, exog, d, z, weights=weights).fit(debiased=True, **options)
    fit = first.two_stage(y)
    assert_allclose([fit.estimate, fit.std_error], [expected.params.iloc[-1], expected.std_errors.iloc[-1]], 1e-9)

    stage = IV2SLS(d, np.column_stack([exog, z]), None, None, weights=weights).fit(debiased=True, **options)
    slopes, covariance = stage.params.to_numpy()[-instruments:], stage.cov.to_numpy()[-instruments:, -instruments:]
    direct = ols(d, z, design)
    assert_allclose([first.coefficients, direct.coefficients], [slopes, slopes], 1e-9)
    assert_allclose(first.std_errors, np.sqrt(np.diag(covariance)), 1e-8)
    assert_allclose(direct.covariance, covariance, 1e-8, 1e-13)
    root = np.ones((N, 1)) if weights is None else np.sqrt(weights)[:, None]
    left = root * z - root * exog @ np.linalg.lstsq(root * exog, root * z, rcond=None)[0]
    gram = left.T @ left
    assert first.effective_f == pytest.approx(slopes @ gram @ slopes / np.trace(covariance @ gram), rel=1e-8)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("instruments", [3, MOST_HELD + 3])
def test_the_later_of_collinear_columns_is_dropped_and_named(form, instruments):
    y, d, z, _, shared, _ = study(instruments)
    x, groups = shared["controls"][0], shared["absorb"][1]
    padded = np.column_stack([x, x[:, 0] - 2 * x[:, 2], np.full(N, 0.1), np.zeros(N), 0.3 * groups])
    design = Design(N, controls=[form(padded)], names=list("abcdefg"), absorb=[groups, groups // 2])
    first = FirstStage(d, form(np.column_stack([z, z[:, 0] + x[:, 0]])), design)
    plain = FirstStage(d, z, Design(N, controls=[x], absorb=[groups]))
    assert design.dropped == tuple("defg")
    assert first.kept.tolist() == [True] * instruments + [False]
    assert first.two_stage(y).std_error == pytest.approx(plain.two_stage(y).std_error, rel=1e-9)
    assert np.isnan(ols(y, np.column_stack([d, x[:, 1]]), design).coefficients).tolist() == [False, True]


def test_hundreds_of_partly_redundant_controls_leave_the_residuals_of_a_singular_value_solve():
    rng = np.random.default_rng(1)
    base = rng.normal(size=(900, 400)) * (rng.random((900, 400)) < 0.02)
    controls = np.column_stack([base, base[:, :150] + base[:, 150:300]])[:, rng.permutation(550)]
    y = rng.normal(size=900)
    full = np.column_stack([np.ones(900), controls])
    design = Design(900, controls=[sparse.csr_array(controls)])
    assert design.projection.rank == np.linalg.matrix_rank(full)
    assert_allclose(design.residuals(y), y - full @ np.linalg.lstsq(full, y, rcond=None)[0], atol=1e-9)


@given(st.integers(-100, 100), st.sampled_from([0, 1e6]), st.booleans())
def test_the_units_and_origin_of_controls_do_not_matter(power, origin, as_sparse):
    y, d, _, _, shared, _ = study()
    x = shared["controls"][0]
    moved = (x + origin) * [10.0**power, 1, 10.0**-power]
    found = ols(y, d, Design(N, controls=[sparse.csr_array(moved) if as_sparse else moved]))
    expected = ols(y, d, Design(N, controls=[x]))
    assert_allclose([found.coefficients, found.std_errors], [expected.coefficients, expected.std_errors], 1e-8)


def test_fixed_effects_within_clusters_cost_no_degrees_of_freedom():
    y, d, _, _, shared, _ = study()
    groups = shared["absorb"][1]
    within = [v - (np.bincount(groups, v) / np.bincount(groups))[groups] for v in (y, d)]
    expected = IV2SLS(within[0], np.column_stack([np.ones(N), within[1]]), None, None)
    expected = expected.fit(cov_type="clustered", clusters=groups, debiased=True).std_errors.iloc[1]
    assert ols(y, d, Design(N, absorb=[groups], clusters=groups)).std_errors[0] == pytest.approx(expected)


def holds(robust_set, value):
    return any((low is None or low <= value) and (high is None or value <= high) for low, high in robust_set.intervals)


@pytest.mark.parametrize(
    ("instruments", "strength", "direct", "shape"),
    [
        (1, 1, 0, "bounded"),
        (1, 0, 0, "unbounded"),
        (5, 1, 0, "bounded"),
        (5, 0, 0, "unbounded"),
        (5, 1, 3, "empty"),
        (MOST_HELD + 3, 1, 0, "bounded"),
    ],
)
def test_the_anderson_rubin_set_holds_the_effects_that_a_direct_test_accepts(instruments, strength, direct, shape):
    y, d, z, exog, shared, _ = study(instruments, strength, direct)
    found = FirstStage(d, z, Design(N, **shared)).two_stage(y).robust_set(0.95)
    y, d, z = (v - exog @ np.linalg.lstsq(exog, v, rcond=None)[0] for v in (y, d, z))
    ends = [end for piece in found.intervals for end in piece]
    assert shape == ("empty" if not ends else "unbounded" if None in ends else "bounded")
    beside_ends = [end + step for end in ends if end is not None for step in (-1e-6, 1e-6)]
    for effect in [*np.linspace(-4, 4, 81), -1e5, 1e5, *beside_ends]:
        error = y - effect * d
        left = error - z @ np.linalg.lstsq(z, error, rcond=None)[0] if instruments == 1 else error
        variance = (z.T * left**2) @ z * N / (N - exog.shape[1] - (instruments == 1))
        statistic = error @ z @ np.linalg.solve(variance, z.T @ error)
        assert holds(found, effect) == (statistic <= stats.chi2.ppf(0.95, instruments))


@given(st.floats(-5, 5), st.floats(-5, 5), st.floats(-0.99, 0.99), st.floats(-50, 50))
def test_fiellers_set_holds_the_ratios_that_a_t_test_accepts(top, bottom, correlation, ratio):
    found = fieller_set(top, bottom, [[1, correlation], [correlation, 1]], 0.9)
    excess = abs(top - ratio * bottom) / np.sqrt(1 - 2 * ratio * correlation + ratio**2) - stats.norm.ppf(0.95)
    assert abs(excess) < 1e-9 or holds(found, ratio) == (excess < 0)


def test_full_compliance_has_an_infinite_f_and_the_wald_interval():
    y, _, z, _, shared, _ = study(1)
    first = FirstStage(z[:, 0], z, Design(N, **shared))
    fit = first.two_stage(y)
    assert first.effective_f == np.inf
    assert_allclose(fit.robust_set(0.95).intervals[0], stats.norm.interval(0.95, fit.estimate, fit.std_error))


@pytest.mark.parametrize(
    ("attempt", "code"),
    [
        (lambda: Design(0), "too_few_rows"),
        (lambda: ols(np.arange(2.0), np.arange(2.0), Design(2)), "too_few_rows"),
        (lambda: Design(5, clusters=np.zeros(5, dtype=int)), "too_few_clusters"),
        (lambda: FirstStage(np.arange(9.0), np.ones(9), Design(9)), "no_first_stage"),
        (lambda: FirstStage(np.full(9, 0.1), np.arange(9.0), Design(9)), "no_first_stage"),
    ],
)
def test_what_cannot_be_estimated_is_refused_with_a_code(attempt, code):
    with pytest.raises(EstimationError) as raised:
        attempt()
    assert raised.value.code == code


@pytest.mark.parametrize("clustered", [False, True])
def test_rows_that_the_controls_fit_exactly_count_for_nothing(clustered):
    """Some have a fixed effect to themselves, some a control, and two are singled out only one after the other."""
    rng = np.random.default_rng(0)
    level = np.append(rng.integers(0, 20, N - 100), 20 + np.arange(100))
    own = np.eye(N, 30)
    own[28, 29] = 1
    z, clusters = rng.normal(size=N), level if clustered else None
    d = z + rng.normal(size=N)
    y = d + rng.normal(size=N)
    design = Design(N, controls=[sparse.csr_array(own)], absorb=[level], clusters=clusters)
    fit, rest = FirstStage(d, z, design).two_stage(y), slice(30, N - 100)
    assert (fit.n, design.singletons, design.cluster_count) == (N - 130, 130, 20 if clustered else N - 130)

    options = {"cov_type": "clustered", "clusters": level[rest]} if clustered else {"cov_type": "robust"}
    expected = IV2SLS(y[rest], np.eye(20)[level[rest]], d[rest], z[rest]).fit(debiased=True, **options)
    # Fixed effects within clusters cost no degrees of freedom, where linearmodels charges for them.
    nested = np.sqrt((fit.n - 21) / (fit.n - 2)) if clustered else 1
    assert_allclose([fit.estimate, fit.std_error], [expected.params.iloc[-1], nested * expected.std_errors.iloc[-1]])


@given(st.integers(0, 1_000), st.sampled_from([3, 40, 150]), st.booleans())
def test_any_three_sets_of_fixed_effects_leave_the_rank_and_residuals_of_a_singular_value_solve(seed, levels, chained):
    """A chain of groups that each touch only the next is the worst conditioned, and may fall into separate parts."""
    rng = np.random.default_rng(seed)
    first, third, root = rng.integers(0, 160, N), rng.integers(0, 4, N), rng.uniform(0.5, 2, N)
    second = (first + rng.integers(0, 2, N)) * levels // 161 if chained else rng.integers(0, levels, N)
    x, y = rng.normal(size=(N, 2)), rng.normal(size=N)
    full = np.column_stack([np.eye(160)[first], np.eye(levels)[second], np.eye(4)[third], x])
    design = Design(N, controls=[x], absorb=[second, first, third], weights=root**2)
    slopes, _, rank, _ = np.linalg.lstsq(root[:, None] * full, root * y, rcond=1e-9)
    assert design.projection.rank == rank
    assert_allclose(design.residuals(y), y - full @ slopes, atol=1e-9)


@pytest.mark.parametrize("layout", ["mixed", "in two parts", "a chain"])
def test_two_large_sets_give_the_same_fit_whether_they_are_iterated_or_are_sparse_controls(layout):
    """Only the first layout is iterated. Each has a singleton, and a control that the two sets account for."""
    rng, size = np.random.default_rng(0), 20_000
    first, drawn = rng.integers(0, 700, size), rng.integers(0, 600, size)
    second = {"mixed": drawn, "in two parts": drawn // 2 * 2 + first % 2, "a chain": (first + drawn % 3) * 6 // 7}[
        layout
    ]
    first[0], weights = 700, rng.uniform(0.2, 1, size)
    assert TwoWayEffects(weights, first, second).is_well_mixed == (layout == "mixed")
    x = np.column_stack([rng.normal(1e6, 1, size), 0.1 * first + 0.3 * second, rng.normal(size=size)])
    z = rng.normal(size=(size, MOST_HELD + 1))
    d = z[:, 0] + rng.normal(size=size)
    y = d + x.sum(axis=1) + rng.normal(size=size)
    absorbed = Design(size, controls=[x], names="abc", absorb=[first, second], weights=weights)
    explicit = Design(size, controls=[indicators(second), x], absorb=[first], weights=weights)
    assert (absorbed.projection.rank, absorbed.singletons, absorbed.dropped) == (explicit.projection.rank, 1, ("b",))
    for instruments in (z[:, 0], z):
        found, expected = (FirstStage(d, instruments, design).two_stage(y) for design in (absorbed, explicit))
        assert_allclose([found.estimate, found.std_error], [expected.estimate, expected.std_error], 1e-9)
        assert_allclose(found.residuals, expected.residuals, atol=1e-8)
