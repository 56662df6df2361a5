"""Whether the bias-corrected estimate is itself biased.

The correction is exact for a quadratic. `mse` chooses b to estimate the curvature with the least squared error, which
accepts a bias from the cubic term that the robust interval ignores. With b = h far less of it is left.
"""

from contextlib import suppress

from estimators.core.errors import EstimationError
from estimators.core.intervals import critical_value
from estimators.stats.local.kernels import Kernel
from estimators.stats.local.local_linear import Discontinuity, estimate_discontinuity
from estimators.stats.local.polynomial import Jumps, SideEstimate, difference, fit_polynomial
from estimators.stats.local.sides import Side, Sides

# Multiples of b. Within b itself a cubic is too noisy to show a bias that matters, and in any one wider window
# higher terms may cancel it.
_WINDOWS = (1.5, 2.0)
_CRITICAL = critical_value(0.95)


def allowing_for_bias(sides: Sides, fit: Discontinuity, kernel: Kernel) -> Discontinuity:
    """The fit, with a wider robust interval if a cubic shows bias and the rows within h can correct it."""
    if sides.widened(fit.h, 3) < fit.b and any(_shows_bias(sides, fit, kernel, k * fit.b) for k in _WINDOWS):
        with suppress(EstimationError):
            return estimate_discontinuity(sides, fit.h, fit.b, kernel, widen=True)
    return fit


def leftover_bias(sides: Sides, fit: Discontinuity, kernel: Kernel, window: float) -> Jumps:
    """The bias of the corrected effect that each side's cubic within `window` implies, with its variance."""
    combination = fit.gradient[None] @ fit.combinations

    def bias(side: Side) -> SideEstimate:
        cubic = fit_polynomial(side, side.widened(window, 4), kernel, 3)
        scale = _cubic_leakage(side, fit, kernel) * (fit.b / cubic.bandwidth) ** 3
        values = scale * (combination @ cubic.coefficients[:, 3])
        return SideEstimate(values, cubic, cubic.loadings(3, scale), cubic.rows)

    return difference(bias(sides.untreated), bias(sides.treated), combination, sides.shared_clusters)


def _shows_bias(sides: Sides, fit: Discontinuity, kernel: Kernel, window: float) -> bool:
    try:
        found = leftover_bias(sides, fit, kernel, window)
    except EstimationError:
        return False
    return bool(found.sizes[0] ** 2 > _CRITICAL**2 * found.covariance[0, 0] > 0)


def _cubic_leakage(side: Side, fit: Discontinuity, kernel: Kernel) -> float:
    """What (distance / b)³ in the outcome adds to this side's corrected value at the cutoff."""
    line, curve = fit_polynomial(side, fit.h, kernel, 1), fit_polynomial(side, fit.b, kernel, 2)
    u = side.distance[: line.rows] / fit.b
    return float((line.loadings(0) * u) @ (u * u) - line.leakage[0] * (fit.h / fit.b) ** 2 * curve.leakage[2])
