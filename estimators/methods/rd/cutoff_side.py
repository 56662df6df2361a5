"""Whether the treatment column puts the cutoff's own score on the side that the request does."""

from collections.abc import Iterator

import numpy as np
from scipy.special import gammaln

from estimators.core.arrays import Floats, Ints
from estimators.core.phrasing import count_of, number
from estimators.core.result import SMALLEST_GROUP, Notice
from estimators.methods.rd.data import Study
from estimators.methods.rd.spec import RdSpec
from estimators.output.warnings import serious

# Those at the cutoff are compared with the nearest scores on each side that hold this many rows.
_NEAREST_ROWS = 30
_SIZE = 0.01


def cutoff_side(spec: RdSpec, study: Study) -> Iterator[Notice]:
    """It warns when those at the cutoff are over twice as near the other side in treatment as they are to their own,
    and their own side differs beyond chance from both them and the other side."""
    if study.treatment is None or not (study.ascending == 0).any():
        return
    score, row = study.sorted_rows(study.scored & ~np.isnan(study.treatment))
    first, last = int(np.searchsorted(score, 0)), int(np.searchsorted(score, 0, "right"))
    if not 0 < first < last < len(score):
        return
    start = np.searchsorted(score, score[max(first - _NEAREST_ROWS, 0)])
    end = np.searchsorted(score, score[min(last + _NEAREST_ROWS, len(score)) - 1], "right")
    untreated, at, treated = (study.treatment[row[a:b]] for a, b in ((start, first), (first, last), (last, end)))
    own, other = (untreated, treated) if study.strict else (treated, untreated)
    if abs(at.mean() - own.mean()) <= 2 * abs(at.mean() - other.mean()):
        return
    middle, towards_other = (own.mean() + other.mean()) / 2, np.sign(other.mean() - own.mean())
    if any(_fisher_p_value(towards_other * (g - middle), towards_other * (own - middle)) >= _SIZE for g in (at, other)):
        return
    sides = (spec.treated_side, spec.untreated_side)
    other_side, own_side = sides if study.strict else sides[::-1]
    figures = (
        f" Its mean is {number(at.mean(), 2)} in the {count_of(len(at), 'row')} at the cutoff, "
        f"{number(other.mean(), 2)} just {other_side} it and {number(own.mean(), 2)} just {own_side} it."
    )
    yield serious(
        "cutoff_side",
        f"The request counts scores exactly at the cutoff as {spec.at_cutoff}, with those {own_side} it, but in "
        f"'{spec.treatment}' they are like those {other_side} it."
        f"{figures if min(map(len, (at, own, other))) >= SMALLEST_GROUP else ''} They weigh most in the fit, so the "
        f"estimates may be far off. Set 'at_cutoff' to '{spec.other_at_cutoff}'.",
        doubt=f"'{spec.treatment}' shows that scores exactly at the cutoff were counted on the wrong side",
    )


def _fisher_p_value(first: Floats, second: Floats) -> float:
    """Fisher's exact test that positive values are no more common in the first group. `scipy.stats` has it, but is
    slow to import."""
    found = int(np.count_nonzero(first > 0))
    total = found + int(np.count_nonzero(second > 0))
    counts = np.arange(found, min(total, len(first)) + 1)
    ways = _log_choose(len(first), counts) + _log_choose(len(second), total - counts)
    return float(np.exp(ways - _log_choose(len(first) + len(second), total)).sum())


def _log_choose(n: int, k: Ints | int) -> Floats:
    return np.asarray(gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1))
