"""Whether winners and losers were alike before the lottery: equation 39, and Tables 3 and 4."""

import math

import numpy as np
from scipy.special import ndtri

from estimators.core.arrays import Floats
from estimators.core.result import Estimate
from estimators.lottery.latent_types import difference_columns
from estimators.lottery.ledger import FALSE_ALARM, Ledger
from estimators.lottery.lotteries import Lotteries
from estimators.lottery.moments import ROUNDING, Units


def report_balance(lotteries: Lotteries, name: str, column: Floats, tests: int, ledger: Ledger) -> None:
    """`tests` is how many such tests share the chance of a false alarm."""
    values = column[lotteries.rows]
    units = Units.of(values)
    standard = units.standardize(values)
    difference, error = _gap_within_lotteries(lotteries, standard)
    test = Estimate.normal("difference", units.scale * difference, units.scale * error, ledger.level)
    winners, losers = (
        arm.sum() / lotteries.size for arm in np.split(lotteries.weights * standard, [lotteries.winners])
    )
    ledger.add_row(
        "balance",
        variable=name,
        mean=units.origin + units.scale * standard.mean(),
        std_dev=units.scale * standard.std(ddof=1),
        mean_winners=units.origin + units.scale * winners,
        mean_losers=units.origin + units.scale * losers,
        **difference_columns(test),
        n=lotteries.size,
    )
    if _is_significant(difference, error, tests):
        ledger.caution("imbalance", name)


def presence_differs(lotteries: Lotteries, column: Floats, tests: int) -> bool:
    """Whether winning changes who has a covariate, as when it is copied from the records of those who enrolled."""
    missing = np.isnan(column[lotteries.rows]).astype(float)
    return _is_significant(*_gap_within_lotteries(lotteries, missing), tests)


def _is_significant(difference: float, error: float, tests: int) -> bool:
    return abs(difference) > -ndtri(FALSE_ALARM / tests / 2) * error


def _gap_within_lotteries(lotteries: Lotteries, values: Floats) -> tuple[float, float]:
    """The coefficient on winning with lottery fixed effects, and its HC1 or CR1 error, for values of order one.

    With one yes/no regressor the fit needs only each stratum's sum. The general routine gives the same numbers, but
    would take longer than the rest of the method together.
    """
    sums = lotteries.cell_sums(values).reshape(lotteries.count, 2, -1).sum(axis=2)
    centred_win = np.column_stack([1 - lotteries.win_rates, -lotteries.win_rates])
    spread = float((lotteries.arm_sizes * centred_win**2).sum())
    difference = float((sums * centred_win).sum()) / spread
    fitted = (sums.sum(axis=1) / lotteries.sizes)[:, None] + difference * centred_win
    scores = (values - fitted.ravel()[lotteries.stratum]) * centred_win.ravel()[lotteries.stratum]
    squares, clusters = lotteries.sum_of_squares(scores)
    parameters = 1 + (1 if _nested_in_clusters(lotteries) else lotteries.count)
    correction = clusters / (clusters - 1) * (lotteries.size - 1) / (lotteries.size - parameters)
    error = math.sqrt(squares * correction) / spread
    return (0.0, 0.0) if max(abs(difference), error) < ROUNDING else (difference, error)


def _nested_in_clusters(lotteries: Lotteries) -> bool:
    """Fixed effects that lie within clusters cost no degrees of freedom."""
    if lotteries.cluster is None or not lotteries.thin.all():
        return False
    return len(np.unique(lotteries.cluster * lotteries.count + lotteries.lottery)) == lotteries.count
