"""Bins of a score that each hold enough people to be shown."""

import numpy as np

from estimators.core.arrays import Floats, Ints
from estimators.core.result import SMALLEST_GROUP


def equal_bins(scores: Floats, count: int) -> Ints:
    """Each score's bin, of at most `count` that are about equal in size and split no tie. -1 in a bin too small."""
    if not count or not len(scores):
        return np.full(len(scores), -1)
    codes = np.searchsorted(np.sort(scores)[np.arange(1, count) * len(scores) // count], scores, side="right")
    return np.where(np.bincount(codes)[codes] >= SMALLEST_GROUP, codes, -1)
