"""The weights that a local regression gives to scores by their distance from the cutoff."""

from typing import Literal

Kernel = Literal["triangular", "uniform", "epanechnikov"]

# Inside the bandwidth each kernel is 1 - a·u - b·u², and these are (a, b).
KERNEL_SHAPES = {"triangular": (1.0, 0.0), "uniform": (0.0, 0.0), "epanechnikov": (0.0, 1.0)}
