"""The tables of `lottery-effects`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from estimators.core.disclosure import BY_GROUP, Sum
from estimators.core.result import Table
from estimators.engines.lotteries.applicants import lottery_names
from estimators.methods.lottery_effects.data import LotteryStudy
from estimators.methods.lottery_effects.estimate import OutcomeFit
from estimators.output.frames import typed_frame
from estimators.stats.absorb import renumber

_CHECKS: dict[str, Any] = {"keys": ("variable", "group"), "counts": ("n", "smallest_group"), "sums": (BY_GROUP,)}
_LABELS = {"n": "Students", "smallest_group": "In the smaller group", "std_difference": "In standard deviations"}


def check_tables(balance: pd.DataFrame, attrition: pd.DataFrame) -> dict[str, Table]:
    """The tables of balance and attrition."""
    return {
        "balance": Table(
            balance,
            "Winners and losers before the lottery",
            "The difference that an offer makes to each covariate within risk sets. In a fair lottery it is near 0.",
            labels=_LABELS | {"mean_winners": "Winners", "mean_losers": "Losers"},
            **_CHECKS,
        ),
        "attrition": Table(
            attrition,
            "Attrition",
            "The share of students who have each outcome, and the difference that an offer makes within risk sets.",
            labels=_LABELS | {"mean": "Share with the outcome", "mean_winners": "Winners", "mean_losers": "Losers"},
            **_CHECKS,
        ),
    }


def risk_sets_table(study: LotteryStudy, frame: pd.DataFrame, columns: list[str]) -> Table:
    """A row for each risk set, those set aside too, named by all its lotteries."""
    applicants = study.applicants
    rows = np.flatnonzero(applicants.usable)
    codes = renumber(applicants.lottery[rows])
    member = np.zeros(codes.max() + 1, dtype=np.int64)
    member[codes] = rows
    students, winners = np.bincount(codes), np.bincount(codes, applicants.won[rows]).astype(np.int64)
    names = lottery_names(frame, columns, applicants, member) if columns else ["everyone"]
    counts = {"students": students, "winners": winners, "losers": students - winners}
    return Table(
        pd.DataFrame(
            {"risk_set": names, **counts, "win_rate": winners / students, "kept": study.groups["all"][member]}
        ),
        "The risk sets",
        "The students who entered exactly the same lotteries. A risk set in which all had the same offers is not kept.",
        keys=("risk_set",),
        counts=tuple(counts),
        sums=(Sum("risk_set"),),
    )


def first_stages_table(fits: Sequence[OutcomeFit]) -> Table:
    """Each offer's own first stage, where there are several."""
    types = dict.fromkeys(("variable", "group", "offer"), "str")
    types |= {"offers": "int64", "estimate": "float64", "std_error": "float64"}
    return Table(
        typed_frame(((fit.variable, fit.group, *stage) for fit in fits for stage in fit.first_stages), types),
        "First stage of each offer",
        "The effect of each offer on the treatment, given the others. It is empty for one that adds nothing to them.",
        keys=("variable", "group", "offer"),
        counts=("offers",),
        sums=(BY_GROUP,),
    )
