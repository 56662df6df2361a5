"""A numeric outcome: the paired t interval, Wilcoxon's signed ranks and the Hodges-Lehmann shift."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from estimators.core.arrays import Floats, Ints
from estimators.core.intervals import critical_value, inference
from estimators.stats.ranks import average_ranks

MOST_EXACT_PAIRS = 50
LARGEST_GAMMA = 1e12
TRUSTED_DIGITS = 14


@dataclass(frozen=True)
class PairedMean:
    """A mean difference with its t interval. The error, interval and two-sided p-value are None where the differences
    do not vary."""

    estimate: float
    std_error: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    p_value: float | None = None

    @classmethod
    def with_error(cls, mean: float, error: float | None, degrees_of_freedom: float, level: float) -> Self:
        return cls(mean, **inference(mean, error, level, degrees_of_freedom)) if error else cls(mean)


def paired_differences(treated: Floats, control: Floats) -> Floats:
    """Treated minus control without the rounding error, which would rank 3.3 − 3.2 apart from 2.1 − 2.0."""
    size = np.maximum(np.maximum(np.abs(treated), np.abs(control)), 1e-290)
    scale = 10.0 ** np.maximum(TRUSTED_DIGITS - np.ceil(np.log10(size)), 0)
    return np.round((treated - control) * scale) / scale


def paired_mean(differences: Floats, level: float) -> PairedMean:
    """The paired t test and interval, from one difference for each of at least one pair, with no NaN."""
    count, scale = len(differences), float(np.abs(differences).max()) or 1.0
    # Sorted, so that the order of the rows leaves no trace in the last digits.
    scaled = np.sort(differences) / scale
    mean = float(scaled.mean()) * scale
    if np.ptp(scaled) <= 1e-12:
        return PairedMean(mean)
    return PairedMean.with_error(mean, float(scaled.std(ddof=1)) / math.sqrt(count) * scale, count - 1, level)


@dataclass(frozen=True)
class SignedRanks:
    """The test that treatment raises the outcome. As in Rosenbaum (2010), ties share their average rank, and a zero
    difference is ranked but counts for neither side."""

    ranks: Floats
    statistic: float

    @classmethod
    def of(cls, differences: Floats) -> Self:
        ranks = average_ranks(np.abs(differences))
        return cls(np.sort(ranks[differences != 0]), float(ranks[differences > 0].sum()))

    def reversed(self) -> "SignedRanks":
        """The test that treatment lowers the outcome."""
        return SignedRanks(self.ranks, float(self.ranks.sum()) - self.statistic)

    @cached_property
    def _as_extreme(self) -> Floats:
        """For each count of positive differences, how many assignments reach the statistic."""
        # Average ranks are multiples of a half. Ranking zeros can make them large, so the least is taken out.
        least = self.ranks[0] if len(self.ranks) else 0
        counts = _subset_counts((2 * (self.ranks - least)).astype(np.int64))
        positive, halves = np.arange(len(counts))[:, None], np.arange(counts.shape[1])
        return np.asarray((counts * (positive * least + halves / 2 >= self.statistic)).sum(axis=1))

    def upper_p(self, gamma: float) -> float:
        chance = gamma / (1 + gamma)
        if len(self.ranks) <= MOST_EXACT_PAIRS:
            positive = np.arange(len(self.ranks) + 1)
            return min(1.0, float(self._as_extreme @ (chance**positive * (1 / (1 + gamma)) ** positive[::-1])))
        spread = math.sqrt(chance / (1 + gamma) * (self.ranks @ self.ranks))
        return float(ndtr((chance * self.ranks.sum() - self.statistic) / spread))

    def gamma_threshold(self, alpha: float) -> float | None:
        if self.upper_p(1) > alpha:
            return None
        if self.upper_p(LARGEST_GAMMA) <= alpha:
            return LARGEST_GAMMA
        return math.exp(brentq(lambda log: self.upper_p(math.exp(log)) - alpha, 0, math.log(LARGEST_GAMMA)))


def _subset_counts(terms: Ints) -> Floats:
    """At [k, s], in how many ways k of these whole numbers sum to s."""
    counts = np.zeros((len(terms) + 1, terms.sum() + 1))
    counts[0, 0], reach = 1, 1
    for taken, term in enumerate(terms, start=1):
        counts[1 : taken + 1, term : term + reach] += counts[:taken, :reach].copy()
        reach += term
    return counts


def hodges_lehmann(
    differences: Floats, level: float, check: Callable[[], None] = lambda: None
) -> tuple[float, float | None, float | None]:
    """The median of the Walsh averages, and the shifts that the two-sided signed-rank test accepts.

    The ends are None where there are too few pairs to reject any shift.
    """
    halves = np.sort(differences) / 2
    total = len(halves) * (len(halves) + 1) // 2
    middle = [_walsh_average(halves, rank, check) for rank in {(total + 1) // 2, total // 2 + 1}]
    estimate = sum(middle) / len(middle)
    outside = _critical_rank(len(halves), level)
    if outside < 1:
        return estimate, None, None
    return estimate, _walsh_average(halves, outside, check), _walsh_average(halves, total + 1 - outside, check)


def _critical_rank(count: int, level: float) -> int:
    """How many of the signed-rank statistic's lowest values the two-sided test rejects."""
    if count <= MOST_EXACT_PAIRS:
        chances = _subset_counts(np.arange(1, count + 1)).sum(axis=0) / 2**count
        return int(np.count_nonzero(np.cumsum(chances) <= (1 - level) / 2))
    spread = math.sqrt(count * (count + 1) * (2 * count + 1) / 24)
    return math.floor(count * (count + 1) / 4 - critical_value(level) * spread + 0.5)


def _walsh_average(halves: Floats, rank: int, check: Callable[[], None]) -> float:
    """The Walsh average of this rank, from 1, by bisection: the n²/2 averages are counted and never formed."""
    own = np.arange(len(halves))
    low, high = 2 * float(halves[0]), 2 * float(halves[-1])
    while low < high:
        check()
        middle = min(low / 2 + high / 2, math.nextafter(high, -math.inf))
        ends = np.maximum(np.searchsorted(halves, middle - halves, side="right"), own)
        # Each step moves a limit to an average that occurs, so that ties end the search early.
        if (ends - own).sum() >= rank:
            some = ends > own
            high = min(middle, float((halves[some] + halves[ends[some] - 1]).max()))
        else:
            some = ends < len(halves)
            low = max(math.nextafter(middle, math.inf), float((halves[some] + halves[ends[some]]).min()))
    return high
