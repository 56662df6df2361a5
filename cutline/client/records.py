"""Datasets and jobs: the service's JSON objects, whose fields read as keys or as attributes."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self

from cutline.client.connection import Connection, route
from cutline.client.errors import JobCancelled, JobFailed, WaitTimeout
from cutline.client.result import Result

_LONG_POLL_S = 20
_LEAST_POLL_S = 0.2


class Record(dict[str, Any]):
    """A JSON object whose fields also read as attributes."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"{type(self).__name__} has no field '{name}'.") from None


class Dataset(Record):
    """`id`, `name`, `rows`, `columns`, `notes`, `sha256` and `created_at`. It may stand wherever its id does."""

    def __repr__(self) -> str:
        return f"<Dataset {self.id} {self.name!r}: {self.rows:,} rows, {len(self.columns)} columns>"


class Pending(Record):
    """What the service works on until it ends: a job, or a run of a study."""

    def __init__(self, fields: Mapping[str, Any], connection: Connection) -> None:
        super().__init__(fields)
        self._connection = connection

    @property
    def done(self) -> bool:
        return self.status not in ("queued", "running")

    def refresh(self, wait: int = 0) -> Self:
        """The service holds its answer until the job ends, for at most `wait` seconds."""
        headers = {"Prefer": f"wait={wait}"} if wait else {}
        self.update(self._connection.json("GET", self._path, headers=headers))
        return self

    def wait(self, timeout: float | None = None, on_progress: "Callable[[Self], object] | None" = None) -> Self:
        """Return once the job has ended, however it ended. `on_progress` gets the job about once a second."""
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        while not self.done:
            if on_progress is not None:
                on_progress(self)
            asked = time.monotonic()
            self.refresh(int(max(0, min(deadline - asked, 1 if on_progress else _LONG_POLL_S))))
            if self.done:
                break
            if time.monotonic() >= deadline:
                raise WaitTimeout(f"{self._title} is still {self.status} after {timeout:g} s.", {"job": self.id})
            # A busy service or a proxy may ignore the wait.
            time.sleep(max(0, min(asked + _LEAST_POLL_S, deadline) - time.monotonic()))
        return self

    def cancel(self) -> Self:
        self.update(self._connection.json("POST", f"{self._path}/cancel"))
        return self

    @property
    def _path(self) -> str:
        raise NotImplementedError

    @property
    def _title(self) -> str:
        return f"{type(self).__name__} {self.id}"

    def _require_success(self) -> None:
        if self.status == "cancelled":
            raise JobCancelled(f"{self._title} was cancelled.", {"job": self.id})
        if self.status != "succeeded":
            problem = self.error or {}
            raise JobFailed(problem.get("detail", f"{self._title} failed."), {**problem, "job": self.id})


class Job(Pending):
    """`id`, `method`, `status`, `progress`, `error`, `request`, `datasets` and its times, as last seen."""

    def __repr__(self) -> str:
        return f"<Job {self.id} {self.method}: {self.status}>"

    def events(self) -> Iterator[Self]:
        """Yield the job now, and each time that the service reports a change, until it has ended."""
        while True:
            for fields in self._connection.events(route("jobs", self.id, "events")):
                self.update(fields)
                yield self
                if self.done:
                    return
            # This raises if the stream was refused, and waits for a service that is restarting.
            if self.refresh(wait=1).done:
                yield self
                return

    def result(self, timeout: float | None = None, on_progress: "Callable[[Job], object] | None" = None) -> Result:
        """Wait for the result. Raises `JobFailed` or `JobCancelled` if there will be none."""
        self.wait(timeout, on_progress)._require_success()
        return Result(self.id, self._connection.json("GET", f"{self._path}/result"), self._connection)

    @property
    def _path(self) -> str:
        return route("jobs", self.id)
