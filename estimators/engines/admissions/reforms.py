"""Replaying the assignment under other rules, and saying who moves.

A reform is compared with the replay of today's rules, under the same draw among ties, and not with the real
offers. So whoever moves is moved by the reform alone.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from pandas.api import types

from estimators.core.arrays import Bools, Ints
from estimators.core.errors import DataError
from estimators.core.method import Context, Inputs
from estimators.core.result import Notice
from estimators.data.groups import MOST_GROUPS, groups
from estimators.data.labels import labels
from estimators.engines.admissions.cutoffs import Cutoffs
from estimators.engines.admissions.data import list_frames, ranked_fields
from estimators.engines.admissions.deferred_acceptance import Assignment, replay
from estimators.engines.admissions.market import Intakes, Market
from estimators.engines.admissions.mechanism import Mechanism, replayed, tie_notices
from estimators.engines.admissions.priorities import Priorities, read_priorities
from estimators.engines.admissions.ranking import RankingInputs
from estimators.engines.admissions.schools import find_schools
from estimators.engines.admissions.seats import read_seats
from estimators.engines.admissions.spec import Admissions, Draw, Reform
from estimators.engines.admissions.warnings import REFORM_BASELINE_IS_REPLAY, REFORM_DRAWS_A_LOTTERY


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
    found = []
    for position, reform in enumerate(reforms):
        context.progress(position / len(reforms), "replaying the reforms")
        with naming(reform, warnings) as notices:
            stated = reformed_market(reform, admissions, inputs, mechanism.stated, notices)
            after = replayed(stated, replay(stated))
            notices += tie_notices(after.market, after.replay, after.qualification)
            schools = (mechanism.replayed_school, after.replayed_school)
            masks = reform_groups(reform, admissions, inputs, stated, notices)
        found.append(Counterfactual(reform, after.market, after.replay, after.cutoffs, *schools, *masks))
    if reforms and (differing := int(mechanism.differs_from_real(mechanism.replayed_school).sum())):
        warnings.append(REFORM_BASELINE_IS_REPLAY(differing=differing, known=mechanism.offer_known.sum()))
    return found


@contextmanager
def naming(reform: Reform, warnings: list[Notice]) -> Iterator[list[Notice]]:
    """Put the reform's name on an error, and on each warning added to the list given that today's rules lack."""
    notices: list[Notice] = []
    try:
        yield notices
    except DataError as error:
        raise DataError(f"Reform '{reform.name}': {error.detail}", code=error.code) from error
    warnings += [replace(n, message=f"Reform '{reform.name}': {n.message}") for n in notices if n not in warnings]


def reformed_market(
    reform: Reform, admissions: Admissions, inputs: Inputs, today: Market, warnings: list[Notice]
) -> Market:
    """The market under a reform's rules. `today` is the one before anyone is placed."""
    blocks = admissions.seat_blocks if reform.seat_blocks is None else reform.seat_blocks
    rules = admissions.model_copy(update={"seat_blocks": blocks, "unfilled": reform.unfilled or admissions.unfilled})
    capacity, closed = _capacity(reform, rules, today)
    market = replace(today, seats=read_seats(rules, inputs, today.people, today.intakes, warnings, capacity))
    lapsed = today.choices.guaranteed & closed[today.choices.intake]
    if reform.priority or reform.priority_order is not None or reform.to_lottery or lapsed.any():
        choices = replace(today.choices, guaranteed=today.choices.guaranteed & ~lapsed)
        rules, intakes = _screens(reform, rules, today, warnings)
        frames = list_frames(rules, inputs)
        tables = RankingInputs(*frames, today.people, intakes, choices, today.families, today.seed, any_size=True)
        rules, priorities = _priorities(reform, rules, tables, warnings)
        market = replace(market, intakes=intakes, **ranked_fields(rules, tables, priorities, warnings))
    return replace(market, real_offer=None)


def reform_groups(
    reform: Reform, admissions: Admissions, inputs: Inputs, market: Market, warnings: list[Notice]
) -> tuple[dict[str, Bools], dict[str, Bools]]:
    """The `groups` and the `composition` of a `Counterfactual`."""
    asked = composition = {"all": np.ones(len(market.people), dtype=bool)}
    if admissions.applicants is not None:
        frame, row = inputs[admissions.applicants_dataset], market.people.row
        asked = composition = {name: mask[row] for name, mask in groups(frame, reform.by, warnings)}
        for column in dict.fromkeys(block.column for block in [*(reform.seat_blocks or ()), *admissions.seat_blocks]):
            if reform.by is None and column is not None and len(labels(frame, column).names) <= MOST_GROUPS:
                composition = composition | {name: mask[row] for name, mask in groups(frame, column, [])}
    return asked, composition


def _screens(reform: Reform, rules: Admissions, today: Market, warnings: list[Notice]) -> tuple[Admissions, Intakes]:
    """Move the schools of `to_lottery` to the `draw`, or a shared lottery that all their applicants are in, or else a
    new draw. One that has a lottery already keeps it."""
    intakes, choices = today.intakes, today.choices
    if not reform.to_lottery:
        return rules, intakes
    moved = np.isin(intakes.school, find_schools(intakes, reform.to_lottery, "to_lottery")) & ~today.by_lottery()
    entrants, lottery = choices.applicant[moved[choices.intake] & choices.eligible], len(rules.tie_breakers)
    if rules.draw is None and moved.any():
        serving = (
            position
            for position, rule in enumerate(today.tie_breakers)
            if rule.spec.lottery and rule.values is not None and not np.isnan(rule.values[entrants]).any()
        )
        if (lottery := next(serving, lottery)) == len(rules.tie_breakers):
            rules = rules.model_copy(update={"draw": Draw(numbers="single")})
            warnings.append(REFORM_DRAWS_A_LOTTERY())
    return rules, replace(intakes, tie_breaker=np.where(moved, lottery, intakes.tie_breaker))


def _priorities(
    reform: Reform, rules: Admissions, tables: RankingInputs, warnings: list[Notice]
) -> tuple[Admissions, Priorities]:
    """Read the reform's priorities. A placed sibling's keeps its name, wherever the reform puts that."""
    today, names = (lists.priority, lists.priority_order) if (lists := rules.applications) else (None, None)
    column = None if reform.priority_order == [] else reform.priority or today
    if column is None and reform.priority_order:
        raise DataError(
            "Today's rules have no priorities to put in order. Give 'priority' too: the column that holds the names in "
            "'priority_order'.",
            code="unknown_priority",
        )
    frame, row = tables.applications, tables.choices.row
    if column not in frame:
        frame, row = tables.applicants, tables.people.row[tables.choices.applicant]
    order = reform.priority_order
    if order is None and column is not None:
        # Today's names cannot order a new column of numbers.
        renumbered = column != today and types.is_any_real_numeric_dtype(frame[column])
        order = None if renumbered else names
    siblings = rules.siblings
    if siblings and siblings.priority is None and names and names[0].casefold() in map(str.casefold, order or ()):
        rules = rules.model_copy(update={"siblings": siblings.model_copy(update={"priority": names[0]})})
    return rules, read_priorities(frame, column, order, row, warnings)


def _capacity(reform: Reform, rules: Admissions, today: Market) -> tuple[Ints, Bools]:
    """Each intake's seats, as `read_seats` takes them, and whether the reform closes it."""
    changed = np.full(len(today.intakes.names), -1)
    if reform.capacities:
        changed[find_schools(today.intakes, list(reform.capacities), "capacities")] = list(reform.capacities.values())
    if reform.closed:
        changed[find_schools(today.intakes, reform.closed, "closed")] = 0
    blocks_decide = rules.schools.capacity is None and bool(rules.seat_blocks and rules.seat_blocks[0].seats)
    asked = changed[today.intakes.school]
    return asked if blocks_decide else np.where(asked >= 0, asked, today.seats.capacity), asked == 0
