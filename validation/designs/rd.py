"""Regression discontinuity: scores are measured from the cutoff, and every effect is the same for everyone."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.polynomial import polyval
from numpy.random import Generator

import estimators
from estimators.core.arrays import Floats
from estimators.core.result import Estimate, Result
from validation.design import (
    Design,
    Observation,
    finding,
    interval,
    power,
    robust_set,
    serious_warning,
    size,
    warning,
)

EFFECT = 0.25
# Calonico, Cattaneo and Titiunik's (2014) three models, as quintics below and above the cutoff: through Lee's (2008)
# House elections, through Ludwig and Miller's (2007) Head Start counties, and Lee's with its curvature changed.
Curve = tuple[tuple[float, ...], tuple[float, ...]]
LEE = (0.48, 1.27, 7.18, 20.21, 21.54, 7.33), (0.52, 0.84, -3.00, 7.99, -9.01, 3.56)
LUDWIG_MILLER = (3.71, 2.30, 3.28, 1.45, 0.23, 0.03), (0.26, 18.49, -54.81, 74.30, -45.02, 9.83)
THIRD_MODEL = (0.48, 1.27, -3.59, 14.147, 23.694, 10.995), (0.52, 0.84, -0.30, -2.397, -0.901, 3.56)


def _applicants(rng: Generator, rows: int, points: float | None = None) -> pd.DataFrame:
    """`y` is the untreated result, curved in ability. With `points`, scores are whole numbers, so many to an sd."""
    ability, keenness = rng.normal(size=(2, rows))
    score = 0.9 * ability + 0.44 * rng.normal(size=rows) - 0.4
    return pd.DataFrame(
        {
            "score": score if points is None else np.round(points * score),
            "y": 0.6 * ability + 0.1 * ability**2 + 0.3 * keenness + 0.5 * rng.normal(size=rows),
            "prior": ability + 0.5 * rng.normal(size=rows),
            "keenness": keenness,
        }
    )


def _offered(frame: pd.DataFrame) -> Floats:
    return (frame["score"].to_numpy() >= 0).astype(float)


def _enrolled(frame: pd.DataFrame, without_offer: float, with_offer: float) -> Floats:
    """Those keener than a threshold enrol, so enrolment is confounded with the result."""
    return (frame["keenness"].to_numpy() > np.where(_offered(frame), with_offer, without_offer)).astype(float)


def _rd(frame: pd.DataFrame, outcome: Any, **fields: Any) -> Result:
    frame["y"] = outcome
    return estimators.run("rd", dataset=frame, running="score", outcomes=["y"], **fields)


def _intervals(result: Result, truth: float = EFFECT) -> Iterator[Observation]:
    yield interval("`effect_robust`", result.find("effect_robust"), truth)
    yield interval("`effect`, conventional", result.find("effect"), truth, None)


def _on_curve(rng: Generator, curve: Curve, rows: int) -> tuple[pd.DataFrame, Floats, float]:
    """The scores, the outcome, and the curve's jump."""
    (below, above), score = curve, 2 * rng.beta(2, 4, rows) - 1
    outcome = np.where(score >= 0, polyval(score, above), polyval(score, below)) + 0.1295 * rng.normal(size=rows)
    return pd.DataFrame({"score": score}), outcome, above[0] - below[0]


def _curved(frame: pd.DataFrame, outcome: Floats, truth: float, **fields: Any) -> Iterator[Observation]:
    """The default request beside rdrobust's interval."""
    result = _rd(frame, outcome, **fields)
    robust = result.find("effect_robust")
    yield from _intervals(result, truth)
    plain = Estimate.normal(robust.term, robust.estimate or 0, robust.std_error or 0, 0.95)
    yield interval("`effect_robust` never widened, as in rdrobust", plain, truth, None)
    if "treatment" in fields:
        yield robust_set("Anderson-Rubin set of `effect_robust`", result.find("effect_robust"), truth)
    yield warning(result, "widened_for_bias", deserved=True)


def house_elections(rng: Generator) -> Iterator[Observation]:
    frame, share, truth = _on_curve(rng, LEE, 6558)
    yield from _curved(frame, share, truth)
    same = _rd(frame, share, bias_bandwidth="same")
    yield interval("`effect_robust` with `bias_bandwidth: same`", same.find("effect_robust"), truth)
    yield size("density test", same.diagnostics["density_p_value"])


def sharp_curve(curve: Curve, rows: int, rng: Generator) -> Iterator[Observation]:
    yield from _curved(*_on_curve(rng, curve, rows))


def fuzzy_curve(curve: Curve, rows: int, rng: Generator) -> Iterator[Observation]:
    """The curve's jump is the effect of enrolling, which an offer raises from 5% to 82%."""
    frame, outcome, truth = _on_curve(rng, curve, rows)
    frame["keenness"] = rng.normal(size=rows)
    frame["enrolled"] = enrolled = _enrolled(frame, 1.6, -0.9)
    outcome = outcome + truth * (enrolled - _offered(frame)) + 0.05 * frame["keenness"].to_numpy()
    yield from _curved(frame, outcome, truth, treatment="enrolled")


def exam_school(rng: Generator) -> Iterator[Observation]:
    frame = _applicants(rng, 3000)
    frame["enrolled"] = enrolled = _enrolled(frame, 1.6, -0.9)
    outcome = (frame["y"] + EFFECT * enrolled).mask(rng.random(len(frame)) < 0.15)
    result = _rd(frame, outcome, treatment="enrolled", covariates=["prior"])
    yield from _intervals(result)
    yield robust_set("Anderson-Rubin set of `effect_robust`", result.find("effect_robust"), EFFECT)
    yield power("`effect_robust`", result.find("effect_robust").p_value)
    yield size("balance test", result.table("balance")["robust_p_value"][0])
    yield size("attrition test", result.table("attrition")["robust_p_value"][0])
    for code in ("density_discontinuity", "covariate_imbalance", "differential_attrition", "weak_first_stage"):
        yield warning(result, code, deserved=False)
    yield warning(result, "widened_for_bias", deserved=False)


def small_school(rng: Generator) -> Iterator[Observation]:
    frame = _applicants(rng, 400)
    result = _rd(frame, frame["y"] + EFFECT * _offered(frame), bandwidth="ik")
    yield from _intervals(result)
    yield size("density test", result.diagnostics["density_p_value"])


def whole_scores(rng: Generator) -> Iterator[Observation]:
    frame = _applicants(rng, 5000, points=6)
    result = _rd(frame, frame["y"] + EFFECT * _offered(frame))
    yield from _intervals(result)
    yield size("density test", result.diagnostics["density_p_value"])
    yield size("`rddensity_p_value`", result.diagnostics["rddensity_p_value"], None)
    yield warning(result, "density_discontinuity", deserved=False)
    yield warning(result, "density_inconclusive", deserved=False)


def strict_rule(rng: Generator) -> Iterator[Observation]:
    """Those strictly below a pass mark are sent to summer school. 82% of them attend, and 5% of the others."""
    frame = _applicants(rng, 5000, points=6)
    untreated, sent = frame["y"].copy(), frame["score"] < 0
    rule = {"treated_side": "below", "at_cutoff": "untreated"}
    sharp = _rd(frame, untreated + EFFECT * sent, **rule)
    yield interval("`findings`, sharp", finding(sharp), EFFECT)
    yield size("density test", sharp.diagnostics["density_p_value"])
    frame["attended"] = attended = frame["keenness"] > np.where(sent, -0.9, 1.6)
    fuzzy = _rd(frame, untreated + EFFECT * attended, treatment="attended", balance=["prior"], **rule)
    yield interval("`findings`, fuzzy", finding(fuzzy), EFFECT)
    yield warning(fuzzy, "cutoff_side", deserved=False)
    yield serious_warning(fuzzy, "false alarm: any serious warning")
    yield warning(_rd(frame, frame["y"], treatment="attended", treated_side="below"), "cutoff_side", deserved=True)


def clustered(rng: Generator) -> Iterator[Observation]:
    """Schools, whose pupils lie on both sides, make a sixth of the variance of results."""
    frame = _applicants(rng, 3000)
    frame["school"] = school = rng.integers(0, 60, len(frame))
    outcome = frame["y"] + EFFECT * _offered(frame) + 0.38 * rng.normal(size=60)[school]
    yield from _intervals(_rd(frame, outcome, cluster="school"))
    across = _rd(frame, outcome, cluster="school", cluster_across_cutoff=True)
    yield interval("`effect_robust` with `cluster_across_cutoff`", across.find("effect_robust"), EFFECT)


def skewed(rng: Generator) -> Iterator[Observation]:
    frame = _applicants(rng, 3000)
    yield from _intervals(_rd(frame, np.exp(frame["y"] + 0.6 * rng.normal(size=len(frame))) + EFFECT * _offered(frame)))


def weak_take_up(rng: Generator) -> Iterator[Observation]:
    """An offer raises enrolment from 31% to 40%."""
    frame = _applicants(rng, 3000)
    frame["enrolled"] = enrolled = _enrolled(frame, 0.5, 0.25)
    result = _rd(frame, frame["y"] + EFFECT * enrolled, treatment="enrolled")
    yield robust_set("Anderson-Rubin set of `effect_robust`", result.find("effect_robust"), EFFECT)
    yield robust_set("Anderson-Rubin set of `effect`, conventional", result.find("effect"), EFFECT, None)
    yield interval("`effect_robust`", result.find("effect_robust"), EFFECT, None)
    yield interval("`findings`", finding(result), EFFECT, "conservative")
    yield warning(result, "weak_first_stage", deserved=True)


def _sorted(rng: Generator, frame: pd.DataFrame, reach: float, shift: float) -> Iterator[Observation]:
    """Of those within `reach` below the cutoff, the keenest 30% are re-marked, to as far above it less `shift`."""
    score = frame["score"].to_numpy()
    frame["score"] = np.where((score < 0) & (score >= -reach) & (frame["keenness"] > 0.524), -score - shift, score)
    result = _rd(frame, frame["y"] + EFFECT * _offered(frame), balance=["keenness"] if shift == 0 else [])
    yield interval("`effect_robust`", result.find("effect_robust"), EFFECT, None)
    yield warning(result, "density_discontinuity", deserved=True)
    if shift == 0:
        yield warning(result, "covariate_imbalance", deserved=True)


def attrition(rng: Generator) -> Iterator[Observation]:
    """The keenest fifth of those with no offer leave the district."""
    frame = _applicants(rng, 3000)
    left = (frame["score"] < 0) & (frame["keenness"] > 0.84)
    result = _rd(frame, (frame["y"] + EFFECT * _offered(frame)).mask(left | (rng.random(len(frame)) < 0.1)))
    yield interval("`effect_robust`", result.find("effect_robust"), EFFECT, None)
    yield warning(result, "differential_attrition", deserved=True)


DESIGNS = [
    Design("rd", "sharp, Lee's curve, 6,558 rows", house_elections),
    Design("rd", "sharp, Lee's curve, 500 rows", partial(sharp_curve, LEE, 500)),
    Design("rd", "sharp, Ludwig and Miller's curve, 500 rows", partial(sharp_curve, LUDWIG_MILLER, 500)),
    Design("rd", "sharp, Ludwig and Miller's curve, 6,558 rows", partial(sharp_curve, LUDWIG_MILLER, 6558)),
    Design("rd", "sharp, the third model's curve, 500 rows", partial(sharp_curve, THIRD_MODEL, 500)),
    Design("rd", "sharp, the third model's curve, 6,558 rows", partial(sharp_curve, THIRD_MODEL, 6558)),
    Design("rd", "fuzzy, Lee's curve, 6,558 rows", partial(fuzzy_curve, LEE, 6558)),
    Design("rd", "fuzzy, Ludwig and Miller's curve, 3,000 rows", partial(fuzzy_curve, LUDWIG_MILLER, 3000)),
    Design("rd", "fuzzy with a covariate, 3,000 rows", exam_school),
    Design("rd", "`ik` bandwidth, 400 rows", small_school),
    Design("rd", "whole scores, 6 to an sd, 5,000 rows", whole_scores),
    Design("rd", "a strict rule on whole scores, 5,000 rows", strict_rule),
    Design("rd", "60 schools as clusters, 3,000 rows", clustered),
    Design("rd", "log-normal outcome, 3,000 rows", skewed),
    Design("rd", "weak take-up, 3,000 rows", weak_take_up),
    Design("rd", "broken: sorting, 3,000 rows", lambda rng: _sorted(rng, _applicants(rng, 3000), 0.25, 0)),
    Design(
        "rd", "broken: sorting on whole scores, 5,000 rows", lambda rng: _sorted(rng, _applicants(rng, 5000, 6), 1, 1)
    ),
    Design("rd", "broken: attrition on one side, 3,000 rows", attrition),
]
