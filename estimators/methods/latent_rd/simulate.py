"""Simulated applicants to selective schools, with effects that are known."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Ints
from estimators.engines.admissions.simulate import tier_blocks
from estimators.engines.factor_model.simulate import FACTORS, pupils

# From the least selective to the most, with the share of applicants that each admits, as in the paper's Table 1.
SCHOOLS = {"Harbor": 0.146, "Academy": 0.153, "Latin": 0.163}
OUTCOMES = ["high_school", "middle_school"]
# Ranked lists, as assignments from 1 and 0 for none, and how common each is.
_LISTS = np.array([[3, 2, 1], [2, 3, 1], [3, 1, 2], [1, 2, 3], [2, 1, 0], [3, 2, 0]])
_LIST_SHARES = np.array([0.45, 0.15, 0.1, 0.1, 0.1, 0.1])
TIER_REFORM = {"name": "tiers", "seat_blocks": tier_blocks(0.3), "by": "tier"}


@dataclass(frozen=True)
class ExamSchoolDistrict:
    """A simulated district's tables, and the truth behind them.

    `offer` is each applicant's assignment: 0 for none, and then `SCHOOLS` from 1. `attends` (assignment, person) and
    `outcomes` (outcome, assignment, person) are what each would do under each, of which the tables show one.
    """

    tables: dict[str, pd.DataFrame]
    offer: Ints
    attends: Ints
    outcomes: Floats


def district(size: int, seed: int, *, years: int = 2, score_effect: float = 0) -> ExamSchoolDistrict:
    """Simulate the applicants, their offers and their outcomes. Effects fall with ability, and preferences predict
    outcomes. A `score_effect` lets the admissions score change outcomes directly, which breaks the model."""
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
    return ExamSchoolDistrict({"applicants": table, "schools": schools}, offer, attends, outcomes)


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
