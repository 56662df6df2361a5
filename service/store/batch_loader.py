"""Looks rows up from the event loop, many requests' keys in one query.

Every poll looks up a key and a job, and waking a thread takes longer than the query. Nothing is cached, so a revoked
key stops at once.
"""

import asyncio
from collections.abc import Collection, Sequence
from datetime import UTC, datetime
from itertools import islice
from typing import TYPE_CHECKING, Any

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import psycopg as postgresql

from service.store.database import Database, database_unavailable
from service.store.schema import Row

if TYPE_CHECKING:
    from psycopg import AsyncConnection

MAX_KEYS = 500
_TEXTS = sa.ARRAY(sa.Text)


class BatchLoader:
    """Loads a query's rows by a unique column. Keys asked for while one query runs go together into the next.

    SQLite is read on the spot, since its readers wait for no writer. PostgreSQL is read through one asynchronous
    connection of the driver's own, at half the cost of SQLAlchemy's.
    """

    def __init__(self, database: Database, query: sa.Select, column: sa.Column[str]) -> None:
        self._database, self._name = database, column.name
        listed = sa.bindparam("asked", expanding=True) if database.is_sqlite else sa.bindparam("asked", type_=_TEXTS)
        # A list costs either database more than one key does, even a list of one.
        one = query.where(column == sa.bindparam("asked"))
        many = query.where(column.in_(listed) if database.is_sqlite else column == sa.any_(listed))
        self._one, self._many = (q if database.is_sqlite else _as_text(q) for q in (one, many))
        self._row = sa.result_tuple(query.selected_columns.keys())
        self._connection: AsyncConnection | None = None
        self._asked: dict[str, list[asyncio.Future[Row | None]]] = {}
        self._running: asyncio.Task[None] | None = None

    async def get(self, key: str) -> Row | None:
        answer: asyncio.Future[Row | None] = asyncio.get_running_loop().create_future()
        self._asked.setdefault(key, []).append(answer)
        if self._running is None or self._running.done():
            self._running = asyncio.create_task(self._drain())
        return await answer

    async def _drain(self) -> None:
        while self._asked:
            batch = {key: self._asked.pop(key) for key in list(islice(self._asked, MAX_KEYS))}
            try:
                rows, fault = await self._fetch(batch), None
            except Exception as error:
                rows, fault = {}, error
            for key, answers in batch.items():
                for answer in (answer for answer in answers if not answer.done()):
                    answer.set_exception(fault) if fault else answer.set_result(rows.get(key))

    async def _fetch(self, keys: Collection[str]) -> dict[str, Row]:
        query, asked = (self._one, next(iter(keys))) if len(keys) == 1 else (self._many, list(keys))
        if isinstance(query, str):
            rows = await self._ask_server(query, {"asked": asked})
        else:
            rows = self._database.read(query, {"asked": asked})
        return {getattr(row, self._name): row for row in rows}

    async def _ask_server(self, query: str, parameters: dict[str, Any]) -> Sequence[Row]:
        import psycopg

        kept = self._connection
        try:
            self._connection = kept or await psycopg.AsyncConnection.connect(
                **self._database.connect_arguments(), autocommit=True
            )
            rows = await (await self._connection.execute(query, parameters)).fetchall()
        except (psycopg.OperationalError, psycopg.InterfaceError) as error:
            broken, self._connection = self._connection, None
            if broken is not None:
                await broken.close()
            if kept is None:
                raise database_unavailable() from error
            # The connection may be from before a restart of the server.
            return await self._ask_server(query, parameters)
        return [self._row([v.astimezone(UTC) if isinstance(v, datetime) else v for v in row]) for row in rows]


def _as_text(query: sa.Select) -> str:
    return str(query.compile(dialect=postgresql.dialect()))
