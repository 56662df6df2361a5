"""The service's errors. `service.api.problems` gives each its HTTP status."""

from estimators.core.errors import CutlineError


class Unauthorized(CutlineError):
    code = "unauthorized"


class Forbidden(CutlineError):
    code = "forbidden"


class NotFound(CutlineError):
    code = "not_found"


class Conflict(CutlineError):
    code = "conflict"


class UnreadableFile(CutlineError):
    """An upload that cannot become a table as it is."""

    code = "unreadable_file"


class TooLarge(CutlineError):
    """Past a limit on bytes, rows or columns. The message names the limit."""

    code = "too_large"


class TooSlow(CutlineError):
    """A request whose body has stopped arriving."""

    code = "request_timeout"


class TooMany(CutlineError):
    """Past a limit that time will lift."""

    code = "too_many_requests"

    def __init__(self, detail: str, *, code: str | None = None, retry_after: int = 1) -> None:
        super().__init__(detail, code=code)
        self.retry_after = retry_after


class Unavailable(CutlineError):
    """The database or the storage does not answer, or has no room."""

    code = "unavailable"


class Misconfigured(CutlineError):
    """The operator's settings cannot work."""

    code = "misconfigured"


class Malformed(CutlineError):
    """A request body that cannot be parsed at all."""

    code = "malformed_body"
