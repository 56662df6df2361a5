"""The figures behind the metrics. They live in the database, so one scrape sees the work of every machine."""

from collections.abc import Sequence

import sqlalchemy as sa

from service.store.database import Database, upsert
from service.store.schema import UNFINISHED, Row, jobs, tallies

BUCKETS = ("0.1", "0.5", "2", "10", "60", "300", "1800", "7200", "+Inf")


def count_job(connection: sa.Connection, job: Row, status: str, code: str, seconds: float) -> None:
    bucket = next(bound for bound in BUCKETS if seconds <= float(bound))
    key = {"tenant": job.tenant, "method": job.method, "status": status, "code": code, "bucket": bucket}
    same = [tallies.c[name] == value for name, value in key.items()]
    add = tallies.update().where(*same).values(jobs=tallies.c.jobs + 1, seconds=tallies.c.seconds + seconds)
    if not connection.execute(add).rowcount:
        connection.execute(upsert(connection, tallies).values(**key, jobs=0, seconds=0).on_conflict_do_nothing())
        connection.execute(add)


def ended_jobs(database: Database, tenant: str | None) -> Sequence[Row]:
    """One tenant's tallies, or with None everyone's."""
    return database.read(sa.select(tallies).where(sa.true() if tenant is None else tallies.c.tenant == tenant))


def unfinished_jobs(database: Database, tenant: str | None) -> Sequence[Row]:
    """By tenant and status: how many `jobs`, and when the `oldest` was submitted."""
    query = (
        sa.select(jobs.c.tenant, jobs.c.status, sa.func.count().label("jobs"))
        .add_columns(sa.func.min(jobs.c.created_at).label("oldest"))
        .where(jobs.c.status.in_(UNFINISHED), sa.true() if tenant is None else jobs.c.tenant == tenant)
    )
    return database.read(query.group_by(jobs.c.tenant, jobs.c.status))
