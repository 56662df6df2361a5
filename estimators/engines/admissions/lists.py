"""Reading the ranked lists, wide or long, with eligibility and guarantees, and closing up their gaps and repeats."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Ints
from estimators.core.errors import DataError
from estimators.core.jit import compiled
from estimators.core.method import Inputs
from estimators.core.phrasing import count_of, listing, nearest_name, rows
from estimators.core.result import Notice
from estimators.data.answers import yes_no
from estimators.data.columns import numbers
from estimators.engines.admissions.market import Choices, Intakes, People
from estimators.engines.admissions.priorities import Priorities, read_priorities
from estimators.engines.admissions.schools import SchoolColumn, find_intakes, placeholder_notices, school_columns
from estimators.engines.admissions.spec import Admissions, Applications
from estimators.engines.admissions.warnings import (
    EMPTY_APPLICATION,
    EMPTY_LIST,
    GAP_IN_LIST,
    MISSING_ELIGIBILITY,
    SCHOOL_RANKED_TWICE,
)


@dataclass(frozen=True)
class _Written:
    """The choices as written, in order of applicant and rank."""

    table: str
    applicant: Ints
    school: Ints
    rank: Ints
    priority: Priorities
    row: Ints


def read_choices(
    admissions: Admissions, inputs: Inputs, people: People, owner: Ints, intakes: Intakes, warnings: list[Notice]
) -> tuple[Choices, Priorities]:
    """Read every applicant's list and priorities, and warn of what is mended.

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
    row, priorities = written.row[kept], replace(written.priority, values=written.priority.values[kept])
    eligible, guaranteed = np.ones(len(row), dtype=bool), np.zeros(len(row), dtype=bool)
    if long is not None:
        eligible, guaranteed = _entitlements(long, inputs[long.dataset], row, warnings)
    choices = Choices(
        starts=np.append(0, np.cumsum(lengths)),
        applicant=written.applicant[kept],
        intake=intake[kept],
        school=written.school[kept],
        rank=written.rank[kept],
        priority=priorities.values,
        row=row,
        eligible=eligible,
        guaranteed=guaranteed,
    )
    return choices, priorities


def _entitlements(spec: Applications, frame: pd.DataFrame, row: Ints, warnings: list[Notice]) -> tuple[Bools, Bools]:
    """Whether each of these rows is eligible, and whether it is guaranteed. An empty cell bars and grants nothing."""
    eligible = np.ones(len(row)) if spec.eligible is None else yes_no(frame, spec.eligible)[row]
    guaranteed = np.zeros(len(row)) if spec.guaranteed is None else yes_no(frame, spec.guaranteed)[row]
    if (both := (eligible == 0) & (guaranteed == 1)).any():
        raise DataError(
            f"Column '{spec.guaranteed}' guarantees a seat for which '{spec.eligible}' says that the applicant is not "
            f"eligible, in {rows(row[both])}. Correct one of the two.",
            code="guaranteed_but_ineligible",
        )
    if (unknown := np.isnan(eligible)).any():
        warnings.append(MISSING_ELIGIBILITY(column=spec.eligible, rows=rows(row[unknown])))
    return eligible != 0, guaranteed == 1


def _wide(
    columns: list[str], frame: pd.DataFrame, people: People, intakes: Intakes, warnings: list[Notice]
) -> _Written:
    found = _named_schools(frame, columns, intakes, warnings)
    schools = np.column_stack([column.school for column in found])[people.row]
    ranked = schools >= 0
    applicant, position = np.nonzero(ranked)
    priority = read_priorities(frame, None, None, applicant, warnings)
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
    priority = read_priorities(frame, spec.priority, spec.priority_order, row, warnings)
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
    tied = same_place & ((np.diff(written.school) != 0) | (np.diff(written.priority.values) != 0))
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
