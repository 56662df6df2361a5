"""The Celery task, and what a pool process sets up for it.

A process imports this module for itself where Celery starts it by spawn, as on macOS, and so inherits nothing.
"""

import os
import signal
from functools import cache
from typing import Any

from celery import shared_task, signals

from service.logs import configure_logs, log
from service.settings import read_settings
from service.store.broker import TASK
from service.store.store import Store
from workers.runner import TaskRunner

# How Celery's main process tells the pool to put its work down.
SHUTDOWN_SIGNAL = signal.SIGUSR2

_process: dict[str, Any] = {"shutting_down": False}


@shared_task(name=TASK)
def work() -> None:
    """Do tasks until none waits."""
    try:
        _runner().work_until_idle()
    except BaseException as fault:
        # Celery would keep this process, and the pool monitor would renew the lease of a task that nobody does.
        if not isinstance(fault, SystemExit):
            log.error("pool process failed", exc_info=fault)
        os._exit(1)


@signals.worker_process_init.connect
def _start(sender: str, **_: Any) -> None:
    configure_logs()
    _process["worker"] = sender.rpartition("@")[2]


@signals.setup_logging.connect
def _keep_our_logging(**_: Any) -> None:
    """Celery sets up no logging of its own when this signal has a receiver."""


@cache
def _runner() -> TaskRunner:
    # Until now the signal would have ended the process, which held no task.
    signal.signal(SHUTDOWN_SIGNAL, lambda *_: _process.update(shutting_down=True))
    return TaskRunner(Store(read_settings()), _process["worker"], lambda: _process["shutting_down"])
