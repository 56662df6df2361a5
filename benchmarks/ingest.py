"""Times a clean 200 MB CSV through `ingest`, which also writes Parquet, against `pandas.read_csv` on the same file."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from benchmarks.measure import Row, in_fresh_process, seconds, show
from service.ingest.options import ReadLimits, ReadOptions
from service.ingest.pipeline import ingest

ROWS_AT_ONCE = 50_000
SCHOOLS = [f"{name} {kind}" for name in ("Lincoln", "Payton", "Jones", "Lane", "Young") for kind in ("High", "Academy")]


def write_clean_csv(path: Path, megabytes: int = 200) -> int:
    """A district's extract: ids, a school, yes/no words, a date, short and long floats, gaps. Returns its rows."""
    random = np.random.default_rng(0)
    rows = 0
    with path.open("wb") as file:
        while file.tell() < megabytes * 10**6:
            students = _students(random, rows)
            if not rows:
                file.write(",".join(students.column_names).encode() + b"\n")
            pa.csv.write_csv(students, file, pa.csv.WriteOptions(include_header=False, quoting_style="none"))
            rows += ROWS_AT_ONCE
    return rows


def _students(random: np.random.Generator, first: int) -> pa.Table:
    size = ROWS_AT_ONCE
    numbers = pa.array(np.arange(first, first + size) + 10**7)
    return pa.table(
        {
            "student": numbers,
            "state_id": pc.binary_join_element_wise("S", numbers.cast(pa.string()), ""),
            "school": random.choice(SCHOOLS, size),
            "born": np.datetime64("2005-01-01") + random.integers(0, 3650, size),
            "grade": random.integers(1, 13, size),
            "female": random.integers(0, 2, size),
            "free_lunch": random.choice(["yes", "no"], size),
            "composite": random.normal(650, 90, size).round(1),
            "gpa": random.uniform(0, 4, size).round(2),
            "act": pa.array(random.integers(10, 37, size), mask=random.random(size) < 0.1),
            "math_z": random.normal(size=size),
            "lottery": random.random(size),
        }
    )


def _ingest(source: Path) -> None:
    target = source.with_suffix(".parquet")
    ingest(source, target, ReadOptions(), ReadLimits())
    target.unlink()


def _least_times(*works: Callable[[], object], rounds: int = 3) -> np.ndarray:
    """The least elapsed and processor seconds of each work, a row each. They take turns, so as to meet one load."""
    times = np.empty((rounds, len(works), 2))
    for turn, k in np.ndindex(rounds, len(works)):
        start = time.perf_counter(), time.process_time()
        works[k]()
        times[turn, k] = np.subtract((time.perf_counter(), time.process_time()), start)
    return times.min(axis=0)


def run() -> Iterator[Row]:
    with TemporaryDirectory() as folder:
        source = Path(folder) / "students.csv"
        write_clean_csv(source)
        size = source.stat().st_size / 1e9
        times = _least_times(lambda: _ingest(source), lambda: pd.read_csv(source))
        for name, (ours, theirs) in zip(("time", "processor time"), times.T, strict=True):
            yield Row(
                f"Ingesting a 200 MB CSV: {name} against pandas.read_csv",
                ours / theirs,
                "×",
                at_most=2 if name == "time" else None,
                detail=f"{ours:.2f} s against {theirs:.2f} s",
            )
        peak = in_fresh_process(_ingest, source)[1]
        detail = f"{peak:.2f} GB for the whole process, libraries included"
        yield Row("Ingesting a 200 MB CSV: peak memory against its size", peak / size, "×", at_most=3, detail=detail)
        write_clean_csv(source, 20)
        long, short, small = times[0, 0], seconds(lambda: _ingest(source)), source.stat().st_size / 1e6
        detail = f"{short:.3f} s for {small:.0f} MB, {long:.3f} s for {1000 * size:.0f} MB"
        yield Row("Ingesting about ten times the rows", long / short, "times the time", detail=detail)


if __name__ == "__main__":
    show(run())
