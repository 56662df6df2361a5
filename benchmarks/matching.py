"""The matching solver against a compact program in HiGHS, and against one plain assignment of the same size."""

from collections.abc import Iterator
from functools import partial

import highspy
import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment

from benchmarks.measure import Row, in_fresh_process, interleaved, show, timed
from estimators.core.method import Context
from estimators.engines.matching.program import FineBalance, Match, Program
from estimators.engines.matching.solve import solve
from tests.estimators.engines.matching.oracles import cost_matrix
from tests.estimators.engines.matching.programs import border_voters

GAP = 1e-4
TIME_LIMIT_S = 300
PAPER = 2_704, 7_396


def run() -> Iterator[Row]:
    yield against_compact_program()
    (match, taken), gigabytes = in_fresh_process(timed_match, *PAPER)
    yield from at_the_papers_size(match, taken, gigabytes)
    yield from at_ten_times_the_papers_size(taken)


def against_compact_program() -> Row:
    """HiGHS runs with its presolve and without, and the faster counts. Building its program is not timed."""
    program = border_voters(500, 1_400, cells=4)
    matched(program)
    model = compact_program(program)
    peers = [partial(timed, partial(solve_in_highs, model, presolve)) for presolve in ("off", "choose")]
    (match, ours), *runs = interleaved(partial(timed, partial(matched, program)), *peers, rounds=3)
    for objective, _ in runs:
        assert match.bound <= objective + 1e-6
        assert abs(match.objective - objective) <= GAP * abs(objective)
    theirs = min(taken for _, taken in runs)
    detail = f"{ours:.3f} s against {theirs:.1f} s; both reach the optimum to within {GAP:g}"
    name = "matching 500 by 1,400 in 4 cells, against a compact program in HiGHS"
    return Row(name, theirs / ours, "times faster", at_least=100, detail=detail)


def compact_program(program: Program) -> highspy.HighsLp:
    """The program with a 0-1 variable a person, and a continuous one for each pair that costs less than the reward.

    Balance is written on the people. Once they are whole, so is a best pairing of them.
    """
    costs = cost_matrix(program) - program.pair_reward
    treated, control = np.nonzero(costs < 0)
    pairs, people = len(treated), sum(costs.shape)
    sign = np.repeat([1.0, -1.0], costs.shape)
    equal, at_most = [], []
    for rule in program.balance:
        if isinstance(rule, FineBalance):
            categories = np.append(rule.categories.treated, rule.categories.control)
            equal += [sign * (categories == category) for category in np.unique(categories)]
        else:
            values = sign * np.append(rule.values.treated, rule.values.control)
            at_most += [direction * values / rule.tolerance - (sign > 0) for direction in (1, -1)]
    ends = np.append(treated, len(costs) + control), np.tile(np.arange(pairs), 2)
    incidence = sparse.csr_array((np.ones(2 * pairs), ends), shape=(people, pairs))
    balance = sparse.csr_array(np.array(equal + at_most))
    matrix = sparse.block_array([[incidence, -sparse.eye_array(people)], [None, balance]], format="csc")

    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_ = np.append(costs[treated, control], np.zeros(people))
    model.col_lower_, model.col_upper_ = np.zeros(pairs + people), np.ones(pairs + people)
    model.row_lower_ = np.repeat([0, -np.inf], [people + len(equal), len(at_most)])
    model.row_upper_ = np.zeros(matrix.shape[0])
    model.integrality_ = [highspy.HighsVarType.kContinuous] * pairs + [highspy.HighsVarType.kInteger] * people
    model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    return model


def solve_in_highs(model: highspy.HighsLp, presolve: str) -> float:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, "mip_rel_gap": GAP, "presolve": presolve}.items():
        highs.setOptionValue(name, value)
    highs.passModel(model)
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getInfo().objective_function_value


def at_the_papers_size(match: Match, ours: float, gigabytes: float) -> Iterator[Row]:
    program = border_voters(*PAPER)
    costs = np.minimum(cost_matrix(program) - program.pair_reward, 0)
    theirs = timed(partial(linear_sum_assignment, costs))[1]
    name, detail = "matching 2,704 by 7,396 in one cell", f"{ours:.2f} s against {theirs:.2f} s"
    yield Row(f"{name}, time", ours / theirs, "times one linear_sum_assignment", at_most=5, detail=detail)
    yield Row(f"{name}, gap", match.gap, "", at_most=GAP, detail=f"{len(match.costs):,} pairs")
    yield Row(f"{name}, memory", gigabytes, "GB", at_most=1)


def at_ten_times_the_papers_size(at_one_tenth: float) -> Iterator[Row]:
    (match, ours), gigabytes = in_fresh_process(timed_match, *(10 * count for count in PAPER))
    name, detail = "matching 27,040 by 73,960 in one cell", f"{ours:.0f} s, {len(match.costs):,} pairs"
    yield Row(f"{name}, time", ours / TIME_LIMIT_S, "of the default time limit", at_most=1, detail=detail)
    growth = ours / at_one_tenth
    yield Row(
        f"{name}, growth", growth, "times the time", detail="for 10 times the people, and 100 times the possible pairs"
    )
    yield Row(f"{name}, gap", match.gap, "", detail=match.status)
    yield Row(f"{name}, memory", gigabytes, "GB", at_most=4)


def timed_match(treated: int, controls: int) -> tuple[Match, float]:
    """Timed once the kernels are loaded."""
    matched(border_voters(20, 40))
    program = border_voters(treated, controls)
    return timed(partial(matched, program))


def matched(program: Program) -> Match:
    return solve(program, gap=GAP, time_limit_s=TIME_LIMIT_S, seed=0, context=Context())


if __name__ == "__main__":
    show(run())
