"""The latent types' shares (Lemma 1) and covariate means (Lemma 2), by two-step GMM (§2.3)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import chdtrc

from estimators.core.absorb import ordered_cholesky
from estimators.core.arrays import Bools
from estimators.core.result import Estimate
from estimators.lottery.applicants import LOSERS, WINNERS, Cell
from estimators.lottery.ledger import WEAK_F, Ledger, difference_columns
from estimators.lottery.lotteries import Lotteries
from estimators.lottery.moments import Moments, Quantity, Units, Variable

TYPE_NAMES = {
    "at_risk": "At risk: stay only if they win",
    "stay_attend": "Stay, and attend if they win",
    "stay_decline": "Stay, and decline a seat",
    "leave": "Leave either way",
    "always": "Attend either way",
}
# The cell in which each type is seen, alone or with one other.
CELL_OF_TYPE = {
    "at_risk": Cell.LOST_LEFT,
    "stay_attend": Cell.LOST_STAYED,
    "stay_decline": Cell.WON_DECLINED,
    "leave": Cell.WON_LEFT,
    "always": Cell.LOST_ATTENDED,
}
# With fewer of an arm's applicants away from a covariate's usual value, J has far heavier tails than χ².
COMMON_TRAIT = 30


def by_type(moments: Moments, column: int = 0) -> dict[str, Quantity]:
    """Each type's share or, for a covariate's column, its share times its mean. Table 1 is linear in both."""
    return {
        "at_risk": moments.of(Cell.LOST_LEFT, column) - moments.of(Cell.WON_LEFT, column),
        "stay_attend": moments.of(Cell.LOST_STAYED, column) - moments.of(Cell.WON_DECLINED, column),
        "stay_decline": moments.of(Cell.WON_DECLINED, column),
        "leave": moments.of(Cell.WON_LEFT, column),
        "always": moments.of(Cell.LOST_ATTENDED, column),
    }


@dataclass(frozen=True)
class TypeFit:
    """The moments of some covariates after the second step. Those that are `restricted` took part in it."""

    lotteries: Lotteries
    moments: Moments
    units: dict[str, Units]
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
    unusual = np.array([min(map(np.count_nonzero, pair)) for pair in arms])
    units = {covariate.name: covariate.units for covariate in covariates}
    return TypeFit(lotteries, second, units, restricted, j_statistic, bool((unusual[restricted] < COMMON_TRAIT).any()))


def report_shares(shares: Mapping[str, Quantity], types: Sequence[str], lotteries: Lotteries, ledger: Ledger) -> None:
    for name in types:
        ledger.add(
            f"share_{name}", shares[name], lotteries.size, smallest_group=lotteries.people_in(CELL_OF_TYPE[name])
        )
        if shares[name].value <= 0:
            ledger.caution("empty_type" if shares[name].value == 0 else "negative_share", name)


def report_means(fit: TypeFit, present: Sequence[str], types: Sequence[str], ledger: Ledger) -> None:
    """Each covariate's mean by type, and the differences between types. `present` types have a positive share."""
    n, shares = fit.lotteries.size, by_type(fit.moments)
    defined = [name for name in present if shares[name].value > 0]
    seen = {name: fit.lotteries.people_in(cell) for name, cell in CELL_OF_TYPE.items()}
    for column, (variable, units) in enumerate(fit.units.items(), start=1):
        totals = by_type(fit.moments, column)
        for name in types:
            ledger.add_ratio(
                f"mean_{name}",
                totals[name],
                shares[name],
                n,
                units,
                variable=variable,
                defined=name in defined,
                smallest_group=seen[name],
            )
        for name in present:
            if name not in defined:
                ledger.caution("no_type_mean", f"{name} for {variable}")
            elif shares[name].f < WEAK_F:
                ledger.caution("weak_share", name)
        for one, other in combinations(defined, 2):
            gap = totals[one] / shares[one] - totals[other] / shares[other]
            test = Estimate.normal("difference", units.scale * gap.value, units.scale * gap.std_error, ledger.level)
            ledger.add_row(
                "type_contrasts",
                variable=variable,
                type=one,
                versus=other,
                **difference_columns(test),
                n=n,
                smallest_group=min(seen[one], seen[other]),
            )


def report_overidentification(fit: TypeFit, variable: str | None, false_alarm: float, ledger: Ledger) -> None:
    """Hansen's J."""
    freedom = int(fit.restricted.sum())
    statistic, p_value = (fit.j_statistic, float(chdtrc(freedom, fit.j_statistic))) if freedom else (np.nan, np.nan)
    ledger.add_row(
        "overidentification",
        variable=variable,
        j_statistic=statistic,
        df=freedom,
        p_value=p_value,
        n=fit.lotteries.size,
    )
    if p_value < false_alarm and not fit.has_rare_trait:
        ledger.caution("imbalance", variable or "the covariates together")
    for name, restricted in zip(fit.units, fit.restricted, strict=True):
        if not restricted:
            ledger.caution("restriction_dropped", name)
