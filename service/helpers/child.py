"""A helper process. It does the tasks that come on standard input, one at a time, and ends when that closes."""

import json
import os
import queue
import signal
import threading
from typing import IO, Any

import pyarrow as pa
import structlog

from estimators.core.errors import CutlineError
from service.helpers import tasks
from service.helpers.messages import describe_error, framed
from service.logs import configure_logs, log
from service.settings import Settings
from service.store.audit import Actor
from service.store.blobs import storage_fault
from service.store.store import Store


def main() -> None:
    """Answer requests until the API ends."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Whatever a library prints must not pass for an answer.
    configure_logs()
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_read, args=(os.fdopen(0, "rb"), requests), daemon=True).start()
    store = Store(Settings(**requests.get()))
    while True:
        answers.write(framed(_answer(store, **requests.get())))
        answers.flush()
        pa.default_memory_pool().release_unused()


def _read(pipe: IO[bytes], requests: queue.SimpleQueue[Any]) -> None:
    """The pipe closes however the API ends, and then this process and its own children stop, busy or not."""
    try:
        while length := pipe.readline():
            requests.put(json.loads(pipe.read(int(length))))
    finally:
        os.killpg(0, signal.SIGKILL)


def _answer(store: Store, task: str, actor: list[str], arguments: list[Any]) -> dict[str, Any]:
    asker = Actor(*actor)
    with structlog.contextvars.bound_contextvars(request_id=asker.request_id):
        try:
            return {"value": getattr(tasks, task)(store, asker, *arguments)}
        except CutlineError as refusal:
            return {"error": describe_error(refusal)}
        except MemoryError:
            return {"fault": "memory"}
        except Exception as bug:
            # XlsxWriter wraps an OSError in an error of its own.
            cause = bug if isinstance(bug, OSError) else bug.__context__
            if isinstance(cause, OSError) and cause.errno:
                return {"error": describe_error(storage_fault(cause))}
            log.error("helper failed", task=task, exc_info=bug)
            return {"fault": "bug"}


if __name__ == "__main__":
    main()
