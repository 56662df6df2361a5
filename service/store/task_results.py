"""Recording finished work. Blobs are written first, under the attempt's token; then one commit makes them count.

Each call may be repeated after a commit whose outcome was lost, and does no harm the second time.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict

import sqlalchemy as sa

from estimators.core.errors import CutlineError
from estimators.core.method import Replicated
from estimators.core.result import jsonable
from service.outputs import Outputs
from service.store import blob_cleanup
from service.store.database import Database
from service.store.jobs import add_tasks, change_job
from service.store.leases import HeldTask, lock_if_held
from service.store.schema import Row, results, tasks

# The shares of a bootstrap job's progress at which its replications start and end.
FITTED, REPLICATED = 0.15, 0.95


def chunks_of(replications: int) -> list[range]:
    """Split replications into about 20 chunks of at most 25, which lets others' jobs in.

    The last are shorter, so that no worker waits long for another to finish.
    """
    longest, chunks, start = min(25, math.ceil(replications / 20)), [], 0
    while left := replications - start:
        size = min(longest, left, max(6, math.ceil(left / 3)))
        chunks.append(range(start, start + size))
        start += size
    return chunks


def record_result(database: Database, task: Row, outputs: Outputs) -> None:
    """Store a job's result and end the job, if the attempt still holds its task."""
    row = {
        "job_id": task.job_id,
        "tenant": task.tenant,
        "document": outputs.document,
        "tables": {name: asdict(info) for name, info in outputs.tables.items()},
        "figures": jsonable(outputs.figures),
        "folder": blob_cleanup.result_folder(task.job_id, task.token),
    }
    with lock_if_held(database, task) as held:
        if held:
            held.connection.execute(results.insert(), row)
            held.end("succeeded", None, held.seconds)


def record_failure(database: Database, task: Row, error: CutlineError) -> None:
    """Fail a job, if the attempt still holds its task."""
    with lock_if_held(database, task) as held:
        if held:
            held.end("failed", error, held.seconds)


def record_fit(database: Database, task: Row, chunks: Sequence[range], stage: str = Replicated.stage) -> None:
    """Mark a bootstrap's fit as done, and queue its chunks. `stage` words the progress from `done` and `total`."""
    with lock_if_held(database, task) as held:
        if held:
            add_tasks(held.connection, task.tenant, task.job_id, "chunk", *chunks)
            _mark_done(held, stage)


def record_chunk(database: Database, task: Row, stage: str = Replicated.stage) -> None:
    """Mark a chunk of replications as done."""
    with lock_if_held(database, task) as held:
        if held:
            _mark_done(held, stage)


def finished_folders(database: Database, job_id: str, kind: str) -> list[str]:
    """The work folders of a job's finished tasks of one kind, in order."""
    done = sa.select(tasks.c.token).where(tasks.c.job_id == job_id, tasks.c.kind == kind, tasks.c.status == "done")
    return [
        blob_cleanup.work_folder(job_id, task.token) for task in database.read(done.order_by(tasks.c.first_replication))
    ]


def discard_unless_recorded(database: Database, task: Row) -> None:
    """Schedule the removal of an attempt's blobs if no row points to them, because it lost its task."""
    folder = blob_cleanup.result_folder(task.job_id, task.token)
    in_result = sa.exists().where(results.c.job_id == task.job_id, results.c.folder == folder)
    if not database.read(sa.select(sa.exists().where(tasks.c.token == task.token) | in_result))[0][0]:
        with database.write() as connection:
            blob_cleanup.schedule(connection, task.tenant, folder)
            blob_cleanup.schedule(connection, task.tenant, blob_cleanup.work_folder(task.job_id, task.token))


def _mark_done(held: HeldTask, stage: str) -> None:
    """Mark a task as done. The job's lock makes one chunk the last, and that one queues the combining."""
    connection, job = held.connection, held.job
    connection.execute(tasks.update().where(tasks.c.id == held.task.id).values(status="done"))
    counts = sa.select(
        sa.func.sum(sa.case((tasks.c.status == "done", tasks.c.replications), else_=0)),
        sa.func.sum(tasks.c.replications),
    )
    done, total = connection.execute(counts.where(tasks.c.job_id == job.id, tasks.c.kind == "chunk")).one()
    change_job(
        connection,
        job.id,
        fraction=FITTED + (REPLICATED - FITTED) * done / total,
        stage=stage.format(done=done, total=total),
        computing_seconds=job.computing_seconds + held.seconds,
    )
    if done == total:
        add_tasks(connection, job.tenant, job.id, "combine")
