"""Processes that are killed, frozen or told to stop."""

import os
import signal
import socket
import time

import psutil
import pytest

from tests.deployment import workloads
from tests.deployment.service import COUNTS, Service
from tests.deployment.stack import wait_until
from tests.deployment.workloads import tasks_of, under_way


def freeze_at_work(site, job, worker):
    """Stop a whole worker while it holds a task, so that the fault surely hits. A transaction in progress is let
    finish, since a frozen writer would stall all of SQLite."""
    while True:
        under_way(site, job)
        worker.signal_all(signal.SIGSTOP)
        if (held := tasks_of(site, job, "running")) and site.accepts_writes():
            return held[0]
        worker.signal_all(signal.SIGCONT)


def test_sigkill_of_a_pool_process(site, job):
    worker = site.worker()
    os.kill(freeze_at_work(site, job, worker).pid, signal.SIGKILL)
    worker.signal_all(signal.SIGCONT)
    assert site.ended(job)["attempts"] == 2


def test_sigkill_of_a_whole_worker(site, job):
    worker = site.worker()
    freeze_at_work(site, job, worker)
    kept = {task.token for task in tasks_of(site, job, "done")}
    worker.kill()
    wait_until(lambda: not tasks_of(site, job, "running"), "the lease to run out")
    assert kept == {task.token for task in tasks_of(site, job, "done")}
    site.worker()
    assert site.ended(job)["attempts"] == 2


def test_sigkill_of_the_supervisor_leaves_no_orphan(site, job):
    worker = site.worker()
    under_way(site, job)
    pool = worker.descendants()
    worker.popen.kill()
    assert [p for p in psutil.wait_procs(pool, 5)[1] if p.status() != psutil.STATUS_ZOMBIE] == []
    site.worker()


def test_sigkill_of_the_api(site, job):
    site.worker()
    under_way(site, job)
    site.api.kill()
    assert site.serve(workers=0).ended(job)["attempts"] == 1


def test_sigkill_of_the_api_during_an_upload(site):
    scratch = site.folder / "data-0" / "scratch" if site.apart else site.folder / "data" / "scratch"
    head = (
        f"POST /v1/datasets HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {site.key}\r\nContent-Length: 99000000\r\n\r\n"
    )
    with socket.create_connection(("127.0.0.1", site.port)) as connection:
        connection.sendall(head.encode() + b"a,b\n" + b"1,2\n" * 3_000_000)
        wait_until(
            lambda: any(path.stat().st_size for path in scratch.glob("*/*")), "part of the file to reach the disk"
        )
        site.api.kill()
    site.serve(workers=0, data_dir=scratch.parent)
    wait_until(lambda: not any(scratch.iterdir()), "the partial file to go")
    assert (site.http.get("/v1/datasets").json()["items"], site.blobs("/datasets/")) == ([], [])


def test_a_worker_frozen_past_its_lease_and_then_woken(site, job):
    worker = site.worker()
    frozen = freeze_at_work(site, job, worker)
    site.worker()

    def taken_over():
        return any(
            task.id == frozen.id and task.attempts == 2 for s in ("running", "done") for task in tasks_of(site, job, s)
        )

    wait_until(lambda: taken_over() or site.job(job)["finished_at"], "another worker to take the task")
    worker.signal_all(signal.SIGCONT)
    assert site.ended(job)["attempts"] == 2


@pytest.mark.parametrize("whole_group", [False, True])
def test_sigterm_hands_the_job_back_without_counting_the_attempt(site, job, whole_group):
    worker = site.worker()
    under_way(site, job)
    worker.signal_all(signal.SIGTERM) if whole_group else worker.popen.terminate()
    assert worker.popen.wait(10) == 0
    assert tasks_of(site, job, "running") == []
    site.worker()
    assert site.ended(job)["attempts"] == 1


def test_a_job_that_kills_its_process_three_times_fails_and_says_why(site):
    site.worker()
    job = site.submit(*workloads.solve(site, treated=25_000))
    for attempt in (1, 2, 3):
        wait_until(lambda attempt=attempt: site.job(job)["attempts"] == attempt, "the next attempt")
        os.kill(under_way(site, job).pid, signal.SIGKILL)
    assert site.ended(job)["error"]["code"] == "worker_lost"
    assert site.result(site.submit("matched-pairs", COUNTS))["estimates"]


def test_a_panic_in_native_code_fails_its_job_and_leaves_it_to_no_time_limit(tmp_path):
    # A Rust library's panic arrives as a BaseException.
    (tmp_path / "sitecustomize.py").write_text(
        "import pathlib\n"
        "write = pathlib.Path.write_bytes\n"
        "def panic(path, content):\n"
        "    if 'jobs' in path.parts: raise BaseException\n"
        "    return write(path, content)\n"
        "pathlib.Path.write_bytes = panic\n"
    )
    with Service(tmp_path, {}) as service:
        service.variables["PYTHONPATH"] = f"{tmp_path}:{service.environment()['PYTHONPATH']}"
        failed = service.serve(workers=1).ended(service.submit("matched-pairs", COUNTS))
    assert (failed["error"]["code"], failed["attempts"]) == ("worker_lost", 3)


@pytest.mark.parametrize("unresponsive", [False, True])
def test_cancel_stops_a_running_solve_within_five_seconds(site, unresponsive):
    site.worker()
    job = site.submit(*workloads.solve(site, treated=25_000))
    task = under_way(site, job)
    time.sleep(3)
    if unresponsive:  # As if stuck in native code.
        os.kill(task.pid, signal.SIGSTOP)
    site.http.post(f"/v1/jobs/{job}/cancel")
    wait_until(lambda: not tasks_of(site, job, "stopping"), "the process to stop", seconds=5)
    assert site.result(site.submit("matched-pairs", COUNTS))["estimates"]


@pytest.mark.parametrize(
    ("limit", "code"), [({"max_job_seconds": 4}, "time_limit"), ({"max_job_memory_bytes": 400_000_000}, "memory_limit")]
)
def test_a_job_past_its_limit_fails_alone(site, limit, code):
    site.worker(concurrency=2, **limit)
    greedy = site.submit(*workloads.solve(site, treated=400_000 if code == "memory_limit" else 25_000))
    beside = [site.submit("matched-pairs", COUNTS) for _ in range(20)]
    failed = site.ended(greedy)
    assert (failed["error"]["code"], failed["attempts"]) == (code, 1)
    after = site.submit("matched-pairs", COUNTS)
    assert {(job["status"], job["attempts"]) for job in map(site.ended, [*beside, after])} == {("succeeded", 1)}


def test_a_long_bootstrap_lets_another_tenants_short_job_through(site):
    site.worker()
    long = site.submit(*workloads.bootstrap(site, replications=10_000))
    under_way(site, long)
    neighbour = site.user("neighbour")
    before = len(tasks_of(site, long, "done"))
    neighbour.result(neighbour.submit("matched-pairs", COUNTS))
    assert len(tasks_of(site, long, "done")) <= before + 3
    assert site.http.post(f"/v1/jobs/{long}/cancel").json()["status"] == "cancelled"
