"""Replaying the assignment under other rules, and saying who moves.

A reform is compared with the replay of today's rules, under the same draw among ties, and not with the real
offers. So whoever moves is moved by the reform alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Ints
from estimators.core.errors import DataError
from estimators.core.method import Context, Inputs
from estimators.core.result import Notice, Table
from estimators.data.groups import MOST_GROUPS, groups
from estimators.data.labels import labels
from estimators.engines.admissions.cutoffs import Cutoffs, replay_cutoffs
from estimators.engines.admissions.engine import Assignment, replay
from estimators.engines.admissions.market import Market
from estimators.engines.admissions.mechanism import Mechanism, tie_notices
from estimators.engines.admissions.qualification import qualify
from estimators.engines.admissions.schools import find_schools
from estimators.engines.admissions.seats import read_seats
from estimators.engines.admissions.spec import Admissions, Reform
from estimators.engines.admissions.tables import cutoffs_frame, cutoffs_table, offers_frame, offers_table
from estimators.output.warnings import note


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
    """`inputs` must hold the columns of `admissions.columns()` and of `reform_columns`."""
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
        message = (
            f"Reforms are compared with the replay of today's rules, which differs from the real offer for "
            f"{differing:,} of the {mechanism.offer_known.sum():,} applicants whose offer is known. That keeps offers "
            "made outside the mechanism from counting as moves, but 'actual' then means the replayed offer."
        )
        warnings.append(note("reform_baseline_is_replay", message, about="transitions"))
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


def reform_tables(mechanism: Mechanism, counterfactuals: Sequence[Counterfactual]) -> dict[str, Table]:
    """`transitions`, `composition`, `cutoffs` and `offers`, each with the reform's name in its first column."""

    def stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
        named = [frame.assign(reform=c.reform.name) for frame, c in zip(frames, counterfactuals, strict=True)]
        return pd.concat(named, ignore_index=True)[["reform", *frames[0].columns]]

    return {
        "transitions": Table(
            stacked([transitions_frame(c) for c in counterfactuals]),
            "Who moves",
            "Applicants by their offer under today's rules and under the reform. An empty school is no offer.",
            counts=("applicants",),
            labels={"actual": "Offer today", "counterfactual": "Offer under the reform"},
        ),
        "composition": Table(
            stacked([composition_frame(c) for c in counterfactuals]),
            "Each school's offers, by group",
            "The offers that each group gets under today's rules and under the reform, and its share of them.",
            counts=("actual", "counterfactual"),
            labels={
                "actual": "Offers today",
                "actual_share": "Share today",
                "counterfactual": "Offers under the reform",
                "counterfactual_share": "Share under the reform",
            },
        ),
        "cutoffs": cutoffs_table(stacked([_cutoffs_beside_todays(mechanism, c) for c in counterfactuals])),
        "offers": offers_table(stacked([offers_frame(c.market, c.assignment) for c in counterfactuals])),
    }


def transitions_frame(counterfactual: Counterfactual) -> pd.DataFrame:
    market = counterfactual.market
    shape = (len(market.people.market.names), len(market.intakes.names) + 1, len(market.intakes.names) + 1)
    cells = (market.people.market.codes, counterfactual.actual + 1, counterfactual.school + 1)
    found, applicants = np.unique(np.ravel_multi_index(cells, shape), return_counts=True)
    place, before, after = np.unravel_index(found, shape)
    return pd.DataFrame(
        {
            "market": market.market_text(place),
            "actual": market.school_text(before - 1),
            "counterfactual": market.school_text(after - 1),
            "applicants": applicants,
        }
    )


def composition_frame(counterfactual: Counterfactual) -> pd.DataFrame:
    market, intakes = counterfactual.market, counterfactual.market.intakes
    masks, width = counterfactual.composition, len(intakes.names)
    columns: dict[str, object] = {
        "market": market.market_text(np.repeat(intakes.market, len(masks))),
        "school": market.school_text(np.repeat(intakes.school, len(masks))),
        "group": pd.Series(list(masks) * len(intakes), dtype="str"),
    }
    for name, school in (("actual", counterfactual.actual), ("counterfactual", counterfactual.school)):
        intake = np.searchsorted(intakes.market * width + intakes.school, market.people.market.codes * width + school)
        counts = np.column_stack(
            [np.bincount(intake[m & (school >= 0)], minlength=len(intakes)) for m in masks.values()]
        )
        columns[name] = counts.ravel()
        columns[f"{name}_share"] = (counts / np.where(counts[:, :1] > 0, counts[:, :1], np.nan)).ravel()
    return pd.DataFrame(columns)


def _cutoffs_beside_todays(mechanism: Mechanism, counterfactual: Counterfactual) -> pd.DataFrame:
    """`actual_cutoff` is today's in the replay: that of the block of the same name, or of the school's only block."""
    today = mechanism.market
    after = cutoffs_frame(counterfactual.market, counterfactual.cutoffs)
    intake, block = np.divmod(after.index.to_numpy(), len(counterfactual.market.seats.names))
    before = today.signs()[:, None] * replay_cutoffs(today, mechanism.replay).value(today)
    same = pd.Index(today.seats.names).get_indexer(pd.Index(counterfactual.market.seats.names))[block]
    if len(today.seats.names) == 2:
        same[:] = 0
    return after.assign(actual_cutoff=np.where(same >= 0, before[intake, same], np.nan))
