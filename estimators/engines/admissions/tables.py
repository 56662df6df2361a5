"""Tables of offers, cutoffs, unexplained real offers and reforms, in the user's names and units."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Ints
from estimators.core.disclosure import BY_GROUP, Sum
from estimators.core.result import SMALLEST_GROUP, Table
from estimators.data.labels import text_of
from estimators.engines.admissions.cutoffs import Cutoffs
from estimators.engines.admissions.deferred_acceptance import Assignment
from estimators.engines.admissions.gains import gains_tables
from estimators.engines.admissions.market import UNRANKED, Market, pick
from estimators.engines.admissions.mechanism import Mechanism
from estimators.engines.admissions.real_offers import count_real_seats
from estimators.engines.admissions.reforms import Counterfactual


def over_all_markets(tables: dict[str, Table]) -> dict[str, Table]:
    """Give each table that pools the markets the null `market` column that an admissions method's tables have."""
    return tables | {
        name: replace(table, frame=table.frame.assign(market=pd.Series(None, index=table.frame.index, dtype="str")))
        for name, table in tables.items()
        if "market" not in table.frame
    }


def offers_frame(market: Market, assignment: Assignment) -> pd.DataFrame:
    """List each applicant's school, seat block and rank in an assignment."""
    rank = pd.arrays.IntegerArray(market.choices.rank[assignment.choice], assignment.choice < 0)
    return pd.DataFrame(
        {
            "market": market.people.market.text(),
            "applicant": market.people.ids.text(),
            "school": market.school_text(market.school_of(assignment.choice)),
            "block": text_of(assignment.block, pd.Index(market.seats.names, dtype="str")),
            "rank": rank,
        }
    )


def offers_table(frame: pd.DataFrame) -> Table:
    """Make the table `offers` from `offers_frame`."""
    description = "Each applicant's offer in the replay, with its seat block and its place in their list."
    return Table(frame, "Offers", description, row_level=True)


def cutoff_labels(market: Market, cutoff: Ints) -> dict[str, pd.Series]:
    """The market, school and block columns for these cutoffs."""
    intake, block = np.divmod(cutoff, len(market.seats.names))
    return {
        "market": market.market_text(market.intakes.market[intake]),
        "school": market.school_text(market.intakes.school[intake]),
        "block": text_of(block, pd.Index(market.seats.names, dtype="str")),
    }


def cutoffs_frame(market: Market, cutoffs: Cutoffs) -> pd.DataFrame:
    """A row for each block of each intake, indexed by cutoff. The released block has one only if it has seats."""
    listed = np.ones(cutoffs.seats.shape, dtype=bool)
    listed[:, -1] = cutoffs.seats[:, -1] > 0
    cutoff = np.flatnonzero(listed)
    columns = pd.Index([rule.spec.column for rule in market.tie_breakers], dtype="str")
    names = market.priority_names
    left_empty = (count_real_seats(market, cutoffs).empty > 0)[:, None] & (cutoffs.offers < cutoffs.seats)
    return pd.DataFrame(
        {
            **cutoff_labels(market, cutoff),
            "seats": cutoffs.seats[listed],
            "offers": cutoffs.offers[listed],
            "filled": (cutoffs.filled & ~left_empty)[listed],
            "priority": cutoffs.priority(market)[listed] if market.has_priorities else np.nan,
            **({"priority_name": priority_text(cutoffs.priority(market)[listed], names)} if names else {}),
            **({"percentile": cutoffs.percentile(market)[listed]} if market.by_lottery().any() else {}),
            "cutoff": cutoffs.in_users_units(market)[listed],
            "tie_breaker": text_of(market.intakes.tie_breaker[cutoff // len(market.seats.names)], columns),
        }
    ).set_axis(cutoff)


def priority_text(priority: Floats, names: Sequence[str]) -> pd.Series:
    """The name of each of these priorities, which count from 1. One that has no name is null."""
    codes = np.where((priority >= 1) & (priority <= len(names)), priority - 1, -1).astype(np.int64)
    return text_of(codes, pd.Index(list(names), dtype="str"))


def cutoffs_table(frame: pd.DataFrame) -> Table:
    """Make the table `cutoffs` from `cutoffs_frame`."""
    description = (
        "The priority and tie-breaker of the last applicant admitted to each seat block. Reaching a cutoff clears "
        "it. A block with no seats has no cutoff, nor has one with seats left, unless the district stopped short."
    )
    labels = {"offers": "Offers", "actual_cutoff": "Today's cutoff", "replay_cutoff": "Cutoff in the replay"}
    if "percentile" in frame:
        description += " A lottery's percentile is the share of its numbers, in 100, that reach the cutoff."
        labels |= {"percentile": "Lottery percentile", "replay_percentile": "Percentile in the replay"}
        if frame["percentile"].count() == frame["cutoff"].count():
            labels |= dict.fromkeys(("cutoff", "replay_cutoff", "actual_cutoff"), "")
    return Table(
        frame.reset_index(drop=True),
        "Cutoffs",
        description,
        counts=("offers",),
        labels=labels,
        keys=("reform", "market", "school", "block", "tie_breaker"),
        sums=(),
        not_people=("seats", "priority"),
    )


def exceptions_table(mechanism: Mechanism) -> Table:
    """List the applicants whose real offer is not the one that the cutoffs imply."""
    description = "Applicants whose real offer is not the one that the cutoffs imply."
    frame = departures_frame(mechanism, mechanism.implied_school)
    return Table(frame, "Real offers that the cutoffs do not explain", description, row_level=True)


def departures_frame(mechanism: Mechanism, expected: Ints) -> pd.DataFrame:
    """List the applicants whose real offer is known and is not the `expected` school, each with the reason."""
    market = mechanism.market
    who = np.flatnonzero(mechanism.differs_from_real(expected))
    real = expected if market.real_offer is None else market.real_offer
    return pd.DataFrame(
        {
            "market": market.people.market.text(who),
            "applicant": market.people.ids.text(who),
            "offer": market.school_text(real[who]),
            "replayed": market.school_text(mechanism.replayed_school[who]),
            "implied": market.school_text(mechanism.implied_school[who]),
            "reason": _reasons(mechanism, real, who) if len(who) else pd.Series([], dtype="str"),
        }
    )


def _reasons(mechanism: Mechanism, real: Ints, who: Ints) -> pd.Series:
    market, qualification, seats = mechanism.market, mechanism.qualification, mechanism.real_seats
    choice = market.choices.first(market.choices.school == real[market.choices.applicant])[who]
    implied, replayed, offered = qualification.offer[who], mechanism.replay.choice[who], real[who] >= 0
    passed_over = pick(seats.passed_over, implied, False) | pick(seats.passed_over, replayed, False)
    past_capacity = pick(seats.over[market.choices.intake] > 0, choice, False) & ((replayed < 0) | (choice < replayed))
    tied = pd.DataFrame({"at": market.choices.intake, "standing": market.ranking.standing}).duplicated(keep=False)
    tied_at_cutoff = tied.to_numpy() & (qualification.running == 0)
    reasons = {
        "offered a school that they did not rank": offered & (choice < 0),
        "offered a school for which they were not eligible": ~pick(market.choices.eligible, choice, True),
        "refused by a school at which they had a guarantee": pick(market.choices.guaranteed, implied, False)
        & ((choice < 0) | (implied < choice)),
        "offered a school without having its tie-breaker": pick(market.ranking.standing, choice, 0) == UNRANKED,
        "offered a school whose cutoff they missed": offered & ~pick(qualification.clears, choice, False),
        "refused by a school that had seats left": passed_over,
        "refused in a tie at the cutoff": mechanism.lost_a_tie[who],
        "refused by a school whose cutoff they cleared": implied != choice,
        "offered a school that made more offers than it has seats": past_capacity,
        "the replay's cutoff or its draw among ties differs": pick(tied_at_cutoff, choice, False),
        "the replay's cutoff differs, because other applicants' offers do": np.ones(len(who), dtype=bool),
    }
    return text_of(np.argmax(list(reasons.values()), axis=0), pd.Index(list(reasons), dtype="str"))


def reform_tables(
    mechanism: Mechanism, counterfactuals: Sequence[Counterfactual], gains: pd.DataFrame
) -> dict[str, Table]:
    """Build the reforms' tables, each with the reform's name in its first column. `gains` is of `compare_reforms`."""

    def stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
        named = [frame.assign(reform=c.reform.name) for frame, c in zip(frames, counterfactuals, strict=True)]
        whole = pd.concat(named, ignore_index=True)
        return whole[["reform", *whole.columns.drop("reform")]]

    sides = ("actual", "counterfactual")
    composition = stacked([composition_frame(c) for c in counterfactuals])
    # Where everyone has an offer, a group's offers add up to its size, which a reader may know. They always add up to
    # its count in `reform_summary`, which is shown unless the group is small in all.
    all_placed = any((c.actual >= 0).all() or (c.school >= 0).all() for c in counterfactuals)
    counts, totals = composition[list(sides)], composition.groupby(["reform", "group"])[list(sides)].transform("sum")
    totals_tell = all_placed or ((counts > 0) & (counts < SMALLEST_GROUP) & (totals >= SMALLEST_GROUP)).any(axis=None)
    return over_all_markets(gains_tables(gains)) | {
        "transitions": Table(
            stacked([transitions_frame(c) for c in counterfactuals]),
            "Who moves",
            "Applicants by their offer under today's rules and under the reform. An empty school is no offer.",
            counts=("applicants",),
            labels={"actual": "Offer today", "counterfactual": "Offer under the reform"},
            keys=("reform", "market", *sides),
            sums=(Sum("actual"), Sum("counterfactual"), Sum("market", *sides, diagonal=sides)),
            cell_by_cell={"applicants": ()},
        ),
        "composition": Table(
            composition,
            "Each school's offers, by group",
            "The offers that each group gets under today's rules and under the reform, and its share of them.",
            counts=sides,
            labels={
                "actual": "Offers today",
                "actual_share": "Share today",
                "counterfactual": "Offers under the reform",
                "counterfactual_share": "Share under the reform",
            },
            keys=("reform", "market", "school", "group"),
            sums=(BY_GROUP, Sum("market", "school")) if totals_tell else (BY_GROUP,),
            cell_by_cell={side: (f"{side}_share",) for side in sides},
        ),
        "cutoffs": cutoffs_table(stacked([_cutoffs_beside_todays(mechanism, c) for c in counterfactuals])),
        "offers": offers_table(stacked([offers_frame(c.market, c.assignment) for c in counterfactuals])),
    }


def transitions_frame(counterfactual: Counterfactual) -> pd.DataFrame:
    """Count the applicants by market, offer today and offer under the reform."""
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
    """Count each school's offers to each group, with the group's share, today and under the reform."""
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
    """`actual_cutoff` is today's in the replay: that of the block of the same name, or of the school's only block.

    A school that changes its tie-breaker has none.
    """
    today = mechanism.market
    after = cutoffs_frame(counterfactual.market, counterfactual.cutoffs)
    intake, block = np.divmod(after.index.to_numpy(), len(counterfactual.market.seats.names))
    before = mechanism.as_replayed.cutoffs.in_users_units(today)
    before[today.intakes.tie_breaker != counterfactual.market.intakes.tie_breaker] = np.nan
    same = pd.Index(today.seats.names).get_indexer(pd.Index(counterfactual.market.seats.names))[block]
    if len(today.seats.names) == 2:
        same[:] = 0
    return after.assign(actual_cutoff=np.where(same >= 0, before[intake, same], np.nan))
