"""The rate limit of several API processes, beside a Redis that is shared or away."""

import asyncio
import socket
from contextlib import suppress

import pytest

from service.api import rate_limit
from service.errors import TooMany
from service.settings import Settings


async def admitted(limits, key_id, requests):
    """How many get through, when the processes take them in turn and share their counts after each."""
    passed = 0
    for turn in range(requests):
        with suppress(TooMany):
            limit = limits[turn % len(limits)]
            await limit.count(key_id)
            passed += 1
            await limit._sharing
    return passed


def processes(count, redis_url, monkeypatch):
    monkeypatch.setattr(rate_limit, "SHARE_SECONDS", 0)
    return [rate_limit.RateLimiter(Settings(broker_url=redis_url, max_requests_per_minute=10)) for _ in range(count)]


@pytest.mark.servers
def test_api_processes_share_a_keys_limit_through_redis(stack, monkeypatch):
    limits = processes(3, stack.redis.new_database(), monkeypatch)
    # Each of the other two learns that the limit is spent from its own next request.
    assert [asyncio.run(admitted(limits, key_id, 40)) for key_id in ("one", "another")] == [12, 12]


def test_with_redis_away_requests_go_on_and_each_process_keeps_the_limit(monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        limits = processes(2, f"redis://127.0.0.1:{closed.getsockname()[1]}", monkeypatch)
        assert asyncio.run(admitted(limits, "one", 40)) == 20
