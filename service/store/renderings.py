"""Keeps a finished job's report, figures and public view once they are made, for as long as the source is the same."""

from datetime import timedelta
from pathlib import Path

import sqlalchemy as sa

from service.source_version import source_version
from service.store import blob_cleanup
from service.store.database import Database
from service.store.jobs import lock_job
from service.store.schema import Row, new_id, now, removals, renderings, results
from service.store.store import Store

# By then a folder that no row names belongs to a process that died.
ABANDONED_AFTER = timedelta(minutes=10)


def find_rendering(database: Database, job_id: str, name: str) -> Row | None:
    """The `size` and the `path` of the blob, if this version has made it."""
    query = sa.select(renderings.c.size, (renderings.c.folder + "/content").label("path"))
    return database.first(query.where(_named(job_id, name), renderings.c.version == source_version()))


def keep_rendering(store: Store, job: Row, name: str, file: Path) -> None:
    """Store a copy of `file` beside the job's tables, in place of any that was made before."""
    result = store.database.first(sa.select(results.c.folder).where(results.c.job_id == job.id))
    if result is None:
        return
    folder, content = f"{result.folder}/{new_id('drawn')}", file.read_bytes()
    pending = removals.c.folder == folder
    with store.database.write() as connection:
        blob_cleanup.schedule(connection, job.tenant, folder, ABANDONED_AFTER)
    store.blobs.put(f"{folder}/content", content)
    with store.database.write() as connection:
        if lock_job(connection, job.id) is None:
            connection.execute(removals.update().where(pending).values(due_at=now()))
            return
        earlier = renderings.delete().where(_named(job.id, name)).returning(renderings.c.folder)
        for replaced in connection.scalars(earlier).all():
            blob_cleanup.schedule(connection, job.tenant, replaced)
        row = {"job_id": job.id, "name": name, "tenant": job.tenant, "version": source_version()}
        connection.execute(renderings.insert(), {**row, "folder": folder, "size": len(content)})
        connection.execute(removals.delete().where(pending))


def _named(job_id: str, name: str) -> sa.ColumnElement[bool]:
    return (renderings.c.job_id == job_id) & (renderings.c.name == name)
