"""Connections to SQLite or PostgreSQL, behind the same two calls: `read` and `write`."""

import re
import sqlite3
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError, DBAPIError, InterfaceError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeout

from service.errors import Misconfigured, Unavailable
from service.settings import Settings
from service.store.schema import Row

SQLITE_WAIT_SECONDS = 20
# A process frozen inside a transaction would otherwise hold its row locks for ever. It is set in each transaction,
# because PgBouncer refuses options at the start of a session, and may give the next transaction to another one.
_IDLE_LIMIT = "SET LOCAL idle_in_transaction_session_timeout = '20s'"
_HOST_LIST = re.compile(r"(?P<before>[\w+]+://(?:.*@)?)(?P<hosts>[^/?@]*,[^/?@]*)(?P<after>(?:[/?][^@]*)?)")
_SQLITE_DAMAGE = ("SQLITE_CORRUPT", "SQLITE_NOTADB")
# PostgreSQL's codes for a right that the user lacks, for a user with no schema, and for a standby.
_NO_RIGHT, _NO_SCHEMA, _READ_ONLY = "42501", "3F000", "25006"


class Database:
    """Pools of connections for reading and for writing. Make one in each process, after any fork."""

    def __init__(self, settings: Settings) -> None:
        if settings.database_url is None:
            settings.require_writable()
            url = sa.URL.create("sqlite", database=str(settings.in_data_dir("cutline.sqlite")))
        else:
            url = _parse_url(settings.database_url)
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self._reader = _engine(url, isolation_level="AUTOCOMMIT")
        self._writer = _engine(url, pool_pre_ping=not self.is_sqlite)
        # SQLite has one writer and polls for its turn. A lock hands the turn on at once within a process.
        self._write_lock: AbstractContextManager[Any] = threading.Lock() if self.is_sqlite else nullcontext()
        opening = "BEGIN IMMEDIATE" if self.is_sqlite else _IDLE_LIMIT
        sa.event.listen(self._writer, "begin", lambda connection: connection.exec_driver_sql(opening))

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


def _parse_url(text: str) -> sa.URL:
    """SQLAlchemy takes several hosts only in the query, where libpq and hosting services list them before the path."""
    try:
        if not (listed := _HOST_LIST.fullmatch(text)):
            return sa.make_url(text)
        url = sa.make_url(listed["before"] + listed["after"])
        places = [sa.make_url(f"postgresql://{host}") for host in listed["hosts"].split(",")]
    except (ArgumentError, ValueError):
        message = "CUTLINE_DATABASE_URL cannot be read. Write it like postgresql://user:password@host:5432/name."
        raise Misconfigured(message) from None
    hosts, ports = (str(place.host) for place in places), (str(place.port or 5432) for place in places)
    return url.update_query_dict({"host": ",".join(hosts), "port": ",".join(ports)})


def _engine(url: sa.URL, **options: Any) -> sa.Engine:
    options |= {"pool_size": 5, "max_overflow": 5, "pool_timeout": 20, "hide_parameters": True}
    if url.get_backend_name() == "sqlite":
        engine = sa.create_engine(url, connect_args={"timeout": SQLITE_WAIT_SECONDS}, **options)
        sa.event.listen(engine, "connect", _prepare_sqlite)
        return engine
    return sa.create_engine(url.set(drivername="postgresql+psycopg"), connect_args=_session_options(url), **options)


def _session_options(url: sa.URL) -> dict[str, Any]:
    defaults: dict[str, Any] = {
        "connect_timeout": 5,
        "keepalives_idle": 15,
        "keepalives_interval": 5,
        "tcp_user_timeout": 30_000,
    }
    if "," in ",".join(url.normalized_query.get("host", ())):
        defaults["target_session_attrs"] = "read-write"
    # Behind PgBouncer, a prepared statement may be on another connection than the one that is to run it.
    return {name: value for name, value in defaults.items() if name not in url.query} | {"prepare_threshold": None}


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


def explain_to_operator(unavailable: Exception) -> str:
    """One line on why the database cannot be used, and the cure."""
    error = unavailable.__cause__
    code, cause = _code_of(error), str(getattr(error, "orig", error)).strip().splitlines()[0]
    if code.startswith(_SQLITE_DAMAGE):
        return f"The SQLite file is damaged: {cause}. Restore the data folder from a backup, or set CUTLINE_DATA_DIR."
    if code.startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN")):
        return f"The SQLite file cannot be written: {cause}. Let this user write to it and to its folder."
    if code in (_NO_RIGHT, _NO_SCHEMA):
        return (
            f"PostgreSQL refuses this user: {cause}. As an administrator, make that user the database's owner, or run "
            "GRANT USAGE, CREATE ON SCHEMA public TO the user."
        )
    if code == _READ_ONLY:
        return f"The database is read-only: {cause}. Name the primary server in CUTLINE_DATABASE_URL."
    return f"The database does not answer: {cause}. Check CUTLINE_DATABASE_URL, and that its server runs."


def _code_of(error: BaseException | None) -> str:
    original = getattr(error, "orig", None)
    return str(getattr(original, "sqlite_errorname", None) or getattr(original, "sqlstate", ""))


@contextmanager
def _faults_as_unavailable() -> Iterator[None]:
    try:
        yield
    except (DBAPIError, PoolTimeout) as error:
        lost = isinstance(error, DBAPIError) and error.connection_invalidated
        refused = _code_of(error).startswith((*_SQLITE_DAMAGE, _NO_RIGHT, _NO_SCHEMA, _READ_ONLY))
        if not (lost or refused or isinstance(error, OperationalError | InterfaceError | PoolTimeout)):
            raise
        raise database_unavailable() from error
