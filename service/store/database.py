"""Connections to SQLite or PostgreSQL, behind the same two calls: `read` and `write`."""

import sqlite3
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import DBAPIError, InterfaceError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeout

from service.errors import Unavailable
from service.settings import Settings
from service.store.schema import Row

SQLITE_WAIT_SECONDS = 20


class Database:
    """Pools of connections for reading and for writing. Make one in each process, after any fork."""

    def __init__(self, settings: Settings) -> None:
        if settings.database_url is None:
            url = sa.URL.create("sqlite", database=str(settings.in_data_dir("cutline.sqlite")))
        else:
            url = sa.make_url(settings.database_url)
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self._reader = _engine(url, isolation_level="AUTOCOMMIT")
        self._writer = _engine(url, pool_pre_ping=not self.is_sqlite)
        # SQLite has one writer and polls for its turn. A lock hands the turn on at once within a process.
        self._write_lock: AbstractContextManager[Any] = threading.Lock() if self.is_sqlite else nullcontext()
        if self.is_sqlite:
            sa.event.listen(self._writer, "begin", lambda connection: connection.exec_driver_sql("BEGIN IMMEDIATE"))

    def read(self, query: sa.Executable, parameters: Mapping[str, Any] | None = None) -> Sequence[Row]:
        with _faults_as_unavailable():
            try:
                return self._fetch(query, parameters)
            except DBAPIError as error:
                # A pooled connection from before a restart of the server. The pool has now dropped them all.
                if not error.connection_invalidated:
                    raise
                return self._fetch(query, parameters)

    def first(self, query: sa.Executable) -> Row | None:
        return next(iter(self.read(query)), None)

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        """A transaction, committed on leaving the block."""
        with _faults_as_unavailable(), self._write_lock, self._writer.begin() as connection:
            yield connection

    def erase_deleted(self) -> None:
        """Empty SQLite's write-ahead log, which holds copies of deleted rows until it is reused."""
        if self.is_sqlite:
            with self._write_lock:
                self.read(sa.text("PRAGMA wal_checkpoint(TRUNCATE)"))

    def connect_arguments(self) -> dict[str, Any]:
        """What psycopg needs to connect as the pools do."""
        url = self._reader.url
        return {**self._reader.dialect.create_connect_args(url)[1], **_session_options(url)}

    def close(self) -> None:
        self._reader.dispose()
        self._writer.dispose()

    def _fetch(self, query: sa.Executable, parameters: Mapping[str, Any] | None) -> Sequence[Row]:
        with self._reader.connect() as connection:
            return connection.execute(query, parameters).all()


def upsert(connection: sa.Connection, table: sa.Table) -> postgresql.Insert | sqlite.Insert:
    """An insert that takes an `on_conflict` clause."""
    return sqlite.insert(table) if connection.dialect.name == "sqlite" else postgresql.insert(table)


def _engine(url: sa.URL, **options: Any) -> sa.Engine:
    options |= {"pool_size": 5, "max_overflow": 5, "pool_timeout": 20, "hide_parameters": True}
    if url.get_backend_name() == "sqlite":
        engine = sa.create_engine(url, connect_args={"timeout": SQLITE_WAIT_SECONDS}, **options)
        sa.event.listen(engine, "connect", _prepare_sqlite)
        return engine
    return sa.create_engine(url.set(drivername="postgresql+psycopg"), connect_args=_session_options(url), **options)


def _session_options(url: sa.URL) -> dict[str, Any]:
    # A process frozen inside a transaction would otherwise hold its row locks for ever.
    session = f"-c idle_in_transaction_session_timeout=20s {url.query.get('options', '')}"
    defaults = {"connect_timeout": 5, "keepalives_idle": 15, "keepalives_interval": 5, "tcp_user_timeout": 30_000}
    return {name: value for name, value in defaults.items() if name not in url.query} | {"options": session}


def _prepare_sqlite(connection: sqlite3.Connection, record: Any) -> None:
    connection.isolation_level = None
    use_write_ahead_log(connection)
    # secure_delete overwrites what a deleted row held.
    connection.executescript("PRAGMA foreign_keys = ON; PRAGMA synchronous = FULL; PRAGMA secure_delete = ON")


def use_write_ahead_log(connection: sqlite3.Connection) -> None:
    """Turn on SQLite's write-ahead log. That waits for no lock, so a raced first start tries again."""
    deadline = time.monotonic() + SQLITE_WAIT_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.02)


def database_unavailable() -> Unavailable:
    """The error to give a user when the database does not answer."""
    return Unavailable(
        "The database does not answer, or has no room. Try again shortly; if it lasts, tell the operator.",
        code="database_unavailable",
    )


@contextmanager
def _faults_as_unavailable() -> Iterator[None]:
    try:
        yield
    except (DBAPIError, PoolTimeout) as error:
        lost = isinstance(error, DBAPIError) and error.connection_invalidated
        if not (lost or isinstance(error, OperationalError | InterfaceError | PoolTimeout)):
            raise
        raise database_unavailable() from error
