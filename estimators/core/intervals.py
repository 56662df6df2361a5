"""The interval and the two-sided p-value of an estimate with a standard error.

They are Student's where the error has a known number of degrees of freedom, and otherwise the normal ones. This stands
in `core`, and not in `stats`, because `Estimate.normal` is built on it.
"""

import math
from typing import Any

from scipy.special import ndtr, ndtri, stdtr, stdtrit


def critical_value(level: float, degrees_of_freedom: float = math.inf) -> float:
    """How many standard errors a two-sided interval reaches on each side of its estimate."""
    tail = (1 - level) / 2
    return -float(ndtri(tail) if math.isinf(degrees_of_freedom) else stdtrit(degrees_of_freedom, tail))


def two_sided_p(t_ratio: float, degrees_of_freedom: float = math.inf) -> float:
    """The p-value of an estimate that lies `t_ratio` standard errors from zero."""
    return 2 * float(
        ndtr(-abs(t_ratio)) if math.isinf(degrees_of_freedom) else stdtr(degrees_of_freedom, -abs(t_ratio))
    )


def inference(estimate: float, std_error: float, level: float, degrees_of_freedom: float = math.inf) -> dict[str, Any]:
    """The fields `std_error`, `ci_low`, `ci_high` and `p_value`. Without a positive error the last three are None."""
    if not (math.isfinite(estimate) and 0 < std_error < math.inf):
        return {"std_error": std_error, "ci_low": None, "ci_high": None, "p_value": None}
    margin = critical_value(level, degrees_of_freedom) * std_error
    p_value = two_sided_p(estimate / std_error, degrees_of_freedom)
    return {"std_error": std_error, "ci_low": estimate - margin, "ci_high": estimate + margin, "p_value": p_value}
