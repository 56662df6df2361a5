"""Authenticates a request's bearer key, and decides whether that key may make the request."""

import hmac
from dataclasses import dataclass

import sqlalchemy as sa

from service.api.rate_limit import RateLimiter
from service.errors import Forbidden, Unauthorized
from service.store import keys
from service.store.audit import Actor
from service.store.batch_loader import BatchLoader
from service.store.schema import api_keys, now
from service.store.store import Store


@dataclass(frozen=True)
class Caller(Actor):
    """The tenant and key behind a request, with the key's rights."""

    read_only: bool = False
    operator: bool = False
    admin: bool = False
    public: bool = False


class Authenticator:
    """Turns an `Authorization` header into a `Caller`, or refuses it."""

    def __init__(self, store: Store) -> None:
        configured = store.settings.api_key
        self._configured = keys.digest_of(configured.get_secret_value().strip()) if configured else ""
        self._keys = BatchLoader(store.database, sa.select(api_keys), api_keys.c.digest)
        self._rate = RateLimiter(store.settings)

    async def authorize(self, authorization: str, verb: str, request_id: str) -> Caller:
        """Check the key, its rate limit and its right to use the HTTP method `verb`."""
        caller = await self._identify(authorization, request_id)
        await self._rate.count(caller.key_id)
        if caller.read_only and verb not in ("GET", "HEAD"):
            raise Forbidden(
                "This key is read-only. Use another to upload, run, cancel or delete.", code="read_only_key"
            )
        return caller

    async def _identify(self, authorization: str, request_id: str) -> Caller:
        scheme, _, given = authorization.strip().partition(" ")
        if scheme.lower() != "bearer" or not given.strip():
            raise Unauthorized("Send your key in the header 'Authorization: Bearer KEY'.")
        digest = keys.digest_of(given.strip())
        if hmac.compare_digest(digest, self._configured):
            return Caller(keys.DEFAULT_TENANT, "environment", request_id)
        key = await self._keys.get(digest)
        if key is None:
            raise Unauthorized("This key is not known here. The operator makes keys with `cutline keys create`.")
        if key.revoked_at is not None:
            raise Unauthorized("This key was revoked. Ask the operator for a new one.", code="key_revoked")
        if key.expires_at is not None and key.expires_at <= now():
            raise Unauthorized("This key has expired. Ask the operator for a new one.", code="key_expired")
        return Caller(key.tenant, key.id, request_id, key.read_only, key.operator, key.admin, key.public)
