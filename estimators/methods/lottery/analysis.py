"""One group's analysis, in the paper's order."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.core.arrays import Floats
from estimators.core.errors import EstimationError
from estimators.core.method import Context
from estimators.data.columns import is_yes_no
from estimators.methods.lottery.balance import presence_differs, report_balance
from estimators.methods.lottery.descriptives import report_cell_means, report_cells
from estimators.methods.lottery.latent_types import (
    TypeFit,
    by_type,
    fit_types,
    report_means,
    report_overidentification,
    report_shares,
)
from estimators.methods.lottery.ledger import Ledger
from estimators.methods.lottery.lotteries import Lotteries
from estimators.methods.lottery.moments import Variable
from estimators.methods.lottery.outcomes import report_outcome
from estimators.methods.lottery.retention import report_retention, report_win_rate

FEW_UNITS = 30
# One applicant's share of an arm's weight, above which the normal approximation leans on that applicant.
HEAVY_WEIGHT = 0.05


@dataclass(frozen=True)
class Study:
    """What every group shares. Covariates and outcomes are whole columns."""

    types: tuple[str, ...]
    covariates: Mapping[str, Floats]
    outcomes: Mapping[str, Floats]
    stacked: bool

    @cached_property
    def yes_no(self) -> dict[str, bool]:
        """Whether each outcome is yes/no. A few of its values in one group cannot tell."""
        return {name: is_yes_no(values) for name, values in self.outcomes.items()}


def analyse(
    lotteries: Lotteries, lucky: int | None, study: Study, false_alarm: float, ledger: Ledger, context: Context
) -> None:
    """`lucky` is as in `report_retention`. `false_alarm` is the chance of calling a fair lottery unfair, which the
    covariates share."""
    _check_design(lotteries, ledger)
    report_cells(lotteries, ledger)

    context.progress(0.05, "estimating the types' shares")
    joint = _fit_stacked(lotteries, study, ledger)
    source, moments = (lotteries, lotteries.shares) if joint is None else (joint.lotteries, joint.moments)
    report_win_rate(source, ledger)
    report_shares(source, moments, study.types, ledger)
    report_retention(lotteries, lucky, ledger)
    if not study.outcomes and (ledger.find("retention_itt").ci_high or 0) < 0:
        ledger.caution("winners_leave_more")

    present = [name for name, share in by_type(moments).items() if name in study.types and share.value > 0]
    if joint is not None:
        report_means(joint, present, study.types, ledger)
        report_overidentification(joint, None, false_alarm, ledger)
    for done, variable in enumerate(study.covariates):
        context.progress(0.15 + 0.65 * done / len(study.covariates), "describing the types")
        _report_covariate(lotteries, variable, study, present, false_alarm / len(study.covariates), ledger)

    for done, (name, column) in enumerate(study.outcomes.items()):
        context.progress(0.8 + 0.2 * done / len(study.outcomes), "bounding effects on outcomes")
        values = column[lotteries.rows]
        report_cell_means(lotteries, name, values, ledger)
        report_outcome(lotteries, name, values, ledger, yes_no=study.yes_no[name])


def _check_design(lotteries: Lotteries, ledger: Ledger) -> None:
    if lotteries.set_aside:
        ledger.caution("one_sided_in_group", f"{lotteries.set_aside:,} of {lotteries.set_aside + lotteries.size:,}")
    if lotteries.units < FEW_UNITS:
        ledger.caution("small_sample" if lotteries.cluster is None else "few_clusters", str(lotteries.units))
    elif lotteries.slot_weights.max() > HEAVY_WEIGHT * lotteries.size:
        ledger.caution("heavy_weights")


def _fit_stacked(lotteries: Lotteries, study: Study, ledger: Ledger) -> TypeFit | None:
    if not (study.stacked and study.covariates):
        return None
    complete = np.logical_and.reduce([~np.isnan(values) for values in study.covariates.values()])
    try:
        recorded = lotteries.where(complete[lotteries.rows])
    except EstimationError:
        ledger.caution("stacked_not_estimable")
        for variable in study.covariates:
            _report_no_means(variable, study, ledger)
        return None
    return fit_types(recorded, [Variable.of(name, values[recorded.rows]) for name, values in study.covariates.items()])


def _report_covariate(
    lotteries: Lotteries, variable: str, study: Study, present: list[str], false_alarm: float, ledger: Ledger
) -> None:
    """Balance and, unless they are stacked, the types' means, on the rows that have this covariate."""
    values = study.covariates[variable][lotteries.rows]
    missing = np.isnan(values)
    report_cell_means(lotteries, variable, values, ledger)
    try:
        recorded = lotteries.where(~missing)
    except EstimationError:
        ledger.caution("covariate_not_estimable", variable)
        if not study.stacked:
            _report_no_means(variable, study, ledger)
        return
    if recorded is not lotteries:
        values = study.covariates[variable][recorded.rows] if recorded.set_aside else values[~missing]
    covariate = Variable.of(variable, values)
    report_balance(recorded, covariate, false_alarm, ledger)
    if recorded is not lotteries and presence_differs(lotteries, missing, false_alarm):
        ledger.caution("covariate_missing_unevenly", variable)
    if not study.stacked:
        fit = fit_types(recorded, [covariate])
        report_means(fit, present, study.types, ledger)
        report_overidentification(fit, variable, false_alarm, ledger)


def _report_no_means(variable: str, study: Study, ledger: Ledger) -> None:
    for name in study.types:
        ledger.add(f"mean_{name}", None, 0, variable=variable)
