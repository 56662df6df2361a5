"""Reading priorities, as numbers or as names, and the priority that a sibling just placed gives."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api import types

from estimators.core.arrays import Floats, Ints
from estimators.core.errors import DataError
from estimators.core.phrasing import listing, rows
from estimators.core.result import Notice
from estimators.data.columns import YES_NO_WORDS, numbers
from estimators.data.labels import labels
from estimators.engines.admissions.spec import ORDER_THE_PRIORITIES
from estimators.engines.admissions.warnings import MISSING_PRIORITY, YES_NO_PRIORITY


@dataclass(frozen=True)
class Priorities:
    """Each choice's priority, with lower better. `names` names those numbered 1, 2 and so on, and `sibling` is the one
    that a sibling just placed gives. Where nothing gives a priority, they are all 0 and not `stated`."""

    values: Floats
    stated: bool
    names: tuple[str, ...] = ()
    sibling: float | None = None


def read_priorities(
    frame: pd.DataFrame, column: str | None, order: list[str] | None, row: Ints, warnings: list[Notice]
) -> Priorities:
    """Read the priority in each of these rows. Names are numbered from 1, as `order` lists them."""
    if column is None:
        return Priorities(np.zeros(len(row)), stated=False)
    priority = _numbered(frame, column, warnings)[row] if order is None else _named(frame, column, order, row)
    missing = np.isnan(priority)
    if missing.any():
        worst = priority[~missing].max(initial=len(order or ()))
        last = max(worst + 1, np.nextafter(worst, np.inf))
        warnings.append(MISSING_PRIORITY(column=column, rows=rows(row[missing]), last=last))
        priority[missing] = last
    return Priorities(priority, True, tuple(order or ()))


def with_sibling_priority(priorities: Priorities, asked: str | None) -> Priorities:
    """Find the priority that `siblings.priority` names, or else the best. Where all are equal, it is a new one."""
    values, names = priorities.values, priorities.names
    if not priorities.stated:
        return Priorities(np.full(len(values), 2.0), True, (asked or "sibling", "general"), 1)
    if asked is None:
        best = 1 if names else values.min()
        return Priorities(values, True, names, best - 1 if (values == best).all() else best)
    if names:
        folded = [name.casefold() for name in names]
        if asked.casefold() in folded:
            return Priorities(values, True, names, folded.index(asked.casefold()) + 1)
        cure = f"which 'priority_order' does not list. Add it there, or choose from {listing(names, most=12)}."
    elif np.isfinite(number := pd.to_numeric(asked, errors="coerce")):
        return Priorities(values, True, names, float(number))
    else:
        cure = "but the priorities are numbers. Give its number, or list the priorities in 'priority_order'."
    raise DataError(f"'siblings.priority' is '{asked}', {cure}", code="unknown_priority")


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
