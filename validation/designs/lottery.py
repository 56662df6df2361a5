"""`lottery`, at the sizes of Engberg and others: 2,268 applicants in 203 lotteries, and 530 in high schools."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import estimators
from estimators.core.result import Result
from estimators.methods.lottery.simulate import EFFECT, TABLE_5_MEANS, TABLE_5_SHARES
from validation.design import Design, Observation, finding, interval, power, robust_set, size, warning
from validation.designs._magnets import (
    Shares,
    applicants,
    at_risk_score_highest,
    in_neighbourhoods,
    in_several_lotteries,
    rigged,
    with_siblings,
)

Generator = np.random.Generator

TABLE_6_SHARES = {"at_risk": 0.06, "stay_attend": 0.83, "stay_decline": 0.06, "leave": 0.05}
NONE_AT_RISK = TABLE_5_SHARES | {"at_risk": 0.0, "stay_attend": 0.82}
FEW_AT_RISK = TABLE_5_SHARES | {"at_risk": 0.02, "stay_attend": 0.8}
WAIT_LIST = TABLE_5_SHARES | {"stay_attend": 0.5, "always": 0.13}
WEAK_TAKE_UP = {"stay_attend": 0.04, "stay_decline": 0.57, "leave": 0.09, "always": 0.3}


def _run(data: pd.DataFrame, **request: Any) -> Result:
    return estimators.run("lottery", dataset=data, won="won", stayed="stayed", attended="attended", **request)


def _share(result: Result, kind: str, shares: Shares = TABLE_5_SHARES) -> Observation:
    return interval(f"`share_{kind}`", result.find(f"share_{kind}"), shares[kind])


def _true_mean(kind: str, covariate: str) -> float:
    return TABLE_5_MEANS[covariate][list(TABLE_5_SHARES).index(kind)]


def _mean(result: Result, kind: str, covariate: str) -> Observation:
    row = result.find(f"mean_{kind}", variable=covariate)
    return interval(f"`mean_{kind}` of {covariate}", row, _true_mean(kind, covariate))


def _bounds(result: Result) -> Observation:
    return interval("`effect_bounds`", result.find("effect_bounds"), EFFECT, "conservative")


def _first_p_value(result: Result, table: str) -> float | None:
    p_value = result.table(table)["p_value"].iloc[0]
    return None if np.isnan(p_value) else float(p_value)


def table_5(rng: Generator) -> Iterator[Observation]:
    result = _run(at_risk_score_highest(rng, applicants(rng)), covariates=["free_lunch"], outcomes=["score"])
    yield _share(result, "at_risk")
    yield interval("`retention_per_seat`", result.find("retention_per_seat"), 0.19 / 0.82)
    yield _mean(result, "at_risk", "free_lunch")
    yield _mean(result, "leave", "free_lunch")
    yield interval("`effect_lower`", result.find("effect_lower"), EFFECT)
    yield _bounds(result)
    yield interval("`effect_iv`, which is not the effect", result.find("effect_iv"), EFFECT, None)
    yield size("J", _first_p_value(result, "overidentification"))
    yield power("`at_risk` against `stay_attend`", _first_p_value(result, "type_contrasts"))
    yield warning(result, "differential_attrition", deserved=True)


def table_6(rng: Generator) -> Iterator[Observation]:
    result = _run(applicants(rng, 530, shares=TABLE_6_SHARES, win_rate=0.86), covariates=["poverty", "free_lunch"])
    yield _share(result, "at_risk", TABLE_6_SHARES)
    for covariate in ("poverty", "free_lunch"):
        row = result.find("mean_at_risk", variable=covariate)
        yield robust_set(f"Fieller set, `mean_at_risk` of {covariate}", row, _true_mean("at_risk", covariate))
    yield _mean(result, "leave", "poverty")
    yield warning(result, "imbalance", deserved=False)


def small_lotteries(rng: Generator) -> Iterator[Observation]:
    data = at_risk_score_highest(rng, applicants(rng, lotteries=203))
    result = _run(data, lottery=["lottery"], covariates=["free_lunch"], outcomes=["score"])
    yield _share(result, "at_risk")
    kept = (data["type"] == "at_risk") & (data["won"] == 1)
    contested = data.groupby("lottery")["won"].transform("mean") < 1
    yield interval(
        "`students_retained`", result.find("students_retained"), int((kept & contested).sum()), "conservative"
    )
    yield _mean(result, "at_risk", "free_lunch")
    yield _mean(result, "leave", "free_lunch")
    yield _bounds(result)
    yield size("balance", _first_p_value(result, "balance"))
    yield size("J", _first_p_value(result, "overidentification"))
    yield warning(result, "imbalance", deserved=False)


def siblings(rng: Generator) -> Iterator[Observation]:
    data = with_siblings(rng, applicants(rng, 1134, 20, NONE_AT_RISK))
    result = _run(data, lottery=["lottery"], cluster="family", covariates=["poverty"], outcomes=["score"])
    yield _mean(result, "leave", "poverty")
    yield interval("`effect_iv`", result.find("effect_iv"), EFFECT)
    yield _bounds(result)
    yield size("balance", _first_p_value(result, "balance"))
    yield warning(result, "differential_attrition", deserved=False)


def several_lotteries(rng: Generator, *, one_number: bool) -> Iterator[Observation]:
    """The first file has Table 5's types, with the effect at its lower bound. In the second nobody is at risk."""
    request: dict[str, Any] = {"lottery": ["lottery"], "outcomes": ["score"]}
    data = in_several_lotteries(rng, applicants(rng, 2000), one_number=one_number)
    people = at_risk_score_highest(rng, data.drop_duplicates("student").set_index("student"))
    data["score"] = data["student"].map(people["score"])
    result = _run(data, student="student", **request)
    risk_set = (2 ** data["lottery"]).groupby(data["student"]).sum()
    compared = people.groupby(risk_set)["won_any"].transform("nunique") == 2
    retained = (people["type"] == "at_risk") & people["won_any"]
    yield interval("`retention_itt`", finding(result, term="retention_itt"), TABLE_5_SHARES["at_risk"])
    yield interval("`students_retained`", finding(result, term="students_retained"), int(retained.sum()))
    row = result.find("students_retained_compared")
    yield interval("`students_retained_compared`", row, int((retained & compared).sum()))
    yield interval("`effect_bounds`", finding(result, term="effect_bounds"), EFFECT)

    data = in_several_lotteries(rng, applicants(rng, 2000, shares=NONE_AT_RISK), one_number=one_number)
    result = _run(data, student="student", **request)
    yield interval("`effect_iv`, with nobody at risk", result.find("effect_iv"), EFFECT)


def neighbourhoods(rng: Generator) -> Iterator[Observation]:
    data = in_neighbourhoods(rng, applicants(rng, shares=NONE_AT_RISK), 40)
    result = _run(data, cluster="home", covariates=["black", "college"], stacked=True, outcomes=["score"])
    yield _share(result, "stay_attend", NONE_AT_RISK)
    yield _mean(result, "stay_attend", "college")
    yield interval("`effect_iv`", result.find("effect_iv"), EFFECT)
    yield size("stacked J", _first_p_value(result, "overidentification"))


def slight_attrition(rng: Generator) -> Iterator[Observation]:
    data = at_risk_score_highest(rng, applicants(rng, shares=FEW_AT_RISK), FEW_AT_RISK, skewed=True)
    result = _run(data, outcomes=["score"])
    yield _bounds(result)
    yield interval("`effect_iv`, which is not the effect", result.find("effect_iv"), EFFECT, None)
    yield warning(result, "differential_attrition", deserved=True)


def wait_list(rng: Generator) -> Iterator[Observation]:
    data = at_risk_score_highest(rng, applicants(rng, shares=WAIT_LIST), WAIT_LIST, skewed=True)
    result = _run(data, outcomes=["score"])
    yield _share(result, "always", WAIT_LIST)
    yield interval("`retention_per_seat`", result.find("retention_per_seat"), 0.19 / 0.69)
    yield interval("`effect_lower`", result.find("effect_lower"), EFFECT)
    yield _bounds(result)


def weak_take_up(rng: Generator) -> Iterator[Observation]:
    result = _run(applicants(rng, shares=WEAK_TAKE_UP), outcomes=["score"])
    yield robust_set("Anderson-Rubin set, `effect_iv`", result.find("effect_iv"), EFFECT)
    yield robust_set("Anderson-Rubin set, `retention_per_seat`", result.find("retention_per_seat"), 0)
    yield _bounds(result)
    yield warning(result, "weak_first_stage", deserved=True)


def rare_events(rng: Generator) -> Iterator[Observation]:
    """Few counts are possible among a hundred winners, so no interval can be exact and each may be conservative."""
    won, stayed = np.arange(1000) < 100, rng.random(1000) >= 0.01
    events = {name: rng.random(1000) < rate for name, rate in [("same", 0.01), ("raised", np.where(won, 0.05, 0.02))]}
    data = pd.DataFrame({"won": won, "stayed": stayed, "attended": won & stayed, **events}).astype(float)
    data.loc[~stayed, list(events)] = np.nan
    result = _run(data, outcomes=list(events))
    yield interval("`retention_itt`", result.find("retention_itt"), 0, "conservative")
    for name, words, truth in [("same", "1% either way", 0), ("raised", "2% raised to 5%", 0.03)]:
        for term in ("effect_iv", "effect_bounds"):
            yield interval(f"`{term}`, {words}", result.find(term, variable=name), truth, "conservative")
    for code in ("differential_attrition", "winners_leave_more"):
        yield warning(result, code, deserved=False)


def rigged_lottery(rng: Generator) -> Iterator[Observation]:
    result = _run(rigged(rng, applicants(rng), "free_lunch", 0.25), covariates=["free_lunch"])
    yield power("balance", _first_p_value(result, "balance"))
    yield power("J", _first_p_value(result, "overidentification"))
    yield warning(result, "imbalance", deserved=True)


def pooled(rng: Generator) -> Iterator[Observation]:
    result = _run(applicants(rng, lotteries=203), covariates=["free_lunch"])
    yield interval("`share_at_risk`", result.find("share_at_risk"), TABLE_5_SHARES["at_risk"], None)
    yield warning(result, "imbalance", deserved=True)


DESIGNS = [
    Design("lottery", name, draw)
    for name, draw in [
        ("Table 5: 2,268 applicants, effect at its lower bound", table_5),
        ("Table 6: 530 applicants, 86% win", table_6),
        ("2,268 in 203 lotteries, 20% to 80% win", small_lotteries),
        ("siblings: 1,134 families in 20 lotteries, none at risk", siblings),
        (
            "2,000 students in one to three of 12 lotteries, separate draws",
            partial(several_lotteries, one_number=False),
        ),
        (
            "2,000 students in one to three of 12 lotteries, one number each",
            partial(several_lotteries, one_number=True),
        ),
        ("2,268 in 40 unequal clusters, none at risk", neighbourhoods),
        ("2,268, 2% at risk, lognormal outcome", slight_attrition),
        ("2,268, wait-list, lognormal outcome", wait_list),
        ("2,268, winning raises take-up by 4 points", weak_take_up),
        ("one in ten of 1,000 wins, 1% leave, rare yes/no outcomes", rare_events),
        ("rigged: 2,268, a quarter of better-off losers get in", rigged_lottery),
        ("2,268 in 203 lotteries, wrongly pooled", pooled),
    ]
]
