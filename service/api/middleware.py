"""The middleware that gives each request an id, checks its key before its body is read, and logs it."""

import secrets
import time
from typing import Any

import structlog
from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from estimators.core.errors import CutlineError
from service.api.auth import Authenticator
from service.api.problems import error_response, problem, problem_response
from service.logs import log
from service.store.lookup import is_id

OPEN_PATHS = frozenset({"/", "/healthz", "/readyz", "/openapi.json", "/docs"})
DOCS_FILES = "/docs/static"


class RequestMiddleware:
    """Wraps every request. A new route needs a key unless `OPEN_PATHS` lists it."""

    def __init__(self, app: ASGIApp, authenticator: Authenticator) -> None:
        self._app, self._authenticator = app, authenticator

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        request_id, started, status = f"req_{secrets.token_hex(8)}", time.perf_counter(), 0

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                marks = [(b"x-request-id", request_id.encode()), (b"x-content-type-options", b"nosniff")]
                private = [(b"cache-control", b"no-store")] if "caller" in scope else []
                message = {**message, "headers": [*message["headers"], *marks, *private]}
            await send(message)

        with structlog.contextvars.bound_contextvars(request_id=request_id):
            try:
                if scope["path"] not in OPEN_PATHS and not scope["path"].startswith(f"{DOCS_FILES}/"):
                    authorization = Headers(scope=scope).get("authorization", "")
                    scope["caller"] = await self._authenticator.authorize(authorization, scope["method"], request_id)
                await self._app(scope, receive, send_marked)
            except ClientDisconnect:
                status = 499
            except CutlineError as refusal:
                await error_response(refusal)(scope, receive, send_marked)
            except Exception as bug:
                log.error("request failed", exc_info=bug)
                if not status:
                    detail = f"cutline met a fault of its own. The operator's log has the place, under {request_id}."
                    await problem_response(problem(500, "internal_error", detail))(scope, receive, send_marked)
            log.info("request", **_describe(scope), status=status, ms=round(1000 * (time.perf_counter() - started), 1))


def _describe(scope: Scope) -> dict[str, Any]:
    """The route's template and our own ids. The path and the query may hold a user's text, so they stay out."""
    caller = scope.get("caller")
    named = {**scope.get("path_params", {}), "created": scope.get("created_id", "")}.values()
    ids = {"job_id" if value.startswith("job") else "dataset_id": value for value in named if is_id(value)}
    who = {"tenant": caller.tenant, "key_id": caller.key_id} if caller else {}
    return {"verb": scope["method"], "route": getattr(scope.get("route"), "path", None), **who, **ids}
