"""Watching a worker's pool from outside: renewing leases, enforcing limits, and killing processes.

A process deep in native code hears no signal and may run no thread, so none of this can be left to it.
"""

from dataclasses import dataclass
from datetime import timedelta

import psutil

from service.logs import log
from service.store import leases
from service.store.schema import Row, now
from service.store.store import Store
from workers.errors import hanging, out_of_memory, out_of_time, worker_lost

# How long a process has to leave a job that has ended, before it is killed.
GRACE = timedelta(seconds=2.5)
# A task that uses no processor, because it hangs, is stopped after this many times the time limit.
HANGING = 10


@dataclass(frozen=True)
class PoolMonitor:
    """Watches the processes of the worker named `worker`. `memory_limit` is in bytes a process."""

    store: Store
    worker: str
    memory_limit: int

    def inspect(self, celery_pid: int) -> None:
        """Renew the leases of live processes, requeue the tasks of dead ones, and kill those past a limit."""
        for task in leases.tasks_of(self.store.database, self.worker):
            try:
                process = psutil.Process(task.pid)
                # A pid may have been reused, and only the pool's own processes are ours to kill.
                if process.ppid() != celery_pid or process.status() == psutil.STATUS_ZOMBIE:
                    raise psutil.NoSuchProcess(task.pid)
                self._inspect(task, process)
            except (psutil.NoSuchProcess, psutil.AccessDenied):
                self._recover(task)

    def release_all(self) -> None:
        """Requeue the worker's tasks after a shutdown, which counts against none of them."""
        for task in leases.tasks_of(self.store.database, self.worker):
            leases.requeue(self.store.database, task, None)
            leases.forget_stopped(self.store.database, task)

    def _inspect(self, task: Row, process: psutil.Process) -> None:
        settings, database = self.store.settings, self.store.database
        elapsed, lease = now() - task.since, timedelta(seconds=settings.lease_seconds)
        times = process.cpu_times()
        computed = max(0.0, times.user + times.system - (task.cpu_start or 0))
        if task.status == "stopping":
            if elapsed > GRACE:
                log.warning("process killed to stop its job", job_id=task.job_id)
                process.kill()
        elif process.memory_info().rss > self.memory_limit:
            process.suspend()  # It must not grow, or die unexplained, while the reason is recorded.
            try:
                leases.stop_job(database, task, out_of_memory(self.memory_limit), computed)
            finally:
                log.warning("process killed at the memory limit", job_id=task.job_id)
                process.kill()
        elif task.computing_seconds + computed > settings.max_job_seconds:
            log.warning("job stopped at the time limit", job_id=task.job_id)
            leases.stop_job(database, task, out_of_time(settings.max_job_seconds), computed)
        elif elapsed.total_seconds() > HANGING * max(settings.max_job_seconds, 60):
            log.warning("job stopped because it hangs", job_id=task.job_id)
            leases.stop_job(database, task, hanging(elapsed.total_seconds()), computed)
        elif task.lease_until - now() < lease * 0.8 and process.status() != psutil.STATUS_STOPPED:
            leases.renew(database, task, lease)

    def _recover(self, task: Row) -> None:
        if task.status == "running":
            log.warning("process lost", job_id=task.job_id, attempt=task.attempts)
            leases.requeue(self.store.database, task, worker_lost())
        leases.forget_stopped(self.store.database, task)
        self.store.broker.wake_workers()
