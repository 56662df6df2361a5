"""Periodic repair of what faults leave behind. Every `serve` and `worker` sweeps, and any number may at once."""

from datetime import timedelta
from time import sleep

from service.logs import log
from service.scratch import clear_abandoned
from service.store import blob_cleanup, deletion, leases
from service.store.store import Store
from workers.errors import worker_lost


def requeue_expired(store: Store) -> None:
    """Requeue the tasks whose lease ran out."""
    if not (expired := leases.expired_tasks(store.database)):
        return
    # After an outage of the database every lease has run out, and live workers need a moment to renew theirs.
    sleep(store.settings.lease_seconds / 10)
    for task in expired:
        if task.status == "stopping":
            leases.forget_stopped(store.database, task)
        elif leases.expire(store.database, task, worker_lost()):
            log.warning("lease ran out", job_id=task.job_id, attempt=task.attempts)
            store.broker.wake_workers()


def wake_for_waiting_tasks(store: Store) -> None:
    """Send new messages if tasks wait while the broker holds none, since theirs were lost."""
    waiting = leases.count_waiting(store.database, longer_than=timedelta(seconds=1))
    if waiting and not store.broker.count_messages():
        store.broker.wake_workers(waiting)


def clean_up(store: Store) -> None:
    """Remove abandoned scratch folders, data past its retention period, and blobs that are due to go."""
    clear_abandoned(store.settings)
    if store.settings.retention_days is not None:
        deletion.delete_expired(store, timedelta(days=store.settings.retention_days))
    blob_cleanup.remove_due(store)
