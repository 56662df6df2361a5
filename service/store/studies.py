"""Saves, replaces and deletes studies."""

from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import IntegrityError

from service.store import audit, lookup
from service.store.database import Database
from service.store.runs import RUN, drop_run
from service.store.schema import Row, new_id, now, runs, studies


def add_study(database: Database, actor: audit.Actor, definition: Any, request: lookup.IdempotentRequest) -> Row:
    """Save a study. If the same idempotency key got there first, its study is the answer."""
    row = {"id": new_id("study"), "tenant": actor.tenant, "definition": definition, "created_at": (moment := now())}
    row |= {"updated_at": moment, "idempotency_key": request.key, "request_digest": request.digest}
    try:
        with database.write() as connection:
            audit.record(connection, actor, "save_study", str(row["id"]))
            return connection.execute(studies.insert().returning(studies), row).one()
    except IntegrityError:
        if rival := lookup.find_duplicate(database, studies, actor.tenant, request):
            return rival
        raise


def replace_study(database: Database, actor: audit.Actor, study_id: str, definition: Any) -> None:
    """Change a study for its later runs. It is then no longer what its idempotency key asked for."""
    with database.write() as connection:
        lookup.lock_owned(connection, studies, actor.tenant, study_id)
        changes = {"definition": definition, "updated_at": now(), "idempotency_key": None}
        connection.execute(studies.update().where(studies.c.id == study_id), changes)
        audit.record(connection, actor, "save_study", study_id)


def delete_study(database: Database, actor: audit.Actor, study_id: str) -> None:
    """Delete a study and its runs. An unfinished run is cancelled. The jobs and datasets stay."""
    with database.write() as connection:
        lookup.lock_owned(connection, studies, actor.tenant, study_id)
        for run in connection.execute(
            RUN.where(runs.c.study_id == study_id).order_by(runs.c.id).with_for_update()
        ).all():
            drop_run(connection, actor, run)
        connection.execute(sa.delete(studies).where(studies.c.id == study_id))
        audit.record(connection, actor, "delete", study_id)
