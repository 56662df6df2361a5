"""The compiled loops over a window's rows: weighted sums of powers and of products, and a polynomial's values.

Throughout, u = distance / bandwidth, and a row's weight is the kernel's, 1 - a·u - b·u², times its own. Empty `weights`
mean that all rows weigh the same. Rows are taken in blocks that stay in the processor's nearest cache.
"""

from dataclasses import dataclass

import numpy as np

from estimators.core.arrays import Floats
from estimators.core.jit import compiled
from estimators.stats.local.kernels import KERNEL_SHAPES, Kernel

UNWEIGHTED = np.empty(0)
_BLOCK = 512
# BLAS is slower than plain loops at the products of this many lines or fewer.
_FEW_LINES = 8
STRETCH = 8192
_HIGHEST_ORDER = 4
_KERNEL_POWERS = 2


@compiled(error_model="numpy", fastmath={"reassoc", "contract"})
def add_moments(
    distance: Floats,
    weights: Floats,
    bandwidth: float,
    a: float,
    b: float,
    values: Floats,
    first: int,
    sums: Floats,
    cross: Floats,
) -> None:
    """Add weight·uʲ to `sums[j]`, and weight·uʲ·values[v] to `cross[v, j]`, over `distance[first:]`."""
    u, term = np.empty(_BLOCK), np.empty(_BLOCK)
    for start in range(first, len(distance), _BLOCK):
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


@compiled(error_model="numpy")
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


@compiled(error_model="numpy", fastmath={"reassoc", "contract"})
def add_residual_products(
    distance: Floats,
    weights: Floats,
    bandwidth: float,
    a: float,
    b: float,
    values: Floats,
    coefficients: Floats,
    products: Floats,
) -> None:
    """Add weight·r·r' to `products`, where r[v] is values[v] less Σⱼ coefficients[v, j]·uʲ."""
    u, weight, residuals = np.empty(_BLOCK), np.empty(_BLOCK), np.empty((len(values), _BLOCK))
    for start in range(0, len(distance), _BLOCK):
        size = _weigh(distance, weights, bandwidth, a, b, start, u, weight)
        for row in range(size):
            weight[row] = np.sqrt(abs(weight[row]))
        for variable in range(len(values)):
            line, left = values[variable, start:], residuals[variable]
            for row in range(size):
                left[row] = 0.0
            for power in range(coefficients.shape[1] - 1, 0, -1):
                coefficient = coefficients[variable, power]
                for row in range(size):
                    left[row] = (left[row] + coefficient) * u[row]
            intercept = coefficients[variable, 0]
            for row in range(size):
                left[row] = (line[row] - intercept - left[row]) * weight[row]
        _add_products(residuals, size, products)


@compiled(error_model="numpy", fastmath={"reassoc", "contract"})
def add_score_products(loadings: Floats, combinations: Floats, residuals: Floats, products: Floats) -> None:
    """Add s·s' to `products` for each row of `loadings`, where s = loading · combinations @ residuals."""
    scores = np.empty((len(combinations), _BLOCK))
    for start in range(0, len(loadings), _BLOCK):
        block = loadings[start : start + _BLOCK]
        for response in range(len(combinations)):
            score = scores[response]
            for row in range(len(block)):
                score[row] = 0.0
            for variable in range(len(residuals)):
                line, share = residuals[variable, start:], combinations[response, variable]
                if share != 0:
                    for row in range(len(block)):
                        score[row] += share * line[row] * block[row]
        _add_products(scores, len(block), products)


@compiled(error_model="numpy", fastmath={"reassoc", "contract"})
def _add_products(lines: Floats, size: int, products: Floats) -> None:
    """Add `lines @ lines.T`, over the first `size` columns."""
    whole = np.dot(lines, lines.T) if len(lines) > _FEW_LINES and size == _BLOCK else None
    for first in range(len(lines)):
        for second in range(first + 1):
            total = 0.0
            if whole is not None:
                total = whole[first, second]
            else:
                for row in range(size):
                    total += lines[first, row] * lines[second, row]
            products[first, second] += total
            products[second, first] = products[first, second]


@compiled(error_model="numpy", fastmath=False)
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


@dataclass(frozen=True)
class Stretches:
    """Sums of powers over long stretches of a side's rows, shared by every fit whose window holds them.

    Each kernel is a polynomial in the distance, so its weighted sums follow from unweighted sums of higher powers.
    These are what `add_moments` gives for each stretch, with no kernel and with its farthest row, at `reach`, as the
    unit of distance.
    """

    reach: Floats
    sums: Floats
    cross: Floats

    def add_moments(self, rows: int, bandwidth: float, kernel: Kernel, sums: Floats, cross: Floats) -> int:
        """Add the kernel's sums over the whole stretches among the first `rows` rows, and count the rows in those."""
        count, (a, b) = rows // STRETCH, KERNEL_SHAPES[kernel]
        units = (self.reach[:count, None] / bandwidth) ** np.arange(self.sums.shape[1])
        for total, parts in ((sums, self.sums), (cross, self.cross)):
            powers = total.shape[-1] + _KERNEL_POWERS
            plain = np.einsum("s...p,sp->...p", parts[:count, ..., :powers], units[:, :powers])
            total += plain[..., :-2] - a * plain[..., 1:-1] - b * plain[..., 2:]
        return count * STRETCH


def sum_stretches(distance: Floats, weights: Floats | None, values: Floats) -> Stretches:
    """Sum the powers over each whole stretch of a side's rows."""
    reach = distance[STRETCH - 1 :: STRETCH]
    sums = np.zeros((len(reach), 2 * _HIGHEST_ORDER + 2 + _KERNEL_POWERS))
    cross = np.zeros((len(reach), len(values), _HIGHEST_ORDER + 1 + _KERNEL_POWERS))
    weights = UNWEIGHTED if weights is None else weights
    for k, unit in enumerate(reach.tolist()):
        add_moments(
            distance[: (k + 1) * STRETCH], weights, unit or 1.0, 0.0, 0.0, values, k * STRETCH, sums[k], cross[k]
        )
    return Stretches(reach, sums, cross)
