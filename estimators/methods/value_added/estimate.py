"""Least squares of an outcome on schools and controls, and the rows that follow from it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from typing import Any

import numpy as np
from scipy import sparse

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import EstimationError
from estimators.core.intervals import inference
from estimators.core.method import Context
from estimators.core.result import SMALLEST_GROUP, Estimate, Notice
from estimators.data.covariates import Covariates
from estimators.methods.value_added.bias_test import BiasTest, FittedModel, check_against_offers
from estimators.methods.value_added.data import StudentData
from estimators.methods.value_added.diagnostics import control_warnings, school_warnings
from estimators.methods.value_added.offers import Offers
from estimators.methods.value_added.shrinkage import RawEstimates, Shrunk, shrink
from estimators.methods.value_added.spec import ValueAddedSpec
from estimators.methods.value_added.warnings import NO_SPREAD, NOT_ESTIMABLE
from estimators.stats.absorb import Matrix, Projection, indicators, renumber
from estimators.stats.least_squares import without_rounding

# A school's own residual variance is pulled toward the common one as by so many students, so that a small school's
# error does not hang on a few residuals.
_PRIOR_STUDENTS = 30


@dataclass(frozen=True)
class SchoolFit:
    """One outcome in one group. The arrays have a row for each school that has students, which `codes` names.

    `sector_rows` and `sector_differences` are empty without sectors. Only the whole sample has a `test`.
    """

    variable: str
    group: str
    level: float
    codes: Ints
    names: list[str]
    students: Ints
    averages: Floats
    shrunk: Shrunk
    sector_rows: list[Estimate]
    sector_differences: list[dict[str, Any]]
    test: BiasTest | None

    @property
    def rated(self) -> Bools:
        """The schools that are large enough to be ranked and shown."""
        return self.students >= SMALLEST_GROUP

    @cached_property
    def shrunk_rows(self) -> list[Estimate]:
        """A posterior's interval inverts no test, so these have no p-value."""
        return self._rows("value_added", self.shrunk.values, self.shrunk.errors, p_value=None)

    @cached_property
    def raw_rows(self) -> list[Estimate]:
        return self._rows("value_added_raw", self.shrunk.raw, self.shrunk.raw_errors)

    @property
    def rows(self) -> list[Estimate]:
        labels: dict[str, Any] = {"variable": self.variable, "group": self.group, "level": self.level}
        low, high = (None, None) if self.shrunk.spread is None else self.shrunk.spread_interval
        n = int(self.students[self.rated].sum())
        spread = Estimate(term="value_added_sd", estimate=self.shrunk.spread, ci_low=low, ci_high=high, n=n, **labels)
        forecast = [self.test.forecast] if self.test else []
        return [*self.sector_rows, spread, *forecast, *self.shrunk_rows, *self.raw_rows]

    def _rows(self, term: str, values: Floats, errors: Floats, **others: Any) -> list[Estimate]:
        labels = {"variable": self.variable, "group": self.group, **others}
        return [
            Estimate.normal(term, value, error, self.level, school=name, n=n, **labels)
            for name, n, value, error in zip(self.names, self.students.tolist(), values, errors, strict=True)
        ]


def fit_schools(
    data: StudentData, offers: Mapping[str, Offers], spec: ValueAddedSpec, context: Context, warnings: list[Notice]
) -> list[SchoolFit]:
    """Fit each outcome in each group, the whole sample's first. Fails if no outcome can be fitted in the whole."""
    tasks, fits, failures = list(product(data.groups, data.outcomes)), [], []
    for done, (group, variable) in enumerate(tasks):
        context.progress(done / len(tasks), "estimating the schools' value-added")
        try:
            fits.append(_fit(data, offers.get(variable), variable, group, spec, context, warnings))
        except EstimationError as failure:
            where = "the whole sample" if group == "all" else f"the group '{group}'"
            warnings.append(NOT_ESTIMABLE(outcome=variable, where=where, detail=failure.detail))
            failures.append(failure)
        if len(failures) == len(data.outcomes) and not fits:
            detail = f"Nothing can be estimated for '{spec.outcomes[0]}'. {failures[0].detail}"
            raise EstimationError(detail, code=failures[0].code)
    return fits


def _fit(
    data: StudentData,
    offers: Offers | None,
    variable: str,
    group: str,
    spec: ValueAddedSpec,
    context: Context,
    warnings: list[Notice],
) -> SchoolFit:
    who = np.flatnonzero(data.groups[group] & ~np.isnan(data.outcomes[variable]))
    codes, school, students = np.unique(data.school[who], return_inverse=True, return_counts=True)
    named = codes < len(data.names)
    rated = named & (students >= SMALLEST_GROUP)
    if rated.sum() < 2:
        raise EstimationError(
            f"Under two schools have {SMALLEST_GROUP} students with the outcome and the baseline score. Check those "
            "columns and that of the schools, or pool more cohorts.",
            code="too_few_schools",
        )
    outcome, covariates = data.outcomes[variable][who], data.covariates.filled(who)
    cohorts = indicators(renumber(data.cohort[who]))[:, 1:]
    controls = _controls(cohorts, offers.controls[who] if offers else None, covariates)
    projection = Projection(np.ones(len(who)), [school], controls, context.check)
    effects, loadings, residuals = projection.fixed_effects(outcome)
    common, own = _residual_variances(without_rounding(residuals, outcome), school, projection.rank)

    sector = np.zeros(named.sum(), dtype=np.int64) if data.sectors is None else data.sectors.codes[codes[named]]
    weights = (students * rated / students[rated].sum())[named]
    raw = RawEstimates(effects[named], (own / students)[named], np.sqrt(common) * loadings[named], weights, sector)
    context.check()
    shrunk = shrink(raw, spec.level, np.random.default_rng(spec.seed))

    labels: dict[str, Any] = {"variable": variable, "group": group}
    test = None
    if group == "all":
        warnings += school_warnings(data, spec.attended, variable, who, effects[school] + residuals)
        warnings += control_warnings(variable, covariates, school, projection.kept_controls, cohorts.shape[1])
        warnings += [NO_SPREAD(outcome=variable)] if shrunk.spread == 0 else []
    if group == "all" and offers is not None:
        # Those who attend no named school are many, so their estimate needs no shrinking.
        unshrunk = effects - weights @ effects[named]
        values = np.append(shrunk.values, unshrunk[~named])
        model = FittedModel(who, codes, school, values, unshrunk, residuals, controls, projection)
        test = check_against_offers(model, offers, variable, spec.level, context)
    names = [] if data.sectors is None else data.sectors.names.tolist()
    sector_rows, differences = _compare_sectors(raw, (students * rated)[named], names, spec.level, labels)
    return SchoolFit(
        **labels,
        level=spec.level,
        codes=codes[named],
        names=data.names[codes[named]].tolist(),
        students=students[named],
        averages=(np.bincount(school, outcome) / students)[named],
        shrunk=shrunk,
        sector_rows=sector_rows,
        sector_differences=list(differences),
        test=test,
    )


def _controls(cohorts: Matrix, chances: Matrix | None, covariates: Covariates) -> list[Matrix]:
    """Covariates come last, so that one which the rest already hold is the column that is dropped and named."""
    blocks = [sparse.csr_array(block) for block in (cohorts, chances) if block is not None and block.shape[1]]
    return [*blocks, covariates.values]


def _residual_variances(residuals: Floats, school: Ints, rank: int) -> tuple[float, Floats]:
    """The variance of all the errors, and of each school's."""
    students, freedom = np.bincount(school), len(school) - rank
    if freedom < SMALLEST_GROUP:
        raise EstimationError(
            "There are about as many schools and controls as students, which leaves nothing to measure uncertainty "
            "with. Use fewer covariates, or pool more cohorts.",
            code="too_few_rows",
        )
    if not residuals.any():
        raise EstimationError(
            "The schools and covariates give the outcome exactly. Check that it is each student's own result, and "
            "that no covariate is a copy of it.",
            code="constant_outcome",
        )
    squares = np.bincount(school, residuals**2) * (len(school) - len(students)) / freedom
    common = float(residuals @ residuals / freedom)
    return common, (squares + _PRIOR_STUDENTS * common) / (students - 1 + _PRIOR_STUDENTS)


def _compare_sectors(
    raw: RawEstimates, students: Ints, names: list[str], level: float, labels: dict[str, Any]
) -> tuple[list[Estimate], Iterator[dict[str, Any]]]:
    """Each sector's mean over its students, against the average school and against each other sector."""
    members = np.equal.outer(np.arange(len(names)), raw.sector) * students
    sizes = members.sum(axis=1)
    present = np.flatnonzero(sizes)
    if len(present) < 2:
        return [], iter(())
    shares = members / np.maximum(sizes, 1)[:, None]

    def contrast(weights: Floats) -> tuple[float, float]:
        variance = weights**2 @ raw.variances + np.sum((weights @ raw.loadings) ** 2)
        return float(weights @ raw.values), float(np.sqrt(variance))

    def difference(first: int, second: int) -> dict[str, Any]:
        gap, error = contrast(shares[first] - shares[second])
        counts = {"n": sizes[first] + sizes[second], "smallest_group": min(sizes[first], sizes[second])}
        pair = {"sector": names[first], "other": names[second], "difference": gap}
        return labels | pair | inference(gap, error, level) | counts

    rows = [
        Estimate.normal("sector_effect", *contrast(shares[k] - raw.weights), level, school=names[k], n=n, **labels)
        for k, n in zip(present.tolist(), sizes[present].tolist(), strict=True)
    ]
    return rows, (difference(*pair) for pair in combinations(present.tolist(), 2))
