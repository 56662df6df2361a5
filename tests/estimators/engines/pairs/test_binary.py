import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar
from scipy.special import xlogy
from scipy.stats import binom, norm

import estimators
from estimators.engines.pairs.binary import PairCounts, attributable_bounds, risk_difference_interval
from tests.estimators.methods.geo_match.towns import codes

DESIGN_1, DESIGN_2, DESIGN_3 = (212, 690, 814, 2655), (199, 683, 782, 2523), (118, 401, 421, 1535)
tables = st.tuples(*[st.integers(0, 14)] * 4).filter(any).map(lambda cells: PairCounts(*cells))


def from_counts(cells, **fields):
    counts = dict(zip(("neither", "control_only", "treated_only", "both"), cells, strict=True))
    return estimators.run("matched-pairs", counts=counts, **fields)


@pytest.mark.parametrize(
    ("cells", "p_value", "effect", "bounds"),
    [(DESIGN_1, 0.000753801, 124, (58, 192)), (DESIGN_2, 0.00521546, 99, (35, 166)), (DESIGN_3, 0.253773, 20, (0, 70))],
)
def test_the_rows_of_table_2(cells, p_value, effect, bounds):
    result = from_counts(cells)
    row = result.find("attributable_effect")
    assert (row.estimate, (row.ci_low, row.ci_high), row.level) == (effect, bounds, 0.9)
    assert row.p_value == pytest.approx(p_value, rel=2e-6)
    assert result.find("attributable_share").ci_high == bounds[1] / sum(cells)
    assert result.find("risk_difference").estimate == effect / sum(cells)


@pytest.mark.parametrize(
    ("cells", "upper"), [(DESIGN_1, {1.08: 0.0463, 1.09: 0.0663}), (DESIGN_2, {1.04: 0.0351, 1.05: 0.0518})]
)
def test_the_upper_p_values_of_table_2_bracket_the_threshold(cells, upper):
    result = from_counts(cells, gammas=list(upper))
    assert result.table("sensitivity")["p_upper"].tolist() == pytest.approx(list(upper.values()), abs=5e-5)
    threshold = result.find("gamma_threshold").estimate
    assert min(upper) < threshold < max(upper)
    assert binom.sf(cells[2] - 1, cells[1] + cells[2], threshold / (1 + threshold)) == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("cells", "caused", "printed"), [(DESIGN_1, 192, 0.0519), (DESIGN_1, 193, 0.0494), (DESIGN_2, 166, 0.0511)]
)
def test_the_significance_levels_at_the_upper_bounds_are_those_of_section_5_2(cells, caused, printed):
    assert PairCounts(*cells).without(caused).reversed().upper_p(1) == pytest.approx(printed, abs=5e-5)


def test_a_finding_that_is_not_significant_has_no_threshold_and_says_so():
    result = from_counts(DESIGN_3)
    assert result.find("gamma_threshold").estimate is None
    assert "not_significant" in codes(result)


def test_a_fall_in_the_outcome_rejects_the_premise_of_the_bounds():
    result = from_counts((212, 814, 690, 2655))
    row = result.find("attributable_effect")
    assert (row.estimate, row.ci_low, row.ci_high) == (-124, None, None)
    assert "opposite_direction" in codes(result)


def test_less_on_not_voting_mirrors_greater_on_voting():
    result = from_counts(DESIGN_1[::-1], alternative="less")
    row = result.find("attributable_effect")
    assert (row.estimate, row.ci_low, row.ci_high) == (-124, -192, -58)
    assert row.p_value == pytest.approx(0.000753801, rel=2e-6)
    assert 1.08 < result.find("gamma_threshold").estimate < 1.09


@given(tables, st.sampled_from([0.01, 0.05, 0.2]))
def test_the_bounds_are_those_of_trying_every_split(counts, alpha):
    a, e = np.meshgrid(np.arange(counts.both + 1), np.arange(counts.treated_only + 1))
    votes, trials = counts.treated_only - e, counts.discordant + a - e
    enough = (a + e)[binom.sf(votes - 1, trials, 0.5) > alpha]
    not_too_many = (a + e)[binom.cdf(votes, trials, 0.5) > alpha]
    assert attributable_bounds(counts, alpha) == ((enough.min(), not_too_many.max()) if len(not_too_many) else None)


@pytest.mark.parametrize("moved", [0, 0.15])
def test_each_bound_covers_the_votes_that_treatment_caused(moved):
    rng, runs, pairs = np.random.default_rng(0), 400, 300
    would_vote = rng.uniform(size=(pairs, 2)) < rng.uniform(0.2, 0.8, (pairs, 1))
    if_treated = would_vote | (rng.uniform(size=(pairs, 2)) < moved)
    misses = np.zeros(2)
    for _ in range(runs):
        pick = np.arange(pairs), rng.integers(2, size=pairs)
        caused = (if_treated[pick] & ~would_vote[pick]).sum()
        counts = PairCounts.of(if_treated[pick], would_vote[pick[0], 1 - pick[1]])
        low, high = attributable_bounds(counts, 0.05) or (0, -1)
        misses += [caused < low, caused > high]
    assert misses.max() <= binom.ppf(0.995, runs, 0.05)


@given(tables)
def test_the_score_statistic_is_critical_at_each_end_of_the_interval(counts):
    ends = risk_difference_interval(counts, 0.95)
    assert -1 <= ends[0] <= counts.excess / counts.pairs <= ends[1] <= 1
    for delta in (end for end in ends if abs(end) < 1):
        cells = [counts.control_only, counts.treated_only, counts.neither + counts.both]
        share = minimize_scalar(
            lambda q, d=delta, cells=cells: -xlogy(cells, [q, q + d, 1 - 2 * q - d]).sum(),
            bounds=(max(0, -delta), (1 - delta) / 2),
            options={"xatol": 1e-12},
        ).x
        score = (counts.excess - counts.pairs * delta) / np.sqrt(counts.pairs * (2 * share + delta - delta**2))
        assert abs(score) == pytest.approx(norm.ppf(0.975), abs=1e-4)


def test_a_billion_pairs_in_a_cell_give_the_normal_bounds():
    row = from_counts((10**9, 10**9 - 10**6, 10**9, 10**9)).find("attributable_effect")
    margin = norm.ppf(0.95) * np.sqrt(2e9)
    assert (row.ci_low, row.ci_high) == pytest.approx((1e6 - margin, 1e6 + margin), abs=5)
