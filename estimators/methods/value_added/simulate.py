"""A district that assigns its schools by lottery, with a known value-added at each."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from estimators.core.method import Inputs
from estimators.engines.admissions.data import read_market
from estimators.engines.admissions.deferred_acceptance import replay
from estimators.engines.admissions.simulate import CHOICE_COLUMNS, favourite_schools
from estimators.engines.admissions.spec import Admissions

SPREAD, CHARTER_GAIN = 0.15, 0.1
ADMISSIONS: dict[str, Any] = {
    "applicants": {"dataset": "students", "id": "student", "choices": CHOICE_COLUMNS},
    "schools": {"dataset": "schools", "id": "school", "capacity": "seats"},
    "tie_breakers": [{"column": "lottery_number", "higher_is_better": False, "lottery": True}],
}


@dataclass(frozen=True)
class ChoiceDistrict:
    """The tables of `ADMISSIONS`, and each school's true value-added by its name, up to a constant."""

    tables: dict[str, pd.DataFrame]
    value_added: pd.Series


def simulate_district(
    rng: np.random.Generator, students: int = 8_000, schools: int = 40, *, spread: float = SPREAD, sorting: float = 0
) -> ChoiceDistrict:
    """Every fourth school is a charter, and the less popular have seats left. A quarter of the students enrol
    elsewhere than they were offered, the abler at the more popular schools, which the baseline accounts for.

    With `sorting`, an ambition that no column shows adds so much to `math`, and takes those students to schools that
    are no better.
    """
    names = np.array([f"School {code + 1:0{len(str(schools))}}" for code in range(schools)])
    charter = np.arange(schools) % 4 == 0
    quality = spread * rng.normal(size=schools) + CHARTER_GAIN * charter
    prestige, fashion = rng.normal(0, 0.6, schools), rng.normal(size=schools)
    baseline, ambition = rng.normal(size=(2, students))
    low_income = rng.normal(size=students) > 0.5 * baseline
    people = pd.DataFrame({"student": 1 + np.arange(students), "lottery_number": 1 + rng.permutation(students)})
    people[CHOICE_COLUMNS] = names[favourite_schools(rng, prestige, 1.5 * baseline, len(CHOICE_COLUMNS))]
    tables = {"students": people, "schools": pd.DataFrame({"school": names, "seats": int(1.1 * students / schools)})}
    market = read_market(Admissions.model_validate(ADMISSIONS), Inputs(tables), 0, [])
    offered = market.school_of(replay(market).choice)[np.argsort(market.people.row)]

    school, moves = offered.copy(), (offered < 0) | (rng.random(students) < 0.25)
    appeal = np.outer(baseline[moves], prestige) + np.outer(ambition[moves], fashion)
    school[moves] = (appeal + rng.gumbel(size=appeal.shape)).argmax(axis=1)
    score = 0.75 * baseline - 0.1 * low_income + sorting * ambition + quality[school] + 0.55 * rng.normal(size=students)
    people["enrolled"], people["sector"] = names[school], np.where(charter, "Charter", "District")[school]
    people["baseline"], people["low_income"] = baseline.round(3), low_income.astype(int)
    people["math"] = np.where(rng.random(students) > 0.05, score.round(3), np.nan)
    return ChoiceDistrict(tables, pd.Series(quality, index=names))
