"""Measures that the model cannot use, or that may mislead it. `raw` is (measure, person), with NaN for missing."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import DataError, EstimationError
from estimators.core.phrasing import count_of, listing, rows
from estimators.core.result import Notice
from estimators.data.covariates import Covariates
from estimators.engines.factor_model.limits import FEWEST_VALUES
from estimators.engines.factor_model.measures import SPARE_PEOPLE, independent_columns
from estimators.output.warnings import caution, serious

# A score is an outlier this many times the width of the middle 90% beyond it: over eight deviations of a normal.
_OUTLYING = 2
_HEAPED = 0.15
# Beside a value this many interquartile ranges away, the other scores' variance is lost to rounding.
_SWAMPING = 1e8


def require_values(names: Sequence[str], raw: Floats, covariates: Covariates) -> None:
    for column, values in zip([*names, *covariates.sources], [*raw, *covariates.values.T], strict=True):
        if np.isnan(values).all():
            raise DataError(f"Column '{column}' is empty in every row. Leave it out, or fill it.", code="empty_column")


def require_people(names: Sequence[str], observed: Floats, coefficients: np.ndarray) -> None:
    for name, count, needed in zip(names, observed.sum(axis=1), coefficients + SPARE_PEOPLE, strict=True):
        if count < needed:
            raise EstimationError(
                f"Measure '{name}' is present, with every covariate, in {count_of(int(count), 'row')}, and it takes "
                f"at least {needed:.0f}. Add people, or leave out this measure or some covariates.",
                code="too_few_rows",
            )


def require_one_scale(names: Sequence[str], raw: Floats, dataset_rows: Ints) -> None:
    for name, values in zip(names, raw, strict=True):
        low, high = np.nanquantile(values, [0.25, 0.75])
        if high > low and (far := np.maximum(low - values, values - high) > _SWAMPING * (high - low)).any():
            raise DataError(
                f"Measure '{name}' is so far from its other scores in {rows(dataset_rows[far])}, such as "
                f"{values[far][0]:g}, that they cannot be told apart beside it. Correct those values or, if they "
                "mark a missing score, leave those cells empty.",
                code="extreme_values",
            )


def require_variation(names: Sequence[str], raw: Floats, left: Floats) -> None:
    for name, values, share in zip(names, raw, left, strict=True):
        if share < 1e-5:
            fault = (
                "is the same for everyone" if np.nanmin(values) == np.nanmax(values) else "is fixed by the covariates"
            )
            raise DataError(
                f"Measure '{name}' {fault}, so it says nothing about ability. Replace it with a score that varies.",
                code="constant_measure",
            )


def require_distinct(names: Sequence[str], values: Floats, observed: Floats, design: Floats) -> None:
    cure = "The model needs each measure to have an error of its own. Remove one, or replace it with a separate test."
    correlations = pd.DataFrame(np.where(observed > 0, values, np.nan).T).corr(min_periods=SPARE_PEOPLE)
    for first, second in np.argwhere(np.triu(correlations.abs().to_numpy() > 0.9999, 1)):
        message = f"Measures '{names[first]}' and '{names[second]}' are the same score, up to units. {cure}"
        raise DataError(message, code="duplicate_measure")
    complete = np.vstack([design, values])[:, observed.all(axis=0)]
    if complete.shape[1] >= len(complete) + SPARE_PEOPLE:
        for k in np.flatnonzero(~independent_columns(complete @ complete.T)[len(design) :]).tolist():
            message = f"Measure '{names[k]}' is a weighted sum of other measures and covariates. {cure}"
            raise DataError(message, code="duplicate_measure")


def absences(names: Sequence[str], columns: Sequence[str], estimable: Bools) -> Iterator[Notice]:
    for name, kept in zip(names, estimable, strict=True):
        if not kept.all():
            message = (
                f"Among those who have '{name}', {listing(np.array(columns)[~kept])} cannot be told from the other "
                "covariates, and is taken not to shift that measure. If it is a factor's first measure, the level of "
                "ability in that group is arbitrary: list first a measure that every group has."
            )
            yield caution("measure_absent_in_group", message)


def odd_distributions(names: Sequence[str], raw: Floats, censored: Bools, dataset_rows: Ints) -> Iterator[Notice]:
    """`censored` marks the scores at a limit, which the model allows for."""
    for name, values, at_limit in zip(names, raw, censored, strict=True):
        scores, counts = np.unique(values[~np.isnan(values)], return_counts=True)
        heaped = (counts * ~np.isin(scores, values[at_limit]))[[0, -1]].max() / counts.sum()
        if len(counts) < FEWEST_VALUES or heaped > _HEAPED:
            message = (
                f"Measure '{name}' takes {len(counts):,} values, and {counts[[0, -1]].max() / counts.sum():.0%} of the "
                f"{counts.sum():,} people who have it share one end of its scale. The model treats it as continuous "
                "with normal errors, so abilities near that end may be off. Prefer a finer score, or set "
                "'heteroskedastic' to false."
            )
            yield caution("coarse_measure", message)
        if (far := outlying(np.where(at_limit, np.nan, values))).any():
            message = (
                f"Measure '{name}' lies very far from its other scores in {rows(dataset_rows[far])}. A few such "
                "values can pull the whole model. If one is a code for a missing score, such as 999, upload the file "
                "again with it in missing_values; if the scale is skewed, transform it."
            )
            yield serious("outlying_measure", message, doubt="a measure has extreme values")


def outlying(values: Floats) -> Bools:
    low, high = (0, 0) if np.isnan(values).all() else np.nanquantile(values, [0.05, 0.95])
    return (np.maximum(low - values, values - high) > _OUTLYING * (high - low)) & (high > low)
