from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators.engines.matching import dual, search
from estimators.engines.matching.program import BySide, Cost
from tests.estimators.engines.matching.oracles import brute_force, cost_matrix, is_balanced, whole_program
from tests.estimators.engines.matching.programs import matched, random_program

seeds = st.integers(0, 2**32)


def assert_agrees(program, optimum, gap):
    """Both with the shortcut that small programs take, and by the road that large ones do."""
    assert_is_optimal(program, matched(program, gap), optimum, gap)
    with patch.multiple(search, FEW_PAIRS=0, MANY_PAIRS=0), patch.object(dual, "SAMPLE_ONE_IN", 2):
        assert_is_optimal(program, matched(program, gap), optimum, gap)


def assert_is_optimal(program, match, optimum, gap):
    rounding = 1e-5 + 1e-11 * abs(optimum.objective)
    most = program.pair_reward == "max_pairs"
    costs = cost_matrix(program)[match.treated, match.control]

    assert len(set(match.treated)) == len(set(match.control)) == len(costs)
    assert is_balanced(program, match.treated, match.control)
    assert match.costs == pytest.approx(costs, abs=1e-9)
    assert match.objective == pytest.approx(np.sum(costs - (0 if most else program.pair_reward)), abs=rounding)
    assert match.status == "optimal"
    assert match.gap <= gap
    assert not most or len(costs) == optimum.pairs
    assert match.bound <= optimum.objective + rounding
    assert match.objective <= optimum.objective + gap * abs(match.objective) + rounding
    assert (match.obstacle is None) == (len(costs) > 0)


@settings(max_examples=80)
@given(seeds, st.integers(1, 5), st.integers(1, 6))
def test_tiny_programs_reach_the_optimum_of_brute_force(seed, treated, controls):
    program = random_program(seed, treated, controls)
    assert_agrees(program, brute_force(program), gap=0)


@given(seeds, st.integers(6, 16), st.integers(8, 22), st.sampled_from([0, 1e-4, 0.05]))
def test_small_programs_agree_with_the_whole_program_in_highs(seed, treated, controls, gap):
    program = random_program(seed, treated, controls)
    assert_agrees(program, whole_program(program), gap)


@given(seeds, st.sampled_from([1, -1]))
def test_a_score_split_by_a_cutoff_reaches_the_optimum_of_brute_force(seed, direction):
    program = random_program(seed, 5, 6)
    ours, theirs = (np.abs(side[:, :1]) for side in vars(program.cost.coordinates).values())
    program = replace(program, cost=Cost(BySide(50 + direction * ours, 50 - direction * theirs)))
    assert_agrees(program, brute_force(program), gap=0)
