"""The win rate, and what winning does to staying (Propositions 4 and 5)."""

import math

import numpy as np

from estimators.core.result import Estimate
from estimators.lottery.applicants import Cell
from estimators.lottery.latent_types import by_type
from estimators.lottery.ledger import WEAK_F, Ledger
from estimators.lottery.lotteries import Lotteries
from estimators.lottery.moments import Units


def report_win_rate(lotteries: Lotteries, ledger: Ledger) -> None:
    """Equation 25."""
    rate = lotteries.winners / lotteries.size
    squares = lotteries.clustered_squares(np.where(np.arange(lotteries.size) < lotteries.winners, 1 - rate, -rate))
    error = math.sqrt(squares * lotteries.clusters / (lotteries.clusters - 1)) / lotteries.size
    row = Estimate.normal(
        "win_rate",
        rate,
        error,
        ledger.level,
        group=ledger.group,
        n=lotteries.size,
        smallest_group=lotteries.smaller_arm,
    )
    ledger.estimates.append(row)


def report_retention(lotteries: Lotteries, ledger: Ledger) -> None:
    n, fewest = lotteries.size, lotteries.smaller_arm
    moments = lotteries.moments([lotteries.for_each_row(lotteries.win_rates)])
    at_risk = by_type(moments)["at_risk"]
    take_up = moments.of(Cell.WON_ATTENDED) - moments.of(Cell.LOST_ATTENDED)
    ledger.add("retention_itt", at_risk, n, smallest_group=fewest)
    ledger.add_ratio(
        "retention_per_seat",
        at_risk,
        take_up,
        n,
        method="anderson_rubin",
        defined=take_up.value != 0,
        smallest_group=fewest,
    )
    if take_up.f < WEAK_F:
        ledger.caution("weak_first_stage" if take_up.value else "no_first_stage", "retention_per_seat")
    # Σⱼ winnersⱼ·rⱼ is n times the at-risk type's total of wⱼ, a rate that the lottery's seats fix.
    ledger.add("students_retained", by_type(moments, 1)["at_risk"], n, Units(scale=n), smallest_group=fewest)
