"""What can be said of an outcome: the IV estimate (Proposition 6), untreated means (equations 13, 14) and bounds."""

from dataclasses import replace
from typing import Any

import numpy as np

from estimators.core.arrays import Floats
from estimators.core.errors import EstimationError
from estimators.engines.lotteries.applicants import LOSERS, WINNERS, Cell
from estimators.engines.lotteries.lotteries import Lotteries
from estimators.engines.lotteries.moments import CELLS_OF_TYPE, Moments, by_type
from estimators.engines.lotteries.outcomes import (
    RECORDED,
    VALUE,
    OutcomeMoments,
    bound_effect,
    in_measured_lotteries,
    measure_outcome,
    obstacle_to_bounds,
)
from estimators.engines.lotteries.small_samples import adjust_means, adjust_shares
from estimators.methods.lottery import warnings
from estimators.methods.lottery.group_results import GroupResults
from estimators.output.effect_sizes import Yardstick
from estimators.stats.checks import SERIOUS_LEVEL
from estimators.stats.robust_sets import WEAK_F

BOUND_TERMS = ("effect_lower", "effect_upper", "effect_bounds")
OUTCOME_TERMS = ("effect_iv", "untreated_mean_stay_attend", "untreated_mean_stay_decline", *BOUND_TERMS)
_OBSTACLES = {
    "winners_leave_more": warnings.WINNERS_LEAVE_MORE,
    "no_one_to_bound": warnings.NO_ONE_TO_BOUND,
    "outcome_not_estimable": warnings.OUTCOME_NOT_ESTIMABLE,
}


def add_outcome(lotteries: Lotteries, name: str, values: Floats, results: GroupResults, *, yes_no: bool) -> None:
    """Add one outcome's estimates. `values` has the outcome, or NaN, for each of the lotteries' rows."""
    try:
        in_measured = in_measured_lotteries(lotteries, values)
        measured = lotteries.where(in_measured)
    except EstimationError:
        results.warn(warnings.OUTCOME_NOT_ESTIMABLE, name)
        for term in OUTCOME_TERMS:
            results.add(term, None, 0, variable=name)
        return
    if measured is not lotteries:
        results.warn(warnings.OUTCOME_IN_SOME_LOTTERIES, f"{name} ({measured.size:,} of {lotteries.size:,} applicants)")
    outcome = measure_outcome(measured, name, values[in_measured])
    adjusted = adjust_shares(measured, outcome.moments, CELLS_OF_TYPE["at_risk"], results.level)
    attrition_differs = by_type(outcome.moments)["at_risk"].on(adjusted).differs_from_zero(results.level)
    if attrition_differs or results.excludes_zero("retention_itt"):
        results.warn(warnings.DIFFERENTIAL_ATTRITION, name)
    for_effects = outcome.adjusted(measured, (Cell.WON_ATTENDED, Cell.LOST_STAYED), results.level)
    _add_iv(outcome, for_effects, results)
    _add_untreated_means(measured, outcome, results)
    _add_bounds(outcome, for_effects, attrition_differs, results)
    if _recorded_unevenly(outcome.moments):
        results.warn(warnings.OUTCOME_MISSING_UNEVENLY, name)
    winners, losers = np.split(values[in_measured], [measured.winners])
    untreated = results.find("untreated_mean_stay_attend", name).estimate
    # A ratio of differences can leave the outcome's range by chance, and is then nobody's mean.
    possible = untreated is not None and np.nanmin(values) <= untreated <= np.nanmax(values)
    yardstick = Yardstick.of(winners, losers, comparison_mean=untreated if possible else None, yes_no=yes_no)
    results.yardsticks |= {("effect_bounds", name): yardstick, ("effect_iv", name): yardstick}


def _recorded_unevenly(moments: Moments) -> bool:
    """Whether winning changes which stayers have the outcome, which is attrition that the bounds do not see."""
    stayers = (Cell.WON_ATTENDED, Cell.WON_DECLINED), (Cell.LOST_ATTENDED, Cell.LOST_STAYED)
    if not all(moments.of(cells).value for cells in stayers):
        return False
    winners, losers = (moments.of(cells, RECORDED) / moments.of(cells) for cells in stayers)
    gap = winners - losers
    return abs(gap.value) > warnings.LARGE_SHARE and gap.differs_from_zero(1 - SERIOUS_LEVEL)


def _add_iv(outcome: OutcomeMoments, adjusted: Moments, results: GroupResults) -> None:
    """Equation 37, among those with the outcome."""
    moments = outcome.moments
    winners, losers = moments.of(WINNERS, RECORDED), moments.of(LOSERS, RECORDED)
    if not (winners.value and losers.value):
        results.warn(warnings.OUTCOME_NOT_ESTIMABLE, outcome.name)
        results.add("effect_iv", None, outcome.n, variable=outcome.name)
        return
    reduced_form = moments.of(WINNERS, VALUE) / winners - moments.of(LOSERS, VALUE) / losers
    first_stage = moments.of(Cell.WON_ATTENDED, RECORDED) / winners - moments.of(Cell.LOST_ATTENDED, RECORDED) / losers
    results.add_ratio(
        "effect_iv",
        reduced_form,
        first_stage,
        outcome.n,
        outcome.units.of_differences,
        variable=outcome.name,
        adjusted=adjusted,
        method="anderson_rubin",
        defined=first_stage.value != 0,
        smallest_group=outcome.fewest(WINNERS, LOSERS),
    )
    if first_stage.f < WEAK_F:
        kind = warnings.WEAK_FIRST_STAGE if first_stage.value else warnings.NO_FIRST_STAGE
        results.warn(kind, f"effect_iv for {outcome.name}")


def _add_untreated_means(lotteries: Lotteries, outcome: OutcomeMoments, results: GroupResults) -> None:
    shares = by_type(outcome.moments)
    for name, cells, total in [
        ("stay_attend", (Cell.LOST_STAYED, Cell.WON_DECLINED), outcome.untreated),
        ("stay_decline", (Cell.WON_DECLINED,), lambda: outcome.total(Cell.WON_DECLINED)),
    ]:
        term, share = f"untreated_mean_{name}", shares[name]
        if not outcome.known_in(*cells):
            results.warn(warnings.OUTCOME_NOT_ESTIMABLE, outcome.name)
            results.add(term, None, outcome.n, variable=outcome.name)
            continue
        adjusted = outcome.adjusted(lotteries, cells, results.level)
        if adjusted is outcome.moments:
            adjusted = adjust_means(lotteries, outcome.moments, cells, VALUE, 0, results.level)
        results.add_ratio(
            term,
            total(),
            share,
            outcome.n,
            outcome.units,
            variable=outcome.name,
            defined=share.value > 0,
            adjusted=adjusted,
            smallest_group=outcome.fewest(cells[:1]),
        )
        if share.value > 0 and share.f < WEAK_F:
            results.warn(warnings.WEAK_SHARE, name)
        elif share.value <= 0 < (results.find(f"share_{name}").estimate or 0):
            results.warn(warnings.NO_TYPE_MEAN, f"{name} for {outcome.name}")


def _add_bounds(outcome: OutcomeMoments, adjusted: Moments, attrition_differs: bool, results: GroupResults) -> None:
    if obstacle := obstacle_to_bounds(outcome, attrition_differs):
        results.warn(_OBSTACLES[obstacle], outcome.name)
        for term in BOUND_TERMS:
            results.add(term, None, outcome.n, variable=outcome.name)
        return
    bounds = bound_effect(outcome, adjusted, results.level)
    units, n = outcome.units.of_differences, outcome.n
    about: dict[str, Any] = {"variable": outcome.name, "smallest_group": outcome.smallest_bounded}
    for term, bound, safe in zip(BOUND_TERMS[:2], bounds.sharp, bounds.outer, strict=True):
        results.add(term, replace(safe, value=bound.value), n, units, safe.on(adjusted), **about)
    if not bounds.interval:
        results.warn(warnings.NO_VARIATION, outcome.name)
    results.add("effect_bounds", None, n, **bounds.interval, **about)
