"""Costs of chosen pairs, and the median cost that serves as the default reward."""

from dataclasses import replace

import numpy as np

from estimators.core.arrays import Floats, Ints
from estimators.matching.solver.program import Cost, Sides

MOST_PAIRS_FOR_MEDIAN = 10_000_000
BLOCK = 250_000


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


def median_cost(cost: Cost, strata: Sides[Ints], *, seed: int) -> float | None:
    """The median of `pair_costs` over treated-control pairs that share a stratum, or None if no pair does.

    Above ten million pairs it is the median of a sample of that many. It may be 0.
    """
    by_stratum = np.argsort(strata.control, kind="stable")
    first = np.searchsorted(strata.control[by_stratum], strata.treated, side="left")
    partners = np.searchsorted(strata.control[by_stratum], strata.treated, side="right") - first
    ends = np.cumsum(partners)
    total = int(partners.sum())
    if total == 0:
        return None
    generator = np.random.default_rng(seed)
    costs = np.empty(min(total, MOST_PAIRS_FOR_MEDIAN))
    for start in range(0, len(costs), BLOCK):
        stop = min(start + BLOCK, len(costs))
        numbers = np.arange(start, stop) if total == len(costs) else np.sort(generator.integers(0, total, stop - start))
        treated = np.searchsorted(ends, numbers, side="right")
        control = by_stratum[first[treated] + numbers - (ends - partners)[treated]]
        costs[start:stop] = pair_costs(cost, treated, control)
    return float(np.median(costs, overwrite_input=True))
