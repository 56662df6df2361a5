"""`geo-match` whole: the matching, and then the tests on the pairs that it chose."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import estimators
from estimators.core.spec import replace_datasets
from estimators.methods.geo_match.method import METHOD
from estimators.methods.geo_match.simulate import EFFECT, simulate_border
from validation.design import (
    Design,
    Event,
    Interval,
    Observation,
    finding,
    interval,
    power,
    serious_warning,
    size,
    warning,
)

# The check by buffer changes no estimate, and a wide gap leaves out only the last steps of the proof.
QUICKLY = {"balance_buffers_m": [], "gap": 0.02}
SHIFT = 0.25
TREATED, CONTROLS = 2_704, 7_396
# Each design's own assumption holds for one outcome, and the combined design's for all three.
CONFOUNDERS = {"covariates": "covariates", "distance": "place", "combined": "both"}
AS_IN_THE_PAPER = {
    "treatment": "treated",
    "location": {"x": "x", "y": "y"},
    "strata": ["sex"],
    "covariates": ["age", "history", "house_value"],
    "exact": ["history"],
    "fine": [{"column": "house_value", "bins": 7}],
    "mean": [{"column": "age", "tolerance": 1}, {"column": "house_value", "tolerance": 1000}],
    "far_penalty": {"beyond_m": 2000, "weight": 1},
}


def milwaukee_voters(rng: np.random.Generator) -> pd.DataFrame:
    """The city's voters are older, have voted more, own dearer houses and more often live in the keener east.

    Matching never sees an outcome, so one match serves for three: turnout that follows the covariates, the place or
    both.
    """
    treated = np.arange(TREATED + CONTROLS) < TREATED
    home = np.where(
        treated,
        rng.integers(TREATED // 2, size=len(treated)),
        rng.integers(TREATED // 2, len(treated) // 2, len(treated)),
    )
    in_city = np.arange(len(treated) // 2) < TREATED // 2
    east = rng.uniform(size=len(in_city)) < np.where(in_city, 0.6, 0.4)
    x = 4000 * east + rng.uniform(0, 3000, len(in_city))
    y = np.where(in_city, 1, -1) * rng.uniform(15, 750, len(in_city))
    house_value = rng.lognormal(np.log(156_000) + 0.06 * in_city, 0.14).round(-2)[home]
    age = np.clip(rng.normal(46 + 3 * treated, 16), 18, 95).round()
    history = rng.binomial(4, 0.5 + 0.06 * treated)
    people = {"x": x[home], "y": y[home], "treated": treated, "sex": rng.integers(2, size=len(treated))}
    people |= {"age": age, "history": history, "house_value": house_value}
    by_covariates = 0.08 * (history - 2) + 0.002 * (age - 46) + 0.1 * np.log(house_value / 156_000)
    by_place = 0.2 * east[home]
    for name, keenness in {"covariates": by_covariates, "place": by_place, "both": by_covariates + by_place}.items():
        people[name] = rng.uniform(size=len(treated)) < np.clip(0.45 + keenness, 0.02, 0.9) + EFFECT * treated
    return pd.DataFrame(people)


def milwaukee(rng: np.random.Generator) -> Iterator[Observation]:
    """The three designs with the constraints of the paper's section 4.2, at the default gap."""
    outcomes = list(CONFOUNDERS.values())
    result = estimators.run("geo-match", dataset=milwaukee_voters(rng), outcomes=outcomes, **AS_IN_THE_PAPER)
    for design, allowed in CONFOUNDERS.items():
        for outcome in dict.fromkeys([allowed, "both"]):
            row = result.find("risk_difference", variable=outcome, model=design)
            name = f"`risk_difference`, {design}, confounded by {outcome}"
            yield interval(name, row, EFFECT, "nominal" if outcome == allowed else None)
    yield warning(result, "imbalance", deserved=False)


def city(rng: np.random.Generator, voters: int) -> Iterator[Observation]:
    """The manual's example. Both place and covariates confound it, so only the combined design's assumption holds."""
    tables = simulate_border(voters, sales=voters // 2, seed=int(rng.integers(2**63)))
    request = replace_datasets(METHOD.example.request, lambda name, _: tables[name])
    result = estimators.run("geo-match", **request | QUICKLY, designs=["combined"])
    naive = result.table("outcome_means").set_index("design")["difference"]["unmatched"]
    yield Interval("difference without matching", EFFECT, naive, None, None, None)
    yield interval("`risk_difference`, combined", finding(result), EFFECT)
    yield power("McNemar, combined", result.find("attributable_effect", model="combined").p_value)
    yield warning(result, "imbalance", deserved=False)
    yield warning(result, "dependent_pairs", deserved=False)
    yield warning(result, "outcome_slope", deserved=False)
    yield serious_warning(result)


def households(rng: np.random.Generator, voters: int) -> Iterator[Observation]:
    """The border is as good as random. Homes hold three voters on average, who often all vote or all stay away."""
    homes = voters // 3
    x, y, habit = rng.uniform(-500, 500, homes), rng.uniform(0, 3000, homes), rng.beta(1, 1, homes)
    home = rng.integers(homes, size=voters)
    treated = x[home] > 0
    voted = rng.uniform(size=voters) < 0.85 * habit[home] + 0.05 * y[home] / 3000 + EFFECT * treated
    people = pd.DataFrame({"x": x[home], "y": y[home], "treated": treated, "voted": voted})
    request = {"treatment": "treated", "outcomes": ["voted"], "location": {"x": "x", "y": "y"}, "designs": ["distance"]}
    result = estimators.run("geo-match", dataset=people, **request | QUICKLY)
    yield interval("`risk_difference`", finding(result), EFFECT)
    yield serious_warning(result)
    yield warning(result, "dependent_pairs", deserved=True)


def cutoff(rng: np.random.Generator, students: int, sorting: bool) -> Iterator[Observation]:
    """Near the cutoff the score is noise, unless richer students who just missed it get themselves marked up."""
    score, income = rng.integers(-5, 5, students), rng.normal(size=students)
    if sorting:
        score = np.where((score < 0) & (income > 0) & (rng.uniform(size=students) < 0.3), 0, score)
    treated, untouched = score >= 0, 0.6 * income + rng.exponential(size=(2, students))
    people = {"score": score, "income": income, "treated": treated}
    result = estimators.run(
        "geo-match",
        dataset=pd.DataFrame(people | {"gain": untouched[0] + SHIFT * treated, "placebo": untouched[1]}),
        treatment="treated",
        outcomes=["gain"] if sorting else ["gain", "placebo"],
        location={"score": "score", "cutoff": -0.5},
        covariates=["income"],
        designs=["distance"],
        pair_reward="max_pairs",
        **QUICKLY,
    )
    row = finding(result)
    yield interval("`mean_difference`, distance", row, SHIFT, None if sorting else "nominal")
    if not sorting:
        yield size("signed rank", result.find("hodges_lehmann", variable="placebo").p_value)
    yield warning(result, "imbalance", deserved=sorting)
    either = any(notice.code in ("imbalance", "possible_imbalance") for notice in result.warnings)
    yield Event("`imbalance` or `possible_imbalance`", either)
    yield serious_warning(result)


DESIGNS = [
    Design("geo-match", "2,704 treated and 7,396 controls", milwaukee),
    Design("geo-match", "1,200 voters, confounded by place and covariates", partial(city, voters=1200)),
    Design("geo-match", "900 voters in households that act alike", partial(households, voters=900)),
    Design("geo-match", "600 students, integer score with ties", partial(cutoff, students=600, sorting=False)),
    Design("geo-match", "600 students, sorting at the cutoff", partial(cutoff, students=600, sorting=True)),
]
