"""Cattaneo, Jansson and Ma's (2020) test that the density of scores is continuous at the cutoff.

The density is the slope of a local polynomial through the empirical distribution function. Bandwidths are those that
suit a quadratic, and the test uses a cubic, which corrects its bias. Variances are the jackknife's.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.hermite_e import hermeval
from scipy.linalg import hilbert

from estimators.core.errors import EstimationError
from estimators.core.intervals import two_sided_p
from estimators.stats.local.polynomial import LocalPolynomial, fit_polynomial
from estimators.stats.local.sides import Side, Sides

_ORDER = 2
# The distinct scores that a side's window must hold. rddensity's floor guards against having too few rows, but among
# mass points it can span the whole hump of the distribution, which no cubic fits.
FEWEST_SCORES, RDDENSITY_SCORES = 5, 23


@dataclass(frozen=True)
class DensityTest:
    """The density at the cutoff from each side, and the test of their difference. Pairs are (untreated, treated)."""

    densities: tuple[float, ...]
    bandwidths: tuple[float, ...]
    statistic: float

    @property
    def p_value(self) -> float:
        return two_sided_p(self.statistic)


def density_test(sides: Sides, least_scores: int) -> DensityTest:
    """Test that the density of scores is continuous at the cutoff.

    Each window holds `least_scores` distinct scores or more, where its side has them. Raises `EstimationError` when a
    side has under `FEWEST_SCORES`.
    """
    if min(side.distinct for side in sides.both) < FEWEST_SCORES:
        raise EstimationError(
            f"It needs {FEWEST_SCORES} distinct scores on each side of the cutoff.", code="too_few_distinct_scores"
        )
    size = sides.size
    curves = [_distribution(side, size, holds) for side, holds in zip(sides.both, sides.holds_cutoff, strict=True)]
    bandwidths = _bandwidths(sides, curves, least_scores)
    fits = [_fit(curve, bandwidth, _ORDER + 1) for curve, bandwidth in zip(curves, bandwidths, strict=True)]
    densities = tuple(float(fit.coefficients[0, 1] / fit.bandwidth) for fit in fits)
    variance = sum(_slope_variance(fit, size, holds) for fit, holds in zip(fits, sides.holds_cutoff, strict=True))
    return DensityTest(densities, bandwidths, (densities[1] - densities[0]) / math.sqrt(variance))


def is_too_coarse(sides: Sides) -> bool:
    """Whether the least window among mass points reaches over a standard deviation of the scores. The bend of a smooth
    distribution can then fail the test in a large sample."""
    return sides.mass_points and max(side.nth_distance(FEWEST_SCORES) for side in sides.both) > sides.mean_and_sd()[1]


def _distribution(side: Side, size: int, holds_cutoff: bool) -> Side:
    """A row for each distinct score, weighted by its count, with the distribution function as its value.

    The function is measured outward from the cutoff, so its slope on distance is the density on either side. It
    rises towards the side that holds the cutoff's own score, as it does in rddensity.
    """
    passed = side.starts[1:] if holds_cutoff else side.starts[:-1]
    if side.distinct == side.size:
        return Side(side.distance, passed[None] / (size - 1))
    return Side(side.distance[side.starts[:-1]], passed[None] / (size - 1), np.diff(side.starts).astype(float))


def _fit(curve: Side, bandwidth: float, order: int) -> LocalPolynomial:
    return fit_polynomial(curve, curve.widened(bandwidth, order + 1), "triangular", order)


def _slope_variance(fit: LocalPolynomial, size: int, holds_cutoff: bool) -> float:
    """A row moves the distribution function at every other row whose score is as far towards the side that holds
    the cutoff, or further."""
    direction = 1 if holds_cutoff else -1
    loadings = fit.loadings(1)[::direction] / fit.bandwidth
    counts = np.ones(fit.rows) if fit.side.weights is None else fit.side.weights[: fit.rows][::direction]
    influence = np.cumsum(loadings[::-1])[::-1] - loadings / counts
    return float(counts @ influence**2) / (size - 1) ** 2


def _bandwidths(sides: Sides, curves: list[Side], least_scores: int) -> tuple[float, ...]:
    """For each side, the median of those that are best for its own density, for the difference and for the sum."""
    size, ranges = sides.size, [float(curve.distance[-1]) for curve in curves]

    def bounded(bandwidth: float, order: int, among: tuple[int, ...] = (0, 1)) -> float:
        least = max(curves[k].nth_distance(least_scores + order - _ORDER) for k in among)
        return max(min(bandwidth, max(ranges[k] for k in among)), least)

    mean, sd = sides.mean_and_sd()
    for_bias = bounded(sd * _normal_reference(mean / sd, size, _ORDER + 2, _ORDER + 1, _ORDER + 2), _ORDER + 2)
    pilot = bounded(sd * _normal_reference(mean / sd, size, _ORDER, 1, _ORDER), _ORDER)

    # Both are in units of the pilot bandwidth.
    variances, biases = [], []
    for curve, holds in zip(curves, sides.holds_cutoff, strict=True):
        variances.append(_slope_variance(_fit(curve, pilot, _ORDER), size, holds) * pilot**2)
        higher = _fit(curve, for_bias, _ORDER + 2)
        cubic = higher.coefficients[0, _ORDER + 1] * (pilot / higher.bandwidth) ** (_ORDER + 1)
        biases.append(float(cubic) * _triangular_leakage())

    def optimal(variance: float, bias: float, among: tuple[int, ...] = (0, 1)) -> float:
        best = pilot * (variance / (2 * _ORDER * bias**2)) ** (1 / (2 * _ORDER + 1)) if bias**2 else math.inf
        return bounded(best, _ORDER, among)

    common = [optimal(sum(variances), biases[1] + sign * biases[0]) for sign in (-1, 1)]
    return tuple(sorted([optimal(variances[k], biases[k], (k,)), *common])[1] for k in range(2))


def _normal_reference(z: float, size: int, order: int, power: int, hermite_degree: int) -> float:
    """The best bandwidth for one coefficient under a uniform kernel, if scores were standard normal and the cutoff
    stood at `z`."""
    j = np.arange(order + 1)
    inverse = np.linalg.inv(hilbert(order + 1))[power]
    # ∫∫ min(u, v) uⁱ vʲ over the unit square.
    brownian = (1 / (j[:, None] + 2) + 1 / (j + 2)) / (j[:, None] + j + 3)
    variance = (2 * power - 1) * (inverse @ brownian @ inverse)
    bias = inverse @ (1 / (j + order + 2)) / math.factorial(order + 1)
    roughness = hermeval(z, np.eye(hermite_degree + 1)[-1]) ** 2 * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    squared_bias = float(2 * (order + 1 - power) * bias**2 * roughness)
    return (float(variance) / (squared_bias * size)) ** (1 / (2 * order + 1)) if squared_bias > 0 else math.inf


def _triangular_leakage() -> float:
    """What a unit of the next power adds to the slope, in the limit."""
    j = np.arange(_ORDER + 2)
    moments = 1 / ((j[:-1, None] + j + 1) * (j[:-1, None] + j + 2))
    return float(np.linalg.solve(moments[:, :-1], moments[:, -1])[1])
