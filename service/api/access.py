"""Who is asking, and whether they may."""

import hmac
import math
import time
from dataclasses import dataclass
from functools import partial

from limits import RateLimitItemPerMinute
from limits.aio.storage import MemoryStorage
from limits.aio.strategies import FixedWindowRateLimiter

from service.api.batching import Batcher
from service.errors import Forbidden, TooMany, Unauthorized
from service.store import keys
from service.store.audit import Actor
from service.store.schema import now
from service.store.store import Store


@dataclass(frozen=True)
class Caller(Actor):
    read_only: bool = False
    operator: bool = False


class Access:
    def __init__(self, store: Store) -> None:
        configured = store.settings.api_key
        self._configured = keys.digest_of(configured.get_secret_value().strip()) if configured else ""
        self._keys = Batcher(partial(keys.keys_by_digest, store.database))
        self._rate = RateLimitItemPerMinute(store.settings.max_requests_per_minute)
        self._limiter = FixedWindowRateLimiter(MemoryStorage())

    async def admit(self, authorization: str, verb: str, request_id: str) -> Caller:
        caller = await self._identify(authorization, request_id)
        await self._count_request(caller)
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
        return Caller(key.tenant, key.id, request_id, key.read_only, key.operator)

    async def _count_request(self, caller: Caller) -> None:
        if not await self._limiter.hit(self._rate, caller.key_id):
            window = await self._limiter.get_window_stats(self._rate, caller.key_id)
            wait = max(1, math.ceil(window.reset_time - time.time()))
            raise TooMany(
                f"The limit is {self._rate.amount:,} requests a minute for a key (CUTLINE_MAX_REQUESTS_PER_MINUTE). "
                f"Try again in {wait} s, and poll with the header 'Prefer: wait=60'.",
                code="rate_limited",
                retry_after=wait,
            )
