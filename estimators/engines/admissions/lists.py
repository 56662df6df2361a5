"""Reading the ranked lists, wide or long, with their priorities, and closing up their gaps and repeats."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api import types

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import DataError
from estimators.core.jit import compiled
from estimators.core.method import Inputs
from estimators.core.phrasing import count_of, listing, nearest_name, rows
from estimators.core.result import Notice
from estimators.data.columns import YES_NO_WORDS, numbers
from estimators.data.labels import labels
from estimators.engines.admissions.market import Choices, Intakes, People
from estimators.engines.admissions.schools import SchoolColumn, find_intakes, placeholder_notices, school_columns
from estimators.engines.admissions.spec import ORDER_THE_PRIORITIES, Admissions, Applications
from estimators.engines.admissions.warnings import (
    EMPTY_APPLICATION,
    EMPTY_LIST,
    GAP_IN_LIST,
    MISSING_PRIORITY,
    SCHOOL_RANKED_TWICE,
    YES_NO_PRIORITY,
)


@dataclass(frozen=True)
class _Written:
    """The choices as written, in order of applicant and rank."""

    table: str
    applicant: Ints
    school: Ints
    rank: Ints
    priority: Floats
    row: Ints


def read_choices(
    admissions: Admissions, inputs: Inputs, people: People, owner: Ints, intakes: Intakes, warnings: list[Notice]
) -> Choices:
    """Read every applicant's list, and warn of what is mended.

    `owner` is the applicant of each row of the table that holds the lists.
    """
    if (long := admissions.applications) is not None:
        written = _long(long, inputs[long.dataset], owner, intakes, warnings)
    else:
        assert admissions.applicants is not None
        columns = admissions.applicants.choices or []
        written = _wide(columns, inputs[admissions.applicants.dataset], people, intakes, warnings)
    if not len(written.row):
        raise DataError("No applicant ranks any school. Check the columns that hold the lists.", code="no_choices")
    intake = _intakes(written, people, intakes)
    _report_gaps(written, warnings)
    kept = _first_mentions(written, len(intakes.names), warnings)
    lengths = np.bincount(written.applicant[kept], minlength=len(people))
    if len(listless := people.row[lengths == 0]):
        warnings.append(EMPTY_LIST(applicants=count_of(len(listless), "applicant"), rows=rows(listless)))
    return Choices(
        starts=np.append(0, np.cumsum(lengths)),
        applicant=written.applicant[kept],
        intake=intake[kept],
        school=written.school[kept],
        rank=written.rank[kept],
        priority=written.priority[kept],
        row=written.row[kept],
    )


def _wide(
    columns: list[str], frame: pd.DataFrame, people: People, intakes: Intakes, warnings: list[Notice]
) -> _Written:
    found = _named_schools(frame, columns, intakes, warnings)
    schools = np.column_stack([column.school for column in found])[people.row]
    ranked = schools >= 0
    applicant, position = np.nonzero(ranked)
    priority = np.zeros(len(applicant))
    return _Written("applicants", applicant, schools[ranked], position + 1, priority, people.row[applicant])


def _long(spec: Applications, frame: pd.DataFrame, owner: Ints, intakes: Intakes, warnings: list[Notice]) -> _Written:
    school = _named_schools(frame, [spec.school], intakes, warnings)[0].school
    if (school < 0).any():
        warnings.append(EMPTY_APPLICATION(column=spec.school, rows=rows(school < 0)))
    rank = numbers(frame, spec.rank)
    if (unusable := (school >= 0) & ((rank != np.floor(rank)) | (np.abs(rank) > 1e15))).any():
        raise DataError(
            f"Column '{spec.rank}' is empty or not a whole number in {rows(unusable)}. "
            "Give every application its place in the list, with 1 for the first choice.",
            code="invalid_rank",
        )
    row = np.flatnonzero(school >= 0)
    places, distinct = pd.factorize(rank[row], sort=True)
    row = row[np.argsort(owner[row] * len(distinct) + places, kind="stable")]
    priority = _priorities(spec, frame, row, warnings)
    written = _Written("applications", owner[row], school[row], rank[row].astype(np.int64), priority, row)
    _refuse_tied_ranks(written, spec)
    return written


def _named_schools(
    frame: pd.DataFrame, columns: list[str], intakes: Intakes, warnings: list[Notice]
) -> list[SchoolColumn]:
    found = school_columns(frame, columns, intakes.names)
    if faulty := {name: column for name, column in found.items() if column.unknown.any()}:
        names = list(dict.fromkeys(name for column in faulty.values() for name in column.written_in(column.unknown)))
        where = np.logical_or.reduce([column.unknown for column in faulty.values()])
        raise DataError(
            f"The schools table has no {listing(names)}, ranked in {listing(faulty)} in {rows(where)}. "
            f"{nearest_name(names[0], intakes.names)} Correct the name, or add the school to that table, with 0 "
            "seats if it admits nobody.",
            code="unknown_school",
        )
    warnings += placeholder_notices(found)
    return list(found.values())


def _refuse_tied_ranks(written: _Written, spec: Applications) -> None:
    same_place = (np.diff(written.applicant) == 0) & (np.diff(written.rank) == 0)
    tied = same_place & ((np.diff(written.school) != 0) | (np.diff(written.priority) != 0))
    if tied.any():
        where = np.concatenate([written.row[:-1][tied], written.row[1:][tied]])
        cure = "" if spec.market else ", or give 'market' if the lists belong to different years or grades"
        raise DataError(
            f"Column '{spec.rank}' gives two different applications of one applicant the same place in "
            f"{rows(where)}. Give each its own place{cure}.",
            code="tied_ranks",
        )


def _intakes(written: _Written, people: People, intakes: Intakes) -> Ints:
    if len(intakes) == len(intakes.names) * len(people.market.names):
        return people.market.codes[written.applicant] * len(intakes.names) + written.school
    intake = find_intakes(intakes, people.market.codes[written.applicant], written.school)
    if (intake < 0).any():
        names = intakes.names[np.unique(written.school[intake < 0])]
        raise DataError(
            f"The schools table has no row for {listing(names)} in the market of the applicants who rank it, in "
            f"{rows(written.row[intake < 0])} of the {written.table}. Add a row for that market, with 0 seats if "
            "the school admits nobody there.",
            code="unknown_school",
        )
    return intake


def _report_gaps(written: _Written, warnings: list[Notice]) -> None:
    leads = np.diff(written.applicant, prepend=-1) > 0
    after_gap = np.where(leads, written.rank > 1, np.diff(written.rank, prepend=0) > 1)
    if after_gap.any():
        warnings.append(GAP_IN_LIST(rows=rows(written.row[after_gap]), table=written.table))


def _first_mentions(written: _Written, schools: int, warnings: list[Notice]) -> Ints | slice:
    repeated = _repeats(written.applicant, written.school, np.full(schools, -1))
    if not repeated.any():
        return slice(None)
    warnings.append(SCHOOL_RANKED_TWICE(rows=rows(written.row[repeated]), table=written.table))
    return np.flatnonzero(~repeated)


@compiled
def _repeats(applicant: Ints, school: Ints, last_ranked_by: Ints) -> Bools:
    repeated = np.empty(len(school), dtype=np.bool_)
    for choice in range(len(school)):
        repeated[choice] = last_ranked_by[school[choice]] == applicant[choice]
        last_ranked_by[school[choice]] = applicant[choice]
    return repeated


def _priorities(spec: Applications, frame: pd.DataFrame, row: Ints, warnings: list[Notice]) -> Floats:
    """The priority in each of these rows, with lower better. Names are numbered from 1, as `priority_order` lists."""
    if spec.priority is None:
        return np.zeros(len(row))
    if spec.priority_order is None:
        priority = _numbered(frame, spec.priority, warnings)[row]
    else:
        priority = _named(frame, spec.priority, spec.priority_order, row)
    missing = np.isnan(priority)
    if missing.any():
        worst = priority[~missing].max(initial=len(spec.priority_order or ()))
        last = max(worst + 1, np.nextafter(worst, np.inf))
        warnings.append(MISSING_PRIORITY(column=spec.priority, rows=rows(row[missing]), last=last))
        priority[missing] = last
    return priority


def _numbered(frame: pd.DataFrame, column: str, warnings: list[Notice]) -> Floats:
    if types.is_bool_dtype(frame[column]) or not types.is_numeric_dtype(frame[column]):
        written = labels(frame, column).names
        if len(written) > 1 and all(name.casefold() in YES_NO_WORDS for name in written):
            warnings.append(YES_NO_PRIORITY(column=column))
    return numbers(frame, column, any_size=True, if_words=ORDER_THE_PRIORITIES)


def _named(frame: pd.DataFrame, column: str, order: list[str], row: Ints) -> Floats:
    written = labels(frame, column)
    priority = np.full(len(frame), np.nan)
    for place, name in enumerate(order, 1):
        spellings = [name, *(found for found in written.names if found.casefold() == name.casefold())]
        priority[written.is_one_of(spellings) & np.isnan(priority)] = place
    unlisted = row[written.present[row] & np.isnan(priority[row])]
    if len(unlisted):
        raise DataError(
            f"Column '{column}' holds {listing(written.names[np.unique(written.codes[unlisted])], most=12)} in "
            f"{rows(unlisted)}, which 'priority_order' does not list. Add each to it, in its place.",
            code="unknown_priority",
        )
    return priority[row]
