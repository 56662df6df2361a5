"""From the `admissions` object and its tables to a `Market`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimators.core.arrays import Ints
from estimators.core.errors import DataError
from estimators.core.method import Inputs
from estimators.core.phrasing import count_of, listing, rows
from estimators.core.result import Notice
from estimators.engines.admissions.lists import read_choices
from estimators.engines.admissions.market import Choices, Intakes, Market, People, Seats
from estimators.engines.admissions.people import read_people
from estimators.engines.admissions.ranking import rank_applicants
from estimators.engines.admissions.schools import placeholder_notices, read_intakes, school_column
from estimators.engines.admissions.seats import read_seats
from estimators.engines.admissions.spec import Admissions
from estimators.output.warnings import caution


@dataclass(frozen=True)
class _Kind:
    """The codes and words for a column that holds one school or none for each applicant."""

    error: str
    cure: str
    warning: str
    none: str


_ENROLMENT = _Kind(
    error="nobody_enrolled",
    cure="It should hold the school that each applicant attends, or be empty.",
    warning="enrolled_elsewhere",
    none="attending none of its schools",
)
_OFFER = _Kind(
    error="no_real_offers",
    cure="It should hold the school offered. If the offers are not known, leave 'offer' out.",
    warning="unknown_offer",
    none="having no offer",
)


def read_market(
    admissions: Admissions, inputs: Inputs, seed: int, warnings: list[Notice], *, any_size: bool = False
) -> Market:
    """Whatever is mended on the way is added to `warnings`. `seed` draws the lottery that settles ties. `any_size`
    is for a method that computes nothing from the scores but their order."""
    people, owner = read_people(admissions, inputs)
    intakes = read_intakes(admissions, inputs[admissions.schools.dataset], people.market.names, warnings)
    choices = read_choices(admissions, inputs, people, owner, intakes, warnings)
    tie_breakers, ranking = rank_applicants(admissions, inputs, people, intakes, choices, seed, warnings, any_size)
    seats = read_seats(admissions, inputs, people, intakes, warnings)
    _report_closed_schools(intakes, choices, seats, warnings)
    has_priorities = admissions.applications is not None and admissions.applications.priority is not None
    real_offer = _real_offers(admissions, inputs, people, intakes, warnings)
    names = tuple(admissions.applications.priority_order or ()) if admissions.applications else ()
    return Market(people, intakes, choices, tie_breakers, ranking, seats, has_priorities, real_offer, names)


def read_enrolment(admissions: Admissions, inputs: Inputs, market: Market, column: str, warnings: list[Notice]) -> Ints:
    """The school that each applicant attends, or -1 for none of those in the schools table."""
    frame = inputs[admissions.applicants_dataset]
    return _school_or_none(frame, column, market.intakes.names, _ENROLMENT, warnings)[market.people.row]


def _real_offers(
    admissions: Admissions, inputs: Inputs, people: People, intakes: Intakes, warnings: list[Notice]
) -> Ints | None:
    if admissions.applicants is None or (column := admissions.applicants.offer) is None:
        return None
    return _school_or_none(inputs[admissions.applicants_dataset], column, intakes.names, _OFFER, warnings)[people.row]


def _school_or_none(frame: pd.DataFrame, column: str, names: pd.Index, kind: _Kind, warnings: list[Notice]) -> Ints:
    found = school_column(frame, column, names)
    if (found.school < 0).all():
        raise DataError(
            f"Column '{column}' names no school of the schools table, such as '{names[0]}', in any row. {kind.cure}",
            code=kind.error,
        )
    warnings += placeholder_notices({column: found})
    if found.unknown.any():
        message = (
            f"Column '{column}' names a school that is not in the schools table in {rows(found.unknown)}: "
            f"{listing(found.written_in(found.unknown))}. Those applicants count as {kind.none}. "
            "Correct any name that is misspelt."
        )
        warnings.append(caution(kind.warning, message))
    return found.school


def _report_closed_schools(intakes: Intakes, choices: Choices, seats: Seats, warnings: list[Notice]) -> None:
    closed = seats.capacity == 0
    if closed.any():
        passed_over = count_of(int(closed[choices.intake].sum()), "choice")
        message = (
            f"There are no seats at {listing(intakes.names[np.unique(intakes.school[closed])])}, in "
            f"{rows(intakes.row[closed])} of the schools table, so the assignment passes over {passed_over}. "
            "Correct the seats if the school does admit."
        )
        warnings.append(caution("school_without_seats", message))
