"""A run of a study."""

from typing import Self

from cutline.client.connection import route
from cutline.client.errors import NotFound
from cutline.client.records import Job, Pending
from cutline.client.result import Result


class Run(Pending):
    """`id`, `study`, `status`, `inputs`, `jobs` and `error`, as last seen."""

    def __repr__(self) -> str:
        return f"<Run {self.id} of {self.study}: {self.status}>"

    def job(self, step: str) -> Job:
        """The job of a step that has started."""
        if not self.jobs.get(step):
            started = ", ".join(name for name, job in self.jobs.items() if job) or "none"
            raise NotFound(
                f"The run has started no step '{step}'. It has started: {started}.", {"code": "step_not_found"}
            )
        return Job(self._connection.json("GET", route("jobs", self.jobs[step])), self._connection)

    def result(self, step: str | None = None, timeout: float | None = None) -> Result:
        """Wait for the run, and return the result of a step, by default the last. It raises as a job does."""
        return self.succeeded(timeout).job(step or list(self.jobs)[-1]).result()

    def succeeded(self, timeout: float | None = None) -> Self:
        """Wait for the run. Raises `JobFailed` or `JobCancelled` unless every step succeeded."""
        self.wait(timeout)._require_success()
        return self

    @property
    def _path(self) -> str:
        return route("studies", self.study, "runs", self.id)
