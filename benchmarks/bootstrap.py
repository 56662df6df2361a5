"""A whole `latent-rd` job at the paper's size over HTTP, on one worker and on two, and a reform on its fit."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from statistics import median
from typing import Any

import psutil

from benchmarks import latent
from benchmarks.measure import Row, seconds, show
from estimators.core.spec import replace_datasets
from estimators.methods.latent_rd.simulate import TIER_REFORM
from tests.deployment.service import Service

# A virtual machine's speed drifts, so the contestants take turns and each round gives its own ratios.
ROUNDS = 7


@dataclass(frozen=True)
class Timed:
    """`tasks` adds up the seconds that the job's tasks took, on whichever worker."""

    job: float
    tasks: float
    reform: float
    estimates: list[dict[str, Any]]


@contextmanager
def warmed(workers: int) -> Iterator[tuple[Service, dict[str, Any]]]:
    with tempfile.TemporaryDirectory() as folder, Service(folder, {}).serve(workers) as service:
        ids = {name: service.upload(frame) for name, frame in latent.paper_tables().items()}
        request = replace_datasets(latent.paper_request(), lambda name, field: ids[name])
        # A process loads kernels on its first task of each kind, so there are enough for every process to do each.
        small = {**request, "bootstrap": {"replications": 2}}
        for job in [service.submit("latent-rd", small) for _ in range(3 * workers)]:
            service.result(job)
        yield service, request


@contextmanager
def paused(service: Service) -> Iterator[None]:
    """An idle service still polls, which would cost only the contestant that has no core to spare."""
    processes = [psutil.Process(service.api.popen.pid), *service.api.descendants()]
    try:
        for process in processes:
            process.suspend()
        yield
    finally:
        for process in processes:
            process.resume()


def timed(service: Service, request: dict[str, Any], rival: Service) -> Timed:
    with paused(rival):
        started = time.perf_counter()
        fit = service.submit("latent-rd", request)
        estimates = service.result(fit)["estimates"]
        elapsed = time.perf_counter() - started
        reform = seconds(lambda: service.result(service.submit("reform", {"fit": fit, "reforms": [TIER_REFORM]})), 2)
    return Timed(elapsed, service.job(fit)["computing_seconds"], reform, estimates)


def run() -> Iterator[Row]:
    evaluation = latent.peer_evaluation()
    with warmed(1) as alone, warmed(2) as pair:
        rounds = [(seconds(evaluation), timed(*alone, pair[0]), timed(*pair, alone[0])) for _ in range(ROUNDS)]
    if any(one.estimates != two.estimates for _, one, two in rounds):
        raise AssertionError("One worker and two gave different numbers.")
    cost, detail = median(two.job / peer for peer, _, two in rounds), f"{median(r[2].job for r in rounds):.1f} s"
    yield Row("latent-rd: 500 replications on two workers", cost, "peer evaluations", at_most=200, detail=detail)
    gains = [one.job / two.job for _, one, two in rounds]
    detail = f"the median of {ROUNDS} rounds, from {min(gains):.2f} to {max(gains):.2f}, with the same numbers"
    yield Row("latent-rd: two workers against one", median(gains), "times faster", at_least=1.7, detail=detail)
    busy, slowing = median(two.tasks / two.job for *_, two in rounds), median(b.tasks / a.tasks for _, a, b in rounds)
    detail = f"side by side, the same tasks take {slowing:.2f} times as long"
    yield Row("latent-rd: workers busy, of those two", busy, "on average", detail=detail)
    share, detail = median(two.reform / two.job for *_, two in rounds), f"{median(r[2].reform for r in rounds):.2f} s"
    yield Row("reform: share of that job's time", share, "of it", at_most=0.05, detail=detail)


if __name__ == "__main__":
    show(run())
