"""Averages in bins of the score. No bin crosses the cutoff or holds fewer than `SMALLEST_GROUP` rows."""

import math
from dataclasses import dataclass

import numpy as np

from estimators.core.arrays import Floats, Ints
from estimators.core.result import SMALLEST_GROUP
from estimators.stats.local.sides import Side, Sides

_FEWEST_BINS, _MOST_BINS, _ROWS_A_BIN = 5, 24, 30


@dataclass(frozen=True)
class Bins:
    """Bins of both sides in ascending order, in scores measured from the cutoff. `means` has a line a response.

    They are evenly spaced out to `reach`, except where small ones are merged, and double in width beyond it.
    """

    low: Floats
    high: Floats
    score: Floats
    means: Floats
    rows: Ints
    reach: float


def bin_sides(sides: Sides, reach: float) -> Bins:
    """Average the responses in bins on both sides, evenly spaced out to `reach` from the cutoff."""
    reach = min(reach, sides.farthest)
    rows = max(side.rows_within(reach, "uniform") for side in sides.both)
    width = float(f"{reach / np.clip(rows // _ROWS_A_BIN, _FEWEST_BINS, _MOST_BINS):.2g}")
    step = _lattice_step(sides)
    if step:
        # A whole number of steps to a bin, or bins would hold different counts of possible scores.
        width = step * max(round(width / step), 1)
    even = math.ceil(reach / width)
    doublings = max(math.ceil(math.log2(sides.farthest / (even * width))), 0) + 1
    edges = width * np.concatenate([np.arange(even + 1), even * 2.0 ** np.arange(1, doublings + 1)])

    # A score on an edge falls the way that the cutoff's own does, even when rounding has moved it a little.
    slack = 1e-4 * step
    responses = min(sides.responses, len(sides.origin))

    def first_rows(side: Side, holds_cutoff: bool) -> Ints:
        if holds_cutoff:
            return np.searchsorted(side.distance, edges - slack)
        return np.searchsorted(side.distance, edges + slack, "right")

    untreated, treated = (
        _summarize(side, edges, first_rows(side, holds), responses)
        for side, holds in zip(sides.both, sides.holds_cutoff, strict=True)
    )
    untreated[:3] = -untreated[[1, 0, 2]]
    low, high, score, counts, *means = np.hstack([untreated[:, ::-1], treated]) + 0.0
    levels = np.reshape(means, (responses, len(low))) + sides.origin[:responses, None]
    return Bins(low, high, score, levels, counts.astype(np.int64), even * width)


def _lattice_step(sides: Sides) -> float:
    """The usual gap between scores near the cutoff where they are mass points, and otherwise 0."""
    gaps = np.concatenate([np.diff(side.distance[side.starts[:-1][:50]]) for side in sides.both])
    return float(f"{np.median(gaps):.5g}") if sides.mass_points and len(gaps) else 0.0


def _summarize(side: Side, edges: Floats, positions: Ints, responses: int) -> Floats:
    """A column for each bin: its near and far edges, mean distance, rows, and the mean of each response."""
    positions[0] = 0
    last = int(np.searchsorted(positions, side.size))
    bounds = [0]
    for edge in range(1, last + 1):
        enough = positions[edge] - positions[bounds[-1]] >= SMALLEST_GROUP
        if enough and (edge == last or side.size - positions[edge] >= SMALLEST_GROUP):
            bounds.append(edge)
    if len(bounds) == 1:
        return np.empty((4 + responses, 0))
    starts, counts = positions[bounds[:-1]], np.diff(positions[bounds])
    lines = [side.distance, *side.values[:responses]]
    if side.weights is None:
        means = [np.add.reduceat(line, starts) / counts for line in lines]
    else:
        means = [np.add.reduceat(line * side.weights, starts) / np.add.reduceat(side.weights, starts) for line in lines]
    return np.array([edges[bounds[:-1]], edges[bounds[1:]], means[0], counts, *means[1:]])
