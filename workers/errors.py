"""The errors of jobs that the service itself had to give up."""

from estimators.core.errors import CutlineError
from estimators.core.phrasing import number


def worker_lost() -> CutlineError:
    """The error of a job whose process died or froze."""
    return CutlineError(
        "The last time, the process that ran it died or stopped answering, as happens when a machine runs out of "
        "memory or is restarted. Submit it again; if that fails too, tell the operator.",
        code="worker_lost",
    )


def out_of_time(seconds: float) -> CutlineError:
    """The error of a job that passed the limit of `seconds`."""
    return CutlineError(
        f"The job passed the time limit of {number(seconds)} seconds of processor time (CUTLINE_MAX_JOB_SECONDS). "
        "Ask for fewer rows, outcomes or replications, or ask the operator to raise the limit.",
        code="time_limit",
    )


def hanging(seconds: float) -> CutlineError:
    """The error of a job that has held a process for `seconds`, and computed little."""
    return CutlineError(
        f"The job was stopped after {number(round(seconds))} seconds, of which it spent little on computing. The "
        "machine may be overloaded, or the storage very slow. Submit it again; if that fails too, tell the operator.",
        code="time_limit",
    )


def out_of_memory(limit: int | None) -> CutlineError:
    """The error of a job that passed `limit` bytes, or with None the machine's memory."""
    passed = "the machine's memory" if limit is None else f"the memory limit of {number(limit / 1e9)} GB"
    return CutlineError(
        f"The job needed more than {passed} (CUTLINE_MAX_JOB_MEMORY_BYTES). "
        "Use fewer rows or columns, or ask the operator for more memory.",
        code="memory_limit",
    )


def internal_error(job_id: str) -> CutlineError:
    """The error of a job that met a bug."""
    return CutlineError(
        f"cutline met a fault of its own and gives no result. The operator's log has the place, under {job_id}.",
        code="internal_error",
    )
