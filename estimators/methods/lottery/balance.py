"""Whether winners and losers were alike before the lottery: equation 39, and Tables 3 and 4."""

import math
from dataclasses import dataclass

import numpy as np

from estimators.core.arrays import Bools, Floats
from estimators.methods.lottery.cluster_sums import add_scores
from estimators.methods.lottery.ledger import Ledger, uncertainty
from estimators.methods.lottery.lotteries import Lotteries
from estimators.methods.lottery.moments import ROUNDING, Variable, critical_value
from estimators.methods.lottery.variance import by_arm


@dataclass(frozen=True)
class Gap:
    """The coefficient on winning with lottery fixed effects. `error` is HC1 or CR1, and `shuffled_error` is the
    coefficient's exact spread over redraws of each lottery."""

    difference: float
    error: float
    shuffled_error: float

    def is_significant(self, false_alarm: float, freedom: float) -> bool:
        """For a rare trait, `error` is far too small when the smaller arm happens to lack it, and `shuffled_error`
        when that arm happens to hold it. So both must agree."""
        return abs(self.difference) > critical_value(1 - false_alarm, freedom) * max(self.error, self.shuffled_error)


def report_balance(lotteries: Lotteries, variable: Variable, false_alarm: float, ledger: Ledger) -> None:
    units, n = variable.units, lotteries.size
    sums, squares = (by_arm(lotteries.cell_sums(power)) for power in (variable.values, variable.values**2))
    gap = _gap_within_lotteries(lotteries, variable.values, sums, squares)
    difference = units.scale * gap.difference
    winners, losers = lotteries.sizes @ (sums / lotteries.arm_sizes) / n
    ledger.add_row(
        "balance",
        variable=variable.name,
        mean=units.restore(sums.sum() / n),
        std_dev=units.scale * math.sqrt(max(squares.sum() - sums.sum() ** 2 / n, 0) / (n - 1)),
        mean_winners=units.restore(winners),
        mean_losers=units.restore(losers),
        difference=difference,
        **uncertainty(difference, units.scale * gap.error, lotteries.freedom, ledger.level),
        n=n,
        smallest_group=lotteries.smaller_arm,
    )
    if gap.is_significant(false_alarm, lotteries.freedom):
        ledger.caution("imbalance", variable.name)


def presence_differs(lotteries: Lotteries, missing: Bools, false_alarm: float) -> bool:
    """Whether winning changes who has a covariate, as when it is copied from the records of those who enrolled."""
    values = missing.astype(float)
    counts = by_arm(lotteries.cell_sums(values))
    return _gap_within_lotteries(lotteries, values, counts, counts).is_significant(false_alarm, lotteries.freedom)


def _gap_within_lotteries(lotteries: Lotteries, values: Floats, sums: Floats, squares: Floats) -> Gap:
    """`sums` and `squares` are those of the values in each arm of each lottery.

    With one yes/no regressor the fit needs little else. The general routine gives the same numbers, but would take
    longer than the rest of the method together.
    """
    means = sums.sum(axis=1) / lotteries.sizes
    variation = squares.sum(axis=1) - lotteries.sizes * means**2
    if variation.sum() <= ROUNDING * squares.sum():
        return Gap(0.0, 0.0, 0.0)
    centred_win = np.column_stack([1 - lotteries.win_rates, -lotteries.win_rates])
    spreads = (lotteries.arm_sizes * centred_win**2).sum(axis=1)
    difference = (sums * centred_win).sum() / spreads.sum()
    fitted = means[:, None] + difference * centred_win
    if lotteries.cluster is None:
        meat = (centred_win**2 * (squares - 2 * fitted * sums + lotteries.arm_sizes * fitted**2)).sum()
    else:
        scores = np.zeros(lotteries.cluster.max() + 1)
        add_scores(lotteries.cluster, lotteries.slot, values, fitted.ravel(), centred_win.ravel(), scores)
        meat = scores @ scores
    parameters = 1 + (1 if _nested_in_clusters(lotteries) else lotteries.count)
    correction = lotteries.clusters / (lotteries.clusters - 1) * (lotteries.size - 1) / (lotteries.size - parameters)
    shuffled = spreads @ (variation / (lotteries.sizes - 1))
    return Gap(difference, *(math.sqrt(max(total, 0)) / spreads.sum() for total in (meat * correction, shuffled)))


def _nested_in_clusters(lotteries: Lotteries) -> bool:
    """Fixed effects that lie within clusters cost no degrees of freedom."""
    if lotteries.cluster is None or not lotteries.thin.all():
        return False
    lottery = lotteries.for_each_row(np.arange(lotteries.count))
    one_cluster = np.zeros(lotteries.count, dtype=np.int64)
    one_cluster[lottery] = lotteries.cluster
    return bool((one_cluster[lottery] == lotteries.cluster).all())
