"""Mending what a fault left behind. Every `serve` and `worker` sweeps, and any number may do so at once."""

from datetime import timedelta
from time import sleep

from service.logs import log
from service.scratch import clear_abandoned
from service.store import deletion, leases, removals
from service.store.store import Store
from workers.faults import worker_lost


def requeue_lapsed(store: Store) -> None:
    """Work whose lease ran out goes back in the queue."""
    if not (lapsed := leases.lapsed(store.database)):
        return
    # After an outage of the database every lease has run out, and live workers need a moment to renew theirs.
    sleep(store.settings.lease_seconds / 10)
    for task in lapsed:
        if task.status == "stopping":
            leases.let_go(store.database, task)
        elif leases.expire(store.database, task, worker_lost()):
            log.warning("lease ran out", job_id=task.job_id, attempt=task.attempts)
            store.doorbell.ring()


def ring_for_waiting(store: Store) -> None:
    """Work that waits while the broker holds no message has lost its own."""
    waiting = leases.count_waiting(store.database, longer_than=timedelta(seconds=1))
    if waiting and not store.doorbell.unheard():
        store.doorbell.ring(waiting)


def clear_out(store: Store) -> None:
    clear_abandoned(store.settings)
    if store.settings.retention_days is not None:
        deletion.delete_expired(store, timedelta(days=store.settings.retention_days))
    removals.carry_out(store)
