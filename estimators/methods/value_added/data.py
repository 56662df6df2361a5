"""Each student's school, cohort, outcomes and covariates, in the dataset's order, and an account of every row."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import DataError
from estimators.core.method import Inputs
from estimators.core.phrasing import listing, rows
from estimators.core.result import Notice
from estimators.core.sample import Sample
from estimators.data.columns import is_yes_no, numbers
from estimators.data.covariates import Covariates, covariate_matrix, is_categorical
from estimators.data.groups import groups
from estimators.data.labels import Labels, labels, match_names
from estimators.engines.admissions.market import Market, pick
from estimators.engines.admissions.schools import read_sectors
from estimators.methods.value_added import warnings as catalogue
from estimators.methods.value_added.spec import ValueAddedSpec
from estimators.output.outcome_scale import differing_scales
from estimators.stats.absorb import varies_within

# The schools' covariance is a dense matrix, and its eigenvectors take the cube of their number.
MOST_SCHOOLS = 4_000
# Each school is compared between each two groups.
MOST_GROUPS = 12
# A score takes at least this many values, as proficiency levels do.
FEWEST_SCORE_VALUES = 4
# The sector of a school that the schools table does not list.
OUTSIDE_THE_MATCH = "Outside the match"


@dataclass(frozen=True)
class StudentData:
    """The arrays have a row for each row of the dataset. An outcome is NaN for a student who does not count for it.

    `school` indexes `names`, and is `len(names)` for an applicant who attends no named school. `sectors` has a code
    for each school.
    """

    school: Ints
    names: pd.Index
    sectors: Labels | None
    cohort: Ints
    outcomes: dict[str, Floats]
    covariates: Covariates
    groups: dict[str, Bools]


def read_students(
    inputs: Inputs, spec: ValueAddedSpec, market: Market | None, sample: Sample, warnings: list[Notice]
) -> StudentData:
    """Read the request's columns, and choose each outcome's baseline score and students."""
    frame = inputs[spec.students]
    schools = labels(frame, spec.attended)
    _refuse_unless_comparable(schools, spec.attended)
    cohorts = _read_cohorts(frame, spec, market)
    needed = [("school", spec.attended, schools), *(("cohort", *each) for each in cohorts.items())]
    for step, column, values in [] if market else needed:
        if (lacking := sample.mask & ~values.present).any():
            warnings.append(catalogue.MISSING_LABEL(column=column, rows=rows(lacking)))
        sample.keep(f"{step} present", values.present)
    if market and not schools.present.all():
        warnings.append(catalogue.NO_SCHOOL_GIVEN(column=spec.attended, rows=rows(~schools.present)))
    school = np.where(schools.present, schools.codes, len(schools.names))

    covariates = covariate_matrix(frame, spec.covariates, spec.categorical)
    categories = [name for name in spec.covariates if is_categorical(frame, name, spec.categorical)]
    scores = {name: numbers(frame, name) for name in spec.covariates if name not in categories}
    scores = {name: values for name, values in scores.items() if pd.Series(values).nunique() >= FEWEST_SCORE_VALUES}
    groupings = cohorts | {name: labels(frame, name) for name in filter(None, [spec.by, *categories])}
    outcomes = {}
    for name in spec.outcomes:
        outcomes[name], baseline = _read_outcome(frame, name, scores, school, sample, warnings)
        measures = {name: outcomes[name]} | ({baseline: scores[baseline]} if baseline else {})
        warnings += differing_scales(measures, groupings, ~np.isnan(outcomes[name]))

    counted = np.logical_or.reduce([~np.isnan(values) for values in outcomes.values()])
    if gaps := [name for name, lacking in covariates.gaps().items() if (lacking & counted).any()]:
        warnings.append(catalogue.COVARIATES_FILLED(names=listing(gaps)))
    members = dict(groups(frame, spec.by, warnings))
    if len(members) > 1 + MOST_GROUPS:
        raise DataError(
            f"Column '{spec.by}' has {len(members) - 1} values, and here 'by' takes at most {MOST_GROUPS}, since every "
            "school is compared between each two. Group its values first.",
            code="too_many_groups",
        )
    cohort = next((each.codes for each in cohorts.values()), np.zeros(len(frame), dtype=np.int64))
    sectors = None if spec.sector is None else _read_sectors(frame, spec.sector, schools)
    if sectors is None and market and spec.admissions and spec.admissions.schools.sector:
        listed = read_sectors(spec.admissions, inputs[spec.admissions.schools.dataset], market.intakes)
        codes = pick(listed.codes, match_names(schools.names, market.intakes.names), len(listed.names))
        sectors = Labels(codes, listed.names.append(pd.Index([OUTSIDE_THE_MATCH], dtype="str")))
    return StudentData(school, schools.names, sectors, cohort, outcomes, covariates, members)


def _refuse_unless_comparable(schools: Labels, column: str) -> None:
    if len(schools.names) < 2:
        raise DataError(
            f"Column '{column}' names {'one school' if len(schools.names) else 'no school'}, and value-added compares "
            "schools with each other. Include the students of the other schools.",
            code="too_few_schools",
        )
    if len(schools.names) > MOST_SCHOOLS:
        raise DataError(
            f"Column '{column}' names {len(schools.names):,} schools, and at most {MOST_SCHOOLS:,} can be compared. "
            "Check that it is not the students' id, or analyse each level or region apart.",
            code="too_many_schools",
        )


def _read_cohorts(frame: pd.DataFrame, spec: ValueAddedSpec, market: Market | None) -> dict[str, Labels]:
    """The one column of cohorts by its name, if there is one."""
    if spec.admissions is None or market is None:
        return {spec.cohort: labels(frame, spec.cohort)} if spec.cohort else {}
    codes = np.full(len(frame), -1)
    codes[market.people.row] = market.people.market.codes
    named = [part.market for part in (spec.admissions.applicants, spec.admissions.applications) if part and part.market]
    return {name: Labels(codes, market.people.market.names) for name in named[:1]}


def _read_outcome(
    frame: pd.DataFrame, column: str, scores: dict[str, Floats], school: Ints, sample: Sample, warnings: list[Notice]
) -> tuple[Floats, str | None]:
    """The outcome of those who count for it, and its baseline: the score that explains most of it within schools."""
    values = numbers(frame, column)
    present = sample.branch(column, "outcome present", ~np.isnan(values))
    if not present.any():
        return np.full(len(values), np.nan), None
    found = {name: _correlation(values[present], score[present], school[present]) for name, score in scores.items()}
    explained = {name: found[name] ** 2 * np.mean(~np.isnan(scores[name][present])) for name in found if found[name]}
    baseline = max(explained, key=lambda name: explained[name], default=None)
    if baseline is None:
        why = f"none is a number that takes {FEWEST_SCORE_VALUES} or more values and varies within schools"
        warnings.append(catalogue.NO_BASELINE_SCORE(outcome=column, found=why))
        return np.where(present, values, np.nan), None
    if (best := max(map(abs, found.values()))) < catalogue.WEAKEST_BASELINE and not is_yes_no(values):
        why = f"the highest correlation within schools is {best:.2f}"
        warnings.append(catalogue.NO_BASELINE_SCORE(outcome=column, found=why))
    if (lacking := present & np.isnan(scores[baseline])).any():
        warnings.append(catalogue.MISSING_BASELINE(column=baseline, outcome=column, rows=rows(lacking)))
    present = sample.branch(column, f"baseline score '{baseline}' present", present & ~lacking)
    return np.where(present, values, np.nan), baseline


def _correlation(outcome: Floats, score: Floats, school: Ints) -> float:
    known = ~np.isnan(score)
    if not known.any() or not all(varies_within(school[known], each[known]).any() for each in (outcome, score)):
        return 0.0
    first, second = (within_schools(values[known], school[known]) for values in (outcome, score))
    return float(first @ second / np.linalg.norm(first) / np.linalg.norm(second))


def within_schools(values: Floats, school: Ints) -> Floats:
    """Each value less its school's mean."""
    return values - (np.bincount(school, values) / np.maximum(np.bincount(school), 1))[school]


def _read_sectors(frame: pd.DataFrame, column: str, schools: Labels) -> Labels:
    """Each school's sector, from any of its students' rows."""
    sectors = labels(frame, column)
    known = schools.present & sectors.present
    school, of_school = schools.codes[known], np.full(len(schools.names), -1)
    of_school[school] = sectors.codes[known]
    if (mixed := varies_within(school, sectors.codes[known], len(of_school))).any():
        raise DataError(
            f"Column '{column}' has more than one value at {listing(schools.names[mixed])}. A sector describes the "
            "school, so correct those rows. For a trait of the students, use 'by'.",
            code="school_in_two_sectors",
        )
    if (of_school < 0).any():
        raise DataError(
            f"Column '{column}' is empty for every student of {listing(schools.names[of_school < 0])}. Give each "
            "school a sector, if only 'Other'.",
            code="missing_sector",
        )
    return Labels(of_school, sectors.names)
