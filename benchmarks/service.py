"""The service under load, on both stacks: throughput, the cost of a small job, and polling."""

import asyncio
import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import psutil
import sqlalchemy as sa
import uvloop

from benchmarks.measure import Row, show
from service.store import schema
from tests.deployment.service import COUNTS, Service
from tests.deployment.stack import Embedded, Servers, free_port, wait_until

CLIENTS, JOBS, POLLS = 50, 2_000, 2_500
# A virtual machine's speed drifts, so the contestants take turns and each round gives its own ratio.
ROUNDS = 7

BARE = """
import sys, fastapi, uvicorn
app = fastapi.FastAPI()
@app.get("/v1/jobs/{id}")
async def job(id: str):
    return {"id": id, "status": "succeeded"}
uvicorn.run(app, host="127.0.0.1", port=int(sys.argv[1]), log_level="warning")
"""


class Connection:
    """A keep-alive HTTP client that costs far less than the server that it loads, which httpx does not."""

    def __init__(self, key: str) -> None:
        self.key = key

    async def open(self, port: int) -> "Connection":
        self._reader, self._writer = await asyncio.open_connection("127.0.0.1", port)
        return self

    async def ask(self, line: str, body: str = "", wait: int = 0) -> bytes:
        prefer = f"Prefer: wait={wait}\r\n" if wait else ""
        head = f"{line} HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {self.key}\r\n{prefer}Content-Length: {len(body)}"
        self._writer.write(f"{head}\r\n\r\n{body}".encode())
        answer = await self._reader.readuntil(b"\r\n\r\n")
        assert answer.startswith(b"HTTP/1.1 20"), answer
        return await self._reader.readexactly(int(answer.split(b"content-length: ")[1].split(b"\r")[0]))


async def small_job(connection: Connection, votes: int) -> tuple[dict[str, Any], float]:
    """One job from submit to result. Each has an answer of its own, so a mixed-up result would show."""
    counts, started = {**COUNTS["counts"], "treated_only": 700 + votes}, time.perf_counter()
    job = json.loads(await connection.ask("POST /v1/analyses/matched-pairs", json.dumps({"counts": counts}), wait=60))
    result = json.loads(await connection.ask(f"GET /v1/jobs/{job['id']}/result"))
    effect = next(row["estimate"] for row in result["estimates"] if row["term"] == "attributable_effect")
    assert effect == counts["treated_only"] - counts["control_only"]
    return job, time.perf_counter() - started


async def many_jobs(port: int, key: str, clients: int, jobs: int) -> list[tuple[dict[str, Any], float]]:
    async def client(first: int) -> list[tuple[dict[str, Any], float]]:
        connection = await Connection(key).open(port)
        return [await small_job(connection, votes) for votes in range(first, jobs, clients)]

    return [done for batch in await asyncio.gather(*map(client, range(clients))) for done in batch]


async def polling_rate(port: int, key: str, ids: list[str], clients: int, polls: int) -> float:
    async def client(job: str) -> None:
        connection = await Connection(key).open(port)
        for _ in range(polls // clients):
            await connection.ask(f"GET /v1/jobs/{job}")

    started = time.perf_counter()
    await asyncio.gather(*map(client, ids[:clients]))
    return polls / (time.perf_counter() - started)


@contextmanager
def bare_route() -> Iterator[int]:
    port = free_port()
    with subprocess.Popen([sys.executable, "-c", BARE, str(port)]) as bare:
        try:
            wait_until(lambda: any(c.status == "LISTEN" for c in psutil.Process(bare.pid).net_connections()), "uvicorn")
            yield port
        finally:
            bare.terminate()


def polling(name: str, port: int, key: str, ids: list[str]) -> Iterator[Row]:
    with bare_route() as bare_port:
        for clients, polls in ((CLIENTS, POLLS), (1, POLLS // 5)):
            rounds = [
                [uvloop.run(polling_rate(each, key, ids, clients, polls)) for each in (port, bare_port)]
                for _ in range(ROUNDS)
            ]
            ours, bare = (statistics.median(rates) for rates in zip(*rounds, strict=True))
            title = f"{name}: polling by {clients} client{'s' * (clients > 1)}, to a bare FastAPI route"
            ratio = statistics.median(first / second for first, second in rounds)
            yield Row(title, ratio, "×", at_least=0.2, detail=f"{ours:,.0f} against {bare:,.0f} a second")


def measure(name: str, service: Service) -> Iterator[Row]:
    key = service.user("district").key  # A stored key, which costs a look-up that the configured one does not.
    warm = uvloop.run(many_jobs(service.port, key, 4, 20))
    alone = uvloop.run(many_jobs(service.port, key, 1, 100))
    overhead = statistics.median(seconds - job["computing_seconds"] for job, seconds in alone)
    whole = statistics.median(seconds for _, seconds in alone)
    yield Row(
        f"{name}: a small job, over its computing time", overhead, "s", at_most=0.2, detail=f"{whole:.3f} s in all"
    )

    started = time.perf_counter()
    done = [job for job, _ in uvloop.run(many_jobs(service.port, key, CLIENTS, JOBS))]
    elapsed, ids = time.perf_counter() - started, [job["id"] for job in done]
    endings = sum(tally.jobs for tally in service.query(sa.select(schema.tallies))) - len(warm) - len(alone)
    faults = abs(endings - JOBS) + JOBS - len(set(ids)) + sum(job["attempts"] != 1 for job in done)
    detail = f"{JOBS / elapsed:.0f} jobs a second on 2 workers"
    yield Row(
        f"{name}: {JOBS:,} jobs from {CLIENTS} clients, lost or doubled", faults, "jobs", at_most=0, detail=detail
    )

    yield from polling(name, service.port, key, ids)

    pool = service.api.descendants()[-1].memory_info().rss / 1e9
    api = psutil.Process(service.api.popen.pid).memory_info().rss / 1e9
    yield Row(f"{name}: memory of the API after that", api, "GB", detail=f"a pool process holds {pool:.2f} GB")


def run() -> Iterator[Row]:
    for name, start in (("SQLite", Embedded), ("PostgreSQL, Redis, S3", lambda: Servers(durable=True))):
        stack = start()
        try:
            with tempfile.TemporaryDirectory() as folder, Service(folder, stack.new_variables()) as service:
                yield from measure(name, service.serve(workers=2))
        finally:
            stack.remove()


if __name__ == "__main__":
    show(run())
