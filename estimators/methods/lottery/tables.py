"""The result's tables, and the rows of those that describe what was seen before any model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats
from estimators.core.disclosure import BY_GROUP, Sum
from estimators.core.result import Table
from estimators.engines.lotteries.applicants import WINNERS, Cell, LotteryApplicants, lottery_names
from estimators.engines.lotteries.lotteries import Lotteries
from estimators.engines.lotteries.variance import by_arm
from estimators.methods.lottery.group_results import GroupResults
from estimators.output.frames import typed_frame
from estimators.stats.absorb import renumber

KEYS = ("group", "variable", "cell", "type", "versus")
COUNTS = {"n": "Applicants", "smallest_group": "In the smaller group"}
LABELS = COUNTS | {"std_difference": "In standard deviations"}
KINDS = dict.fromkeys([*COUNTS, "df"], "int64") | dict.fromkeys(["won", "attended", "stayed"], "bool")
KINDS |= dict.fromkeys(KEYS, "str")
DECLARED: dict[str, Any] = {"keys": KEYS, "coded": ("cell", "type", "versus"), "not_people": ("df",)}
# Each type is counted in a cell of its own, so the counts of the types add up.
ESTIMATE_SUMS = (BY_GROUP, *(Sum("term", starts=kind, counts=("smallest_group",)) for kind in ("share_", "mean_")))
DIFFERENCE = "difference std_error ci_low ci_high p_value"

# Each table's title, description, and columns after `group`.
LAYOUTS = {
    "cells": (
        "What applicants did",
        "The share of an arm is that of winners, or of losers, with each lottery weighted by its size.",
        "cell won attended stayed n share share_of_arm",
    ),
    "cell_means": (
        "Means by what applicants did",
        "Weighted by the inverse of the chance of each applicant's lottery result.",
        "variable cell mean n",
    ),
    "balance": (
        "Winners and losers before the lottery",
        "The difference is from a regression on winning with lottery fixed effects. In a fair lottery it is near zero.",
        f"variable mean std_dev mean_winners mean_losers {DIFFERENCE} n smallest_group std_difference",
    ),
    "type_contrasts": (
        "Differences between types",
        "One type's mean less another's, for the types that have a mean.",
        f"variable type versus {DIFFERENCE} n smallest_group",
    ),
    "overidentification": (
        "Tests of the model",
        "Hansen's J tests that winners and losers are the same mix of families. A small p-value says they are not.",
        "variable j_statistic df p_value n",
    ),
}


def result_tables(by_group: Sequence[GroupResults], lotteries: pd.DataFrame | None) -> dict[str, Table]:
    """Stack the groups' rows into tables. `lotteries` is the frame from `lottery_table`, if lotteries are named."""
    tables = {}
    for name, (title, description, layout) in LAYOUTS.items():
        rows = [row for results in by_group for row in results.tables.get(name, ())]
        columns = {column: KINDS.get(column, "float64") for column in ["group", *layout.split()]}
        counts = tuple(column for column in COUNTS if column in columns)
        labels = {column: label for column, label in LABELS.items() if column in columns}
        sums = (BY_GROUP, Sum("cell", starts="won_"), Sum("cell", starts="lost_")) if "cell" in columns else (BY_GROUP,)
        tables[name] = Table(
            typed_frame(rows, columns), title, description, counts=counts, labels=labels, sums=sums, **DECLARED
        )
    if lotteries is not None:
        description = (
            "A lottery that all won or all lost is not kept. With 'student', a row is a risk set: the students who "
            "entered exactly these lotteries."
        )
        counts = ("applicants", "winners", "losers")
        tables["lotteries"] = Table(
            lotteries, "The lotteries", description, counts=counts, keys=("lottery",), sums=(Sum("lottery"),)
        )
    return tables


def add_cells(lotteries: Lotteries, results: GroupResults) -> None:
    """Add the count and share of each cell of Table 1."""
    for cell in Cell:
        results.add_row(
            "cells",
            cell=cell.name.lower(),
            won=cell in WINNERS,
            attended=cell in (Cell.WON_ATTENDED, Cell.LOST_ATTENDED),
            stayed=cell not in (Cell.WON_LEFT, Cell.LOST_LEFT),
            n=lotteries.people_in(cell),
            share=lotteries.people_in(cell) / lotteries.size,
            share_of_arm=lotteries.cell_counts[:, cell] @ lotteries.slot_weights[:, cell] / lotteries.size,
        )


def add_cell_means(lotteries: Lotteries, name: str, column: Floats, results: GroupResults) -> None:
    """Add each cell's weighted mean of `column`, which has a value, or NaN, for each of the lotteries' rows."""
    for cell, rows in zip(Cell, lotteries.slices, strict=True):
        values, weights = column[rows], lotteries.weights[rows]
        if not (present := ~np.isnan(values)).all():
            values, weights = values[present], weights[present]
        if len(values):
            mean = values @ weights / weights.sum()
            results.add_row("cell_means", variable=name, cell=cell.name.lower(), mean=mean, n=len(values))


def lottery_table(frame: pd.DataFrame, columns: list[str], applicants: LotteryApplicants) -> pd.DataFrame:
    """A row for each lottery, those set aside too. A risk set is named by all its lotteries."""
    rows = np.flatnonzero(applicants.usable)
    lottery = renumber(applicants.lottery[rows])
    member = np.zeros(lottery.max() + 1, dtype=np.int64)
    member[lottery] = rows
    counts = np.bincount(lottery * len(Cell) + applicants.cell[rows], minlength=len(member) * len(Cell))
    cells = counts.reshape(len(member), -1)
    winners, losers = by_arm(cells).T
    contested = (winners > 0) & (losers > 0)
    leaving = cells[:, [Cell.WON_LEFT, Cell.LOST_LEFT]] / np.where(contested[:, None], by_arm(cells), np.nan)
    return pd.DataFrame(
        {
            "lottery": lottery_names(frame, columns, applicants, member),
            "applicants": winners + losers,
            "winners": winners,
            "losers": losers,
            "win_rate": winners / (winners + losers),
            "share_at_risk": leaving[:, 1] - leaving[:, 0],
            "kept": contested,
        }
    )
