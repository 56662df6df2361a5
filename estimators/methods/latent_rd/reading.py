"""From the request and its tables to the people of the model."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimators.core import phrasing
from estimators.core.arrays import Bools, Floats
from estimators.core.method import Context, Inputs
from estimators.core.result import Notice
from estimators.core.sample import Sample, SampleStep
from estimators.data.columns import numbers
from estimators.data.covariates import Covariates, covariate_matrix
from estimators.data.groups import groups
from estimators.data.labels import Labels, labels
from estimators.engines.factor_model.data import outlying, read_measures
from estimators.engines.factor_model.measures import Measures
from estimators.methods.latent_rd.designs import read_design
from estimators.methods.latent_rd.spec import LatentRdSpec
from estimators.methods.latent_rd.study import Applications, Study
from estimators.output.outcome_scale import differing_scales
from estimators.output.warnings import caution, serious


@dataclass(frozen=True)
class Reading:
    """`identifiers` has a row for each row of the dataset."""

    measures: Measures
    study: Study
    applications: Applications
    identifiers: pd.DataFrame
    sample: list[SampleStep]
    warnings: list[Notice]


def read_study(spec: LatentRdSpec, inputs: Inputs, context: Context) -> Reading:
    frame = inputs[spec.people_dataset]
    warnings: list[Notice] = []
    sample = Sample(len(frame))
    design = read_design(spec, inputs, sample, context, warnings)
    outcomes = np.array([numbers(frame, outcome) for outcome in spec.outcomes])
    masks = dict(list(groups(frame, spec.by, warnings))[1:])
    group = np.select(list(masks.values()), range(len(masks)), -1) if masks else np.full(len(frame), -1)

    entries = design.applications
    scores = np.bincount(entries.person, np.nan_to_num(entries.value), len(frame))
    covariates = _covariates(spec, frame, design.controls, drop_first=True)
    then_by = [scores, design.assignment, design.enrolled, *outcomes, group]
    measures, rows = read_measures(spec, frame, covariates, sample, warnings, then_by)

    if (design.enrolled[rows] < 0).any():
        sample.keep("treatment present", design.enrolled >= 0)
    for name, values in zip(spec.outcomes, outcomes, strict=True):
        values[~sample.branch(name, "outcome present", ~np.isnan(values))] = np.nan
        if (far := outlying(values)).any():
            warnings.append(_outlying_outcome(name, values, far))
    warnings += differing_scales(dict(zip(spec.outcomes, outcomes, strict=True)), _cohorts(spec, frame, covariates))
    if spec.by is not None and spec.by not in spec.modelled_columns:
        warnings.append(not_a_covariate(spec.by))
    every_category = _covariates(spec, frame, design.controls, drop_first=False)
    study = Study(
        rows=rows,
        market=design.market[rows],
        assignment=design.assignment[rows],
        enrolled=design.enrolled[rows],
        covariates=every_category.values[rows],
        covariate_names=every_category.names,
        controls=sum(map(len, design.controls)),
        outcomes=outcomes[:, rows],
        outcome_names=tuple(spec.outcomes),
        group=group[rows],
        group_names=tuple(masks),
        schools=design.schools,
        treated_below=spec.cutoff is not None and spec.cutoff.treated_side == "below",
    )
    applications = entries.of_people(rows, len(frame))
    return Reading(measures, study, applications, pd.DataFrame(design.identifiers), sample.steps, warnings)


def not_a_covariate(column: str) -> Notice:
    message = (
        f"Column '{column}' is not a covariate of the model, so its groups' effects differ only as their abilities and "
        "other covariates do. If the groups may gain differently at the same ability, add it to the 'covariates' of "
        "latent-rd."
    )
    return caution("group_not_in_model", message)


def _outlying_outcome(name: str, values: Floats, far: Bools) -> Notice:
    message = (
        f"Outcome '{name}' lies very far from its other values in {phrasing.rows(np.flatnonzero(far))}, and a few such "
        "values can tilt the lines that are extrapolated. If one is a code for a missing value, such as 999, upload "
        "the file again with it in missing_values."
    )
    # The long tail of a skewed outcome does little harm. A few values that outweigh all the rest decide the lines.
    if np.nanvar(values) > 2 * np.nanvar(values[~far]):
        return serious("outlying_outcome", message, doubt="a few extreme values dominate an outcome")
    return caution("outlying_outcome", message)


def _cohorts(spec: LatentRdSpec, frame: pd.DataFrame, covariates: Covariates) -> dict[str, Labels]:
    """The columns that may mark markets or cohorts."""
    applicants = spec.admissions.applicants if spec.admissions else None
    values = covariates.values
    indicators = ((values == 0) | (values == 1) | np.isnan(values)).all(axis=0)
    categories = (source for source, kept in zip(covariates.sources, indicators, strict=True) if kept)
    columns = [applicants.market if applicants else None, spec.by, *(c for c in categories if c in spec.covariates)]
    return {column: labels(frame, column) for column in dict.fromkeys(columns) if column is not None}


def _covariates(
    spec: LatentRdSpec, frame: pd.DataFrame, controls: list[dict[str, Floats]], *, drop_first: bool
) -> Covariates:
    own = covariate_matrix(frame, spec.covariates, spec.categorical, drop_first=drop_first)
    added = [column for each in controls for column in list(each.items())[drop_first and len(each) > 1 :]]
    names = tuple(name for name, _ in added)
    return Covariates(
        np.column_stack([*(values for _, values in added), own.values]), names + own.names, names + own.sources
    )
