"""Small markets, written by hand or drawn at random."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import estimators

SCORE = {"column": "score", "higher_is_better": True}


def wide(lists, scores, seats, applicants=(), **columns):
    """An admissions object from lists such as "AB", in which a space is a gap. Ids are 1, 2, 3 and so on."""
    places = [f"choice{place + 1}" for place in range(max(map(len, lists)))]
    people = pd.DataFrame([dict(zip(places, own, strict=False)) for own in lists], columns=places)
    people = people.assign(**{"id": range(1, len(lists) + 1), "score": scores} | columns)
    return {
        "applicants": {"dataset": people, "id": "id", "choices": places, **dict(applicants)},
        "schools": {"dataset": pd.DataFrame(seats.items(), columns=["id", "seats"]), "id": "id", "capacity": "seats"},
        "tie_breakers": [SCORE],
    }


def long(rows, seats, shared=False, **fields):
    """An admissions object from rows of applicant, school, rank, score and priority."""
    frame = pd.DataFrame(rows, columns=["id", "school", "rank", "score", "priority"])
    names = {"applicant": "id", "school": "school", "rank": "rank", "priority": "priority"}
    lists = {"applications": {"dataset": frame, **names}, "tie_breakers": [SCORE | {"shared": shared}]}
    return {"schools": wide("A", [0], seats)["schools"], **lists, **fields}


def assign(admissions, **fields):
    return estimators.run("assignment", admissions=admissions, **fields)


def offers(result):
    """Each applicant's school, in order of id, with "-" for none."""
    return "".join(result.table("offers")["school"].fillna("-"))


def warning(result, code):
    (found,) = (notice.message for notice in result.warnings if notice.code == code)
    return found


@dataclass
class Drawn:
    """`keys[applicant, school]` is how the school ranks them, with lower better."""

    admissions: dict
    lists: dict
    keys: dict
    seats: dict
    tiers: dict


def drawn(seed, people=40, schools=5, blocks=False, unfilled="release"):
    """Priorities and school-specific scores. With `blocks`, one open and two reserved, in a random order."""
    random = np.random.default_rng(seed)
    names = [f"s{school}" for school in range(schools)]
    lists = {who: list(random.permutation(names)[: random.integers(1, schools + 1)]) for who in range(people)}
    keys = {(who, school): (random.integers(2), -random.random()) for who, own in lists.items() for school in own}
    rows = [(who, school, lists[who].index(school) + 1, -key[1], key[0]) for (who, school), key in keys.items()]
    tiers = dict(enumerate(random.choice(3, people, p=[0.15, 0.35, 0.5]).tolist()))
    counts = random.integers(0, 1 + people // schools // 2, (schools, 3))
    seats = {
        name: dict(zip(("open", "0", "1"), row.tolist(), strict=True)) for name, row in zip(names, counts, strict=True)
    }
    admissions = long(rows, {name: sum(own.values()) for name, own in seats.items()})
    admissions["applicants"] = {"dataset": pd.DataFrame(tiers.items(), columns=["id", "tier"]), "id": "id"}
    if blocks:
        admissions["schools"]["dataset"][["open", "0", "1"]] = counts
        admissions["unfilled"] = unfilled
        admissions["seat_blocks"] = [
            {"name": name, "seats": name} | ({} if name == "open" else {"column": "tier", "values": [name]})
            for name in random.permutation(["open", "0", "1"]).tolist()
        ]
    return Drawn(admissions, lists, keys, seats, tiers)


def with_real_offers(admissions, schools):
    people = admissions["applicants"]
    return admissions | {
        "applicants": people | {"dataset": people["dataset"].assign(real=list(schools)), "offer": "real"}
    }
