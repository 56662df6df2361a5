"""Small cities drawn at random with every rule, and the rules worked out again in plain Python from the manual."""

import hashlib
from dataclasses import dataclass

import numpy as np
import pandas as pd
from hypothesis import strategies as st

from tests.estimators.engines.admissions.markets import assign

ORDER = ["Staff", "Sibling", "Zone", "Other"]
RULES = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 10**6),
        "numbers": st.sampled_from(["single", "per_school"]),
        "twins": st.booleans(),
        "unfilled": st.sampled_from([None, "release", "keep"]),
    }
)


def manuals_number(text, tickets=1):
    return 1 - (1 - int(hashlib.sha256(text.encode()).hexdigest()[:13], 16) / 16**13) ** (1 / tickets)


@dataclass
class City:
    admissions: dict
    seed: int
    people: pd.DataFrame
    rows: pd.DataFrame
    schools: pd.DataFrame
    pairs: list

    def run(self, **fields):
        return assign(self.admissions, seed=self.seed, **fields)

    def siblings_of(self, who):
        return [b if a == who else a for a, b in self.pairs if who in (a, b)]

    def number(self, who, school):
        suffix = f":{school}" * (self.admissions["draw"]["numbers"] == "per_school")
        return manuals_number(f"{self.seed}:{who}{suffix}", self.people["tickets"][who])

    def keys(self, placed):
        """How each school ranks each eligible applicant, once applicants are placed so: (priority, value, own)."""
        grade, keys = self.people["grade"], {}
        eligible = self.rows[self.rows["eligible"]]
        listed = set(zip(eligible["id"], eligible["school"], strict=True))
        for row in eligible.itertuples():
            kin, priority = self.siblings_of(row.id), ORDER.index(row.priority)
            if any(grade[s] > grade[row.id] and placed.get(s, "-")[0] == row.school[0] for s in kin):
                priority = min(priority, 1)
            value = own = -row.score if row.school[0] == "A" else self.number(row.id, row.school)
            if row.school[0] != "A" and self.admissions["siblings"]["same_grade"] == "best_number":
                single = self.admissions["draw"]["numbers"] == "single"
                twins = [s for s in kin if grade[s] == grade[row.id] and (single or (s, row.school) in listed)]
                value = min([own, *(self.number(twin, row.school) for twin in twins)])
            keys[row.id, row.school] = (-1 if row.guaranteed else priority, value, own)
        return keys


def city(seed, numbers="single", twins=True, unfilled=None, size=45):
    """Campus A ranks by a score, and B and C by the draw. `unfilled` adds seats reserved for the poor."""
    random = np.random.default_rng(seed)
    people = pd.DataFrame({"id": range(size), "grade": random.integers(0, 3, size), "poor": random.random(size) < 0.3})
    people["tickets"] = random.choice([1, 2, 3.5], size)
    lists = [random.permutation(list("ABC"))[: random.integers(1, 4)] for _ in range(size)]
    rows = pd.DataFrame(
        [(who, f"{c}{people['grade'][who]}", k + 1) for who, own in enumerate(lists) for k, c in enumerate(own)],
        columns=["id", "school", "rank"],
    )
    rows["priority"], rows["score"] = (
        random.choice(ORDER, len(rows), p=[0.05, 0.05, 0.3, 0.6]),
        random.random(len(rows)),
    )
    luck = random.random(len(rows))
    rows["eligible"], rows["guaranteed"] = luck > 0.1, luck > 0.85
    schools = pd.DataFrame([(f"{c}{g}", c, g) for c in "ABC" for g in range(3)], columns=["id", "campus", "grade"])
    schools["reserved"], schools["open"] = random.integers(0, 3, 9), random.integers(0, 4, 9)
    schools["seats"] = schools["reserved"] + schools["open"]
    schools["by"] = np.where(schools["campus"] == "A", "score", "draw")
    families = random.permutation(size)[:30].reshape(-1, 3).tolist()
    pairs = [pair for a, b, c in families for pair in ((a, b), (c, a), (b, c))]
    same = {name: name for name in ("school", "rank", "priority", "eligible", "guaranteed")}
    admissions = {
        "applicants": {"dataset": people, "id": "id"},
        "applications": {"dataset": rows, "applicant": "id", "priority_order": ORDER, **same},
        "schools": {"dataset": schools, "id": "id", "capacity": "seats", "tie_breaker": "by"}
        | {"campus": "campus", "grade": "grade"},
        "tie_breakers": [{"column": "score", "higher_is_better": True, "shared": False}],
        "draw": {"numbers": numbers, "weight": "tickets"},
        "siblings": {"dataset": pd.DataFrame(pairs, columns=["a", "b"]), "applicant": "a", "sibling": "b"}
        | {"priority": "sibling", "same_grade": "best_number" if twins else "separate"},
    }
    if unfilled:
        reserve = {"name": "reserved", "seats": "reserved", "column": "poor", "values": [True]}
        admissions |= {"seat_blocks": [reserve, {"name": "open", "seats": "open"}], "unfilled": unfilled}
    return City(admissions, seed, people, rows, schools.set_index("id"), pairs)


def placements(result, reform=None):
    offers = result.table("offers").dropna(subset="school")
    if "reform" in offers:
        offers = offers[offers["reform"].fillna("") == (reform or "")]
    return dict(zip(offers["applicant"].astype(int), offers["school"], strict=True))


def changed(admissions, part, **fields):
    return admissions | {part: admissions[part] | fields}
