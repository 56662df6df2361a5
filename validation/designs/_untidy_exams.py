"""Applicants to one selective school whose data are less tidy than the model. The school changes nobody's outcome."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from estimators.engines.factor_model import simulate

APPLICANTS = 3000
SCHOOL = "Latin"
TRUE_EFFECT = 0.0
_EXAM = ["reading", "verbal", "mathematics", "quantitative"]
_AT_CEILING = dict(zip(simulate.MEASURES, (0.08, 0.03, 0.05, 0.07, 0.04, 0.06), strict=True))
_AT_FLOOR = 0.02
# The slope of a - a²/18 is 10/9 at -1 and 8/9 at +1, a fall of a fifth.
_CURVATURE = 1 / 18


@dataclass(frozen=True)
class Departures:
    """How the data depart from the paper's model, besides a grade average that is always capped at 4."""

    limits: bool = False
    curved: bool = False
    yes_no: bool = False


def applicants(rng: Generator, departures: Departures, size: int = APPLICANTS) -> pd.DataFrame:
    """Draw the applicants. The score is four of the six measures, as recorded, plus the grade average."""
    people = simulate.pupils(size, rng)
    table, ability = people.table, people.abilities.sum(axis=0)
    ability = (ability - ability.mean()) / ability.std()
    if departures.limits:
        for measure, share in _AT_CEILING.items():
            table[measure] = table[measure].clip(*table[measure].quantile([_AT_FLOOR, 1 - share]).round(3))
    table["gpa"] = np.minimum(3.35 + 0.4 * ability + rng.normal(0, 0.35, size), 4).round(2)
    # The last digits are the district's own draw among ties.
    table["score"] = table[_EXAM].mean(axis=1) + 0.4 * table["gpa"] + rng.uniform(0, 1e-5, size)
    table["choice"] = SCHOOL
    table["enrolled"] = table["choice"].where(table["score"].rank(ascending=False) <= size // 4)
    outcome = 0.7 * (ability - departures.curved * _CURVATURE * ability**2) + 0.7 * rng.normal(size=size)
    table["y"] = (outcome > np.quantile(outcome, 1 / 3)).astype(int) if departures.yes_no else outcome
    return table


def request(table: pd.DataFrame, replications: int) -> dict[str, Any]:
    """Build the `latent-rd` request, as a market of one school so that a reform can follow it."""
    schools = pd.DataFrame({"school": [SCHOOL], "seats": [len(table) // 4]})
    return {
        "admissions": {
            "applicants": {"dataset": table, "id": "student", "choices": ["choice"]},
            "schools": {"dataset": schools, "id": "school", "capacity": "seats"},
            "tie_breakers": [{"column": "score", "higher_is_better": True}],
        },
        "enrolled": "enrolled",
        "factors": simulate.FACTORS,
        "covariates": ["gpa", "low_income", "tier"],
        "categorical": ["tier"],
        "outcomes": ["y"],
        "bootstrap": {"replications": replications},
    }
