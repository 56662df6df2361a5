"""Each group's analysis in the paper's order, and the effects of winning on staying."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from estimators.core.arrays import Ints
from estimators.core.errors import EstimationError
from estimators.core.intervals import inference
from estimators.core.method import Context
from estimators.engines.lotteries.applicants import Cell, LotteryApplicants
from estimators.engines.lotteries.lotteries import Lotteries
from estimators.engines.lotteries.moments import CELLS_OF_TYPE, Quantity, Units, Variable, by_type
from estimators.engines.lotteries.small_samples import adjust_shares
from estimators.methods.lottery import warnings
from estimators.methods.lottery.data import LotteryVariables
from estimators.methods.lottery.diagnostics import add_balance, check_design, presence_differs
from estimators.methods.lottery.group_results import GroupResults
from estimators.methods.lottery.latent_types import TypeFit, add_means, add_overidentification, add_shares, fit_types
from estimators.methods.lottery.outcomes import add_outcome
from estimators.methods.lottery.tables import add_cell_means, add_cells
from estimators.output.effect_sizes import Yardstick
from estimators.stats.robust_sets import WEAK_F
from estimators.stats.small_samples import cr1_factor


def estimate_groups(
    lotteries: Lotteries,
    applicants: LotteryApplicants,
    members: Mapping[str, Ints],
    variables: LotteryVariables,
    level: float,
    context: Context,
) -> list[GroupResults]:
    """Analyse the whole sample, whose `lotteries` are given, and then each group. `members` lists their rows."""
    contested = np.zeros(len(applicants.cell), dtype=bool)
    contested[lotteries.rows] = True
    marks = np.cumsum([0, *map(len, members.values())])
    found = [GroupResults(name, level) for name in members]
    for results, usable, (start, end) in zip(found, members.values(), pairwise(marks / marks[-1]), strict=True):
        rows, is_whole = usable[contested[usable]], results is found[0]
        try:
            own = lotteries if is_whole else Lotteries.among(applicants, rows, context.check)
        except EstimationError:
            results.warn(warnings.GROUP_NOT_ESTIMABLE)
            for row in found[0].estimates:
                results.add(row.term, None, len(rows), variable=row.variable)
            continue
        lucky = None if applicants.lucky is None else int(applicants.lucky[usable].sum())
        estimate_group(own, lucky, variables, 1 if is_whole else len(members) - 1, results, context.part(start, end))
    return found


def estimate_group(
    lotteries: Lotteries,
    lucky: int | None,
    variables: LotteryVariables,
    groups: int,
    results: GroupResults,
    context: Context,
) -> None:
    """Add all of one group's estimates to `results`. `lucky` is as in `_add_retention`. The tests of balance are
    corrected for the number of covariates, and of the `groups` that are tested with this one."""
    check_design(lotteries, results)
    add_cells(lotteries, results)

    context.progress(0.05, "estimating the types' shares")
    joint = _fit_stacked(lotteries, variables, results)
    source, moments = (lotteries, lotteries.shares) if joint is None else (joint.lotteries, joint.moments)
    _add_win_rate(source, results)
    add_shares(source, moments, variables.types, results)
    _add_retention(lotteries, lucky, results)
    if not variables.outcomes and (results.find("retention_itt").ci_high or 0) < 0:
        results.warn(warnings.WINNERS_LEAVE_MORE)

    present = [name for name, share in by_type(moments).items() if name in variables.types and share.value > 0]
    if joint is not None:
        add_means(joint, present, variables.types, results)
        add_overidentification(joint, None, groups, results)
    for done, variable in enumerate(variables.covariates):
        context.progress(0.15 + 0.65 * done / len(variables.covariates), "describing the types")
        _add_covariate(lotteries, variable, variables, present, groups * len(variables.covariates), results)

    for done, (name, column) in enumerate(variables.outcomes.items()):
        context.progress(0.8 + 0.2 * done / len(variables.outcomes), "bounding effects on outcomes")
        values = column[lotteries.rows]
        add_cell_means(lotteries, name, values, results)
        add_outcome(lotteries, name, values, results, yes_no=variables.yes_no[name])


def _fit_stacked(lotteries: Lotteries, variables: LotteryVariables, results: GroupResults) -> TypeFit | None:
    if not (variables.stacked and variables.covariates):
        return None
    complete = np.logical_and.reduce([~np.isnan(values) for values in variables.covariates.values()])
    try:
        recorded = lotteries.where(complete[lotteries.rows])
    except EstimationError:
        results.warn(warnings.STACKED_NOT_ESTIMABLE)
        for variable in variables.covariates:
            _add_no_means(variable, variables, results)
        return None
    return fit_types(
        recorded, [Variable.of(name, values[recorded.rows]) for name, values in variables.covariates.items()]
    )


def _add_covariate(
    lotteries: Lotteries,
    variable: str,
    variables: LotteryVariables,
    present: list[str],
    tests: int,
    results: GroupResults,
) -> None:
    """Balance and, unless they are stacked, the types' means, on the rows that have this covariate."""
    values = variables.covariates[variable][lotteries.rows]
    missing = np.isnan(values)
    add_cell_means(lotteries, variable, values, results)
    try:
        recorded = lotteries.where(~missing)
    except EstimationError:
        results.warn(warnings.COVARIATE_NOT_ESTIMABLE, variable)
        if not variables.stacked:
            _add_no_means(variable, variables, results)
        return
    if recorded is not lotteries:
        values = variables.covariates[variable][recorded.rows] if recorded.set_aside else values[~missing]
    covariate = Variable.of(variable, values)
    add_balance(recorded, covariate, tests, results)
    if recorded is not lotteries and presence_differs(lotteries, missing, tests):
        results.warn(warnings.COVARIATE_MISSING_UNEVENLY, variable)
    if not variables.stacked:
        fit = fit_types(recorded, [covariate])
        add_means(fit, present, variables.types, results)
        add_overidentification(fit, variable, tests, results)


def _add_no_means(variable: str, variables: LotteryVariables, results: GroupResults) -> None:
    for name in variables.types:
        results.add(f"mean_{name}", None, 0, variable=variable)


def _add_win_rate(lotteries: Lotteries, results: GroupResults) -> None:
    """Add the share who won (equation 25)."""
    rate = lotteries.winners / lotteries.size
    scores = (np.arange(lotteries.size) < lotteries.winners) - rate
    totals = scores if lotteries.cluster is None else np.bincount(lotteries.cluster, scores)
    error = math.sqrt(totals @ totals * cr1_factor(lotteries.clusters, lotteries.size, 1)) / lotteries.size
    found = inference(rate, error, results.level, lotteries.degrees_of_freedom)
    results.add("win_rate", None, lotteries.size, estimate=rate, smallest_group=lotteries.smaller_arm, **found)


def _add_retention(lotteries: Lotteries, lucky: int | None, results: GroupResults) -> None:
    """Add what winning does to staying (Propositions 4 and 5). With `student`, `lucky` counts the winners who could
    have lost, in the risk sets that were set aside too."""
    n, fewest = lotteries.size, lotteries.smaller_arm
    moments = lotteries.moments([lotteries.for_each_row(lotteries.win_rates**power) for power in (1, 0.5)])
    at_risk = by_type(moments)["at_risk"]
    take_up = moments.of(Cell.WON_ATTENDED) - moments.of(Cell.LOST_ATTENDED)
    adjusted = adjust_shares(lotteries, moments, CELLS_OF_TYPE["at_risk"], results.level)
    results.add("retention_itt", at_risk, n, adjusted=at_risk.on(adjusted), smallest_group=fewest)
    losers_stay = moments.of([Cell.LOST_ATTENDED, Cell.LOST_STAYED]).value
    results.yardsticks["retention_itt", None] = Yardstick(losers_stay, yes_no=True)
    results.add_ratio(
        "retention_per_seat",
        at_risk,
        take_up,
        n,
        adjusted=adjusted,
        method="anderson_rubin",
        defined=take_up.value != 0,
        smallest_group=fewest,
    )
    if take_up.f < WEAK_F:
        results.warn(warnings.WEAK_FIRST_STAGE if take_up.value else warnings.NO_FIRST_STAGE, "retention_per_seat")
    # Σⱼ winnersⱼ·rⱼ is n times the at-risk type's total of wⱼ, a rate that the lottery's seats fix.
    retained, rate = by_type(moments, 1)["at_risk"], lotteries.winners / n
    # The part that a common win rate would give is adjusted as the share is.
    for_interval = retained.on(adjusted) + (at_risk.on(adjusted).value - at_risk.value) * rate
    # The count among the very families who won is missed by Σⱼ winnersⱼ × (the winners' unseen rate of leaving had
    # they lost, less the losers' rate). That has the variance of the losers' leaving weighted by √wⱼ. The interval
    # takes the larger of the two errors, and so holds for the count as well as for its expectation.
    if moments.of(Cell.LOST_LEFT, 2).std_error > for_interval.std_error > 0:
        stretch = moments.of(Cell.LOST_LEFT, 2).std_error / for_interval.std_error
        for_interval = replace(for_interval, gradient=stretch * for_interval.gradient)
    if lucky is None:
        results.add("students_retained", retained, n, Units(scale=n), for_interval, smallest_group=fewest)
        return
    widened = _with_unseen_winners(for_interval, lotteries, lucky)
    results.add(
        "students_retained", retained, n, Units(scale=n * lucky / lotteries.winners), widened, smallest_group=fewest
    )
    results.add("students_retained_compared", retained, n, Units(scale=n), for_interval, smallest_group=fewest)


def _with_unseen_winners(retained: Quantity, lotteries: Lotteries, lucky: int) -> Quantity:
    """Small risk sets often hold no loser by chance, and their winners are taken to be like the other winners. How
    many of them are at risk is then binomial, which adds to the error."""
    if not retained.std_error:
        return retained
    per_winner = lotteries.size / lotteries.winners
    share, error = np.clip(retained.value * per_winner, 0, 1), retained.std_error * per_winner * lucky
    stretch = math.sqrt(1 + (lucky - lotteries.winners) * share * (1 - share) / error**2)
    return replace(retained, gradient=stretch * retained.gradient)
