"""Reading the tracts: their indicators, their education score and their children."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Floats
from estimators.core.errors import DataError
from estimators.core.phrasing import listing, rows
from estimators.core.result import Notice
from estimators.core.sample import Sample
from estimators.data.columns import numbers
from estimators.data.labels import Labels, unique_ids
from estimators.methods.ses_tiers.spec import TiersSpec
from estimators.methods.ses_tiers.warnings import CONSTANT_INDICATOR, INCOMPLETE_TRACTS, MISSING_WEIGHT

EDUCATION = "education score"
# Footnote 8's score for each level of attainment, lowest first.
ATTAINMENT_SCORES = np.array([0.2, 0.4, 0.6, 0.8, 1.0])


@dataclass(frozen=True)
class Characteristic:
    """One indicator's value in each tract, NaN where it is missing."""

    name: str
    values: Floats
    higher_is_advantaged: bool


@dataclass(frozen=True)
class Tracts:
    """The tracts as arrays, each with an entry for every row of the dataset."""

    ids: Labels
    characteristics: list[Characteristic]
    children: Floats
    sample: Sample

    @property
    def complete(self) -> Bools:
        """The tracts that have every characteristic, and so get a tier."""
        return self.sample.mask


def read_tracts(spec: TiersSpec, frame: pd.DataFrame, warnings: list[Notice]) -> Tracts:
    """Read the tracts, and set aside those that lack an indicator. Raises `DataError` if too little is left to rank."""
    sample = Sample(len(frame))
    ids = unique_ids(frame, spec.tract)
    characteristics = [
        Characteristic(indicator.column, numbers(frame, indicator.column), indicator.higher_is_advantaged)
        for indicator in spec.indicators
    ]
    if spec.education:
        characteristics.append(Characteristic(EDUCATION, _education_score(frame, spec), True))
    sample.keep("every indicator present", np.logical_and.reduce([~np.isnan(each.values) for each in characteristics]))
    _check_indicators(characteristics, sample, spec.tiers, warnings)
    return Tracts(ids, characteristics, _children(frame, spec.weight, sample.mask, warnings), sample)


def _counts(frame: pd.DataFrame, column: str) -> Floats:
    values = numbers(frame, column)
    if (values < 0).any():
        raise DataError(
            f"Column '{column}' counts people, but is negative in {rows(values < 0)}. "
            "Correct those values or leave them empty.",
            code="negative_count",
        )
    return values


def _education_score(frame: pd.DataFrame, spec: TiersSpec) -> Floats:
    adults = np.column_stack([_counts(frame, column) for column in spec.education_columns().values()])
    total = adults.sum(axis=1)
    # Rounded, so that tracts with the same shares tie whatever their sizes.
    return np.round(adults @ ATTAINMENT_SCORES / np.where(total > 0, total, np.nan), 12)


def _check_indicators(
    characteristics: list[Characteristic], sample: Sample, tiers: int, warnings: list[Notice]
) -> None:
    gaps = listing(each.name for each in characteristics if np.isnan(each.values).any())
    if sample.size < tiers:
        cure = f"Fill in or leave out {gaps}, or ask for fewer tiers." if gaps else "Ask for fewer tiers."
        raise DataError(
            f"{tiers} tiers need at least {tiers} tracts with every indicator, and there are {sample.size}. {cure}",
            code="too_few_tracts",
        )
    if gaps:
        warnings.append(INCOMPLETE_TRACTS(rows=rows(~sample.mask), indicators=gaps))
    constant = [each.name for each in characteristics if np.ptp(each.values[sample.mask]) == 0]
    if len(constant) == len(characteristics):
        raise DataError(
            f"Every tract has the same value of {listing(constant)}, so there is nothing to rank them by. "
            "Choose indicators that vary.",
            code="constant_indicator",
        )
    if constant:
        warnings.append(CONSTANT_INDICATOR(indicators=listing(constant)))


def _children(frame: pd.DataFrame, column: str | None, complete: Bools, warnings: list[Notice]) -> Floats:
    if column is None:
        return np.ones(len(frame))
    children = _counts(frame, column)
    if not (children[complete] > 0).any():
        raise DataError(
            f"Column '{column}' is zero or empty for every tract that can be ranked. "
            "Choose the column that counts children, or leave 'weight' out.",
            code="no_weight",
        )
    if (unknown := np.isnan(children) & complete).any():
        warnings.append(MISSING_WEIGHT(column=column, rows=rows(unknown)))
    return np.nan_to_num(children)
