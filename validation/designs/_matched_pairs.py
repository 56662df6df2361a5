"""`matched-pairs`, at the pair counts of Keele, Titiunik and Zubizarreta's Table 2 and at small ones."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import estimators
from estimators.core.arrays import Floats
from estimators.core.result import Estimate, Result
from validation.design import (
    Design,
    Event,
    Interval,
    Observation,
    finding,
    interval,
    power,
    size,
    warning,
)

SHIFT = 0.3
HIDDEN_BIAS = 1.5


def analyse(treated: Floats, control: Floats, school: Floats | None = None, **fields: Any) -> Result:
    pairs = len(treated)
    people = {"pair": np.tile(np.arange(pairs), 2), "treated": np.repeat([1, 0], pairs), "y": np.r_[treated, control]}
    if school is not None:
        people["school"], fields["cluster"] = np.tile(school, 2), "school"
    request = {"pair": "pair", "treatment": "treated", "outcomes": ["y"]} | fields
    return estimators.run("matched-pairs", dataset=pd.DataFrame(people), **request)


def votes(rng: np.random.Generator, pairs: int, effect: float) -> tuple[Result, int]:
    """The analysis, and how many votes treatment caused. Turnout without it is 78%, as in Milwaukee."""
    chance, draws = rng.uniform(0.66, 0.9, pairs), rng.uniform(size=(2, pairs))
    voted = draws[0] < chance + effect
    return analyse(1.0 * voted, 1.0 * (draws[1] < chance)), int(voted.sum() - (draws[0] < chance).sum())


def one_sided_bounds(row: Estimate, caused: int) -> Iterator[Interval]:
    """Null bounds say that even no vote caused is too many: the upper one misses, and the lower one holds."""
    lower, upper = row.ci_low is None or row.ci_low <= caused, row.ci_high is not None and caused <= row.ci_high
    yield Interval("`attributable_effect`, lower bound", caused, row.estimate, None, lower, "conservative")
    yield Interval("`attributable_effect`, upper bound", caused, None, None, upper, "conservative")


def turnout(rng: np.random.Generator, pairs: int, effect: float) -> Iterator[Observation]:
    result, caused = votes(rng, pairs, effect)
    yield interval("`risk_difference`", finding(result), effect)
    yield from one_sided_bounds(result.find("attributable_effect"), caused)
    yield power("McNemar", result.find("attributable_effect").p_value)
    yield size("McNemar", votes(rng, pairs, 0)[0].find("attributable_effect").p_value, "conservative")


def skewed(rng: np.random.Generator, pairs: int) -> Iterator[Observation]:
    treated, control = rng.lognormal(rng.normal(0, 0.5, pairs), 1, (2, pairs))
    result = analyse(treated + SHIFT, control)
    yield interval("`mean_difference`", finding(result), SHIFT)
    yield interval("`hodges_lehmann`", result.find("hodges_lehmann"), SHIFT)
    yield power("signed rank", result.find("hodges_lehmann").p_value)


def absences(rng: np.random.Generator, pairs: int) -> Iterator[Observation]:
    treated, control = rng.poisson(rng.gamma(1.5, 1, pairs), (2, pairs)).astype(float)
    result = analyse(treated, control)
    yield interval("`mean_difference`", finding(result), 0)
    yield interval("`hodges_lehmann`", result.find("hodges_lehmann"), 0, "conservative")
    yield size("signed rank", result.find("hodges_lehmann").p_value)


def schools(rng: np.random.Generator, pairs: int, count: int, spread: float) -> Iterator[Observation]:
    """Pairs lie inside schools of unequal size, and each school has its own effect."""
    school = rng.choice(count, pairs, p=rng.dirichlet(np.full(count, 3)))
    treated, control = rng.normal(size=(2, pairs))
    result = analyse(treated + rng.normal(SHIFT, spread, count)[school], control, 1.0 * school)
    yield interval("`mean_difference` with `cluster`", finding(result), SHIFT)
    yield interval("`hodges_lehmann`, which ignores clusters", result.find("hodges_lehmann"), SHIFT, None)
    yield warning(result, "dependent_pairs", deserved=True)


def hidden_bias(rng: np.random.Generator, pairs: int) -> Iterator[Observation]:
    """No effect, and the worst case: the member with the higher outcome has Γ times the odds of treatment."""
    higher, lower = np.sort(rng.normal(size=(2, pairs)), axis=0)[::-1]
    chosen = rng.uniform(size=pairs) < HIDDEN_BIAS / (1 + HIDDEN_BIAS)
    treated, control = np.where(chosen, higher, lower), np.where(chosen, lower, higher)
    for test, result in {
        "McNemar": analyse(1.0 * (treated > 0), 1.0 * (control > 0), gammas=[1, HIDDEN_BIAS]),
        "signed rank": analyse(treated, control, gammas=[1, HIDDEN_BIAS]),
    }.items():
        ignoring, allowing = result.table("sensitivity")["p_upper"]
        yield Event(f"{test} rejects at Γ = 1", bool(ignoring < 0.05))
        yield size(f"{test} at the true Γ", allowing, "conservative")


def attrition(rng: np.random.Generator, pairs: int, selective: bool) -> Iterator[Observation]:
    """A tenth of the outcomes are missing at random. If `selective`, so is the lowest tenth of the controls'."""
    outcomes = rng.normal(size=(2, pairs))
    treated, control = np.where(rng.uniform(size=outcomes.shape) < 0.1, np.nan, outcomes)
    result = analyse(treated + SHIFT, np.where(selective & (control < -1.28), np.nan, control))
    yield interval("`mean_difference`", finding(result), SHIFT, None if selective else "nominal")
    yield warning(result, "differential_attrition", deserved=selective)


DESIGNS = [
    Design("matched-pairs", name, draw)
    for name, draw in {
        "4,371 pairs, yes/no": partial(turnout, pairs=4371, effect=0.028),
        "40 pairs, yes/no": partial(turnout, pairs=40, effect=0.1),
        "2,475 pairs, skewed outcome": partial(skewed, pairs=2475),
        "25 pairs, skewed outcome": partial(skewed, pairs=25),
        "200 pairs, counts with ties and zeros, no effect": partial(absences, pairs=200),
        "600 pairs in 20 unequal schools whose effects differ": partial(schools, pairs=600, count=20, spread=0.4),
        "536 pairs, hidden bias of Γ = 1.5, no effect": partial(hidden_bias, pairs=536),
        "536 pairs, outcomes missing at random": partial(attrition, pairs=536, selective=False),
        "536 pairs, the lowest controls missing": partial(attrition, pairs=536, selective=True),
    }.items()
]
