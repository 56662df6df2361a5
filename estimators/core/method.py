"""What a method offers to the registry, and what it is given when it runs."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Ints
from estimators.core.catalogue import Catalogue
from estimators.core.errors import Interrupted
from estimators.core.result import Result
from estimators.core.spec import Spec
from estimators.core.state import State

SpecT = TypeVar("SpecT", bound=Spec)


@dataclass(frozen=True)
class StoredFit:
    """The finished job that a follow-up builds on."""

    spec: Any
    state: State


@dataclass(frozen=True)
class Inputs:
    """Whole datasets by id, each with a RangeIndex and only the columns that the spec asked for."""

    frames: Mapping[str, pd.DataFrame]
    fit: StoredFit | None = None

    def __getitem__(self, dataset: str) -> pd.DataFrame:
        return self.frames[dataset]


@dataclass(frozen=True)
class Context:
    """A running method's line to its job. Both calls are cheap and safe from any thread."""

    report: Callable[[float, str], None] = lambda fraction, stage: None
    should_stop: Callable[[], bool] = lambda: False

    def progress(self, fraction: float, stage: str) -> None:
        """Say how far the work is, in words that hold no data. Raises `Interrupted` if the job must stop."""
        self.check()
        self.report(fraction, stage)

    def check(self) -> None:
        if self.should_stop():
            raise Interrupted

    def part(self, start: float, end: float) -> "Context":
        """The context for a step that spans this share of the work."""
        return Context(lambda fraction, stage: self.report(start + (end - start) * fraction, stage), self.should_stop)


class Batch(NamedTuple):
    """Some replications: a row for each, and what is too large to keep for each as `sums` over them all. These are
    whole numbers, so their total is the same however the replications are divided."""

    rows: Floats
    sums: Ints


def join_replications(parts: Iterable[Sequence[np.ndarray]]) -> Floats | Batch:
    """Join what `replicate` returned for successive ranges, each given as its rows and any sums."""
    rows, total = [], None
    for own, *sums in parts:
        rows.append(own)
        if sums:
            total = sums[0].astype(np.int64) + (0 if total is None else total)
    return np.concatenate(rows) if total is None else Batch(np.concatenate(rows), total)


@dataclass(frozen=True)
class Replicated(Generic[SpecT]):
    """A computation in three steps, of which workers share the middle one.

    `fit` returns a state and the number of replications to run, which may be 0. `replicate(spec, state, range)`
    returns a row for each replication, NaN for a failed one; a row depends on its number alone, never on the
    range. `combine` gets all the rows in order, or an empty array. If `replicate` returns a `Batch`, `combine` gets
    one too. `stage` words the job's progress.
    """

    fit: Callable[[SpecT, Inputs, Context], tuple[State, int]]
    replicate: Callable[[SpecT, State, range, Context], Floats | Batch]
    combine: Callable[[SpecT, State, Any, Context], Result]
    stage: str = "bootstrap: {done:,} of {total:,} replications"

    def __call__(self, spec: SpecT, inputs: Inputs, context: Context) -> Result:
        state, count = self.fit(spec, inputs, context.part(0, 0.2))
        draws = self.replicate(spec, state, range(count), context.part(0.2, 0.95)) if count else np.empty((0, 0))
        draws = join_replications([draws]) if isinstance(draws, Batch) else draws
        return self.combine(spec, state, draws, context.part(0.95, 1))


@dataclass(frozen=True)
class Example:
    """A simulated study. In `request`, each `dataset` is a key of what `tables` returns. `truth` says in a
    sentence what the simulation built in. A follow-up has no tables: its `fit` is its parent's example.

    With the further fields in `other_kernels`, the request runs compiled code that it otherwise would not.
    """

    request: dict[str, Any]
    tables: Callable[[], dict[str, pd.DataFrame]] = dict
    truth: str = ""
    other_kernels: dict[str, Any] | None = None


@dataclass(frozen=True, kw_only=True)
class Method(Generic[SpecT]):
    """`question`, `description`, `assumptions` and `reference` are plain words for the report and the API's pages.

    `labels` gives the readable form of each term, model and diagnostic. `headline` lists the terms that the
    report and the command line show first. `warnings` holds every warning that it can raise. A method that
    `takes_categories` may be given a column of repeated text as a categorical, which saves time and memory.
    """

    name: str
    title: str
    question: str
    description: str
    assumptions: tuple[str, ...]
    reference: str
    spec: type[SpecT]
    run: Callable[[SpecT, Inputs, Context], Result]
    example: Example
    labels: Mapping[str, str] = field(default_factory=dict)
    headline: tuple[str, ...] = ()
    warnings: Catalogue = field(default_factory=Catalogue)
    takes_categories: bool = False
