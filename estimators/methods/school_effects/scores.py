"""Local propensity scores (Abdulkadiroğlu, Angrist, Narita and Pathak 2022).

With one shared score and no priorities they are Propositions 2 and 3 of Abdulkadiroğlu et al. (2017).
"""

from dataclasses import dataclass

import numpy as np
from numba import njit

from estimators.core.arrays import Bools, Floats, Ints
from estimators.engines.admissions.market import pick
from estimators.methods.school_effects.hurdles import Hurdles

# Scores are rounded, so that one chance reached by two orders of multiplication is one value.
DIGITS = 12
# Each toss halves the chance of reaching the next, so later ones have nothing at stake.
_MOST_TOSSES = 20


@dataclass(frozen=True)
class LocalScores:
    """By choice. `windows` marks those where a window holds the applicant and puts an offer in doubt. `overlap`
    marks those of them where the MID's window holds the applicant too."""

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
    return (score > 0) & (score < 1)


def global_scores(hurdles: Hurdles) -> Floats:
    return hurdles.offer_chances(hurdles.share).round(DIGITS)


def local_scores(hurdles: Hurdles, in_window: Bools) -> LocalScores:
    """σλ times the chance at the school itself. `in_window` marks the conditional choices at screened schools."""
    screened = hurdles.marginal & ~hurdles.lottery
    new_mid = screened & hurdles.beyond_mid
    always = screened & hurdles.clears & ~in_window
    coin = np.where(in_window, 0.5, 1.0)
    mid_coin = pick(coin, hurdles.mid, 1.0)
    chance = hurdles.chance_once_refused(hurdles.share)
    # A choice that becomes the MID puts its own coin in place of the last MID's, so σ has one for each draw.
    passes_on = np.where(screened, np.where(new_mid, coin / mid_coin, 1) * ~always, 1 - chance)
    overlap = in_window & (mid_coin < 1)
    here = np.where(screened, new_mid * np.where(in_window, np.where(overlap, 1, 0.5), always), chance)
    score = (here * hurdles.product_before(passes_on)).round(DIGITS)
    return LocalScores(score, in_window & (score > 0), overlap & (score > 0))


def any_offer_scores(hurdles: Hurdles, in_window: Bools, running: Floats, in_sector: Bools) -> AnyOfferScores:
    """Lotteries are uniform, and each screened draw is a fair coin at one cutoff, or else is taken as it fell."""
    screened = hurdles.marginal & ~hurdles.lottery
    chance = np.where(screened, hurdles.clears & ~in_window, hurdles.chance_once_refused(hurdles.share))
    candidate = in_window & hurdles.beyond_mid
    lists = (hurdles.starts, hurdles.draw, hurdles.cutoff, in_sector)
    coin = _coins(*lists, candidate, np.abs(running), candidate | (chance > 0), chance >= 1)
    tossed = 0.5 + 0.5 * np.sign(hurdles.cutoff - pick(hurdles.cutoff, coin, np.nan))
    share = np.where(screened, np.where(coin >= 0, tossed, hurdles.clears), hurdles.share)
    people = len(hurdles.starts) - 1
    owner = np.repeat(np.arange(people), np.diff(hurdles.starts))

    def sector_chance(share: Floats) -> Floats:
        return np.bincount(owner, hurdles.offer_chances(share) * in_sector, minlength=people).astype(float)

    score, windows, stake = sector_chance(share), coin == np.arange(len(coin)), np.zeros(len(coin))
    tosses = np.flatnonzero(windows)
    turn = np.arange(len(tosses)) - np.searchsorted(owner[tosses], owner[tosses])
    for won in (tosses[turn == k] for k in range(min(turn.max(initial=-1) + 1, _MOST_TOSSES))):
        winning = share.copy()
        winning[won] = 1
        stake[won] = 2 * (sector_chance(winning) - score)[owner[won]]
    return AnyOfferScores(score.round(DIGITS), windows, stake.round(DIGITS))


@njit(cache=True, nogil=True)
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
