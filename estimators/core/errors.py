"""One family of errors. Each has a stable code and a message that names the cause and the cure."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class FieldError:
    field: str
    message: str


class CutlineError(Exception):
    """Something that the user can act on. The message may quote their data, so it never goes into a log."""

    code = "error"

    def __init__(self, detail: str, *, code: str | None = None, errors: Sequence[FieldError] = ()) -> None:
        super().__init__(detail)
        self.detail = detail
        self.errors = tuple(errors)
        if code is not None:
            self.code = code

    @classmethod
    def at(cls, field: str, message: str, *, code: str | None = None) -> Self:
        """The error for one field of the request."""
        return cls(message, code=code, errors=[FieldError(field, message)])


class SpecError(CutlineError):
    """The request is wrong, whatever the rows hold."""

    code = "invalid_request"


class DataError(CutlineError):
    """The rows break a rule of the method."""

    code = "invalid_data"


class EstimationError(CutlineError):
    """The rows are valid but cannot answer the question."""

    code = "not_estimable"


class Interrupted(BaseException):
    """The job was told to stop. Not an `Exception`, so no handler of numerical failures swallows it."""
