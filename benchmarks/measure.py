"""Timing and peak memory, and the row that every benchmark reports."""

import resource
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar

AnswerT = TypeVar("AnswerT")


@dataclass(frozen=True)
class Row:
    """One figure, such as a ratio to a peer. `detail` holds the raw times or sizes behind it."""

    name: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def target(self) -> str:
        if self.at_least is not None:
            return f"≥ {self.at_least:g}"
        return "" if self.at_most is None else f"≤ {self.at_most:g}"

    @property
    def verdict(self) -> str:
        if not self.target:
            return ""
        met = (self.at_least is None or self.value >= self.at_least) and (
            self.at_most is None or self.value <= self.at_most
        )
        return "met" if met else "missed"

    def markdown(self) -> str:
        value = f"{self.value:,.0f}" if abs(self.value) >= 100 else f"{self.value:.3g}"
        return f"| {self.name} | {value} {self.unit} | {self.target} | {self.verdict} | {self.detail} |"


HEADER = "| benchmark | measured | target | | behind it |\n|---|---|---|---|---|"


def seconds(work: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.perf_counter) -> float:
    """The best of several timings."""
    timings = []
    for _ in range(repeats):
        start = clock()
        work()
        timings.append(clock() - start)
    return min(timings)


def timed(work: Callable[[], AnswerT]) -> tuple[AnswerT, float]:
    """What `work` returns, and the CPU seconds that all of this process's threads spend on it."""
    start = time.process_time()
    return work(), time.process_time() - start


def interleaved(*contenders: Callable[[], tuple[Any, float]], rounds: int) -> list[tuple[Any, float]]:
    """Each contender's answer and least time. They take turns, so that a drift in the machine's speed falls on all."""
    runs = [[contender() for contender in contenders] for _ in range(rounds)]
    return [min(own, key=lambda run: run[1]) for own in zip(*runs, strict=True)]


def has_r_package(name: str) -> bool:
    """Whether an `Rscript` on the PATH can load the package."""
    command = ["Rscript", "-e", f"library({name})"]
    return shutil.which("Rscript") is not None and not subprocess.run(command, capture_output=True).returncode


def in_fresh_process(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """What a module-level function returns in a new process, and that process's peak memory in GB."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, arguments).result()


def _with_peak(work: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, float]:
    return work(*arguments), peak_gigabytes()


def peak_gigabytes(pid: int | str = "self") -> float:
    """Another process's peak can be read on Linux only."""
    # On Linux `ru_maxrss` starts from the parent's size, and VmHWM does not.
    if sys.platform == "linux":
        for line in Path(f"/proc/{pid}/status").read_text().splitlines():
            if line.startswith("VmHWM"):
                return int(line.split()[1]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1024 if sys.platform == "linux" else 1) / 1e9


def show(rows: Iterable[Row]) -> None:
    """Print each row as soon as it is measured."""
    print(HEADER, flush=True)
    for row in rows:
        print(row.markdown(), flush=True)
