"""A yes/no outcome: McNemar's exact test, Rosenbaum's Γ and the attributable effect."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import brentq
from scipy.special import betainc, betaincinv, ndtr

from estimators.core.arrays import Floats
from estimators.core.intervals import critical_value


@dataclass(frozen=True)
class PairCounts:
    """The pairs by who had the outcome (Table 2). Tests are of the alternative that treatment raises it."""

    neither: int
    control_only: int
    treated_only: int
    both: int

    @classmethod
    def of(cls, treated: Floats, control: Floats) -> Self:
        return cls(*np.bincount((2 * treated + control).astype(np.int64), minlength=4).tolist())

    @property
    def pairs(self) -> int:
        return self.neither + self.discordant + self.both

    @property
    def discordant(self) -> int:
        return self.treated_only + self.control_only

    @property
    def excess(self) -> int:
        return self.treated_only - self.control_only

    def reversed(self) -> "PairCounts":
        """The counts with yes and no exchanged, which turns the alternative `less` into `greater`."""
        return PairCounts(self.both, self.treated_only, self.control_only, self.neither)

    def upper_p(self, gamma: float) -> float:
        """The largest p-value of McNemar's one-sided exact test under a hidden bias of `gamma`, in odds."""
        if self.treated_only == 0:
            return 1.0
        # A binomial tail is an incomplete beta function of the chance of success.
        return float(betainc(self.treated_only, self.control_only + 1, gamma / (1 + gamma)))

    def gamma_threshold(self, alpha: float) -> float | None:
        """The hidden bias at which the test stops rejecting at `alpha`, or None if it never rejects."""
        if self.upper_p(1) > alpha:
            return None
        chance = float(betaincinv(self.treated_only, self.control_only + 1, alpha))
        return chance / (1 - chance)

    def two_sided_p(self) -> float:
        return min(1.0, 2 * self.upper_p(1), 2 * self.reversed().upper_p(1))

    def without(self, caused: int) -> "PairCounts":
        """The counts once this many treated outcomes are taken away, in the way that is hardest to reject.

        Every split leaves the same excess, and taking from concordant pairs first gives it the most variance.
        """
        from_both = min(caused, self.both)
        from_treated = caused - from_both
        return PairCounts(
            self.neither + from_treated,
            self.control_only + from_both,
            self.treated_only - from_treated,
            self.both - from_both,
        )


def attributable_bounds(counts: PairCounts, alpha: float) -> tuple[int, int] | None:
    """The least and the greatest number of outcomes caused that one-sided tests at `alpha` accept.

    None when even zero is too many, which rejects the premise that treatment prevents no outcome.
    """
    possible = range(counts.both + counts.treated_only + 1)
    least = bisect_left(possible, True, key=lambda caused: counts.without(caused).upper_p(1) > alpha)
    too_many = bisect_left(possible, True, key=lambda caused: counts.without(caused).reversed().upper_p(1) <= alpha)
    return (least, too_many - 1) if too_many else None


def risk_difference_error(counts: PairCounts) -> float:
    """The standard error of the difference in rates, treated minus control."""
    return math.sqrt(counts.discordant - counts.excess**2 / counts.pairs) / counts.pairs


def risk_difference_interval(counts: PairCounts, level: float) -> tuple[float, float]:
    """Tango's (1998) score interval, which keeps its level with few discordant pairs, or none."""
    critical = critical_value(level)
    return -_score_upper_limit(counts.reversed(), critical), _score_upper_limit(counts, critical)


def score_upper_p(counts: PairCounts) -> float:
    """The one-sided p-value of the test that Tango's interval inverts, which at zero is McNemar's normal test."""
    return float(ndtr(-counts.excess / math.sqrt(counts.discordant or 1)))


def _score_upper_limit(counts: PairCounts, critical: float) -> float:
    pairs, excess = counts.pairs, counts.excess

    def beyond(delta: float) -> float:
        linear = delta * (2 * pairs - excess) - counts.discordant
        root = math.sqrt(max(0, linear**2 + 8 * pairs * counts.control_only * delta * (1 - delta)))
        control_only_share = (root - linear) / (4 * pairs)
        variance = max(0, pairs * (2 * control_only_share + delta * (1 - delta)))
        return pairs * delta - excess - critical * math.sqrt(variance)

    start = (excess + 0.01) / pairs
    if excess == pairs or beyond(start) >= 0:
        return excess / pairs
    return float(brentq(beyond, start, 1, xtol=1e-15))
