"""The faults that every change is checked against. `benchmarks/drills` has the rest."""

import os
import signal
import stat

import httpx
import psutil

from tests.deployment import workloads
from tests.deployment.service import COUNTS, Service, User
from tests.deployment.stack import wait_until
from tests.deployment.workloads import numbers, tasks_of, under_way


def test_a_bootstrap_survives_a_killed_process_and_a_restart_with_the_same_numbers(service, stack, tmp_path):
    method, request = workloads.bootstrap(service, replications=200)
    on_two_workers = service.submit(method, request)
    with Service(tmp_path, stack.new_variables(), lease_seconds=4, sweep_seconds=0.3).serve(workers=1) as alone:
        job = alone.submit(method, request)
        os.kill(under_way(alone, job).pid, signal.SIGKILL)
        kept = {task.token for task in tasks_of(alone, job, "done")}
        wait_until(lambda: len(tasks_of(alone, job, "done")) > len(kept) + 1, "a new process to carry on")
        alone.api.kill()
        assert kept < {task.token for task in tasks_of(alone, job, "done")}
        assert numbers(alone.serve(workers=1), job) == numbers(service, on_two_workers)


def test_cancelling_frees_the_process_from_a_long_solve(service, user):
    job = user.submit(*workloads.solve(user, treated=25_000))
    wait_until(lambda: user.job(job)["progress"]["fraction"] > 0, "the solve to start")
    assert user.http.post(f"/v1/jobs/{job}/cancel").json()["status"] == "cancelled"
    wait_until(lambda: not tasks_of(service, job, "stopping"), "its process to leave it", 30)
    assert (user.job(job)["status"], service.blobs(job)) == ("cancelled", [])


def test_the_first_start_makes_a_key_once_and_sigterm_stops_everything(stack, tmp_path):
    with Service(tmp_path, stack.new_variables(), api_key="", data_dir=tmp_path / "data").serve(workers=1) as first:
        key_file = tmp_path / "data" / "api-key"
        owner = User(first.url, key_file.read_text().strip())
        assert stat.S_IMODE(key_file.stat().st_mode) == 0o600
        assert first.api.log.read_text().count(owner.key) == 1
        job = owner.submit("matched-pairs", COUNTS)
        before, pool = owner.result(job), first.api.descendants()
        assert first.api.terminate() == 0
        assert [p for p in psutil.wait_procs(pool, 1)[1] if p.status() != psutil.STATUS_ZOMBIE] == []
        first.serve(workers=0)
        assert owner.key not in first.api.log.read_text()
        assert httpx.get(f"{first.url}/v1/jobs/{job}/result", headers=owner.http.headers).json() == before
