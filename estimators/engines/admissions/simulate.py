"""Simulated districts: one of selective schools with Chicago's tiers, and one with zones, siblings and a lottery.

Each applicant has an ability and an ambition. Ambition shapes the list, and neither is in the tables.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Ints

EXAM_SCHOOLS = ("Aldridge", "Banneker", "Curie", "Douglass", "Edison", "Franklin")
CHOICE_COLUMNS = ["first", "second", "third", "fourth"]


@dataclass(frozen=True)
class District:
    """A simulated district's tables, with the traits that they do not show.

    `admissions` is the request's object, in which each `dataset` is a key of `tables`.
    """

    admissions: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    ability: Floats
    ambition: Floats


def tier_blocks(merit: float) -> list[dict[str, Any]]:
    """Merit seats, and then the rest in equal parts for four tiers."""
    share = round((1 - merit) / 4, 10)
    tiers = [{"name": f"tier {tier}", "share": share, "column": "tier", "values": [tier]} for tier in range(1, 5)]
    return [{"name": "merit", "share": merit}, *tiers]


EXAM_ADMISSIONS: dict[str, Any] = {
    "applicants": {"dataset": "applicants", "id": "student", "choices": CHOICE_COLUMNS},
    "schools": {"dataset": "schools", "id": "school", "capacity": "seats"},
    "tie_breakers": [{"column": "composite", "higher_is_better": True}],
    "seat_blocks": tier_blocks(0.3),
}


def exam_district(applicants: int = 12_000, seed: int = 0) -> District:
    """Six schools with seats for 30% of the applicants, who rank up to four and have one composite score."""
    random = np.random.default_rng(seed)
    tier = random.integers(1, 5, applicants)
    ambition = random.normal(size=applicants)
    ability = 0.25 * (tier - 2.5) + 0.3 * ambition + 0.9 * random.normal(size=applicants)
    prestige = np.linspace(1, -1, len(EXAM_SCHOOLS))
    lists = favourite_schools(random, prestige, ambition, len(CHOICE_COLUMNS))
    length = np.clip(np.round(3.2 + 0.7 * random.normal(size=applicants)), 1, len(CHOICE_COLUMNS))
    people = pd.DataFrame({"student": np.arange(100_001, 100_001 + applicants), "tier": tier})
    people["composite"] = np.round(600 + 80 * (ability + 0.4 * random.normal(size=applicants)), 5)
    for place, column in enumerate(CHOICE_COLUMNS):
        people[column] = pd.Series(np.array(EXAM_SCHOOLS)[lists[:, place]]).where(place < length)
    seats = np.round(applicants * np.linspace(0.035, 0.065, len(EXAM_SCHOOLS))).astype(int)
    schools = pd.DataFrame({"school": EXAM_SCHOOLS, "seats": seats})
    return District(EXAM_ADMISSIONS, {"applicants": people, "schools": schools}, ability, ambition)


def favourite_schools(random: np.random.Generator, prestige: Floats, ambition: Floats, length: int) -> Ints:
    """Each applicant's favourite schools, in order. The ambitious care more for prestige."""
    parts = []
    for part in np.array_split(ambition, 1 + len(ambition) * len(prestige) // 2_000_000):
        liking = np.outer(1 + 0.6 * part, prestige) + random.gumbel(size=(len(part), len(prestige)))
        parts.append(np.argsort(-liking, axis=1)[:, :length].copy())
    return np.concatenate(parts)


CHOICE_ADMISSIONS: dict[str, Any] = {
    "applicants": {"dataset": "applicants", "id": "student"},
    "applications": {
        "dataset": "applications",
        "applicant": "student",
        "school": "programme",
        "rank": "rank",
        "priority": "priority",
        "priority_order": ["Sibling", "Zone", "Other"],
        "eligible": "eligible",
        "guaranteed": "continuing",
    },
    "schools": {"dataset": "schools", "id": "programme", "capacity": "seats", "campus": "campus", "grade": "grade"},
    "draw": {"weight": "tickets"},
    "siblings": {"dataset": "siblings", "applicant": "student", "sibling": "sibling", "same_grade": "best_number"},
}


def choice_district(applicants: int = 3_000, seed: int = 0) -> District:
    """Six campuses of three grades, with seats for 80% of the applicants, who rank three and enter one lottery.

    Half the applicants have a sibling who applies too, with the same zone, ambition and list and a like ability.
    Low-income families have two tickets, and tend to live in the zones of the less popular campuses.
    """
    random, grades, campuses = np.random.default_rng(seed), np.array(["K", "3", "6"]), np.array(EXAM_SCHOOLS)
    pairs = applicants // 4
    family = np.append(np.repeat(np.arange(pairs), 2), np.arange(pairs, applicants - pairs))
    families, prestige = applicants - pairs, np.linspace(0.8, -0.8, len(campuses))
    low_income, ambition = random.random(families) < 0.4, random.normal(size=families)
    zone = np.argmax(np.outer(np.where(low_income, -1.5, 1), prestige) + random.gumbel(size=(families, 6)), axis=1)
    liking = np.outer(1 + 0.6 * ambition, prestige) + 1.2 * np.eye(6)[zone] + random.gumbel(size=(families, 6))
    lists = np.argsort(-liking, axis=1)[family, :3]
    background = 0.3 * ambition - 0.6 * low_income + 0.7 * random.normal(size=families)
    ability, grade = background[family] + 0.6 * random.normal(size=applicants), random.choice(grades, applicants)
    student = np.arange(100_001, 100_001 + applicants)
    people = pd.DataFrame({"student": student, "low_income": low_income[family].astype(int)})
    people["tickets"] = 1 + low_income[family]
    rank = np.tile([1, 2, 3], applicants)
    enrolled_sibling = (random.random(families) < 0.08)[family].repeat(3) & (rank == 1)
    continuing = (random.random(lists.size) < 0.05) & (rank == 3)
    unzoned = np.where(enrolled_sibling, "Sibling", "Other")
    applications = pd.DataFrame(
        {
            "student": student.repeat(3),
            "programme": pd.Series(campuses[lists.ravel()]) + " " + pd.Series(grade.repeat(3)),
            "rank": rank,
            "priority": np.where((lists == zone[family, None]).ravel() & ~enrolled_sibling, "Zone", unzoned),
            "priority_without_zones": unzoned,
            "eligible": np.where(continuing | (random.random(lists.size) > 0.02), "yes", "no"),
            "continuing": np.where(continuing, "yes", "no"),
        }
    )
    schools = pd.DataFrame({"campus": campuses.repeat(3), "grade": np.tile(grades, 6)})
    schools.insert(0, "programme", schools["campus"] + " " + schools["grade"])
    schools["seats"] = round(0.8 * applicants / len(schools))
    siblings = pd.DataFrame({"student": student[: 2 * pairs : 2], "sibling": student[1 : 2 * pairs : 2]})
    tables = {"applicants": people, "applications": applications, "schools": schools, "siblings": siblings}
    return District(CHOICE_ADMISSIONS, tables, ability, ambition[family])
