"""Reading each applicant's cell of Table 1, lottery and cluster, and accounting for rows that have none."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
import pandas as pd
from pandas.api import types

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import DataError, EstimationError
from estimators.core.phrasing import count_of, listing, rows
from estimators.core.result import Notice
from estimators.core.sample import Sample
from estimators.data.answers import yes_no
from estimators.data.columns import numbers
from estimators.data.covariates import covariate_matrix, is_categorical
from estimators.data.labels import Labels, combine, labels
from estimators.data.plausible import refuse_implausible
from estimators.methods.lottery.spec import LotterySpec
from estimators.methods.lottery.students import Students
from estimators.output.warnings import caution, note, serious

MOST_STACKED = 100
# A fault in more than this share of the rows can move a share or a bound by more than a typical standard error.
LARGE_SHARE = 0.05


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


@dataclass(frozen=True)
class Applicants:
    """A value for each row of the dataset, meaningful on the `usable` ones.

    With `students`, only a student's first row is usable, and its `lottery` is the student's risk set.
    `lucky` then marks the winners who could have lost, since each of their lotteries had a loser.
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


def read_applicants(
    frame: pd.DataFrame, spec: LotterySpec, sample: Sample, warnings: list[Notice]
) -> tuple[Applicants, pd.DataFrame]:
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

    def require(step: str, present: Bools, code: str, fault: str, doubt: str | None = None) -> None:
        """A gap in what followed the lottery has a `doubt`, since the lottery may have caused it."""
        lacking, before = sample.mask & ~present, sample.size
        sample.keep(step, present if students is None else ~students.any(lacking))
        if not lacking.any():
            return
        found = f"{fault} in {rows(lacking)}."
        if not _has_both_results(won[sample.mask]):
            raise DataError(f"{found} That leaves no winners or no losers to compare. Fill in those rows.", code=code)
        message = (
            f"{found} That sets aside {before - sample.size:,} of the {before:,} rows"
            f"{'' if students is None else ', with all the rows of those students'}, which biases the results if they "
            f"differ from the rest. Fill them in{', with no where an empty cell means no' if doubt else ''}."
        )
        grave = before - sample.size > LARGE_SHARE * before
        warnings.append(serious(code, message, doubt=doubt) if doubt and grave else caution(code, message))

    require("lottery result present", has_result, "missing_won", f"Column '{spec.won}' is empty")
    fault, doubt = f"Column '{spec.stayed}' is empty", "many applicants are not known to have stayed or left"
    require("known to have stayed or left", ~np.isnan(stayed), "missing_stayed", fault, doubt)
    if spec.attended is not None:
        fault = f"Column '{spec.attended}' is empty for an applicant who stayed"
        known, doubt = (stayed == 0) | ~np.isnan(attended), "many who stayed are not known to have attended or not"
        require("attendance present for stayers", known, "missing_attended", fault, doubt)
    if spec.lottery:
        require("lottery present", lottery >= 0, "missing_lottery", f"The lottery ({listing(spec.lottery)}) is empty")
    lucky = None
    if students is not None and sample.size:
        if (repeats := repeats & sample.mask).any():
            message = f"The same student and lottery come again in {rows(repeats)}. Each application counts once."
            warnings.append(note("repeated_applications", message))
        sure = students.any(~np.isin(lottery, lottery[lost_here]))
        lottery = students.risk_sets(lottery, sample.mask & ~repeats)
        sample.keep("one row for each student", students.first)
        lucky = sample.mask & (won == 1) & ~sure
    cluster = None if spec.cluster is None else _read_clusters(frame, spec.cluster, sample.mask, warnings)

    cell = np.int8(len(WINNERS)) * (won != 1) + (attended != 1) + (stayed == 0)
    return Applicants(cell, lottery, cluster, won == 1, stayed == 1, sample.mask, students, lucky), frame


def keep_contested(applicants: Applicants, spec: LotterySpec, sample: Sample, warnings: list[Notice]) -> int:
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
        message = (
            f"Everyone won in {strata} and everyone lost in {all_lost:,}. They offer no comparison, so "
            f"{one_sided.sum():,} of the {applicants.usable.sum():,} {applicants.noun}s are set aside, in "
            f"{rows(one_sided)}, and the results describe the others. If there are many, check that 'lottery' is no "
            "finer than the real draws."
        )
        warnings.append(caution("one_sided_lotteries", message))
    return all_won + all_lost


def read_covariates(
    frame: pd.DataFrame, spec: LotterySpec, applicants: Applicants, sample: Sample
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


def read_outcome(
    frame: pd.DataFrame, column: str, applicants: Applicants, sample: Sample, warnings: list[Notice]
) -> Floats:
    """The outcome of those who stayed, and NaN for everyone else (Assumption 3)."""
    values = numbers(frame, column)
    recorded = ~np.isnan(values)
    stayers = sample.branch(column, "stayed", applicants.stayed)
    sample.branch(column, "stayed, with the outcome present", applicants.stayed & recorded)
    if (lacking := stayers & ~recorded).any():
        winners = int((lacking & applicants.won).sum())
        message = (
            f"Outcome '{column}' is empty for {lacking.sum():,} of the {stayers.sum():,} {applicants.noun}s who "
            f"stayed, in {rows(lacking)}: {count_of(winners, 'winner')} and "
            f"{count_of(int(lacking.sum()) - winners, 'loser')}. They count as stayers, and are assumed to be like "
            "others with the same lottery result and attendance. The bounds do not cover a failure of that "
            "assumption. To cover it, make 'stayed' mean having this outcome, and leave 'attended' empty where "
            "it is no."
        )
        warnings.append(caution("missing_outcome", message))
    if (unexpected := sample.mask & ~applicants.stayed & recorded).any():
        message = (
            f"Outcome '{column}' has a value in {rows(unexpected)} for applicants who left. Those values are ignored, "
            "because the method compares stayers. If you follow people after they leave, count them as having stayed."
        )
        warnings.append(note("outcome_after_leaving", message))
    return np.where(applicants.stayed, values, np.nan)


def read_cohorts(frame: pd.DataFrame, spec: LotterySpec, applicants: Applicants) -> dict[str, Labels]:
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


def _in_contested(applicants: Applicants, among: Bools) -> Bools:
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
    message = (
        f"Column '{column}' is empty in {rows(lacking)}. Each is kept as a cluster of its own, which makes the "
        "intervals too narrow if they belong together. Fill them in, from what was known before the lottery."
    )
    warnings.append(caution("missing_cluster", message))
    return np.where(lacking, codes.max() + np.cumsum(lacking), codes)


def _has_both_results(won: Floats) -> bool:
    return bool((won == 1).any() and (won == 0).any())
