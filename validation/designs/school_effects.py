"""School effects: attending the sector adds the same to everyone's result."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

import estimators
from estimators.core.result import Result
from estimators.methods.school_effects.experiments import MODELS
from estimators.methods.school_effects.spec import MAIN_MODELS
from validation.design import (
    Design,
    Observation,
    Target,
    finding,
    interval,
    power,
    robust_set,
    size,
    warning,
)
from validation.designs._districts import city, enrol, exam_schools, family_study, request, untreated

EFFECT = 0.2


def _run(fields: dict[str, Any], models: Sequence[str] = MAIN_MODELS) -> Result:
    return estimators.run("school-effects", **fields, models=list(models))


def _intervals(result: Result, models: Sequence[str] = MAIN_MODELS, target: Target = "nominal") -> list[Observation]:
    return [interval(f"`{model}`", result.find("effect", model=model), EFFECT, target) for model in models]


def _robust_sets(result: Result, models: Sequence[str] = MAIN_MODELS) -> Iterator[Observation]:
    for model in models:
        yield robust_set(f"Anderson-Rubin set of `{model}`", result.find("effect", model=model), EFFECT)


def _sizes(result: Result, check: str) -> Iterator[Observation]:
    p_values = result.table(check).set_index("model")["p_value"]
    for model in MAIN_MODELS:
        yield size(f"{check} test of `{model}`", p_values[model])


def chicago(rng: Generator) -> Iterator[Observation]:
    """As in the paper: six choices, four tiers, a first stage near 0.38 and some 5,300 at risk with an outcome."""
    district = exam_schools(rng, 8000, [160, 180, 200, 220, 240, 260, 280, 300, 400], 6, tiers=True)
    attends = ~np.isnan(enrol(rng, district, 0.4))
    outcome, missing = untreated(rng, district) + EFFECT * attends, rng.random(8000) < 0.08
    result = _run(request(district, outcome, missing, balance=["prior"]), [*MODELS, "ols"])
    yield from _intervals(result, list(MODELS))
    yield from _intervals(result, ["ols"], None)
    yield from _robust_sets(result, ["school_offers"])
    yield power("`school_offers`", result.find("effect", model="school_offers").p_value)
    yield from _sizes(result, "balance")
    yield from _sizes(result, "attrition")
    for code in ("imbalance", "differential_attrition", "effects_differ_by_school"):
        yield warning(result, code, deserved=False)


def small_schools(rng: Generator) -> Iterator[Observation]:
    """The district settles ties by a lottery that is not in the files. School 4 is everyone's last chance."""
    district = exam_schools(rng, 1200, [25, 35, 45, 110], 3, tiers=False)
    people = district.tables["applicants"]
    people["score"] = np.round(10 * people["score"])
    attends = ~np.isnan(enrol(rng, district, -0.5))
    outcome = untreated(rng, district) + EFFECT * attends
    result = _run(request(district, outcome, balance=["prior"]), [*MAIN_MODELS, "sharp_sample"])
    yield from _intervals(result)
    yield interval("`sharp_sample` of the least selective school", result.find("effect", school="4"), EFFECT)
    yield from _robust_sets(result)
    yield warning(result, "imbalance", deserved=False)


def lotteries(rng: Generator) -> Iterator[Observation]:
    """Four schools share a lottery and two rank by a test. The sector is two of the former and one of the latter."""
    district, sector = city(rng, 2000, 6, ["lottery", "lottery", "test"]), [1, 2, 3]
    attends = np.isin(enrol(rng, district, -0.5), sector)
    result = _run(request(district, untreated(rng, district) + EFFECT * attends, sector=sector, balance=["prior"]))
    yield from _intervals(result)
    yield from _robust_sets(result)
    yield size("balance test of the lottery numbers", result.table("lottery_balance")["p_value"].item())
    for code in ("imbalance", "weak_first_stage", "many_instruments"):
        yield warning(result, code, deserved=False)


def small_lotteries(rng: Generator) -> Iterator[Observation]:
    """Eighty schools of 20 seats share a lottery, and win rates differ by school, list and priority."""
    district, sector = city(rng, 2000, 80, ["lottery"]), list(range(1, 65))
    attends = np.isin(enrol(rng, district, -0.5), sector)
    result = _run(request(district, untreated(rng, district) + EFFECT * attends, sector=sector))
    yield from _intervals(result)
    yield from _robust_sets(result, ["school_offers"])


def lottery_market(rng: Generator) -> Iterator[Observation]:
    """Forty-five schools share a lottery. Lists and priorities give many applicants a chance that nobody else has."""
    district, sector = city(rng, 2200, 45, ["lottery"], choices=8), list(range(1, 31))
    district.tables["schools"]["seats"] = rng.integers(15, 65, 45)
    attends = np.isin(enrol(rng, district, -0.5), sector)
    result = _run(request(district, untreated(rng, district) + EFFECT * attends, sector=sector, balance=["prior"]))
    yield interval("the finding", finding(result, term="effect"), EFFECT)
    yield from _intervals(result)
    yield from _sizes(result, "balance")


def families(rng: Generator) -> Iterator[Observation]:
    """Siblings across three grades, twins who share a number, guarantees, and two tickets for low-income families."""
    result = _run(family_study(rng, 1500, EFFECT))
    yield from _intervals(result)
    yield size("balance test of `any_offer`", result.table("balance").set_index("model")["p_value"]["any_offer"])
    yield size("balance test of the lottery numbers", result.table("lottery_balance")["p_value"].item())


def many_offers(rng: Generator) -> Iterator[Observation]:
    """Everyone enters one lottery. The keenest 31%, who do better anyway, get in without an offer, and 84% with one."""
    district = city(rng, 1500, 75, ["lottery"], choices=1)
    people, applications = district.tables["applicants"], district.tables["applications"]
    district.tables["schools"]["seats"] = 8
    enrol(rng, district, 0)
    attends = district.ambition > np.where(people["offered"].notna(), -1, 0.5)
    people["enrolled"] = applications["school"].where(attends)
    result = _run(request(district, untreated(rng, district) + EFFECT * attends))
    yield from _intervals(result, ["school_offers"], None)
    yield from _intervals(result, ["any_offer"])
    yield from _robust_sets(result, ["school_offers"])
    yield warning(result, "many_instruments", deserved=True)


def rare_traits(rng: Generator) -> Iterator[Observation]:
    """One in ten wins. One in a hundred has the trait, and as many lack the outcome, all at random."""
    district = city(rng, 1000, 1, ["lottery"], choices=1)
    district.tables["schools"]["seats"], district.tables["applications"]["priority"] = 100, 1
    district.tables["applicants"]["rare"] = (rng.random(1000) < 0.01).astype(float)
    attends = ~np.isnan(enrol(rng, district, -0.5))
    outcome, missing = untreated(rng, district) + EFFECT * attends, rng.random(1000) < 0.01
    result = _run(request(district, outcome, missing, balance=["rare"]), ["any_offer"])
    yield from _intervals(result, ["any_offer"])
    for code in ("imbalance", "differential_attrition"):
        yield warning(result, code, deserved=False)
    event = (rng.random(1000) < 0.01).astype(float)
    rare = _run(request(district, event, missing), ["any_offer"])
    yield interval(
        "`any_offer`, a yes/no outcome that 1% have", rare.find("effect", model="any_offer"), 0, "conservative"
    )
    yield warning(rare, "few_events", deserved=True)


def weak_take_up(rng: Generator) -> Iterator[Observation]:
    """An offer raises enrolment from 31% to 50%. Results are log-normal, and 60 feeder schools shift them."""
    district = exam_schools(rng, 1500, [100, 150, 200], 2, tiers=False)
    people = district.tables["applicants"]
    keenness = 0.5 * district.ambition + 0.87 * rng.normal(size=1500)
    enrol(rng, district, 0)
    attends = keenness > np.where(people["offered"].notna(), 0, 0.5)
    people["enrolled"] = people["offered"].fillna(people["choice_1"]).where(attends)
    people["feeder"] = feeder = rng.integers(0, 60, 1500)
    outcome = np.exp(0.6 * untreated(rng, district)) + 0.35 * rng.normal(size=60)[feeder] + EFFECT * attends
    result = _run(request(district, outcome, cluster="feeder"))
    yield from _robust_sets(result)
    yield from _intervals(result, target=None)
    yield warning(result, "weak_first_stage", deserved=True)


def rigged_lottery(rng: Generator) -> Iterator[Observation]:
    """The most ambitious 16% keep the best of three numbers, and leave the district half the time if they lose."""
    district, sector = city(rng, 2000, 4, ["lottery"]), [1, 2]
    people, favoured = district.tables["applicants"], district.ambition > 1
    numbers = rng.random((3, 2000))
    people["lottery"] = np.where(favoured, numbers.min(axis=0), numbers[0])
    attends = np.isin(enrol(rng, district, -0.5), sector)
    left = rng.random(2000) < np.where(favoured & ~people["offered"].isin(sector), 0.5, 0.05)
    outcome = untreated(rng, district) + EFFECT * attends
    result = _run(request(district, outcome, left, sector=sector, balance=["prior"]), ["any_offer"])
    yield from _intervals(result, ["any_offer"], None)
    yield warning(result, "imbalance", deserved=True)
    yield warning(result, "differential_attrition", deserved=True)


def sorting(rng: Generator) -> Iterator[Observation]:
    """Of those within 0.4 of a standard deviation below the cutoff, the most ambitious 30% are re-marked above it."""
    district = exam_schools(rng, 2000, [600], 1, tiers=False)
    people = district.tables["applicants"]
    short = people["score"].nlargest(600).min() - people["score"]
    near = short.between(0, 0.4, inclusive="neither")
    moved = near & (district.ambition > np.quantile(district.ambition[near], 0.7))
    people["score"] += 2 * short * moved
    district.tables["schools"]["seats"] += moved.sum()
    attends = ~np.isnan(enrol(rng, district, -0.5))
    result = _run(request(district, untreated(rng, district) + EFFECT * attends, balance=["prior"]), ["any_offer"])
    yield from _intervals(result, ["any_offer"], None)
    yield warning(result, "imbalance", deserved=True)


DESIGNS = [
    Design("school-effects", "Chicago's 9 schools and 4 tiers, 8,000 applicants", chicago),
    Design("school-effects", "whole scores, 4 schools of 25 to 110 seats, 1,200 applicants", small_schools),
    Design("school-effects", "a lottery, a test and priorities, 6 schools, 2,000 applicants", lotteries),
    Design("school-effects", "64 lotteries of 20 seats with priorities, 2,000 applicants", small_lotteries),
    Design("school-effects", "a lottery market of 45 schools with 15 to 64 seats, 2,200 applicants", lottery_market),
    Design("school-effects", "siblings and weighted tickets, 18 programmes, 1,500 applicants", families),
    Design("school-effects", "75 lotteries of 8 seats, the keen get in anyway, 1,500 applicants", many_offers),
    Design("school-effects", "one in ten wins, 1% have a trait or no outcome, 1,000 applicants", rare_traits),
    Design("school-effects", "weak take-up, log-normal outcome, 60 clusters, 1,500 applicants", weak_take_up),
    Design("school-effects", "broken: a rigged lottery whose losers leave, 2,000 applicants", rigged_lottery),
    Design("school-effects", "broken: sorting at the cutoff, 2,000 applicants", sorting),
]
