"""`prepare` on two million voters and fifteen million rows of vote history, against a pandas script.

Both go from Parquet to Parquet, each in a process of its own that imports only what it needs. Ours takes a worker's
path. The script reads only the columns that it uses, has Arrow filter the rows as it reads them, and holds repeated
text as categories.
"""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks.measure import Row, in_fresh_process, show

VOTERS, ROUNDS = 2_000_000, 3
ELECTIONS = [f"{year} {kind}" for year in range(2006, 2022, 2) for kind in ("Primary", "General")]
GENERAL = ELECTIONS[1::2]
STEPS = [
    {"filter": {"column": "status", "is": ["Active"]}},
    {
        "join": {
            "dataset": "history",
            "on": ["voter"],
            "steps": [
                {"filter": {"column": "election", "is": GENERAL}},
                {"widen": {"id": ["voter"], "names": ["election"], "values": "method"}},
            ],
        }
    },
]


def rows_path(folder: Path, dataset: str) -> Path:
    return folder / "storage" / "datasets" / dataset / "rows.parquet"


def write_files(folder: Path, size: int, text_ids: bool) -> None:
    """Each voter has seven and a half rows of history on average, which stand election by election in no order."""
    rng = np.random.default_rng(0)

    def drawn(values: list[str], count: int, shares: list[float] | None = None) -> pa.Array:
        return pa.array(values).take(rng.choice(len(values), count, p=shares))

    ids = pa.array(100_000_000 + rng.choice(50 * size, size, replace=False))
    ids = pc.binary_join_element_wise("NC", ids.cast(pa.string()), "") if text_ids else ids
    voters = {
        "voter": ids,
        "status": drawn(["Active", "Inactive", "Removed"], size, [0.85, 0.1, 0.05]),
        "party": drawn(["Democratic", "Republican", "Unaffiliated", "Libertarian"], size),
        "born": pa.array(rng.integers(-15_000, 11_000, size, dtype=np.int32)).cast(pa.date32()),
        "precinct": rng.integers(1, 2_000, size),
        "latitude": rng.uniform(35, 36, size),
        "longitude": rng.uniform(-80, -78, size),
    }
    turnout = size * 15 // (2 * len(ELECTIONS))
    history = {
        "voter": ids.take(np.concatenate([rng.choice(size, turnout, replace=False) for _ in ELECTIONS])),
        "election": pa.array(ELECTIONS).take(np.repeat(np.arange(len(ELECTIONS)), turnout)),
        "method": drawn(["In person", "Early", "Mail", "Provisional"], turnout * len(ELECTIONS)),
        "county": rng.integers(1, 100, turnout * len(ELECTIONS)),
    }
    for name, columns in {"voters": voters, "history": history}.items():
        rows_path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        # As an upload is stored.
        stored: dict[str, Any] = {"compression": "none", "use_dictionary": False, "write_statistics": False}
        pq.write_table(pa.table(columns), rows_path(folder, name), row_group_size=2**17, store_schema=False, **stored)


def by_script(folder: Path) -> float:
    start = time.process_time()
    history = pd.read_parquet(
        rows_path(folder, "history"),
        columns=["voter", "election", "method"],
        filters=[("election", "in", GENERAL)],
        read_dictionary=["election", "method"],
        use_threads=False,
        pre_buffer=False,
    )
    history["election"] = history["election"].cat.remove_unused_categories()
    wide = history.pivot(index="voter", columns="election", values="method")
    del history
    wide.columns = wide.columns.astype("str")
    voters = pd.read_parquet(
        rows_path(folder, "voters"),
        filters=[("status", "==", "Active")],
        read_dictionary=["status", "party"],
        use_threads=False,
        pre_buffer=False,
        to_pandas_kwargs={"date_as_object": False},
    )
    voters.join(wide, on="voter").to_parquet(folder / "script.parquet", index=False)
    return time.process_time() - start


def by_worker(folder: Path) -> float:
    from estimators.core.method import Context, Inputs
    from estimators.core.profile import ColumnProfile, resolve_columns
    from estimators.core.validation import parse_request
    from estimators.registry import find_method
    from service.outputs import outputs_of
    from service.settings import Settings
    from service.store.blobs import Blobs
    from service.store.datasets import read_frame
    from service.store.results import write_tables

    method, store = find_method("prepare"), SimpleNamespace(blobs=Blobs(Settings(data_dir=folder)))
    profiles = {
        name: [ColumnProfile(column, "text", 0) for column in pq.read_schema(rows_path(folder, name)).names]
        for name in ("voters", "history")
    }
    start = time.process_time()
    spec = parse_request(method.spec, {"dataset": "voters", "steps": STEPS})
    used = resolve_columns(spec.columns_in(profiles), profiles)
    inputs = Inputs({name: read_frame(store, name, used[name], method.takes_categories) for name in used})
    write_tables(store.blobs, "result", outputs_of(method.name, spec, method.run(spec, inputs, Context()), {}))
    return time.process_time() - start


def require_agreement(folder: Path) -> None:
    ours, theirs = (pq.read_table(folder / name) for name in ("storage/result/tables/data.parquet", "script.parquet"))
    assert sorted(ours.column_names) == sorted(theirs.column_names)
    for name in ours.column_names:
        assert ours[name].equals(theirs[name].cast(ours[name].type)), name


def least(runs: list[tuple[float, float]]) -> tuple[float, float]:
    return min(seconds for seconds, _ in runs), min(peak for _, peak in runs)


def run() -> Iterator[Row]:
    for text_ids in (False, True):
        name = f"prepare, {VOTERS:,} voters and 15,000,000 votes, ids as {'text' if text_ids else 'numbers'}"
        with tempfile.TemporaryDirectory() as temporary:
            folder = Path(temporary)
            in_fresh_process(write_files, folder, VOTERS, text_ids)
            turns = [[in_fresh_process(work, folder) for work in (by_worker, by_script)] for _ in range(ROUNDS)]
            in_fresh_process(require_agreement, folder)
            (ours, our_peak), (theirs, their_peak) = (least(list(own)) for own in zip(*turns, strict=True))
            in_fresh_process(write_files, folder, VOTERS // 10, text_ids)
            short = least([in_fresh_process(by_worker, folder) for _ in range(ROUNDS)])[0]
        yield Row(
            f"{name}: time", ours / theirs, "× the script", at_most=1, detail=f"{ours:.2f} s against {theirs:.2f} s"
        )
        detail = f"{our_peak:.2f} GB against {their_peak:.2f} GB, each for the whole process"
        yield Row(f"{name}: peak memory", our_peak / their_peak, "× the script", at_most=1, detail=detail)
        detail = f"{short:.2f} s for a tenth of them"
        yield Row(f"{name}: ten times the rows", ours / short, "times the time", at_most=13, detail=detail)


if __name__ == "__main__":
    show(run())
