"""Each applicant's cell of Table 1, lottery and cluster, and who has nobody to be compared with."""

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
from estimators.core.phrasing import count_of, rows
from estimators.core.result import Notice
from estimators.core.sample import Sample
from estimators.data.covariates import is_categorical
from estimators.data.labels import Labels, labels
from estimators.data.plausible import refuse_implausible
from estimators.engines.lotteries import warnings as catalogue
from estimators.engines.lotteries.spec import LotteryColumns
from estimators.engines.lotteries.students import Students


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


def cell_of(won: Bools, attended: Bools, stayed: Bools) -> np.ndarray:
    """Each applicant's `Cell`, in a byte. Nobody may have attended without staying."""
    return np.int8(len(WINNERS)) * ~won + ~attended + ~stayed


def require_rows(
    sample: Sample,
    students: Students | None,
    won: Floats,
    warnings: list[Notice],
    step: str,
    present: Bools,
    kind: WarningKind,
    fault: str,
) -> None:
    """Set aside the rows that are not `present`, with all the rows of their students, and warn of the `fault`."""
    lacking, before = sample.mask & ~present, sample.size
    sample.keep(step, present if students is None else ~students.any(lacking))
    if not lacking.any():
        return
    found, lost = f"{fault} in {rows(lacking)}.", before - sample.size
    if not _has_both_results(won[sample.mask]):
        raise DataError(f"{found} That leaves no winners or no losers to compare. Fill in those rows.", code=kind.code)
    serious = kind.doubt is not None and lost > catalogue.LARGE_SHARE * before
    others = "" if students is None else ", with all the rows of those students"
    warnings.append(kind(serious=serious, found=found, lost=lost, before=before, students=others))


def keep_contested(
    applicants: LotteryApplicants,
    spec: LotteryColumns,
    sample: Sample,
    warnings: list[Notice],
    also: Bools | bool = False,
) -> int:
    """Set aside the lotteries that all won or all lost, but for the rows of `also`, and return how many there are."""
    kept = in_contested(applicants, applicants.usable) | also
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


def read_cohorts(frame: pd.DataFrame, spec: LotteryColumns, applicants: LotteryApplicants) -> dict[str, Labels]:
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


def in_contested(applicants: LotteryApplicants, among: Bools) -> Bools:
    """Those of the marked rows whose lottery has both a winner and a loser among them."""
    arms = np.bincount(applicants.arm, among, 2 * (applicants.arm.max(initial=0) // 2 + 1)).reshape(-1, 2)
    one_sided = arms.any(axis=1) & ~arms.all(axis=1)
    return among & ~np.repeat(one_sided, 2)[applicants.arm] if one_sided.any() else among


def read_clusters(frame: pd.DataFrame, column: str, usable: Bools, warnings: list[Notice]) -> Ints:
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


def lottery_names(frame: pd.DataFrame, columns: list[str], applicants: LotteryApplicants, member: Ints) -> list[str]:
    """Name each lottery or risk set. `member` holds a row of each lottery, or of a student in each risk set."""
    students = applicants.students
    rows = member if students is None else np.flatnonzero(np.isin(students.codes, students.codes[member]))
    parts = [labels(frame.iloc[rows], column) for column in columns]
    names = [" / ".join(words) for words in zip(*(part.text() for part in parts), strict=True)]
    if students is None:
        return names
    entered: dict[int, dict[str, None]] = {student: {} for student in students.codes[member].tolist()}
    for position in np.lexsort([part.codes for part in reversed(parts)]):
        entered[students.codes[rows[position]]][names[position]] = None
    return [" + ".join(lotteries) for lotteries in entered.values()]
