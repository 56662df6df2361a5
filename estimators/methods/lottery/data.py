"""Reading each applicant's cell of Table 1, lottery and cluster, and accounting for rows that have none."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Floats
from estimators.core.errors import DataError
from estimators.core.phrasing import count_of, listing, rows
from estimators.core.result import Notice
from estimators.core.sample import Sample
from estimators.data.answers import yes_no
from estimators.data.columns import is_yes_no, numbers
from estimators.data.covariates import covariate_matrix
from estimators.data.labels import combine, labels
from estimators.engines.lotteries.applicants import (
    Cell,
    LotteryApplicants,
    cell_of,
    in_contested,
    read_clusters,
    require_rows,
)
from estimators.engines.lotteries.students import Students
from estimators.engines.lotteries.warnings import MISSING_LOTTERY, MISSING_WON, REPEATED_APPLICATIONS
from estimators.methods.lottery import warnings as catalogue
from estimators.methods.lottery.spec import LotterySpec

MOST_STACKED = 100


TYPE_NAMES = {
    "at_risk": "At risk: stay only if they win",
    "stay_attend": "Stay, and attend if they win",
    "stay_decline": "Stay, and decline a seat",
    "leave": "Leave either way",
    "always": "Attend either way",
}


@dataclass(frozen=True)
class LotteryVariables:
    """What every group's analysis describes: the types that are seen, and whole columns of covariates and outcomes."""

    types: tuple[str, ...]
    covariates: Mapping[str, Floats]
    outcomes: Mapping[str, Floats]
    stacked: bool

    @cached_property
    def yes_no(self) -> dict[str, bool]:
        """Whether each outcome is yes/no. A few of its values in one group cannot tell."""
        return {name: is_yes_no(values) for name, values in self.outcomes.items()}


def read_applicants(
    frame: pd.DataFrame, spec: LotterySpec, sample: Sample, warnings: list[Notice]
) -> tuple[LotteryApplicants, pd.DataFrame]:
    """The applicants, and the frame with each student's traits and outcomes in all of that student's rows."""
    won, stayed = yes_no(frame, spec.won), yes_no(frame, spec.stayed)
    attended = None if spec.attended is None else yes_no(frame, spec.attended)
    parts = [labels(frame, column).codes for column in spec.lottery]
    lottery = parts[0] if len(parts) == 1 else combine(parts, len(frame))
    has_result, lost_here = ~np.isnan(won), won == 0
    students = None if spec.student is None else Students.read(frame, spec.student)
    if students is not None:
        repeats = students.repeats(lottery, won, spec)
        stayed = students.shared(pd.Series(stayed), str(spec.stayed), "stayed").to_numpy()
        frame, won = students.fill(frame, spec), students.highest(won)
    if attended is None:
        attended = won * stayed
    elif (forbidden := (attended == 1) & (stayed == 0)).any():
        raise DataError(
            f"In {rows(forbidden)}, '{spec.attended}' says the applicant attended but '{spec.stayed}' says they left. "
            "The programme is inside the district, so both cannot be true. Correct those rows, and measure the two "
            "columns at the same date.",
            code="attended_without_staying",
        )
    elif students is not None:
        attended = students.highest(attended)

    require = partial(require_rows, sample, students, won, warnings)
    require("lottery result present", has_result, MISSING_WON, f"Column '{spec.won}' is empty")
    fault = f"Column '{spec.stayed}' is empty"
    require("known to have stayed or left", ~np.isnan(stayed), catalogue.MISSING_STAYED, fault)
    if spec.attended is not None:
        fault = f"Column '{spec.attended}' is empty for an applicant who stayed"
        known = (stayed == 0) | ~np.isnan(attended)
        require("attendance present for stayers", known, catalogue.MISSING_ATTENDED, fault)
    if spec.lottery:
        fault = f"The lottery ({listing(spec.lottery)}) is empty"
        require("lottery present", lottery >= 0, MISSING_LOTTERY, fault)
    lucky = None
    if students is not None and sample.size:
        if (repeats := repeats & sample.mask).any():
            warnings.append(REPEATED_APPLICATIONS(rows=rows(repeats)))
        sure = students.any(~np.isin(lottery, lottery[lost_here]))
        lottery = students.risk_sets(lottery, sample.mask & ~repeats)
        sample.keep("one row for each student", students.first)
        lucky = sample.mask & (won == 1) & ~sure
    cluster = None if spec.cluster is None else read_clusters(frame, spec.cluster, sample.mask, warnings)

    cell = cell_of(won == 1, attended == 1, stayed != 0)
    return LotteryApplicants(cell, lottery, cluster, won == 1, stayed == 1, sample.mask, students, lucky), frame


def read_variables(
    frame: pd.DataFrame, spec: LotterySpec, applicants: LotteryApplicants, sample: Sample, warnings: list[Notice]
) -> LotteryVariables:
    """Read the covariates and outcomes. The type `always` is left out unless some loser attends."""
    losers_attend = (applicants.cell[sample.mask] == Cell.LOST_ATTENDED).any()
    return LotteryVariables(
        types=tuple(name for name in TYPE_NAMES if name != "always" or losers_attend),
        covariates=_read_covariates(frame, spec, applicants, sample),
        outcomes={name: _read_outcome(frame, name, applicants, sample, warnings) for name in spec.outcomes},
        stacked=spec.stacked,
    )


def _read_covariates(
    frame: pd.DataFrame, spec: LotterySpec, applicants: LotteryApplicants, sample: Sample
) -> dict[str, Floats]:
    """Whole columns, with an indicator for every category."""
    matrix = covariate_matrix(frame, spec.covariates, spec.categorical, drop_first=False)
    if spec.stacked and len(matrix.names) > MOST_STACKED:
        raise DataError(
            f"The covariates make {len(matrix.names):,} columns, and 'stacked' takes at most {MOST_STACKED}. "
            "Group their categories, or set 'stacked' to false.",
            code="too_many_covariates",
        )

    def count(variable: str, step: str, present: Bools) -> None:
        if (sample.mask & ~present).any():
            recorded = sample.branch(variable, step, present)
            compared = in_contested(applicants, recorded)
            if (compared != recorded).any():
                sample.branch(variable, "in a lottery that still has winners and losers", compared)

    for column, values in dict(zip(matrix.sources, matrix.values.T, strict=True)).items():
        count(column, "covariate present", ~np.isnan(values))
    if spec.stacked:
        count("stacked", "every covariate present", matrix.complete)
    return dict(zip(matrix.names, matrix.values.T, strict=True))


def _read_outcome(
    frame: pd.DataFrame, column: str, applicants: LotteryApplicants, sample: Sample, warnings: list[Notice]
) -> Floats:
    """The outcome of those who stayed, and NaN for everyone else (Assumption 3)."""
    values = numbers(frame, column)
    recorded = ~np.isnan(values)
    stayers = sample.branch(column, "stayed", applicants.stayed)
    sample.branch(column, "stayed, with the outcome present", applicants.stayed & recorded)
    if (lacking := stayers & ~recorded).any():
        notice = catalogue.MISSING_OUTCOME(
            column=column,
            lacking=lacking.sum(),
            stayers=stayers.sum(),
            noun=applicants.noun,
            rows=rows(lacking),
            winners=count_of(int((lacking & applicants.won).sum()), "winner"),
            losers=count_of(int((lacking & ~applicants.won).sum()), "loser"),
        )
        warnings.append(notice)
    if (unexpected := sample.mask & ~applicants.stayed & recorded).any():
        warnings.append(catalogue.OUTCOME_AFTER_LEAVING(column=column, rows=rows(unexpected)))
    return np.where(applicants.stayed, values, np.nan)
