"""A result's tables and a method's state as blobs, and a finished job's outputs read back."""

import io
import json
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import sqlalchemy as sa

from estimators.core.disclosure import Sum, TableRows
from estimators.core.result import Figure
from estimators.core.state import State
from service.errors import Conflict
from service.outputs import Outputs, TableInfo
from service.store import lookup
from service.store.blobs import Blobs
from service.store.schema import UNFINISHED, Row, jobs, results
from service.store.store import Store


def write_tables(blobs: Blobs, folder: str, outputs: Outputs) -> None:
    for name in outputs.tables:
        blobs.put(_table_path(folder, name), _parquet(outputs.read_table(name)))


def write_state(blobs: Blobs, folder: str, state: State) -> None:
    """Arrays and tables are stored by position, so their names need not be safe as file names."""
    index = {"arrays": list(state.arrays), "tables": list(state.tables), "values": state.values}
    blobs.put(f"{folder}/state/index.json", json.dumps(index, default=lambda value: value.tolist()).encode())
    write_arrays(blobs, f"{folder}/state/arrays.npz", *state.arrays.values())
    for position, frame in enumerate(state.tables.values()):
        blobs.put(f"{folder}/state/{position}.parquet", _parquet(pa.Table.from_pandas(frame)))


def read_state(blobs: Blobs, folder: str) -> State:
    index = json.loads(blobs.get(f"{folder}/state/index.json"))
    arrays = dict(zip(index["arrays"], read_arrays(blobs, f"{folder}/state/arrays.npz"), strict=True))
    tables = {
        name: _table(blobs, f"{folder}/state/{position}.parquet").to_pandas()
        for position, name in enumerate(index["tables"])
    }
    return State(arrays, tables, index["values"])


def write_arrays(blobs: Blobs, path: str, *arrays: np.ndarray) -> None:
    archive = io.BytesIO()
    np.savez(archive, *arrays, allow_pickle=False)
    blobs.put(path, archive.getvalue())


def read_arrays(blobs: Blobs, path: str) -> list[np.ndarray]:
    with np.load(io.BytesIO(blobs.get(path)), allow_pickle=False) as archive:
        return [archive[f"arr_{position}"] for position in range(len(archive.files))]


def read_outputs(store: Store, job: Row, *, with_figures: bool = False) -> Outputs:
    """Figures hold their data, so they are read only when asked for."""
    if job.status != "succeeded":
        raise _no_result(job)
    columns = [column for column in results.c if with_figures or column.name != "figures"]
    kept = store.database.first(sa.select(*columns).where(results.c.job_id == job.id))
    if kept is None:
        raise lookup.not_found(jobs, job.id)
    folder = kept.folder
    return Outputs(
        kept.document,
        {name: _table_info(info) for name, info in kept.tables.items()},
        {name: _figure(figure) for name, figure in kept.figures.items()} if with_figures else {},
        lambda name: _table(store.blobs, _table_path(folder, name)),
    )


def locate_table(store: Store, job_id: str, name: str) -> tuple[str, int]:
    """The blob of one of a result's tables, and its count of cells."""
    kept = store.database.first(sa.select(results.c.folder).where(results.c.job_id == job_id))
    if kept is None:
        raise lookup.not_found(jobs, job_id)
    path = _table_path(kept.folder, name)
    with store.blobs.open(path) as reader:
        shape = pq.read_metadata(reader)
    return path, shape.num_rows * shape.num_columns


def _table_info(stored: dict[str, Any]) -> TableInfo:
    info = _with_tuples(stored)
    if info.get("sums"):
        info["sums"] = tuple(Sum(*each.pop("over"), **each) for each in map(_with_tuples, info["sums"]))
    return TableInfo(**info)


def _with_tuples(stored: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in stored.items()}


def _figure(stored: dict[str, Any]) -> Figure:
    draws = None if stored.get("draws") is None else tuple(TableRows(**rows) for rows in stored["draws"])
    records = {path: [rows and TableRows(**rows) for rows in own] for path, own in stored.get("records", {}).items()}
    return Figure(stored["title"], stored["caption"], stored["spec"], draws, records, stored.get("rounds"))


def _table_path(folder: str, name: str) -> str:
    return f"{folder}/tables/{name}.parquet"


def _no_result(job: Row) -> Conflict:
    if job.status in UNFINISHED:
        advice = f"Poll GET /v1/jobs/{job.id}, with the header 'Prefer: wait=60', until it has succeeded."
        return Conflict(f"The job is {job.status}, so it has no result yet. {advice}", code="job_not_finished")
    if job.status == "failed":
        return Conflict(f"The job failed, so it has no result. {job.error['detail']}", code="job_failed")
    return Conflict("The job was cancelled, so it has no result. Submit it again.", code="job_cancelled")


def _parquet(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink)
    return bytes(sink.getvalue().to_pybytes())


def _table(blobs: Blobs, path: str) -> pa.Table:
    return pq.ParquetFile(pa.BufferReader(blobs.get(path))).read(use_threads=False)
