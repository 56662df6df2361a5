import math
import threading
from dataclasses import replace
from itertools import count

import highspy
import numpy as np
import pytest
from scipy import sparse

from estimators.core.errors import Interrupted
from estimators.core.method import Context
from estimators.engines.matching import deadline as deadline_module
from estimators.engines.matching.deadline import Deadline, cancellable
from estimators.engines.matching.highs import Goal, IntegerProgram, LinearConstraint, minimize
from estimators.engines.matching.program import BySide, FineBalance
from tests.estimators.engines.matching.oracles import is_balanced
from tests.estimators.engines.matching.programs import border_voters, matched


@pytest.mark.parametrize("reward", [2_500.0, "max_pairs"])
def test_wherever_time_runs_out_the_match_is_balanced_and_large_and_the_bound_is_valid(monkeypatch, reward):
    program = replace(border_voters(400, 1_000), pair_reward=reward)
    best = matched(program)
    for looks in (0, 3, 10, 25):
        seen = count()
        monkeypatch.setattr(Deadline, "seconds_left", property(lambda _, seen=seen, looks=looks: looks - next(seen)))
        match = matched(program)
        assert match.status == "time_limit"
        assert is_balanced(program, match.treated, match.control)
        assert len(match.costs) > 0.6 * len(best.costs)
        assert match.bound <= min(match.objective, best.objective)


def test_fine_balance_on_hundreds_of_categories_has_a_large_match_before_the_climb_ends(monkeypatch):
    program, draw = border_voters(400, 1_000), np.random.default_rng(0)
    streets = FineBalance("street", BySide(draw.integers(0, 150, 400), draw.integers(0, 150, 1_000)))
    program, seen = replace(program, balance=(*program.balance, streets)), count()
    monkeypatch.setattr(Deadline, "seconds_left", property(lambda _: 40 - next(seen)))
    match = matched(program)
    assert match.status == "time_limit"
    assert is_balanced(program, match.treated, match.control)
    assert len(match.costs) > 300


@pytest.mark.parametrize("looks", [0, 5, 40])
def test_a_cancel_interrupts_the_solve(looks):
    seen = count()
    with pytest.raises(Interrupted):
        matched(border_voters(400, 1_000), context=Context(should_stop=lambda: next(seen) >= looks))


def test_a_cancel_reaches_highs_in_the_middle_of_a_search_that_would_take_days():
    # A market split problem (Cornuéjols and Dawande 1999).
    weights = np.random.default_rng(0).integers(0, 100, (7, 60)).astype(float)
    halves = weights.sum(axis=1) // 2
    model = IntegerProgram(
        0.0, np.ones(60), 0.0, 1.0, True, [LinearConstraint(sparse.csr_array(weights), halves, halves)]
    )
    goal = Goal(count=None, reward=0.0, cutoff=math.inf, enough=-math.inf, gap=0.0, nodes=10**9, scale=1.0)
    seen = count()
    deadline = Deadline.after(60, Context(should_stop=lambda: next(seen) > 20))
    with pytest.raises(Interrupted):
        cancellable(lambda _: minimize(model, goal, deadline), Context())
    assert next(seen) < 100, "HiGHS went on asking after it was told to stop"


def test_the_time_limit_does_not_wait_for_a_highs_that_never_looks_up(monkeypatch):
    release, ended = threading.Event(), threading.Event()
    monkeypatch.setattr(highspy.Highs, "run", lambda _: (release.wait(30), ended.set()))
    monkeypatch.setattr(Deadline, "seconds_left", 0.01)
    monkeypatch.setattr(deadline_module, "GRACE_S", 0.01)
    program = border_voters(200, 500)
    match = matched(program)
    assert not ended.is_set()
    release.set()
    assert match.status == "time_limit"
    assert len(match.costs) > 120
    assert is_balanced(program, match.treated, match.control)


def test_a_cancel_does_not_wait_for_work_that_never_looks_up(monkeypatch):
    monkeypatch.setattr(deadline_module, "GRACE_S", 0.01)
    release, ended = threading.Event(), threading.Event()

    def deaf(_):
        release.wait(30)
        ended.set()

    with pytest.raises(Interrupted):
        cancellable(deaf, Context(should_stop=lambda: True))
    assert not ended.is_set()
    release.set()


def test_progress_rises_from_0_and_stays_under_1():
    shares = []
    matched(border_voters(200, 500), context=Context(report=lambda share, _: shares.append(share)))
    assert shares == sorted(shares)
    assert shares[0] == 0 < shares[-1] < 1
