"""Reading the `admissions` object and its tables into a `Market`: the applicants, their offers and their enrolment."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from estimators.core.arrays import Ints
from estimators.core.catalogue import WarningKind
from estimators.core.errors import DataError
from estimators.core.method import Inputs
from estimators.core.phrasing import count_of, listing, rows
from estimators.core.result import Notice
from estimators.core.sample import Sample
from estimators.data.answers import yes_no
from estimators.data.labels import Labels, required_labels, unique_ids
from estimators.engines.admissions.lists import read_choices
from estimators.engines.admissions.market import UNRANKED, Choices, Intakes, Market, People, Seats
from estimators.engines.admissions.priorities import Priorities, with_sibling_priority
from estimators.engines.admissions.ranking import RankingInputs, rank_applicants
from estimators.engines.admissions.schools import placeholder_notices, read_intakes, refuse_repeated, school_column
from estimators.engines.admissions.seats import read_seats
from estimators.engines.admissions.siblings import read_families
from estimators.engines.admissions.spec import Admissions, Applicants, Applications
from estimators.engines.admissions.warnings import ENROLLED_ELSEWHERE, SCHOOL_WITHOUT_SEATS, UNKNOWN_OFFER


@dataclass(frozen=True)
class _SchoolField:
    """The codes and words for a column that holds one school or none for each applicant."""

    error: str
    cure: str
    unknown: WarningKind


_ENROLMENT = _SchoolField(
    error="nobody_enrolled",
    cure="It should hold the school that each applicant attends, or be empty.",
    unknown=ENROLLED_ELSEWHERE,
)
_OFFER = _SchoolField(
    error="no_real_offers",
    cure="It should hold the school offered. If the offers are not known, leave 'offer' out.",
    unknown=UNKNOWN_OFFER,
)


def read_market(
    admissions: Admissions, inputs: Inputs, seed: int, warnings: list[Notice], *, any_size: bool = False
) -> Market:
    """Read the applicants, schools, lists, tie-breakers and seats.

    Whatever is mended on the way is added to `warnings`. `seed` draws the lottery that settles ties. `any_size` is for
    a method that computes nothing from the scores but their order.
    """
    people, owner = _read_people(admissions, inputs)
    intakes = read_intakes(admissions, inputs[admissions.schools.dataset], people.market.names, warnings)
    choices, priorities = read_choices(admissions, inputs, people, owner, intakes, warnings)
    families = read_families(admissions, inputs, people, intakes, choices, warnings)
    tables = RankingInputs(*list_frames(admissions, inputs), people, intakes, choices, families, seed, any_size)
    ranked = ranked_fields(admissions, tables, priorities, warnings)
    seats = read_seats(admissions, inputs, people, intakes, warnings)
    _report_closed_schools(intakes, choices, seats, warnings)
    real_offer = _real_offers(admissions, inputs, people, owner, intakes, warnings)
    return Market(people, intakes, seats=seats, real_offer=real_offer, families=families, seed=seed, **ranked)


def count_sample(market: Market) -> Sample:
    """Count the applicants whom any school could admit."""
    sample = Sample(len(market.people), "applicants read")
    sample.keep("ranks a school", np.diff(market.choices.starts) > 0)
    if not market.choices.eligible.all():
        sample.keep("is eligible for a ranked school", market.choices.first(market.choices.eligible) >= 0)
    sample.keep(
        "has the tie-breaker of a ranked school", market.choices.first(market.ranking.standing != UNRANKED) >= 0
    )
    return sample


def list_frames(admissions: Admissions, inputs: Inputs) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The applicants and the applications. One that is not given has no columns."""
    people, lists = (
        inputs[t.dataset] if t else pd.DataFrame() for t in (admissions.applicants, admissions.applications)
    )
    return people, lists


def ranked_fields(
    admissions: Admissions, tables: RankingInputs, priorities: Priorities, warnings: list[Notice]
) -> dict[str, Any]:
    """The fields of a `Market` that follow from its priorities and tie-breakers."""
    if admissions.siblings is not None and admissions.schools.grade is not None:
        priorities = with_sibling_priority(priorities, admissions.siblings.priority)
    choices = replace(tables.choices, priority=priorities.values)
    levels = np.union1d(pd.unique(choices.priority), [] if priorities.sibling is None else [priorities.sibling])
    tie_breakers, ranking = rank_applicants(admissions, replace(tables, choices=choices), levels, warnings)
    return {
        "choices": choices,
        "tie_breakers": tie_breakers,
        "ranking": ranking,
        "has_priorities": priorities.stated,
        "priority_names": priorities.names,
        "priorities": levels,
        "sibling_priority": priorities.sibling,
    }


def read_enrolment(admissions: Admissions, inputs: Inputs, market: Market, column: str, warnings: list[Notice]) -> Ints:
    """The school that each applicant attends, or -1 for none of those in the schools table."""
    frame = inputs[admissions.applicants_dataset]
    return _school_or_none(frame, column, market.intakes.names, _ENROLMENT, warnings)[market.people.row]


def _real_offers(
    admissions: Admissions, inputs: Inputs, people: People, owner: Ints, intakes: Intakes, warnings: list[Notice]
) -> Ints | None:
    if (lists := admissions.applications) is not None and lists.offered is not None:
        return _offers_in_long_form(lists, inputs[lists.dataset], len(people), owner, intakes)
    if admissions.applicants is None or (column := admissions.applicants.offer) is None:
        return None
    return _school_or_none(inputs[admissions.applicants_dataset], column, intakes.names, _OFFER, warnings)[people.row]


def _offers_in_long_form(spec: Applications, frame: pd.DataFrame, people: int, owner: Ints, intakes: Intakes) -> Ints:
    assert spec.offered is not None
    school = school_column(frame, spec.school, intakes.names).school
    offered = (yes_no(frame, spec.offered) == 1) & (school >= 0)
    if not offered.any():
        raise DataError(
            f"Column '{spec.offered}' says yes for no application. If the offers are not known, leave 'offered' out.",
            code=_OFFER.error,
        )
    real = np.full(people, -1)
    real[owner[offered]] = school[offered]
    if (twice := offered & np.isin(owner, owner[offered & (real[owner] != school)])).any():
        raise DataError(
            f"Column '{spec.offered}' gives one applicant offers from two schools in {rows(twice)}. The match makes "
            "one offer each, so keep that of its first round, and say no in the other rows.",
            code="several_offers",
        )
    return real


def _school_or_none(
    frame: pd.DataFrame, column: str, names: pd.Index, kind: _SchoolField, warnings: list[Notice]
) -> Ints:
    found = school_column(frame, column, names)
    if (found.school < 0).all():
        raise DataError(
            f"Column '{column}' names no school of the schools table, such as '{names[0]}', in any row. {kind.cure}",
            code=kind.error,
        )
    warnings += placeholder_notices({column: found})
    if found.unknown.any():
        unknown = listing(found.written_in(found.unknown))
        warnings.append(kind.unknown(column=column, rows=rows(found.unknown), names=unknown))
    return found.school


def _report_closed_schools(intakes: Intakes, choices: Choices, seats: Seats, warnings: list[Notice]) -> None:
    closed = seats.capacity == 0
    if closed.any():
        schools = listing(intakes.names[np.unique(intakes.school[closed])])
        passed_over = count_of(int((closed[choices.intake] & ~choices.guaranteed).sum()), "choice")
        warnings.append(SCHOOL_WITHOUT_SEATS(schools=schools, rows=rows(intakes.row[closed]), choices=passed_over))


def _read_people(admissions: Admissions, inputs: Inputs) -> tuple[People, Ints]:
    """The applicants, and the applicant of each row of the table that holds the lists."""
    applicants, applications = admissions.applicants, admissions.applications
    for name, table in (("applicants", applicants), ("applications", applications)):
        if table is not None and inputs[table.dataset].empty:
            raise DataError(f"The {name} table has no rows. Upload one that has.", code="no_applicants")
    if applicants is None:
        assert applications is not None
        return _from_applications(applications, inputs[applications.dataset])
    people = _from_applicants(applicants, inputs[applicants.dataset])
    if applications is not None:
        return people, _join(people, applications, inputs[applications.dataset])
    owner = np.empty_like(people.row)
    owner[people.row] = np.arange(len(people))
    return people, owner


def _markets(frame: pd.DataFrame, column: str | None) -> Labels:
    if column is None:
        return Labels(np.zeros(len(frame), dtype=np.int64), pd.Index([None], dtype="str"))
    return required_labels(frame, column, "a market", "missing_market")


def _people(ids: Labels, market: Labels, row: Ints) -> People:
    return People(Labels(ids.codes[row], ids.names), Labels(market.codes[row], market.names), row)


def _from_applicants(spec: Applicants, frame: pd.DataFrame) -> People:
    ids = unique_ids(frame, None) if spec.id is None else required_labels(frame, spec.id, "an id", "missing_id")
    market = _markets(frame, spec.market)
    keys = market.codes * len(ids.names) + ids.codes
    if spec.id is not None and len(ids.names) < len(frame):
        refuse_repeated(keys, spec.id, "applicant", has_markets=spec.market is not None)
    return _people(ids, market, np.argsort(keys))


def _from_applications(spec: Applications, frame: pd.DataFrame) -> tuple[People, Ints]:
    ids, market = required_labels(frame, spec.applicant, "an applicant", "missing_id"), _markets(frame, spec.market)
    _, row, owner = np.unique(market.codes * len(ids.names) + ids.codes, return_index=True, return_inverse=True)
    return _people(ids, market, row), owner


def _join(people: People, spec: Applications, frame: pd.DataFrame) -> Ints:
    count = len(people.ids.names)
    ids = required_labels(frame, spec.applicant, "an applicant", "missing_id").positions_in(people.ids.names)
    if spec.market is not None:
        market = _markets(frame, spec.market).positions_in(people.market.names)
        known = pd.Index(people.market.codes * count + people.ids.codes)
        owner = np.where((ids >= 0) & (market >= 0), known.get_indexer(pd.Index(market * count + ids)), -1)
    elif count < len(people):
        raise DataError(
            "Some applicants' ids stand in more than one market, so an application could belong to either. "
            "Give 'applications.market'.",
            code="ambiguous_applicant",
        )
    else:
        owner = np.append(np.argsort(people.ids.codes), -1)[ids]
    if (owner < 0).any():
        raise DataError(
            f"Column '{spec.applicant}' of the applications names someone who is not in the applicants table"
            f"{'' if spec.market is None else ' for that market'} in {rows(owner < 0)}. "
            "Add those applicants, or remove their applications.",
            code="unknown_applicant",
        )
    return owner
