"""The effect on one outcome in one group, with its estimates at other bandwidths and its bins."""

from dataclasses import dataclass

import numpy as np

from estimators.core.arrays import Bools
from estimators.core.errors import EstimationError
from estimators.core.method import Context
from estimators.core.result import Estimate
from estimators.data.columns import is_yes_no
from estimators.methods.rd.bandwidths import choose_bandwidths
from estimators.methods.rd.bins import Bins, bin_sides
from estimators.methods.rd.data import Study
from estimators.methods.rd.spec import RdSpec
from estimators.output.effect_sizes import Yardstick
from estimators.stats.local.leftover_bias import allowing_for_bias
from estimators.stats.local.local_linear import Discontinuity, estimate_discontinuity
from estimators.stats.local.polynomial import fit_polynomial
from estimators.stats.local.sides import Side, Sides
from estimators.stats.robust_sets import WEAK_F

MULTIPLES = (0.5, 0.75, 1.0, 1.25, 1.5, 2.0)
_PLOTTED_BANDWIDTHS = 3


@dataclass(frozen=True)
class Subject:
    variable: str
    group: str

    @property
    def name(self) -> str:
        """As it stands in a list of quoted names."""
        return self.variable if self.group == "all" else f"{self.variable} where {self.group}"


@dataclass(frozen=True)
class Effect(Subject):
    """`across_bandwidths` is None at a multiple of the bandwidths that holds too few scores.

    Within the bandwidth, on the side with fewer, `units` is the effective count of clusters or rows, and `events`
    counts the rarer answer of a yes/no outcome. `one_step` says that the treatment has one value on each side
    within the bandwidth, and `at_cutoff` counts the rows that lie exactly at the cutoff.
    """

    fit: Discontinuity
    estimates: dict[str, Estimate]
    across_bandwidths: dict[float, Discontinuity | None]
    bins: Bins
    widened: bool
    mass_points: bool
    units: float
    events: int | None
    nearest: float
    at_cutoff: int
    one_step: bool
    yardstick: Yardstick

    @property
    def is_weak(self) -> bool:
        return self.fit.fuzzy and self.fit.first_stage_f < WEAK_F

    @property
    def is_far_off(self) -> bool:
        """Whether the conventional estimate lies outside the robust interval, which a weak design does not use."""
        robust = self.estimates["effect_robust"]
        if robust.ci_low is None or robust.ci_high is None or self.is_weak:
            return False
        return not robust.ci_low <= self.fit.effect <= robust.ci_high


@dataclass(frozen=True)
class Failure(Subject):
    error: EstimationError


def find_effect(
    spec: RdSpec, study: Study, outcome: str, group: str, members: Bools, context: Context
) -> Effect | Failure:
    sides = study.outcome_sides(outcome, members)
    try:
        chosen = choose_bandwidths(spec, sides, context.check)
        fit = estimate_discontinuity(sides, chosen.h, chosen.b, spec.kernel)
        _require_variation(sides, fit)
    except EstimationError as error:
        # The traceback would keep this sample's arrays alive.
        return Failure(outcome, group, error.with_traceback(None))
    if spec.checks_leftover_bias:
        fit = allowing_for_bias(sides, fit, spec.kernel)
    return Effect(
        variable=outcome,
        group=group,
        fit=fit,
        estimates=fit.estimates(spec.level, variable=outcome, group=group),
        across_bandwidths={multiple: _rescaled(spec, sides, fit, multiple, context) for multiple in MULTIPLES},
        bins=bin_sides(sides, _PLOTTED_BANDWIDTHS * fit.h),
        widened=chosen.widened,
        mass_points=sides.mass_points,
        units=min(side.effective_units(rows) for side, rows in zip(sides.both, fit.rows, strict=True)),
        events=_fewest_events(sides, fit),
        nearest=max(float(side.distance[0]) for side in sides.both),
        at_cutoff=sum(side.rows_within(0, "uniform") for side in sides.both),
        one_step=fit.fuzzy
        and all(np.ptp(s.values[1, :rows]) == 0 for s, rows in zip(sides.both, fit.rows, strict=True)),
        yardstick=_yardstick(spec, study, outcome, sides, fit),
    )


def _yardstick(spec: RdSpec, study: Study, outcome: str, sides: Sides, fit: Discontinuity) -> Yardstick:
    """The spread is that of whole sides, so that an effect size does not change with the bandwidth."""
    yes_no = is_yes_no(study.outcomes[outcome][:100]) and is_yes_no(study.outcomes[outcome])
    mean = _compliers_untreated_mean(spec, sides, fit) if fit.fuzzy else float(fit.lines[0, 0, 0])
    if yes_no and mean is not None:
        mean = min(max(mean, 0.0), 1.0)
    return Yardstick.of(sides.treated.values[0], sides.untreated.values[0], comparison_mean=mean, yes_no=yes_no)


def _compliers_untreated_mean(spec: RdSpec, sides: Sides, fit: Discontinuity) -> float | None:
    """The jump in Y(1 - D) over the jump in 1 - D (Abadie 2002). None for a dose or a weak first stage."""
    limits = []
    for side, rows in zip(sides.both, fit.rows, strict=True):
        untreated = 1 - (side.values[1, :rows] + sides.origin[1])
        if fit.first_stage_f < WEAK_F or not is_yes_no(untreated):
            return None
        near = Side(side.distance[:rows], np.array([side.values[0, :rows] * untreated, untreated]), side.weights)
        limits.append(fit_polynomial(near, fit.h, spec.kernel, 1).coefficients[:, 0])
    outcome, share = limits[1] - limits[0]
    return float(outcome / share + sides.origin[0]) if share else None


def _require_variation(sides: Sides, fit: Discontinuity) -> None:
    near = [side.values[0, :rows] for side, rows in zip(sides.both, fit.rows, strict=True)]
    if all((values == near[0][0]).all() for values in near):
        raise EstimationError(
            "The outcome has one value in every row near the cutoff, so there is nothing to compare. Check the column.",
            code="constant_outcome",
        )


def _rescaled(
    spec: RdSpec, sides: Sides, fit: Discontinuity, multiple: float, context: Context
) -> Discontinuity | None:
    context.check()
    if multiple == 1:
        return fit
    try:
        h, b = multiple * fit.h, multiple * fit.b
        return estimate_discontinuity(sides, h, b, spec.kernel, widen=fit.tighter is not None)
    except EstimationError:
        return None


def _fewest_events(sides: Sides, fit: Discontinuity) -> int | None:
    near = [side.values[0, :rows] + sides.origin[0] for side, rows in zip(sides.both, fit.rows, strict=True)]
    if not all(is_yes_no(values[:100]) and is_yes_no(values) for values in near):
        return None
    return int(min(min(values.sum(), len(values) - values.sum()) for values in near))
