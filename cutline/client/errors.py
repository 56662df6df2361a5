"""What the client raises. Each error carries the server's own message and code."""

from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any


class CutlineError(Exception):
    """`problem` is the RFC 9457 document. `errors` lists `{"field", "message"}` for each field at fault."""

    default_code = "error"

    def __init__(self, detail: str, problem: Mapping[str, Any] | None = None) -> None:
        self.problem = {"code": self.default_code, **(problem or {}), "detail": detail}
        self.detail = detail
        self.code: str = self.problem["code"]
        self.status: int | None = self.problem.get("status")
        self.errors: list[dict[str, str]] = self.problem.get("errors") or []
        super().__init__(detail)

    def __str__(self) -> str:
        unsaid = [error for error in self.errors if error["message"] not in self.detail]
        return "\n".join([self.detail, *(f"  {error['field']}: {error['message']}" for error in unsaid)])


class InvalidRequest(CutlineError):
    """The request or the file is wrong, and sending it again will not help."""

    default_code = "invalid_request"


class Unauthorized(CutlineError):
    """The key is missing, wrong or revoked."""

    default_code = "unauthorized"


class Forbidden(CutlineError):
    """The key may not do this."""


class NotFound(CutlineError):
    """No such dataset, job, table, figure or method is open to this key."""


class Conflict(CutlineError):
    """The job or the dataset is not in a state that allows this."""


class TooLarge(CutlineError):
    """Past a limit on size."""


class RateLimited(CutlineError):
    """Still past a limit after the retries. `retry_after` is the server's advice, in seconds."""

    retry_after: float | None = None


class ServerError(CutlineError):
    """The service failed, or something other than the service answered."""

    default_code = "server_error"


class Unreachable(CutlineError):
    """No service was found, or it did not answer."""

    default_code = "unreachable"


class JobError(CutlineError):
    """A job was accepted and has no result."""

    @property
    def job_id(self) -> str:
        return str(self.problem["job"])


class JobFailed(JobError):
    """The job ended in an error, most often over what the rows hold."""

    default_code = "job_failed"


class JobCancelled(JobError):
    """The job was cancelled."""

    default_code = "job_cancelled"


class WaitTimeout(JobError, TimeoutError):
    """The wait ran out. The job goes on."""

    default_code = "wait_timeout"


BY_STATUS: dict[int, type[CutlineError]] = {
    401: Unauthorized,
    403: Forbidden,
    404: NotFound,
    409: Conflict,
    413: TooLarge,
    429: RateLimited,
}


def require_packages(*names: str) -> None:
    """Raise an `ImportError` that names the cure, if a package of the `pandas` extra is missing."""
    if missing := [name for name in names if find_spec(name) is None]:
        raise ImportError(
            f"DataFrames need {' and '.join(missing)}: run `pip install {' '.join(missing)}`. "
            "Files can be uploaded, and `Result.document` and `Result.export` read, without that."
        )
