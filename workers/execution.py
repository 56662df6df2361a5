"""Doing one task: load what it needs, compute, and write its blobs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sqlalchemy as sa

from estimators.core.errors import Interrupted, SpecError
from estimators.core.method import Batch, Context, Inputs, Method, Replicated, StoredFit, join_replications
from estimators.core.result import Result
from estimators.core.spec import Spec
from estimators.core.validation import parse_request
from estimators.registry import find_method
from service.outputs import outputs_of
from service.store import blob_cleanup, results, schema, task_results
from service.store.datasets import read_frame
from service.store.schema import Row
from service.store.store import Store

# The commit that makes a task's blobs count.
Commit = Callable[[], None]

# A process does many chunks of one job in a row.
_read_fit = lru_cache(maxsize=1)(results.read_state)


def forget_fit() -> None:
    """Drop the cached fit: its people's rows must not outlast a delete, nor count against another job's memory."""
    _read_fit.cache_clear()


@dataclass(frozen=True)
class TaskExecution:
    """One attempt at a task, with a method for each kind: `run`, `chunk` and `combine`."""

    store: Store
    task: Row
    job: Row
    method: Method[Any]
    spec: Spec
    context: Context

    def run(self) -> Commit:
        forget_fit()
        self.context.progress(0, "reading the data")
        inputs = Inputs(
            {
                name: read_frame(self.store, name, used, self.method.takes_categories)
                for name, used in self.job.inputs.items()
            },
            self._fit(),
        )
        compute, digests = self.method.run, self._digests()
        if not isinstance(compute, Replicated):
            return self._keep(compute(self.spec, inputs, self.context), digests)
        state, replications = compute.fit(self.spec, inputs, self.context.part(0, task_results.FITTED))
        if not replications:
            result = compute.combine(self.spec, state, np.empty((0, 0)), self.context.part(task_results.FITTED, 1))
            return self._keep(result, digests)
        results.write_state(self.store.blobs, self._work_folder, state)
        return partial(self._queue_chunks, task_results.chunks_of(replications))

    def chunk(self) -> Commit:
        replications = range(self.task.first_replication, self.task.first_replication + self.task.replications)
        # Progress is the count of finished chunks, so a chunk reports none of its own.
        silent = Context(should_stop=self.context.should_stop)
        draws = self._replicated.replicate(self.spec, self._state(), replications, silent)
        arrays = draws if isinstance(draws, Batch) else (draws,)
        results.write_arrays(self.store.blobs, f"{self._work_folder}/draws.npz", *arrays)
        return partial(task_results.record_chunk, self.store.database, self.task, self._replicated.stage)

    def combine(self) -> Commit:
        context = self.context.part(task_results.REPLICATED, 1)
        folders, digests = self._finished("chunk"), self._digests()
        draws = join_replications(results.read_arrays(self.store.blobs, f"{folder}/draws.npz") for folder in folders)
        return self._keep(self._replicated.combine(self.spec, self._state(), draws, context), digests)

    @property
    def _replicated(self) -> Replicated[Any]:
        assert isinstance(self.method.run, Replicated)
        return self.method.run

    @property
    def _work_folder(self) -> str:
        return blob_cleanup.work_folder(self.job.id, self.task.token)

    def _state(self) -> Any:
        return _read_fit(self.store.blobs, self._finished("run")[0])

    def _finished(self, kind: str) -> list[str]:
        folders = task_results.finished_folders(self.store.database, self.job.id, kind)
        if not folders:  # The job has ended meanwhile.
            raise Interrupted
        return folders

    def _fit(self) -> StoredFit | None:
        if self.job.parent_id is None:
            return None
        finished = sa.select(schema.jobs.c.method, schema.jobs.c.spec, schema.results.c.folder).join(schema.results)
        parent = self.store.database.first(finished.where(schema.jobs.c.id == self.job.parent_id))
        if parent is None:
            raise SpecError.at("fit", "The job that this one builds on was deleted. Run it again.", code="invalid_fit")
        spec = parse_request(find_method(parent.method).spec, parent.spec)
        return StoredFit(spec, results.read_state(self.store.blobs, parent.folder))

    def _queue_chunks(self, chunks: list[range]) -> None:
        task_results.record_fit(self.store.database, self.task, chunks, self._replicated.stage)
        self.store.broker.wake_workers(len(chunks))

    def _digests(self) -> dict[str, str]:
        """The datasets' SHA-256s. Read them before computing, so that an outage at the end costs no finished work."""
        used = schema.datasets.c.id.in_(self.job.inputs)
        found = self.store.database.read(sa.select(schema.datasets.c.id, schema.datasets.c.sha256).where(used))
        return {dataset.id: dataset.sha256 for dataset in found}

    def _keep(self, result: Result, digests: Mapping[str, str]) -> Commit:
        self.context.check()
        outputs = outputs_of(self.method.name, self.spec, result, digests)
        folder = blob_cleanup.result_folder(self.job.id, self.task.token)
        results.write_tables(self.store.blobs, folder, outputs)
        if result.state is not None:
            results.write_state(self.store.blobs, folder, result.state)
        return partial(task_results.record_result, self.store.database, self.task, outputs)


def execute(store: Store, task: Row, job: Row, context: Context) -> Commit:
    """Compute a task and write its blobs. Return the commit that records it."""
    method = find_method(job.method)
    execution = TaskExecution(store, task, job, method, parse_request(method.spec, job.spec), context)
    return {"run": execution.run, "chunk": execution.chunk, "combine": execution.combine}[task.kind]()
