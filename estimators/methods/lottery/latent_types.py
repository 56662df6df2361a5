"""The latent types' shares (Lemma 1) and covariate means (Lemma 2), by two-step GMM (§2.3)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import chdtrc, fdtrc

from estimators.core.arrays import Bools
from estimators.engines.lotteries.applicants import LOSERS, WINNERS
from estimators.engines.lotteries.lotteries import Lotteries
from estimators.engines.lotteries.moments import CELLS_OF_TYPE, LARGE_SAMPLE, Moments, Variable, by_type
from estimators.engines.lotteries.small_samples import adjust_means, adjust_shares, rare_trait_set
from estimators.methods.lottery import warnings
from estimators.methods.lottery.group_results import GroupResults
from estimators.stats.absorb import ordered_cholesky
from estimators.stats.checks import bonferroni, fails_seriously
from estimators.stats.robust_sets import WEAK_F
from estimators.stats.small_samples import RARE_EVENTS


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
    degrees_of_freedom = lotteries.units - 1
    correction = (degrees_of_freedom + j_statistic) / (degrees_of_freedom - restricted.sum())
    second = replace(
        first,
        means=first.means - (misfit @ loadings).reshape(first.means.shape),
        covariance=(first.covariance - loadings.T @ loadings) * correction,
    )
    unusual = np.array([min(np.count_nonzero(arm != 0) for arm in pair) for pair in arms])
    return TypeFit(
        lotteries, second, covariates, restricted, j_statistic, bool((unusual[restricted] < RARE_EVENTS).any())
    )


def add_shares(lotteries: Lotteries, moments: Moments, types: Sequence[str], results: GroupResults) -> None:
    """Add each type's share (Lemma 1)."""
    shares = by_type(moments)
    for name in types:
        share, cells = shares[name], CELLS_OF_TYPE[name]
        adjusted = share.on(adjust_shares(lotteries, moments, cells, results.level))
        results.add(
            f"share_{name}", share, lotteries.size, adjusted=adjusted, smallest_group=lotteries.people_in(cells[0])
        )
        if share.value <= 0:
            results.warn(warnings.EMPTY_TYPE if share.value == 0 else warnings.NEGATIVE_SHARE, name)


def add_means(fit: TypeFit, present: Sequence[str], types: Sequence[str], results: GroupResults) -> None:
    """Each covariate's mean by type, and the differences between types. `present` types have a positive share."""
    n, shares = fit.lotteries.size, by_type(fit.moments)
    defined = [name for name in present if shares[name].value > 0]
    seen = {name: fit.lotteries.people_in(cells[0]) for name, cells in CELLS_OF_TYPE.items()}
    for column, covariate in enumerate(fit.covariates, start=1):
        fit.lotteries.check()
        totals, step = by_type(fit.moments, column), covariate.step
        adjusted = {
            name: adjust_means(fit.lotteries, fit.moments, CELLS_OF_TYPE[name], column, step, results.level)
            for name in types
        }
        for name in types:
            results.add_ratio(
                f"mean_{name}",
                totals[name],
                shares[name],
                n,
                covariate.units,
                adjusted=adjusted[name],
                robust_set=rare_trait_set(fit.lotteries, fit.moments, CELLS_OF_TYPE[name], column, step, results.level),
                defined=name in defined,
                variable=covariate.name,
                smallest_group=seen[name],
            )
        for name in present:
            if name not in defined:
                results.warn(warnings.NO_TYPE_MEAN, f"{name} for {covariate.name}")
            elif shares[name].f < WEAK_F:
                results.warn(warnings.WEAK_SHARE, name)
        for one, other in combinations(defined, 2):
            rarer = min(one, other, key=seen.__getitem__)
            gap = totals[one] / shares[one] - totals[other] / shares[other]
            results.add_row(
                "type_contrasts",
                variable=covariate.name,
                type=one,
                versus=other,
                difference=covariate.units.scale * gap.value,
                **results.test(gap, covariate.units.of_differences, gap.on(adjusted[rarer])),
                n=n,
                smallest_group=seen[rarer],
            )


def add_overidentification(fit: TypeFit, variable: str | None, tests: int, results: GroupResults) -> None:
    """Add Hansen's J test, which is one of so many `tests` of balance."""
    count = int(fit.restricted.sum())
    statistic = fit.j_statistic if count else np.nan
    p_value = _j_p_value(statistic, count, fit.lotteries.variance.degrees_of_freedom) if count else np.nan
    results.add_row(
        "overidentification",
        variable=variable,
        j_statistic=statistic,
        df=count,
        p_value=p_value,
        n=fit.lotteries.size,
    )
    # With a trait that is rare in one arm, J has far heavier tails than χ², so the balance test speaks alone.
    if fails_seriously(bonferroni(p_value, tests)) and not fit.has_rare_trait:
        results.warn(warnings.IMBALANCE, variable or "the covariates together")
    for covariate, restricted in zip(fit.covariates, fit.restricted, strict=True):
        if not restricted:
            results.warn(warnings.RESTRICTION_DROPPED, covariate.name)


def _j_p_value(statistic: float, restrictions: int, degrees_of_freedom: float) -> float:
    """With few independent units for each restriction, J is Hotelling's T² and not χ²."""
    if degrees_of_freedom >= LARGE_SAMPLE * restrictions:
        return float(chdtrc(restrictions, statistic))
    left = max(degrees_of_freedom - restrictions + 1, 1)
    return float(fdtrc(restrictions, left, statistic * left / (restrictions * degrees_of_freedom)))
