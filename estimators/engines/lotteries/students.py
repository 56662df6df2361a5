"""Students who enter several lotteries: one observation each, in the risk set of all the lotteries that they entered.

Students of one risk set have the same chance of winning at least once, whether the draws are separate or share one
number a student (Abdulkadiroğlu, Angrist, Dynarski, Kane and Pathak 2011).
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from pandas.api import types

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import DataError
from estimators.core.phrasing import count_of, rows
from estimators.data.labels import combine, labels
from estimators.engines.lotteries.spec import LotteryColumns

_FIRST_YEAR = "If those rows are from different years, keep only each student's first year."
# What to do when a student's rows disagree, by the request's field.
_CURES = {
    "stayed": "It must say whether the student stayed in the district, in any school. Correct those rows.",
    "treatment": "A dose, such as years attended, is the student's total. Put that in every row, or in just one.",
    "outcomes": "Give each student one result, measured at one date.",
    "covariates": "A covariate describes the student, so leave out one that describes the application.",
    "by": "A student can be in only one group, so split by a trait of the student and not of the application.",
    "cluster": "A student can be in only one cluster, so cluster on something like the family, or on nothing.",
}


@dataclass(frozen=True)
class Students:
    """Which rows are one student, numbered in `codes`. Methods take and give a value for each row of the dataset."""

    column: str
    codes: Ints

    @classmethod
    def read(cls, frame: pd.DataFrame, column: str) -> Self:
        ids = labels(frame, column)
        if not ids.present.all():
            raise DataError(
                f"Column '{column}' is empty in {rows(~ids.present)}, so their other applications cannot be found. "
                "Give every applicant an id, those who left too.",
                code="missing_student",
            )
        return cls(column, ids.codes)

    @cached_property
    def first(self) -> Bools:
        """Each student's first row, which stands for the student."""
        return ~pd.Series(self.codes).duplicated().to_numpy()

    def any(self, marked: Bools) -> Bools:
        return (np.bincount(self.codes, marked) > 0)[self.codes]

    def highest(self, values: Floats) -> Floats:
        """Empty values are passed over, so for a yes/no column this is whether any row says yes."""
        return pd.Series(values).groupby(self.codes).transform("max").to_numpy()

    def shared(self, series: pd.Series, column: str, field: str) -> pd.Series:
        """The one value that a student's rows hold, in those of them that are empty too."""
        if types.is_numeric_dtype(series):
            values = pd.factorize(series)[0]
        else:
            values = labels(series.to_frame(column), column).codes
        holder = self.highest(np.where(values >= 0, np.arange(len(values)), -1.0)).astype(np.int64)
        holder = np.where(holder >= 0, holder, np.arange(len(values)))
        if (differs := self.any((values >= 0) & (values != values[holder]))).any():
            raise DataError(
                f"Column '{column}' has more than one value for {self._some(differs)}, in {rows(differs)}. "
                f"{_CURES[field]} {_FIRST_YEAR} Check too that '{self.column}' names one person.",
                code="student_rows_disagree",
            )
        return series.iloc[holder].set_axis(series.index)

    def fill(self, frame: pd.DataFrame, spec: LotteryColumns) -> pd.DataFrame:
        """The frame, with each student's own value in every column that describes the student."""
        filled = frame.copy(deep=False)
        fields: Mapping[str, list[str | None]] = {
            "outcomes": [*spec.outcomes],
            "covariates": [*spec.covariates],
            "by": [spec.by],
            "cluster": [spec.cluster],
        }
        for field, columns in fields.items():
            for column in filter(None, columns):
                filled[column] = self.shared(frame[column], column, field)
        return filled

    def repeats(self, lottery: Ints, won: Floats, spec: LotteryColumns) -> Bools:
        """The rows that repeat an earlier application. Refuses them if they cannot be the same one."""
        if not spec.lottery and not self.first.all():
            raise DataError(
                f"There are several rows for {self._some(~self.first)}, and the chance of winning depends on which "
                "lotteries they entered. In 'lottery', give the columns that name each row's lottery.",
                code="student_without_lottery",
            )
        entry = np.where(np.isnan(won), -1, combine([self.codes, lottery], len(lottery)))
        rate = pd.Series(won).groupby(entry).transform("mean").to_numpy()
        if (both := (entry >= 0) & (rate != won)).any():
            raise DataError(
                f"Column '{spec.won}' says that {self._some(both)} both won and lost one lottery, in {rows(both)}. If "
                f"those were separate draws, add the column that tells them apart to 'lottery'. {_FIRST_YEAR}",
                code="student_rows_disagree",
            )
        return (entry >= 0) & pd.Series(entry).duplicated().to_numpy()

    def risk_sets(self, lottery: Ints, entries: Bools) -> Ints:
        """A code for each distinct set of lotteries, and -1 for a student with no row among `entries`."""
        sets, width = np.full(self.codes.max() + 1, -1), lottery.max() + 1
        for student, entered in self._by_place(lottery, entries):
            sets[student] = pd.factorize((sets[student] + 1) * width + entered, sort=True)[0] + sets.max() + 1
        return combine([sets], len(sets))[self.codes]

    def _by_place(self, lottery: Ints, entries: Bools) -> Iterator[tuple[Ints, Ints]]:
        """The students and their lowest lottery, then those who have a second and that one, and so on."""
        ordered = pd.DataFrame({"student": self.codes, "lottery": lottery})[entries].sort_values("lottery")
        for _, part in ordered.groupby(ordered.groupby("student").cumcount()):
            yield part["student"].to_numpy(), part["lottery"].to_numpy()

    def _some(self, marked: Bools) -> str:
        return f"{len(np.unique(self.codes[marked])):,} of {count_of(int(self.first.sum()), 'student')}"
