"""Reads a dataset's columns as the model's `Measures`, and refuses or warns of those that would mislead it.

`raw` is (measure, person), with NaN for missing.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import DataError, EstimationError
from estimators.core.phrasing import count_of, listing, rows
from estimators.core.result import Notice
from estimators.core.sample import Sample
from estimators.data.columns import numbers
from estimators.data.covariates import Covariates, is_categorical
from estimators.data.labels import labels
from estimators.engines.factor_model import limits
from estimators.engines.factor_model.measures import (
    MOST_COEFFICIENTS,
    MOST_COLUMNS,
    SPARE_PEOPLE,
    Measures,
    independent_columns,
    regress,
    standardize,
)
from estimators.engines.factor_model.spec import MeasurementSpec
from estimators.engines.factor_model.warnings import (
    COARSE_HEAP,
    COARSE_MEASURE,
    COLLINEAR_COVARIATES,
    FEWEST_VALUES,
    MEASURE_ABSENT_IN_GROUP,
    OUTLYING_MEASURE,
)
from estimators.output.outcome_scale import differing_scales

# A score is an outlier this many times the width of the middle 90% beyond it: over eight deviations of a normal.
_OUTLYING = 2
# Beside a value this many interquartile ranges away, the other scores' variance is lost to rounding.
_SWAMPING = 1e8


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
    groups = {name: labels(frame, name) for name in spec.covariates if is_categorical(frame, name, spec.categorical)}
    warnings += differing_scales(dict(zip(names, raw, strict=True)), groups, sample.mask)
    rows = np.flatnonzero(sample.mask)
    rows = _sorted_by([*raw, *covariates.values.T, *then_by], rows)
    raw = raw.take(rows, axis=1)
    observed = (~np.isnan(raw)).astype(float)
    _require_people(names, observed, np.ones(len(names)))

    design, columns = _design(covariates.values.take(rows, axis=0).T, covariates.names, len(names), warnings)
    estimable = np.array([independent_columns((design * seen) @ design.T) for seen in observed])
    _require_people(names, observed, estimable.sum(axis=1))
    ends = limits.find_limits(spec.limits, names, raw, rows)
    # The units come from the thresholds, since a test may report its floor as a number far below its other scores.
    bounded = limits.at_thresholds(raw, ends)
    _require_one_scale(names, bounded, rows)
    values, centres, spreads = standardize(bounded)
    values = np.nan_to_num(values)
    residuals = (values - regress(values, observed, design, estimable) @ design) * observed
    left = np.sqrt((residuals**2).sum(axis=1) / observed.sum(axis=1))
    _require_variation(names, raw, left)
    _require_distinct(names, values, observed, design)

    factor_of = np.repeat(np.arange(len(spec.factors)), [len(measures) for measures in spec.factors.values()])
    values /= left[:, None]
    scales, thresholds = spreads * left, limits.thresholds(raw, ends, values)
    values += np.nan_to_num(raw - bounded) / scales[:, None]
    measures = Measures(
        names, tuple(spec.factors), factor_of, values, observed, design, estimable, centres, scales, ends, thresholds
    )
    for name, kept in zip(names, estimable, strict=True):
        if not kept.all():
            warnings.append(MEASURE_ABSENT_IN_GROUP(measure=name, columns=listing(np.array(columns)[~kept])))
    warnings += _odd_distributions(names, raw, limits.at_limits(raw, ends), rows)
    warnings += [*limits.limit_warnings(names, raw, ends), *limits.groups_at_limits(measures, columns)]
    return measures, rows


def _sorted_by(keys: Sequence[np.ndarray], people: Ints) -> Ints:
    """The order of `np.lexsort`, first key first, which here stops at the key that leaves no ties."""
    ranks = np.zeros(len(people), np.int64)
    for key in keys:
        values, own_ranks = np.unique(key[people], return_inverse=True)
        if len(values) == len(people):
            return people[np.argsort(ranks * len(people) + own_ranks)]
        distinct, ranks = np.unique(ranks * len(people) + own_ranks, return_inverse=True)
        if len(distinct) == len(people):
            break
    return people[np.argsort(ranks * len(people) + np.arange(len(people)))]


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
        warnings.append(COLLINEAR_COVARIATES(columns=listing(columns[~kept], most=20)))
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


def _require_one_scale(names: Sequence[str], raw: Floats, dataset_rows: Ints) -> None:
    for name, values in zip(names, raw, strict=True):
        low, high = np.nanquantile(values, [0.25, 0.75])
        if high > low and (far := np.maximum(low - values, values - high) > _SWAMPING * (high - low)).any():
            raise DataError(
                f"Measure '{name}' is so far from its other scores in {rows(dataset_rows[far])}, such as "
                f"{values[far][0]:g}, that they cannot be told apart beside it. Correct those values or, if they "
                "mark a missing score, leave those cells empty.",
                code="extreme_values",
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
    complete = np.vstack([design, values]).compress(observed.all(axis=0), axis=1)
    if complete.shape[1] >= len(complete) + SPARE_PEOPLE:
        for k in np.flatnonzero(~independent_columns(complete @ complete.T)[len(design) :]).tolist():
            message = f"Measure '{names[k]}' is a weighted sum of other measures and covariates. {cure}"
            raise DataError(message, code="duplicate_measure")


def _odd_distributions(names: Sequence[str], raw: Floats, censored: Bools, dataset_rows: Ints) -> Iterator[Notice]:
    """Warn of coarse measures and of outliers. `censored` marks the scores at a limit, which the model allows for."""
    for name, values, at_limit in zip(names, raw, censored, strict=True):
        scores, counts = np.unique(values[~np.isnan(values)], return_counts=True)
        heaped = (counts * ~np.isin(scores, values[at_limit]))[[0, -1]].max() / counts.sum()
        if len(counts) < FEWEST_VALUES or heaped > COARSE_HEAP:
            share = counts[[0, -1]].max() / counts.sum()
            yield COARSE_MEASURE(measure=name, values=len(counts), share=share, people=counts.sum())
        if (far := outlying(np.where(at_limit, np.nan, values))).any():
            yield OUTLYING_MEASURE(measure=name, rows=rows(dataset_rows[far]))


def outlying(values: Floats) -> Bools:
    """Which values lie very far from the rest. NaN is missing."""
    low, high = (0, 0) if np.isnan(values).all() else np.nanquantile(values, [0.05, 0.95])
    return (np.maximum(low - values, values - high) > _OUTLYING * (high - low)) & (high > low)
