"""Local propensity scores (Abdulkadiroğlu, Angrist, Narita and Pathak 2022), and the cutoffs that they rest on.

The MID, or most informative disqualification, is the most forgiving cutoff among the schools that an applicant prefers.
With one shared score and no priorities, the scores are Propositions 2 and 3 of Abdulkadiroğlu et al. (2017).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.jit import compiled
from estimators.engines.admissions.cutoffs import draws_of, shares_reaching
from estimators.engines.admissions.market import pick, split_by
from estimators.engines.admissions.mechanism import Mechanism

# Scores are rounded, so that one chance reached by two orders of multiplication is one value.
DIGITS = 12
# Each toss halves the chance of reaching the next, so later ones have nothing at stake.
_MOST_TOSSES = 20


@dataclass(frozen=True)
class ChoiceCutoffs:
    """What each choice asks of its applicant: its cutoff, and the MID before it. None of it depends on a bandwidth.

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


def find_choice_cutoffs(mechanism: Mechanism) -> ChoiceCutoffs:
    """Find each choice's cutoff and MID."""
    market, qualification = mechanism.market, mechanism.qualification
    intake, draws = market.choices.intake, draws_of(market)
    values = mechanism.cutoffs.value(market)
    marginal = ~np.isnan(qualification.running)
    cutoff = np.where(marginal, values.ravel()[qualification.cutoff], np.nan)
    share = np.where(
        marginal, shares_reaching(market, mechanism.cutoffs.last).ravel()[qualification.cutoff], qualification.clears
    )
    mid = _mids(market.choices.starts, draws[intake], cutoff, np.full(draws.max() + 1, -1))
    lottery = market.by_lottery()[intake]
    faced = np.flatnonzero(np.bincount(qualification.cutoff[marginal]))
    by_draw = split_by(faced, np.repeat(draws, values.shape[1]))
    own = {draw: values.ravel()[each] for draw, each in by_draw.items()}
    return ChoiceCutoffs(market.choices.starts, draws[intake], lottery, qualification.clears, cutoff, share, mid, own)


@compiled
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


@compiled
def _product_before(starts: Ints, factors: Floats) -> Floats:
    products = np.empty(len(factors))
    for person in range(len(starts) - 1):
        product = 1.0
        for choice in range(starts[person], starts[person + 1]):
            products[choice] = product
            product *= factors[choice]
    return products


@dataclass(frozen=True)
class LocalScores:
    """Each choice's local chance of an offer. `windows` marks the choices where a window holds the applicant and puts
    an offer in doubt. `overlap` marks those of them where the MID's window holds the applicant too."""

    score: Floats
    windows: Bools
    overlap: Bools


@dataclass(frozen=True)
class AnyOfferScores:
    """Each applicant's chance of a sector offer. `windows` marks the choices at whose cutoffs a coin is tossed,
    and `stake` is what winning that toss adds to the chance, against losing it."""

    score: Floats
    windows: Bools
    stake: Floats


def is_uncertain(score: Floats) -> Bools:
    """Whether each chance lies strictly between 0 and 1."""
    return (score > 0) & (score < 1)


def global_scores(cutoffs: ChoiceCutoffs) -> Floats:
    """Each choice's chance of an offer if every tie-breaker were a lottery (Proposition 1)."""
    return cutoffs.offer_chances(cutoffs.share).round(DIGITS)


def local_scores(cutoffs: ChoiceCutoffs, in_window: Bools) -> LocalScores:
    """Each choice's local score: σλ times the chance at the school itself. `in_window` marks the choices near a
    screened cutoff."""
    screened = cutoffs.marginal & ~cutoffs.lottery
    new_mid = screened & cutoffs.beyond_mid
    always = screened & cutoffs.clears & ~in_window
    coin = np.where(in_window, 0.5, 1.0)
    mid_coin = pick(coin, cutoffs.mid, 1.0)
    chance = cutoffs.chance_once_refused(cutoffs.share)
    # A choice that becomes the MID puts its own coin in place of the last MID's, so σ has one for each draw.
    passes_on = np.where(screened, np.where(new_mid, coin / mid_coin, 1) * ~always, 1 - chance)
    overlap = in_window & (mid_coin < 1)
    here = np.where(screened, new_mid * np.where(in_window, np.where(overlap, 1, 0.5), always), chance)
    score = (here * cutoffs.product_before(passes_on)).round(DIGITS)
    return LocalScores(score, in_window & (score > 0), overlap & (score > 0))


def any_offer_scores(cutoffs: ChoiceCutoffs, in_window: Bools, running: Floats, in_sector: Bools) -> AnyOfferScores:
    """Each applicant's chance of any sector offer. Lotteries are uniform, and each screened draw is a fair coin at one
    cutoff, or else is taken as it fell."""
    screened = cutoffs.marginal & ~cutoffs.lottery
    chance = np.where(screened, cutoffs.clears & ~in_window, cutoffs.chance_once_refused(cutoffs.share))
    candidate = in_window & cutoffs.beyond_mid
    lists = (cutoffs.starts, cutoffs.draw, cutoffs.cutoff, in_sector)
    coin = _coins(*lists, candidate, np.abs(running), candidate | (chance > 0), chance >= 1)
    tossed = 0.5 + 0.5 * np.sign(cutoffs.cutoff - pick(cutoffs.cutoff, coin, np.nan))
    share = np.where(screened, np.where(coin >= 0, tossed, cutoffs.clears), cutoffs.share)
    people = len(cutoffs.starts) - 1
    owner = np.repeat(np.arange(people), np.diff(cutoffs.starts))

    def sector_chance(share: Floats) -> Floats:
        return np.bincount(owner, cutoffs.offer_chances(share) * in_sector, minlength=people).astype(float)

    score, windows, stake = sector_chance(share), coin == np.arange(len(coin)), np.zeros(len(coin))
    tosses = np.flatnonzero(windows)
    turn = np.arange(len(tosses)) - np.searchsorted(owner[tosses], owner[tosses])
    for won in (tosses[turn == k] for k in range(min(turn.max(initial=-1) + 1, _MOST_TOSSES))):
        winning = share.copy()
        winning[won] = 1
        stake[won] = 2 * (sector_chance(winning) - score)[owner[won]]
    return AnyOfferScores(score.round(DIGITS), windows, stake.round(DIGITS))


@compiled
def _coins(
    starts: Ints,
    draw: Ints,
    cutoff: Floats,
    in_sector: Bools,
    candidate: Bools,
    distance: Floats,
    possible: Bools,
    certain: Bools,
) -> Ints:
    """For each choice, the nearest candidate on its draw that can change whether a sector offer is made, or -1.

    A candidate can if no preferred choice is certain, and some fate of one who just misses it lies on the other side
    of the sector's edge. Cutoffs on its own draw are judged from where it stands, and the others as they are.
    """
    coin = np.empty(len(draw), dtype=np.int64)
    coin[:] = -1
    for person in range(len(starts) - 1):
        first, end = starts[person], starts[person + 1]
        for choice in range(first, end):
            if not candidate[choice] or (coin[choice] >= 0 and distance[coin[choice]] <= distance[choice]):
                continue
            # If the list runs out there is no offer, which lies outside the sector.
            matters = in_sector[choice]
            for other in range(first, end):
                on_draw = draw[other] == draw[choice] and not np.isnan(cutoff[other])
                sure = cutoff[other] > cutoff[choice] if on_draw else certain[other]
                may = sure if on_draw else possible[other]
                if other > choice and may and in_sector[other] != in_sector[choice]:
                    matters = True
                    break
                if sure:
                    matters = False
                    break
            for other in range(first, end):
                if matters and draw[other] == draw[choice]:
                    coin[other] = choice
    return coin
