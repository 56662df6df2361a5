"""Fieller's set with the variance taken under each null, for a rare yes/no trait of a type seen in two cells.

The type's rate is ρ when g = Σ ±(holders − ρ × cell) is zero. With a handful of holders the sample's variance of g
rises and falls with g itself, so the usual test rejects a low count far too often and a high one almost never. The
score test uses the variance that ρ implies instead, as Wilson's interval does for one proportion.

Each arm has three kinds of applicant: holders in the cell, others in it, and the rest. If n of a kind each move g by
u, the likeliest counts under the null are n/(1 + λu), and give the variance V = Σ nu²/(1 + λu) = g/λ. So on the set's
edge, where g² = z²V, λ is z²/g and needs no search. Weights, clusters and the second step of GMM enter by scaling z²
with the ratio of g's estimated variance to Σ nu².
"""

from collections.abc import Callable, Mapping

import numpy as np

from estimators.core.arrays import Bools, Floats
from estimators.core.result import RobustSet
from estimators.methods.lottery.data import Cell
from estimators.methods.lottery.moments import ROUNDING, Moments, critical_value

# Distances from the estimate at which to look for the set's edges, in applicants. The last stands for infinity.
_DISTANCES = np.sinh(np.linspace(-20, 20, 401))
_PARTS = np.linspace(0, 1, 65)
_REFINEMENTS = 4


def score_set(moments: Moments, arms: Mapping[Cell, float], column: int, step: float, level: float) -> RobustSet:
    """`arms` holds the two cells, the one subtracted last, each with its arm's effective size. The column's two
    values are zero and `step`, and the set is in its units."""
    first, second = arms
    share = moments.of(first) - moments.of(second)
    total = (moments.of(first, column) - moments.of(second, column)) * step
    sizes = np.array([*arms.values()])
    cells, holders = moments.means[[first, second], 0], moments.means[[first, second], column] * step
    counts = (np.array([holders, cells - holders, 1 - cells]).clip(0) * sizes).ravel()
    holds, in_cell = np.array([[1], [0], [0]]), np.array([[1], [1], [0]])
    base, slope = ((part * [1, -1] / sizes).ravel() for part in (holds - holders, in_cell - cells))
    variances = total.std_error**2, -2 * total.covariance(share), share.std_error**2
    critical = critical_value(level, moments.freedom) ** 2

    def accepts(rate: Floats) -> Bools:
        g, u = total.value - rate * share.value, base - rate[..., None] * slope
        noise = ROUNDING * (1 + rate**2) / sizes.sum() ** 2
        design = (np.polynomial.polynomial.polyval(rate, variances) + noise) / (u**2 @ counts + noise)
        # At best the second step lets both arms speak for the smaller one.
        z2 = critical * np.maximum(design, sizes.min() / sizes.sum())
        with np.errstate(divide="ignore", invalid="ignore"):
            tilt = 1 + (z2 / g)[..., None] * u
            rejects = (tilt > 0).all(axis=-1) & (g**2 > z2 * (u**2 / tilt @ counts))
        # Where under 0.18 holders are expected, the score test would reject on seeing one, which happens 16% of times.
        return ~rejects | (g**2 <= (g[..., None] * u).max(axis=-1))

    around = (total.value + _DISTANCES / sizes.max()) / (share.value or 1)
    ends = step * _ends(accepts, np.union1d(around, _PARTS))
    pieces = np.sort(ends).reshape(-1, 2).tolist()
    return RobustSet("fieller", tuple((_finite(low), _finite(high)) for low, high in pieces))


def _ends(accepts: Callable[[Floats], Bools], grid: Floats) -> Floats:
    """The ends of the accepted pieces, in no order."""
    inside = accepts(grid)
    edges = np.flatnonzero(inside[:-1] != inside[1:])
    low, width = grid[edges], np.diff(grid)[edges]
    for _ in range(_REFINEMENTS):
        crossed = accepts(low[:, None] + width[:, None] * _PARTS[1:-1]) != inside[edges, None]
        width = width * _PARTS[1]
        low = low + width * (~crossed).cumprod(axis=1).sum(axis=1)
    return np.append(low + width / 2, np.array([-np.inf, np.inf])[inside[[0, -1]]])


def _finite(end: float) -> float | None:
    return end if np.isfinite(end) else None
