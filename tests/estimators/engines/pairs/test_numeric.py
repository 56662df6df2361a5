from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from estimators.engines.pairs.numeric import SignedRanks, hodges_lehmann, paired_mean

tied = st.lists(st.integers(-4, 6).map(float), min_size=1, max_size=9).map(np.array)
wild = st.lists(st.floats(-1e15, 1e15) | st.sampled_from([0.0, 0.1, 0.3]), min_size=1, max_size=70).map(np.array)


def walsh_averages(differences):
    return (np.add.outer(differences, differences) / 2)[np.triu_indices(len(differences))]


@given(tied, st.floats(1, 6))
def test_the_upper_p_value_is_that_of_listing_every_assignment(differences, gamma):
    ranks, chance = stats.rankdata(np.abs(differences)) * (differences != 0), gamma / (1 + gamma)
    signs = np.array(list(product([0, 1], repeat=len(ranks))))
    chances = np.where(signs, chance, 1 - chance).prod(axis=1)
    expected = chances[signs @ ranks >= ranks[differences > 0].sum()].sum()
    assert SignedRanks.of(differences).upper_p(gamma) == pytest.approx(expected)


@pytest.mark.parametrize(("pairs", "decimals"), [(12, 9), (50, 9), (51, 9), (400, 0)])
def test_the_signed_rank_p_value_is_scipys(pairs, decimals):
    differences = np.random.default_rng(pairs).normal(0.3, 2, pairs).round(decimals)
    expected = stats.wilcoxon(differences, alternative="greater", zero_method="pratt").pvalue
    assert SignedRanks.of(differences).upper_p(1) == pytest.approx(expected)


@pytest.mark.parametrize("pairs", [30, 300])
def test_the_upper_p_value_reaches_the_level_at_the_threshold(pairs):
    test = SignedRanks.of(np.random.default_rng(0).normal(1, 1, pairs))
    assert test.upper_p(test.gamma_threshold(0.05)) == pytest.approx(0.05)


def test_the_normal_bound_under_bias_matches_a_simulation_of_the_worst_case():
    rng = np.random.default_rng(0)
    test = SignedRanks.of(rng.normal(0.4, 1, 200))
    simulated = ((rng.uniform(size=(20_000, 200)) < 2 / 3) @ test.ranks >= test.statistic).mean()
    assert test.upper_p(2) == pytest.approx(simulated, abs=0.015)


@given(wild)
def test_the_shift_is_the_median_of_the_walsh_averages(differences):
    expected = np.median(walsh_averages(differences))
    assert hodges_lehmann(differences, 0.95)[0] == pytest.approx(
        expected, abs=1e-15 * np.abs(differences).max() + 1e-300
    )


@pytest.mark.parametrize("pairs", [6, 25, 200])
def test_the_interval_holds_the_shifts_that_the_signed_rank_test_accepts(pairs):
    differences = np.random.default_rng(pairs).normal(1, 2, pairs)
    _, low, high = hodges_lehmann(differences, 0.95)
    shifts = [low - 1e-9, low + 1e-9, high - 1e-9, high + 1e-9]
    accepted = [stats.wilcoxon(differences - shift, correction=True).pvalue > 0.05 for shift in shifts]
    assert accepted == [False, True, True, False]


def test_five_pairs_can_reject_no_shift():
    assert hodges_lehmann(np.arange(5.0), 0.95) == (2, None, None)


@pytest.mark.parametrize("scale", [1, 1e-200, 1e90])
def test_the_mean_has_the_paired_t_interval_at_any_scale(scale):
    differences = np.random.default_rng(0).normal(0.5, 2, 40)
    found, expected = paired_mean(differences * scale, 0.9), stats.ttest_1samp(differences, 0)
    assert (found.ci_low / scale, found.ci_high / scale) == pytest.approx(expected.confidence_interval(0.9))
    assert found.p_value == pytest.approx(expected.pvalue)


def test_differences_that_vary_only_by_rounding_have_no_standard_error():
    assert paired_mean(np.array([0.3 - 0.2, 0.2 - 0.1, 0.1]), 0.95).std_error is None
