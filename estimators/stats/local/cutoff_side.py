"""Whether a treatment column puts the cutoff's own score on the other side than a request does."""

import numpy as np

from estimators.core.arrays import Floats
from estimators.stats.checks import bonferroni, fails_seriously

# Those at the cutoff are compared with the nearest scores on each side that hold this many rows.
_NEAREST_ROWS = 30


def misplaced_cutoff(
    score: Floats, treatment: Floats, *, strict: bool = False, tests: int = 1
) -> tuple[Floats, Floats, Floats] | None:
    """The treatment at the cutoff, just on its own side and just on the other, or None if it is on the right side.

    `score` ascends, and is 0 at the cutoff and positive on the treated side. Under a `strict` rule, 0 is untreated.
    The cutoff is misplaced when those at it are over twice as near the other side in treatment as they are to their
    own, and their own side differs beyond chance from both them and the other side.
    """
    first, last = int(np.searchsorted(score, 0)), int(np.searchsorted(score, 0, "right"))
    if not 0 < first < last < len(score):
        return None
    start = np.searchsorted(score, score[max(first - _NEAREST_ROWS, 0)])
    end = np.searchsorted(score, score[min(last + _NEAREST_ROWS, len(score)) - 1], "right")
    untreated, at, treated = treatment[start:first], treatment[first:last], treatment[last:end]
    own, other = (untreated, treated) if strict else (treated, untreated)
    if abs(at.mean() - own.mean()) <= 2 * abs(at.mean() - other.mean()):
        return None
    middle, towards_other = (own.mean() + other.mean()) / 2, np.sign(other.mean() - own.mean())
    p_values = (_fisher_p_value(towards_other * (g - middle), towards_other * (own - middle)) for g in (at, other))
    return (at, own, other) if all(fails_seriously(bonferroni(p_value, tests)) for p_value in p_values) else None


def _fisher_p_value(first: Floats, second: Floats) -> float:
    """Fisher's exact test that positive values are no more common in the first group."""
    from scipy.stats import fisher_exact  # It is slow to import, and seldom needed.

    table = [[np.count_nonzero(group > 0), np.count_nonzero(group <= 0)] for group in (first, second)]
    return float(fisher_exact(table, "greater").pvalue)
