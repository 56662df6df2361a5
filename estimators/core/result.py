"""The one result shape that every method returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from estimators.core.disclosure import BY_GROUP, ESTIMATE_KEYS, Sum, TableRows
from estimators.core.intervals import inference
from estimators.core.sample import SampleStep
from estimators.core.state import State

# A report shows nothing about a group of fewer people.
SMALLEST_GROUP = 10

Severity = Literal["note", "caution", "serious"]


@dataclass(frozen=True)
class RobustSet:
    """A ratio's `anderson_rubin` or `fieller` confidence set. None is an unbounded end."""

    method: str
    intervals: tuple[tuple[float | None, float | None], ...]


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """`term`, `variable`, `model`, `school` and `group` identify the row. `smallest_group` counts the people in
    the smallest group that the number describes, where that is not `n`, so that a report can withhold it."""

    term: str
    variable: str | None = None
    model: str | None = None
    school: str | None = None
    group: str = "all"
    estimate: float | None = None
    std_error: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    level: float | None = None
    p_value: float | None = None
    n: int | None = None
    first_stage_f: float | None = None
    robust_set: RobustSet | None = None
    smallest_group: int | None = None

    @classmethod
    def normal(cls, term: str, estimate: float, std_error: float, level: float, **others: Any) -> Self:
        """A row with the normal interval and two-sided p-value. Without a positive error it has neither."""
        estimate, std_error = float(estimate), float(std_error)
        return cls(term=term, estimate=estimate, level=level, **inference(estimate, std_error, level) | others)


@dataclass(frozen=True)
class Notice:
    """A warning: what it is, why it matters, what to do. It is shown in the report, so it quotes no person's id.

    `about` names the term, table or figure that it qualifies; None qualifies the whole finding. `doubt` is the
    clause by which the summary names a serious one. Methods make them from a `Catalogue`.
    """

    code: str
    message: str
    about: str | None = None
    severity: Severity = "caution"
    doubt: str | None = None


@dataclass(frozen=True)
class Table:
    """A table of a result, and what the report must know to show it. Without `keys` it is not shown.

    row_level: it has a row for each person, and stays out of the report.
    counts: the columns that count people. A row with a count of one to nine is withheld.
    labels: headings, where a column's name reads badly. An empty one leaves the column off the report's page.
    keys: the columns that say what a row is about, which are all that a withheld row shows.
    sums: which rows add up. If it is not given, the rows are taken to add up over every key.
    not_people: columns of whole numbers that count no people. Any other is taken for a count.
    private: keys whose value one person alone may hold, which a withheld row does not show.
    cell_by_cell: each count with the columns that follow from it, where these can be withheld without their row.
    coded: columns whose values are our own names, never a user's, and are shown in words.
    """

    frame: pd.DataFrame
    title: str
    description: str = ""
    row_level: bool = False
    counts: tuple[str, ...] = ()
    labels: Mapping[str, str] = field(default_factory=dict)
    keys: tuple[str, ...] | None = None
    sums: tuple[Sum, ...] | None = None
    not_people: tuple[str, ...] = ()
    private: tuple[str, ...] = ()
    cell_by_cell: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    coded: tuple[str, ...] = ()


@dataclass(frozen=True)
class Figure:
    """A Vega-Lite spec with its data inline. It shows no single person and no group under `SMALLEST_GROUP`.

    `estimators.output.charts.figure` makes one, and explains `draws` and `rounds`. `records` has what each record
    draws, by the path to its data in the spec.
    """

    title: str
    caption: str
    spec: dict[str, Any]
    draws: tuple[TableRows, ...] | None = None
    records: Mapping[str, list[TableRows | None]] = field(default_factory=dict)
    rounds: str | None = None


@dataclass(frozen=True, kw_only=True)
class Result:
    """What a method returns.

    `sums` says which of the estimates count people that add up. `state` is kept with the job for a follow-up method.
    `origin` lets a notebook pass this result as `fit`.
    """

    summary: str
    estimates: list[Estimate] = field(default_factory=list)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    sample: list[SampleStep] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    tables: dict[str, Table] = field(default_factory=dict, repr=False)
    figures: dict[str, Figure] = field(default_factory=dict, repr=False)
    sums: tuple[Sum, ...] = field(default=(BY_GROUP,), repr=False)
    state: State | None = field(default=None, repr=False)
    origin: Any = field(default=None, repr=False)

    def table(self, name: str) -> pd.DataFrame:
        return estimates_frame(self.estimates) if name == "estimates" else self.tables[name].frame

    def find(self, term: str, group: str = "all", **labels: str | None) -> Estimate:
        """The one row with this term, group and labels."""
        wanted = {"term": term, "group": group, **labels}
        found = [row for row in self.estimates if all(getattr(row, key) == value for key, value in wanted.items())]
        if len(found) != 1:
            raise LookupError(f"{len(found)} estimates have {wanted}.")
        return found[0]


def estimates_frame(estimates: list[Estimate]) -> pd.DataFrame:
    """The `estimates` table. A robust set is written as text there: `[0.1, 0.4]`, `[-inf, -2] U [3, inf]`."""
    columns: dict[str, Any] = {}
    for name in (column.name for column in fields(Estimate)):
        values = [getattr(row, name) for row in estimates]
        if name == "robust_set":
            columns[name] = pd.Series([_set_as_text(value) for value in values], dtype="str")
        elif name in ESTIMATE_KEYS:
            columns[name] = pd.Series(values, dtype="str")
        else:
            columns[name] = pd.Series(jsonable(values), dtype="Int64" if name in ("n", "smallest_group") else "float64")
    return pd.DataFrame(columns)


def _set_as_text(robust_set: RobustSet | None) -> str | None:
    if robust_set is None:
        return None
    ends = [
        (-math.inf if low is None else low, math.inf if high is None else high) for low, high in robust_set.intervals
    ]
    return " U ".join(f"[{float(low)}, {float(high)}]" for low, high in ends) or "empty"


def jsonable(value: Any) -> Any:
    """Plain JSON values from dataclasses, frames and numpy. NaN and infinity become None."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, (str, int)):
        return value
    if isinstance(value, (dict, Mapping)):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return jsonable(value.tolist())
    if isinstance(value, pd.DataFrame):
        return jsonable(value.to_dict("records"))
    if is_dataclass(value):
        return {column.name: jsonable(getattr(value, column.name)) for column in fields(value)}
    return None if pd.isna(value) else str(value)
