"""Nearest-neighbour residuals (Abadie and Imbens 2006; Calonico, Cattaneo and Titiunik 2014, §5)."""

import numpy as np

from estimators.core.arrays import Floats, Ints
from estimators.core.jit import compiled

NEIGHBOURS = 3
_POOLED = NEIGHBOURS + 1
# Gaps that differ by less than this share are one gap, written two ways in floating point.
_SAME_GAP = 1.5e-8


def neighbour_residuals(distance: Floats, starts: Ints, values: Floats) -> Floats:
    """For each line of `values`, sqrt(J / (J + 1)) times each value less the mean of its J nearest neighbours.

    `starts` bounds the runs of equal distance. Neighbours are taken a whole run at a time, and from both directions
    when two are equally near, until J ≥ 3. All rows of a run share them, so the work is linear however many tie.
    """
    residuals = np.empty(values.shape)
    for variable, line in zip(values, residuals, strict=True):
        _fill_untied(distance, variable, line)
        _fill_the_rest(distance, starts, variable, line)
    return residuals


@compiled(error_model="numpy")
def _fill_untied(distance: Floats, values: Floats, residuals: Floats) -> None:
    """Residuals as if no scores tied, and NaN where two gaps do. With no branch, it runs on several rows at once."""
    for first in range(len(distance) - 2 * NEIGHBOURS):
        row, total, clear = first + NEIGHBOURS, 0.0, True
        for k in range(NEIGHBOURS):
            # Of each of these pairs, just the nearer is a neighbour.
            inner, outer = first + k, row + 1 + k
            inward, outward = distance[row] - distance[inner], distance[outer] - distance[row]
            before, after = values[inner], values[outer]
            total += values[row] - (before if inward < outward else after)
            clear &= abs(inward - outward) > 2 * _SAME_GAP * outward
        residuals[row] = total * (NEIGHBOURS * _POOLED) ** -0.5 if clear else np.nan


@compiled(error_model="numpy")
def _fill_the_rest(distance: Floats, starts: Ints, values: Floats, residuals: Floats) -> None:
    runs = len(starts) - 1
    for run in range(runs):
        if (
            NEIGHBOURS <= run < runs - NEIGHBOURS
            and starts[run + _POOLED] - starts[run - NEIGHBOURS] == 2 * NEIGHBOURS + 1
            and not np.isnan(residuals[starts[run]])
        ):
            continue
        here = distance[starts[run]]
        low, high = run, run + 1
        while starts[high] - starts[low] < _POOLED and high - low < runs:
            inward = here - distance[starts[low - 1]] if low > 0 else np.inf
            outward = distance[starts[high]] - here if high < runs else np.inf
            limit = min(inward, outward) * (1 + _SAME_GAP)
            low -= inward <= limit
            high += outward <= limit
        pooled = starts[high] - starts[low]
        # Sums are taken from one of the values, so that equal values leave exactly zero.
        base, total = values[starts[run]], 0.0
        for row in range(starts[low], starts[high]):
            total += values[row] - base
        mean, factor = total / pooled, np.sqrt(pooled / max(pooled - 1, 1))
        for row in range(starts[run], starts[run + 1]):
            residuals[row] = factor * (values[row] - base - mean)
