"""What can be said of an outcome: the IV estimate (Proposition 6), untreated means (equations 13, 14) and bounds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.catalogue import WarningKind
from estimators.core.errors import EstimationError
from estimators.methods.lottery import warnings
from estimators.methods.lottery.bounds import imbens_manski, imbens_manski_p, trimming_points
from estimators.methods.lottery.data import LOSERS, WINNERS, Cell
from estimators.methods.lottery.group_results import GroupResults
from estimators.methods.lottery.latent_types import CELLS_OF_TYPE, by_type
from estimators.methods.lottery.lotteries import Lotteries
from estimators.methods.lottery.moments import Moments, Quantity, Units, Variable, widening
from estimators.methods.lottery.small_samples import adjust_events, adjust_means, adjust_shares
from estimators.output.effect_sizes import Yardstick
from estimators.stats.checks import SERIOUS_LEVEL
from estimators.stats.robust_sets import WEAK_F

BOUND_TERMS = ("effect_lower", "effect_upper", "effect_bounds")
OUTCOME_TERMS = ("effect_iv", "untreated_mean_stay_attend", "untreated_mean_stay_decline", *BOUND_TERMS)
# The moments' columns after the constant. Each is zero where the outcome is missing.
RECORDED, VALUE = 1, 2
# The intervals allow for an at-risk share of this many of its standard errors, however small its estimate.
LEAST_TRIM = 2


@dataclass(frozen=True)
class TrimmingPoints:
    """Where to cut each tail. The moments' `column` is (low − y)₊, and the next is (y − high)₊."""

    low: float
    high: float
    column: int


@dataclass(frozen=True)
class OutcomeMoments:
    """A standardized outcome's moments. `counts` holds those with the outcome in each cell. The first of `trims`
    gives the bounds, and the last their intervals. For a two-valued outcome, `event` is what its value other than
    zero adds to each column of the moments."""

    name: str
    counts: Ints
    units: Units
    moments: Moments
    trims: Sequence[TrimmingPoints]
    event: Floats | None

    @property
    def n(self) -> int:
        return int(self.counts.sum())

    def fewest(self, *groups: Sequence[Cell]) -> int:
        """The people with the outcome in the smallest of these groups of cells."""
        return min(int(self.counts[list(cells)].sum()) for cells in groups)

    def adjusted(self, lotteries: Lotteries, cells: Sequence[Cell], level: float) -> Moments:
        """The moments for an interval that compares these cells."""
        return self.moments if self.event is None else adjust_events(lotteries, self.moments, cells, self.event, level)

    def known_in(self, *cells: Cell) -> bool:
        """Whether each cell is empty or has someone with the outcome."""
        return all(self.moments.means[cell, 0] == 0 or self.moments.means[cell, RECORDED] > 0 for cell in cells)

    def total(self, cell: Cell, column: int = VALUE) -> Quantity:
        """The cell's share times its mean, with those who lack the outcome taken to be like the rest of the cell."""
        share, total = self.moments.of(cell), self.moments.of(cell, column)
        return total * share / self.moments.of(cell, RECORDED) if share.value else total

    def treated(self, column: int) -> Quantity:
        """The total over those who attend only if they win: equation 12, less those who attend either way."""
        return self.total(Cell.WON_ATTENDED, column) - self.total(Cell.LOST_ATTENDED, column)

    def untreated(self) -> Quantity:
        """The untreated total of `stay_attend`: equation 13 less equation 14."""
        return self.total(Cell.LOST_STAYED) - self.total(Cell.WON_DECLINED)


def add_outcome(lotteries: Lotteries, name: str, values: Floats, results: GroupResults, *, yes_no: bool) -> None:
    """Add one outcome's estimates. `values` has the outcome, or NaN, for each of the lotteries' rows."""
    try:
        in_measured = _in_measured_lotteries(lotteries, values)
        measured = lotteries.where(in_measured)
    except EstimationError:
        results.warn(warnings.OUTCOME_NOT_ESTIMABLE, name)
        for term in OUTCOME_TERMS:
            results.add(term, None, 0, variable=name)
        return
    if measured is not lotteries:
        results.warn(warnings.OUTCOME_IN_SOME_LOTTERIES, f"{name} ({measured.size:,} of {lotteries.size:,} applicants)")
    outcome = _measure(measured, name, values[in_measured])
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


def _in_measured_lotteries(lotteries: Lotteries, values: Floats) -> Bools:
    """A test that only some programmes sit must be trimmed by those programmes' own at-risk share."""
    recorded = lotteries.cell_sums(~np.isnan(values)).any(axis=1)
    nobody_stayed = lotteries.cell_counts[:, [Cell.WON_LEFT, Cell.LOST_LEFT]].sum(axis=1) == lotteries.sizes
    return lotteries.for_each_row(recorded | (nobody_stayed & recorded.any()))


def _measure(lotteries: Lotteries, name: str, values: Floats) -> OutcomeMoments:
    recorded = ~np.isnan(values)
    variable, y = Variable.of(name, values[recorded]), np.zeros(len(values))
    y[recorded] = variable.values
    columns, trims = [recorded.astype(float), y], []
    for low, high in _trimming_points(lotteries, y, recorded):
        trims.append(TrimmingPoints(low, high, 1 + len(columns)))
        columns += [recorded * np.maximum(low - y, 0), recorded * np.maximum(y - high, 0)]
    counts = np.array([np.count_nonzero(recorded[rows]) for rows in lotteries.slices])
    event = None
    if step := variable.step:
        tails = [(max(t.low - step, 0) - max(t.low, 0), max(step - t.high, 0) - max(-t.high, 0)) for t in trims]
        event = np.append([0, 0, step], tails)
    return OutcomeMoments(name, counts, variable.units, lotteries.moments(columns), trims, event)


def _trimming_points(lotteries: Lotteries, y: Floats, recorded: Bools) -> list[tuple[float, float]]:
    moments = lotteries.shares
    values, masses = [], []
    for cell, sign in [(Cell.WON_ATTENDED, 1), (Cell.LOST_ATTENDED, -1)]:
        rows = lotteries.slices[cell]
        weights = lotteries.weights[rows][recorded[rows]]
        values.append(y[rows][recorded[rows]])
        masses.append(sign * moments.means[cell, 0] * weights / weights.sum())
    if not len(values[0]):
        return [(0.0, 0.0)]
    shares = by_type(moments)
    at_risk, kept = shares["at_risk"], [shares["stay_attend"].value]
    attend = at_risk.value + kept[0]
    if at_risk.std_error and at_risk.value < (least := min(LEAST_TRIM * at_risk.std_error, attend / 2)):
        kept.append(attend - least)
    return trimming_points(np.concatenate(values), np.concatenate(masses), kept)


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
    if obstacle := _obstacle_to_bounds(outcome, attrition_differs):
        results.warn(obstacle, outcome.name)
        for term in BOUND_TERMS:
            results.add(term, None, outcome.n, variable=outcome.name)
        return
    sharp = _sharp_bounds(outcome)
    outer = sharp if len(outcome.trims) == 1 else _outer_bounds(outcome, *sharp)
    units, n = outcome.units.of_differences, outcome.n
    about: dict[str, Any] = {
        "variable": outcome.name,
        "smallest_group": outcome.fewest([Cell.WON_ATTENDED], [Cell.LOST_STAYED]),
    }
    for term, bound, safe in zip(BOUND_TERMS[:2], sharp, outer, strict=True):
        results.add(term, replace(safe, value=bound.value), n, units, safe.on(adjusted), **about)
    outer = outer[0].on(adjusted), outer[1].on(adjusted)
    errors = [bound.std_error * widening(results.level, outcome.moments.degrees_of_freedom) for bound in outer]
    if not any(errors):
        results.warn(warnings.NO_VARIATION, outcome.name)
        results.add("effect_bounds", None, n, **about)
        return
    lower, upper = sorted(bound.value for bound in outer)
    low, high = imbens_manski(lower, upper, errors[0], errors[1], results.level)
    low, high = min(low, sharp[0].value), max(high, sharp[1].value)
    about |= {"ci_low": units.scale * low, "ci_high": units.scale * high}
    results.add("effect_bounds", None, n, p_value=imbens_manski_p(lower, upper, errors[0], errors[1]), **about)


def _obstacle_to_bounds(outcome: OutcomeMoments, attrition_differs: bool) -> WarningKind | None:
    shares = by_type(outcome.moments)
    at_risk, stay_attend = shares["at_risk"], shares["stay_attend"]
    if at_risk.value < 0 and attrition_differs:
        return warnings.WINNERS_LEAVE_MORE
    if stay_attend.value <= 0 or (stay_attend + at_risk).value <= 0:
        return warnings.NO_ONE_TO_BOUND
    if not outcome.known_in(Cell.WON_ATTENDED, Cell.WON_DECLINED, Cell.LOST_ATTENDED, Cell.LOST_STAYED):
        return warnings.OUTCOME_NOT_ESTIMABLE
    return None


def _trimmed_effects(outcome: OutcomeMoments, trim: TrimmingPoints) -> tuple[Quantity, Quantity]:
    """Any two trimming points give valid bounds. Those at the estimated quantiles give the sharp ones."""
    stay_attend = by_type(outcome.moments)["stay_attend"]
    untreated = outcome.untreated() / stay_attend
    lowest = outcome.treated(trim.column) / stay_attend * -1.0 + trim.low
    highest = outcome.treated(trim.column + 1) / stay_attend + trim.high
    return lowest - untreated, highest - untreated


def _sharp_bounds(outcome: OutcomeMoments) -> tuple[Quantity, Quantity]:
    shares = by_type(outcome.moments)
    at_risk, stay_attend = shares["at_risk"], shares["stay_attend"]
    untrimmed = outcome.treated(VALUE) / (stay_attend + at_risk) - outcome.untreated() / stay_attend
    if at_risk.value <= 0:
        return untrimmed, untrimmed
    lower, upper = _trimmed_effects(outcome, outcome.trims[0])
    return untrimmed if lower.value > untrimmed.value else lower, untrimmed if upper.value < untrimmed.value else upper


def _outer_bounds(outcome: OutcomeMoments, lower: Quantity, upper: Quantity) -> tuple[Quantity, Quantity]:
    """Near an at-risk share of zero, Lee's error leans on the most extreme score, and below zero it takes the share
    as known. Points further in give bounds whose errors do neither."""
    low, high = _trimmed_effects(outcome, outcome.trims[-1])
    return replace(low, value=min(low.value, lower.value)), replace(high, value=max(high.value, upper.value))
