"""The win rate, and what winning does to staying (Propositions 4 and 5)."""

import math
from dataclasses import replace

import numpy as np

from estimators.methods.lottery.data import Cell
from estimators.methods.lottery.latent_types import CELLS_OF_TYPE, by_type
from estimators.methods.lottery.ledger import Ledger, uncertainty
from estimators.methods.lottery.lotteries import Lotteries
from estimators.methods.lottery.moments import Quantity, Units
from estimators.methods.lottery.small_samples import steady_shares
from estimators.output.effect_sizes import Yardstick
from estimators.stats.robust_sets import WEAK_F


def report_win_rate(lotteries: Lotteries, ledger: Ledger) -> None:
    """Equation 25."""
    rate = lotteries.winners / lotteries.size
    scores = (np.arange(lotteries.size) < lotteries.winners) - rate
    totals = scores if lotteries.cluster is None else np.bincount(lotteries.cluster, scores)
    error = math.sqrt(totals @ totals * lotteries.clusters / (lotteries.clusters - 1)) / lotteries.size
    found = uncertainty(rate, error, lotteries.freedom, ledger.level)
    ledger.add("win_rate", None, lotteries.size, estimate=rate, smallest_group=lotteries.smaller_arm, **found)


def report_retention(lotteries: Lotteries, lucky: int | None, ledger: Ledger) -> None:
    """With `student`, `lucky` counts the winners who could have lost, in the risk sets that were set aside too."""
    n, fewest = lotteries.size, lotteries.smaller_arm
    moments = lotteries.moments([lotteries.for_each_row(lotteries.win_rates**power) for power in (1, 0.5)])
    at_risk = by_type(moments)["at_risk"]
    take_up = moments.of(Cell.WON_ATTENDED) - moments.of(Cell.LOST_ATTENDED)
    steadied = steady_shares(lotteries, moments, CELLS_OF_TYPE["at_risk"], ledger.level)
    ledger.add("retention_itt", at_risk, n, steadied=at_risk.on(steadied), smallest_group=fewest)
    losers_stay = moments.of([Cell.LOST_ATTENDED, Cell.LOST_STAYED]).value
    ledger.yardsticks["retention_itt", None] = Yardstick(losers_stay, yes_no=True)
    ledger.add_ratio(
        "retention_per_seat",
        at_risk,
        take_up,
        n,
        steadied=steadied,
        method="anderson_rubin",
        defined=take_up.value != 0,
        smallest_group=fewest,
    )
    if take_up.f < WEAK_F:
        ledger.caution("weak_first_stage" if take_up.value else "no_first_stage", "retention_per_seat")
    # Σⱼ winnersⱼ·rⱼ is n times the at-risk type's total of wⱼ, a rate that the lottery's seats fix.
    retained, rate = by_type(moments, 1)["at_risk"], lotteries.winners / n
    # The part that a common win rate would give is steadied as the share is.
    for_interval = retained.on(steadied) + (at_risk.on(steadied).value - at_risk.value) * rate
    # The count among the very families who won is missed by Σⱼ winnersⱼ × (the winners' unseen rate of leaving had
    # they lost, less the losers' rate). That has the variance of the losers' leaving weighted by √wⱼ. The interval
    # takes the larger of the two errors, and so holds for the count as well as for its expectation.
    if moments.of(Cell.LOST_LEFT, 2).std_error > for_interval.std_error > 0:
        stretch = moments.of(Cell.LOST_LEFT, 2).std_error / for_interval.std_error
        for_interval = replace(for_interval, gradient=stretch * for_interval.gradient)
    if lucky is None:
        ledger.add("students_retained", retained, n, Units(scale=n), for_interval, smallest_group=fewest)
        return
    widened = _with_unseen_winners(for_interval, lotteries, lucky)
    ledger.add(
        "students_retained", retained, n, Units(scale=n * lucky / lotteries.winners), widened, smallest_group=fewest
    )
    ledger.add("students_retained_compared", retained, n, Units(scale=n), for_interval, smallest_group=fewest)


def _with_unseen_winners(retained: Quantity, lotteries: Lotteries, lucky: int) -> Quantity:
    """Small risk sets often hold no loser by chance, and their winners are taken to be like the other winners. How
    many of them are at risk is then binomial, which adds to the error."""
    if not retained.std_error:
        return retained
    per_winner = lotteries.size / lotteries.winners
    share, error = np.clip(retained.value * per_winner, 0, 1), retained.std_error * per_winner * lucky
    stretch = math.sqrt(1 + (lucky - lotteries.winners) * share * (1 - share) / error**2)
    return replace(retained, gradient=stretch * retained.gradient)
