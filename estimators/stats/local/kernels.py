"""The weights that a local regression gives to scores by their distance from the cutoff."""

from typing import Literal

import numpy as np

from estimators.core.arrays import Floats

Kernel = Literal["triangular", "uniform", "epanechnikov"]

# Inside the bandwidth each kernel is 1 - a·u - b·u², and these are (a, b).
KERNEL_SHAPES = {"triangular": (1.0, 0.0), "uniform": (0.0, 0.0), "epanechnikov": (0.0, 1.0)}


def kernel_weights(kernel: Kernel, distance: Floats, bandwidth: float) -> Floats:
    """Weigh each distance from the cutoff, up to a constant factor.

    Only the uniform kernel weighs a score exactly one bandwidth away.
    """
    reach = np.abs(distance) / bandwidth
    a, b = KERNEL_SHAPES[kernel]
    return np.where(reach <= 1, 1 - reach * (a + b * reach), 0.0)
