"""From the request and its tables to the people of the model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from estimators.core import phrasing
from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.method import Context, Inputs
from estimators.core.result import Notice
from estimators.core.sample import Sample, SampleStep
from estimators.data.columns import is_yes_no, numbers
from estimators.data.covariates import Covariates, covariate_matrix
from estimators.data.groups import groups
from estimators.data.labels import Labels, labels
from estimators.engines.factor_model.data import outlying, read_measures
from estimators.engines.factor_model.measures import Measures
from estimators.methods.latent_rd.designs import ListEntries, read_design
from estimators.methods.latent_rd.spec import LatentRdSpec
from estimators.methods.latent_rd.warnings import GROUP_NOT_IN_MODEL, OUTLYING_OUTCOME
from estimators.output.outcome_scale import differing_scales


@dataclass(frozen=True)
class LatentRdData:
    """The people of the measurement model, in its order; `rows` gives each one's row in the dataset.

    `covariates` (person, column) has an indicator for every category, and its first `controls` columns are those that
    the admissions rules bring in. `outcomes` (outcome, person) is NaN where missing. `group` indexes `group_names`,
    or is -1. `schools` names each assignment in the result, which for a single cutoff is always null.
    `identifiers` has a row for each row of the dataset.
    """

    measures: Measures
    applications: ListEntries
    identifiers: pd.DataFrame
    sample: list[SampleStep]
    warnings: list[Notice]
    rows: Ints
    market: Ints
    assignment: Ints
    enrolled: Ints
    covariates: Floats
    covariate_names: tuple[str, ...]
    controls: int
    outcomes: Floats
    outcome_names: tuple[str, ...]
    group: Ints
    group_names: tuple[str, ...]
    schools: tuple[str | None, ...]
    treated_below: bool

    @property
    def single_cutoff(self) -> bool:
        return self.schools[1] is None

    @property
    def sides(self) -> tuple[str, str]:
        """The groups that miss a cutoff and that clear it."""
        return ("above", "below") if self.treated_below else ("below", "above")

    def describe(self, assignment: int) -> str:
        """For a sentence: `an offer from 'Latin'`."""
        if self.single_cutoff:
            return "the treated side" if assignment else "the untreated side"
        return f"an offer from '{self.schools[assignment]}'" if assignment else "no offer"

    def at_school(self, assignment: int) -> str:
        """For the end of a phrase: ` at 'Latin'`, or nothing for a single cutoff."""
        return "" if self.single_cutoff else f" at '{self.schools[assignment]}'"

    @property
    def labels(self) -> list[tuple[str | None, str]]:
        """Each assignment's school, and its kind, which tells a single cutoff's two apart."""
        return [(None, "untreated"), (None, "treated")] if self.single_cutoff else offer_labels(self.schools[1:])

    @cached_property
    def standing(self) -> Floats:
        """The standardized tie-breaker at the school offered; with no offer, its mean over the list (footnote 6)."""
        entries = self.applications
        size = np.nanmax(np.abs(entries.value), initial=np.finfo(float).tiny)
        value = pd.Series(entries.value / size)
        intakes = value.groupby(self.market[entries.person] * len(self.schools) + entries.assignment)
        standard = ((value - intakes.transform("mean")) / intakes.transform("std")).to_numpy()
        own = self.assignment[entries.person]
        counted = np.isfinite(standard) & ((own == 0) | (own == entries.assignment))
        totals = [
            np.bincount(entries.person[counted], weights, len(self.rows)) for weights in (standard[counted], None)
        ]
        return totals[0] / totals[1].clip(1)

    @cached_property
    def percentile(self) -> Floats:
        """The rank of `standing` among those of the same market and assignment, from -50 to 50."""
        cells = pd.Series(self.standing).groupby(self.market * len(self.schools) + self.assignment)
        return (100 * (cells.rank() - 0.5) / cells.transform("size") - 50).to_numpy()

    @property
    def upper_half(self) -> Bools:
        return self.percentile > 0


def offer_labels(schools: Sequence[str | None]) -> list[tuple[str | None, str]]:
    """Each assignment's school and kind in a market, with no offer first."""
    return [(None, "no offer"), *((school, "offer") for school in schools)]


def read_data(spec: LatentRdSpec, inputs: Inputs, context: Context) -> LatentRdData:
    """Read the design, the measures, the covariates and the outcomes, and account for the rows set aside."""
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
            # The long tail of a skewed outcome does little harm. A few values that outweigh the rest decide the lines.
            dominate = bool(np.nanvar(values) > 2 * np.nanvar(values[~far]))
            warnings.append(OUTLYING_OUTCOME(outcome=name, rows=phrasing.rows(np.flatnonzero(far)), serious=dominate))
    warnings += differing_scales(dict(zip(spec.outcomes, outcomes, strict=True)), _cohorts(spec, frame, covariates))
    if spec.by is not None and spec.by not in spec.modelled_columns:
        warnings.append(GROUP_NOT_IN_MODEL(column=spec.by))
    every_category = _covariates(spec, frame, design.controls, drop_first=False)
    return LatentRdData(
        measures=measures,
        applications=entries.of_people(rows, len(frame)),
        identifiers=pd.DataFrame(design.identifiers),
        sample=sample.steps,
        warnings=warnings,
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


def _cohorts(spec: LatentRdSpec, frame: pd.DataFrame, covariates: Covariates) -> dict[str, Labels]:
    """The columns that may mark markets or cohorts."""
    applicants = spec.admissions.applicants if spec.admissions else None
    indicators = map(is_yes_no, covariates.values.T)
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
