"""Simulated applicants to selective schools, with abilities and effects that are known."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Ints

FACTORS = {"english": ["english4", "reading", "verbal"], "math": ["math4", "mathematics", "quantitative"]}
MEASURES = [measure for measures in FACTORS.values() for measure in measures]
# The loadings and slopes are those of the paper's Table 4.
LOADINGS = np.array([1, 1.16, 1.18, 1, 1.135, 1.119])
LOG_SD_SLOPES = np.array([0.016, 0.081, 0.152, 0.124, 0.019, -0.013])
ERROR_SDS = np.array([0.58, 0.48, 0.46, 0.55, 0.42, 0.45])
RESIDUAL_SDS = np.array([0.62, 0.75])
RESIDUAL_CORRELATION = 0.75

# From the least selective to the most, with the share of applicants that each admits, as in the paper's Table 1.
SCHOOLS = {"Harbor": 0.146, "Academy": 0.153, "Latin": 0.163}
OUTCOMES = ["high_school", "middle_school"]
# Ranked lists, as assignments from 1 and 0 for none, and how common each is.
_LISTS = np.array([[3, 2, 1], [2, 3, 1], [3, 1, 2], [1, 2, 3], [2, 1, 0], [3, 2, 0]])
_LIST_SHARES = np.array([0.45, 0.15, 0.1, 0.1, 0.1, 0.1])

TIER_REFORM = {
    "name": "tiers",
    "seat_blocks": [
        {"name": "merit", "share": 0.3},
        *({"name": f"tier {tier}", "share": 0.175, "column": "tier", "values": [tier]} for tier in range(1, 5)),
    ],
    "by": "tier",
}


@dataclass(frozen=True)
class Pupils:
    """`abilities` (factor, person) are what the table's measures reflect."""

    table: pd.DataFrame
    abilities: Floats


def pupils(size: int, random: np.random.Generator, slopes: Floats = LOG_SD_SLOPES, skewed: bool = False) -> Pupils:
    """`skewed` abilities keep their means and covariances. Given the covariates, English has a skewness of 1."""
    tier = random.integers(1, 5, size)
    low_income = (random.random(size) < 1.05 - 0.15 * tier).astype(int)
    covariance = np.outer(RESIDUAL_SDS, RESIDUAL_SDS) * np.where(np.eye(2), 1, RESIDUAL_CORRELATION)
    shocks = (random.gamma(4, size=(2, size)) - 4) / 2 if skewed else random.standard_normal((2, size))
    abilities = np.linalg.cholesky(covariance) @ shocks
    abilities += np.outer([0.18, 0.2], tier - 2.5) - np.outer([0.3, 0.25], low_income - 0.675)
    own = np.repeat(abilities, 3, axis=0)
    noise = ERROR_SDS[:, None] * np.exp(slopes[:, None] * own) * random.standard_normal(own.shape)
    # Families who can pay for coaching gain on the entrance exam, and not on the earlier state tests.
    coaching = np.outer([0, 0.08, 0.12, 0, 0.05, 0.05], 1 - low_income)
    scores = (LOADINGS[:, None] * own + coaching + noise).round(3)
    table = pd.DataFrame({"student": np.arange(1, size + 1), "tier": tier, "low_income": low_income})
    return Pupils(table.assign(**dict(zip(MEASURES, scores, strict=True))), abilities)


@dataclass(frozen=True)
class District:
    """`offer` is each applicant's assignment: 0 for none, and then `SCHOOLS` from 1. `attends` (assignment, person)
    and `outcomes` (outcome, assignment, person) are what each would do under each, of which the tables show one."""

    tables: dict[str, pd.DataFrame]
    offer: Ints
    attends: Ints
    outcomes: Floats


def district(size: int, seed: int, *, years: int = 2, score_effect: float = 0) -> District:
    """Effects fall with ability, and preferences predict outcomes. A `score_effect` lets the admissions score change
    outcomes directly, which breaks the model."""
    random = np.random.default_rng(seed)
    people = pupils(size, random)
    table, (english, math) = people.table, people.abilities
    table["year"] = 2021 + np.arange(size) % years
    table["gpa"] = (3 + 0.25 * (english + math) + random.normal(0, 0.35, size)).round(2)
    exam = table[["reading", "verbal", "mathematics", "quantitative"]].mean(axis=1)
    # The last digits are the district's own draw among ties.
    table["composite"] = (50 + 10 * exam + 4 * (table["gpa"] - 3) + random.uniform(0, 0.002, size)).round(9)
    kind = random.choice(len(_LISTS), size, p=_LIST_SHARES)
    seats = np.array([round(share * size / years) for share in SCHOOLS.values()])
    offer = _serial_dictatorship(_LISTS[kind], table["composite"].to_numpy(), table["year"].to_numpy(), seats)

    ability, ambition = (english + math) / 2, 0.3 * (_LISTS[kind, 0] == 3)
    accepts = random.random(size) < np.array([0, 0.78, 0.92, 0.96])[:, None]
    attends = accepts * np.arange(len(SCHOOLS) + 1)[:, None]
    gains = np.array([[0, 0.12, 0.2, 0.25], [0, 0, -0.15, -0.2]])[..., None] - np.multiply.outer(
        [[0, 0.3, 0.36, 0.4], [0, 0.05, 0.1, 0.1]], ability
    )
    baseline = 0.5 * english + 0.55 * math + ambition + 0.2 * table["gpa"] - 0.1 * table["low_income"] - 0.7
    baseline += score_effect * (table["composite"] - 50) / 10
    noise = random.normal(0, 0.4, (len(OUTCOMES), 1, size))
    outcomes = baseline.to_numpy() + noise + gains * accepts

    names, everyone = np.array([None, *SCHOOLS]), np.arange(size)
    for place, column in enumerate(("first", "second", "third")):
        table[column] = pd.Series(names[_LISTS[kind, place]], dtype="str")
    table["enrolled"] = pd.Series(names[attends[offer, everyone]], dtype="str")
    for name, values, missing in zip(OUTCOMES, outcomes, (0.2, 0.08), strict=True):
        table[name] = np.where(random.random(size) < missing, np.nan, values[offer, everyone].round(3))
    schools = pd.DataFrame({"school": list(SCHOOLS), "seats": seats})
    return District({"applicants": table, "schools": schools}, offer, attends, outcomes)


def request(replications: int = 500) -> dict[str, Any]:
    """The `latent-rd` request for a district, with the names of its tables as the datasets."""
    applicants = {"dataset": "applicants", "id": "student", "choices": ["first", "second", "third"], "market": "year"}
    return {
        "admissions": {
            "applicants": applicants,
            "schools": {"dataset": "schools", "id": "school", "capacity": "seats"},
            "tie_breakers": [{"column": "composite", "higher_is_better": True}],
        },
        "enrolled": "enrolled",
        "factors": FACTORS,
        "covariates": ["gpa", "low_income", "tier"],
        "categorical": ["tier"],
        "outcomes": OUTCOMES,
        "bootstrap": {"replications": replications},
    }


def _serial_dictatorship(lists: Ints, score: Floats, year: Ints, seats: Ints) -> Ints:
    """Written apart from the assignment engine, so that the simulation's truth does not rest on it."""
    offer, left = np.zeros(len(score), dtype=np.int64), {each: [0, *seats] for each in set(year)}
    for person in np.argsort(-score, kind="stable"):
        offer[person] = next((school for school in lists[person] if left[year[person]][school] > 0), 0)
        left[year[person]][offer[person]] -= 1
    return offer
