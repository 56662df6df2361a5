"""The result's tables, which have the same columns however few rows they have."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from estimators.core.result import Table
from estimators.methods.lottery.ledger import Ledger

TEXT = {"group", "variable", "cell", "type", "versus"}
COUNTS = {"n": "Applicants", "smallest_group": "In the smaller group"}
KINDS = dict.fromkeys([*COUNTS, "df"], "int64") | dict.fromkeys(["won", "attended", "stayed"], "bool")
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
        f"variable mean std_dev mean_winners mean_losers {DIFFERENCE} n smallest_group",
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


def result_tables(ledgers: Sequence[Ledger], lotteries: pd.DataFrame | None) -> dict[str, Table]:
    tables = {}
    for name, (title, description, layout) in LAYOUTS.items():
        rows = [row for ledger in ledgers for row in ledger.tables.get(name, ())]
        columns = {column: _typed(column, [row[column] for row in rows]) for column in ["group", *layout.split()]}
        counts = tuple(column for column in COUNTS if column in columns)
        labels = {column: COUNTS[column] for column in counts}
        tables[name] = Table(pd.DataFrame(columns, copy=False), title, description, counts=counts, labels=labels)
    if lotteries is not None:
        description = (
            "A lottery that all won or all lost is not kept. With 'student', a row is a risk set: the students who "
            "entered exactly these lotteries."
        )
        tables["lotteries"] = Table(lotteries, "The lotteries", description, counts=("applicants", "winners", "losers"))
    return tables


def _typed(column: str, values: list[Any]) -> Any:
    return pd.array(values, dtype="str") if column in TEXT else np.array(values, dtype=KINDS.get(column, "float64"))
