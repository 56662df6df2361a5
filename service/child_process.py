"""Starts one of this project's modules as a child process, whatever the working directory holds."""

import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

# The folder that holds `service` and its sibling packages: a checkout, or site-packages.
ROOT = Path(__file__).resolve().parents[1]
# Variables that hold the numerical libraries to one thread.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def start_module(
    module: str, *arguments: str, variables: Mapping[str, str] | None = None, **options: Any
) -> subprocess.Popen[bytes]:
    """Start `python -m module`, with `variables` added to the environment. `options` are those of `Popen`."""
    return subprocess.Popen(_command(module, arguments), env=_environment(variables), **options)


def run_module(
    module: str, *arguments: str, variables: Mapping[str, str] | None = None, **options: Any
) -> subprocess.CompletedProcess[bytes]:
    """Run `python -m module` to its end, as `start_module` starts it. `options` are those of `subprocess.run`."""
    return subprocess.run(_command(module, arguments), env=_environment(variables), **options)


def _command(module: str, arguments: tuple[str, ...]) -> list[str]:
    # -P keeps the working directory off the path, where a user's own `service` or `workers` would shadow ours.
    return [sys.executable, "-P", "-m", module, *arguments]


def _environment(variables: Mapping[str, str] | None) -> dict[str, str]:
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    return {**os.environ, **(variables or {}), "PYTHONPATH": path}
