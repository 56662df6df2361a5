"""From a dataset's columns to the model's `Measures`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from estimators.core.arrays import Floats, Ints
from estimators.core.errors import DataError
from estimators.core.phrasing import listing
from estimators.core.result import Notice
from estimators.core.sample import Sample
from estimators.data.columns import numbers
from estimators.data.covariates import Covariates, is_categorical
from estimators.data.labels import labels
from estimators.engines.factor_model import limits, screening
from estimators.engines.factor_model.measures import (
    MOST_COEFFICIENTS,
    MOST_COLUMNS,
    Measures,
    independent_columns,
    regress,
    standardize,
)
from estimators.engines.factor_model.spec import MeasurementSpec
from estimators.output.outcome_scale import differing_scales
from estimators.output.warnings import note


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
    screening.require_values(names, raw, covariates)
    sample.keep("at least one measure present", ~np.isnan(raw).all(axis=0))
    if covariates.names:
        sample.keep("covariates present", covariates.complete)
    groups = {name: labels(frame, name) for name in spec.covariates if is_categorical(frame, name, spec.categorical)}
    warnings += differing_scales(dict(zip(names, raw, strict=True)), groups, sample.mask)
    rows = np.flatnonzero(sample.mask)
    keys = [*raw, *covariates.values.T, *then_by]
    rows = rows[np.lexsort([key[rows] for key in reversed(keys)])]
    raw = np.ascontiguousarray(raw[:, rows])
    observed = (~np.isnan(raw)).astype(float)
    screening.require_people(names, observed, np.ones(len(names)))

    design, columns = _design(covariates.values[rows].T, covariates.names, len(names), warnings)
    estimable = np.array([independent_columns((design * seen) @ design.T) for seen in observed])
    screening.require_people(names, observed, estimable.sum(axis=1))
    ends = limits.find_limits(spec.limits, names, raw, rows)
    # The units come from the thresholds, since a test may report its floor as a number far below its other scores.
    bounded = limits.at_thresholds(raw, ends)
    screening.require_one_scale(names, bounded, rows)
    values, centres, spreads = standardize(bounded)
    values = np.nan_to_num(values)
    residuals = (values - regress(values, observed, design, estimable) @ design) * observed
    left = np.sqrt((residuals**2).sum(axis=1) / observed.sum(axis=1))
    screening.require_variation(names, raw, left)
    screening.require_distinct(names, values, observed, design)

    factor_of = np.repeat(np.arange(len(spec.factors)), [len(measures) for measures in spec.factors.values()])
    values /= left[:, None]
    scales, thresholds = spreads * left, limits.thresholds(raw, ends, values)
    values += np.nan_to_num(raw - bounded) / scales[:, None]
    measures = Measures(
        names, tuple(spec.factors), factor_of, values, observed, design, estimable, centres, scales, ends, thresholds
    )
    warnings += screening.absences(names, columns, estimable)
    warnings += screening.odd_distributions(names, raw, limits.at_limits(raw, ends), rows)
    warnings += [*limits.limit_warnings(names, raw, ends), *limits.groups_at_limits(measures, columns)]
    return measures, rows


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
        warnings.append(note("collinear_covariates", message))
    return np.ascontiguousarray(design[kept]), list(columns[kept])
