"""Numbers that no measurement gives: the Census Bureau's codes for no estimate, and sizes beyond arithmetic."""

from collections.abc import Iterable

import numpy as np

from estimators.core.arrays import Bools, Floats
from estimators.core.errors import DataError
from estimators.core.phrasing import rows
from estimators.core.profile import missing_values

# What the American Community Survey writes where it has no estimate.
CENSUS_MISSING_CODES = tuple(-111_111_111 * digit for digit in (2, 3, 5, 6, 8, 9))
# Bandwidths take a value's seventh power, which must fit in a float. The markers that GIS and statistics programs
# write for a missing value, from 1e38 up, lie beyond the larger limit.
LARGEST_SIZE, SMALLEST_SIZE = 1e30, 1e-30


def census_advice(codes: Iterable[float], marked: Iterable[str] = ()) -> str:
    return f"Upload the file again with {missing_values([*marked, *(f'{code:.0f}' for code in codes)])}."


def census_error(column: str, coded: Bools, codes: list[float]) -> DataError:
    return DataError(
        f"Column '{column}' holds a Census Bureau code for no estimate, such as {codes[0]:.0f}, in {rows(coded)}. "
        f"It would be taken for a real value. {census_advice(codes)} Keep any overrides that it had.",
        code="census_missing_code",
    )


def refuse_implausible(column: str, values: Floats, *, any_size: bool = False) -> None:
    low, high = np.fmin.reduce(values, initial=0), np.fmax.reduce(values, initial=0)
    size = max(-low, high)
    if size == np.inf:
        raise DataError(
            f"Column '{column}' is infinite in {rows(np.isinf(values))}. Correct those values or leave them empty.",
            code="not_a_number",
        )
    if low <= max(CENSUS_MISSING_CODES) and (coded := np.isin(values, CENSUS_MISSING_CODES)).any():
        raise census_error(column, coded, np.unique(values[coded]).tolist())
    if any_size:
        return
    if size > LARGEST_SIZE:
        huge = np.abs(values) > LARGEST_SIZE
        raise DataError(
            f"Column '{column}' is too large to compute with in {rows(huge)}, such as {values[huge][0]:g}. If such a "
            f"value marks a missing one, leave those cells empty. Otherwise change the column's unit, so that no "
            f"value is beyond {LARGEST_SIZE:g}.",
            code="extreme_values",
        )
    if 0 < size < SMALLEST_SIZE:
        raise DataError(
            f"Column '{column}' is too small to compute with: no value is further from zero than {size:g}. "
            "Change its unit, so that its values are nearer to 1.",
            code="extreme_values",
        )
