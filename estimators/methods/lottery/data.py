"""Reading each applicant's cell of Table 1, lottery and cluster, and accounting for rows that have none."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.catalogue import WarningKind
from estimators.core.errors import DataError, EstimationError
from estimators.core.phrasing import count_of, listing, rows
from estimators.core.result import Notice
from estimators.core.sample import Sample
from estimators.data.answers import yes_no
from estimators.data.columns import is_yes_no, numbers
from estimators.data.covariates import covariate_matrix, is_categorical
from estimators.data.labels import Labels, combine, labels
from estimators.data.plausible import refuse_implausible
from estimators.methods.lottery import warnings as catalogue
from estimators.methods.lottery.spec import LotterySpec
from estimators.methods.lottery.students import Students

MOST_STACKED = 100


class Cell(IntEnum):
    """What an applicant was seen to do. The paper has no `LOST_ATTENDED`."""

    WON_ATTENDED = 0
    WON_DECLINED = 1
    WON_LEFT = 2
    LOST_ATTENDED = 3
    LOST_STAYED = 4
    LOST_LEFT = 5


WINNERS = (Cell.WON_ATTENDED, Cell.WON_DECLINED, Cell.WON_LEFT)
LOSERS = (Cell.LOST_ATTENDED, Cell.LOST_STAYED, Cell.LOST_LEFT)
TYPE_NAMES = {
    "at_risk": "At risk: stay only if they win",
    "stay_attend": "Stay, and attend if they win",
    "stay_decline": "Stay, and decline a seat",
    "leave": "Leave either way",
    "always": "Attend either way",
}


@dataclass(frozen=True)
class LotteryApplicants:
    """Each row's cell, lottery and cluster, which are meaningful on the `usable` rows.

    With `students`, only a student's first row is usable, and its `lottery` is the student's risk set. `lucky` then
    marks the winners who could have lost, since each of their lotteries had a loser.
    """

    cell: Ints
    lottery: Ints
    cluster: Ints | None
    won: Bools
    stayed: Bools
    usable: Bools
    students: Students | None = None
    lucky: Bools | None = None

    @property
    def noun(self) -> str:
        return "applicant" if self.students is None else "student"

    @cached_property
    def arm(self) -> Ints:
        """A code for the winners, and one for the losers, of each lottery."""
        return 2 * (self.lottery + 1) + self.won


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

    def require(step: str, present: Bools, kind: WarningKind, fault: str) -> None:
        lacking, before = sample.mask & ~present, sample.size
        sample.keep(step, present if students is None else ~students.any(lacking))
        if not lacking.any():
            return
        found, lost = f"{fault} in {rows(lacking)}.", before - sample.size
        if not _has_both_results(won[sample.mask]):
            message = f"{found} That leaves no winners or no losers to compare. Fill in those rows."
            raise DataError(message, code=kind.code)
        serious = kind.doubt is not None and lost > catalogue.LARGE_SHARE * before
        others = "" if students is None else ", with all the rows of those students"
        warnings.append(kind(serious=serious, found=found, lost=lost, before=before, students=others))

    require("lottery result present", has_result, catalogue.MISSING_WON, f"Column '{spec.won}' is empty")
    fault = f"Column '{spec.stayed}' is empty"
    require("known to have stayed or left", ~np.isnan(stayed), catalogue.MISSING_STAYED, fault)
    if spec.attended is not None:
        fault = f"Column '{spec.attended}' is empty for an applicant who stayed"
        known = (stayed == 0) | ~np.isnan(attended)
        require("attendance present for stayers", known, catalogue.MISSING_ATTENDED, fault)
    if spec.lottery:
        fault = f"The lottery ({listing(spec.lottery)}) is empty"
        require("lottery present", lottery >= 0, catalogue.MISSING_LOTTERY, fault)
    lucky = None
    if students is not None and sample.size:
        if (repeats := repeats & sample.mask).any():
            warnings.append(catalogue.REPEATED_APPLICATIONS(rows=rows(repeats)))
        sure = students.any(~np.isin(lottery, lottery[lost_here]))
        lottery = students.risk_sets(lottery, sample.mask & ~repeats)
        sample.keep("one row for each student", students.first)
        lucky = sample.mask & (won == 1) & ~sure
    cluster = None if spec.cluster is None else _read_clusters(frame, spec.cluster, sample.mask, warnings)

    cell = np.int8(len(WINNERS)) * (won != 1) + (attended != 1) + (stayed == 0)
    return LotteryApplicants(cell, lottery, cluster, won == 1, stayed == 1, sample.mask, students, lucky), frame


def keep_contested(applicants: LotteryApplicants, spec: LotterySpec, sample: Sample, warnings: list[Notice]) -> int:
    """Set aside the lotteries that all won or all lost, and return how many there are."""
    kept = _in_contested(applicants, applicants.usable)
    if not kept.any():
        cure = "Check that 'lottery' does not split winners from losers." if spec.lottery else "Include both."
        if applicants.students is not None:
            cure += " With 'student', some who entered the same lotteries must have won one, and others none."
        raise EstimationError(
            f"No lottery has both a winner and a loser in column '{spec.won}', so there is nothing to compare. {cure}",
            code="no_contested_lottery",
        )
    one_sided = applicants.usable & ~kept
    if spec.lottery:
        sample.keep(f"in a {'risk set' if applicants.students else 'lottery'} with winners and losers", kept)
    all_won, all_lost = (len(np.unique(applicants.lottery[one_sided & (applicants.won == won)])) for won in (1, 0))
    if one_sided.any():
        strata = count_of(all_won, "lottery", "lotteries")
        if applicants.students is not None:
            strata = f"{count_of(all_won, 'risk set')} (students who entered the same lotteries)"
        facts: dict[str, Any] = {"lost": one_sided.sum(), "usable": applicants.usable.sum(), "rows": rows(one_sided)}
        warnings.append(catalogue.ONE_SIDED_LOTTERIES(all_won=strata, all_lost=all_lost, noun=applicants.noun, **facts))
    return all_won + all_lost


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
            compared = _in_contested(applicants, recorded)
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


def read_cohorts(frame: pd.DataFrame, spec: LotterySpec, applicants: LotteryApplicants) -> dict[str, Labels]:
    """The columns between whose values an outcome's scale might change. The coarsest comes first, since the fewer
    the groups within which scores are standardized, the less that distorts them."""
    categories = [name for name in spec.covariates if is_categorical(frame, name, spec.categorical)]
    found = {name: labels(frame, name) for name in filter(None, [*spec.lottery, spec.by, *categories])}
    if (students := applicants.students) is not None:
        # Whichever row comes first, a student stands under the same one of their lotteries.
        found |= {
            name: Labels(students.highest(found[name].codes.astype(float)).astype(np.int64), found[name].names)
            for name in spec.lottery
        }
    return dict(sorted(found.items(), key=lambda item: len(item[1].names)))


def _in_contested(applicants: LotteryApplicants, among: Bools) -> Bools:
    """Those of the marked rows whose lottery has both a winner and a loser among them."""
    arms = np.bincount(applicants.arm, among, 2 * (applicants.arm.max(initial=0) // 2 + 1)).reshape(-1, 2)
    one_sided = arms.any(axis=1) & ~arms.all(axis=1)
    return among & ~np.repeat(one_sided, 2)[applicants.arm] if one_sided.any() else among


def _read_clusters(frame: pd.DataFrame, column: str, usable: Bools, warnings: list[Notice]) -> Ints:
    """A row with no cluster is kept: it is often a leaver's, and dropping those would hide the attrition."""
    # Numbered as they first appear, clusters keep the rows nearly in the file's order, and memory is read straight.
    series = frame[column]
    if types.is_numeric_dtype(series):
        refuse_implausible(column, series.to_numpy(dtype=float, na_value=np.nan), any_size=True)
    codes = pd.factorize(series)[0] if types.is_numeric_dtype(series) else labels(frame, column).codes
    if not (lacking := usable & (codes < 0)).any():
        return codes
    if (lacking == usable).all():
        raise DataError(
            f"Column '{column}' is empty in {rows(lacking)}, so there are no clusters. Fill it in, or leave it out.",
            code="missing_cluster",
        )
    warnings.append(catalogue.MISSING_CLUSTER(column=column, rows=rows(lacking)))
    return np.where(lacking, codes.max() + np.cumsum(lacking), codes)


def _has_both_results(won: Floats) -> bool:
    return bool((won == 1).any() and (won == 0).any())
