"""Many requests' look-ups as one query, which keeps polling cheap with no cache that could go stale."""

import asyncio
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import ThreadPoolExecutor

from service.store.schema import Row

MOST_KEYS = 500


class Batcher:
    """Keys asked for while one query runs go together into the next. It has a thread of its own, so uploads
    and reports never stand in its way."""

    def __init__(self, fetch: Callable[[Collection[str]], Mapping[str, Row]]) -> None:
        self._fetch = fetch
        self._thread = ThreadPoolExecutor(1)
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
            batch = {key: self._asked.pop(key) for key in list(self._asked)[:MOST_KEYS]}
            rows, fault = await asyncio.get_running_loop().run_in_executor(self._thread, self._try_fetch, list(batch))
            for key, answers in batch.items():
                for answer in (answer for answer in answers if not answer.done()):
                    answer.set_exception(fault) if fault else answer.set_result(rows.get(key))

    def _try_fetch(self, keys: list[str]) -> tuple[Mapping[str, Row], Exception | None]:
        try:
            return self._fetch(keys), None
        except Exception as fault:
            return {}, fault
