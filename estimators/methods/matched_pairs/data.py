"""Reads the pairs from a dataset with a row for each member."""

import numpy as np
import pandas as pd

from estimators.core.arrays import Ints
from estimators.core.errors import DataError
from estimators.core.phrasing import count_of, rows
from estimators.core.result import Notice
from estimators.core.sample import Sample
from estimators.core.spec import YesNoColumn
from estimators.data.answers import yes_no
from estimators.data.labels import labels
from estimators.methods.matched_pairs.warnings import UNPAIRED_ROWS


def read_pairs(
    frame: pd.DataFrame, pair: str, treatment: YesNoColumn, sample: Sample, warnings: list[Notice]
) -> list[Ints]:
    """The rows of the treated members and of their controls, in the order of the pairs."""
    pairs, treated = labels(frame, pair), yes_no(frame, treatment)
    sample.keep("in a pair", pairs.present)
    if sample.size == 0:
        raise DataError(f"Column '{pair}' is empty in every row. Choose the column that names pairs.", code="no_pairs")
    if (unknown := pairs.present & np.isnan(treated)).any():
        message = f"Column '{treatment}' is empty in {rows(unknown)}. Say for each member of a pair who was treated."
        raise DataError(message, code="missing_treatment")
    sides = [np.flatnonzero(pairs.present & (treated == side)) for side in (1, 0)]
    broken = np.any([np.bincount(pairs.codes[side], minlength=len(pairs.names)) != 1 for side in sides], axis=0)
    if broken.any():
        raise DataError(
            f"Each value of '{pair}' needs one treated row and one control. That fails for "
            f"{count_of(int(broken.sum()), 'pair')}, such as '{pairs.names[broken][0]}', in "
            f"{rows(pairs.present & broken[pairs.codes])}. Correct those rows, or leave their '{pair}' empty.",
            code="invalid_pairs",
        )
    if not pairs.present.all():
        warnings.append(UNPAIRED_ROWS(column=pair, rows=rows(~pairs.present), total=len(frame)))
    return [side[np.argsort(pairs.codes[side])] for side in sides]
