"""What can be said of an outcome: the IV estimate (Proposition 6), untreated means (equations 13, 14) and bounds."""

from dataclasses import dataclass

import numpy as np

from estimators.core.arrays import Bools, Floats
from estimators.core.errors import EstimationError
from estimators.lottery.applicants import LOSERS, WINNERS, Cell
from estimators.lottery.bounds import imbens_manski, trimming_points
from estimators.lottery.latent_types import by_type
from estimators.lottery.ledger import WEAK_F, Ledger
from estimators.lottery.lotteries import Lotteries
from estimators.lottery.moments import Moments, Quantity, Units

BOUND_TERMS = ("effect_lower", "effect_upper", "effect_bounds")
OUTCOME_TERMS = ("effect_iv", "untreated_mean_stay_attend", "untreated_mean_stay_decline", *BOUND_TERMS)
# The moments' columns after the constant. Each is zero where the outcome is missing.
RECORDED, VALUE, SHORTFALL, EXCESS = 1, 2, 3, 4


@dataclass(frozen=True)
class Outcome:
    """A standardized outcome's moments. `SHORTFALL` is (low_point − y)₊ and `EXCESS` is (y − high_point)₊."""

    name: str
    n: int
    units: Units
    moments: Moments
    low_point: float
    high_point: float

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


def report_outcome(lotteries: Lotteries, name: str, values: Floats, attrition_differs: bool, ledger: Ledger) -> None:
    try:
        measured = lotteries.where(_in_measured_lotteries(lotteries, values))
    except EstimationError:
        ledger.caution("outcome_not_estimable", name)
        for term in OUTCOME_TERMS:
            ledger.add(term, None, 0, variable=name)
        return
    if measured is not lotteries:
        ledger.caution("outcome_in_some_lotteries", f"{name} ({measured.size:,} of {lotteries.size:,} applicants)")
    outcome = _measure(measured, name, values[measured.rows])
    if attrition_differs or by_type(outcome.moments)["at_risk"].differs_from_zero(ledger.level):
        ledger.caution("differential_attrition", name)
    _report_iv(outcome, ledger)
    _report_untreated_means(outcome, ledger)
    _report_bounds(outcome, ledger)


def _in_measured_lotteries(lotteries: Lotteries, values: Floats) -> Bools:
    """A test that only some programmes sit must be trimmed by those programmes' own at-risk share."""
    recorded = np.bincount(lotteries.lottery, ~np.isnan(values[lotteries.rows])) > 0
    nobody_stayed = lotteries.cell_counts[:, [Cell.WON_LEFT, Cell.LOST_LEFT]].sum(axis=1) == lotteries.sizes
    return (recorded | (nobody_stayed & recorded.any()))[lotteries.lottery]


def _measure(lotteries: Lotteries, name: str, values: Floats) -> Outcome:
    recorded = ~np.isnan(values)
    units = Units.of(values[recorded])
    y = np.where(recorded, units.standardize(values), 0)
    low, high = _trimming_points(lotteries, y, recorded)
    columns = [recorded.astype(float), y, recorded * np.maximum(low - y, 0), recorded * np.maximum(y - high, 0)]
    return Outcome(name, int(recorded.sum()), units, lotteries.moments(columns), low, high)


def _trimming_points(lotteries: Lotteries, y: Floats, recorded: Bools) -> tuple[float, float]:
    attends = recorded & np.isin(lotteries.cell, [Cell.WON_ATTENDED, Cell.LOST_ATTENDED])
    if not attends.any():
        return 0.0, 0.0
    shares = np.bincount(lotteries.cell, lotteries.weights, len(Cell)) / lotteries.size
    cell, weights = lotteries.cell[attends], lotteries.weights[attends]
    masses = np.where(cell == Cell.WON_ATTENDED, 1, -1) * shares[cell] * weights / np.bincount(cell, weights)[cell]
    return trimming_points(y[attends], masses, shares[Cell.LOST_STAYED] - shares[Cell.WON_DECLINED])


def _report_iv(outcome: Outcome, ledger: Ledger) -> None:
    """Equation 37, among those with the outcome."""
    moments = outcome.moments
    winners, losers = moments.of(WINNERS, RECORDED), moments.of(LOSERS, RECORDED)
    if not (winners.value and losers.value):
        ledger.caution("outcome_not_estimable", outcome.name)
        ledger.add("effect_iv", None, outcome.n, variable=outcome.name)
        return
    reduced_form = moments.of(WINNERS, VALUE) / winners - moments.of(LOSERS, VALUE) / losers
    first_stage = moments.of(Cell.WON_ATTENDED, RECORDED) / winners - moments.of(Cell.LOST_ATTENDED, RECORDED) / losers
    ledger.add_ratio(
        "effect_iv",
        reduced_form,
        first_stage,
        outcome.n,
        outcome.units.of_differences,
        variable=outcome.name,
        method="anderson_rubin",
        defined=first_stage.value != 0,
    )
    if first_stage.f < WEAK_F:
        ledger.caution("weak_first_stage" if first_stage.value else "no_first_stage", f"effect_iv for {outcome.name}")


def _report_untreated_means(outcome: Outcome, ledger: Ledger) -> None:
    shares = by_type(outcome.moments)
    for name, cells, total in [
        ("stay_attend", (Cell.LOST_STAYED, Cell.WON_DECLINED), outcome.untreated),
        ("stay_decline", (Cell.WON_DECLINED,), lambda: outcome.total(Cell.WON_DECLINED)),
    ]:
        term, share = f"untreated_mean_{name}", shares[name]
        if not outcome.known_in(*cells):
            ledger.caution("outcome_not_estimable", outcome.name)
            ledger.add(term, None, outcome.n, variable=outcome.name)
            continue
        ledger.add_ratio(term, total(), share, outcome.n, outcome.units, variable=outcome.name, defined=share.value > 0)
        if share.value > 0 and share.f < WEAK_F:
            ledger.caution("weak_share", name)
        elif share.value <= 0 < (ledger.find(f"share_{name}").estimate or 0):
            ledger.caution("no_type_mean", f"{name} for {outcome.name}")


def _report_bounds(outcome: Outcome, ledger: Ledger) -> None:
    if obstacle := _obstacle_to_bounds(outcome, ledger.level):
        ledger.caution(obstacle, outcome.name)
        for term in BOUND_TERMS:
            ledger.add(term, None, outcome.n, variable=outcome.name)
        return
    lower, upper = _effect_bounds(outcome)
    units = outcome.units.of_differences
    ledger.add("effect_lower", lower, outcome.n, units, variable=outcome.name)
    ledger.add("effect_upper", upper, outcome.n, units, variable=outcome.name)
    low, high = imbens_manski(lower.value, upper.value, lower.std_error, upper.std_error, ledger.level)
    ledger.add(
        "effect_bounds", None, outcome.n, variable=outcome.name, ci_low=units.scale * low, ci_high=units.scale * high
    )


def _obstacle_to_bounds(outcome: Outcome, level: float) -> str | None:
    shares = by_type(outcome.moments)
    at_risk, stay_attend = shares["at_risk"], shares["stay_attend"]
    if at_risk.value < 0 and at_risk.differs_from_zero(level):
        return "winners_leave_more"
    if stay_attend.value <= 0 or (stay_attend + at_risk).value <= 0:
        return "no_one_to_bound"
    if not outcome.known_in(Cell.WON_ATTENDED, Cell.WON_DECLINED, Cell.LOST_ATTENDED, Cell.LOST_STAYED):
        return "outcome_not_estimable"
    return None


def _effect_bounds(outcome: Outcome) -> tuple[Quantity, Quantity]:
    shares = by_type(outcome.moments)
    at_risk, stay_attend = shares["at_risk"], shares["stay_attend"]
    untreated = outcome.untreated() / stay_attend
    whole = outcome.treated(VALUE) / (stay_attend + at_risk)
    lowest = outcome.treated(SHORTFALL) / stay_attend * -1.0 + outcome.low_point
    highest = outcome.treated(EXCESS) / stay_attend + outcome.high_point
    if at_risk.value <= 0:
        lowest = highest = whole
    lowest = whole if lowest.value > whole.value else lowest
    highest = whole if highest.value < whole.value else highest
    return lowest - untreated, highest - untreated
