"""Bandwidth rules for a local linear regression discontinuity.

`mse` is Calonico, Cattaneo and Titiunik's (2014; with Farrell 2017 and 2019), and `ik` Imbens and Kalyanaraman's.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from estimators.core.arrays import Floats
from estimators.core.errors import EstimationError
from estimators.core.phrasing import count_of
from estimators.stats.local.kernels import Kernel
from estimators.stats.local.polynomial import LocalPolynomial, covariate_adjustment, fit_polynomial, sandwich
from estimators.stats.local.sides import Side, Sides

# The first round's bias comes from a quartic.
FEWEST_SCORES = 5
_RULE_OF_THUMB = {"triangular": 2.576, "uniform": 1.843, "epanechnikov": 2.34}
_PILOT_SCORES = 10
_JUST_OVER = 1 + 1e-8
# (C₂ / 4C₁)^(1/5) of their Lemma 3.1, for each kernel on ±h.
KERNEL_CONSTANTS = {"triangular": 3.43754, "uniform": 2.70192, "epanechnikov": 3.19990}


class _FlatTreatment(Exception):
    """The treatment does not vary on a side, so that side has no ratio to linearize."""


@dataclass(frozen=True)
class _ErrorTerms:
    """One side's share of a coefficient's mean squared error, with the pilot bandwidth as the unit of distance."""

    variance: float
    bias: float
    bias_variance: float


@dataclass(frozen=True)
class _Pilot:
    """What the three rounds share. With `ratio`, the error to be minimized is that of the fuzzy estimate."""

    sides: Sides
    kernel: Kernel
    bandwidth: float
    ratio: bool
    check: Callable[[], None]


def mse_bandwidths(sides: Sides, kernel: Kernel, check: Callable[[], None] = lambda: None) -> tuple[float, float]:
    """Choose the common MSE-optimal bandwidths: h for the estimate and b for its bias, in the score's units.

    Each weighs a coefficient's variance against its bias. The bias depends on a higher derivative, whose own bandwidth
    is chosen in the same way, so there are three rounds: from the third derivative down to the intercept. Where one
    side complies fully, they are those of the outcome's jump. `check` is called between fits, and may raise to stop.
    """
    if (fewest := min(side.distinct for side in sides.both)) < FEWEST_SCORES:
        raise EstimationError(
            f"One side of the cutoff has {count_of(fewest, 'distinct score')}, and choosing a bandwidth takes "
            f"{FEWEST_SCORES}. Check the cutoff, use a finer score or, with 3 or more, give the bandwidth as a number.",
            code="too_few_distinct_scores",
        )
    # Among mass points a pilot window must reach enough distinct scores, however many rows each holds.
    least = max(side.nth_distance(_PILOT_SCORES) for side in sides.both) * _JUST_OVER if sides.mass_points else 0
    bandwidth = max(min(_rule_of_thumb(sides, kernel), sides.farthest), least)
    pilot = _Pilot(sides, kernel, sides.widened(bandwidth, 4), sides.fuzzy, check)
    try:
        return _three_rounds(pilot, least)
    except _FlatTreatment:
        return _three_rounds(replace(pilot, ratio=False), least)


def _three_rounds(pilot: _Pilot, least: float) -> tuple[float, float]:
    whole_sides = [float(side.distance[-1]) * _JUST_OVER for side in pilot.sides.both]
    try:
        d = _optimal(pilot, order=3, power=3, bias_bandwidths=whole_sides)
    except EstimationError:
        # A few scores far beyond the rest leave no quartic to fit over a whole side.
        trimmed = [side.nth_distance(math.ceil(0.9 * side.distinct)) for side in pilot.sides.both]
        d = _optimal(pilot, order=3, power=3, bias_bandwidths=trimmed)
    d = max(d, least)
    b = _optimal(pilot, order=2, power=2, bias_bandwidths=[d, d])
    h = _optimal(pilot, order=1, power=0, bias_bandwidths=[b, b])
    return h, b


def _optimal(pilot: _Pilot, order: int, power: int, bias_bandwidths: list[float]) -> float:
    """The best bandwidth for the jump in one coefficient of a polynomial of this order."""
    untreated, treated = (
        _error_terms(pilot, side, order, power, bandwidth)
        for side, bandwidth in zip(pilot.sides.both, bias_bandwidths, strict=True)
    )
    variance = (2 * power + 1) * (untreated.variance + treated.variance)
    if not variance > 0:
        raise EstimationError(
            "The outcome does not vary among similar scores near the cutoff, so no bandwidth can be chosen from it. "
            "Check the column, or give the bandwidth as a number.",
            code="constant_outcome",
        )
    # Distance runs backwards on the untreated side, which turns an odd derivative over, but not a ratio of two.
    bias = treated.bias - untreated.bias * (1 if pilot.ratio else (-1) ** power)
    squared_bias = 2 * (order + 1 - power) * (bias**2 + 3 * (untreated.bias_variance + treated.bias_variance))
    best = pilot.bandwidth * (variance / squared_bias) ** (1 / (2 * order + 3)) if squared_bias > 0 else math.inf
    return min(best, pilot.sides.farthest)


def _rule_of_thumb(sides: Sides, kernel: Kernel) -> float:
    below = sides.untreated.size

    def ranked(k: int) -> float:
        return sides.treated.distance[k - below] if k >= below else -sides.untreated.distance[below - 1 - k]

    # Hyndman and Fan's second definition of a quantile.
    lower, upper = (
        (ranked(math.ceil(at) - 1) + ranked(math.floor(at))) / 2 for at in (sides.size / 4, 0.75 * sides.size)
    )
    spread = min(sides.mean_and_sd()[1], (upper - lower) / 1.349)
    return float(_RULE_OF_THUMB[kernel] * spread * sum(side.distinct for side in sides.both) ** -0.2)


def _error_terms(pilot: _Pilot, side: Side, order: int, power: int, bias_bandwidth: float) -> _ErrorTerms:
    pilot.check()
    fit = fit_polynomial(side, pilot.bandwidth, pilot.kernel, order)
    combination, _ = covariate_adjustment([fit], pilot.sides.responses)
    if pilot.ratio:
        combination = _linearized(fit, combination, fit.coefficients[:, power] + (power == 0) * pilot.sides.origin)
    combination = combination[:1]
    variance = sandwich(fit, fit.loadings(power), combination, fit.rows).item()

    higher = fit_polynomial(side, side.widened(bias_bandwidth, order + 2), pilot.kernel, order + 1)
    constant = fit.leakage[power] * (pilot.bandwidth / higher.bandwidth) ** (order + 1)
    bias = float(constant * (combination[0] @ higher.coefficients[:, -1]))
    if order == 3:
        # Only the last two rounds guard against a bias that is near zero by chance.
        return _ErrorTerms(variance, bias, 0)
    noise = sandwich(higher, higher.loadings(order + 1), combination, higher.rows).item()
    return _ErrorTerms(variance, bias, float(constant**2 * noise))


def _linearized(fit: LocalPolynomial, adjusted: Floats, coefficients: Floats) -> Floats:
    """The combination of variables whose error is, to first order, that of the outcome's coefficient over the
    treatment's."""
    outcome, treatment = adjusted @ coefficients
    spread = np.ptp(fit.side.values[1, : fit.rows])
    if spread == 0 or abs(treatment) <= 1e-10 * spread:
        raise _FlatTreatment
    return np.array([[1, -outcome / treatment]]) @ adjusted / treatment


def ik_bandwidth(score: Floats, outcome: Floats, kernel: Kernel = "triangular") -> float:
    """Choose Imbens and Kalyanaraman's (2012, §4.2) bandwidth, in the score's units.

    Rows are complete, and `score` is centred on the cutoff, with 0 and above as one side. Where scores are too coarse
    for a pilot window, that window is widened to the fewest scores that its fit needs. Raises `EstimationError`:
    `too_few_distinct_scores`, `extreme_values`, or `constant_outcome` when it does not vary near the cutoff.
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
