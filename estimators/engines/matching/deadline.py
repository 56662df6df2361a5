"""Stop the solver early, because the job is cancelled or its time is up."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from threading import TIMEOUT_MAX, Event
from typing import TypeVar

from estimators.core.method import Context

POLL_S = 0.1
GRACE_S = 1.0

ResultT = TypeVar("ResultT")


class OutOfTime(Exception):
    """The time limit has passed. The search catches this and keeps its best match."""


@dataclass(frozen=True)
class Deadline:
    """When the time is up, by `time.monotonic`, and the job that may be cancelled before then."""

    ends_at: float
    context: Context

    @classmethod
    def after(cls, seconds: float, context: Context) -> "Deadline":
        return cls(time.monotonic() + seconds, context)

    @property
    def seconds_left(self) -> float:
        return self.ends_at - time.monotonic()

    def check(self) -> None:
        """Raise `Interrupted` if the job is cancelled, or `OutOfTime`."""
        self.context.check()
        if self.seconds_left <= 0:
            raise OutOfTime


def cancellable(work: Callable[[Context], ResultT], context: Context) -> ResultT:
    """Run on a thread of its own, so that a cancel need not wait for the compiler or for HiGHS to look up.

    HiGHS keeps its pool of threads by calling thread, so it also leaves none behind to hang a forked child.
    """
    stop = Event()
    pool = ThreadPoolExecutor(1, thread_name_prefix="matching")
    running = pool.submit(work, Context(context.report, lambda: stop.is_set() or context.should_stop()))
    try:
        while not wait([running], POLL_S).done:
            context.check()
        return running.result()
    finally:
        stop.set()
        wait([running], GRACE_S)
        pool.shutdown(wait=False)


def finish_within(seconds: float, work: Callable[[], object]) -> None:
    """Raise `OutOfTime` if work that should stop itself after `seconds` runs on. It is left to end by itself."""
    pool = ThreadPoolExecutor(1, thread_name_prefix="matching")
    running = pool.submit(work)
    pool.shutdown(wait=False)
    if not wait([running], min(seconds + GRACE_S, TIMEOUT_MAX)).done:
        raise OutOfTime
    running.result()
