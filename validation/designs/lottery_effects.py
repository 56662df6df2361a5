"""`lottery-effects`, with students who each enter up to three of many small lotteries."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

import estimators
from estimators.core.result import Result
from estimators.methods.lottery_effects.simulate import EFFECT, simulate_charters
from validation.design import Design, Observation, finding, interval, robust_set, serious_warning, size, warning


def _run(rows: pd.DataFrame, **fields: Any) -> Result:
    request = {"student": "student", "lottery": ["school", "year"], "won": "won", "covariates": ["baseline"]}
    return estimators.run("lottery-effects", dataset=rows, **request | fields)


def small_lotteries(rng: Generator, one_number: bool) -> Iterator[Observation]:
    rows = simulate_charters(rng, 600, 12, 3, one_number=one_number)
    result = _run(rows.assign(none=rows["reading"] - 2 * EFFECT * rows["attended"]), treatment="years_attended",
                  outcomes=["math", "none"])  # fmt: skip
    yield interval("`effect` of a year", finding(result, term="effect", variable="math"), EFFECT)
    yield robust_set("its Anderson-Rubin set", result.find("effect", variable="math"), EFFECT)
    yield interval("`itt`, with no effect", finding(result, term="itt", variable="none"), 0)
    yield size("attrition", float(result.table("attrition")["p_value"].iloc[0]))
    yield serious_warning(result)


def groups_and_wait_lists(rng: Generator) -> Iterator[Observation]:
    rows = simulate_charters(rng, 1_500, 6, 2)
    sender = rng.integers(0, 60, 1_501)[rows["student"]]
    rows = rows.assign(sender=sender, reading=rows["reading"] + rng.normal(0, 0.3, 60)[sender])
    fields = {"other_offers": ["wait_list_offer"], "by": "low_income", "cluster": "sender", "covariates": []}
    result = _run(rows, treatment="attended", outcomes=["reading"], **fields)
    yield interval("`effect` of attending", finding(result, term="effect", group="all"), 2 * EFFECT)
    p_value = result.table("group_differences")["p_value"].iloc[0]
    yield size("the groups' difference", None if np.isnan(p_value) else float(p_value))


def weak_take_up(rng: Generator) -> Iterator[Observation]:
    result = _run(simulate_charters(rng, 600, 4, 1, take_up=0.12), treatment="attended", outcomes=["reading"])
    yield robust_set("the Anderson-Rubin set", result.find("effect"), 2 * EFFECT)
    yield interval("the finding", finding(result, term="effect"), 2 * EFFECT, "conservative")


def losers_leave(rng: Generator) -> Iterator[Observation]:
    rows = simulate_charters(rng, 2_000, 4, 1, losers_leave=0.2)
    result = _run(rows, treatment="attended", outcomes=["reading"], covariates=[])
    yield warning(result, "differential_attrition", deserved=True)
    yield interval("`effect`, which is not the effect", result.find("effect"), 2 * EFFECT, None)
    for row in (row for row in result.estimates if row.term == "effect_bounds"):
        yield interval("`effect_bounds`", row, 2 * EFFECT, "conservative")


_design = partial(Design, "lottery-effects")
DESIGNS = [
    _design("600 students in 36 lotteries, separate draws", partial(small_lotteries, one_number=False)),
    _design("600 students in 36 lotteries, one number each", partial(small_lotteries, one_number=True)),
    _design("two offers, two groups, 60 clusters", groups_and_wait_lists),
    _design("an offer adds 6 points to attendance", weak_take_up),
    _design("the ablest fifth leave unless they attend", losers_leave, 200),
]
