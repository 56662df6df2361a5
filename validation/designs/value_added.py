"""`value-added`, in districts whose schools' effects are drawn afresh for each sample."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

import estimators
from estimators.core.result import Result
from estimators.core.spec import replace_datasets
from estimators.methods.value_added.simulate import ADMISSIONS, SPREAD, simulate_district
from validation.design import Design, Event, Interval, Observation, Target, interval, warning
from validation.designs._districts import city, enrol, request

FIELDS = {"outcomes": ["math"], "covariates": ["baseline", "low_income"]}


def _of_schools(result: Result, effects: pd.Series, target: Target = "nominal") -> Iterator[Observation]:
    """Every school is an observation, so that a rate is the share of schools."""
    schools = result.table("schools").set_index("school")
    ranked = schools["rank_low"].notna()
    truth = effects[schools.index] - np.average(effects[schools.index], weights=schools["students"] * ranked)
    for row in result.estimates:
        if row.term in ("value_added", "value_added_raw"):
            yield interval(f"`{row.term}`", row, truth[row.school], target if row.term == "value_added" else None)
    if effects.nunique() > 1:
        for name, rank in truth[ranked].rank(ascending=False).items():
            covered = bool(schools.at[name, "rank_low"] <= rank <= schools.at[name, "rank_high"])
            yield Interval("a school's rank", rank, None, None, covered, target and "conservative")


def _verdicts(result: Result, *, sound: bool) -> Iterator[Observation]:
    verdict = result.table("bias_test")["verdict"].iloc[0]
    yield Event(f"{'size' if sound else 'power'}: the lottery test", verdict == "failed", "nominal" if sound else None)
    yield Event("too weak to tell", verdict == "too_weak")
    yield interval(
        "`forecast_coefficient`, against 1", result.find("forecast_coefficient"), 1, "nominal" if sound else None
    )


def with_lotteries(rng: Generator, sorting: float) -> Iterator[Observation]:
    district = simulate_district(rng, 6_000, sorting=sorting)
    admissions = replace_datasets(ADMISSIONS, lambda name, field: district.tables[name])
    result = estimators.run("value-added", admissions=admissions, enrolled="enrolled", sector="sector", **FIELDS)
    yield from _verdicts(result, sound=not sorting)
    yield from _of_schools(result, district.value_added, None if sorting else "nominal")
    if not sorting:
        yield interval("`value_added_sd`", result.find("value_added_sd"), SPREAD)


def with_cutoffs(rng: Generator) -> Iterator[Observation]:
    """The score that two thirds of the schools rank by predicts results beyond the baseline."""
    district = city(rng, 5_000, 18, ["lottery", "test", "test"])
    enrolled, people = enrol(rng, district, -0.8), district.tables["applicants"]
    effects = pd.Series(SPREAD * rng.normal(size=18), index=np.arange(1, 19).astype(str))
    gain = np.append(0, effects)[np.nan_to_num(enrolled).astype(int)]
    outcome = 0.6 * people["prior"] + 0.02 * people["test"] + gain + 0.55 * rng.normal(size=len(people))
    result = estimators.run("value-added", **request(district, outcome.to_numpy(), covariates=["prior"]))
    yield from _verdicts(result, sound=True)
    yield from _of_schools(result, effects)


def controls_alone(rng: Generator, schools: int, spread: float, target: Target) -> Iterator[Observation]:
    """Schools of 12 to 200 students, whose intakes and whose errors' spreads differ."""
    school = np.repeat(np.arange(schools), np.geomspace(12, 200, schools).astype(int))
    effects = pd.Series(spread * rng.normal(size=schools), index=np.arange(schools).astype(str))
    baseline = rng.normal(0, 0.5, schools)[school] + rng.normal(size=len(school))
    noise = rng.uniform(0.45, 0.75, schools)[school] * rng.normal(size=len(school))
    rows = pd.DataFrame({"school": school, "baseline": baseline, "math": 0.75 * baseline + noise})
    rows["math"] += effects.to_numpy()[school]
    fields: dict[str, Any] = FIELDS | {"covariates": ["baseline"]}
    result = estimators.run("value-added", dataset=rows, school="school", **fields)
    yield from _of_schools(result, effects, target)
    yield warning(result, "no_spread", deserved=not spread)


_design = partial(Design, "value-added")
DESIGNS = [
    _design("40 schools with lotteries, a sound model", partial(with_lotteries, sorting=0)),
    _design("40 schools, families sort on a hidden 0.2", partial(with_lotteries, sorting=0.2), 200),
    _design("40 schools, families sort on a hidden 0.4", partial(with_lotteries, sorting=0.4), 200),
    _design("18 schools with cutoffs and lotteries, a sound model", with_cutoffs),
    _design("40 schools, no match", partial(controls_alone, schools=40, spread=SPREAD, target="nominal"), 250),
    _design("8 schools, no match", partial(controls_alone, schools=8, spread=SPREAD, target="nominal"), 250),
    _design("40 schools that do not differ", partial(controls_alone, schools=40, spread=0, target="conservative"), 200),
]
