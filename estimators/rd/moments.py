"""The two compiled loops over a window's rows: weighted sums of powers, and a weighted polynomial's values.

In both, u = distance / bandwidth, and a row's weight is the kernel's, 1 - a·u - b·u², times its own. An empty `weights`
means that all rows weigh the same. Rows are taken in blocks that stay in the processor's nearest cache.
"""

import numpy as np
from numba import njit

from estimators.core.arrays import Floats

_BLOCK = 512


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
def add_moments(
    distance: Floats, weights: Floats, bandwidth: float, a: float, b: float, values: Floats, sums: Floats, cross: Floats
) -> None:
    """Add weight·uʲ to `sums[j]`, and weight·uʲ·values[v] to `cross[v, j]`, over the rows of `distance`."""
    u, term = np.empty(_BLOCK), np.empty(_BLOCK)
    for start in range(0, len(distance), _BLOCK):
        size = _weigh(distance, weights, bandwidth, a, b, start, u, term)
        for power in range(len(sums)):
            if power < cross.shape[1]:
                for variable in range(len(cross)):
                    line, total = values[variable, start:], 0.0
                    for row in range(size):
                        total += term[row] * line[row]
                    cross[variable, power] += total
            total = 0.0
            for row in range(size):
                total += term[row]
                term[row] *= u[row]
            sums[power] += total


@njit(cache=True, nogil=True, error_model="numpy")
def add_polynomial(
    distance: Floats, weights: Floats, bandwidth: float, a: float, b: float, coefficients: Floats, totals: Floats
) -> None:
    """Add weight·Σⱼ coefficients[j]·uʲ to `totals`, for each row of `distance`."""
    u, term = np.empty(_BLOCK), np.empty(_BLOCK)
    for start in range(0, len(distance), _BLOCK):
        size, block = _weigh(distance, weights, bandwidth, a, b, start, u, term), totals[start:]
        for coefficient in coefficients:
            for row in range(size):
                block[row] += coefficient * term[row]
                term[row] *= u[row]


@njit(cache=True, nogil=True, error_model="numpy", fastmath=False)
def _weigh(
    distance: Floats, weights: Floats, bandwidth: float, a: float, b: float, start: int, u: Floats, weight: Floats
) -> int:
    """Fill `u` and `weight` for the block that begins at `start`, and return its size."""
    block, own, reciprocal = distance[start : start + _BLOCK], weights[start : start + _BLOCK], 1 / bandwidth
    for row in range(len(block)):
        u[row] = block[row] * reciprocal
        weight[row] = 1 - u[row] * (a + b * u[row])
    for row in range(min(len(own), len(block))):
        weight[row] *= own[row]
    return len(block)
