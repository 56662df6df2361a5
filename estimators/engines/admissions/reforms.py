"""Replaying the assignment under other rules, and saying who moves.

A reform is compared with the replay of today's rules, under the same draw among ties, and not with the real
offers. So whoever moves is moved by the reform alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimators.core.arrays import Bools, Ints
from estimators.core.errors import DataError
from estimators.core.method import Context, Inputs
from estimators.core.result import Notice
from estimators.data.groups import MOST_GROUPS, groups
from estimators.data.labels import labels
from estimators.engines.admissions.cutoffs import Cutoffs, qualify, replay_cutoffs
from estimators.engines.admissions.deferred_acceptance import Assignment, replay
from estimators.engines.admissions.market import Market
from estimators.engines.admissions.mechanism import Mechanism, tie_notices
from estimators.engines.admissions.schools import find_schools
from estimators.engines.admissions.seats import read_seats
from estimators.engines.admissions.spec import Admissions, Reform
from estimators.engines.admissions.warnings import REFORM_BASELINE_IS_REPLAY


@dataclass(frozen=True)
class Counterfactual:
    """One reform, replayed. `actual` and `school` are each applicant's school before and after it, or -1.

    `groups` holds masks over applicants: `all`, then `COLUMN=value` for the reform's `by`. `composition` holds
    those, or without a `by`, the groups of the columns that reserve seats before or after.
    """

    reform: Reform
    market: Market
    assignment: Assignment
    cutoffs: Cutoffs
    actual: Ints
    school: Ints
    groups: dict[str, Bools]
    composition: dict[str, Bools]

    @property
    def affected(self) -> Bools:
        return self.school != self.actual


def replay_reforms(
    reforms: Sequence[Reform],
    admissions: Admissions,
    inputs: Inputs,
    mechanism: Mechanism,
    context: Context,
    warnings: list[Notice],
) -> list[Counterfactual]:
    """Replay the assignment under each reform.

    `inputs` must hold the columns of `admissions.columns()` and of `reform_columns`.
    """
    replayed = []
    for position, reform in enumerate(reforms):
        context.progress(position / len(reforms), "replaying the reforms")
        notices: list[Notice] = []
        try:
            replayed.append(_replay_reform(reform, admissions, inputs, mechanism, notices))
        except DataError as error:
            raise DataError(f"Reform '{reform.name}': {error.detail}", code=error.code) from error
        warnings += [replace(n, message=f"Reform '{reform.name}': {n.message}") for n in notices if n not in warnings]
    if reforms and (differing := int(mechanism.differs_from_real(mechanism.replayed_school).sum())):
        warnings.append(REFORM_BASELINE_IS_REPLAY(differing=differing, known=mechanism.offer_known.sum()))
    return replayed


def _replay_reform(
    reform: Reform, admissions: Admissions, inputs: Inputs, mechanism: Mechanism, warnings: list[Notice]
) -> Counterfactual:
    today = mechanism.market
    blocks = admissions.seat_blocks if reform.seat_blocks is None else reform.seat_blocks
    rules = admissions.model_copy(update={"seat_blocks": blocks, "unfilled": reform.unfilled or admissions.unfilled})
    seats = read_seats(rules, inputs, today.people, today.intakes, warnings, _capacity(reform, rules, today))
    market = replace(today, seats=seats, real_offer=None)
    assignment = replay(market)
    cutoffs = replay_cutoffs(market, assignment)
    warnings += tie_notices(market, assignment, qualify(market, cutoffs))
    asked = composition = {"all": np.ones(len(market.people), dtype=bool)}
    if admissions.applicants is not None:
        frame, row = inputs[admissions.applicants_dataset], market.people.row
        asked = composition = {name: mask[row] for name, mask in groups(frame, reform.by, warnings)}
        for column in dict.fromkeys(block.column for block in [*blocks, *admissions.seat_blocks]):
            if reform.by is None and column is not None and len(labels(frame, column).names) <= MOST_GROUPS:
                composition = composition | {name: mask[row] for name, mask in groups(frame, column, [])}
    school = market.school_of(assignment.choice)
    return Counterfactual(reform, market, assignment, cutoffs, mechanism.replayed_school, school, asked, composition)


def _capacity(reform: Reform, rules: Admissions, today: Market) -> Ints:
    changed = np.full(len(today.intakes.names), -1)
    if reform.capacities:
        changed[find_schools(today.intakes, list(reform.capacities), "capacities")] = list(reform.capacities.values())
    blocks_decide = rules.schools.capacity is None and bool(rules.seat_blocks and rules.seat_blocks[0].seats)
    asked = changed[today.intakes.school]
    return asked if blocks_decide else np.where(asked >= 0, asked, today.seats.capacity)
