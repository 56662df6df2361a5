import asyncio

import pytest
import sqlalchemy as sa

from estimators.core.errors import DataError
from service.store import schema
from service.store.audit import Actor
from service.store.batch_loader import BatchLoader
from service.store.jobs import SUMMARY, NewJob, add_job, end_job
from service.store.lookup import IdempotentRequest


def failed_job(store):
    job = add_job(store, Actor("north", "key"), NewJob("rd", "label", {}, {}), IdempotentRequest(None, ""))
    with store.database.write() as connection:
        end_job(connection, job, "failed", DataError.at("field", "Wrong."))
    return job.id


@pytest.mark.parametrize("count", [1, 3])
def test_it_finds_what_an_ordinary_query_does_with_times_in_utc(store, count, monkeypatch):
    ids = [failed_job(store) for _ in range(4)][:count]
    monkeypatch.setenv("PGTZ", "Asia/Tokyo")
    loader = BatchLoader(store.database, SUMMARY, schema.jobs.c.id)

    async def together():
        return dict(zip(ids, await asyncio.gather(*map(loader.get, ids)), strict=True))

    found = asyncio.run(together())
    expected = store.database.read(SUMMARY.where(schema.jobs.c.id.in_(ids)))
    assert {key: repr(row._asdict()) for key, row in found.items()} == {row.id: repr(row._asdict()) for row in expected}


@pytest.mark.servers
def test_it_connects_again_when_the_server_has_cut_it_off(store):
    job, loader = failed_job(store), BatchLoader(store.database, SUMMARY, schema.jobs.c.id)
    others = "FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()"

    async def after_a_cut():
        await loader.get(job)
        store.database.read(sa.text(f"SELECT pg_terminate_backend(pid, 5000) {others}"))
        return await loader.get(job)

    assert asyncio.run(after_a_cut()).id == job
