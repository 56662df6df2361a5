"""Checks of the schools and the controls in the whole sample, and the warnings that they raise."""

from collections.abc import Iterator, Mapping

import numpy as np

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.phrasing import listing
from estimators.core.result import SMALLEST_GROUP, Notice
from estimators.data.columns import is_yes_no
from estimators.data.covariates import Covariates
from estimators.data.labels import Labels
from estimators.methods.value_added import warnings
from estimators.methods.value_added.bias_test import Verdict
from estimators.methods.value_added.data import StudentData, within_schools
from estimators.output.outcome_scale import differing_scales
from estimators.stats.absorb import varies_within


def school_warnings(data: StudentData, column: str, variable: str, who: Ints, adjusted: Floats) -> Iterator[Notice]:
    """Warn of schools with few students or none, and of one whose scores are on another scale. `adjusted` is the
    outcome of the students `who`, less what the controls explain."""
    school, count = data.school[who], len(data.names)
    students = np.bincount(school, minlength=count)[:count]
    if (small := (students > 0) & (students < SMALLEST_GROUP)).any():
        yield warnings.SMALL_SCHOOLS(outcome=variable, names=listing(data.names[small]))
    if (students == 0).any():
        yield warnings.SCHOOLS_LEFT_OUT(outcome=variable, names=listing(data.names[students == 0]))
    # A selective school's scores can lie far from the rest, but not once its intake is allowed for.
    schools, outcome = {column: Labels(np.where(school < count, school, -1), data.names)}, data.outcomes[variable][who]
    if not is_yes_no(outcome) and any(differing_scales({variable: adjusted}, schools)):
        for notice in differing_scales({variable: outcome}, schools):
            yield warnings.SCHOOL_ON_ANOTHER_SCALE(outcome=variable, found=notice.message.partition(" It seems")[0])


def control_warnings(
    variable: str, covariates: Covariates, school: Ints, kept: Bools, cohorts: int
) -> Iterator[Notice]:
    """Warn of controls that cannot be told from the schools. `kept` starts with the cohorts' indicators, and ends with
    the covariates."""
    if not kept[:cohorts].all():
        yield warnings.COHORTS_NOT_LINKED(outcome=variable)
    found = {kind: list[str]() for kind in _KINDS}
    for name, values, is_kept in zip(
        covariates.names, covariates.values.T, kept[-len(covariates.names) :], strict=True
    ):
        if np.ptp(values) > 0 and not varies_within(school, values).any():
            found[warnings.COVARIATE_IS_SCHOOL].append(name)
        elif not is_kept:
            found[warnings.COLLINEAR_COVARIATES].append(name)
        elif within_schools(values, school).var() < warnings.NEARLY_A_SCHOOL * values.var():
            found[warnings.COVARIATE_IS_NEARLY_SCHOOL].append(name)
    for kind, names in found.items():
        if any(names):
            yield kind(names=listing(filter(None, names)))


_KINDS = (warnings.COVARIATE_IS_SCHOOL, warnings.COVARIATE_IS_NEARLY_SCHOOL, warnings.COLLINEAR_COVARIATES)


def verdict_warnings(verdicts: Mapping[str, Verdict]) -> Iterator[Notice]:
    """Warn of the outcomes whose lottery test failed, or could not tell."""
    for verdict, kind in (("failed", warnings.FAILS_LOTTERY_TEST), ("too_weak", warnings.WEAK_LOTTERY_TEST)):
        if names := [variable for variable, own in verdicts.items() if own == verdict]:
            yield kind(names=listing(names))
