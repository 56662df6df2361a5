"""The command line as a process of its own: what it loads, and what it leaves behind."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import cutline
from estimators.registry import find_method

NUMERICAL = {"numpy", "pandas", "pyarrow", "scipy", "numba", "highspy", "shapely", "vl_convert"}
OUR_OTHER_PACKAGES = {"estimators", "service", "workers"}


@pytest.fixture
def start(tmp_path):
    """Starts Python in an empty folder, with no service configured and a temporary folder of its own."""
    (tmp_path / "tmp").mkdir()
    environment = {name: value for name, value in os.environ.items() if not name.startswith("CUTLINE_")}
    environment |= {"PYTHONPATH": str(Path(cutline.__file__).parents[1]), "TMPDIR": str(tmp_path / "tmp")}
    started = []

    def start(*arguments, **variables):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(
            subprocess.Popen([sys.executable, *arguments], cwd=tmp_path, env=environment | variables, **pipes)
        )
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


def packages_loaded(process):
    log = process.communicate(timeout=60)[1]
    assert process.returncode == 0
    return {line.split("|")[-1].strip().split(".")[0] for line in log.splitlines()}


@pytest.mark.parametrize("command", [[], ["run"], ["demo"], ["serve"]])
def test_help_loads_no_numerical_library(start, command):
    loaded = packages_loaded(start("-X", "importtime", "-m", "cutline", *command, "--help"))
    assert "typer" in loaded
    assert not loaded & NUMERICAL


def test_the_client_loads_none_of_the_services_packages(start):
    loaded = packages_loaded(start("-X", "importtime", "-c", "from cutline import *"))
    assert "httpx" in loaded
    assert not loaded & (NUMERICAL | OUR_OTHER_PACKAGES)


def test_without_a_service_jobs_exits_with_3(start):
    process = start("-m", "cutline", "jobs")
    assert "cutline serve" in process.communicate(timeout=60)[1]
    assert process.returncode == 3


def test_the_demo_uses_none_of_the_configured_stack_and_leaves_only_its_results(start, tmp_path):
    process = start(
        *("-m", "cutline", "demo", "matched-pairs"),
        CUTLINE_DATABASE_URL=f"sqlite:///{tmp_path}/theirs.db",
        CUTLINE_STORAGE_URL=str(tmp_path / "theirs"),
    )
    printed, errors = process.communicate(timeout=240)
    report = tmp_path / "cutline-demo/matched-pairs/report.html"
    assert process.returncode == 0, errors
    assert json.loads(report.with_name("result.json").read_text())["summary"] in printed
    assert find_method("matched-pairs").example.truth in printed
    assert f"Report: {report}" in printed
    assert "The finding" in report.read_text(encoding="utf-8")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cutline-demo", "tmp"]
    assert list((tmp_path / "tmp").iterdir()) == []


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL], ids=lambda stop: stop.name)
def test_a_private_service_does_not_outlive_its_command(start, tmp_path, stop):
    (tmp_path / "spec.yaml").write_text("counts: {neither: 50, control_only: 20, treated_only: 40, both: 90}")
    process = start("-m", "cutline", "run", "matched-pairs", "spec.yaml")
    assert any("sending the request" in line for line in process.stderr)
    family = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(stop)
    assert process.wait(60) == (130 if stop == signal.SIGTERM else -stop)
    assert family
    assert [member for member in psutil.wait_procs(family, timeout=30)[1] if member.status() != "zombie"] == []
    assert list((tmp_path / "tmp").iterdir()) == []
