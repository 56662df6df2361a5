"""A kombu transport on a SQLite file, so that Celery runs with no server.

kombu's own serverless transports lose messages: `filesystem` reads half-written files, and `sqla` shares a
session between threads. This one opens a connection for each operation, so nothing crosses a thread or a fork,
and deletes a message as it takes it. It redelivers nothing: the sweeper does that, from the jobs table.
"""

import json
import math
import os
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from queue import Empty
from typing import Any

from kombu.transport import virtual

TABLE = "CREATE TABLE IF NOT EXISTS messages (id INTEGER PRIMARY KEY, queue TEXT NOT NULL, payload TEXT NOT NULL)"
OLDEST = "SELECT id FROM messages WHERE queue = ? ORDER BY id LIMIT 1"
# Two changes this close together may give a file the same time.
CLOCK_GRAIN_SECONDS = 2

# Celery replaces a dead pool process by forking from another thread, which must not happen inside SQLite.
_IN_USE = threading.Lock()
os.register_at_fork(before=_IN_USE.acquire, after_in_parent=_IN_USE.release, after_in_child=_IN_USE.release)


class Channel(virtual.Channel):
    """Puts messages in the SQLite file, and takes them from it."""

    # A queue that was found empty, and the time that the file bore then.
    _empty_at: tuple[str, float] | None = None

    @property
    def _path(self) -> str:
        return str(self.connection.client.transport_options["path"])

    @contextmanager
    def _database(self) -> Iterator[sqlite3.Connection]:
        with _IN_USE, closing(sqlite3.connect(self._path, timeout=10, isolation_level=None)) as database:
            # Messages need not survive a power cut, and may be deleted with their file at any time.
            database.execute("PRAGMA synchronous = OFF")
            database.execute(TABLE)
            yield database

    def _put(self, queue: str, message: Any, **options: Any) -> None:
        with self._database() as database:
            database.execute("INSERT INTO messages (queue, payload) VALUES (?, ?)", (queue, json.dumps(message)))

    def _get(self, queue: str, timeout: float | None = None) -> Any:
        # An idle worker asks fifty times a second, and need not open a file that has not changed.
        try:
            changed = os.stat(self._path).st_mtime
        except FileNotFoundError:
            changed = math.inf
        if self._empty_at == (queue, changed):
            raise Empty
        settled = time.time() - changed > CLOCK_GRAIN_SECONDS
        with self._database() as database:
            # Look first, so that an idle worker takes no write lock.
            while oldest := database.execute(OLDEST, (queue,)).fetchall():
                for (payload,) in database.execute(
                    "DELETE FROM messages WHERE id = ? AND queue = ? RETURNING payload", (oldest[0][0], queue)
                ).fetchall():
                    return json.loads(payload)
        self._empty_at = (queue, changed) if settled else None
        raise Empty

    def _size(self, queue: str) -> int:
        with self._database() as database:
            return int(database.execute("SELECT count(*) FROM messages WHERE queue = ?", (queue,)).fetchone()[0])

    def _purge(self, queue: str) -> int:
        with self._database() as database:
            return database.execute("DELETE FROM messages WHERE queue = ?", (queue,)).rowcount


class Transport(virtual.Transport):
    """The transport that kombu loads by name."""

    Channel = Channel

    polling_interval = 0.02
    driver_type = "sql"
    driver_name = "sqlite3"
    connection_errors: Any = (*virtual.Transport.connection_errors, sqlite3.OperationalError)
