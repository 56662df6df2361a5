"""Latent abilities, with the paper's loadings. At its size, gains fall with ability and truths are a population's."""

from collections.abc import Iterator, Sequence
from functools import cache, partial

import numpy as np
import pandas as pd
from numpy.random import Generator

import estimators
from estimators.core.arrays import Floats
from estimators.core.result import Result
from estimators.core.spec import replace_datasets
from estimators.engines.factor_model import simulate
from estimators.methods.latent_rd import simulate as simulate_market
from validation.design import (
    Design,
    Event,
    Observation,
    Target,
    finding,
    interval,
    robust_set,
    serious_warning,
    size,
    warning,
)
from validation.designs import _untidy_exams as untidy
from validation.designs._exam_schools import true_effects

APPLICANTS = 5179
REPLICATIONS = 50
_COVARIATES = ["tier", "low_income"]
_EXAM = ["reading", "verbal", "mathematics", "quantitative"]
_CHECKS = ("placebo_rejects", "disagrees_with_local_rd", "running_predicts_outcome")
_MISFITS = ("measures_do_not_fit", "skewed_ability")
_POPULATION = 1_000_000
_CUTOFF = 5


def _any_warning(result: Result, name: str, codes: Sequence[str], target: Target = None) -> Event:
    return Event(name, any(notice.code in codes for notice in result.warnings), target)


def _false_alarms(result: Result, of: str = "") -> Iterator[Event]:
    yield serious_warning(result, f"false alarm: any serious warning{of}")
    yield _any_warning(result, f"false alarm: `weak_overlap`{of}", ["weak_overlap"])


def _with_gaps(rng: Generator, table: pd.DataFrame) -> pd.DataFrame:
    """A quarter lack each earlier test, mostly those who did badly in the entrance exam."""
    chance = np.where(table["reading"] + table["mathematics"] < 0, 0.4, 0.1)
    return table.assign(**{name: table[name].mask(rng.random(len(table)) < chance) for name in ("english4", "math4")})


@cache
def _true_correlation() -> float:
    return float(np.asarray(np.corrcoef(simulate.pupils(_POPULATION, np.random.default_rng(0)).abilities))[0, 1])


def measurement(rng: Generator, gaps: bool = False, skewed: bool = False) -> Iterator[Observation]:
    table = simulate.pupils(APPLICANTS, rng, skewed=skewed).table
    table = _with_gaps(rng, table) if gaps else table
    result = estimators.run("factors", dataset=table, factors=simulate.FACTORS, covariates=_COVARIATES)
    verbal = simulate.MEASURES.index("verbal")
    for term, variable, truth in (
        ("loading", "verbal", simulate.LOADINGS[verbal]),
        ("log_sd_slope", "verbal", simulate.LOG_SD_SLOPES[verbal]),
        ("residual_factor_sd", "english", simulate.RESIDUAL_SDS[0]),
        ("factor_correlation", "english,math", _true_correlation()),
    ):
        yield interval(f"`{term}`", result.find(term, variable=variable), truth, None if skewed else "nominal")
    if skewed:
        yield warning(result, "skewed_ability", deserved=True)
    else:
        yield _any_warning(result, "false alarm: `measures_do_not_fit` or `skewed_ability`", _MISFITS)


def market(rng: Generator, gaps: bool = False) -> Iterator[Observation]:
    """Five years of applicants to three schools. `reform` reserves 70% of seats by tier, on the same fit."""
    tables = simulate_market.district(APPLICANTS, int(rng.integers(2**63)), years=5).tables
    if gaps:
        tables["applicants"] = _with_gaps(rng, tables["applicants"])
    request = replace_datasets(simulate_market.request(REPLICATIONS), lambda name, field: tables[name])
    fit = estimators.run("latent-rd", **request | {"outcomes": simulate_market.OUTCOMES[:1]})
    reform = estimators.run("reform", fit=fit, reforms=[simulate_market.TIER_REFORM])
    for (model, school, group), truth in true_effects().items():
        if gaps and group not in ("below", "not_offered", "affected"):
            continue
        if school is None:
            yield interval(f"`reform` by tier, `{group}`", reform.find("reassignment_effect", group), truth)
        else:
            row = fit.find("effect", group, model=model, school=school)
            yield interval(f"`{model}` at {school}, `{group}`", row, truth)
    yield size("placebo with no offer", fit.find("placebo", school=None).p_value)
    yield _any_warning(fit, "false alarm: any of the three checks", _CHECKS, "conservative")
    yield from _false_alarms(fit)
    yield from _false_alarms(reform, " in `reform`")


def untidy_market(rng: Generator, departures: untidy.Departures) -> Iterator[Observation]:
    """One school admits the top quarter. `reform` reserves 70% of its seats by tier, on the same fit."""
    fit = estimators.run("latent-rd", **untidy.request(untidy.applicants(rng, departures), REPLICATIONS))
    reform = estimators.run("reform", fit=fit, reforms=[simulate_market.TIER_REFORM])
    for group in ("below", "above"):
        row = finding(fit, term="effect", group=group, model="next_best")
        yield interval(f"`effect`, `{group}`", row, untidy.TRUE_EFFECT, "approximate")
    for group in ("affected", "affected,tier=1", "affected,tier=4"):
        row = finding(reform, term="reassignment_effect", group=group)
        yield interval(f"`reform` by tier, `{group}`", row, untidy.TRUE_EFFECT, "approximate")
    yield from _false_alarms(fit)
    yield from _false_alarms(reform, " in `reform`")


def _exam(rng: Generator, rows: int, skewed: bool, drive: float) -> tuple[pd.DataFrame, Floats, Floats]:
    """The score is a whole number, about eight to an sd. A trait that the model lacks adds `drive` to every section
    of the entrance exam, and as much to the untreated result. Also returns that result, and each person's gain."""
    people = simulate.pupils(rows, rng, skewed=skewed)
    table, ability, trait = people.table, people.abilities.mean(axis=0), drive * rng.normal(size=rows)
    table[_EXAM] = table[_EXAM].add(trait, axis=0)
    table["score"] = np.round(2.2 * table[_EXAM].sum(axis=1))
    return table, ability + trait, 0.25 - 0.35 * ability


@cache
def _true_gains(skewed: bool, drive: float) -> dict[str, float]:
    table, _, gain = _exam(np.random.default_rng(0), _POPULATION, skewed, drive)
    return {
        "below": float(gain[table["score"] < _CUTOFF].mean()),
        "above": float(gain[table["score"] >= _CUTOFF].mean()),
    }


def _fit_cutoff(table: pd.DataFrame, replications: int = REPLICATIONS, **cutoff: str) -> Result:
    return estimators.run(
        "latent-rd",
        cutoff={"dataset": table, "running": "score", "value": _CUTOFF, **cutoff},
        factors=simulate.FACTORS,
        covariates=_COVARIATES,
        outcomes=["y"],
        bootstrap={"replications": replications},
    )


def fuzzy_cutoff(rng: Generator) -> Iterator[Observation]:
    """The keenest 10% attend with no offer and 40% with one, and the noise in results is log-normal."""
    table, untreated, gain = _exam(rng, APPLICANTS, False, 0)
    keenness = rng.normal(size=APPLICANTS)
    table["attended"] = attended = keenness > np.where(table["score"] >= _CUTOFF, 0.25, 1.28)
    table["y"] = untreated + gain * attended + 0.2 * keenness + 0.4 * rng.lognormal(0, 0.75, APPLICANTS)
    result = _fit_cutoff(table, treatment="attended")
    for group, truth in _true_gains(False, 0).items():
        yield interval(f"`effect`, `{group}`", result.find("effect", group, model="next_best"), truth)
    below = result.find("effect", "below", model="next_best")
    yield robust_set("Fieller set, `below`", below, _true_gains(False, 0)["below"])
    yield _any_warning(result, "false alarm: any of the three checks", _CHECKS, "conservative")
    yield from _false_alarms(result)


def missing_exam(rng: Generator) -> Iterator[Observation]:
    """A fifth have a score, and none of the sections that made it."""
    table, untreated, gain = _exam(rng, APPLICANTS, False, 0)
    table["y"] = untreated + gain * (table["score"] >= _CUTOFF) + 0.4 * rng.normal(size=APPLICANTS)
    table.loc[rng.random(APPLICANTS) < 0.2, _EXAM] = np.nan
    result = _fit_cutoff(table)
    for group, truth in _true_gains(False, 0).items():
        yield interval(f"`effect`, `{group}`", result.find("effect", group, model="next_best"), truth)
    yield _any_warning(result, "false alarm: any of the three checks", _CHECKS, "conservative")
    yield from _false_alarms(result)
    yield warning(result, "running_not_determined", deserved=False)


def broken_cutoff(
    rng: Generator, codes: Sequence[str], skewed: bool = False, drive: float = 0, direct: float = 0
) -> Iterator[Observation]:
    """`direct` is the effect on the result of a standard deviation of the score itself."""
    table, untreated, gain = _exam(rng, APPLICANTS, skewed, drive)
    untreated = untreated + direct * table["score"] / table["score"].std()
    table["y"] = untreated + gain * (table["score"] >= _CUTOFF) + 0.4 * rng.normal(size=APPLICANTS)
    result = _fit_cutoff(table)
    for group, truth in _true_gains(skewed, drive).items():
        yield interval(f"`effect`, `{group}`", result.find("effect", group, model="next_best"), truth, None)
    for code in codes:
        yield warning(result, code, deserved=True)
    yield _any_warning(result, "warning: any check or misfit", _CHECKS + _MISFITS)


def one_factor_for_two(rng: Generator) -> Iterator[Observation]:
    table = simulate.pupils(APPLICANTS, rng).table
    request = {"factors": {"ability": simulate.MEASURES}, "covariates": _COVARIATES, "heteroskedastic": False}
    yield warning(estimators.run("factors", dataset=table, **request), "measures_do_not_fit", deserved=True)


_SIZE = f"{APPLICANTS:,} people"
_BOOTSTRAP = f"{_SIZE}, {REPLICATIONS} replications"
_UNTIDY = {
    "capped grades": untidy.Departures(),
    "capped grades, ceilings and floors": untidy.Departures(limits=True),
    "capped grades, a curved outcome": untidy.Departures(curved=True),
    "capped grades, a yes/no outcome": untidy.Departures(yes_no=True),
    "capped grades, ceilings and floors, a curved outcome": untidy.Departures(limits=True, curved=True),
}
DESIGNS = [
    Design("latent-rd", f"three schools, {_BOOTSTRAP}", market, 200),
    Design("latent-rd", f"three schools, missing measures, {_BOOTSTRAP}", partial(market, gaps=True), 200),
    Design("latent-rd", f"one cutoff, whole scores, low take-up, skewed outcome, {_BOOTSTRAP}", fuzzy_cutoff, 200),
    Design("latent-rd", f"one cutoff, the score's parts missing, {_BOOTSTRAP}", missing_exam, 200),
    *(
        Design(
            "latent-rd",
            f"one school, {name}, {untidy.APPLICANTS:,} people, {REPLICATIONS} replications",
            partial(untidy_market, departures=departures),
            200,
        )
        for name, departures in _UNTIDY.items()
    ),
    Design(
        "latent-rd",
        f"broken: skewed abilities, {_BOOTSTRAP}",
        partial(broken_cutoff, codes=["skewed_ability"], skewed=True),
        200,
    ),
    Design(
        "latent-rd",
        f"broken: a missing factor, {_BOOTSTRAP}",
        partial(broken_cutoff, codes=["measures_do_not_fit"], drive=0.25),
        200,
    ),
    Design(
        "latent-rd",
        f"broken: the score has a direct effect, {_BOOTSTRAP}",
        partial(broken_cutoff, codes=_CHECKS, direct=0.4),
        200,
    ),
    Design("factors", f"two abilities, {_SIZE}", measurement),
    Design("factors", f"missing measures, {_SIZE}", partial(measurement, gaps=True)),
    Design("factors", f"broken: skewed abilities, {_SIZE}", partial(measurement, skewed=True)),
    Design("factors", f"broken: one factor fitted for two, {_SIZE}", one_factor_for_two),
]
