"""The groups that `by` asks for."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools
from estimators.core.errors import DataError
from estimators.core.labels import labels
from estimators.core.phrasing import rows
from estimators.core.result import Notice

MOST_GROUPS = 100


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
    if not values.present.all():
        message = f"Column '{by}' is empty in {rows(~values.present)}. They count in 'all' and in no other group."
        if (notice := Notice("missing_group", message, severity="note")) not in warnings:
            warnings.append(notice)
    for code, name in enumerate(values.names):
        yield f"{by}={name}", values.codes == code
