"""Each seat block's cutoff, who clears it, and each school's sharp sample.

A cutoff is the standing of the last applicant admitted. Reaching it clears it.
"""

from dataclasses import dataclass

import numpy as np

from estimators.core.arrays import Bools, Floats, Ints
from estimators.engines.admissions.deferred_acceptance import Assignment
from estimators.engines.admissions.market import UNRANKED, Market, pick, split_by

# The standing that a block asks for when it admits nobody, and when it has seats left.
NOBODY = -1
ANYONE = UNRANKED - 1


@dataclass(frozen=True)
class Cutoffs:
    """The seats, offers and last applicant admitted of every seat block.

    Arrays of [intake, block]; a *cutoff* is a position in them once flattened.

    `last` is the choice of the last applicant admitted. It is -1 where there is no cutoff, because the block admits
    nobody or has seats left. `filled` is false where it takes anyone, so among real offers it is true of a block that
    stopped at a cutoff short of its seats. `seats` counts released seats both in their own block and in the last.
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

    def in_users_units(self, market: Market) -> Floats:
        """The tie-breaker at each cutoff as the user wrote it, or NaN."""
        return market.signs()[:, None] * self.value(market)

    def percentile(self, market: Market) -> Floats:
        """The percentage of a lottery's numbers that reach each cutoff. It is NaN for a score."""
        return 100 * shares_reaching(market, np.where(market.by_lottery()[:, None], self.last, -1))

    def priority(self, market: Market) -> Floats:
        """The marginal priority at each cutoff, or NaN."""
        return pick(market.choices.priority, self.last, np.nan)


def replay_cutoffs(market: Market, assignment: Assignment) -> Cutoffs:
    """Find the cutoffs that an assignment leaves."""
    seats = market.seats.counts.copy()
    placed = assignment.choice >= 0
    choice = assignment.choice[placed]
    cutoff = market.choices.intake[choice] * seats.shape[1] + assignment.block[placed]
    offers = np.bincount(cutoff, minlength=seats.size).reshape(seats.shape)
    if market.seats.release:
        seats[:, -1] += np.maximum(seats - offers, 0)[:, market.seats.reserved].sum(axis=1)
    order, worst, last = market.ranking.order[choice], np.full(seats.size, -1), np.full(seats.size, -1)
    np.maximum.at(worst, cutoff, order)
    is_last = order == worst[cutoff]
    last[cutoff[is_last]] = choice[is_last]
    filled = offers >= seats
    return Cutoffs(seats, offers, filled, unless_guaranteed(market, np.where(filled, last.reshape(seats.shape), -1)))


def unless_guaranteed(market: Market, last: Ints) -> Ints:
    """A block whose last seat went to a guarantee has no cutoff: it admits nobody else."""
    return np.where(pick(market.choices.guaranteed, last, False), -1, last)


def draws_of(market: Market) -> Ints:
    """Number each intake's tie-breaker: one in each market if it is shared, else one at each intake."""
    intakes, count = market.intakes, len(market.tie_breakers)
    shared = np.array([rule.shared for rule in market.tie_breakers])[intakes.tie_breaker]
    keys = np.where(shared, intakes.market * count + intakes.tie_breaker, -1 - np.arange(len(intakes)))
    return np.unique(keys, return_inverse=True)[1]


def shares_reaching(market: Market, choice: Ints) -> Floats:
    """For each of these choices, the share of all who hold a value of its draw whose value is as good. NaN for -1."""
    intakes, draws, value = market.intakes, draws_of(market), market.ranking.value
    asked, shares = choice.ravel(), np.full(choice.size, np.nan)
    people_from = np.searchsorted(market.people.market.codes, np.arange(len(market.people.market.names) + 1))
    entrants: dict[int, Ints] = {}
    held = np.flatnonzero(~np.isnan(pick(value, asked, np.nan)))
    for own in split_by(held, draws[market.choices.intake[asked]]).values():
        intake = market.choices.intake[asked[own[0]]]
        place, values = intakes.market[intake], market.tie_breakers[intakes.tie_breaker[intake]].values
        if values is None:
            entrants = entrants or split_by(np.arange(len(value)), market.choices.intake)
        pool = value[entrants[intake]] if values is None else values[people_from[place] : people_from[place + 1]]
        pool = np.sort(pool[~np.isnan(pool)])
        shares[own] = np.searchsorted(pool, value[asked[own]], side="right") / len(pool)
    return shares.reshape(choice.shape)


@dataclass(frozen=True)
class Qualification:
    """What the cutoffs imply. `offer` is each applicant's best choice that they clear, or -1: the instrument.

    The rest is by choice. `cutoff` is the applicant's own, the most forgiving among the blocks open to them.
    `running` is the tie-breaker's distance from it in the user's units, turned so that 0 or more reaches it. It is
    NaN unless the tie-breaker decides: the block has a cutoff and the applicant has the marginal priority.
    `sharp` marks the choices before which no school is cleared.
    """

    offer: Ints
    cutoff: Ints
    clears: Bools
    running: Floats
    sharp: Bools


def qualify(market: Market, cutoffs: Cutoffs) -> Qualification:
    """Find who clears which cutoff, and the offer that this implies."""
    choices, seats = market.choices, market.seats
    asked = cutoffs.standing(market)
    forgiving = np.column_stack([np.where(blocks, asked, NOBODY - 1).argmax(axis=1) for blocks in seats.open_to])
    cutoff = choices.intake * asked.shape[1] + forgiving[choices.intake, seats.group[choices.applicant]]
    clears = (market.ranking.standing <= asked.ravel()[cutoff]) | choices.guaranteed
    with np.errstate(over="ignore"):
        running = cutoffs.value(market).ravel()[cutoff] - market.ranking.value
    running[choices.guaranteed] = np.nan
    if market.has_priorities:
        running[choices.priority != cutoffs.priority(market).ravel()[cutoff]] = np.nan
    offer = choices.first(clears)
    sharp = np.arange(len(choices)) <= np.where(offer < 0, len(choices), offer)[choices.applicant]
    return Qualification(offer, cutoff, clears, running, sharp)


def sharp_samples(market: Market, qualification: Qualification) -> tuple[Bools, Ints]:
    """Mark the choices that are offered if and only if they clear their cutoff (Rokkanen 2015, appendix B).

    That leaves out anyone whose priority alone settles the matter. The second array gives, for each marked choice, the
    school that its applicant would be offered without that one. It is -1 for none, and for the other choices.
    """
    choices = market.choices
    members = qualification.sharp & ~np.isnan(qualification.running)
    runner_up = choices.first(qualification.clears & ~qualification.sharp)
    next_best = np.where(qualification.clears, runner_up[choices.applicant], qualification.offer[choices.applicant])
    return members, np.where(members, market.school_of(next_best), -1)
