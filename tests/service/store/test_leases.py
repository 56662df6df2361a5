"""The rules that make a job end exactly once, with time and processes under the test's control."""

import secrets
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
import sqlalchemy as sa
from hypothesis import given
from hypothesis import strategies as st

from service.outputs import Outputs
from service.store import blob_cleanup, deletion, leases, schema, task_results
from service.store.audit import Actor
from service.store.jobs import NewJob, add_job, cancel_job
from service.store.lookup import IdempotentRequest
from workers import sweeper
from workers.errors import worker_lost

EXPIRED = timedelta(seconds=-1)


@pytest.fixture(autouse=True)
def hasty_sweeper(monkeypatch):
    monkeypatch.setattr(sweeper, "sleep", lambda seconds: None)


def submit(store, tenant="north"):
    return add_job(store, Actor(tenant, "key"), NewJob("matched-pairs", None, {}, {}), IdempotentRequest(None, "")).id


def claim(store, lease=timedelta(minutes=5)):
    return leases.claim(store.database, leases.Claimant("worker", 1, lease), secrets.token_hex(8))


def finish(store, task, summary="done"):
    store.blobs.put(f"{blob_cleanup.result_folder(task.job_id, task.token)}/table", b"rows")
    task_results.record_result(store.database, task, Outputs({"summary": summary}, {}, {}, None))
    task_results.discard_unless_recorded(store.database, task)


def job(store, job_id):
    return store.database.first(sa.select(schema.jobs).where(schema.jobs.c.id == job_id))


def has_blob(store, task):
    blob_cleanup.remove_due(store)
    return store.blobs._files.exists(store.blobs._full(f"{blob_cleanup.result_folder(task.job_id, task.token)}/table"))


def test_racing_claims_take_each_task_once(store):
    submitted = [submit(store) for _ in range(12)]
    with ThreadPoolExecutor(8) as workers:
        taken = [task.job_id for task in workers.map(lambda _: claim(store), range(24)) if task]
    assert sorted(taken) == sorted(submitted)


def test_a_live_worker_keeps_its_task_after_an_outage_longer_than_its_lease(store, monkeypatch):
    job_id = submit(store)
    task = claim(store, EXPIRED)
    monkeypatch.setattr(sweeper, "sleep", lambda seconds: leases.renew(store.database, task, timedelta(minutes=5)))
    sweeper.requeue_expired(store)
    finish(store, task)
    assert (job(store, job_id).status, job(store, job_id).attempts) == ("succeeded", 1)


def test_a_worker_that_wakes_after_its_lease_changes_nothing(store):
    job_id = submit(store)
    frozen = claim(store, EXPIRED)
    sweeper.requeue_expired(store)
    successor = claim(store)
    finish(store, frozen, "stale")
    assert job(store, job_id).status == "running"
    finish(store, successor, "fresh")
    task_results.record_failure(store.database, frozen, worker_lost())
    assert (job(store, job_id).status, job(store, job_id).attempts) == ("succeeded", 2)
    assert [row.document for row in store.database.read(sa.select(schema.results))] == [{"summary": "fresh"}]
    assert (has_blob(store, frozen), has_blob(store, successor)) == (False, True)


def test_a_commit_repeated_after_a_lost_answer_keeps_its_result(store):
    submit(store)
    task = claim(store)
    finish(store, task)
    finish(store, task)
    assert has_blob(store, task)
    assert [row.jobs for row in store.database.read(sa.select(schema.tallies))] == [1]


def test_a_lease_renewed_just_before_the_sweep_is_kept(store):
    submit(store)
    task = claim(store, EXPIRED)
    [seen] = leases.expired_tasks(store.database)
    leases.renew(store.database, task, timedelta(minutes=5))
    assert not leases.expire(store.database, seen, worker_lost())
    assert claim(store) is None


def test_the_third_lost_attempt_fails_the_job_and_a_shutdown_does_not_count(store):
    job_id = submit(store)
    for _ in range(4):
        leases.requeue(store.database, claim(store), None)
    for _ in range(3):
        assert job(store, job_id).status == "queued"
        claim(store, EXPIRED)
        sweeper.requeue_expired(store)
    failed = job(store, job_id)
    assert (failed.status, failed.attempts, failed.error["code"]) == ("failed", 3, "worker_lost")
    assert store.database.read(sa.select(schema.tasks)) == []


@pytest.mark.parametrize("deleted", [False, True])
def test_a_result_that_comes_after_a_cancel_is_dropped(store, deleted):
    job_id, actor = submit(store), Actor("north", "key")
    task = claim(store)
    deletion.delete_job(store, actor, job_id) if deleted else cancel_job(store.database, actor, job_id)
    finish(store, task)
    leases.forget_stopped(store.database, task)
    assert store.database.read(sa.select(schema.results)) == store.database.read(sa.select(schema.tasks)) == []
    assert not has_blob(store, task)


def test_a_lost_chunk_is_redone_alone_and_the_last_chunk_queues_one_combine(store):
    job_id = submit(store)
    task_results.record_fit(store.database, claim(store), [range(k, k + 1) for k in range(8)])
    lost, kept = claim(store, EXPIRED), [claim(store) for _ in range(7)]
    sweeper.requeue_expired(store)
    redone = claim(store)
    assert (redone.first_replication, claim(store)) == (lost.first_replication, None)
    with ThreadPoolExecutor(8) as workers:
        list(workers.map(lambda task: task_results.record_chunk(store.database, task), [*kept, lost, redone]))
    assert (claim(store).kind, claim(store)) == ("combine", None)
    in_order = [blob_cleanup.work_folder(job_id, task.token) for task in (redone, *kept)]
    assert task_results.finished_folders(store.database, job_id, "chunk") == in_order


@given(st.integers(1, 10_000))
def test_chunks_cover_every_replication_once(replications):
    chunks = task_results.chunks_of(replications)
    assert [k for chunk in chunks for k in chunk] == list(range(replications))
    assert max(map(len, chunks)) <= 25
    assert len(chunks[-1]) <= 6


@pytest.mark.parametrize("busy", [True, False])
def test_one_tenants_backlog_does_not_starve_anothers_job(store, busy):
    for _ in range(5):
        submit(store, "north")
    first = claim(store)
    if not busy:
        finish(store, first)
    late = submit(store, "south")
    assert claim(store).job_id == late


def test_a_bootstrap_yields_to_its_own_tenants_next_job(store):
    submit(store)
    task_results.record_fit(store.database, claim(store), task_results.chunks_of(500))
    late = submit(store)
    assert claim(store).job_id == late


def test_a_repeated_submit_and_the_claim_of_its_job_do_not_deadlock(store):
    def repeat(key):
        return add_job(store, Actor("north", "key"), NewJob("rd", None, {}, {}), IdempotentRequest(key, "")).id

    with ThreadPoolExecutor(5) as threads:
        for key in map(str, range(10)):
            first = repeat(key)
            again, taken = [threads.submit(repeat, key) for _ in range(4)], threads.submit(claim, store)
            assert {job.result() for job in again} == {first} == {taken.result().job_id}
