"""Reading each application's priority, written as a number or as a name."""

import numpy as np
import pandas as pd
from pandas.api import types

from estimators.core.arrays import Floats, Ints
from estimators.core.errors import DataError
from estimators.core.phrasing import listing, rows
from estimators.core.result import Notice
from estimators.data.columns import YES_NO_WORDS, numbers
from estimators.data.labels import labels
from estimators.engines.admissions.spec import ORDER_THE_PRIORITIES, Applications
from estimators.output.warnings import caution


def read_priorities(spec: Applications, frame: pd.DataFrame, row: Ints, warnings: list[Notice]) -> Floats:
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
        message = (
            f"Column '{spec.priority}' is empty in {rows(row[missing])}. Those applications come after every "
            f"stated priority, as priority {last:g}. Fill it in if they should not."
        )
        warnings.append(caution("missing_priority", message))
        priority[missing] = last
    return priority


def _numbered(frame: pd.DataFrame, column: str, warnings: list[Notice]) -> Floats:
    if types.is_bool_dtype(frame[column]) or not types.is_numeric_dtype(frame[column]):
        written = labels(frame, column).names
        if len(written) > 1 and all(name.casefold() in YES_NO_WORDS for name in written):
            message = (
                f"Column '{column}' says yes or no, and a lower priority is better, so no (0) comes before yes (1). "
                """If yes should come first, give 'priority_order': ["yes", "no"]."""
            )
            warnings.append(caution("yes_no_priority", message))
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
