import math
from dataclasses import replace
from itertools import combinations

import numpy as np
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from estimators.core.method import Context
from estimators.engines.matching.assignment import PricedAssignment
from estimators.engines.matching.deadline import Deadline
from estimators.engines.matching.neighbourhood import within_reach
from estimators.engines.matching.subproblems import Pairs, split_into_subproblems
from tests.estimators.engines.matching.oracles import cost_matrix
from tests.estimators.engines.matching.programs import random_program


def least_cost(costs, treated, control):
    block = np.minimum(costs[np.ix_(treated, control)], 1e9)
    return block[linear_sum_assignment(block)].sum()


@given(st.integers(0, 2**32), st.floats(0.5, 10), st.integers(2, 30))
def test_any_choice_of_units_within_reach_has_its_best_pairing_in_the_neighbourhood(seed, reach, most_pairs):
    program = replace(random_program(seed, 5, 6), balance=())
    subproblems = split_into_subproblems(program, seed=0)
    assume(subproblems)
    subproblem = subproblems[0]
    costs = cost_matrix(program)[np.ix_(subproblem.units.treated, subproblem.units.control)]
    ours, theirs = costs.shape
    prices = np.random.default_rng(seed).normal(-3, 3, ours + theirs)
    assignment = PricedAssignment(subproblem, None, Deadline.after(math.inf, Context()))
    assignment.solve(prices)
    floor = assignment.prove(0.0)

    around = within_reach(subproblem, assignment, reach, most_pairs)
    inside, pairs = np.full(costs.shape, np.inf), Pairs.joined(around.base, around.others)
    inside[pairs.treated, pairs.control] = pairs.costs
    for count in range(min(costs.shape) + 1):
        for treated in combinations(range(ours), count):
            for control in combinations(range(theirs), count):
                units = [*treated, *(ours + j for j in control)]
                value = least_cost(costs, treated, control) + prices[units].sum()
                assert value >= floor - 1e-8
                if value < floor + around.reach - 1e-8:
                    assert set(np.flatnonzero(~around.optional)) <= set(units)
                    assert least_cost(inside, treated, control) <= least_cost(costs, treated, control) + 1e-8
