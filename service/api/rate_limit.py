"""The limit on a key's requests a minute, across all API processes when they share a Redis."""

import asyncio
import math
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import limits.aio.storage
import limits.aio.strategies
from limits import RateLimitItemPerMinute
from limits.storage import RedisStorage
from limits.strategies import FixedWindowRateLimiter

from service.errors import TooMany
from service.logs import log
from service.settings import Settings
from service.store.broker import redis_url

SHARE_SECONDS = 0.25


class RateLimiter:
    """Counts each key's requests, and refuses those past the limit.

    No request waits on Redis. Each process counts for itself, and adds its counts to the shared ones in the
    background. So a key can overshoot by what it sends in that moment, and with Redis down each process still
    holds it to the limit.
    """

    def __init__(self, settings: Settings) -> None:
        self._rate = RateLimitItemPerMinute(settings.max_requests_per_minute)
        self._own = limits.aio.strategies.FixedWindowRateLimiter(limits.aio.storage.MemoryStorage())
        self._redis_url = settings.broker_url and redis_url(settings)
        self._shared: FixedWindowRateLimiter | None = None
        self._thread = ThreadPoolExecutor(1)
        self._sharing: asyncio.Task[None] | None = None
        self._unshared: Counter[str] = Counter()
        self._spent_until: dict[str, float] = {}
        self._redis_down = False

    async def count(self, key_id: str) -> None:
        if (until := self._spent_until.get(key_id, 0)) > time.time():
            raise self._refusal(until)
        if not await self._own.hit(self._rate, key_id):
            raise self._refusal((await self._own.get_window_stats(self._rate, key_id)).reset_time)
        if self._redis_url:
            self._unshared[key_id] += 1
            if self._sharing is None or self._sharing.done():
                self._sharing = asyncio.create_task(self._share())

    async def _share(self) -> None:
        while self._unshared:
            counts, self._unshared = self._unshared, Counter()
            await asyncio.get_running_loop().run_in_executor(self._thread, self._add_to_shared, counts)
            await asyncio.sleep(SHARE_SECONDS)

    def _add_to_shared(self, counts: Counter[str]) -> None:
        try:
            self._shared = self._shared or FixedWindowRateLimiter(
                RedisStorage(str(self._redis_url), socket_timeout=1, socket_connect_timeout=1)
            )
            for key_id, count in counts.items():
                self._shared.hit(self._rate, key_id, cost=count)
                window = self._shared.get_window_stats(self._rate, key_id)
                if not window.remaining:
                    self._spent_until[key_id] = window.reset_time
            self._redis_down = False
        except Exception as error:  # Whatever is wrong with Redis or its URL, requests go on.
            if not self._redis_down:
                log.warning("request counts not shared", exception=type(error).__name__)
            self._redis_down = True

    def _refusal(self, until: float) -> TooMany:
        wait = max(1, math.ceil(until - time.time()))
        return TooMany(
            f"The limit is {self._rate.amount:,} requests a minute for a key (CUTLINE_MAX_REQUESTS_PER_MINUTE). "
            f"Try again in {wait} s, and poll with the header 'Prefer: wait=60'.",
            code="rate_limited",
            retry_after=wait,
        )
