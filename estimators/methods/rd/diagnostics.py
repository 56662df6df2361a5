"""Whether anything but the treatment changes at the cutoff, and which warnings the estimates and checks call for."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Floats
from estimators.core.catalogue import WarningKind
from estimators.core.errors import EstimationError
from estimators.core.method import Context
from estimators.core.phrasing import count_of, listing, number
from estimators.core.result import SMALLEST_GROUP, Notice
from estimators.data.groups import MOST_GROUPS
from estimators.data.labels import labels
from estimators.methods.rd import warnings as kinds
from estimators.methods.rd.bins import Bins, bin_sides
from estimators.methods.rd.data import RdData
from estimators.methods.rd.density import FEWEST_SCORES, RDDENSITY_SCORES, DensityTest, density_test, is_too_coarse
from estimators.methods.rd.estimate import Effect, GroupVariable, RdEstimates, choose_bandwidths
from estimators.methods.rd.spec import RdSpec
from estimators.stats.checks import bonferroni, fails, fails_seriously
from estimators.stats.local.cutoff_side import misplaced_cutoff
from estimators.stats.local.local_linear import Discontinuity, estimate_discontinuity
from estimators.stats.local.sides import split_at_cutoff
from estimators.stats.small_samples import FEW_CLUSTERS, TOO_FEW_EVENTS


@dataclass(frozen=True)
class Placebo(GroupVariable):
    """The jump in something that should have none, or None if it cannot be estimated. `sd` is its spread."""

    fit: Discontinuity | None
    sd: float = np.nan

    @property
    def std_difference(self) -> float | None:
        return self.fit.effect / self.sd if self.fit and self.sd > 0 else None

    @property
    def p_value(self) -> float | None:
        """From the bias-corrected estimate. A jump measured without error is certain."""
        if self.fit is None:
            return None
        robust = self.fit.estimates(0.95)["effect_robust"]
        return float(robust.estimate == 0) if robust.p_value is None else robust.p_value


@dataclass(frozen=True)
class Density:
    """The density test of one group.

    `obstacle` says why there is no `test`. `rddensity` is the test in that package's window, which is wider than
    `test`'s where scores are coarse. `too_coarse` says that even the least window is too wide to trust a rejection.
    """

    group: str
    rows: int
    mass_points: bool
    histogram: Bins
    test: DensityTest | None
    rddensity: DensityTest | None
    too_coarse: bool
    obstacle: str

    @property
    def p_value(self) -> float | None:
        return self.test.p_value if self.test else None


Tested = TypeVar("Tested", Placebo, Density)


@dataclass(frozen=True)
class DesignChecks:
    """The checks of every group that has an effect."""

    balance: list[Placebo]
    attrition: list[Placebo]
    densities: list[Density]

    @property
    def overall_density(self) -> Density | None:
        return next((density for density in self.densities if density.group == "all"), None)


def check_design(
    spec: RdSpec, data: RdData, groups: dict[str, Bools], effects: list[Effect], context: Context
) -> DesignChecks:
    """Look for a jump in each trait, in the share of rows that each estimate uses, and in the density of scores."""
    checks = DesignChecks([], [], [])
    for done, (group, members) in enumerate(groups.items()):
        if (usual := next((effect.fit for effect in effects if effect.group == group), None)) is None:
            continue
        context.progress(done / len(groups), "checking balance and density")
        for name, values in zip(data.traits.names, data.traits.values.T, strict=True):
            known = members & ~np.isnan(values)
            checks.balance.append(_placebo(spec, data, GroupVariable(name, group), values, known, usual, context))
        for name, used in data.samples.items():
            if not used[data.comparable & members].all() and used[members].any():
                kept = used.astype(float)
                checks.attrition.append(_placebo(spec, data, GroupVariable(name, group), kept, members, usual, context))
        checks.densities.append(_density(data, group, members, usual))
    return checks


def _density(data: RdData, group: str, members: Bools, usual: Discontinuity) -> Density:
    """On every row with a score, unweighted: sorting round the cutoff does not depend on having an outcome."""
    sides = split_at_cutoff(*data.sorted_rows(data.scored & members), strict=data.strict)
    try:
        rddensity, obstacle = density_test(sides, RDDENSITY_SCORES), ""
        test = density_test(sides, FEWEST_SCORES) if sides.mass_points else rddensity
    except EstimationError as error:
        test, rddensity, obstacle = None, None, error.detail
    too_coarse = test is not None and is_too_coarse(sides)
    histogram = bin_sides(sides, 1.5 * max([usual.h, *(test.bandwidths if test else ())]))
    return Density(group, sides.size, sides.mass_points, histogram, test, rddensity, too_coarse, obstacle)


def _placebo(
    spec: RdSpec,
    data: RdData,
    subject: GroupVariable,
    values: Floats,
    mask: Bools,
    usual: Discontinuity,
    context: Context,
) -> Placebo:
    """A sharp estimate at the variable's own bandwidths or, where the rule finds none, at the `usual` ones."""
    context.check()
    mask = mask & data.comparable
    sides = data.sides(mask, [values])
    try:
        chosen = choose_bandwidths(spec, sides, context.check)
        h, b = chosen.h, chosen.b
    except EstimationError:
        h, b = usual.h, usual.b
    try:
        fit = estimate_discontinuity(sides, h, b, spec.kernel)
    except EstimationError:
        return Placebo(subject.variable, subject.group, None)
    return Placebo(subject.variable, subject.group, fit, sides.sd_of_first_variable())


def check_cutoff_side(spec: RdSpec, data: RdData, frame: pd.DataFrame, members: dict[str, Bools]) -> Iterator[Notice]:
    """Warn if the treatment column puts the cutoff's own score on the other side than the request does.

    Sites may differ in their rule, so if the whole sample passes, each group and each cutoff is checked alone.
    """
    if (treatment := data.treatment) is None or not (data.ascending == 0).any():
        return

    def misplaced(mask: Bools, tests: int) -> tuple[Floats, Floats, Floats] | None:
        score, row = data.sorted_rows(mask & data.scored & ~np.isnan(treatment))
        return misplaced_cutoff(score, treatment[row], strict=data.strict, tests=tests)

    if found := misplaced(members["all"], tests=1):
        at, own, other = found
        sides = (spec.treated_side, spec.untreated_side)
        other_side, own_side = sides if data.strict else sides[::-1]
        figures = (
            f" Its mean is {number(at.mean(), 2)} in the {count_of(len(at), 'row')} at the cutoff, "
            f"{number(other.mean(), 2)} just {other_side} it and {number(own.mean(), 2)} just {own_side} it."
        )
        means = figures if min(map(len, found)) >= SMALLEST_GROUP else ""
        yield kinds.CUTOFF_SIDE(spec=spec, own_side=own_side, other_side=other_side, means=means)
        return
    parts = {group: mask for group, mask in members.items() if group != "all"}
    if spec.cutoff_column and len((cutoffs := labels(frame, spec.cutoff_column)).names) <= MOST_GROUPS:
        parts |= {f"{spec.cutoff}={name}": cutoffs.codes == code for code, name in enumerate(cutoffs.names)}
    if wrong := [name for name, mask in parts.items() if misplaced(mask, len(parts))]:
        yield kinds.CUTOFF_SIDE_IN_PART(spec=spec, parts=listing(wrong))


def diagnostics(estimates: RdEstimates, checks: DesignChecks) -> dict[str, float | bool | None]:
    """Gather the result's `diagnostics`."""
    density = checks.overall_density
    p_value, rddensity = (density.p_value, density.rddensity) if density else (None, None)
    return {
        "density_p_value": p_value,
        "density_narrow_p_value": p_value,
        "rddensity_p_value": rddensity.p_value if rddensity else None,
        "mass_points": any(effect.mass_points for effect in estimates.effects),
    }


def find_warnings(
    spec: RdSpec, data: RdData, estimates: RdEstimates, checks: DesignChecks, earlier: list[Notice]
) -> Iterator[Notice]:
    """Warn of whatever the estimates and checks show. Each kind is given once, and names all that it concerns."""
    raised = {notice.code for notice in earlier}
    by_cause: dict[tuple[str, str], list[str]] = {}
    for failure in estimates.failures:
        by_cause.setdefault((failure.error.code, failure.error.detail), []).append(failure.name)
    for (code, detail), names in by_cause.items():
        yield kinds.NOT_ESTIMATED[code](names=listing(names), detail=detail)
    yield from _effect_warnings(spec, estimates.effects, lambda effect: _treatment_faults(effect, raised))
    yield from _density_warnings(checks.densities)
    yield from _placebo_warnings(checks)
    yield from _effect_warnings(spec, estimates.effects, lambda effect: _fit_faults(spec, effect))
    yield from _collinear_warnings(estimates.effects, data.covariates.names)


def p_value_text(p_value: float) -> str:
    """Write a p-value as it stands in a sentence."""
    return "p < 0.001" if p_value < 0.001 else f"p = {number(p_value, 2)}"


def _effect_warnings(
    spec: RdSpec, effects: list[Effect], faults_of: Callable[[Effect], dict[WarningKind, bool]]
) -> Iterator[Notice]:
    """A kind with a doubt is serious if it concerns the whole sample. One thin group leaves other findings sound."""
    faults = [faults_of(effect) for effect in effects]
    for kind in faults[0]:
        if concerned := [effect for effect, found in zip(effects, faults, strict=True) if found[kind]]:
            overall = [effect.name for effect in concerned if effect.group == "all"]
            yield kind(
                serious=bool(kind.doubt and overall),
                spec=spec,
                names=listing(effect.name for effect in concerned),
                leading=listing(overall, most=3),
                or_weights=", or a few rows hold most of the weight" if spec.weights else "",
            )


def _treatment_faults(effect: Effect, raised: Collection[str]) -> dict[WarningKind, bool]:
    if not effect.fit.fuzzy:
        return {kinds.ROWS_AT_CUTOFF: effect.group == "all" and effect.has_many_at_cutoff}
    jumps, is_dose = effect.fit.conventional, kinds.TREATMENT_NOT_YES_NO.code in raised
    exact, explained = math.isinf(jumps.first_stage_f), effect.one_step or is_dose
    sharp = effect.one_step and not is_dose and jumps.sizes[1] > 0
    return {
        kinds.WEAK_FIRST_STAGE: effect.is_weak,
        kinds.NEGATIVE_FIRST_STAGE: jumps.sizes[1] < 0 and not effect.is_weak,
        kinds.SHARP_FIRST_STAGE: exact and sharp,
        kinds.EXACT_FIRST_STAGE: exact and explained and not sharp,
        kinds.TREATMENT_CHANGES_ELSEWHERE: exact and not explained and kinds.CUTOFF_SIDE.code not in raised,
    }


def _fit_faults(spec: RdSpec, effect: Effect) -> dict[WarningKind, bool]:
    fit = effect.fit
    return {
        kinds.LARGE_BIAS: effect.is_far_off,
        kinds.WIDENED_FOR_BIAS: fit.tighter is not None,
        kinds.MASS_POINTS: effect.mass_points,
        kinds.BANDWIDTH_WIDENED: effect.widened,
        kinds.FEW_DISTINCT_SCORES: min(fit.distinct) < kinds.FEW_SCORES,
        kinds.GAP_AT_CUTOFF: effect.nearest > fit.h / 2,
        kinds.SENSITIVITY_INCOMPLETE: None in effect.across_bandwidths.values(),
        kinds.FEW_ROWS_NEARBY: (min(fit.rows) if spec.cluster else effect.units) < kinds.FEW_ROWS,
        kinds.FEW_CLUSTERS_NEARBY: spec.cluster is not None and effect.units < FEW_CLUSTERS,
        kinds.NO_SAMPLING_ERROR: any(effect.estimates[term].p_value is None for term in ("effect", "effect_robust")),
        kinds.FEW_EVENTS: effect.events is not None and effect.events < TOO_FEW_EVENTS,
        kinds.MANY_COVARIATES: kinds.ROWS_A_COVARIATE * int(fit.kept_covariates.sum()) > sum(fit.rows),
        kinds.CLUSTERED_BY_SCORE: effect.mass_points and spec.cluster == spec.running,
    }


def _collinear_warnings(effects: list[Effect], covariates: Sequence[str]) -> Iterator[Notice]:
    by_columns: dict[tuple[str, ...], list[str]] = {}
    for effect in effects:
        if dropped := tuple(
            name for name, kept in zip(covariates, effect.fit.kept_covariates, strict=True) if not kept
        ):
            by_columns.setdefault(dropped, []).append(effect.name)
    for dropped, names in by_columns.items():
        yield kinds.COLLINEAR_COVARIATES(names=listing(names), dropped=listing(dropped, most=len(dropped)))


def _failing(tests: Sequence[Tested]) -> list[tuple[Tested, float]]:
    """The tests that fail, with their corrected p-values. The whole sample's are one family and the groups' are
    another, so that a long list raises no more false alarms than a short one."""
    run = [(test, p) for test in tests if (p := test.p_value) is not None]
    family = Counter(test.group == "all" for test, _ in run)
    corrected = [(test, bonferroni(p, family[test.group == "all"])) for test, p in run]
    return [(test, p) for test, p in corrected if fails(p)]


def _density_warnings(densities: list[Density]) -> Iterator[Notice]:
    def where(concerned: list[Density]) -> str:
        groups = [density.group for density in concerned]
        return "" if groups == ["all"] else f" in {'group' if len(groups) == 1 else 'groups'} {listing(groups)}"

    failing = _failing(densities)
    if doubtful := [density for density, _ in failing if density.too_coarse]:
        yield kinds.DENSITY_INCONCLUSIVE(where=where(doubtful))
    if confirmed := [density for density, _ in failing if not density.too_coarse]:
        heaping = any(density.mass_points for density in confirmed)
        yield kinds.DENSITY_DISCONTINUITY(
            serious=any(fails_seriously(p) for density, p in failing if not density.too_coarse),
            where=where(confirmed),
            p_value=p_value_text(min(density.test.p_value for density in confirmed if density.test)),
            heaping=": scores heaped on round numbers can also fail this test" if heaping else "",
        )
    if untested := [density for density in densities if density.test is None]:
        yield kinds.DENSITY_NOT_TESTED(where=where(untested), obstacle=untested[0].obstacle)


def _placebo_warnings(checks: DesignChecks) -> Iterator[Notice]:
    for kind, placebos in (
        (kinds.COVARIATE_IMBALANCE, checks.balance),
        (kinds.DIFFERENTIAL_ATTRITION, checks.attrition),
    ):
        if failing := _failing(placebos):
            names, by_size = [placebo.name for placebo, _ in failing], kind is kinds.COVARIATE_IMBALANCE
            serious = any(fails_seriously(p, by_size * (placebo.std_difference or 0)) for placebo, p in failing)
            yield kind(serious=serious, names=listing(names), leading=listing(names, most=3))
    for kind, placebos in ((kinds.BALANCE_NOT_TESTED, checks.balance), (kinds.ATTRITION_NOT_TESTED, checks.attrition)):
        if names := [placebo.name for placebo in placebos if placebo.fit is None]:
            yield kind(names=listing(names))
