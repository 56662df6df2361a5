"""The Celery worker: `python -m workers.app NAME CONCURRENCY`, as `workers.supervisor` starts it.

This process imports the methods once and starts the pool. It opens no database and computes nothing, so its
children inherit no connection, lock or solver thread.
"""

import gc
import os
import sys
import threading
import warnings
from contextlib import suppress
from typing import Any

import psutil
from celery import signals
from celery.exceptions import SecurityWarning

from estimators.registry import all_methods
from service.logs import configure_logs
from service.settings import read_settings
from service.store.broker import celery_app
from workers import pool_process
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
    app = celery_app(settings)
    app.conf.include = [pool_process.__name__]

    @signals.worker_shutting_down.connect(weak=False)
    def tell_the_pool(**_: Any) -> None:
        for child in psutil.Process().children():
            with suppress(psutil.NoSuchProcess):
                child.send_signal(pool_process.SHUTDOWN_SIGNAL)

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
