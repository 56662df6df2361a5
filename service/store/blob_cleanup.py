"""Names the folders of blobs, and removes them. A removal is a row first, so that no crash leaves bytes behind."""

from collections.abc import Sequence
from datetime import timedelta

import sqlalchemy as sa

from service.errors import Unavailable
from service.store.schema import now, removals
from service.store.store import Store


def dataset_folder(dataset_id: str) -> str:
    """The folder of a dataset's original file and its rows."""
    return f"datasets/{dataset_id}"


def job_folder(job_id: str) -> str:
    """The folder of everything that a job stores."""
    return f"jobs/{job_id}"


def work_folder(job_id: str, token: str = "") -> str:
    """The folder of what one attempt leaves for later tasks, or with no token of what all attempts do."""
    return f"jobs/{job_id}/work/{token}".rstrip("/")


def result_folder(job_id: str, token: str) -> str:
    """The folder of the tables and the state that one attempt wrote."""
    return f"jobs/{job_id}/result-{token}"


def schedule(connection: sa.Connection, tenant: str, folder: str, delay: timedelta = timedelta()) -> None:
    """Record that a folder is to be removed after `delay`."""
    connection.execute(removals.insert(), {"tenant": tenant, "folder": folder, "due_at": now() + delay})


def remove_due(store: Store, folders: Sequence[str] | None = None) -> None:
    """Remove the folders that are due, or those among `folders`. A storage fault leaves the rest for later."""
    due = sa.select(removals).where(removals.c.due_at <= now()).order_by(removals.c.due_at)
    chosen = due.limit(500) if folders is None else due.where(removals.c.folder.in_(folders))
    for removal in store.database.read(chosen):
        # SQLite reuses ids, so once another process has done this removal its id may stand for a new one.
        this = sa.and_(*(column == value for column, value in zip(removals.c, removal, strict=True)))
        try:
            store.blobs.remove(removal.folder)
        except Unavailable:
            # To the back of the line, lest one folder that cannot go keep all the others.
            with store.database.write() as connection:
                connection.execute(removals.update().where(this).values(due_at=now()))
            raise
        with store.database.write() as connection:
            connection.execute(removals.delete().where(this))
