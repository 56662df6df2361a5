"""Intervals that keep their level when a cell, or a trait within it, is rare. Estimates and errors do not change.

A count that happens to be low also gets a low standard error, so the normal interval misses on one side. So the
interval is taken from *adjusted* moments instead. For one proportion that gives Wilson's (1927) interval. A difference
shares the pull towards one half between its two cells, as in Agresti and Caffo (2000).
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from estimators.core.arrays import Bools, Floats
from estimators.core.intervals import critical_value
from estimators.core.result import RobustSet
from estimators.engines.lotteries.applicants import LOSERS, WINNERS, Cell
from estimators.engines.lotteries.lotteries import Lotteries
from estimators.engines.lotteries.moments import LARGE_SAMPLE, ROUNDING, Moments
from estimators.stats.small_samples import RARE_EVENTS

# Distances from the estimate at which to look for the set's edges, in applicants. The last stands for infinity.
_DISTANCES = np.sinh(np.linspace(-20, 20, 401))
_PARTS = np.linspace(0, 1, 65)
_REFINEMENTS = 4


def adjust_shares(lotteries: Lotteries, moments: Moments, cells: Sequence[Cell], level: float) -> Moments:
    """Adjust the moments for a share that is the mass of one cell, or the difference between two.

    An empty cell stays empty, unless the other cell's rate would put few in it: then it may be empty by chance.
    """
    arms, rate = {cell: _effective_arm(lotteries, moments, cell) for cell in cells}, moments.means[list(cells), 0].max()
    counts = {cell: arm for cell, arm in arms.items() if lotteries.people_in(cell) or 0 < rate * arm < RARE_EVENTS}
    return _pull_towards_half(moments, 0, 1.0, counts, level)


def adjust_events(
    lotteries: Lotteries, moments: Moments, cells: Sequence[Cell], event: Floats, level: float
) -> Moments:
    """Adjust a two-valued outcome's moments: of a constant, of having it, of its value, and of functions of that.

    `event` is what the value other than zero adds to each of those columns. Made-up applicants, half of them with
    each value, join the cells, which for one cell gives Agresti and Coull's (1998) interval.
    """
    recorded = {cell: moments.means[cell, 1] for cell in cells if moments.means[cell, 1] > 0}
    counts = {cell: share * _effective_arm(lotteries, moments, cell) for cell, share in recorded.items()}
    rates = {cell: moments.means[cell, 2] / event[2] / share for cell, share in recorded.items()}
    if all(count * min(rates[cell], 1 - rates[cell]) >= RARE_EVENTS for cell, count in counts.items()):
        return moments
    means, covariance = moments.means.copy(), moments.covariance.copy()
    added = critical_value(level) ** 2 / len(counts)
    for cell, count in counts.items():
        rate, adjusted = rates[cell], (rates[cell] * count + added / 2) / (count + added)
        lacking = max(adjusted * (1 - adjusted) / (count + added) - rate * (1 - rate) / count, 0)
        block, shift = slice(cell * len(event), (cell + 1) * len(event)), (adjusted - rate) * event
        means[cell] += shift * recorded[cell]
        for side in (covariance, covariance.T):
            side[block] += np.outer(shift, side[block.start + 1])
        covariance[block, block] += lacking * recorded[cell] ** 2 * np.outer(event, event)
    return replace(moments, means=means, covariance=covariance)


def adjust_means(
    lotteries: Lotteries, moments: Moments, cells: Sequence[Cell], column: int, step: float, level: float
) -> Moments:
    """Adjust the moments for a type's mean. `step` is a two-valued column's value other than zero, and else zero."""
    seen = _seen(lotteries, moments, cells)
    counts = {cell: moments.means[cell, 0] * _effective_arm(lotteries, moments, cell) for cell in seen}
    if step:
        return _pull_towards_half(moments, column, step, counts, level)
    if len(seen) != 1 or (degrees_of_freedom := max(counts[seen[0]] - 1, 1)) >= min(
        moments.degrees_of_freedom, LARGE_SAMPLE
    ):
        return moments
    # A type that fills a cell alone gets Student's interval for that cell's mean.
    return replace(
        moments, degrees_of_freedom=degrees_of_freedom, covariance=moments.covariance * (1 + 1 / degrees_of_freedom)
    )


def rare_trait_set(
    lotteries: Lotteries, moments: Moments, cells: Sequence[Cell], column: int, step: float, level: float
) -> RobustSet | None:
    """The score set for a type's mean, if the type is seen in two cells and a two-valued trait is rare in either.

    There, adjusted moments would give a set that is needlessly wide.
    """
    arms = {cell: _effective_arm(lotteries, moments, cell) for cell in _seen(lotteries, moments, cells)}
    if not step or len(arms) < 2 or not any(_is_rare(moments, cell, column, step, arms[cell]) for cell in arms):
        return None
    return _score_set(moments, arms, column, step, level)


def _seen(lotteries: Lotteries, moments: Moments, cells: Sequence[Cell]) -> list[Cell]:
    return [cell for cell in cells if lotteries.people_in(cell) and moments.means[cell, 0] > 0]


def _is_rare(moments: Moments, cell: Cell, column: int, step: float, arm: float) -> bool:
    holders = moments.means[cell, column] / step
    return bool(arm * min(holders, moments.means[cell, 0] - holders) < RARE_EVENTS)


def _pull_towards_half(moments: Moments, column: int, step: float, counts: dict[Cell, float], level: float) -> Moments:
    """Each cell's moment is a proportion of `counts` applicants, times its arm (column 0) or its share and `step`."""
    wholes = {cell: step * moments.means[cell, 0] if column else 1.0 for cell in counts}
    rates = {cell: moments.means[cell, column] / wholes[cell] for cell in counts}
    if all(count * min(rates[cell], 1 - rates[cell]) >= RARE_EVENTS for cell, count in counts.items()):
        return moments
    means, covariance = moments.means.copy(), moments.covariance.copy()
    added = critical_value(level) ** 2 / len(counts)
    for cell, count in counts.items():
        pull, share = added / (count + added), cell * means.shape[1]
        means[cell, column] += pull * (wholes[cell] / 2 - means[cell, column])
        for side in (covariance, covariance.T):
            side[share + column] = (1 - pull) * side[share + column] + (pull * step / 2 * side[share] if column else 0)
        covariance[share + column, share + column] += added / 4 * (wholes[cell] / (count + added)) ** 2
    return replace(moments, means=means, covariance=covariance)


def _effective_arm(lotteries: Lotteries, moments: Moments, cell: Cell) -> float:
    """How many independent, equally weighted applicants would give the cell's arm its variance."""
    arm = list(WINNERS if cell in WINNERS else LOSERS)
    people = lotteries.winners if cell in WINNERS else lotteries.size - lotteries.winners
    spread = moments.means[arm, 0] @ (1 - moments.means[arm, 0])
    variance = moments.covariance.diagonal().reshape(moments.means.shape)[arm, 0].sum()
    return float(np.clip(spread / variance, 1, people)) if spread > ROUNDING and variance > 0 else people


def _score_set(moments: Moments, arms: Mapping[Cell, float], column: int, step: float, level: float) -> RobustSet:
    """Fieller's set with the variance taken under each null, for a rare yes/no trait of a type seen in two cells.

    The type's rate is ρ when g = Σ ±(holders − ρ × cell) is zero. With a handful of holders the sample's variance of g
    rises and falls with g itself, so the usual test rejects a low count far too often and a high one almost never. The
    score test uses the variance that ρ implies instead, as Wilson's interval does for one proportion.

    Each arm has three kinds of applicant: holders in the cell, others in it, and the rest. If n of a kind each move g
    by u, the likeliest counts under the null are n/(1 + λu), and give the variance V = Σ nu²/(1 + λu) = g/λ. So on the
    set's edge, where g² = z²V, λ is z²/g and needs no search. Weights, clusters and the second step of GMM enter by
    scaling z² with the ratio of g's estimated variance to Σ nu².

    `arms` holds the two cells, the one subtracted last, each with its arm's effective size. The column's two values are
    zero and `step`, and the set is in its units.
    """
    first, second = arms
    share = moments.of(first) - moments.of(second)
    total = (moments.of(first, column) - moments.of(second, column)) * step
    sizes = np.array([*arms.values()])
    cells, holders = moments.means[[first, second], 0], moments.means[[first, second], column] * step
    counts = (np.array([holders, cells - holders, 1 - cells]).clip(0) * sizes).ravel()
    holds, in_cell = np.array([[1], [0], [0]]), np.array([[1], [1], [0]])
    base, slope = ((part * [1, -1] / sizes).ravel() for part in (holds - holders, in_cell - cells))
    variances = total.std_error**2, -2 * total.covariance(share), share.std_error**2
    critical = critical_value(level, moments.degrees_of_freedom) ** 2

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
