"""A `cutline serve` for one command, in a temporary folder that goes when the command ends."""

import os
import secrets
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from cutline.client.api import Client
from cutline.client.errors import Unreachable
from service.child_process import start_module

_START_LIMIT_S = 180
_STOP_LIMIT_S = 10
_SHARED_STACK = ("CUTLINE_DATABASE_URL", "CUTLINE_BROKER_URL", "CUTLINE_STORAGE_URL")
_SWEEP = "import shutil, sys; sys.stdin.read(); shutil.rmtree(sys.argv[1], ignore_errors=True)"


@contextmanager
def private_service(workers: int | None) -> Iterator[Client]:
    """Start a service and yield its client. With `workers` None, it has one a core."""
    if os.name != "posix":
        raise Unreachable("The service runs on Linux, macOS or WSL. Give the address of one with --url.")
    key = secrets.token_urlsafe(32)
    options = [] if workers is None else ["--workers", str(workers)]
    with _temporary_folder() as (folder, hold):
        with (folder / "log").open("wb") as log:
            # In a session of its own it misses the terminal's Ctrl-C, and lives to hear the cancel.
            process = start_module(
                *("cutline", "serve", "--port", "0", *options),
                variables=_variables(folder, key),
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=[hold],
                start_new_session=True,
            )
        try:
            with Client(_address(process, folder), key, retries=3) as client:
                yield client
        finally:
            _stop(process)


@contextmanager
def _temporary_folder() -> Iterator[tuple[Path, int]]:
    """A folder, and a descriptor that holds it. It has people's records, so it must go even if we are killed.

    A small process removes it once everyone who has the descriptor has ended.
    """
    with TemporaryDirectory(prefix="cutline-", ignore_cleanup_errors=True) as name:
        sweeper = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _SWEEP, name],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        with sweeper:
            assert sweeper.stdin is not None
            try:
                yield Path(name), sweeper.stdin.fileno()
            finally:
                sweeper.kill()


def _variables(folder: Path, key: str) -> dict[str, str]:
    # An empty setting counts as not set.
    return {name: "" for name in os.environ if name.upper() in _SHARED_STACK} | {
        "CUTLINE_API_KEY": key,
        "CUTLINE_COMPILE_AT_START": "false",
        "CUTLINE_DATA_DIR": str(folder / "data"),
        "CUTLINE_PARENT_PID": str(os.getpid()),
        "TMPDIR": str(folder),
    }


def _address(process: subprocess.Popen[bytes], folder: Path) -> str:
    deadline = time.monotonic() + _START_LIMIT_S
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(FileNotFoundError):
            if url := (folder / "data" / "url").read_text().strip():
                return url
        time.sleep(0.02)
    last_lines = (folder / "log").read_text(errors="replace").splitlines()[-10:]
    raise Unreachable("\n".join(["The private service did not start.", *last_lines]), {"code": "service_not_started"})


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        with suppress(subprocess.TimeoutExpired):
            process.wait(_STOP_LIMIT_S)
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()
