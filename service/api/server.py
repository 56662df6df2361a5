"""Serves the application on a socket until told to stop."""

import socket
import threading
from collections.abc import Callable

import uvicorn

from service.api.app import create_app
from service.store.store import Store

# Time for answers under way to finish at a shutdown.
DRAIN_SECONDS = 3


class _Server(uvicorn.Server):
    def __init__(self, store: Store, stop: threading.Event, on_ready: Callable[[], None]) -> None:
        app = create_app(store)
        options = {"timeout_graceful_shutdown": DRAIN_SECONDS, "timeout_keep_alive": 75, "server_header": False}
        super().__init__(uvicorn.Config(app, log_config=None, access_log=False, ws="none", **options))  # type: ignore[arg-type]
        self._state, self._stop, self._on_ready = app.state.shared, stop, on_ready

    async def main_loop(self) -> None:
        self._on_ready()
        await super().main_loop()
        # Requests that wait on a job get its present state now, instead of a broken connection.
        self._state.closing = True

    async def on_tick(self, counter: int) -> bool:
        return self._stop.is_set() or await super().on_tick(counter)


def serve_api(store: Store, listener: socket.socket, stop: threading.Event, on_ready: Callable[[], None]) -> None:
    """Serve the API on `listener` until `stop` is set. `on_ready` is called once it takes requests."""
    _Server(store, stop, on_ready).run(sockets=[listener])
