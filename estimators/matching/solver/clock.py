"""The two reasons to stop early: the job is cancelled, or its time is up."""

import time
from dataclasses import dataclass

from estimators.core.method import Context


class OutOfTime(Exception):
    """The time limit has passed. The search catches this and keeps its best match."""


@dataclass(frozen=True)
class Clock:
    deadline: float
    context: Context

    @classmethod
    def starting_now(cls, seconds: float, context: Context) -> "Clock":
        return cls(time.monotonic() + seconds, context)

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    def check(self) -> None:
        self.context.check()
        if self.seconds_left <= 0:
            raise OutOfTime
