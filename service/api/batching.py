"""Many requests' look-ups as one query, which keeps polling cheap with no cache that could go stale."""

import asyncio
from collections.abc import Mapping
from itertools import islice

from service.store.finder import Finder
from service.store.schema import Row

MOST_KEYS = 500


class Batcher:
    """Keys asked for while one query runs go together into the next."""

    def __init__(self, finder: Finder) -> None:
        self._finder = finder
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
            batch = {key: self._asked.pop(key) for key in list(islice(self._asked, MOST_KEYS))}
            rows, fault = await self._try_find(list(batch))
            for key, answers in batch.items():
                for answer in (answer for answer in answers if not answer.done()):
                    answer.set_exception(fault) if fault else answer.set_result(rows.get(key))

    async def _try_find(self, keys: list[str]) -> tuple[Mapping[str, Row], Exception | None]:
        try:
            return await self._finder.find(keys), None
        except Exception as fault:
            return {}, fault
