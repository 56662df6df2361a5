"""Imbens and Kalyanaraman's (2012, §4.2) bandwidth for a local linear regression discontinuity."""

from contextlib import suppress

import numpy as np

from estimators.core.arrays import Floats
from estimators.core.errors import EstimationError
from estimators.stats.local.kernels import Kernel

# (C₂ / 4C₁)^(1/5) of their Lemma 3.1, for each kernel on ±h.
KERNEL_CONSTANTS = {"triangular": 3.43754, "uniform": 2.70192, "epanechnikov": 3.19990}


def ik_bandwidth(score: Floats, outcome: Floats, kernel: Kernel = "triangular") -> float:
    """The bandwidth for complete rows whose `score` is centred on the cutoff, with 0 and above as one side.

    Raises `EstimationError`: `too_few_distinct_scores`, `extreme_values`, or `constant_outcome` when it does not vary
    near the cutoff. Where scores are too coarse for a pilot window, that window is widened to the fewest scores that
    its fit needs.
    """
    with suppress(ArithmeticError), np.errstate(over="raise", divide="raise", invalid="raise"):
        if 0 < (bandwidth := _plug_in(score, outcome, kernel)) < np.inf:
            return bandwidth
    raise EstimationError(
        "The scores or outcomes are too extreme to choose a bandwidth from. Empty the cells that hold a code for "
        "missing, or change the columns' units so that their values are nearer to 1.",
        code="extreme_values",
    )


def _plug_in(score: Floats, outcome: Floats, kernel: Kernel) -> float:
    above = score >= 0
    reaches = [_nearest_distinct(np.abs(score[side])) for side in (~above, above)]
    unit, size = float(np.std(score)), len(score)
    x, y = score / unit, outcome - outcome[np.abs(score).argmin()]
    y = y / (np.abs(y).max() or 1)
    sides = [(np.abs(x[side]), y[side], reach / unit) for side, reach in zip((~above, above), reaches, strict=True)]

    pilot = max(1.84 * np.std(x, ddof=1) * size**-0.2, *(_two_rows(distance) for distance, _, _ in sides))
    near = [values[distance <= pilot] for distance, values, _ in sides]
    density = sum(map(len, near)) / (2 * size * pilot)
    variances = [float(np.var(values, ddof=1)) if np.ptp(values) > 0 else 0.0 for values in near]
    if sum(variances) == 0:
        raise EstimationError(
            "The outcome does not vary on either side near the cutoff, so no bandwidth can be chosen from it. "
            "Give the bandwidth as a number.",
            code="constant_outcome",
        )

    square = x * x
    third_derivative = 6 * _last_coefficient([np.ones(size), above, x, square, square * x], y)
    curvatures, penalties = [], []
    for (distance, values, reach), variance in zip(sides, variances, strict=True):
        # A side with no variance would have a window of no width, so it borrows the other side's variance for that.
        noise = variance or sum(variances)
        window = max((7200 * noise / (density * max(third_derivative**2, 1e-30) * len(values))) ** (1 / 7), reach[-1])
        inside = distance <= window
        local = distance[inside] / distance[inside].max()
        curvature = _last_coefficient([np.ones(len(local)), local, local * local], values[inside])
        curvatures.append(2 * curvature / distance[inside].max() ** 2)
        penalties.append(2160 * variance / (len(local) * window**4))

    squared_bias = (curvatures[1] - curvatures[0]) ** 2 + sum(penalties)
    return float(unit * KERNEL_CONSTANTS[kernel] * (sum(variances) / (density * squared_bias * size)) ** 0.2)


def _nearest_distinct(distance: Floats) -> Floats:
    """The three distinct distances nearest the cutoff, which a quadratic needs."""
    found = [-1.0]
    for _ in range(3):
        found.append(float(np.min(distance, where=distance > found[-1], initial=np.inf)))
    if np.isinf(found[-1]):
        raise EstimationError(
            "One side of the cutoff has fewer than 3 distinct scores, too few to choose a bandwidth. "
            "Check the cutoff, or use a finer score.",
            code="too_few_distinct_scores",
        )
    return np.array(found[1:])


def _two_rows(distance: Floats) -> float:
    return float(np.partition(distance, 1)[1])


def _last_coefficient(columns: list[np.ndarray], values: Floats) -> float:
    return float(np.linalg.lstsq(np.array(columns, dtype=np.float64).T, values, rcond=None)[0][-1])
