"""The latent types' shares (Lemma 1) and covariate means (Lemma 2), by two-step GMM (§2.3)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations
from operator import sub

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import chdtrc, fdtrc

from estimators.core.arrays import Bools
from estimators.methods.lottery.data import LOSERS, WINNERS, Cell
from estimators.methods.lottery.ledger import Ledger
from estimators.methods.lottery.lotteries import Lotteries
from estimators.methods.lottery.moments import LARGE_SAMPLE, Moments, Quantity, Variable
from estimators.methods.lottery.small_samples import RARE, rare_trait_set, steady_means, steady_shares
from estimators.stats.absorb import ordered_cholesky
from estimators.stats.robust_sets import WEAK_F

TYPE_NAMES = {
    "at_risk": "At risk: stay only if they win",
    "stay_attend": "Stay, and attend if they win",
    "stay_decline": "Stay, and decline a seat",
    "leave": "Leave either way",
    "always": "Attend either way",
}
# The cell in which each type is seen and, if it is mixed with another type there, the cell that shows that one alone.
CELLS_OF_TYPE = {
    "at_risk": (Cell.LOST_LEFT, Cell.WON_LEFT),
    "stay_attend": (Cell.LOST_STAYED, Cell.WON_DECLINED),
    "stay_decline": (Cell.WON_DECLINED,),
    "leave": (Cell.WON_LEFT,),
    "always": (Cell.LOST_ATTENDED,),
}


def by_type(moments: Moments, column: int = 0) -> dict[str, Quantity]:
    """Each type's share or, for a covariate's column, its share times its mean. Table 1 is linear in both."""
    return {name: reduce(sub, (moments.of(cell, column) for cell in cells)) for name, cells in CELLS_OF_TYPE.items()}


@dataclass(frozen=True)
class TypeFit:
    """The moments of some covariates after the second step. Those that are `restricted` took part in it."""

    lotteries: Lotteries
    moments: Moments
    covariates: Sequence[Variable]
    restricted: Bools
    j_statistic: float
    has_rare_trait: bool


def fit_types(lotteries: Lotteries, covariates: Sequence[Variable]) -> TypeFit:
    """Two-step GMM on moments 15 to 24.

    The model is linear in the cell means, and restricts them only in that winners and losers have the same mean of
    each covariate (footnote 10). So the second step is a projection, and needs no search.
    """
    columns = [covariate.values for covariate in covariates]
    first = lotteries.moments(columns)
    gaps = [first.of(WINNERS, 1 + k) - first.of(LOSERS, 1 + k) for k in range(len(columns))]

    # An arm without variation would be taken as exact, and would pull the other arm's means onto its own.
    arms = [np.split(column, [lotteries.winners]) for column in columns]
    varies = np.array([all((arm != arm[0]).any() for arm in pair) for pair in arms])
    usable = varies & (lotteries.units > 2 * (varies.sum() + 1))
    restrictions = np.array([gap.gradient for gap in gaps])
    floors = np.where(usable, first.noise_floor(restrictions), np.inf)
    factor, restricted = ordered_cholesky(restrictions @ first.covariance @ restrictions.T, floors)

    whitened = solve_triangular(factor, restrictions * restricted[:, None], lower=True)
    misfit, loadings = whitened @ first.means.ravel(), whitened @ first.covariance
    j_statistic = float(misfit @ misfit)
    # The variance of a regression's intercept when its slopes are estimated too (Hwang and Sun 2017).
    freedom = lotteries.units - 1
    correction = (freedom + j_statistic) / (freedom - restricted.sum())
    second = replace(
        first,
        means=first.means - (misfit @ loadings).reshape(first.means.shape),
        covariance=(first.covariance - loadings.T @ loadings) * correction,
    )
    unusual = np.array([min(np.count_nonzero(arm != 0) for arm in pair) for pair in arms])
    return TypeFit(lotteries, second, covariates, restricted, j_statistic, bool((unusual[restricted] < RARE).any()))


def report_shares(lotteries: Lotteries, moments: Moments, types: Sequence[str], ledger: Ledger) -> None:
    shares = by_type(moments)
    for name in types:
        share, cells = shares[name], CELLS_OF_TYPE[name]
        steadied = share.on(steady_shares(lotteries, moments, cells, ledger.level))
        ledger.add(
            f"share_{name}", share, lotteries.size, steadied=steadied, smallest_group=lotteries.people_in(cells[0])
        )
        if share.value <= 0:
            ledger.caution("empty_type" if share.value == 0 else "negative_share", name)


def report_means(fit: TypeFit, present: Sequence[str], types: Sequence[str], ledger: Ledger) -> None:
    """Each covariate's mean by type, and the differences between types. `present` types have a positive share."""
    n, shares = fit.lotteries.size, by_type(fit.moments)
    defined = [name for name in present if shares[name].value > 0]
    seen = {name: fit.lotteries.people_in(cells[0]) for name, cells in CELLS_OF_TYPE.items()}
    for column, covariate in enumerate(fit.covariates, start=1):
        fit.lotteries.check()
        totals, step = by_type(fit.moments, column), covariate.step
        steadied = {
            name: steady_means(fit.lotteries, fit.moments, CELLS_OF_TYPE[name], column, step, ledger.level)
            for name in types
        }
        for name in types:
            ledger.add_ratio(
                f"mean_{name}",
                totals[name],
                shares[name],
                n,
                covariate.units,
                steadied=steadied[name],
                robust_set=rare_trait_set(fit.lotteries, fit.moments, CELLS_OF_TYPE[name], column, step, ledger.level),
                defined=name in defined,
                variable=covariate.name,
                smallest_group=seen[name],
            )
        for name in present:
            if name not in defined:
                ledger.caution("no_type_mean", f"{name} for {covariate.name}")
            elif shares[name].f < WEAK_F:
                ledger.caution("weak_share", name)
        for one, other in combinations(defined, 2):
            rarer = min(one, other, key=seen.__getitem__)
            gap = totals[one] / shares[one] - totals[other] / shares[other]
            ledger.add_row(
                "type_contrasts",
                variable=covariate.name,
                type=one,
                versus=other,
                difference=covariate.units.scale * gap.value,
                **ledger.test(gap, covariate.units.of_differences, gap.on(steadied[rarer])),
                n=n,
                smallest_group=seen[rarer],
            )


def report_overidentification(fit: TypeFit, variable: str | None, false_alarm: float, ledger: Ledger) -> None:
    """Hansen's J."""
    freedom = int(fit.restricted.sum())
    statistic, p_value = (
        (fit.j_statistic, _j_p_value(fit.j_statistic, freedom, fit.lotteries.freedom)) if freedom else (np.nan, np.nan)
    )
    ledger.add_row(
        "overidentification",
        variable=variable,
        j_statistic=statistic,
        df=freedom,
        p_value=p_value,
        n=fit.lotteries.size,
    )
    # With a trait that is rare in one arm, J has far heavier tails than χ², so the balance test speaks alone.
    if p_value < false_alarm and not fit.has_rare_trait:
        ledger.caution("imbalance", variable or "the covariates together")
    for covariate, restricted in zip(fit.covariates, fit.restricted, strict=True):
        if not restricted:
            ledger.caution("restriction_dropped", covariate.name)


def _j_p_value(statistic: float, restrictions: int, freedom: float) -> float:
    """With few independent units for each restriction, J is Hotelling's T² and not χ²."""
    if freedom >= LARGE_SAMPLE * restrictions:
        return float(chdtrc(restrictions, statistic))
    left = max(freedom - restrictions + 1, 1)
    return float(fdtrc(restrictions, left, statistic * left / (restrictions * freedom)))
