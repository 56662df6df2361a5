"""A running method's line to its job: progress goes out, and the word to stop comes in."""

import threading
from collections.abc import Callable
from contextlib import suppress
from types import TracebackType

from estimators.core.method import Context
from service.errors import Unavailable
from service.store import leases
from service.store.database import Database
from service.store.schema import Row

EXCHANGE_SECONDS = 0.25


class Line:
    """A thread does the talking, so a method's calls cost nothing and a slow database holds up no computing."""

    def __init__(self, database: Database, task: Row, shutting_down: Callable[[], bool]) -> None:
        self._database, self._task, self._shutting_down = database, task, shutting_down
        self._progress: tuple[float, str] | None = None
        self._lost = False
        self._closed = threading.Event()

    def __enter__(self) -> Context:
        threading.Thread(target=self._exchange, name="line", daemon=True).start()
        return Context(self._report, lambda: self._lost or self._shutting_down())

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._closed.set()

    def _report(self, fraction: float, stage: str) -> None:
        self._progress = (float(fraction), stage)

    def _exchange(self) -> None:
        told = None
        while not self._closed.wait(EXCHANGE_SECONDS):
            with suppress(Unavailable):
                held = leases.held_task(self._database, self._task.token)
                self._lost = held is None or held.status != "running"
                if (progress := self._progress) and progress != told:
                    leases.report_progress(self._database, self._task, *progress)
                    told = progress
