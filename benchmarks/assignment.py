"""`assignment` against a plain `heapq` loop, and how its time grows with the applicants."""

import heapq
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import estimators
from benchmarks.measure import Row, in_fresh_process, interleaved, show, timed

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


def assign(people: pd.DataFrame, schools: pd.DataFrame, explain: bool = False) -> pd.DataFrame:
    admissions: dict[str, Any] = {
        "applicants": {"dataset": people, "id": "student", "choices": CHOICES},
        "schools": {"dataset": schools, "id": "school", "capacity": "seats"},
        "tie_breakers": [{"column": "score", "higher_is_better": True}],
    }
    return estimators.run("assignment", admissions=admissions, explain=explain).table("offers")


def assign_with_heaps(people: pd.DataFrame, schools: pd.DataFrame) -> dict[int, int]:
    """Deferred acceptance as a programmer would write it: each school keeps its admitted in a heap, worst on top."""
    scores, lists = people["score"].tolist(), [iter(own) for own in people[CHOICES].to_numpy().tolist()]
    seats = dict(zip(schools["school"].tolist(), schools["seats"].tolist(), strict=True))
    admitted: dict[int, list[tuple[float, int]]] = {school: [] for school in seats}
    for who in range(len(people)):
        while (school := next(lists[who], None)) is not None:
            heap = admitted[school]
            if len(heap) < seats[school]:
                heapq.heappush(heap, (scores[who], who))
                break
            if scores[who] > heap[0][0]:
                who = heapq.heapreplace(heap, (scores[who], who))[1]
    students = people["student"].tolist()
    return {students[who]: school for school, heap in admitted.items() for _, who in heap}


def against_heaps(applicants: int, rounds: int) -> Row:
    """The method also checks its input and makes its cutoffs, tables and figures. The loop makes the offers alone."""
    tables = district(applicants)
    contenders = (partial(timed, partial(program, *tables)) for program in (assign, assign_with_heaps))
    (offers, ours), (plain_offers, theirs) = interleaved(*contenders, rounds=rounds)
    offers = offers.dropna(subset="school")
    if plain_offers != dict(zip(offers["applicant"].astype(int), offers["school"].astype(int), strict=True)):
        raise AssertionError("The two programs make different offers.")
    detail = f"{ours:.3f} s for the whole method against {theirs:.3f} s for the same offers alone"
    name = f"assignment, {applicants:,} applicants and {SCHOOLS} schools, against a plain heapq loop"
    return Row(name, theirs / ours, "times the speed", detail=detail)


def growth(whole_scores: bool) -> Row:
    sizes = (partial(timed, partial(assign, *district(size, whole_scores))) for size in (20_000, 200_000))
    (_, small), (_, large) = interleaved(*sizes, rounds=3)
    name = f"assignment, 10 times the applicants{', whole-number scores' if whole_scores else ''}"
    detail = f"{small:.3f} s for 20,000; {large:.3f} s for 200,000"
    return Row(name, large / small, "times the time", at_most=13, detail=detail)


def largest(explain: bool) -> float:
    assign(*district(1_000), explain)
    return timed(partial(assign, *district(200_000), explain))[1]


def run() -> Iterator[Row]:
    yield against_heaps(10_000, rounds=15)
    yield against_heaps(200_000, rounds=3)
    yield growth(whole_scores=False)
    yield growth(whole_scores=True)
    peak = in_fresh_process(largest, False)[1]
    yield Row("assignment, 200,000 applicants: peak memory", peak, "GB", detail="the whole process, with the data")
    seconds, peak = in_fresh_process(largest, True)
    name = "assignment, 200,000 applicants, with 2.4 million explanations: peak memory"
    yield Row(name, peak, "GB", detail=f"{seconds:.1f} s; the other rows have `explain` off")


if __name__ == "__main__":
    show(run())
