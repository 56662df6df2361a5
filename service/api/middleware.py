"""The middleware that gives each request an id, checks its caller before its body is read, and logs it."""

import asyncio
import secrets
import time
from collections import Counter
from typing import Any

import structlog
from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from estimators.core.errors import CutlineError
from service.api.auth import Caller
from service.api.connections import connection_limit
from service.api.parameters import ignored_parameters
from service.api.paths import DOCS_FILES, LINKS, OPEN_PATHS, route_path, set_route_path
from service.api.problems import error_response, problem, problem_response
from service.api.state import AppState
from service.errors import Forbidden, TooMany, Unavailable
from service.logs import log
from service.store.lookup import is_id

# A link's token is in its address, which must reach neither another site nor a search engine.
_LINK_HEADERS = [(b"referrer-policy", b"no-referrer"), (b"x-robots-tag", b"noindex")]
_ID_NAMES = {"job": "job", "ds": "dataset", "link": "link", "study": "study", "run": "run"}


class RequestMiddleware:
    """Wraps every request. A new route needs a key unless `OPEN_PATHS` lists it."""

    def __init__(self, app: ASGIApp, state: AppState) -> None:
        self._app, self._state = app, state
        self._open: Counter[tuple[str, bool]] = Counter()
        self._most_open = min(state.store.settings.max_open_requests, connection_limit() // 3)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        request_id, started, status = f"req_{secrets.token_hex(8)}", time.perf_counter(), 0
        # The server goes by its own copy, in which HEAD stays HEAD.
        scope = dict(scope)

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message = {**message, "headers": [*message["headers"], *_marks(scope, request_id)]}
            await send(message)

        with structlog.contextvars.bound_contextvars(request_id=request_id):
            try:
                await self._serve(scope, receive, send_marked, request_id)
            except ClientDisconnect:
                status = 499
            except CutlineError as refusal:
                if not status:
                    await error_response(refusal)(scope, receive, send_marked)
            except asyncio.CancelledError:
                if not self._state.closing:
                    raise
                if not status:
                    await error_response(_shutting_down())(scope, receive, send_marked)
            except Exception as bug:
                log.error("request failed", exc_info=bug)
                if not status:
                    detail = f"cutline met a fault of its own. The operator's log has the place, under {request_id}."
                    await problem_response(problem(500, "internal_error", detail))(scope, receive, send_marked)
            log.info("request", **_describe(scope), status=status, ms=round(1000 * (time.perf_counter() - started), 1))

    async def _serve(self, scope: Scope, receive: Receive, send: Send, request_id: str) -> None:
        caller = await self._authorize(scope, request_id)
        if caller is None:
            return await self._app(scope, receive, send)
        scope["caller"] = caller
        # Whoever holds a link or a public key cannot use up the requests of the tenant's own staff.
        share = caller.tenant, caller.public
        if self._open[share] >= self._most_open:
            raise TooMany(
                f"You have {self._most_open:,} requests open, which is the limit (CUTLINE_MAX_OPEN_REQUESTS). "
                "Send this one again when some have ended.",
                code="too_many_open_requests",
            )
        self._open[share] += 1
        try:
            await self._app(scope, receive, send)
        finally:
            self._open[share] -= 1

    async def _authorize(self, scope: Scope, request_id: str) -> Caller | None:
        """Find the caller, or None for an open path, and leave in `scope` the path that is to be served."""
        prefix, headers = self._state.store.settings.root_path, Headers(scope=scope)
        path = route_path(scope["path"], prefix)
        set_route_path(scope, prefix, path)
        is_open, is_link = path in OPEN_PATHS or path.startswith(f"{DOCS_FILES}/"), path.startswith(f"{LINKS}/")
        if scope["method"] == "HEAD" and (is_open or is_link):
            scope["method"] = "GET"
        if scope["method"] == "OPTIONS" and "access-control-request-method" in headers:
            message = (
                "No page on another origin may call this service. The operator lists those in CUTLINE_CORS_ORIGINS."
            )
            raise Forbidden(message, code="origin_not_allowed")
        if is_open:
            return None
        authenticator = self._state.authenticator
        if not is_link:
            return await authenticator.authorize(headers.get("authorization", ""), scope["method"], path, request_id)
        scope["link"], scope["query_string"] = True, b""
        caller, path = await authenticator.open_link(path.removeprefix(f"{LINKS}/"), scope["method"], request_id)
        set_route_path(scope, prefix, path)
        return caller


def _shutting_down() -> Unavailable:
    return Unavailable("The service is shutting down. Send the request again shortly.", code="shutting_down")


def _marks(scope: Scope, request_id: str) -> list[tuple[bytes, bytes]]:
    marks = [(b"x-request-id", request_id.encode()), (b"x-content-type-options", b"nosniff")]
    if "caller" in scope or "link" in scope:
        marks.append((b"cache-control", b"no-store"))
    if scope["query_string"] and (ignored := ignored_parameters(scope)):
        marks.append((b"cutline-ignored", ignored.encode()))
    return marks + _LINK_HEADERS if "link" in scope else marks


def _describe(scope: Scope) -> dict[str, Any]:
    """The route's template and our own ids. The path and the query may hold a user's text, so they stay out."""
    caller = scope.get("caller")
    named = {**scope.get("path_params", {}), "created": scope.get("created_id", "")}.values()
    kinds = {value.partition("_")[0]: value for value in named if is_id(value)}
    ids = {f"{_ID_NAMES[kind]}_id": value for kind, value in kinds.items() if kind in _ID_NAMES}
    who = {"tenant": caller.tenant, "key_id": caller.key_id} if caller else {}
    return {"verb": scope["method"], "route": getattr(scope.get("route"), "path", None), **who, **ids}
