"""The groups that `by` asks for."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools
from estimators.core.catalogue import Catalogue
from estimators.core.errors import DataError
from estimators.core.phrasing import rows
from estimators.core.result import Notice
from estimators.data.labels import labels

MOST_GROUPS = 100

GROUP_WARNINGS = Catalogue()
MISSING_GROUP = GROUP_WARNINGS.note(
    "missing_group",
    "Column '{by}' is empty in {rows}. They count in 'all' and in no other group.",
    when="Some rows have no value of `by`.",
)


def groups(frame: pd.DataFrame, by: str | None, warnings: list[Notice]) -> Iterator[tuple[str, Bools]]:
    """`all`, then `COLUMN=value` for each value of `by`, each with its mask over the frame's rows."""
    values = None if by is None else labels(frame, by)
    if values is not None and len(values.names) > MOST_GROUPS:
        raise DataError(
            f"Column '{by}' has {len(values.names):,} values, and 'by' takes at most {MOST_GROUPS}. "
            "Group its values first.",
            code="too_many_groups",
        )
    yield "all", np.ones(len(frame), dtype=bool)
    if values is None:
        return
    if not values.present.all() and (notice := MISSING_GROUP(by=by, rows=rows(~values.present))) not in warnings:
        warnings.append(notice)
    for code, name in enumerate(values.names):
        yield f"{by}={name}", values.codes == code
