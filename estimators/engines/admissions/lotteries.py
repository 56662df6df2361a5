"""Lottery numbers: drawing them so that an auditor can, weighting them by tickets, and reading them in hexadecimal."""

from collections.abc import Iterable
from hashlib import sha256

import numpy as np
import pandas as pd
from pandas.api import types

from estimators.core.arrays import Floats, Ints
from estimators.core.errors import DataError
from estimators.core.phrasing import rows
from estimators.data.labels import labels
from estimators.engines.admissions.market import People

# Thirteen hexadecimal digits are 52 bits, which a float holds exactly.
_DIGITS = 13


def drawn_numbers(seed: int, people: People, who: Ints, schools: Iterable[str] | None = None) -> Floats:
    """Draw a number in [0, 1) for each of these applicants, or for each at the school beside them.

    It is the start of the SHA-256 of `seed:market:id:school`, less the parts that do not apply. So it depends on no
    other applicant and on no library's generator. The manual states this rule, and districts rely on it.
    """
    parts: list[Iterable[str]] = [people.ids.text(who).tolist()]
    if not people.market.names.hasnans:
        parts.insert(0, people.market.text(who).tolist())
    if schools is not None:
        parts.append(schools)
    digests = (sha256(f"{seed}:{':'.join(own)}".encode()).hexdigest() for own in zip(*parts, strict=True))
    return np.array([int(digest[:_DIGITS], 16) for digest in digests], dtype=float) / 16**_DIGITS


def weighted(numbers: Floats, tickets: Floats) -> Floats:
    """Turn uniform numbers into the lowest of so many tickets. This orders applicants as Exp(1) / tickets does."""
    return np.where(tickets == 1, numbers, -np.expm1(np.log1p(-numbers) / tickets))


def best_of_twins(numbers: Floats, twins: Ints) -> Floats:
    """Give those who share a code in `twins` the lowest of their numbers. A code of -1 shares with nobody."""
    sharing = np.flatnonzero(twins >= 0)
    best = np.full(twins.max(initial=-1) + 1, np.inf)
    np.minimum.at(best, twins[sharing], numbers[sharing])
    shared = numbers.copy()
    shared[sharing] = best[twins[sharing]]
    return shared


def hexadecimal(frame: pd.DataFrame, column: str) -> tuple[Floats, pd.Series]:
    """Read each row's number as a fraction of the range that so many digits span, or NaN.

    The series gives each fraction as it was written. Numbers that differ in any digit get different fractions.
    """
    if types.is_float_dtype(frame[column]) and frame[column].notna().any():
        raise DataError(
            f"Column '{column}' was read as decimal numbers, which turns a value such as 12e3 into 12000. Upload the "
            "file again with that column in 'text_columns', or leave 'format' out if the numbers are decimal.",
            code="not_hexadecimal",
        )
    found = labels(frame, column)
    digits = found.names.str.lower().str.replace(r"^0x|([0-9a-f])-", r"\1", regex=True)
    if (wrong := np.append(~np.asarray(digits.str.fullmatch("[0-9a-f]{1,128}"), dtype=bool), False)[found.codes]).any():
        raise DataError(
            f"Column '{column}' is not a hexadecimal number in {rows(wrong)}. Write it with the digits 0 to 9, the "
            "letters a to f and any hyphens, or leave the cell empty.",
            code="not_hexadecimal",
        )
    width = max(map(len, digits), default=1)
    codes, distinct = pd.factorize(digits.str.rjust(width, "0"), sort=True)
    # Successive floats have successive bit patterns, so this parts the numbers that round to one float.
    bits, steps = np.array([int(text, 16) / 16**width for text in distinct]).view(np.int64), np.arange(len(distinct))
    fractions = (np.maximum.accumulate(bits - steps) + steps).view(np.float64)
    written = pd.Series(found.names[np.unique(codes, return_index=True)[1]], index=fractions)
    return np.append(fractions[codes], np.nan)[found.codes], written
