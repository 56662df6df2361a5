"""A design draws one sample, runs a method on it, and says what came out beside what is true."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from estimators.core.disclosure import ESTIMATE_KEYS
from estimators.core.result import Estimate, Result, jsonable

# nominal: coverage of 93% to 97%, or a test's size of 3% to 7%. conservative: it may also err on the safe side.
# None: reported with no target, as for power, a broken assumption, or an interval known to fall short.
# approximate: coverage of 90% to 97%, for a model that only approximates how the design draws its data.
Target = Literal["nominal", "conservative", "approximate"] | None


@dataclass(frozen=True)
class Interval:
    """`covered` is None when the method gave no interval. `ends` lets a resumed run see that intervals changed."""

    name: str
    truth: float
    estimate: float | None
    std_error: float | None
    covered: bool | None
    target: Target
    ends: tuple[float | None, ...] = ()


@dataclass(frozen=True)
class Event:
    """A test that rejected or a warning that fired. `happened` is None when the method could not say."""

    name: str
    happened: bool | None
    target: Target = None
    p_value: float | None = None


Observation = Interval | Event


@dataclass(frozen=True)
class Design:
    """`draw` may let a `CutlineError` through, which counts as a refused sample."""

    method: str
    name: str
    draw: Callable[[np.random.Generator], Iterable[Observation]]
    samples: int = 1_000


def interval(name: str, row: Estimate, truth: float, target: Target = "nominal") -> Interval:
    covered = None if row.ci_low is None or row.ci_high is None else bool(row.ci_low <= truth <= row.ci_high)
    return Interval(name, truth, row.estimate, row.std_error, covered, target, (row.ci_low, row.ci_high))


def finding(result: Result, **labels: str) -> Estimate:
    """The first row of `findings` with these labels, which is what a user reads, with its estimate's standard error."""
    row = next(row for row in jsonable(result.table("findings")) if labels.items() <= row.items())
    own = result.find(**{name: row[name] for name in ESTIMATE_KEYS})
    read = replace(own, **{name: row[name] for name in ("estimate", "ci_low", "ci_high", "p_value")})
    if own.robust_set is None:
        return read
    # The span of a robust set has no limit at an empty end.
    low, high = read.ci_low, read.ci_high
    return replace(read, ci_low=-math.inf if low is None else low, ci_high=math.inf if high is None else high)


def robust_set(name: str, row: Estimate, truth: float, target: Target = "nominal") -> Interval:
    """The coverage of a ratio's Anderson-Rubin or Fieller set."""
    if row.robust_set is None:
        return Interval(name, truth, None, None, None, target)
    inside = [
        (low is None or low <= truth) and (high is None or truth <= high) for low, high in row.robust_set.intervals
    ]
    ends = tuple(end for piece in row.robust_set.intervals for end in piece)
    return Interval(name, truth, None, None, any(inside), target, ends)


def size(name: str, p_value: float | None, target: Target = "nominal") -> Event:
    """A 5% test whose null is true."""
    return Event(f"size: {name}", None if p_value is None else bool(p_value < 0.05), target, p_value)


def power(name: str, p_value: float | None) -> Event:
    return Event(f"power: {name}", None if p_value is None else bool(p_value < 0.05), None, p_value)


def warning(result: Result, code: str, *, deserved: bool) -> Event:
    fired = any(notice.code == code for notice in result.warnings)
    return Event(f"{'warning' if deserved else 'false alarm'}: `{code}`", fired)


def serious_warning(result: Result, name: str = "any serious warning") -> Event:
    return Event(name, any(notice.severity == "serious" for notice in result.warnings))
