"""Closes connections that are silent, that do not read their answer, or for which there is no room.

uvicorn times only the pause between two requests, and takes connections until no file can be opened.
"""

import asyncio
import json
import resource
import time
from contextlib import suppress
from typing import Any

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from service.api.problems import MEDIA_TYPE, problem

# Longer than proxies keep an idle connection, so that they are the ones to close it.
KEEP_ALIVE_SECONDS = 75
MOST_CONNECTIONS = 5_000
LONGEST_HEAD = 2**18
# For the database, the storage, helper processes and uploads.
_RESERVED_FILES = 200


def allow_more_files() -> None:
    """Raise this process's limit on open files as far as is needed and allowed."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 2 * MOST_CONNECTIONS + _RESERVED_FILES
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (min(wanted, hard) if hard >= 0 else wanted, hard))


def connection_limit() -> int:
    """The most connections to hold. Each may have a file open that it is sending."""
    files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return MOST_CONNECTIONS if files < 0 else max(12, min(MOST_CONNECTIONS, (files - _RESERVED_FILES) // 2))


class Connections:
    """The connections that wait on their caller, each with the time at which its wait began, oldest first."""

    def __init__(self, silence_seconds: float) -> None:
        self.limit, self.open = connection_limit(), set[Connection]()
        self.new: dict[Connection, float] = {}
        self.idle: dict[Connection, float] = {}
        self.unread: dict[Connection, float] = {}
        self._silence = silence_seconds

    def add(self, connection: "Connection") -> None:
        """Take a connection. If there is no room, the oldest that has no request under way gives way."""
        if len(self.open) >= self.limit:
            self.drop(next(iter(self.new or self.idle), connection))
        if not connection.transport.is_closing():
            self.open.add(connection)
            self.new[connection] = time.monotonic()

    def drop(self, connection: "Connection") -> None:
        self.forget(connection)
        connection.transport.abort()

    def forget(self, connection: "Connection") -> None:
        self.open.discard(connection)
        for waiting in (self.new, self.idle, self.unread):
            waiting.pop(connection, None)

    def drop_overdue(self) -> None:
        patience = (self.new, self._silence), (self.idle, KEEP_ALIVE_SECONDS + 5), (self.unread, self._silence)
        for waiting, seconds in patience:
            while waiting and time.monotonic() - waiting[oldest := next(iter(waiting))] > seconds:
                self.drop(oldest)


class Connection(HttpToolsProtocol):
    """uvicorn's protocol, which tells `all` what it is waiting for."""

    def __init__(self, all: Connections, **options: Any) -> None:
        super().__init__(**options)
        self._all = all
        # The bytes so far of a request's line and headers, or None within a body.
        self._head: int | None = 0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._all.add(self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._all.forget(self)
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self._head is not None:
            self._head += len(data)
        super().data_received(data)
        # httptools would gather a header of any length.
        if self._head is not None and self._head > LONGEST_HEAD:
            self._all.drop(self)

    def send_400_response(self, msg: str) -> None:
        """uvicorn's own answer to what is not HTTP is plain text."""
        detail = "The request is not valid HTTP. Check its address and headers for spaces and control characters."
        body = json.dumps(problem(400, "malformed_request", detail))
        head = f"HTTP/1.1 400 Bad Request\r\ncontent-type: {MEDIA_TYPE}\r\ncontent-length: {len(body)}\r\n"
        self.transport.write(f"{head}connection: close\r\n\r\n{body}".encode())
        self.transport.close()

    def on_headers_complete(self) -> None:
        self._head = None
        self._all.new.pop(self, None)
        self._all.idle.pop(self, None)
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._head = 0
        super().on_message_complete()

    def on_response_complete(self) -> None:
        super().on_response_complete()
        if self in self._all.open and self.cycle.response_complete:
            self._all.idle[self] = time.monotonic()

    def pause_writing(self) -> None:
        super().pause_writing()
        if self in self._all.open:
            self._all.unread[self] = time.monotonic()

    def resume_writing(self) -> None:
        self._all.unread.pop(self, None)
        super().resume_writing()
