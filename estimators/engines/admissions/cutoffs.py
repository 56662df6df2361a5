"""Each seat block's cutoff: the standing of the last applicant admitted. Reaching it clears it."""

from dataclasses import dataclass

import numpy as np

from estimators.core.arrays import Bools, Floats, Ints
from estimators.engines.admissions.engine import Assignment
from estimators.engines.admissions.market import UNRANKED, Market, pick

# The standing that a block asks for when it admits nobody, and when it has seats left.
NOBODY = -1
ANYONE = UNRANKED - 1


@dataclass(frozen=True)
class Cutoffs:
    """Arrays of [intake, block]; a *cutoff* is a position in them once flattened.

    `last` is the choice of the last applicant admitted. It is -1 where there is no cutoff, because the block
    admits nobody or has seats left. `filled` is false where it takes anyone, so among real offers it is true of a
    block that stopped at a cutoff short of its seats. `seats` counts released seats both in their own block and in
    the last.
    """

    seats: Ints
    offers: Ints
    filled: Bools
    last: Ints

    def standing(self, market: Market) -> Ints:
        """The worst standing that clears each block."""
        return np.where(self.filled, pick(market.ranking.standing, self.last, NOBODY), ANYONE)

    def value(self, market: Market) -> Floats:
        """The tie-breaker at each cutoff, with lower better, or NaN."""
        return pick(market.ranking.value, self.last, np.nan)

    def priority(self, market: Market) -> Floats:
        """The marginal priority at each cutoff, or NaN."""
        return pick(market.choices.priority, self.last, np.nan)


def replay_cutoffs(market: Market, assignment: Assignment) -> Cutoffs:
    seats = market.seats.counts.copy()
    placed = assignment.choice >= 0
    choice = assignment.choice[placed]
    cutoff = market.choices.intake[choice] * seats.shape[1] + assignment.block[placed]
    offers = np.bincount(cutoff, minlength=seats.size).reshape(seats.shape)
    if market.seats.release:
        seats[:, -1] += (seats - offers)[:, market.seats.reserved].sum(axis=1)
    order, worst, last = market.ranking.order[choice], np.full(seats.size, -1), np.full(seats.size, -1)
    np.maximum.at(worst, cutoff, order)
    is_last = order == worst[cutoff]
    last[cutoff[is_last]] = choice[is_last]
    filled = offers == seats
    return Cutoffs(seats, offers, filled, np.where(filled, last.reshape(seats.shape), -1))
