"""Checks of the lotteries: their size, the balance of winners and losers, and clusters that span several."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimators.core.arrays import Bools, Floats
from estimators.core.intervals import inference, two_sided_p
from estimators.core.result import Notice
from estimators.engines.lotteries.applicants import LotteryApplicants
from estimators.engines.lotteries.lotteries import Lotteries
from estimators.engines.lotteries.moments import ROUNDING, Variable
from estimators.engines.lotteries.variance import add_scores, by_arm
from estimators.methods.lottery import warnings
from estimators.methods.lottery.group_results import GroupResults
from estimators.stats.absorb import varies_within
from estimators.stats.checks import bonferroni, fails_seriously
from estimators.stats.small_samples import FEW_CLUSTERS, cr1_factor

# The clusters are taken for persons if this share of them agree in everything, which allows for slips in the file.
NEARLY_ALL = 0.9


@dataclass(frozen=True)
class BaselineGap:
    """The coefficient on winning with lottery fixed effects. `error` is HC1 or CR1, and `shuffled_error` is the
    coefficient's exact spread over redraws of each lottery."""

    difference: float
    error: float
    shuffled_error: float

    def is_significant(self, tests: int, degrees_of_freedom: float) -> bool:
        """Whether the gap fails as one of so many `tests`, by the larger error. For a rare trait, `error` is far too
        small when the smaller arm happens to lack it, and `shuffled_error` when that arm happens to hold it."""
        error = max(self.error, self.shuffled_error)
        return bool(
            error and fails_seriously(bonferroni(two_sided_p(self.difference / error, degrees_of_freedom), tests))
        )


def check_design(lotteries: Lotteries, results: GroupResults) -> None:
    """Warn of lotteries that were set aside, of few independent units and of heavy weights."""
    if lotteries.set_aside:
        everyone = lotteries.set_aside + lotteries.size
        results.warn(warnings.ONE_SIDED_IN_GROUP, f"{lotteries.set_aside:,} of {everyone:,}")
    if lotteries.units < FEW_CLUSTERS:
        results.warn(
            warnings.SMALL_SAMPLE if lotteries.cluster is None else warnings.FEW_CLUSTERS_FOUND, str(lotteries.units)
        )
    elif lotteries.slot_weights.max() > warnings.HEAVY_WEIGHT * lotteries.size:
        results.warn(warnings.HEAVY_WEIGHTS)


def add_balance(lotteries: Lotteries, variable: Variable, tests: int, results: GroupResults) -> None:
    """Test whether winners and losers were alike before the lottery: equation 39, and Tables 3 and 4."""
    units, n = variable.units, lotteries.size
    sums, squares = (by_arm(lotteries.cell_sums(power)) for power in (variable.values, variable.values**2))
    gap = _gap_within_lotteries(lotteries, variable.values, sums, squares)
    difference = units.scale * gap.difference
    std_dev = units.scale * math.sqrt(max(squares.sum() - sums.sum() ** 2 / n, 0) / (n - 1))
    winners, losers = lotteries.sizes @ (sums / lotteries.arm_sizes) / n
    results.add_row(
        "balance",
        variable=variable.name,
        mean=units.restore(sums.sum() / n),
        std_dev=std_dev,
        mean_winners=units.restore(winners),
        mean_losers=units.restore(losers),
        difference=difference,
        std_difference=difference / std_dev if std_dev else None,
        **inference(difference, units.scale * gap.error, results.level, lotteries.degrees_of_freedom),
        n=n,
        smallest_group=lotteries.smaller_arm,
    )
    if gap.is_significant(tests, lotteries.degrees_of_freedom):
        results.warn(warnings.IMBALANCE, variable.name)


def presence_differs(lotteries: Lotteries, missing: Bools, tests: int) -> bool:
    """Whether winning changes who has a covariate, as when it is copied from the records of those who enrolled."""
    values = missing.astype(float)
    counts = by_arm(lotteries.cell_sums(values))
    return _gap_within_lotteries(lotteries, values, counts, counts).is_significant(tests, lotteries.degrees_of_freedom)


def _gap_within_lotteries(lotteries: Lotteries, values: Floats, sums: Floats, squares: Floats) -> BaselineGap:
    """`sums` and `squares` are those of the values in each arm of each lottery.

    With one yes/no regressor the fit needs little else. The general routine gives the same numbers, but would take
    longer than the rest of the method together.
    """
    means = sums.sum(axis=1) / lotteries.sizes
    variation = squares.sum(axis=1) - lotteries.sizes * means**2
    if variation.sum() <= ROUNDING * squares.sum():
        return BaselineGap(0.0, 0.0, 0.0)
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
    correction = cr1_factor(lotteries.clusters, lotteries.size, parameters)
    shuffled = spreads @ (variation / (lotteries.sizes - 1))
    errors = (math.sqrt(max(total, 0)) / spreads.sum() for total in (meat * correction, shuffled))
    return BaselineGap(difference, *errors)


def _nested_in_clusters(lotteries: Lotteries) -> bool:
    """Fixed effects that lie within clusters cost no degrees of freedom."""
    if lotteries.cluster is None or not lotteries.thin.all():
        return False
    return not varies_within(lotteries.for_each_row(np.arange(lotteries.count)), lotteries.cluster).any()


def repeated_clusters(column: str, applicants: LotteryApplicants, measured: Iterable[np.ndarray]) -> Iterator[Notice]:
    """Warn of a `cluster` that may be a student in several lotteries, which clustering does not cure. `measured` holds
    the outcomes and covariates. A student's rows agree in them and in staying, a family's mostly in staying alone, and
    a sending school's in neither."""
    assert applicants.cluster is not None
    rows = np.flatnonzero(applicants.usable)
    cluster = applicants.cluster[rows]
    recurs = varies_within(cluster, applicants.lottery[rows])
    if not (count := int(recurs.sum())):
        return
    sizes = np.bincount(cluster)
    facts: dict[str, Any] = {"column": column, "clusters": np.count_nonzero(sizes), "count": count}
    together = recurs & ~varies_within(cluster, applicants.stayed[rows])
    if together.sum() < count / 2:
        yield warnings.CLUSTERS_LIKE_SCHOOLS(**facts)
        return
    alike = together
    for values in measured:
        if alike.sum() >= NEARLY_ALL * count:
            known = ~np.isnan(values[rows])
            alike = alike & ~varies_within(cluster[known], values[rows][known], len(sizes))
    if alike.sum() >= NEARLY_ALL * count and sizes[alike].sum() > warnings.LARGE_SHARE * len(rows):
        yield warnings.CLUSTERS_LIKE_STUDENTS(**facts)
    else:
        yield warnings.CLUSTERS_LIKE_FAMILIES(**facts)


def diagnostics(lotteries: Lotteries, set_aside: int, whole: GroupResults) -> dict[str, float | None]:
    """The result's diagnostics, for the whole sample."""
    return {
        "lotteries": lotteries.count,
        "lotteries_set_aside": set_aside,
        "thin_lotteries": int(lotteries.thin.sum()),
        "lowest_win_rate": float(lotteries.win_rates.min()),
        "highest_win_rate": float(lotteries.win_rates.max()),
        "attrition_p_value": whole.find("retention_itt").p_value,
    } | ({} if lotteries.cluster is None else {"clusters": lotteries.clusters})
