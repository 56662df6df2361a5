"""Deleting datasets and jobs, on request or when their retention period ends. The bytes go with the rows."""

from contextlib import suppress
from datetime import timedelta

import sqlalchemy as sa

from estimators.core.phrasing import count_of, listing
from service.errors import Conflict, NotFound, Unavailable
from service.store import audit, blob_cleanup, lookup
from service.store.jobs import SUMMARY, cancel_if_unfinished
from service.store.runs import RUN, drop_run
from service.store.schema import UNFINISHED, Row, dataset_sources, datasets, job_datasets, jobs, now, run_datasets, runs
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
    """Delete a dataset, and with `cascade` the datasets made of it and the jobs and runs that read any of them.

    `spare_unfinished` refuses while one of those is under way.
    """
    with store.database.write() as connection:
        chain = _lock_chain(connection, actor.tenant, dataset_id)
        using = sa.select(run_datasets.c.run_id).where(run_datasets.c.dataset_id.in_(chain))
        its_runs = connection.execute(RUN.where(runs.c.id.in_(using)).order_by(runs.c.id).with_for_update()).all()
        readers = sa.select(job_datasets.c.job_id).where(job_datasets.c.dataset_id.in_(chain))
        derived = connection.execute(SUMMARY.where(jobs.c.id.in_(readers)).order_by(jobs.c.id).with_for_update()).all()
        holders = {
            "job": [job.id for job in derived],
            "dataset": chain[1:],
            "unfinished run": [run.id for run in its_runs if run.status in UNFINISHED],
        }
        unfinished = any(each.status in UNFINISHED for each in (*derived, *its_runs))
        if (any(holders.values()) and not cascade) or (spare_unfinished and unfinished):
            places = "; and in ".join(
                f"{count_of(len(ids), noun)}: {listing(ids)}" for noun, ids in holders.items() if ids
            )
            raise Conflict(
                f"This dataset's rows live on in {places}. "
                "Delete those first, or add ?cascade=true to delete them with it.",
                code="dataset_in_use",
            )
        for run in its_runs:
            drop_run(connection, actor, run)
        folders = [_drop_job(connection, actor, job) for job in derived]
        connection.execute(dataset_sources.delete().where(dataset_sources.c.dataset_id.in_(chain)))
        for each in reversed(chain):
            folders.append(blob_cleanup.dataset_folder(each))
            connection.execute(datasets.delete().where(datasets.c.id == each))
            blob_cleanup.schedule(connection, actor.tenant, folders[-1])
            audit.record(connection, actor, "delete", each)
    _remove_now(store, folders)


def delete_expired(store: Store, retention: timedelta) -> None:
    """Delete what is older than `retention`: a dataset with all that came of it, once that has ended, and any other
    ended job or run."""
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
    for run in store.database.read(RUN.where(runs.c.finished_at < limit).limit(100)):
        with store.database.write() as connection:
            drop_run(connection, audit.Actor(run.tenant, "retention"), run)


def _lock_chain(connection: sa.Connection, tenant: str, dataset_id: str) -> list[str]:
    """Lock a dataset and all that are made of it, at any remove. Nothing more can be made of one that is locked."""
    lookup.lock_owned(connection, datasets, tenant, dataset_id)
    chain, latest = [dataset_id], [dataset_id]
    while latest:
        made = sa.select(dataset_sources.c.dataset_id).where(dataset_sources.c.source_id.in_(latest))
        new = sa.select(datasets.c.id).where(datasets.c.id.in_(made), datasets.c.id.not_in(chain))
        latest = list(connection.scalars(new.order_by(datasets.c.id).with_for_update()))
        chain += latest
    return chain


def _drop_job(connection: sa.Connection, actor: audit.Actor, job: Row) -> str:
    cancel_if_unfinished(connection, job.id)
    connection.execute(jobs.delete().where(jobs.c.id == job.id))
    blob_cleanup.schedule(connection, job.tenant, blob_cleanup.job_folder(job.id))
    audit.record(connection, actor, "delete", job.id)
    return blob_cleanup.job_folder(job.id)


def _remove_now(store: Store, folders: list[str]) -> None:
    # If the storage is down, the sweeper finishes the work.
    # A job that is being stopped may still write to its folder, and so keep that one alone for now.
    for kind in ("datasets/", "jobs/"):
        with suppress(Unavailable):
            blob_cleanup.remove_due(store, [folder for folder in folders if folder.startswith(kind)][:1000])
    with suppress(Unavailable):
        store.database.erase_deleted()
