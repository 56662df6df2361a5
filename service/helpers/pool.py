"""The API's side of its helper processes: whose turn it is, and stopping one that passes a limit or is not wanted."""

import asyncio
import json
import os
import signal
import socket
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Concatenate, ParamSpec, TypeVar

import psutil

from estimators.core.phrasing import number
from service.child_process import ONE_THREAD, start_module
from service.errors import TooLarge, Unavailable
from service.helpers.messages import framed, rebuild_error
from service.settings import Settings
from service.store.audit import Actor
from service.store.store import Store

P = ParamSpec("P")
T = TypeVar("T")

WATCH_SECONDS = 0.1
# A process that keeps more than this after a task is replaced.
IDLE_BYTES = 600 * 2**20
_SMALLER = "Ask for fewer rows, or for a table as parquet, or ask the operator to raise the limit."


class HelperPool:
    """Runs the tasks of `service.helpers.tasks`. A tenant has at most half of the processes, and half of the line.

    Processes start when they are first needed. A tenant gets the one that it had before, so that those who abandon
    their requests bear the cost of starting anew.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings, self._size = settings, settings.helper_processes
        self._shares: dict[str, asyncio.Semaphore] = defaultdict(lambda: asyncio.Semaphore(max(1, self._size // 2)))
        self._places = asyncio.Semaphore(self._size)
        self._idle: list[_Helper] = []
        self._busy = 0

    def start_one(self) -> None:
        """Start a process ahead of the first request."""
        self._idle.append(_Helper(self._settings))

    def close(self) -> None:
        while self._idle:
            self._idle.pop().stop()

    async def run(
        self, task: Callable[Concatenate[Store, Actor, P], T], actor: Actor, *arguments: P.args, **_: P.kwargs
    ) -> T:
        """Do a task in its tenant's turn. If this call is cancelled, the process that is at it is killed."""
        async with self._shares[actor.tenant], self._places:
            helper = self._take(actor.tenant)
            self._busy += 1
            asker = [actor.tenant, actor.key_id, actor.request_id]
            try:
                answer = await helper.ask({"task": task.__name__, "actor": asker, "arguments": arguments})
            except BaseException:
                helper.stop()
                raise
            finally:
                self._busy -= 1
            if helper.memory() > IDLE_BYTES:
                helper.stop()
            else:
                self._idle.append(helper)
        if "error" in answer:
            raise rebuild_error(answer["error"])
        if answer.get("fault") == "memory":
            raise _out_of_memory(self._settings)
        value: T = answer["value"]  # A bug leaves none. The helper has logged its place.
        return value

    def _take(self, tenant: str) -> "_Helper":
        for dead in [helper for helper in self._idle if helper.has_ended()]:
            self._idle.remove(dead)
            dead.stop()
        own = [helper for wanted in (tenant, None) for helper in self._idle if helper.tenant == wanted]
        if own or self._busy + len(self._idle) >= self._size:
            self._idle.remove(helper := (own or self._idle)[0])
        else:
            helper = _Helper(self._settings)
        helper.tenant = tenant
        return helper


class _Helper:
    """One process, in a group of its own with the readers and the renderer that it starts."""

    def __init__(self, settings: Settings) -> None:
        self.tenant: str | None = None
        self._settings = settings
        self._ours, theirs = socket.socketpair()
        with theirs:
            self._process = start_module(
                "service.helpers.child", variables=ONE_THREAD, stdin=theirs, stdout=theirs, process_group=0
            )
        self._ours.sendall(framed(settings.model_dump(mode="json", exclude={"api_key"})))
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None

    async def ask(self, request: dict[str, Any]) -> dict[str, Any]:
        exchange, started = asyncio.create_task(self._exchange(request)), time.monotonic()
        try:
            while not (await asyncio.wait([exchange], timeout=WATCH_SECONDS))[0]:
                if self.memory() > self._settings.max_request_memory_bytes:
                    raise _out_of_memory(self._settings)
                if time.monotonic() - started > self._settings.max_request_seconds:
                    raise _out_of_time(self._settings)
            return exchange.result()
        finally:
            exchange.cancel()

    def memory(self) -> int:
        try:
            return int(psutil.Process(self._process.pid).memory_info().rss)
        except psutil.NoSuchProcess:
            return 0

    def has_ended(self) -> bool:
        """Its exit is not collected here, so that the number of its group stays its own until `stop`."""
        return bool(psutil.Process(self._process.pid).status() == psutil.STATUS_ZOMBIE)

    def stop(self) -> None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        (self._streams[1] if self._streams else self._ours).close()
        # A large process takes a while to give its memory back.
        threading.Thread(target=self._process.wait, daemon=True).start()

    async def _exchange(self, request: dict[str, Any]) -> dict[str, Any]:
        try:
            reader, writer = self._streams = self._streams or await asyncio.open_connection(sock=self._ours)
            writer.write(framed(request))
            answer: dict[str, Any] = json.loads(await reader.readexactly(int(await reader.readuntil())))
        except (OSError, EOFError) as error:
            raise Unavailable(
                "The process that did this work was stopped, most likely for lack of memory. Try again shortly; if it "
                "lasts, tell the operator.",
                code="helper_lost",
            ) from error
        return answer


def _out_of_memory(settings: Settings) -> TooLarge:
    limit = f"{number(settings.max_request_memory_bytes / 1e9)} GB (CUTLINE_MAX_REQUEST_MEMORY_BYTES)"
    return TooLarge(f"The request needs more memory than the limit of {limit}. {_SMALLER}", code="memory_limit")


def _out_of_time(settings: Settings) -> TooLarge:
    limit = f"{number(settings.max_request_seconds)} seconds (CUTLINE_MAX_REQUEST_SECONDS)"
    return TooLarge(f"The request takes longer than the limit of {limit}. {_SMALLER}", code="time_limit")
