"""The cores and the memory that this process may use: the machine's, or less if its container has a limit."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

CGROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")
MEMORY_SHARE = 0.8
# The libraries take about 300 MB before a job has read a row.
LEAST_PROCESS_BYTES = 10**9


def default_concurrency() -> int:
    """One process a core, or as many as the memory can hold if that is fewer."""
    return max(1, min(usable_cores(), int(MEMORY_SHARE * usable_memory() / LEAST_PROCESS_BYTES)))


def default_memory_limit(concurrency: int) -> int:
    """Each process's equal part, in bytes, of four fifths of the memory."""
    return int(MEMORY_SHARE * usable_memory() / concurrency)


def usable_cores() -> int:
    """The cores that the process may run on, or its quota of processor time, rounded up, if that is less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        for quota, period in _limits("cpu", files):
            cores = min(cores, math.ceil(quota / period))
    return cores


def usable_memory() -> int:
    """In bytes."""
    limits = (limit for file in ("memory.max", "memory.limit_in_bytes") for (limit,) in _limits("memory", [file]))
    return min([int(psutil.virtual_memory().total), *limits])


def _limits(controller: str, files: list[str]) -> Iterator[list[int]]:
    """The numbers in `files`, for each control group above the process that sets a limit there."""
    for folder in _groups(controller):
        with suppress(OSError, ValueError):  # No limit is written as "max", or in version 1 as -1.
            numbers = [int(word) for file in files for word in (folder / file).read_text().split()]
            if min(numbers) > 0:
                yield numbers


def _groups(controller: str) -> set[Path]:
    """A container sees its own group at the root. Elsewhere, as under systemd, it is further down."""
    own = [Path()]
    with suppress(OSError):
        lines = [line.split(":", 2) for line in MEMBERSHIP.read_text().splitlines()]
        own += [Path(path.lstrip("/")) for _, names, path in lines if not names or controller in names.split(",")]
    return {root / group for root in (CGROUPS, CGROUPS / controller) for path in own for group in (path, *path.parents)}
