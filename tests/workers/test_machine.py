"""The pool's size in a container, its start by spawn, its time limit, and compiling ahead of the first job."""

import os
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import psutil
import pytest

from tests.deployment import workloads
from tests.deployment.service import COUNTS, ROOT, Service
from tests.deployment.stack import wait_until
from workers import machine

GB = 10**9
CONTAINERS = {
    "no limit": ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, 64, 256 * GB),
    "--cpus 2 -m 4g": ("0::/", {"cpu.max": "200000 100000", "memory.max": 4 * GB}, 2, 4 * GB),
    "--cpus 0.5": ("0::/", {"cpu.max": "50000 100000"}, 1, 256 * GB),
    "-m 4g alone": ("0::/", {"memory.max": 4 * GB}, 3, 4 * GB),
    "a systemd slice": ("0::/a.slice/b.service", {"a.slice/cpu.max": "300000 100000"}, 3, 256 * GB),
    "version 1": (
        "4:cpu,cpuacct:/docker/1f\n3:memory:/docker/1f",
        {"cpu/cpu.cfs_quota_us": 150_000, "cpu/cpu.cfs_period_us": 100_000, "memory/memory.limit_in_bytes": 8 * GB},
        2,
        8 * GB,
    ),
    "version 1, no limit": ("4:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100_000}, 64, 256 * GB),
}


@pytest.mark.parametrize(("membership", "files", "processes", "memory"), CONTAINERS.values(), ids=CONTAINERS)
def test_the_pool_fits_its_container_on_a_large_host(tmp_path, monkeypatch, membership, files, processes, memory):
    for name, content in {**files, "membership": membership}.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(machine, "CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=256 * GB))
    assert (machine.default_concurrency(), machine.usable_memory()) == (processes, memory)


def test_a_pool_that_starts_by_spawn_runs_jobs_and_puts_them_down_at_sigterm(stack, tmp_path):
    # What billiard itself does on macOS.
    (tmp_path / "sitecustomize.py").write_text(
        "from billiard import context\n"
        "context._default_context._default_context = context._concrete_contexts['spawn']\n"
    )
    with Service(tmp_path, stack.new_variables()).serve(workers=0) as service:
        service.variables["PYTHONPATH"] = os.pathsep.join([str(tmp_path), str(ROOT)])
        worker = service.worker()
        assert service.result(service.submit("matched-pairs", COUNTS))["estimates"]
        job = service.submit(*workloads.solve(service, treated=25_000))
        assert "spawn_main" in " ".join(psutil.Process(workloads.under_way(service, job).pid).cmdline())
        assert worker.terminate() == 0
        assert service.job(job)["status"] == "queued"
        assert all(line.startswith("{") for line in worker.log.read_text().splitlines())


def test_time_in_which_a_job_gets_no_processor_does_not_count_against_it(tmp_path):
    with Service(tmp_path, {}, max_job_seconds=4).serve(workers=1) as service:
        job = service.submit(*workloads.solve(service, treated=25_000))
        process = psutil.Process(workloads.under_way(service, job).pid)
        while process.suspend() or not service.accepts_writes():
            process.send_signal(signal.SIGCONT)
            time.sleep(0.05)
        time.sleep(4.5)
        assert service.job(job)["status"] == "running"
        process.resume()
        ended = service.ended(job)
        assert ended["error"]["code"] == "time_limit"
        assert 4 <= ended["computing_seconds"] < 6


def test_serve_compiles_while_idle_and_once(tmp_path):
    def compilers():
        return [child for child in service.api.descendants() if "workers.compiler" in child.cmdline()]

    with Service(tmp_path, {}, compile_at_start=True).serve(workers=1) as service:
        (compiler,) = compilers()
        wait_until(lambda: compiler.nice() == 19, "it to give way to other work")
        service.api.terminate()
        assert not compiler.is_running()
        mark = "from workers.compiler import _mark; print(_mark(), end='')"
        (tmp_path / "data" / "compiled").write_bytes(subprocess.check_output([sys.executable, "-c", mark], cwd=ROOT))
        service.serve(workers=1)
        assert compilers() == []
