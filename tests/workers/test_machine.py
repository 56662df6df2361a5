"""The pool's size in a container, and its start by spawn."""

import os
from types import SimpleNamespace

import psutil
import pytest

from tests.deployment import workloads
from tests.deployment.service import COUNTS, ROOT, Service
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
