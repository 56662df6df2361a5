"""A broker, a database or a storage that goes away."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from service.store.broker import TASK, Broker, celery_app
from tests.deployment.service import COUNTS, Service
from tests.deployment.stack import wait_until
from tests.deployment.workloads import solve, under_way
from tests.service.api.pairs import CSV, refusal, request_for


@contextmanager
def stopped(server):
    server.stop()
    try:
        yield
    finally:
        server.start()


@contextmanager
def storage_away(site, stack):
    """Unreachable, with its contents kept."""
    if site.apart:
        with stack.objects.cut_off():
            yield
        return
    folder = site.folder / "data" / "storage"
    aside = folder.rename(folder.with_name("aside"))
    folder.touch()
    yield
    folder.unlink()
    aside.rename(folder)


def down(site):
    return refusal(site.http.get("/readyz"), 503, "not_ready")["detail"]


def test_messages_that_vanish_from_the_broker(site, stack):
    job = site.submit("matched-pairs", COUNTS)
    broker = Broker(site.settings())
    wait_until(broker.count_messages, "the message")
    site.api.kill()
    stack.redis.flush() if site.apart else (site.folder / "data" / "broker.sqlite").unlink()
    assert broker.count_messages() == 0
    assert site.serve(workers=1).ended(job)["status"] == "succeeded"


def test_messages_delivered_many_times(site):
    site.worker(concurrency=2)
    jobs = [site.submit("matched-pairs", COUNTS) for _ in range(5)]
    app = celery_app(site.settings())
    for _ in range(50):
        app.send_task(TASK, task_id="the same message")
    assert {(job["status"], job["attempts"]) for job in map(site.ended, jobs)} == {("succeeded", 1)}


def test_one_idempotency_key_raced_between_two_apis(site, tmp_path_factory):
    shared = {**site.variables, **({} if site.apart else {"CUTLINE_DATA_DIR": str(site.folder / "data")})}
    with (
        Service(tmp_path_factory.mktemp("second"), shared).serve(workers=1) as second,
        ThreadPoolExecutor(20) as clients,
    ):

        def send(turn):
            headers = {"Idempotency-Key": f"key {turn // 20}"}
            return (site, second)[turn % 2].http.post("/v1/analyses/matched-pairs", json=COUNTS, headers=headers)

        ids = [answer.json()["id"] for answer in clients.map(send, range(200))]
        assert [len(set(ids[start : start + 20])) for start in range(0, 200, 20)] == [1] * 10
        assert [site.ended(job)["status"] for job in set(ids)] == ["succeeded"] * 10


@pytest.mark.servers
def test_redis_flushed_during_a_job(site, stack, job):
    site.worker()
    under_way(site, job)
    stack.redis.flush()
    assert site.ended(job)["attempts"] == 1
    assert site.ended(site.submit("matched-pairs", COUNTS))["status"] == "succeeded"


@pytest.mark.servers
def test_redis_stopped_and_restarted(site, stack, job):
    site.worker()
    under_way(site, job)
    with stopped(stack.redis):
        assert down(site) == "Down: broker."
        accepted = site.submit("matched-pairs", COUNTS)
        time.sleep(3)
    assert site.ended(job)["attempts"] == site.ended(accepted)["attempts"] == 1
    assert site.ended(site.submit("matched-pairs", COUNTS))["status"] == "succeeded"


@pytest.mark.servers
def test_a_worker_whose_job_ended_while_redis_was_down_takes_work_again(site, stack):
    site.worker()
    job = site.submit(*solve(site))
    under_way(site, job)
    with stopped(stack.redis):
        assert site.ended(job)["status"] == "succeeded"
        time.sleep(2)
    assert site.ended(site.submit("matched-pairs", COUNTS))["status"] == "succeeded"


@pytest.mark.servers
def test_a_silent_redis_holds_up_no_submit(site, stack):
    site.worker()
    site.result(site.submit("matched-pairs", COUNTS))
    stack.redis.process.send_signal(signal.SIGSTOP)
    try:
        accepted = site.http.post("/v1/analyses/matched-pairs", json=COUNTS, timeout=2).json()["id"]
        assert down(site) == "Down: broker."
    finally:
        stack.redis.process.send_signal(signal.SIGCONT)
    assert site.ended(accepted)["status"] == "succeeded"


@pytest.mark.servers
def test_postgresql_restarted(site, stack, job):
    site.worker()
    under_way(site, job)
    with stopped(stack.postgres):
        assert down(site) == "Down: database."
        refusal(site.http.post("/v1/analyses/matched-pairs", json=COUNTS), 503, "database_unavailable")
        time.sleep(3)
    assert site.http.get("/readyz").status_code == 200


def test_storage_that_comes_back_in_time(site, stack):
    dataset = site.upload(CSV.encode())
    site.worker()
    with storage_away(site, stack):
        assert down(site) == "Down: storage."
        refusal(site.http.post("/v1/datasets", content=CSV), 503, "storage_unavailable")
        job = site.submit("matched-pairs", request_for(dataset))
        wait_until(lambda: site.job(job)["progress"]["stage"] == "waiting to start again", "the first attempt to fail")
    assert site.ended(job)["status"] == "succeeded"
    assert [item["id"] for item in site.http.get("/v1/datasets").json()["items"]] == [dataset]


def test_storage_that_stays_away(site, stack):
    dataset = site.upload(CSV.encode())
    site.worker()
    with storage_away(site, stack):
        failed = site.ended(site.submit("matched-pairs", COUNTS))
        assert site.http.delete(f"/v1/datasets/{dataset}").status_code == 204
    assert (failed["error"]["code"], failed["attempts"]) == ("storage_unavailable", 3)
    wait_until(lambda: not site.blobs(dataset), "the deleted dataset's bytes to go")


def test_storage_that_is_full(tmp_path):
    # A folder whose files are all /dev/full: every write fails with ENOSPC, as on a full disk.
    (tmp_path / "sitecustomize.py").write_text(
        "import pathlib\n"
        "write = pathlib.Path.write_bytes\n"
        "pathlib.Path.write_bytes = lambda p, b: write(pathlib.Path('/dev/full') if 'storage' in p.parts else p, b)\n"
    )
    with Service(tmp_path, {}) as full:
        full.variables["PYTHONPATH"] = f"{tmp_path}:{full.environment()['PYTHONPATH']}"
        assert down(full.serve(workers=1)) == "Down: storage."
        assert "full" in full.http.get("/readyz").json()["errors"][0]["message"]
        failed = full.ended(full.submit("matched-pairs", COUNTS))
    assert (failed["error"]["code"], failed["attempts"]) == ("storage_full", 3)
