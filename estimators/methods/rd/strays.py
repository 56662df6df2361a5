"""Warnings of a few values that lie far from the rest, as a code for missing does."""

from collections.abc import Iterator

import numpy as np

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.phrasing import rows
from estimators.core.result import Notice
from estimators.data.covariates import Covariates
from estimators.methods.rd.spec import RdSpec
from estimators.output.warnings import caution, serious

_STRAY_MULTIPLE = 100
# A value strays when it lies beyond the middle nine tenths of values by this many times their range.
_STRAY_RANGES = 20
_CURE = "If they are a code for missing, empty those cells."


def stray_scores(spec: RdSpec, order: Ints, ascending: Floats) -> Iterator[Notice]:
    """Serious under `ik`, whose windows follow the scores' standard deviation."""
    tail = len(ascending) // 20
    reach = _STRAY_MULTIPLE * max(-ascending[tail], ascending[-1 - tail])
    stray = np.concatenate(
        [order[: np.searchsorted(ascending, -reach)], order[np.searchsorted(ascending, reach, "right") :]]
    )
    if reach > 0 and len(stray):
        message = (
            f"Column '{spec.running}' is over {_STRAY_MULTIPLE} times as far from the cutoff in {rows(stray)} as most "
            f"scores are. Such scores sway the choice of bandwidth. {_CURE}"
        )
        if spec.bandwidth == "ik":
            doubt = f"a few extreme values of '{spec.running}' may decide the bandwidth"
            yield serious("stray_scores", message, "bandwidths", doubt=doubt)
        else:
            yield caution("stray_scores", message, "bandwidths")


def stray_outcomes(column: str, values: Floats, used: Bools) -> Iterator[Notice]:
    if len(stray := _strays(values, used)):
        yield serious(
            "stray_outcomes",
            f"Column '{column}' lies far outside its usual range in {rows(stray)}. A few such values can decide the "
            f"estimate. {_CURE}",
            "effect",
            doubt=f"a few extreme values of '{column}' may decide its estimate",
        )


def stray_covariates(covariates: Covariates, used: Bools) -> Iterator[Notice]:
    for name, source, values in zip(covariates.names, covariates.sources, covariates.values.T, strict=True):
        if name == source and len(stray := _strays(values, used)):
            yield caution(
                "stray_covariates",
                f"Column '{name}' lies far outside its usual range in {rows(stray)}. A few such values can sway the "
                f"bandwidth and undo the adjustment. {_CURE}",
                "effect",
            )


def _strays(values: Floats, used: Bools) -> Ints:
    kept = values[used]
    if (tail := len(kept) // 20) == 0 or _plainly_has_no_strays(kept, tail):
        return np.empty(0, dtype=np.int64)
    kept.partition([tail, -1 - tail])
    low, high = kept[tail], kept[-1 - tail]
    reach = _STRAY_RANGES * (high - low)
    return np.flatnonzero(used & (reach > 0) & ((values < low - reach) | (values > high + reach)))


def _plainly_has_no_strays(values: Floats, tail: int) -> bool:
    """Whether even a range inside the middle nine tenths reaches every value, which is quicker to see."""
    few = np.sort(values[:: len(values) // 200 + 1])
    low, high = few[len(few) // 4], few[-1 - len(few) // 4]
    inside = min(np.count_nonzero(values <= low), np.count_nonzero(values >= high)) > tail
    return bool(inside and max(low - values.min(), values.max() - high) <= _STRAY_RANGES * (high - low))
