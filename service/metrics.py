"""Prometheus metrics of the queue and the ended jobs. They come from the database, so one scrape sees every machine."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

import sqlalchemy as sa
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric

from service.store.database import Database
from service.store.schema import DURATION_BUCKETS, UNFINISHED, Row, jobs, now, tallies


@dataclass(frozen=True)
class JobMetrics:
    """A collector for one tenant, or with None for all."""

    database: Database
    tenant: str | None

    def collect(self) -> Iterator[Metric]:
        ended = self._read(sa.select(tallies), tallies)
        counts = sa.func.count().label("jobs"), sa.func.min(jobs.c.created_at).label("oldest")
        by_status = sa.select(jobs.c.tenant, jobs.c.status, *counts).group_by(jobs.c.tenant, jobs.c.status)
        unfinished = self._read(by_status.where(jobs.c.status.in_(UNFINISHED)), jobs)
        tenants = {row.tenant for row in (*ended, *unfinished)} | ({self.tenant} if self.tenant else set())
        yield from _queue(unfinished, sorted(tenants))
        yield _count("cutline_jobs", "Jobs that have ended.", ended, "status")
        failed = [row for row in ended if row.status == "failed"]
        yield _count("cutline_job_failures", "Jobs that have failed, by error code.", failed, "code")
        yield _durations([row for row in ended if row.status == "succeeded"])

    def _read(self, query: sa.Select, table: sa.Table) -> Sequence[Row]:
        return self.database.read(query if self.tenant is None else query.where(table.c.tenant == self.tenant))


def _queue(unfinished: Sequence[Row], tenants: Sequence[str]) -> Iterator[Metric]:
    depth = GaugeMetricFamily("cutline_queue_depth", "Jobs waiting to start.", labels=["tenant"])
    age = GaugeMetricFamily("cutline_queue_age_seconds", "How long the oldest of them has waited.", labels=["tenant"])
    active = GaugeMetricFamily("cutline_jobs_running", "Jobs started and not ended.", labels=["tenant"])
    rows = {(row.tenant, row.status): row for row in unfinished}
    for tenant in tenants:
        queued, running = rows.get((tenant, "queued")), rows.get((tenant, "running"))
        depth.add_metric([tenant], queued.jobs if queued else 0)
        age.add_metric([tenant], (now() - queued.oldest).total_seconds() if queued else 0)
        active.add_metric([tenant], running.jobs if running else 0)
    yield from (depth, age, active)


def _count(name: str, description: str, rows: Sequence[Row], label: str) -> Metric:
    totals: Counter[tuple[str, ...]] = Counter()
    for row in rows:
        totals[row.tenant, row.method, getattr(row, label)] += row.jobs
    metric = CounterMetricFamily(name, description, labels=["tenant", "method", label])
    for labels, total in sorted(totals.items()):
        metric.add_metric(labels, total)
    return metric


def _durations(succeeded: Sequence[Row]) -> Metric:
    grouped: dict[tuple[str, str], dict[str, Row]] = defaultdict(dict)
    for row in succeeded:
        grouped[row.tenant, row.method][row.bucket] = row
    description = "The computing time of jobs that succeeded."
    metric = HistogramMetricFamily("cutline_job_duration_seconds", description, labels=["tenant", "method"])
    for labels, rows in sorted(grouped.items()):
        counts = accumulate(rows[bound].jobs if bound in rows else 0 for bound in DURATION_BUCKETS)
        metric.add_metric(
            labels, list(zip(DURATION_BUCKETS, counts, strict=True)), sum(r.seconds for r in rows.values())
        )
    return metric
