"""Reading who the applicants are, and joining applications to them."""

import numpy as np
import pandas as pd

from estimators.core.arrays import Ints
from estimators.core.errors import DataError
from estimators.core.method import Inputs
from estimators.core.phrasing import rows
from estimators.data.labels import Labels, unique_ids
from estimators.engines.admissions.market import People
from estimators.engines.admissions.schools import refuse_repeated, required_labels
from estimators.engines.admissions.spec import Admissions, Applicants, Applications


def read_people(admissions: Admissions, inputs: Inputs) -> tuple[People, Ints]:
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
