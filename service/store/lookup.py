"""Finding a tenant's rows: by id, by idempotency key, and a page at a time."""

import base64
import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import reduce
from itertools import accumulate
from typing import Any

import sqlalchemy as sa

from estimators.core.errors import SpecError
from service.errors import NotFound
from service.store.database import Database
from service.store.schema import Row

PAGE_BYTES = 1_000_000
_ID = re.compile(r"[a-z]+_[0-9a-f]{24}")


@dataclass(frozen=True)
class IdempotentRequest:
    """A request's `Idempotency-Key`, if it has one, and a digest of what it asks."""

    key: str | None
    digest: str


def is_id(text: str) -> bool:
    """Whether text has the form of our ids, and so is safe to query and to log."""
    return _ID.fullmatch(text) is not None


def not_found(table: sa.Table, row_id: str, field: str | None = None) -> NotFound:
    """The error for an id that the tenant does not have. `field` is where the request named it."""
    noun = re.sub("ies$", "y", table.name).removesuffix("s")
    route = "studies/ID/runs" if table.name == "runs" else table.name
    message = f"You have no {noun} with the id '{row_id[:100]}'. GET /v1/{route} lists yours."
    code = f"{noun}_not_found"
    return NotFound(message, code=code) if field is None else NotFound.at(field, message, code=code)


def get_owned(database: Database, table: sa.Table, tenant: str, row_id: str, field: str | None = None) -> Row:
    """Fetch a tenant's row, or raise `NotFound`. Another tenant's row is as absent as one that never was."""
    query = sa.select(table).where(table.c.id == row_id, table.c.tenant == tenant)
    row = database.first(query) if is_id(row_id) else None
    if row is None:
        raise not_found(table, row_id, field)
    return row


def lock_owned(connection: sa.Connection, table: sa.Table, tenant: str, row_id: str) -> Row:
    """Fetch a tenant's row and lock it until the transaction ends, or raise `NotFound`."""
    query = sa.select(table).where(table.c.id == row_id, table.c.tenant == tenant).with_for_update()
    row = connection.execute(query).first() if is_id(row_id) else None
    if row is None:
        raise not_found(table, row_id)
    return row


def find_duplicate(database: Database, table: sa.Table, tenant: str, request: IdempotentRequest) -> Row | None:
    """Find the row that the first request with this idempotency key made."""
    if request.key is None:
        return None
    row = database.first(sa.select(table).where(table.c.tenant == tenant, table.c.idempotency_key == request.key))
    if row is not None and row.request_digest != request.digest:
        raise SpecError.at(
            "Idempotency-Key",
            f"This Idempotency-Key already made {row.id}, from a different request. Send a new key with a new request.",
            code="idempotency_key_reused",
        )
    return row


def text_length(*columns: sa.Column[Any]) -> sa.ColumnElement[int]:
    """The length of JSON columns as text, which the database measures without our parsing them."""
    return reduce(operator.add, (sa.func.coalesce(sa.func.length(sa.cast(c, sa.Text)), 0) for c in columns))


def page(
    database: Database, table: sa.Table, query: sa.Select, tenant: str, limit: int, cursor: str | None
) -> tuple[Sequence[Row], str | None]:
    """Fetch a page of a tenant's rows, newest first, and the cursor of the next page.

    A cursor is only a position, so it shows nothing of another tenant and survives deletions. A page of long rows ends
    early, at `PAGE_BYTES`.
    """
    query = query.where(table.c.tenant == tenant).order_by(table.c.created_at.desc(), table.c.id.desc())
    if cursor:
        moment, row_id = _position(cursor)
        query = query.where((table.c.created_at < moment) | ((table.c.created_at == moment) & (table.c.id < row_id)))
    documents: list[Any] = [column for column in query.selected_columns if isinstance(column.type, sa.JSON)]
    length = text_length(*documents) if documents else sa.literal(0)
    found = database.read(query.with_only_columns(table.c.id, table.c.created_at, length).limit(limit + 1))
    fitting = sum(total <= PAGE_BYTES for total in accumulate(row[-1] for row in found))
    kept = found[: max(1, min(limit, fitting))]
    rows = database.read(query.where(table.c.id.in_([row.id for row in kept])))
    if len(kept) == len(found):
        return rows, None
    position = f"{kept[-1].created_at.isoformat()} {kept[-1].id}"
    return rows, base64.urlsafe_b64encode(position.encode()).decode().rstrip("=")


def _position(cursor: str) -> tuple[datetime, str]:
    try:
        moment, row_id = base64.urlsafe_b64decode(cursor + "==").decode().split(" ")
        if re.fullmatch(r"\w+", row_id, re.ASCII):
            return datetime.fromisoformat(moment).astimezone(UTC), row_id
    except (ValueError, OverflowError):
        pass
    raise SpecError.at("cursor", "This is no cursor. Pass the 'next' of the page before, as it is.", code="bad_cursor")
