"""The whole `rd` method, checks and figures included, against rdrobust's estimate alone."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from rdrobust import rdrobust

import estimators
from benchmarks.measure import Row, in_fresh_process, seconds, show
from estimators.core.result import Result
from estimators.methods.rd.simulate import CUTOFF, simulate_applicants

ROWS = 1_000_000
COVARIATES = ["grade7_math", "low_income"]
# Each design as cutline and as rdrobust take it.
DESIGNS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "sharp": ({}, {}),
    "fuzzy with two covariates": (
        {"treatment": "enrolled", "covariates": COVARIATES},
        {"fuzzy": "enrolled", "covs": COVARIATES},
    ),
}


def run() -> Iterator[Row]:
    applicants = _applicants(ROWS, whole_scores=False)
    for design, (fields, options) in DESIGNS.items():
        yield _against_rdrobust(design, applicants, fields, options)
    for scores, whole in (("continuous", False), ("whole-number", True)):
        small, large = (_applicants(size, whole_scores=whole) for size in (ROWS // 10, ROWS))
        short, long = (seconds(lambda frame=frame: _ours(frame), repeats=5) for frame in (small, large))
        detail = f"{short:.3f} s for {len(small):,} rows, {long:.3f} s for {len(large):,}"
        yield Row(f"rd: time for ten times the rows, {scores} scores", long / short, "×", at_most=13, detail=detail)
    peak = in_fresh_process(_largest)[1]
    yield Row(
        "rd: peak memory, 1,000,000 rows, fuzzy",
        peak,
        "GB",
        detail="the whole process, with the data and rdrobust loaded",
    )


def _largest() -> None:
    _ours(_applicants(ROWS, whole_scores=False), **DESIGNS["fuzzy with two covariates"][0])


def _applicants(size: int, whole_scores: bool) -> pd.DataFrame:
    """Exactly `size` complete rows."""
    return simulate_applicants(int(1.1 * size), whole_scores=whole_scores).dropna().head(size).reset_index(drop=True)


def _ours(frame: pd.DataFrame, **fields: Any) -> Result:
    return estimators.run("rd", dataset=frame, running="exam_score", cutoff=CUTOFF, outcomes=["act_math"], **fields)


def _against_rdrobust(design: str, frame: pd.DataFrame, fields: dict[str, Any], options: dict[str, Any]) -> Row:
    fits = []
    theirs = seconds(lambda: fits.append(rdrobust("act_math", "exam_score", c=CUTOFF, data=frame, **options)), 2)
    gap = abs(_ours(frame, **fields).find("effect").estimate - fits[0].coef.iloc[0, 0])
    ours = seconds(lambda: _ours(frame, **fields))
    detail = f"{ours:.2f} s against {theirs:.2f} s; the estimates differ by {gap:.0e}"
    return Row(
        f"rd: speed against rdrobust, {len(frame):,} rows, {design}", theirs / ours, "×", at_least=5, detail=detail
    )


if __name__ == "__main__":
    show(run())
