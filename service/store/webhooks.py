"""The outbox of webhook notices. One is written in the transaction that ends its job, so none is lost."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import sqlalchemy as sa

from service.store.database import Database
from service.store.schema import Row, deliveries, new_id, now, tenants

RETRY_SECONDS = (2, 10, 60, 300, 1_800, 7_200, 21_600)
# Longer than a sending can take, so that two senders never hold one notice.
SENDING = timedelta(seconds=60)


def is_allowed_url(url: str, hosts: Sequence[str]) -> bool:
    """Whether the operator allows this URL. It is parsed by the library that will send to it."""
    import httpx  # Most services have no webhooks, and start sooner without it.

    try:
        target = httpx.URL(url)
        host = f"[{target.host}]" if ":" in target.host else target.host
    except (httpx.InvalidURL, ValueError):
        return False
    if target.scheme not in ("http", "https") or target.userinfo:
        return False
    port = target.port or (443 if target.scheme == "https" else 80)
    return 0 < port < 65_536 and (host in hosts or f"{host}:{port}" in hosts)


def schedule_notice(connection: sa.Connection, job: Row, status: str, finished: datetime) -> None:
    """Add the notice that a job has ended."""
    payload = {
        "type": f"job.{status}",
        "timestamp": finished.isoformat(),
        "data": {"id": job.id, "method": job.method, "status": status},
    }
    row = {"id": new_id("msg"), "tenant": job.tenant, "url": job.webhook_url, "payload": payload}
    connection.execute(deliveries.insert(), {**row, "attempts": 0, "due_at": finished})


def claim_due(database: Database, most: int) -> list[Row]:
    """Claim up to `most` notices that are due, so that no other process sends them meanwhile."""
    due = sa.select(deliveries, tenants.c.webhook_secret).join(tenants).where(deliveries.c.due_at <= now())
    claimed = []
    for notice in database.read(due.order_by(deliveries.c.due_at).limit(most)):
        unclaimed = deliveries.update().where(deliveries.c.id == notice.id, deliveries.c.attempts == notice.attempts)
        with database.write() as connection:
            if connection.execute(unclaimed.values(attempts=notice.attempts + 1, due_at=now() + SENDING)).rowcount:
                claimed.append(notice)
    return claimed


def record_attempt(database: Database, notice: Row, done: bool) -> None:
    """Delete a notice that is done or out of retries, or else set the time of its next try."""
    this = deliveries.c.id == notice.id
    with database.write() as connection:
        if done or notice.attempts >= len(RETRY_SECONDS):
            connection.execute(deliveries.delete().where(this))
        else:
            retry_at = now() + timedelta(seconds=RETRY_SECONDS[notice.attempts])
            connection.execute(deliveries.update().where(this).values(due_at=retry_at))
