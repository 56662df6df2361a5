"""Simulated districts. Ability and ambition are hidden; both raise results, and ambition shapes lists and take-up."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from estimators.core.arrays import Bools, Floats
from estimators.core.spec import replace_datasets
from estimators.engines.admissions.simulate import (
    EXAM_SCHOOLS,
    District,
    choice_district,
    favourite_schools,
    tier_blocks,
)
from estimators.methods.school_effects.simulate import district_offers


def mixed_district(applicants: int, schools: int, choices: int, seed: int = 0) -> District:
    """Long-form lists with three priorities. Of every four schools, two share a lottery, one ranks by a common
    test and one by its own audition."""
    random = np.random.default_rng(seed)
    ambition = random.normal(size=applicants)
    ability = 0.3 * ambition + 0.95 * random.normal(size=applicants)
    lists = favourite_schools(random, random.normal(scale=0.8, size=schools), ambition, choices)
    people = pd.DataFrame({"student": np.arange(1, applicants + 1), "lottery": random.permutation(applicants) + 1})
    people["test"] = 50 + 10 * (ability + 0.4 * random.normal(size=applicants))
    applications = pd.DataFrame(
        {
            "student": np.repeat(people["student"].to_numpy(), choices),
            "school": lists.ravel() + 1,
            "rank": np.tile(np.arange(1, choices + 1), applicants),
            "priority": random.choice([1, 2, 3], lists.size, p=[0.02, 0.08, 0.9]),
            "audition": 50 + 10 * (np.repeat(ability, choices) + random.normal(size=lists.size)),
        }
    )
    programmes = pd.DataFrame({"school": np.arange(1, schools + 1), "seats": int(0.8 * applicants / schools)})
    programmes["ranks_by"] = np.resize(["lottery", "test", "lottery", "audition"], schools)
    columns = {"applicant": "student", "school": "school", "rank": "rank", "priority": "priority"}
    admissions = {
        "applicants": {"dataset": "applicants", "id": "student"},
        "applications": {"dataset": "applications", **columns},
        "schools": {"dataset": "schools", "id": "school", "capacity": "seats", "tie_breaker": "ranks_by"},
        "tie_breakers": [
            {"column": "lottery", "higher_is_better": False, "lottery": True},
            {"column": "test", "higher_is_better": True},
            {"column": "audition", "higher_is_better": True, "shared": False},
        ],
    }
    tables = {"applicants": people, "applications": applications, "schools": programmes}
    return District(admissions, tables, ability, ambition)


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


def family_study(rng: Generator, applicants: int, effect: float) -> dict[str, Any]:
    """A request on a district with siblings, twins and weighted tickets, whose three popular campuses add `effect`.

    Those with two tickets are poorer and do worse, and so do those who apply with a sibling. Siblings share a shock.
    """
    district = choice_district(applicants, seed := int(rng.integers(2**62)))
    people, schools, pairs = (district.tables[name] for name in ("applicants", "schools", "siblings"))
    schools["sector"] = np.where(schools["campus"].isin(EXAM_SCHOOLS[:3]), "Charter", "District")
    people["offered"] = district_offers(district, seed)
    people["enrolled"] = people["offered"].where(0.5 * district.ambition + 0.87 * rng.normal(size=applicants) > -0.7)
    people["prior"] = 0.6 * district.ability + 0.5 * district.ambition + 0.5 * rng.normal(size=applicants)
    attends = people["enrolled"].map(schools.set_index("programme")["sector"]) == "Charter"
    family = np.zeros(applicants)
    family[: 2 * len(pairs)] = np.repeat(rng.normal(-0.5, 0.5, len(pairs)), 2)
    outcome = untreated(rng, district) + family - 0.5 * people["tickets"] + effect * attends
    fields = request(district, outcome.to_numpy(), sector={"is": ["Charter"]}, balance=["prior"], seed=seed)
    fields["admissions"]["schools"]["sector"] = "sector"
    return fields
