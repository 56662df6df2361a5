"""The dataset as arrays: scores measured from the cutoff, sorted once, and the rows that each step may use."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import DataError, EstimationError
from estimators.core.phrasing import rows
from estimators.core.profile import name_the_yeses
from estimators.core.result import Notice
from estimators.core.sample import Sample, SampleStep
from estimators.core.spec import ColumnIs
from estimators.data.answers import yes_no
from estimators.data.columns import is_yes_no, numbers
from estimators.data.covariates import Covariates, covariate_matrix
from estimators.data.labels import Labels, labels
from estimators.methods.rd.running import Running, read_running
from estimators.methods.rd.spec import RdSpec
from estimators.methods.rd.warnings import (
    ROUNDING_AT_CUTOFF,
    STRAY_COVARIATES,
    STRAY_OUTCOMES,
    STRAY_SCORES,
    TREATMENT_NOT_YES_NO,
)
from estimators.output.outcome_scale import differing_scales
from estimators.stats.local.sides import Sides, ascending_order, split_at_cutoff

_STRAY_MULTIPLE = 100
# A value strays when it lies beyond the middle nine tenths of values by this many times their range.
_STRAY_RANGES = 20


@dataclass(frozen=True)
class RdData:
    """The columns of a request as arrays, sorted once by score.

    `order` lists the rows by score, and `ascending` holds those scores: 0 at the cutoff and positive on the treated
    side. `strict` says that some are 0, and untreated. The other arrays have an entry for each row of the dataset.

    `scored` rows have a score, `comparable` ones also a weight and a cluster, and those in `samples[outcome]` all that
    its estimate needs. `in_days` says that the running variable holds dates.
    """

    order: Ints
    ascending: Floats
    strict: bool
    outcomes: dict[str, Floats]
    treatment: Floats | None
    covariates: Covariates
    traits: Covariates
    weights: Floats | None
    clusters: Ints | None
    shared_clusters: bool
    scored: Bools
    comparable: Bools
    samples: dict[str, Bools]
    steps: list[SampleStep]
    in_days: bool

    def sorted_rows(self, mask: Bools) -> tuple[Floats, Ints]:
        """The scores and positions of some of the scored rows."""
        if np.count_nonzero(mask) == len(self.order):
            return self.ascending, self.order
        chosen = np.flatnonzero(mask[self.order])
        return self.ascending[chosen], self.order[chosen]

    def sides(self, mask: Bools, variables: Sequence[Floats], *, fuzzy: bool = False) -> Sides:
        """Split the marked rows at the cutoff, with these variables."""
        return split_at_cutoff(
            *self.sorted_rows(mask),
            variables,
            fuzzy=fuzzy,
            weights=self.weights,
            clusters=self.clusters,
            shared_clusters=self.shared_clusters,
            strict=self.strict,
        )

    def outcome_sides(self, outcome: str, group: Bools) -> Sides:
        """Split a group's rows at the cutoff, with an outcome, any treatment and the covariates."""
        treatment = [] if self.treatment is None else [self.treatment]
        variables = [self.outcomes[outcome], *treatment, *self.covariates.values.T]
        return self.sides(self.samples[outcome] & group, variables, fuzzy=bool(treatment))


def read_data(spec: RdSpec, frame: pd.DataFrame, warnings: list[Notice]) -> RdData:
    """Read the request's columns, set aside the rows that lack them, and warn of suspect values."""
    sample = Sample(len(frame))
    running = read_running(spec, frame)
    score = _scores(spec, running, sample, warnings)
    scored = sample.mask
    weights = None if spec.weights is None else _weights(frame, spec.weights, sample)
    clusters = None if spec.cluster is None else labels(frame, spec.cluster).codes
    if clusters is not None:
        _keep(sample, "cluster present", clusters >= 0, [spec.cluster])
    comparable = sample.mask

    treatment = None if spec.treatment is None else _treatment(frame, spec.treatment, sample, warnings)
    covariates = covariate_matrix(frame, spec.covariates, spec.categorical, drop_first=True)
    if covariates.names:
        gaps = [
            name for name, column in zip(covariates.sources, covariates.values.T, strict=True) if np.isnan(column).any()
        ]
        _keep(sample, "covariates present", covariates.complete, list(dict.fromkeys(gaps)))
    outcomes = {name: numbers(frame, name) for name in spec.outcomes}
    samples = {name: sample.branch(name, "outcome present", ~np.isnan(values)) for name, values in outcomes.items()}

    order = ascending_order(score) if scored.all() else np.flatnonzero(scored)[ascending_order(score[scored])]
    ascending = score[order]
    warnings += _stray_scores(spec, order, ascending)
    for name, source, values in zip(covariates.names, covariates.sources, covariates.values.T, strict=True):
        if name == source and len(stray := _strays(values, sample.mask)):
            warnings.append(STRAY_COVARIATES(column=name, rows=rows(stray)))
    groupings = _groupings(spec, frame, covariates)
    for name, values in outcomes.items():
        if len(stray := _strays(values, samples[name])):
            warnings.append(STRAY_OUTCOMES(column=name, rows=rows(stray)))
        warnings += differing_scales({name: values}, groupings, samples[name])
    return RdData(
        order=order,
        ascending=ascending,
        strict=spec.at_cutoff == "untreated" and bool((ascending == 0).any()),
        outcomes=outcomes,
        treatment=treatment,
        covariates=covariates,
        traits=covariate_matrix(frame, spec.traits, spec.categorical, drop_first=False),
        weights=weights,
        clusters=clusters,
        shared_clusters=spec.cluster_across_cutoff,
        scored=scored,
        comparable=comparable,
        samples=samples,
        steps=sample.steps,
        in_days=running.is_dated,
    )


def _scores(spec: RdSpec, read: Running, sample: Sample, warnings: list[Notice]) -> Floats:
    running, cutoff = read.values, read.cutoff
    _keep(sample, "running variable present", ~np.isnan(running), [spec.running])
    if spec.cutoff_column:
        _keep(sample, "cutoff present", ~np.isnan(cutoff), [spec.cutoff_column])
    score = running - cutoff if spec.direction > 0 else cutoff - running
    if spec.cutoff_column:
        score = _without_subtraction_error(score, np.maximum(np.abs(running), np.abs(cutoff)))

    untreated = score < 0 if spec.at_cutoff == "treated" else score <= 0
    if not untreated.any() or not (sample.mask & ~untreated).any():
        named = f"in column '{spec.cutoff}'" if spec.cutoff_column else f"of {read.text(float(cutoff))}"
        raise EstimationError(
            f"Every row is on the {'untreated' if untreated.any() else 'treated'} side of the cutoff {named}: column "
            f"'{spec.running}' runs from {read.text(np.nanmin(running))} to {read.text(np.nanmax(running))}. "
            "Give the cutoff in that column's units.",
            code="cutoff_out_of_range",
        )
    # Single precision, which Stata uses by default, stores 2.7 as 2.70000005.
    reach = score if spec.at_cutoff == "treated" else -score
    grazing = (reach < 0) & (reach > -(2.0**-24) * np.abs(cutoff))
    if grazing.any() and not read.is_dated and _stands_apart(reach, grazing):
        warnings.append(ROUNDING_AT_CUTOFF(spec=spec, rows=rows(grazing)))
    return score


def _without_subtraction_error(score: Floats, size: Floats) -> Floats:
    """In floating point 2.7 - 2.5 is not 3.2 - 3.0, which would count one distance from a cutoff as two."""
    places = 10.0 ** np.clip(14 - np.ceil(np.log10(size + 1e-300)), 0, 22)
    rounded = np.rint(score * places) / places
    return np.where((np.abs(rounded - score) <= 2.0**-50 * size) & (rounded != 0), rounded, score)


def _stands_apart(score: Floats, grazing: Bools) -> bool:
    """Whether all other scores below 0 are far further off. Finely measured ones may graze a cutoff by chance."""
    return bool(np.max(score, where=(score < 0) & ~grazing, initial=-np.inf) < 1000 * score[grazing].min())


def _weights(frame: pd.DataFrame, column: str, sample: Sample) -> Floats:
    weights = numbers(frame, column)
    if (weights < 0).any():
        raise DataError(
            f"Column '{column}' is negative in {rows(weights < 0)}. Weights must be zero or more.",
            code="negative_weight",
        )
    _keep(sample, "weight present and above zero", weights > 0, [column], "empty or zero")
    return weights / np.nanmax(weights)


def _treatment(frame: pd.DataFrame, column: str | ColumnIs, sample: Sample, warnings: list[Notice]) -> Floats:
    treatment = yes_no(frame, column) if isinstance(column, ColumnIs) else numbers(frame, column)
    _keep(sample, "treatment present", ~np.isnan(treatment), [str(column)])
    if not is_yes_no(treatment):
        other = (treatment != 0) & (treatment != 1) & ~np.isnan(treatment)
        warnings.append(TREATMENT_NOT_YES_NO(column=column, rows=rows(other), cure=name_the_yeses(str(column))))
    return treatment


def _groupings(spec: RdSpec, frame: pd.DataFrame, covariates: Covariates) -> dict[str, Labels]:
    """The columns that may mark the markets or cohorts which an estimate pools."""
    categories = [source for name, source in zip(covariates.names, covariates.sources, strict=True) if name != source]
    columns = dict.fromkeys([spec.by, spec.cutoff_column, *categories])
    unfit = (spec.running, spec.treatment_name)
    return {name: labels(frame, name) for name in columns if isinstance(name, str) and name not in unfit}


def _keep(sample: Sample, step: str, where: Bools, columns: Sequence[str | None], fault: str = "empty") -> None:
    sample.keep(step, where)
    if sample.size == 0:
        named = " or ".join(f"'{column}'" for column in columns)
        raise DataError(
            f"No rows are left, because {named} is {fault} in every row that could be used. "
            "Fill it in or choose another column.",
            code="no_rows",
        )


def _stray_scores(spec: RdSpec, order: Ints, ascending: Floats) -> Iterator[Notice]:
    tail = len(ascending) // 20
    reach = _STRAY_MULTIPLE * max(-ascending[tail], ascending[-1 - tail])
    stray = np.concatenate(
        [order[: np.searchsorted(ascending, -reach)], order[np.searchsorted(ascending, reach, "right") :]]
    )
    if reach > 0 and len(stray):
        yield STRAY_SCORES(
            serious=spec.bandwidth == "ik", column=spec.running, multiple=_STRAY_MULTIPLE, rows=rows(stray)
        )


def _strays(values: Floats, used: Bools) -> Ints:
    """Find the rows whose value lies far from the rest, as a code for missing does."""
    kept = values[used]
    if (tail := len(kept) // 20) == 0 or _plainly_has_no_strays(kept, tail):
        return np.empty(0, dtype=np.int64)
    kept.partition([tail, -1 - tail])
    low, high = kept[tail], kept[-1 - tail]
    reach = _STRAY_RANGES * (high - low)
    return np.flatnonzero(used & (reach > 0) & ((values < low - reach) | (values > high + reach)))


def _plainly_has_no_strays(values: Floats, tail: int) -> bool:
    """Whether even a range inside the middle nine tenths reaches every value, which is quicker to see."""
    few = np.sort(values[:: len(values) // 200 + 1])
    low, high = few[len(few) // 4], few[-1 - len(few) // 4]
    inside = min(np.count_nonzero(values <= low), np.count_nonzero(values >= high)) > tail
    return bool(inside and max(low - values.min(), values.max() - high) <= _STRAY_RANGES * (high - low))
