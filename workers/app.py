"""The Celery worker: `python -m workers.app NAME CONCURRENCY`, as `workers.supervisor` starts it.

This process imports the methods once and forks the pool. It opens no database and computes nothing, so its
children inherit no connection, lock or solver thread.
"""

import gc
import mmap
import os
import sys
import threading
import warnings
from contextlib import suppress
from functools import cache
from typing import Any

import psutil
from celery import signals
from celery.exceptions import SecurityWarning

from estimators.registry import all_methods
from service.logs import configure_logs, log
from service.settings import read_settings
from service.store.broker import TASK, celery_app
from service.store.store import Store
from workers.runner import TaskRunner
from workers.supervisor import collect_garbage_less_often


def main(worker: str, concurrency: int) -> None:
    """Run a Celery worker named `worker`, with a pool of `concurrency` processes."""
    threading.Thread(target=_die_with_supervisor, daemon=True).start()
    configure_logs()
    collect_garbage_less_often()
    # Celery warns against root because of pickle, which this worker does not accept.
    warnings.simplefilter("ignore", SecurityWarning)
    settings = read_settings()
    # A service that lasts for one command starts sooner by loading only the method that it is asked for.
    if settings.parent_pid is None:
        all_methods()
    gc.freeze()  # So that collections in the pool leave the pages that it shares untouched.
    # One byte that the pool shares with this process.
    shutdown = mmap.mmap(-1, 1)

    @cache
    def runner() -> TaskRunner:
        return TaskRunner(Store(settings), worker, lambda: shutdown[0] == 1)

    app = celery_app(settings)

    @app.task(name=TASK)
    def work() -> None:
        try:
            runner().work_until_idle()
        except BaseException as fault:
            # Celery would keep this process, and the pool monitor would renew the lease of a task that nobody does.
            if not isinstance(fault, SystemExit):
                log.error("pool process failed", exc_info=fault)
            os._exit(1)

    @signals.worker_shutting_down.connect(weak=False)
    def tell_the_pool(**_: Any) -> None:
        shutdown[0] = 1

    @signals.setup_logging.connect(weak=False)
    def keep_our_logging(**_: Any) -> None:
        """Celery sets up no logging of its own when this signal has a receiver."""

    quiet = {"quiet": True, "without_gossip": True, "without_mingle": True, "without_heartbeat": True}
    app.Worker(hostname=worker, pool="prefork", concurrency=concurrency, **quiet).start()


def _die_with_supervisor() -> None:
    """Kill the pool when standard input closes, as it does however the supervisor ends."""
    os.read(0, 1)
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            child.kill()
    os._exit(1)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
