"""What each choice asks of the applicant: its cutoff, and the most informative disqualification (MID) before it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit

from estimators.core.arrays import Bools, Floats, Ints
from estimators.engines.admissions.market import Market, pick
from estimators.engines.admissions.mechanism import Mechanism
from estimators.methods.school_effects.windows import split_by


@dataclass(frozen=True)
class Hurdles:
    """By choice. None of it depends on a bandwidth.

    `draw` numbers the separate tie-breakers: one in each market if it is shared, else one at each intake. `cutoff`
    is the applicant's own, with lower better, and NaN where their priority or the seats settle the matter. `share`
    is the part of the tie-breaker's pooled distribution that clears it, or else 0 or 1. `mid` is the preferred choice
    on the same draw whose cutoff is the most forgiving, or -1. `cutoffs_of` lists, by draw, the cutoffs that are
    someone's own.
    """

    starts: Ints
    draw: Ints
    lottery: Bools
    clears: Bools
    cutoff: Floats
    share: Floats
    mid: Ints
    cutoffs_of: dict[int, Floats]

    @cached_property
    def marginal(self) -> Bools:
        return ~np.isnan(self.cutoff)

    @cached_property
    def beyond_mid(self) -> Bools:
        """The marginal choices whose cutoff is more forgiving than the MID, so that some value earns their offer."""
        return self.cutoff > pick(self.cutoff, self.mid, -np.inf)

    def chance_once_refused(self, share: Floats) -> Floats:
        """max(0, (τ - MID) / (1 - MID)): the chance of clearing each choice, for one who clears none before it."""
        mid = pick(share, self.mid, 0.0)
        return np.maximum(share - mid, 0) / np.where(mid < 1, 1 - mid, 1)

    def product_before(self, factors: Floats) -> Floats:
        """For each choice, the product of the factors of those that the applicant prefers."""
        return _product_before(self.starts, factors)

    def offer_chances(self, share: Floats) -> Floats:
        """Proposition 1: the chance of each offer when the draws are independent and `share` of each clears."""
        chance = self.chance_once_refused(share)
        return chance * self.product_before(1 - chance)


def find_hurdles(mechanism: Mechanism) -> Hurdles:
    market, qualification = mechanism.market, mechanism.qualification
    intake, draws = market.choices.intake, _draws(market)
    values = mechanism.cutoffs.value(market)
    marginal = ~np.isnan(qualification.running)
    cutoff = np.where(marginal, values.ravel()[qualification.cutoff], np.nan)
    share = np.where(marginal, _shares(market, draws, values).ravel()[qualification.cutoff], qualification.clears)
    mid = _mids(market.choices.starts, draws[intake], cutoff, np.full(draws.max() + 1, -1))
    lottery = market.by_lottery()[intake]
    faced = np.flatnonzero(np.bincount(qualification.cutoff[marginal]))
    by_draw = split_by(faced, np.repeat(draws, values.shape[1]))
    cutoffs_of = {draw: values.ravel()[own] for draw, own in by_draw.items()}
    return Hurdles(market.choices.starts, draws[intake], lottery, qualification.clears, cutoff, share, mid, cutoffs_of)


def _draws(market: Market) -> Ints:
    intakes, count = market.intakes, len(market.tie_breakers)
    shared = np.array([rule.shared for rule in market.tie_breakers])[intakes.tie_breaker]
    keys = np.where(shared, intakes.market * count + intakes.tie_breaker, -1 - np.arange(len(intakes)))
    return np.unique(keys, return_inverse=True)[1]


def _shares(market: Market, draws: Ints, cutoffs: Floats) -> Floats:
    """For each intake and block, the share of all who hold a value of its draw that reach the cutoff."""
    intakes, shares = market.intakes, np.zeros(cutoffs.shape)
    people_from = np.searchsorted(market.people.market.codes, np.arange(len(market.people.market.names) + 1))
    by_intake = np.argsort(market.choices.intake)
    choices_from = np.searchsorted(market.choices.intake[by_intake], np.arange(len(intakes) + 1))
    for draw in np.unique(draws[~np.isnan(cutoffs).all(axis=1)]):
        users = np.flatnonzero(draws == draw)
        first, place = users[0], intakes.market[users[0]]
        values = market.tie_breakers[intakes.tie_breaker[first]].values
        if values is None:
            pool = market.ranking.value[by_intake[choices_from[first] : choices_from[first + 1]]]
        else:
            pool = values[people_from[place] : people_from[place + 1]]
        pool = np.sort(pool[~np.isnan(pool)])
        shares[users] = np.searchsorted(pool, cutoffs[users], side="right") / len(pool)
    return shares


@njit(cache=True, nogil=True)
def _mids(starts: Ints, draw: Ints, cutoff: Floats, setter: Ints) -> Ints:
    """`setter` holds each draw's latest MID, which is stale if it lies before this applicant's list."""
    mid = np.empty(len(draw), dtype=np.int64)
    for person in range(len(starts) - 1):
        for choice in range(starts[person], starts[person + 1]):
            known = setter[draw[choice]]
            mid[choice] = known if known >= starts[person] else -1
            if not np.isnan(cutoff[choice]) and (mid[choice] < 0 or cutoff[choice] > cutoff[known]):
                setter[draw[choice]] = choice
    return mid


@njit(cache=True, nogil=True)
def _product_before(starts: Ints, factors: Floats) -> Floats:
    products = np.empty(len(factors))
    for person in range(len(starts) - 1):
        product = 1.0
        for choice in range(starts[person], starts[person + 1]):
            products[choice] = product
            product *= factors[choice]
    return products
