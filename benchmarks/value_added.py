"""`value-added` with offer chances on a large city's match, and how its time grows with the students."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import estimators
from benchmarks.measure import Row, in_fresh_process, seconds, show
from validation.designs._districts import enrol, mixed_district, request

STUDENTS, SCHOOLS = 240_000, 700


def large_city(students: int) -> tuple[float, float]:
    """The CPU seconds, and the estimates' correlation with the truth. Half of the schools draw lots, and half rank by
    a test or an audition. Everyone ranks twelve, and attends some school."""
    rng, district = np.random.default_rng(0), mixed_district(students, SCHOOLS, choices=12)
    enrolled, people = enrol(rng, district, reluctance=-1), district.tables["applicants"]
    people["enrolled"] = np.where(np.isnan(enrolled), rng.integers(1, SCHOOLS + 1, students), enrolled).astype(int)
    truth = rng.normal(0, 0.15, SCHOOLS)
    outcome = 0.8 * people["prior"] + truth[people["enrolled"] - 1] + 0.5 * rng.normal(size=students)
    fields: dict[str, Any] = request(district, outcome.to_numpy(), covariates=["prior"])
    results = []
    estimate = partial(estimators.run, "value-added", **fields)
    taken = seconds(lambda: results.append(estimate().table("schools")), repeats=2, clock=time.process_time)
    return taken, np.corrcoef(results[0]["value_added"], truth)[0, 1]


def run() -> Iterator[Row]:
    (small, _), _ = in_fresh_process(large_city, STUDENTS // 10)
    (large, correlation), peak = in_fresh_process(large_city, STUDENTS)
    name = f"value-added, {STUDENTS:,} students, {SCHOOLS} schools, 12 choices"
    detail = f"the whole process, with the data; a correlation of {correlation:.2f} with the truth"
    yield Row(name, peak, "GB", at_most=2, detail=detail)
    detail = f"{small:.1f} s for {STUDENTS // 10:,}; {large:.1f} s for {STUDENTS:,}"
    yield Row("value-added, 10 times the students", large / small, "times the time", at_most=13, detail=detail)


if __name__ == "__main__":
    show(run())
