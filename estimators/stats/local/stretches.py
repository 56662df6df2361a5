"""Sums of powers over long stretches of a side's rows, taken once and shared by every fit whose window holds them.

Each kernel is a polynomial in the distance, so its weighted sums follow from unweighted sums of higher powers.
"""

from dataclasses import dataclass

import numpy as np

from estimators.core.arrays import Floats
from estimators.stats.local.kernels import KERNEL_SHAPES, Kernel
from estimators.stats.local.moments import UNWEIGHTED, add_moments

STRETCH = 8192
_HIGHEST_ORDER = 4
_KERNEL_POWERS = 2


@dataclass(frozen=True)
class Stretches:
    """What `moments.add_moments` gives for each stretch, with no kernel and with its farthest row, at `reach`, as the
    unit of distance."""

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
    reach = distance[STRETCH - 1 :: STRETCH]
    sums = np.zeros((len(reach), 2 * _HIGHEST_ORDER + 2 + _KERNEL_POWERS))
    cross = np.zeros((len(reach), len(values), _HIGHEST_ORDER + 1 + _KERNEL_POWERS))
    weights = UNWEIGHTED if weights is None else weights
    for k, unit in enumerate(reach.tolist()):
        add_moments(
            distance[: (k + 1) * STRETCH], weights, unit or 1.0, 0.0, 0.0, values, k * STRETCH, sums[k], cross[k]
        )
    return Stretches(reach, sums, cross)
