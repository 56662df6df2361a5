"""One interval, p-value and Anderson-Rubin set that allow for either of two estimates being the unbiased one."""

import math
from dataclasses import replace

import numpy as np

from estimators.core.result import Estimate, RobustSet


def spanning(row: Estimate, other: Estimate) -> Estimate:
    """`row` with the least interval that holds both, and the p-value at which that interval would just reach zero."""
    if row.robust_set is not None and other.robust_set is not None:
        row = replace(row, robust_set=_union(row.robust_set, other.robust_set))
    if row.ci_low is None or row.ci_high is None or other.ci_low is None or other.ci_high is None:
        return row
    same_sign = np.sign(row.estimate or 0) == np.sign(other.estimate or 0)
    p_value = max(row.p_value or 0.0, other.p_value or 0.0) if same_sign else 1.0
    return replace(row, ci_low=min(row.ci_low, other.ci_low), ci_high=max(row.ci_high, other.ci_high), p_value=p_value)


def _union(first: RobustSet, second: RobustSet) -> RobustSet:
    pieces = sorted(
        (-math.inf if low is None else low, math.inf if high is None else high)
        for low, high in (*first.intervals, *second.intervals)
    )
    merged = pieces[:1]
    for low, high in pieces[1:]:
        if low <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(merged[-1][1], high)
        else:
            merged.append((low, high))
    ends = tuple((None if math.isinf(low) else low, None if math.isinf(high) else high) for low, high in merged)
    return RobustSet(first.method, ends)
