"""The routes by which an admin's key makes, lists and revokes the keys of its own tenant."""

from datetime import timedelta
from functools import partial

import sqlalchemy as sa
from fastapi import APIRouter, Request
from pydantic import Field

from estimators.core.spec import Part
from service.api.auth import Caller
from service.api.bodies import described_body, small_body
from service.api.parameters import Cursor, Limit
from service.api.schemas import Access, Key, KeyPage, NewKey
from service.api.state import caller_of, state_of, threaded
from service.errors import Forbidden
from service.store import keys, lookup, schema

router = APIRouter(prefix="/v1/keys", tags=["sharing"])


class KeyRequest(Part):
    """A key that is to be made. It cannot make keys itself."""

    name: str = Field(min_length=1, max_length=200)
    """A note of who holds it."""
    access: Access
    """`read_only` fetches everything and changes nothing. `public` gets the public view, and no dataset."""
    expires_in_days: float | None = Field(None, gt=0, le=36_500)
    """How long it works. By default, until it is revoked."""


@router.post("", status_code=201, openapi_extra=described_body(KeyRequest, {"name": "Dashboard", "access": "public"}))
async def create_key(request: Request) -> NewKey:
    """Make a key. The answer holds it, and it cannot be shown again."""
    state, caller = state_of(request), _admin(request)
    asked = await small_body(request, KeyRequest)
    create = partial(
        keys.create_key,
        name=asked.name,
        read_only=asked.access != "full",
        public=asked.access == "public",
        expires_at=schema.now() + timedelta(days=asked.expires_in_days) if asked.expires_in_days else None,
        actor=caller,
    )
    key = await state.in_thread(caller, create, state.store.database, caller.tenant)
    stored = await state.in_thread(caller, keys.find_key, state.store.database, key)
    return NewKey(**dict(Key.of(stored)), key=key)


@router.get("")
@threaded
def list_keys(request: Request, limit: Limit = 100, cursor: Cursor = None) -> KeyPage:
    """Your tenant's keys by id, newest first. The keys themselves are not stored."""
    database, tenant = state_of(request).store.database, _admin(request).tenant
    rows, following = lookup.page(database, schema.api_keys, sa.select(schema.api_keys), tenant, limit, cursor)
    return KeyPage(items=[Key.of(row) for row in rows], next=following)


@router.delete("/{id}", status_code=204)
@threaded
def revoke_key(request: Request, id: str) -> None:
    """Stop a key from working, at once, and with it the links that it made."""
    keys.revoke_key(state_of(request).store.database, id, _admin(request))


def _admin(request: Request) -> Caller:
    caller = caller_of(request)
    if not caller.admin:
        message = "Only an admin's key manages keys. The operator makes one with `cutline keys create --admin`."
        raise Forbidden(message, code="admin_key_needed")
    return caller
