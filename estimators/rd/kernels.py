"""The weights that a local regression gives to scores by their distance from the cutoff."""

from typing import Literal

import numpy as np

from estimators.core.arrays import Floats

Kernel = Literal["triangular", "uniform", "epanechnikov"]


def kernel_weights(kernel: Kernel, distance: Floats, bandwidth: float) -> Floats:
    """Weights up to a constant factor. Only the uniform kernel weighs a score exactly one bandwidth away."""
    reach = np.abs(distance) / bandwidth
    if kernel == "uniform":
        return (reach <= 1).astype(np.float64)
    return np.maximum(1 - (reach if kernel == "triangular" else reach**2), 0)
