"""Whether anything but the treatment changes at the cutoff: traits, missing outcomes, or the density of scores."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from estimators.core.arrays import Bools, Floats
from estimators.core.errors import EstimationError
from estimators.core.method import Context
from estimators.methods.rd.bandwidths import choose_bandwidths
from estimators.methods.rd.bins import Bins, bin_sides
from estimators.methods.rd.data import Study
from estimators.methods.rd.density import FEWEST_SCORES, RDDENSITY_SCORES, DensityTest, density_test, is_too_coarse
from estimators.methods.rd.effects import Subject
from estimators.methods.rd.spec import RdSpec
from estimators.stats.local.local_linear import Discontinuity, estimate_discontinuity
from estimators.stats.local.sides import split_at_cutoff


@dataclass(frozen=True)
class Placebo(Subject):
    """The jump in something that should have none, or None if it cannot be estimated. `sd` is its spread."""

    fit: Discontinuity | None
    sd: float = np.nan

    @property
    def p_value(self) -> float | None:
        """From the bias-corrected estimate. A jump measured without error is certain."""
        if self.fit is None:
            return None
        robust = self.fit.estimates(0.95)["effect_robust"]
        return float(robust.estimate == 0) if robust.p_value is None else robust.p_value


@dataclass(frozen=True)
class Density:
    """`obstacle` says why there is no `test`. `rddensity` is the test in that package's window, which is wider than
    `test`'s where scores are coarse. `too_coarse` says that even the least window is too wide to trust a rejection."""

    group: str
    rows: int
    mass_points: bool
    histogram: Bins
    test: DensityTest | None
    rddensity: DensityTest | None
    too_coarse: bool
    obstacle: str


def check_balance(
    spec: RdSpec, study: Study, group: str, members: Bools, usual: Discontinuity, context: Context
) -> Iterator[Placebo]:
    for name, values in zip(study.traits.names, study.traits.values.T, strict=True):
        yield _placebo(spec, study, Subject(name, group), values, members & ~np.isnan(values), usual, context)


def check_attrition(
    spec: RdSpec, study: Study, group: str, members: Bools, usual: Discontinuity, context: Context
) -> Iterator[Placebo]:
    """For each outcome with rows set aside, the jump in the share of rows that its estimate uses."""
    for name, used in study.samples.items():
        if not used[study.comparable & members].all() and used[members].any():
            yield _placebo(spec, study, Subject(name, group), used.astype(float), members, usual, context)


def check_density(study: Study, group: str, members: Bools, usual: Discontinuity) -> Density:
    """On every row with a score, unweighted: sorting round the cutoff does not depend on having an outcome."""
    sides = split_at_cutoff(*study.sorted_rows(study.scored & members), strict=study.strict)
    try:
        rddensity, obstacle = density_test(sides, RDDENSITY_SCORES), ""
        test = density_test(sides, FEWEST_SCORES) if sides.mass_points else rddensity
    except EstimationError as error:
        test, rddensity, obstacle = None, None, error.detail
    too_coarse = test is not None and is_too_coarse(sides)
    histogram = bin_sides(sides, 1.5 * max([usual.h, *(test.bandwidths if test else ())]))
    return Density(group, sides.size, sides.mass_points, histogram, test, rddensity, too_coarse, obstacle)


def _placebo(
    spec: RdSpec, study: Study, subject: Subject, values: Floats, mask: Bools, usual: Discontinuity, context: Context
) -> Placebo:
    """A sharp estimate at the variable's own bandwidths or, where the rule finds none, at the `usual` ones."""
    context.check()
    mask = mask & study.comparable
    sides = study.sides(mask, [values])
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
