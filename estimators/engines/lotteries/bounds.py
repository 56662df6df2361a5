"""Sharp bounds on the mean treated outcome of those who would have stayed anyway, and the interval round them.

Take the losers who attend out of the winners who attend, and a distribution G of mass sₘ + r is left, of which an
unknown part of mass sₘ is `stay_attend`. The mean of G's lowest such part is

    max over c of  c − ∫(c − y)₊ dG / sₘ,

reached where c is the trimming quantile. This form splits the mass at a tied quantile, and stays well defined when
sampling noise makes G dip. Since c is a maximizer, its own error has no first-order effect, so the delta method on
the rest gives Lee's (2009) variance, with its terms for the estimated share and quantile.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from estimators.core.arrays import Floats


def trimming_points(values: Floats, masses: Floats, kept: Sequence[float]) -> list[tuple[float, float]]:
    """The c for the lowest and for the highest part, for each mass in `kept`. A mass may be negative."""
    support, position = np.unique(values, return_inverse=True)
    mass = np.bincount(position, masses).astype(float)
    return [(_lower_point(support, mass, part), -_lower_point(-support[::-1], mass[::-1], part)) for part in kept]


def _lower_point(support: Floats, mass: Floats, kept: float) -> float:
    # The objective's slope between neighbouring values is kept − G. Where it is flat, rounding must not choose.
    slopes = np.round(kept - np.cumsum(mass)[:-1], 12)
    return float(support[np.argmax(np.append(0, np.cumsum(slopes * np.diff(support))))])


def imbens_manski(
    lower: float, upper: float, lower_error: float, upper_error: float, level: float
) -> tuple[float, float]:
    """An interval for the effect itself, which can be near only one of two distant bounds (Imbens and Manski 2004)."""
    error = max(lower_error, upper_error)
    gap = (upper - lower) / error
    one_sided, two_sided = ndtri(level), ndtri((1 + level) / 2)
    critical = brentq(lambda c: ndtr(c + gap) - ndtr(-c) - level, one_sided - 1e-3, two_sided + 1e-3)
    return lower - critical * lower_error, upper + critical * upper_error


def imbens_manski_p(lower: float, upper: float, lower_error: float, upper_error: float) -> float:
    """The p-value for no effect: one less the level at which that interval just reaches zero."""
    distance, error = (lower, lower_error) if lower > 0 else (-upper, upper_error)
    if distance <= 0 or error == 0:
        return float(distance <= 0)
    gap = (upper - lower) / max(lower_error, upper_error)
    return float(ndtr(-distance / error - gap) + ndtr(-distance / error))
