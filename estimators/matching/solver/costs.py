"""Costs of chosen pairs, and the median cost that serves as the default reward."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from estimators.core.arrays import Floats, Ints
from estimators.matching.solver.program import Cost, Sides

MOST_PAIRS_FOR_MEDIAN = 10_000_000
# A sample this large puts the median within a thousandth of the middle rank, at nearly three standard errors.
SAMPLED_PAIRS = 2_000_000
BLOCK = 100_000


def pair_distances(cost: Cost, treated: Ints, control: Ints) -> Floats:
    """`d` for each pair, before the caliper and the far penalty."""
    squares = np.zeros(len(treated))
    for ours, theirs in zip(cost.coordinates.treated.T, cost.coordinates.control.T, strict=True):
        squares += (ours[treated] - theirs[control]) ** 2
    if cost.squared:
        return squares
    if cost.sphere_radius is None:
        return np.sqrt(squares)
    diameter = 2 * cost.sphere_radius
    return diameter * np.arcsin(np.minimum(np.sqrt(squares) / diameter, 1))


def pair_costs(cost: Cost, treated: Ints, control: Ints) -> Floats:
    """The cost of each pair with its far penalty, whether or not the caliper allows it."""
    return _with_penalty(cost, pair_distances(cost, treated, control))


def cost_ceiling(cost: Cost) -> float:
    """A cost that no allowed pair exceeds: that of the diagonal of the box around all the units."""
    points = np.concatenate([cost.coordinates.treated, cost.coordinates.control])
    corners = replace(cost, coordinates=Sides(points.min(axis=0)[None], points.max(axis=0)[None]))
    first = np.zeros(1, np.int64)
    longest = np.minimum(pair_distances(corners, first, first), np.inf if cost.caliper is None else cost.caliper)
    return float(_with_penalty(cost, longest)[0])


def _with_penalty(cost: Cost, distances: Floats) -> Floats:
    return distances + cost.far_weight * np.maximum(distances - cost.far_beyond, 0)


def median_cost(
    cost: Cost, strata: Sides[Ints], *, seed: int, check: Callable[[], None] = lambda: None
) -> float | None:
    """The median of `pair_costs` over treated-control pairs that share a stratum, or None if no pair does.

    Above ten million pairs it is the median of a sample. It may be 0. `check` may raise to stop the work.
    """
    by_stratum = np.argsort(strata.control, kind="stable")
    first = np.searchsorted(strata.control[by_stratum], strata.treated, side="left")
    partners = np.searchsorted(strata.control[by_stratum], strata.treated, side="right") - first
    ends = np.cumsum(partners)
    total = int(partners.sum())
    if total == 0:
        return None
    # The pairs are numbered by treated unit, and this turns a number into a place in `by_stratum`.
    offsets, units = first - (ends - partners), np.arange(len(ends))
    generator = np.random.default_rng(seed)
    costs = np.empty(total if total <= MOST_PAIRS_FOR_MEDIAN else SAMPLED_PAIRS)
    for start in range(0, len(costs), BLOCK):
        check()
        stop = min(start + BLOCK, len(costs))
        numbers = np.arange(start, stop) if total == len(costs) else np.sort(generator.integers(0, total, stop - start))
        treated = np.repeat(units, np.diff(np.searchsorted(numbers, ends), prepend=0))
        costs[start:stop] = pair_costs(cost, treated, by_stratum[numbers + offsets[treated]])
    return float(np.median(costs, overwrite_input=True))
