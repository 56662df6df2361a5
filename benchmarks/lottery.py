"""`lottery` on a million applicants in 2,000 lotteries with ten covariates, against pandas reading that CSV."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

import estimators
from benchmarks.measure import Row, in_fresh_process, seconds, show
from estimators.methods.lottery.simulate import TABLE_5_MEANS, simulate_lotteries

APPLICANTS, LOTTERIES = 1_000_000, 2_000
PRIOR_SCORES = [f"prior_{k}" for k in range(1, 6)]
COVARIATES = [*TABLE_5_MEANS, *PRIOR_SCORES]
REQUEST = {
    "won": "won",
    "stayed": "stayed",
    "attended": "attended",
    "lottery": ["lottery"],
    "covariates": COVARIATES,
    "outcomes": ["score"],
}
VARIANTS: dict[str, dict[str, Any]] = {
    "": {},
    ", stacked": {"stacked": True},
    ", clustered by family": {"cluster": "family"},
}


def write_applicants(path: Path, size: int = APPLICANTS) -> None:
    rng = np.random.default_rng(0)
    lotteries = LOTTERIES * size // APPLICANTS
    applicants = simulate_lotteries(size, lotteries, win_rates=(0.3, 0.9), sorting=0.3).drop(columns="type")
    for name in PRIOR_SCORES:
        applicants[name] = np.where(rng.random(size) < 0.05, np.nan, rng.normal(size=size).round(3))
    applicants["family"] = rng.integers(0, size, size)
    csv.write_csv(pa.Table.from_pandas(applicants), path)


def read_and_estimate(path: Path, options: dict[str, Any]) -> tuple[float, float]:
    reading = seconds(lambda: pd.read_csv(path), repeats=2)
    applicants = pd.read_csv(path)
    return reading, seconds(lambda: estimators.run("lottery", dataset=applicants, **REQUEST, **options), repeats=2)


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "applicants.csv"
        write_applicants(path)
        for variant, options in VARIANTS.items():
            (reading, estimating), peak = in_fresh_process(read_and_estimate, path, options)
            name = f"lottery, a million rows{variant}"
            detail = f"{estimating:.2f} s against {reading:.2f} s"
            yield Row(f"{name}: time", estimating / reading, "× pandas.read_csv", at_most=5, detail=detail)
            yield Row(f"{name}: peak memory", peak, "GB", at_most=1, detail="the whole process, with the data")
        long = read_and_estimate(path, {})[1]
        write_applicants(path, APPLICANTS // 10)
        short = read_and_estimate(path, {})[1]
        detail = f"{short:.2f} s for 100,000 rows, {long:.2f} s for 1,000,000"
        yield Row("lottery: ten times the rows and lotteries", long / short, "times the time", detail=detail)


if __name__ == "__main__":
    show(run())
