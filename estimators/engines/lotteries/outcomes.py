"""An outcome's moments in each cell, and the bounds on its effect for those who stay either way."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from estimators.core.arrays import Bools, Floats, Ints
from estimators.engines.lotteries.applicants import Cell
from estimators.engines.lotteries.bounds import imbens_manski, imbens_manski_p, trimming_points
from estimators.engines.lotteries.lotteries import Lotteries
from estimators.engines.lotteries.moments import Moments, Quantity, Units, Variable, by_type, widening
from estimators.engines.lotteries.small_samples import adjust_events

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

    @property
    def smallest_bounded(self) -> int:
        """The people in the smaller of the two cells that the bounds compare."""
        return self.fewest([Cell.WON_ATTENDED], [Cell.LOST_STAYED])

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


@dataclass(frozen=True)
class EffectBounds:
    """The lower and upper bound, in standardized units. The `outer` pair gives their errors. `interval` has `ci_low`,
    `ci_high` and `p_value` in the outcome's own units, and is empty if the outcome does not vary."""

    sharp: tuple[Quantity, Quantity]
    outer: tuple[Quantity, Quantity]
    interval: dict[str, Any]


def in_measured_lotteries(lotteries: Lotteries, values: Floats) -> Bools:
    """A test that only some programmes sit must be trimmed by those programmes' own at-risk share."""
    recorded = lotteries.cell_sums(~np.isnan(values)).any(axis=1)
    nobody_stayed = lotteries.cell_counts[:, [Cell.WON_LEFT, Cell.LOST_LEFT]].sum(axis=1) == lotteries.sizes
    return lotteries.for_each_row(recorded | (nobody_stayed & recorded.any()))


def measure_outcome(lotteries: Lotteries, name: str, values: Floats) -> OutcomeMoments:
    """`values` has the outcome, or NaN, for each of the lotteries' rows."""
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


def obstacle_to_bounds(
    outcome: OutcomeMoments, attrition_differs: bool
) -> Literal["winners_leave_more", "no_one_to_bound", "outcome_not_estimable"] | None:
    """Why the effect cannot be bounded, if it cannot."""
    shares = by_type(outcome.moments)
    at_risk, stay_attend = shares["at_risk"], shares["stay_attend"]
    if at_risk.value < 0 and attrition_differs:
        return "winners_leave_more"
    if stay_attend.value <= 0 or (stay_attend + at_risk).value <= 0:
        return "no_one_to_bound"
    if not outcome.known_in(Cell.WON_ATTENDED, Cell.WON_DECLINED, Cell.LOST_ATTENDED, Cell.LOST_STAYED):
        return "outcome_not_estimable"
    return None


def bound_effect(outcome: OutcomeMoments, adjusted: Moments, level: float) -> EffectBounds:
    """Bound the effect on `stay_attend`. The Imbens-Manski interval is taken on the `adjusted` moments."""
    sharp = _sharp_bounds(outcome)
    outer = sharp if len(outcome.trims) == 1 else _outer_bounds(outcome, *sharp)
    safe = [bound.on(adjusted) for bound in outer]
    errors = [bound.std_error * widening(level, outcome.moments.degrees_of_freedom) for bound in safe]
    if not any(errors):
        return EffectBounds(sharp, outer, {})
    lower, upper = sorted(bound.value for bound in safe)
    low, high = imbens_manski(lower, upper, errors[0], errors[1], level)
    scale = outcome.units.of_differences.scale
    ends = {"ci_low": scale * min(low, sharp[0].value), "ci_high": scale * max(high, sharp[1].value)}
    return EffectBounds(sharp, outer, ends | {"p_value": imbens_manski_p(lower, upper, errors[0], errors[1])})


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
