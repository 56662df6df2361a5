"""The measures and covariates of the people in the model, checked and standardized."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from estimators.core.absorb import ordered_cholesky
from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.columns import numbers
from estimators.core.covariates import Covariates
from estimators.core.errors import DataError, EstimationError
from estimators.core.phrasing import count_of, listing
from estimators.core.result import Notice
from estimators.core.sample import Sample
from estimators.latent.measurement.spec import MeasurementSpec

MOST_COLUMNS = 400
MOST_COEFFICIENTS = 3000
# The people that a measure needs beyond its coefficients, and that two measures must share to be compared.
SPARE_PEOPLE = 20
_COLLINEAR = 1e-9


@dataclass(frozen=True)
class Measures:
    """People are the last axis of each array.

    `values` are (measure − `centres`) / `scales`, with 0 where `observed` is 0, and a factor's measures are adjacent.
    `design` is a row of ones and the standardized covariates. `estimable` (measure, column) is false where a column
    adds nothing among the people who have that measure.
    """

    names: tuple[str, ...]
    factors: tuple[str, ...]
    factor_of: Ints
    values: Floats
    observed: Floats
    design: Floats
    estimable: Bools
    centres: Floats
    scales: Floats

    @property
    def people(self) -> int:
        return self.values.shape[1]

    @cached_property
    def leads(self) -> Ints:
        """Each factor's first measure, whose units it takes."""
        return np.searchsorted(self.factor_of, np.arange(len(self.factors)))

    @cached_property
    def gram(self) -> Floats:
        """The mean of X·X'."""
        return self.design @ self.design.T / self.people

    def among(self, people: Ints) -> Self:
        values, observed, design = (rows.take(people, axis=1) for rows in (self.values, self.observed, self.design))
        return replace(self, values=values, observed=observed, design=design)

    def in_user_units(self, abilities: Floats) -> Floats:
        return self.centres[self.leads, None] + self.scales[self.leads, None] * abilities

    def with_gaps(self) -> Floats:
        """`values`, with NaN where a measure is missing."""
        return np.where(self.observed > 0, self.values, np.nan)

    def least_squares(self) -> Floats:
        """Each measure's coefficients on the design, with 0 for those that cannot be estimated."""
        return _regress(self.values, self.observed, self.design, self.estimable)


def read_measures(
    spec: MeasurementSpec,
    frame: pd.DataFrame,
    covariates: Covariates,
    sample: Sample,
    warnings: list[Notice],
    then_by: Sequence[np.ndarray] = (),
) -> tuple[Measures, Ints]:
    """The model's data, and the frame's row behind each person.

    People are sorted by their values, and then by `then_by`, so that no draw depends on the order of the file.
    """
    names = tuple(spec.measures)
    raw = np.array([numbers(frame, name) for name in names])
    _require_values(names, raw, covariates)
    sample.keep("at least one measure present", ~np.isnan(raw).all(axis=0))
    if covariates.names:
        sample.keep("covariates present", covariates.complete)
    rows = np.flatnonzero(sample.mask)
    keys = [*raw, *covariates.values.T, *then_by]
    rows = rows[np.lexsort([key[rows] for key in reversed(keys)])]
    raw = np.ascontiguousarray(raw[:, rows])
    observed = (~np.isnan(raw)).astype(float)
    _require_people(names, observed, np.ones(len(names)))

    design, columns = _design(covariates.values[rows].T, covariates.names, len(names), warnings)
    estimable = np.array([independent_columns((design * seen) @ design.T) for seen in observed])
    _require_people(names, observed, estimable.sum(axis=1))
    values, centres, spreads = standardize(raw)
    values = np.nan_to_num(values)
    residuals = (values - _regress(values, observed, design, estimable) @ design) * observed
    left = np.sqrt((residuals**2).sum(axis=1) / observed.sum(axis=1))
    _require_variation(names, raw, left)
    _require_distinct(names, values, observed, design)
    warnings += _cautions(names, raw, columns, estimable)

    factor_of = np.repeat(np.arange(len(spec.factors)), [len(measures) for measures in spec.factors.values()])
    values /= left[:, None]
    return Measures(
        names, tuple(spec.factors), factor_of, values, observed, design, estimable, centres, spreads * left
    ), rows


def standardize(rows: Floats) -> tuple[Floats, Floats, Floats]:
    """Each row with mean 0 and variance 1, or all 0 if it is constant; and its mean and standard deviation."""
    size = np.nanmax(np.abs(rows), axis=1, keepdims=True, initial=np.finfo(float).tiny)
    scaled = rows / size
    mean, spread = np.nanmean(scaled, axis=1, keepdims=True), np.nanstd(scaled, axis=1, keepdims=True)
    standard = (scaled - mean) / np.where(spread > 1e-14, spread, np.inf)
    return standard, (mean * size)[:, 0], (spread * size)[:, 0]


def independent_columns(gram: Floats) -> Bools:
    """From X'X, the columns of X that the earlier ones do not determine."""
    return ordered_cholesky(gram.copy(), _COLLINEAR * np.diag(gram))[1]


def _regress(values: Floats, observed: Floats, design: Floats, estimable: Bools) -> Floats:
    coefficients = np.zeros(estimable.shape)
    for k, kept in enumerate(estimable):
        weighted = design[kept] * observed[k]
        coefficients[k, kept] = np.linalg.solve(weighted @ weighted.T, weighted @ values[k])
    return coefficients


def _design(
    covariates: Floats, names: Sequence[str], measures: int, warnings: list[Notice]
) -> tuple[Floats, list[str]]:
    most = min(MOST_COLUMNS, MOST_COEFFICIENTS // measures)
    if len(names) > most:
        raise DataError(
            f"The covariates make {len(names):,} columns, and a model of {measures} measures takes at most {most}. "
            "Group the categories of the largest, or leave it out.",
            code="too_many_covariates",
        )
    design = np.vstack([np.ones(covariates.shape[1]), standardize(covariates)[0]])
    kept = independent_columns(design @ design.T)
    columns = np.array(["intercept", *names], dtype=object)
    if not kept.all():
        message = (
            f"The model leaves out {listing(columns[~kept], most=20)}: each is constant, or determined by the other "
            "covariates. No estimate is affected."
        )
        warnings.append(Notice("collinear_covariates", message))
    return np.ascontiguousarray(design[kept]), list(columns[kept])


def _require_values(names: Sequence[str], raw: Floats, covariates: Covariates) -> None:
    for column, values in zip([*names, *covariates.sources], [*raw, *covariates.values.T], strict=True):
        if np.isnan(values).all():
            raise DataError(f"Column '{column}' is empty in every row. Leave it out, or fill it.", code="empty_column")


def _require_people(names: Sequence[str], observed: Floats, coefficients: np.ndarray) -> None:
    for name, count, needed in zip(names, observed.sum(axis=1), coefficients + SPARE_PEOPLE, strict=True):
        if count < needed:
            raise EstimationError(
                f"Measure '{name}' is present, with every covariate, in {count_of(int(count), 'row')}, and it takes "
                f"at least {needed:.0f}. Add people, or leave out this measure or some covariates.",
                code="too_few_rows",
            )


def _require_variation(names: Sequence[str], raw: Floats, left: Floats) -> None:
    for name, values, share in zip(names, raw, left, strict=True):
        if share < 1e-5:
            fault = (
                "is the same for everyone" if np.nanmin(values) == np.nanmax(values) else "is fixed by the covariates"
            )
            raise DataError(
                f"Measure '{name}' {fault}, so it says nothing about ability. Replace it with a score that varies.",
                code="constant_measure",
            )


def _require_distinct(names: Sequence[str], values: Floats, observed: Floats, design: Floats) -> None:
    cure = "The model needs each measure to have an error of its own. Remove one, or replace it with a separate test."
    correlations = pd.DataFrame(np.where(observed > 0, values, np.nan).T).corr(min_periods=SPARE_PEOPLE)
    for first, second in np.argwhere(np.triu(correlations.abs().to_numpy() > 0.9999, 1)):
        message = f"Measures '{names[first]}' and '{names[second]}' are the same score, up to units. {cure}"
        raise DataError(message, code="duplicate_measure")
    complete = np.vstack([design, values])[:, observed.all(axis=0)]
    if complete.shape[1] >= len(complete) + SPARE_PEOPLE:
        for k in np.flatnonzero(~independent_columns(complete @ complete.T)[len(design) :]):
            message = f"Measure '{names[k]}' is a weighted sum of other measures and covariates. {cure}"
            raise DataError(message, code="duplicate_measure")


def _cautions(names: Sequence[str], raw: Floats, columns: Sequence[str], estimable: Bools) -> list[Notice]:
    notices = []
    for name, values, kept in zip(names, raw, estimable, strict=True):
        if not kept.all():
            message = (
                f"Among those who have '{name}', {listing(np.array(columns)[~kept])} cannot be told from the other "
                "covariates, and is taken not to shift that measure. If it is a factor's first measure, the level of "
                "ability in that group is arbitrary: list first a measure that every group has."
            )
            notices.append(Notice("measure_absent_in_group", message))
        counts = np.unique(values[~np.isnan(values)], return_counts=True)[1]
        heaped = max(counts[0], counts[-1]) / counts.sum()
        if len(counts) < 5 or heaped > 0.15:
            message = (
                f"Measure '{name}' takes {len(counts):,} values, and {heaped:.0%} of people share its lowest or its "
                "highest. The model treats it as continuous with normal errors, so abilities near that end may be off. "
                "Prefer a finer score, or set 'heteroskedastic' to false."
            )
            notices.append(Notice("coarse_measure", message))
    return notices
