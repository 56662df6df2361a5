"""A whole `latent-rd` job at the paper's size over HTTP, on one worker and on two, and a reform on its fit."""

import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from benchmarks import latent
from benchmarks.measure import Row, seconds, show
from estimators.core.spec import replace_datasets
from estimators.latent.simulate import TIER_REFORM
from tests.deployment.service import Service


@dataclass(frozen=True)
class Timed:
    job: float
    reform: float
    estimates: list[dict[str, Any]]


def on_workers(workers: int) -> Timed:
    with tempfile.TemporaryDirectory() as folder, Service(folder, {}).serve(workers) as service:
        ids = {name: service.upload(frame) for name, frame in latent.paper_tables().items()}
        request = replace_datasets(latent.paper_request(), lambda name, field: ids[name])
        # Each process loads its compiled kernels on its first job.
        for job in [service.submit("latent-rd", {**request, "bootstrap": {"replications": 4}}) for _ in range(workers)]:
            service.result(job)
        started = time.perf_counter()
        fit = service.submit("latent-rd", request)
        estimates = service.result(fit)["estimates"]
        elapsed = time.perf_counter() - started
        reform = seconds(lambda: service.result(service.submit("reform", {"fit": fit, "reforms": [TIER_REFORM]})))
        return Timed(elapsed, reform, estimates)


def run() -> Iterator[Row]:
    peer = seconds(latent.peer_evaluation(), 5)
    one, two = on_workers(1), on_workers(2)
    if one.estimates != two.estimates:
        raise AssertionError("One worker and two gave different numbers.")
    detail = f"{two.job:.1f} s, against {peer:.2f} s for one evaluation"
    yield Row(
        "latent-rd: 500 replications on two workers", two.job / peer, "peer evaluations", at_most=200, detail=detail
    )
    detail = f"{two.job:.1f} s against {one.job:.1f} s, with the same numbers"
    yield Row("latent-rd: two workers against one", one.job / two.job, "times faster", at_least=1.7, detail=detail)
    yield Row(
        "reform: share of that job's time", two.reform / two.job, "of it", at_most=0.05, detail=f"{two.reform:.2f} s"
    )


if __name__ == "__main__":
    show(run())
