"""Errors as RFC 9457 problem documents. This is the one place that gives an error its HTTP status."""

from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException

from estimators.core.errors import CutlineError, FieldError, SpecError
from estimators.core.result import jsonable
from service import errors

MEDIA_TYPE = "application/problem+json"

_STATUS: dict[type[CutlineError], int] = {
    errors.Malformed: 400,
    errors.Unauthorized: 401,
    errors.Forbidden: 403,
    errors.NotFound: 404,
    errors.TooSlow: 408,
    errors.Conflict: 409,
    errors.TooLarge: 413,
    errors.TooMany: 429,
    errors.Unavailable: 503,
}
# A job fails with 422, for its request or its rows, unless the service itself let it down.
_JOB_STATUS = {"internal_error": 500} | dict.fromkeys(
    ("worker_lost", "database_unavailable", "storage_full", "storage_unavailable"), 503
)


def problem(status: int, code: str, detail: str, field_errors: Any = ()) -> dict[str, Any]:
    """Build a problem document."""
    document = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status, "code": code}
    listed = {"errors": jsonable(field_errors)} if field_errors or status == 422 else {}
    return {**document, "detail": detail, **listed}


def job_problem(error: Mapping[str, Any]) -> dict[str, Any]:
    """Build the problem document of a failed job from its stored error."""
    return problem(_JOB_STATUS.get(error["code"], 422), error["code"], error["detail"], error["errors"])


def problem_response(document: dict[str, Any], headers: Mapping[str, str] | None = None) -> JSONResponse:
    """Make a response of a problem document."""
    return JSONResponse(document, document["status"], headers, MEDIA_TYPE)


def error_response(error: CutlineError) -> JSONResponse:
    """Make the response to one of our errors, with its status and headers."""
    status = next((status for kind, status in _STATUS.items() if isinstance(error, kind)), 422)
    headers = {}
    if status == 401:
        headers["WWW-Authenticate"] = "Bearer"
    if status == 408:
        headers["Connection"] = "close"
    if status in (429, 503):
        headers["Retry-After"] = str(getattr(error, "retry_after", 2))
    field_errors = error.errors
    if isinstance(error, errors.UnreadableFile) and not field_errors:
        field_errors = (FieldError("file", error.detail),)
    return problem_response(problem(status, error.code, error.detail, field_errors), headers)


def add_error_handlers(app: FastAPI) -> None:
    """Have the application answer our errors, bad parameters and unknown routes as problem documents."""

    @app.exception_handler(CutlineError)
    async def ours(request: Request, error: CutlineError) -> JSONResponse:
        return error_response(error)

    @app.exception_handler(RequestValidationError)
    async def bad_parameter(request: Request, invalid: RequestValidationError) -> JSONResponse:
        faults = [FieldError(".".join(map(str, fault["loc"][1:])), f"{fault['msg']}.") for fault in invalid.errors()]
        return error_response(SpecError(" ".join(f"{f.field}: {f.message}" for f in faults), errors=faults))

    @app.exception_handler(HTTPException)
    async def no_route(request: Request, error: HTTPException) -> JSONResponse:
        code = HTTPStatus(error.status_code).phrase.lower().replace(" ", "_")
        detail = f"There is no route for {request.method} at this path. /docs lists the routes."
        return problem_response(problem(error.status_code, code, detail), error.headers)
