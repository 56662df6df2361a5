"""`lottery`'s bounds, for an outcome that winners and losers lack at different rates. To stay is to have it."""

from dataclasses import replace
from typing import Any

import numpy as np

from estimators.core.arrays import Bools
from estimators.core.errors import EstimationError
from estimators.core.intervals import inference
from estimators.core.method import Context
from estimators.core.result import Estimate
from estimators.engines.lotteries.applicants import Cell, cell_of
from estimators.engines.lotteries.lotteries import Lotteries
from estimators.engines.lotteries.outcomes import (
    bound_effect,
    in_measured_lotteries,
    measure_outcome,
    obstacle_to_bounds,
)
from estimators.methods.lottery_effects.data import LotteryStudy
from estimators.methods.lottery_effects.estimate import OutcomeFit

ENDS = ("lower", "upper", "bounds")


def add_bounds(study: LotteryStudy, fit: OutcomeFit, losers_lack_it: bool, context: Context) -> None:
    """Bound the effect of an offer, and that of a yes/no treatment. Rows that cannot be found are null."""
    won = study.applicants.won
    # Lee's bounds trim whichever side has more of the outcome. Those of an offer are the same with the sides swapped.
    trimmed = won if losers_lack_it else ~won
    found = {"itt": _bounds(study, fit, trimmed, trimmed, 1 if losers_lack_it else -1, context)}
    if study.treatment is not None and not study.is_dose:
        found["effect"] = _bounds(study, fit, won, study.treatment == 1, 1, context) if losers_lack_it else {}
    labels: dict[str, Any] = {"variable": fit.variable, "group": fit.group, "level": study.level}
    for name, rows in found.items():
        fit.rows |= {f"{name}_{end}": Estimate(term=f"{name}_{end}", **labels, **rows.get(end, {})) for end in ENDS}


def _bounds(
    study: LotteryStudy, fit: OutcomeFit, won: Bools, attended: Bools, sign: int, context: Context
) -> dict[str, dict[str, Any]]:
    """The fields of each of the three rows, for the effect on the outcome times `sign`."""
    values = sign * study.outcomes[fit.variable]
    stayed = ~np.isnan(values)
    applicants = replace(study.applicants, cell=cell_of(won, attended & stayed, stayed))
    try:
        lotteries = Lotteries.among(applicants, np.flatnonzero(study.groups[fit.group]), context.check)
        lotteries = lotteries.where(in_measured_lotteries(lotteries, values[lotteries.rows]))
    except EstimationError:
        return {}
    outcome = measure_outcome(lotteries, fit.variable, values[lotteries.rows])
    if obstacle_to_bounds(outcome, attrition_differs=True):
        return {}
    adjusted = outcome.adjusted(lotteries, (Cell.WON_ATTENDED, Cell.LOST_STAYED), study.level)
    bounds, scale = bound_effect(outcome, adjusted, study.level), outcome.units.of_differences.scale
    counts = {"n": outcome.n, "smallest_group": outcome.smallest_bounded}
    rows = {"bounds": counts | bounds.interval}
    for end, bound, safe in zip(ENDS[:2], bounds.sharp, bounds.outer, strict=True):
        value, error = float(scale * bound.value), float(scale * safe.std_error)
        rows[end] = {"estimate": value, **inference(value, error, study.level, lotteries.degrees_of_freedom), **counts}
    return rows
