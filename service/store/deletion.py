"""Deleting datasets and jobs, on request or when their retention period ends. The bytes go with the rows."""

from contextlib import suppress
from datetime import timedelta

import sqlalchemy as sa

from estimators.core.phrasing import count_of, listing
from service.errors import Conflict, NotFound, Unavailable
from service.store import audit, blob_cleanup, lookup
from service.store.jobs import SUMMARY, end_job
from service.store.schema import UNFINISHED, Row, datasets, job_datasets, jobs, now
from service.store.store import Store


def delete_job(store: Store, actor: audit.Actor, job_id: str) -> None:
    """Delete a job and its blobs. An unfinished job is cancelled first."""
    with store.database.write() as connection:
        job = lookup.lock_owned(connection, jobs, actor.tenant, job_id)
        needing = sa.select(jobs.c.id).where(jobs.c.parent_id == job_id, jobs.c.status.in_(UNFINISHED))
        if followers := connection.scalars(needing).all():
            raise Conflict(
                f"Unfinished jobs build on this one: {listing(followers)}. Wait for them, or cancel them.",
                code="job_in_use",
            )
        folder = _drop_job(connection, actor, job)
    _remove_now(store, [folder])


def delete_dataset(
    store: Store, actor: audit.Actor, dataset_id: str, cascade: bool, spare_unfinished: bool = False
) -> None:
    """Delete a dataset, and with `cascade` the jobs that read it. `spare_unfinished` refuses while one runs."""
    with store.database.write() as connection:
        lookup.lock_owned(connection, datasets, actor.tenant, dataset_id)
        readers = sa.select(job_datasets.c.job_id).where(job_datasets.c.dataset_id == dataset_id)
        query = SUMMARY.where(jobs.c.id.in_(readers)).order_by(jobs.c.id).with_for_update()
        derived = connection.execute(query).all()
        if (derived and not cascade) or (spare_unfinished and any(job.status in UNFINISHED for job in derived)):
            ids = [job.id for job in derived]
            raise Conflict(
                f"This dataset's rows live on in {count_of(len(ids), 'job')}: {listing(ids)}. "
                "Delete those first, or add ?cascade=true to delete them with it.",
                code="dataset_in_use",
            )
        folders = [*(_drop_job(connection, actor, job) for job in derived), blob_cleanup.dataset_folder(dataset_id)]
        connection.execute(datasets.delete().where(datasets.c.id == dataset_id))
        blob_cleanup.schedule(connection, actor.tenant, folders[-1])
        audit.record(connection, actor, "delete", dataset_id)
    _remove_now(store, folders)


def delete_expired(store: Store, retention: timedelta) -> None:
    """Delete what is older than `retention`: a dataset with its jobs, once all have ended, and any other ended job."""
    limit = now() - retention
    in_use = sa.select(job_datasets.c.dataset_id).join(jobs).where(jobs.c.status.in_(UNFINISHED))
    old = sa.select(datasets.c.id, datasets.c.tenant).where(datasets.c.created_at < limit, datasets.c.id.not_in(in_use))
    for dataset in store.database.read(old.limit(100)):
        # A job may have been accepted since the list was read.
        with suppress(NotFound, Conflict):
            actor = audit.Actor(dataset.tenant, "retention")
            delete_dataset(store, actor, dataset.id, cascade=True, spare_unfinished=True)
    for job in store.database.read(sa.select(jobs.c.id, jobs.c.tenant).where(jobs.c.finished_at < limit).limit(100)):
        with suppress(NotFound, Conflict):
            delete_job(store, audit.Actor(job.tenant, "retention"), job.id)


def _drop_job(connection: sa.Connection, actor: audit.Actor, job: Row) -> str:
    if job.status in UNFINISHED:
        end_job(connection, job, "cancelled")
    connection.execute(jobs.delete().where(jobs.c.id == job.id))
    blob_cleanup.schedule(connection, job.tenant, blob_cleanup.job_folder(job.id))
    audit.record(connection, actor, "delete", job.id)
    return blob_cleanup.job_folder(job.id)


def _remove_now(store: Store, folders: list[str]) -> None:
    # If the storage is down, the sweeper finishes the work.
    with suppress(Unavailable):
        store.database.erase_deleted()
        blob_cleanup.remove_due(store, folders[-1000:])
