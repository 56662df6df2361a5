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
    kept = _result_row(store, job, *(column for column in results.c if with_figures or column.name != "figures"))
    folder = kept.folder
    return Outputs(
        kept.document,
        {name: _table_info(info) for name, info in kept.tables.items()},
        {name: _figure(figure) for name, figure in kept.figures.items()} if with_figures else {},
        lambda name: _table(store.blobs, _table_path(folder, name)),
    )


def document_text(store: Store, job: Row, longest: int) -> str | None:
    """A finished job's JSON result as it is stored, or None if it is longer than `longest` characters."""
    text = sa.case((lookup.text_length(results.c.document) <= longest, sa.cast(results.c.document, sa.Text)))
    document: str | None = _result_row(store, job, text)[0]
    return document


def table_blob(store: Store, job: Row, name: str) -> str:
    """The path of one of a finished job's tables, which is Parquet."""
    return _table_path(_result_row(store, job, results.c.folder).folder, name)


def require_success(job: Row, with_reason: bool = True) -> None:
    """Refuse a job that has no result. The reason for a failure may quote a cell."""
    if job.status in UNFINISHED:
        advice = f"Poll GET /v1/jobs/{job.id}, with the header 'Prefer: wait=60', until it has succeeded."
        raise Conflict(f"The job is {job.status}, so it has no result yet. {advice}", code="job_not_finished")
    if job.status == "failed":
        reason = job.error["detail"] if with_reason else ""
        raise Conflict(f"The job failed, so it has no result. {reason}".strip(), code="job_failed")
    if job.status == "cancelled":
        raise Conflict("The job was cancelled, so it has no result. Submit it again.", code="job_cancelled")


def _result_row(store: Store, job: Row, *columns: Any) -> Row:
    require_success(job)
    kept = store.database.first(sa.select(*columns).where(results.c.job_id == job.id))
    if kept is None:
        raise lookup.not_found(jobs, job.id)
    return kept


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


def _parquet(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink)
    return bytes(sink.getvalue().to_pybytes())


def _table(blobs: Blobs, path: str) -> pa.Table:
    return pq.ParquetFile(pa.BufferReader(blobs.get(path))).read(use_threads=False)
