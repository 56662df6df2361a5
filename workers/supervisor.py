"""The background of `serve` and `worker`: a Celery worker kept alive and watched, and the sweeper's rounds."""

import gc
import secrets
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from functools import partial
from typing import Any, Self

import psutil

from service.child_process import ONE_THREAD, start_module
from service.errors import Misconfigured, Unavailable
from service.logs import log
from service.store import leases
from service.store.store import Store
from workers import compiler, sweeper
from workers.machine import default_memory_limit
from workers.pool_monitor import PoolMonitor

ALIVE_FILE = "worker-alive"
INSPECT_SECONDS = 0.2
SHUTDOWN_SECONDS = 3
STALLED_AFTER = timedelta(seconds=15)


def collect_garbage_less_often() -> None:
    """Raise the collector's threshold: at the default, a quarter of the start goes on scanning fresh modules."""
    gc.set_threshold(20_000)


class Supervisor:
    """Runs a Celery worker, its pool monitor and the sweeper. With a concurrency of 0 it only sweeps."""

    def __init__(self, store: Store, concurrency: int) -> None:
        self._store, self._concurrency = store, concurrency
        memory = store.settings.max_job_memory_bytes or default_memory_limit(max(1, concurrency))
        self._monitor = PoolMonitor(store, f"worker-{secrets.token_hex(6)}", memory)
        self._celery: subprocess.Popen[bytes] | None = None
        self._compiler: subprocess.Popen[bytes] | None = None
        self._stopping = threading.Event()
        self._watch: threading.Thread | None = None
        self._stalled_since: float | None = None

    def __enter__(self) -> Self:
        if self._concurrency:
            self._celery = self._start_celery()
            self._watch = self._repeat(self._inspect_pool, INSPECT_SECONDS)
            self._repeat(self._replace_stalled_celery, self._store.settings.sweep_seconds)
            if self._store.settings.compile_at_start and not compiler.is_compiled(self._store.settings):
                quiet: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
                self._compiler = start_module(compiler.__name__, variables=ONE_THREAD, **quiet)
                self._repeat(self._compiler.poll, self._store.settings.sweep_seconds)
        # A thread each, so that a dependency that hangs holds up only the round that needs it.
        for action in (sweeper.requeue_expired, sweeper.wake_for_waiting_tasks, sweeper.clean_up):
            self._repeat(partial(action, self._store), self._store.settings.sweep_seconds)
        if self._store.settings.webhook_hosts:
            from workers.webhooks import send_due_notices

            self._repeat(partial(send_due_notices, self._store), 0.5)
        return self

    def __exit__(self, *exception: object) -> None:
        """Stop the worker. Running work goes back to the queue, and the interrupted attempt does not count."""
        self._stopping.set()
        if self._compiler is not None:
            self._compiler.kill()
            self._compiler.communicate()
        if self._watch is not None:
            self._watch.join(SHUTDOWN_SECONDS)
        if self._celery is not None:
            self._celery.terminate()
            with suppress(Unavailable):
                self._wait_until_idle()
            self._end_celery(self._celery)
            with suppress(Unavailable):
                self._monitor.release_all()

    def _wait_until_idle(self) -> None:
        """Wait until the pool holds no task. It then has nothing to lose, and Celery's own exit takes seconds more."""
        deadline = time.monotonic() + SHUTDOWN_SECONDS
        while leases.tasks_of(self._store.database, self._monitor.worker) and time.monotonic() < deadline:
            time.sleep(0.05)

    def _start_celery(self) -> subprocess.Popen[bytes]:
        log.info("worker starting", worker=self._monitor.worker, concurrency=self._concurrency)
        arguments = self._monitor.worker, str(self._concurrency)
        # A job is one process on one core, so that its numbers do not depend on how many threads a machine offers.
        return start_module(
            "workers.app", *arguments, variables=ONE_THREAD, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL
        )

    def _end_celery(self, celery: subprocess.Popen[bytes]) -> None:
        if celery.poll() is None:
            with suppress(psutil.NoSuchProcess):
                main = psutil.Process(celery.pid)
                for process in [main, *main.children(recursive=True)]:
                    with suppress(psutil.NoSuchProcess):
                        process.kill()
        celery.communicate()

    def _inspect_pool(self) -> None:
        assert self._celery is not None
        if self._celery.poll() is not None and not self._stopping.wait(1):
            log.error("worker exited", status=self._celery.returncode)
            self._end_celery(self._celery)
            self._celery = self._start_celery()
        if not self._stopping.is_set():
            self._monitor.inspect(self._celery.pid)
            # For a container's health check: fresh while Celery runs and the database answers.
            with suppress(OSError, Misconfigured):
                self._store.settings.in_data_dir(ALIVE_FILE).touch()

    def _replace_stalled_celery(self) -> None:
        """Restart a Celery that idles while work and messages wait.

        An acknowledgement that fails while Redis is down keeps its prefetch slot for good, and a Celery with no
        slot never reads from the broker again.
        """
        assert self._celery is not None
        database, celery, since = self._store.database, self._celery, self._stalled_since
        self._stalled_since = None
        if leases.tasks_of(database, self._monitor.worker) or not leases.count_waiting(database, timedelta()):
            return
        with suppress(psutil.NoSuchProcess):
            # Until it has a pool, it is still loading.
            if psutil.Process(celery.pid).children() and self._store.broker.count_messages():
                self._stalled_since = since or time.monotonic()
        overdue = self._stalled_since and time.monotonic() - self._stalled_since > STALLED_AFTER.total_seconds()
        if overdue and leases.count_waiting(database, STALLED_AFTER):
            log.warning("worker takes no messages", worker=self._monitor.worker)
            self._stalled_since = None
            celery.kill()

    def _repeat(self, action: Callable[[], object], seconds: float) -> threading.Thread:
        def rounds() -> None:
            fault = None
            while not self._stopping.is_set():
                try:
                    action()
                    fault = None
                except Unavailable as error:
                    if fault != error.code:
                        log.warning("dependency down", code=error.code)
                    fault = error.code
                except Exception as error:
                    log.error("round failed", exc_info=error)
                self._stopping.wait(seconds)

        thread = threading.Thread(target=rounds, daemon=True)
        thread.start()
        return thread
