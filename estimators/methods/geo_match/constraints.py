"""A request's balance constraints (equations 4 to 6) in the solver's terms."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Ints
from estimators.core.errors import DataError
from estimators.core.phrasing import number
from estimators.data.labels import Labels
from estimators.engines.matching.program import Balance, BySide, FineBalance, MeanBalance
from estimators.methods.geo_match.data import MatchingPool
from estimators.methods.geo_match.spec import MOST_FINE_CATEGORIES, Fine, GeoMatchSpec, Mean, NearFine

# In standard deviations: a tolerance that is as good as 0, and a step between values that is as good as continuous.
NO_TOLERANCE = 1e-6
FINE_STEP = 1e-3


@dataclass(frozen=True)
class Constraints:
    """The columns on which a pair agrees, and what must hold over the whole match."""

    exact: list[str]
    balance: tuple[Balance, ...] = ()

    @property
    def exact_means(self) -> list[str]:
        """The constraints that ask two sums of a continuous column to be equal, which few matches or none achieve."""
        return [rule.name for rule in self.balance if isinstance(rule, MeanBalance) and _is_exact_mean(rule)]


def design_constraints(spec: GeoMatchSpec, pool: MatchingPool, *, balanced: bool) -> Constraints:
    """The rules of one design. Every design keeps to `strata`, and a `balanced` one to the constraints too."""
    if not balanced:
        return Constraints(spec.strata)
    within = pool.sides(pool.cells(spec.balance_within)) if spec.balance_within else None
    balance: tuple[Balance, ...] = (
        *(_fine_balance(entry, pool, within) for entry in (*spec.fine, *spec.near_fine)),
        *(_mean_balance(entry, pool, within) for entry in spec.mean),
    )
    return Constraints(list(dict.fromkeys([*spec.strata, *spec.balance_within, *spec.exact])), balance)


def fine_categories(entry: Fine, pool: MatchingPool) -> Labels:
    """Each person's category for fine balance.

    Bins of equal count are cut among the people to match, both sides together. Tied values share a bin.
    """
    if entry.bins is None:
        found = pool.categories[entry.column]
        used, codes = np.unique(found.codes, return_inverse=True)
        if len(used) > MOST_FINE_CATEGORIES:
            raise DataError(
                f"Column '{entry.column}' has {len(used):,} values, and fine balance takes at most "
                f"{MOST_FINE_CATEGORIES} categories. Give 'bins' for a numeric column, or list it in 'exact'.",
                code="too_many_categories",
            )
        return Labels(codes, found.names[used])
    values = pool.values[entry.column]
    if isinstance(entry.bins, int):
        cuts = np.unique(np.quantile(values, np.arange(1, entry.bins) / entry.bins))
        # A cut at the largest value would leave the commonest value of a yes/no column in one bin with the other.
        if cuts[-1] == values.max() > values.min():
            cuts = np.union1d(cuts[:-1], values[values < cuts[-1]].max())
    else:
        cuts = np.array(entry.bins)
    shown = [number(cut, 6) for cut in cuts]
    names = [f"up to {shown[0]}", *(f"over {low} to {high}" for low, high in pairwise(shown)), f"over {shown[-1]}"]
    return Labels(np.searchsorted(cuts, values, side="left"), pd.Index(names, dtype="str"))


def pooled_sd(values: BySide[Floats]) -> float:
    """The root of the mean of the two sides' variances. A side with one known value has none to add."""
    known = [side[~np.isnan(side)] for side in (values.treated, values.control)]
    variances = [np.var(side - side[0], ddof=1) for side in known if len(side) > 1]
    return float(np.sqrt(np.mean(variances))) if variances else 0.0


def _fine_balance(entry: Fine, pool: MatchingPool, within: BySide[Ints] | None) -> FineBalance:
    slack = entry.slack if isinstance(entry, NearFine) else 0
    name = f"near-fine balance on '{entry.column}' (slack {slack:,})" if slack else f"fine balance on '{entry.column}'"
    return FineBalance(name, pool.sides(fine_categories(entry, pool).codes), slack, within)


def _mean_balance(entry: Mean, pool: MatchingPool, within: BySide[Ints] | None) -> MeanBalance:
    values = pool.sides(pool.values[entry.column])
    tolerance = (entry.std_tolerance or 0) * pooled_sd(values) if entry.tolerance is None else entry.tolerance
    return MeanBalance(f"mean balance on '{entry.column}' (within {number(tolerance)})", values, tolerance, within)


def _is_exact_mean(rule: MeanBalance) -> bool:
    spread = pooled_sd(rule.values)
    if rule.tolerance >= NO_TOLERANCE * spread:
        return False
    steps = np.diff(np.unique(np.append(rule.values.treated, rule.values.control)))
    return bool(steps.min() < FINE_STEP * spread)
