"""`school-effects` on a large city's match, and how its time grows with the applicants."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import estimators
from benchmarks.measure import Row, in_fresh_process, seconds, show
from estimators.core.result import Result
from estimators.core.spec import replace_datasets
from estimators.engines.admissions.simulate import District, exam_district
from estimators.methods.school_effects.simulate import EFFECT, with_outcomes
from validation.designs._districts import mixed_district


def request(district: District) -> dict[str, Any]:
    tables = with_outcomes(district)
    admissions = replace_datasets(district.admissions, lambda name, field: tables[name])
    return {"admissions": admissions, "enrolled": "enrolled_school", "outcomes": ["math"], "covariates": ["baseline"]}


def estimate(fields: dict[str, Any]) -> Result:
    return estimators.run("school-effects", **fields)


def large_city() -> str:
    """Lotteries, a shared test, auditions and priorities, with every programme in the sector."""
    fields = request(mixed_district(applicants=80_000, schools=700, choices=12))
    start = time.process_time()
    result = estimate(fields)
    elapsed = time.process_time() - start
    rows = [result.find("effect", model=model) for model in ("school_offers", "any_offer")]
    found = " and ".join(f"{row.estimate:.3f} ({row.std_error:.3f})" for row in rows)
    return f"{elapsed:.0f} s of CPU; effects {found} for a true {EFFECT}"


def growth(whole_scores: bool) -> Row:
    timings = []
    for size in (20_000, 200_000):
        district = exam_district(size)
        if whole_scores:
            people = district.tables["applicants"].round({"composite": 0})
            district = replace(district, tables=district.tables | {"applicants": people})
        timings.append(seconds(partial(estimate, request(district)), repeats=2, clock=time.process_time))
    name = f"school-effects, 10 times the applicants{', whole-number scores' if whole_scores else ''}"
    detail = f"{timings[0]:.2f} s for 20,000; {timings[1]:.2f} s for 200,000"
    return Row(name, timings[1] / timings[0], "times the time", at_most=13, detail=detail)


def run() -> Iterator[Row]:
    detail, peak = in_fresh_process(large_city)
    yield Row("school-effects, 80,000 applicants, 700 programmes, 12 choices", peak, "GB", at_most=2, detail=detail)
    yield growth(whole_scores=False)
    yield growth(whole_scores=True)


if __name__ == "__main__":
    show(run())
