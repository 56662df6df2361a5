"""`assignment` against the `matching` package, and how its time grows with the applicants."""

import sys
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matching.games import HospitalResident

import estimators
from benchmarks.measure import Row, in_fresh_process, seconds, show

SCHOOLS = 50
CHOICES = [f"choice_{place}" for place in range(1, 13)]


def district(applicants: int, whole_scores: bool = False) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each applicant ranks twelve schools, of which some are more popular. There are seats for four in five."""
    random = np.random.default_rng(0)
    liking = random.gumbel(size=(applicants, SCHOOLS)) + np.linspace(1, -1, SCHOOLS)
    people = pd.DataFrame(np.argsort(-liking, axis=1)[:, : len(CHOICES)], columns=CHOICES)
    score = random.normal(500, 100, applicants)
    people = people.assign(student=random.permutation(applicants), score=score.round() if whole_scores else score)
    return people, pd.DataFrame({"school": range(SCHOOLS), "seats": int(0.8 * applicants / SCHOOLS)})


def assign(people: pd.DataFrame, schools: pd.DataFrame) -> pd.DataFrame:
    admissions: dict[str, Any] = {
        "applicants": {"dataset": people, "id": "student", "choices": CHOICES},
        "schools": {"dataset": schools, "id": "school", "capacity": "seats"},
        "tie_breakers": [{"column": "score", "higher_is_better": True}],
    }
    return estimators.run("assignment", admissions=admissions).table("offers")


def assign_with_matching(people: pd.DataFrame, schools: pd.DataFrame) -> tuple[dict[str, str], float, float]:
    """The offers, and the seconds that the package takes to build its game and to solve it."""
    best_first = people.sort_values("score", ascending=False)
    lists = dict(zip(best_first["student"].tolist(), best_first[CHOICES].to_numpy().tolist(), strict=True))
    rankings = {school: [who for who, own in lists.items() if school in own] for school in schools["school"]}
    seats = dict(zip(schools["school"], schools["seats"], strict=True))
    # The package copies its players recursively.
    sys.setrecursionlimit(max(sys.getrecursionlimit(), 100_000))
    start = time.perf_counter()
    game = HospitalResident.create_from_dictionaries(lists, rankings, seats)
    built = time.perf_counter()
    solution = game.solve(optimal="resident")
    offers = {str(who.name): str(school.name) for school, admitted in solution.items() for who in admitted}
    return offers, built - start, time.perf_counter() - built


def against_matching() -> Row:
    tables = district(10_000)
    offers = assign(*tables).dropna(subset="school")
    ours = seconds(partial(assign, *tables), repeats=5)
    theirs, building, solving = assign_with_matching(*tables)
    if theirs != dict(zip(offers["applicant"], offers["school"], strict=True)):
        raise AssertionError("The two programs make different offers.")
    detail = f"{ours:.3f} s for the whole method; {building:.1f} s to build its game and {solving:.1f} s to solve it"
    name = "assignment, 10,000 applicants and 50 schools, against matching"
    return Row(name, (building + solving) / ours, "times faster", at_least=200, detail=detail)


def growth(whole_scores: bool) -> Row:
    small, large = (seconds(partial(assign, *district(size, whole_scores))) for size in (20_000, 200_000))
    name = f"assignment, 10 times the applicants{', whole-number scores' if whole_scores else ''}"
    detail = f"{small:.3f} s for 20,000; {large:.3f} s for 200,000"
    return Row(name, large / small, "times the time", at_most=13, detail=detail)


def largest() -> None:
    assign(*district(200_000))


def run() -> Iterator[Row]:
    yield against_matching()
    yield growth(whole_scores=False)
    yield growth(whole_scores=True)
    peak = in_fresh_process(largest)[1]
    yield Row("assignment, 200,000 applicants: peak memory", peak, "GB", detail="the whole process, with the data")


if __name__ == "__main__":
    show(run())
