"""Intervals that keep their level when a cell, or a trait within it, is rare. Estimates and errors do not change.

A count that happens to be low also gets a low standard error, so the normal interval misses on one side. So the
interval is taken from *steadied* moments instead. For one proportion that gives Wilson's (1927) interval. A difference
shares the pull towards one half between its two cells, as in Agresti and Caffo (2000).
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from estimators.core.arrays import Floats
from estimators.core.result import RobustSet
from estimators.methods.lottery.data import LOSERS, WINNERS, Cell
from estimators.methods.lottery.lotteries import Lotteries
from estimators.methods.lottery.moments import LARGE_SAMPLE, ROUNDING, Moments, critical_value
from estimators.methods.lottery.score_set import score_set

# From this many independent applicants of each kind, the normal interval needs no help.
RARE = 30


def steady_shares(lotteries: Lotteries, moments: Moments, cells: Sequence[Cell], level: float) -> Moments:
    """For a share that is the mass of one cell, or the difference between two.

    An empty cell stays empty, unless the other cell's rate would put few in it: then it may be empty by chance.
    """
    arms, rate = {cell: _effective_arm(lotteries, moments, cell) for cell in cells}, moments.means[list(cells), 0].max()
    counts = {cell: arm for cell, arm in arms.items() if lotteries.people_in(cell) or 0 < rate * arm < RARE}
    return _pull_towards_half(moments, 0, 1.0, counts, level)


def steady_events(
    lotteries: Lotteries, moments: Moments, cells: Sequence[Cell], event: Floats, level: float
) -> Moments:
    """For a two-valued outcome, whose moments are of a constant, of having it, of its value, and of functions of that.

    `event` is what the value other than zero adds to each of those columns. Made-up applicants, half of them with
    each value, join the cells, which for one cell gives Agresti and Coull's (1998) interval.
    """
    recorded = {cell: moments.means[cell, 1] for cell in cells if moments.means[cell, 1] > 0}
    counts = {cell: share * _effective_arm(lotteries, moments, cell) for cell, share in recorded.items()}
    rates = {cell: moments.means[cell, 2] / event[2] / share for cell, share in recorded.items()}
    if all(count * min(rates[cell], 1 - rates[cell]) >= RARE for cell, count in counts.items()):
        return moments
    means, covariance = moments.means.copy(), moments.covariance.copy()
    added = critical_value(level, math.inf) ** 2 / len(counts)
    for cell, count in counts.items():
        rate, steady = rates[cell], (rates[cell] * count + added / 2) / (count + added)
        lacking = max(steady * (1 - steady) / (count + added) - rate * (1 - rate) / count, 0)
        block, shift = slice(cell * len(event), (cell + 1) * len(event)), (steady - rate) * event
        means[cell] += shift * recorded[cell]
        for side in (covariance, covariance.T):
            side[block] += np.outer(shift, side[block.start + 1])
        covariance[block, block] += lacking * recorded[cell] ** 2 * np.outer(event, event)
    return replace(moments, means=means, covariance=covariance)


def steady_means(
    lotteries: Lotteries, moments: Moments, cells: Sequence[Cell], column: int, step: float, level: float
) -> Moments:
    """For a type's mean of a column. `step` is a two-valued column's value other than zero, and else zero."""
    seen = _seen(lotteries, moments, cells)
    counts = {cell: moments.means[cell, 0] * _effective_arm(lotteries, moments, cell) for cell in seen}
    if step:
        return _pull_towards_half(moments, column, step, counts, level)
    if len(seen) != 1 or (freedom := max(counts[seen[0]] - 1, 1)) >= min(moments.freedom, LARGE_SAMPLE):
        return moments
    # A type that fills a cell alone gets Student's interval for that cell's mean.
    return replace(moments, freedom=freedom, covariance=moments.covariance * (1 + 1 / freedom))


def rare_trait_set(
    lotteries: Lotteries, moments: Moments, cells: Sequence[Cell], column: int, step: float, level: float
) -> RobustSet | None:
    """The score set for a type's mean, if the type is seen in two cells and a two-valued trait is rare in either.

    There, steadied moments would give a set that is needlessly wide.
    """
    arms = {cell: _effective_arm(lotteries, moments, cell) for cell in _seen(lotteries, moments, cells)}
    if not step or len(arms) < 2 or not any(_is_rare(moments, cell, column, step, arms[cell]) for cell in arms):
        return None
    return score_set(moments, arms, column, step, level)


def _seen(lotteries: Lotteries, moments: Moments, cells: Sequence[Cell]) -> list[Cell]:
    return [cell for cell in cells if lotteries.people_in(cell) and moments.means[cell, 0] > 0]


def _is_rare(moments: Moments, cell: Cell, column: int, step: float, arm: float) -> bool:
    holders = moments.means[cell, column] / step
    return bool(arm * min(holders, moments.means[cell, 0] - holders) < RARE)


def _pull_towards_half(moments: Moments, column: int, step: float, counts: dict[Cell, float], level: float) -> Moments:
    """Each cell's moment is a proportion of `counts` applicants, times its arm (column 0) or its share and `step`."""
    wholes = {cell: step * moments.means[cell, 0] if column else 1.0 for cell in counts}
    rates = {cell: moments.means[cell, column] / wholes[cell] for cell in counts}
    if all(count * min(rates[cell], 1 - rates[cell]) >= RARE for cell, count in counts.items()):
        return moments
    means, covariance = moments.means.copy(), moments.covariance.copy()
    added = critical_value(level, math.inf) ** 2 / len(counts)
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
