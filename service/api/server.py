"""Serves the application on a socket until told to stop."""

import asyncio
import socket
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import uvicorn

from service.api.app import create_app
from service.api.connections import KEEP_ALIVE_SECONDS, Connection, Connections, allow_more_files
from service.store.store import Store

# Time for answers under way to finish at a shutdown.
DRAIN_SECONDS = 3


class _Server(uvicorn.Server):
    def __init__(self, store: Store, stop: threading.Event, on_ready: Callable[[], None]) -> None:
        allow_more_files()
        app, self._connections = create_app(store), Connections(store.settings.max_silence_seconds)
        protocol: Any = partial(Connection, self._connections)
        timeouts: Any = {"timeout_graceful_shutdown": DRAIN_SECONDS, "timeout_keep_alive": KEEP_ALIVE_SECONDS}
        quiet: Any = {"log_config": None, "access_log": False, "server_header": False}
        super().__init__(uvicorn.Config(app, http=protocol, ws="none", proxy_headers=False, **timeouts, **quiet))
        self._state, self._stop, self._on_ready = app.state.shared, stop, on_ready

    async def main_loop(self) -> None:
        self._on_ready()
        scheduler = asyncio.create_task(self._state.scheduler.watch())
        await super().main_loop()
        scheduler.cancel()
        # Requests that wait on a job get its present state now, instead of a broken connection.
        self._state.closing = True

    async def on_tick(self, counter: int) -> bool:
        self._connections.drop_overdue()
        return self._stop.is_set() or await super().on_tick(counter)

    async def serve(self, sockets: list[socket.socket] | None = None) -> None:
        self._state.helpers.start_one()
        try:
            await super().serve(sockets)
            # The requests that have just been cancelled have yet to say so.
            if self.server_state.tasks:
                await asyncio.wait(self.server_state.tasks, timeout=1)
        finally:
            self._state.helpers.close()


def serve_api(store: Store, listener: socket.socket, stop: threading.Event, on_ready: Callable[[], None]) -> None:
    """Serve the API on `listener` until `stop` is set. `on_ready` is called once it takes requests."""
    _Server(store, stop, on_ready).run(sockets=[listener])
