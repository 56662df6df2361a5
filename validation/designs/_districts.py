"""Simulated districts. Ability and ambition are hidden; both raise results, and ambition shapes lists and take-up."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from estimators.core.arrays import Bools, Floats
from estimators.core.spec import replace_datasets
from estimators.engines.admissions.simulate import District, favourite_schools, mixed_district, tier_blocks
from estimators.methods.school_effects.simulate import district_offers


def exam_schools(rng: Generator, applicants: int, seats: Sequence[int], choices: int, *, tiers: bool) -> District:
    """Schools numbered from the most sought after, which rank by one `score` with a standard deviation near 1."""
    tier, ambition = rng.integers(1, 5, applicants), rng.normal(size=applicants)
    ability = 0.25 * (tier - 2.5) + 0.3 * ambition + 0.9 * rng.normal(size=applicants)
    lists = favourite_schools(rng, np.linspace(1, -1, len(seats)), ambition, choices) + 1.0
    length = np.maximum(np.round(choices * (0.8 + 0.2 * rng.normal(size=applicants))), 1)
    ranked = {f"choice_{k + 1}": np.where(k < length, lists[:, k], np.nan) for k in range(choices)}
    people = pd.DataFrame({"tier": tier, "score": 0.92 * ability + 0.4 * rng.normal(size=applicants), **ranked})
    admissions = {
        "applicants": {"dataset": "applicants", "choices": list(ranked)},
        "schools": {"dataset": "schools", "id": "school", "capacity": "seats"},
        "tie_breakers": [{"column": "score", "higher_is_better": True}],
        "seat_blocks": tier_blocks(0.3) if tiers else [],
    }
    schools = pd.DataFrame({"school": np.arange(1, len(seats) + 1), "seats": seats})
    return District(admissions, {"applicants": people, "schools": schools}, ability, ambition)


def city(rng: Generator, applicants: int, schools: int, ranks_by: Sequence[str], choices: int = 3) -> District:
    """Three priorities. The schools take the tie-breakers of `ranks_by` in turn."""
    district = mixed_district(applicants, schools, choices, int(rng.integers(2**62)))
    district.tables["schools"]["ranks_by"] = np.resize(ranks_by, schools)
    rules = district.admissions["tie_breakers"]
    district.admissions["tie_breakers"] = [rule for rule in rules if rule["column"] in ranks_by]
    return district


def enrol(rng: Generator, district: District, reluctance: float) -> Floats:
    """Add the offers, the school attended and a `prior` result to the applicants, and return the school or NaN.

    The ambitious accept more often, and at a `reluctance` of 0 half of all do.
    """
    people, size = district.tables["applicants"], len(district.ability)
    offers = district_offers(district, seed=1).astype(float).to_numpy()
    accepts = 0.5 * district.ambition + 0.87 * rng.normal(size=size) > reluctance
    people["offered"], people["enrolled"] = offers, np.where(accepts, offers, np.nan)
    people["prior"] = 0.6 * district.ability + 0.5 * district.ambition + 0.5 * rng.normal(size=size)
    return people["enrolled"].to_numpy()


def untreated(rng: Generator, district: District) -> Floats:
    """The result without the sector, which is curved in ability."""
    ability = district.ability
    return 0.6 * ability + 0.1 * ability**2 + 0.3 * district.ambition + 0.5 * rng.normal(size=len(ability))


def request(district: District, outcome: Floats, missing: Bools | None = None, **fields: Any) -> dict[str, Any]:
    district.tables["applicants"]["y"] = outcome if missing is None else np.where(missing, np.nan, outcome)
    admissions = replace_datasets(district.admissions, lambda name, field: district.tables[name])
    admissions["applicants"]["offer"] = "offered"
    return {"admissions": admissions, "enrolled": "enrolled", "outcomes": ["y"], **fields}
