from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from estimators.core.errors import EstimationError
from estimators.engines.matching.program import BySide, Cost, FineBalance, MeanBalance, Obstacle, Program
from estimators.engines.matching.solve import recheck
from tests.estimators.engines.matching.oracles import cost_matrix, is_balanced, whole_program
from tests.estimators.engines.matching.programs import border_voters, lalonde, matched, new_jersey, with_median_reward
from tests.public_data import public_file


def both(treated, control):
    return BySide(np.array(treated), np.array(control))


def on_a_line(treated, control, reward=10.0, balance=(), **cost):
    points = both(np.array(treated, float)[:, None], np.array(control, float)[:, None])
    cells = BySide(np.zeros(len(treated), int), np.zeros(len(control), int))
    return Program(cells, Cost(points, **cost), reward, balance)


@pytest.mark.parametrize(("treated", "controls"), [(300, 700), (600, 250)])
@pytest.mark.parametrize(
    "shape", [{}, {"squared": True}, {"caliper": 400}, {"far_beyond": 300, "far_weight": 10}], ids=str
)
def test_without_balance_the_match_is_the_best_assignment(treated, controls, shape):
    program = border_voters(treated, controls, cells=2)
    program = with_median_reward(replace(program, cost=replace(program.cost, **shape), balance=()))
    gains = np.minimum(cost_matrix(program) - program.pair_reward, 0)
    best = gains[linear_sum_assignment(gains)].sum()
    match = matched(program, gap=0)
    assert (match.objective, match.bound) == pytest.approx((best, best), rel=1e-10)


def test_the_most_pairs_inside_a_caliper_is_the_largest_matching_of_least_cost():
    program = border_voters(300, 400)
    program = replace(program, cost=replace(program.cost, caliper=500), balance=(), pair_reward="max_pairs")
    costs = cost_matrix(program)
    chosen = costs[linear_sum_assignment(np.minimum(costs, 1e6))]
    chosen = chosen[np.isfinite(chosen)]
    match = matched(program, gap=0)
    assert len(match.costs) == len(chosen) < 300
    assert match.objective == pytest.approx(chosen.sum(), rel=1e-10)


@pytest.mark.parametrize("reward", ["median", "max_pairs"])
@pytest.mark.parametrize("design", ["covariates", "distance"])
def test_new_jersey_voters_within_750_m_reach_the_gap(design, reward):
    program = new_jersey(public_file("nj-voters.csv"), 0.75, design)
    match = matched(program if reward == "median" else replace(program, pair_reward=reward))
    assert match.status == "optimal"
    assert match.gap <= 1e-4
    assert len(match.costs) > 600
    assert is_balanced(program, match.treated, match.control)


def test_lalonde_reaches_the_gap_with_means_within_a_hundredth_of_a_deviation():
    program = lalonde(public_file("lalonde.csv"), 0.01)
    match = matched(program)
    assert match.status == "optimal"
    assert len(match.costs) > 100
    assert is_balanced(program, match.treated, match.control)


def test_balance_holds_inside_each_of_many_districts():
    program = border_voters(600, 1_500)
    districts = BySide(np.arange(600) % 20, np.arange(1_500) % 20)
    program = replace(program, balance=(replace(program.balance[0], within=districts), program.balance[1]))
    match = matched(program, gap=1e-3)
    assert match.status == "optimal"
    assert (districts.treated[match.treated] == districts.control[match.control]).all()
    assert is_balanced(program, match.treated, match.control)


def test_the_order_of_rows_changes_neither_the_objective_nor_the_costs():
    program = border_voters(200, 500, cells=2)
    ours, theirs = (np.random.default_rng(1).permutation(count) for count in (200, 500))

    def shuffled(sides):
        return BySide(sides.treated[ours], sides.control[theirs])

    fine, *means = program.balance
    reordered = Program(
        shuffled(program.cells),
        Cost(shuffled(program.cost.coordinates)),
        program.pair_reward,
        (replace(fine, categories=shuffled(fine.categories)), *(replace(m, values=shuffled(m.values)) for m in means)),
    )
    first, second = matched(program), matched(reordered)
    assert first.objective == second.objective
    assert sorted(first.costs) == sorted(second.costs)


def test_among_identical_controls_the_seed_chooses_and_not_the_place_in_the_file():
    program = on_a_line([0] * 100, [1] * 1_000)
    first, again, other = matched(program), matched(program), matched(program, seed=1)
    assert first.control.tolist() == again.control.tolist() != other.control.tolist()
    assert 400 < first.control.mean() < 600


def test_a_reward_of_zero_takes_the_pairs_that_cost_nothing():
    match = matched(on_a_line([0, 0, 0, 5], [0, 0, 6], reward=0.0))
    assert (match.costs.tolist(), match.objective, match.gap, match.status) == ([0, 0], 0, 0, "optimal")


@pytest.mark.parametrize("scale", [1e-20, 1e15])
def test_the_units_of_measure_do_not_change_the_optimum(scale):
    program = border_voters(20, 50)
    points, (fine, age, _) = program.cost.coordinates, program.balance
    scaled = Program(
        program.cells,
        Cost(BySide(points.treated * scale, points.control * scale)),
        program.pair_reward * scale,
        (fine, MeanBalance("age", BySide(age.values.treated * scale, age.values.control * scale), scale)),
    )
    optimum = whole_program(replace(program, balance=(fine, age))).objective
    assert matched(scaled, gap=0).objective / scale == pytest.approx(optimum)


def test_a_mean_that_misses_by_a_hair_is_not_accepted():
    rule = MeanBalance("age", both([0.0, 50.0], [1 + 1e-6, 50.5]), 0.75)
    match = matched(on_a_line([0, 5], [0, 5], balance=(rule,)), gap=0)
    assert (match.treated.tolist(), match.control.tolist(), match.status) == ([1], [1], "optimal")


def test_cells_without_controls_are_reported_and_left_unmatched():
    match = matched(replace(on_a_line([0, 1, 2], [0, 1]), cells=both([7, 3, 9], [3, 4])))
    assert (match.treated.tolist(), match.cells_without_controls.tolist()) == ([1], [7, 9])


AGE = MeanBalance("age", both([20.0, 40.0], [20.0, 60.0]), 1)
PARTY = FineBalance("party", both([0, 1], [1, 2]))
SEX = FineBalance("sex", both([0, 0], [0, 0]))
INCOME = MeanBalance("income", both([1.0, 2.0], [8.0, 9.0]), 1)


@pytest.mark.parametrize(
    ("program", "obstacle"),
    [
        (replace(on_a_line([0], [1]), cells=both([0], [1])), Obstacle("cells")),
        (on_a_line([0], []), Obstacle("cells")),
        (on_a_line([0], [3], caliper=2), Obstacle("caliper")),
        (on_a_line([0], [3], reward="max_pairs", caliper=2), Obstacle("caliper")),
        (on_a_line([0], [3], reward=2.0), Obstacle("reward")),
        (on_a_line([0], [3], reward=0.0), Obstacle("reward")),
        (on_a_line([0], [0], reward=-1.0), Obstacle("reward")),
        (on_a_line([0, 1], [2, 3], balance=(AGE, INCOME, SEX)), Obstacle("balance", ("income",))),
        (on_a_line([0, 1], [2, 3], "max_pairs", (AGE, SEX, PARTY)), Obstacle("balance", ("age", "party"))),
    ],
)
def test_an_empty_match_names_its_obstacle(program, obstacle):
    match = matched(program)
    assert (len(match.costs), match.objective, match.gap, match.status) == (0, 0, 0, "optimal")
    assert match.obstacle == obstacle


@pytest.mark.parametrize(
    ("change", "rule"),
    [
        ({"balance": (INCOME,)}, "income"),
        ({"balance": (PARTY,)}, "party"),
        ({"balance": (replace(SEX, within=both([0, 1], [1, 0])),)}, "sex"),
        ({"cells": both([0, 1], [1, 0])}, "exact matching"),
        ({"cost": on_a_line([0, 5], [1, 6], caliper=0.5).cost}, "the caliper"),
    ],
)
def test_the_recheck_withholds_a_match_that_breaks_a_rule(change, rule):
    program = on_a_line([0, 5], [1, 6])
    match = matched(program)
    with pytest.raises(EstimationError, match=rule):
        recheck(replace(program, **change), match)
