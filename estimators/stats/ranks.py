"""Ranks, for the Mahalanobis distance and the signed-rank test. `scipy.stats` has them, but is slow to import."""

import numpy as np

from estimators.core.arrays import Floats


def average_ranks(values: Floats) -> Floats:
    """From 1, with tied values sharing the mean of their ranks."""
    _, positions, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts - 1) / 2)[positions]
