"""Confidence sets for a ratio that stay valid when its denominator may be zero."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtri

from estimators.core.arrays import Floats
from estimators.core.result import RobustSet

Intervals = tuple[tuple[float | None, float | None], ...]

WHOLE_LINE: Intervals = ((None, None),)
# A denominator whose F is below this makes a ratio's normal interval unreliable.
WEAK_F = 10
# Keeps a covariance invertible when an instrument rests on rows that fit exactly. It can only widen a set.
_RIDGE = 1e-10


def fieller_set(
    numerator: float, denominator: float, covariance: ArrayLike, level: float, *, method: str = "fieller"
) -> RobustSet:
    """The ratios r for which `numerator - r * denominator` is not significantly different from zero.

    `covariance` is that of (numerator, denominator). For a reduced form over a first stage this is the
    Anderson-Rubin set.
    """
    (top, cross), (_, bottom) = (chdtri(1, 1 - level) * np.asarray(covariance, dtype=float)).tolist()
    top_size, bottom_size = (
        math.hypot(x, math.sqrt(max(v, 0))) or 1.0 for x, v in ((numerator, top), (denominator, bottom))
    )
    x, y = float(numerator) / top_size, float(denominator) / bottom_size
    top, cross, bottom = top / top_size / top_size, cross / top_size / bottom_size, bottom / bottom_size / bottom_size
    # a r² - 2 b r + c ≤ 0, with b² - ac expanded so that x²y² cancels exactly.
    a, b, c = y * y - bottom, x * y - cross, x * x - top
    discriminant = x * x * bottom + y * y * top - 2 * x * y * cross + cross * cross - top * bottom
    return RobustSet(method, _moved(_where_not_positive(a, b, c, discriminant), 0, top_size / bottom_size))


def anderson_rubin_set(
    moments: Floats, covariance: Floats, level: float, *, centre: float = 0, check: Callable[[], None] = lambda: None
) -> RobustSet:
    """The values `centre + t` for which g = moments[0] - t * moments[1] passes a chi-squared test of being zero.

    `covariance` is that of the two rows laid end to end, and gives g's covariance V(t). The set can end only where
    det(critical * V(t) - gg') = 0. That is a quadratic eigenvalue problem, so no grid can miss a piece.
    Moments that have overflowed rule nothing out.
    """
    if not (np.isfinite(moments).all() and np.isfinite(covariance).all()):
        return RobustSet("anderson_rubin", WHOLE_LINE)
    count = moments.shape[1]
    critical = chdtri(count, 1 - level)
    blocks = covariance.reshape(2, count, 2, count)
    sizes = [math.sqrt(np.trace(blocks[k, :, k]) / count) for k in range(2)]
    if sizes[0] == 0:
        # The fit is exact at the centre, and everywhere else the test is that of the second row alone.
        statistic = moments[1] @ np.linalg.pinv(blocks[1, :, 1], hermitian=True) @ moments[1]
        return RobustSet("anderson_rubin", WHOLE_LINE if statistic <= critical else ((centre, centre),))
    first, second = moments[0] / sizes[0], moments[1] / sizes[1]
    ridge = _RIDGE * np.eye(count)
    cross = critical * blocks[0, :, 1] / sizes[0] / sizes[1] - np.outer(first, second)
    constant = critical * (blocks[0, :, 0] / sizes[0] ** 2 + ridge) - np.outer(first, first)
    linear = -(cross + cross.T)
    quadratic = critical * (blocks[1, :, 1] / sizes[1] ** 2 + ridge) - np.outer(second, second)

    def accepts(t: float) -> bool:
        """g'V⁻¹g < critical exactly when critical * V - gg' is positive definite."""
        check()
        try:
            np.linalg.cholesky(constant + t * linear + t * t * quadratic)
        except np.linalg.LinAlgError:
            return False
        return True

    check()
    ends = _singular_points(constant, linear, quadratic)
    pieces: list[tuple[float | None, float | None]] = []
    for low, high in pairwise([None, *ends, None]):
        if accepts(_inside(low, high)):
            pieces.append((pieces.pop()[0] if pieces and pieces[-1][1] == low else low, high))
    return RobustSet("anderson_rubin", _moved(tuple(pieces), centre, sizes[0] / sizes[1]))


def _singular_points(constant: Floats, linear: Floats, quadratic: Floats) -> list[float]:
    """The real t at which constant + t * linear + t² * quadratic is singular, from the companion matrix in 1/t."""
    count = len(constant)
    lower = -np.linalg.solve(constant, np.hstack([quadratic, linear]))
    roots = np.linalg.eigvals(np.vstack([np.eye(count, 2 * count, count), lower]))
    real = roots.real[(np.abs(roots.imag) <= 1e-9 * np.abs(roots.real)) & (roots.real != 0)]
    return np.unique(1 / real).tolist()


def _inside(low: float | None, high: float | None) -> float:
    if low is None:
        return 0.0 if high is None else high - 1 - abs(high)
    return low + 1 + abs(low) if high is None else (low + high) / 2


def _where_not_positive(a: float, b: float, c: float, discriminant: float) -> Intervals:
    """Where a r² - 2 b r + c ≤ 0."""
    if math.isnan(discriminant) or (a < 0 and discriminant <= 0):
        return WHOLE_LINE
    if a == 0:
        if b == 0:
            return WHOLE_LINE if c <= 0 else ()
        return ((c / (2 * b), None),) if b > 0 else ((None, c / (2 * b)),)
    far = b + math.copysign(math.sqrt(max(discriminant, 0)), b)
    low, high = sorted((far / a, c / far if discriminant > 0 else far / a))
    return ((low, high),) if a > 0 else ((None, low), (high, None))


def _moved(intervals: Intervals, centre: float, unit: float) -> Intervals:
    def move(end: float | None) -> float | None:
        return None if end is None else centre + unit * end

    return tuple((move(low), move(high)) for low, high in intervals)
