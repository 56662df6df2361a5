"""The long-running processes: `serve` and `worker`."""

import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import psutil

from service.errors import Misconfigured
from service.logs import configure_logs
from service.settings import Settings, read_settings
from service.store.keys import KEY_FILE, open_default_tenant
from service.store.migrate import migrate
from service.store.store import Store
from workers.machine import default_concurrency
from workers.supervisor import Supervisor, collect_garbage_less_often

URL_FILE = "url"


def serve(host: str, port: int, workers: int | None) -> None:
    """Run the API and a worker of `workers` processes, by default one a core, until a signal stops them."""
    with _process() as (store, stop), _listen(host, port) as listener:
        settings = store.settings
        settings.require_writable()
        if key := open_default_tenant(store.database, settings):
            print(f"Your key, shown this once and kept in {settings.data_dir / KEY_FILE}:\n{key}", flush=True)
        url = _url_of(listener)

        def announce() -> None:
            draft = settings.in_data_dir(f"{URL_FILE}.{os.getpid()}")
            draft.write_text(url + "\n")
            draft.replace(settings.in_data_dir(URL_FILE))
            print(f"cutline is serving at {url} (try {url}/docs)", flush=True)

        with Supervisor(store, default_concurrency() if workers is None else workers):
            # Imported now, so that the worker loads at the same time.
            from service.api.server import serve_api

            try:
                serve_api(store, listener, stop, announce)
            finally:
                _withdraw(settings, url)


def work(concurrency: int | None) -> None:
    """Run a worker alone until a signal stops it."""
    with _process() as (store, stop), Supervisor(store, concurrency or default_concurrency()):
        stop.wait()


@contextmanager
def _process() -> Iterator[tuple[Store, threading.Event]]:
    """A migrated store, and the event that a signal, or the end of `CUTLINE_PARENT_PID`, sets."""
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        # From a thread, since a handler may interrupt the very code that holds the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    configure_logs()
    collect_garbage_less_often()
    store = Store(read_settings())
    migrate(store.database)
    if store.settings.parent_pid is not None:
        threading.Thread(target=_follow, args=(store.settings.parent_pid, stop), daemon=True).start()
    try:
        yield store, stop
    finally:
        store.database.close()


def _follow(pid: int, stop: threading.Event) -> None:
    try:
        parent = psutil.Process(pid)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE and not stop.wait(0.5):
            pass
    except psutil.NoSuchProcess:
        pass
    stop.set()


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise Misconfigured(
            f"Cannot listen on {host}:{port}: {error.strerror}. Choose another --host or --port."
        ) from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    local = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{local}]:{port}" if ":" in local else f"http://{local}:{port}"


def _withdraw(settings: Settings, url: str) -> None:
    """Remove the file that holds our address, unless another `serve` has written its own since."""
    announced = settings.data_dir / URL_FILE
    if announced.exists() and announced.read_text().strip() == url:
        announced.unlink(missing_ok=True)
