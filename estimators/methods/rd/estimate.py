"""The effect on each outcome in each group, with its bandwidths, its estimates at other ones, and its bins."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from estimators.core.arrays import Bools
from estimators.core.errors import EstimationError
from estimators.core.method import Context
from estimators.core.phrasing import count_of
from estimators.core.result import Estimate, Notice
from estimators.data.columns import is_yes_no
from estimators.methods.rd.bins import Bins, bin_sides
from estimators.methods.rd.data import RdData
from estimators.methods.rd.spec import RdSpec
from estimators.methods.rd.warnings import CUTOFF_SIDE, MANY_AT_CUTOFF
from estimators.output.effect_sizes import Yardstick
from estimators.stats.local.bandwidths import ik_bandwidth, mse_bandwidths
from estimators.stats.local.leftover_bias import allowing_for_bias
from estimators.stats.local.local_linear import Discontinuity, estimate_discontinuity
from estimators.stats.local.moments import add_moments
from estimators.stats.local.polynomial import fit_polynomial
from estimators.stats.local.sides import Side, Sides
from estimators.stats.robust_sets import WEAK_F

MULTIPLES = (0.5, 0.75, 1.0, 1.25, 1.5, 2.0)
_PLOTTED_BANDWIDTHS = 3


@dataclass(frozen=True)
class GroupVariable:
    """A variable within one group of `by`."""

    variable: str
    group: str

    @property
    def name(self) -> str:
        """As it stands in a list of quoted names."""
        return self.variable if self.group == "all" else f"{self.variable} where {self.group}"


@dataclass(frozen=True)
class Effect(GroupVariable):
    """The effect on one outcome in one group, with the facts that its warnings and figures need.

    `across_bandwidths` is None at a multiple of the bandwidths that holds too few scores.

    Within the bandwidth, on the side with fewer, `units` is the effective count of clusters or rows, and `events`
    counts the rarer answer of a yes/no outcome. `one_step` says that the treatment has one value on each side within
    the bandwidth, and `at_cutoff` counts the rows that lie exactly at the cutoff.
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
    def has_many_at_cutoff(self) -> bool:
        return self.at_cutoff > 1 and self.at_cutoff >= MANY_AT_CUTOFF * sum(self.fit.rows)

    @property
    def is_far_off(self) -> bool:
        """Whether the conventional estimate lies outside the robust interval, which a weak design does not use."""
        robust = self.estimates["effect_robust"]
        if robust.ci_low is None or robust.ci_high is None or self.is_weak:
            return False
        return not robust.ci_low <= self.fit.effect <= robust.ci_high


@dataclass(frozen=True)
class Failure(GroupVariable):
    """An effect that could not be estimated."""

    error: EstimationError


@dataclass(frozen=True)
class RdEstimates:
    """The attempt at each group's effect on each outcome, in that order. Distances may be `in_days`."""

    attempts: list[Effect | Failure]
    in_days: bool

    @property
    def effects(self) -> list[Effect]:
        return [attempt for attempt in self.attempts if isinstance(attempt, Effect)]

    @property
    def failures(self) -> list[Failure]:
        return [attempt for attempt in self.attempts if isinstance(attempt, Failure)]


def estimate_effects(
    spec: RdSpec, data: RdData, groups: dict[str, Bools], warnings: list[Notice], context: Context
) -> RdEstimates:
    """Estimate every effect. If none can be, raise the first `EstimationError`, with any warning that explains it."""
    estimates = RdEstimates([], data.in_days)
    for done, (group, outcome) in enumerate(product(groups, spec.outcomes)):
        stage = "estimating" if add_moments.signatures else "compiling, then estimating"
        context.progress(done / (len(groups) * len(spec.outcomes)), stage)
        estimates.attempts.append(_estimate_effect(spec, data, outcome, group, groups[group], context))
    if not estimates.effects:
        first = estimates.failures[0]
        detail = f"No effect on '{first.variable}' can be estimated from '{spec.running}'. {first.error.detail}"
        causes = [notice.message for notice in warnings if notice.code == CUTOFF_SIDE.code]
        raise EstimationError(" ".join([detail, *causes]), code=first.error.code)
    return estimates


def _estimate_effect(
    spec: RdSpec, data: RdData, outcome: str, group: str, members: Bools, context: Context
) -> Effect | Failure:
    sides = data.outcome_sides(outcome, members)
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
        yardstick=_yardstick(spec, data, outcome, sides, fit),
    )


def _yardstick(spec: RdSpec, data: RdData, outcome: str, sides: Sides, fit: Discontinuity) -> Yardstick:
    """The spread is that of whole sides, so that an effect size does not change with the bandwidth."""
    yes_no = is_yes_no(data.outcomes[outcome][:100]) and is_yes_no(data.outcomes[outcome])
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


@dataclass(frozen=True)
class Bandwidths:
    """The bandwidths of an estimate and its bias. `widened` says that the rule's own held too few scores to fit."""

    h: float
    b: float
    widened: bool = False


def choose_bandwidths(spec: RdSpec, sides: Sides, check: Callable[[], None]) -> Bandwidths:
    """Choose the bandwidths that the request asks for, on one sample."""
    _require_three_scores(sides)
    given_b = None if isinstance(spec.bias_bandwidth, str) else spec.bias_bandwidth
    if not isinstance(spec.bandwidth, str):
        return Bandwidths(spec.bandwidth, given_b or spec.bandwidth)
    if spec.bandwidth == "mse":
        h, b = mse_bandwidths(sides, spec.kernel, check)
    else:
        score = np.concatenate([-sides.untreated.distance, sides.treated.distance])
        # The rule is the same for either direction, and takes 0 with the scores above it.
        turned = -score if sides.strict else score
        h = b = ik_bandwidth(turned, np.concatenate([side.values[0] for side in sides.both]), spec.kernel)
    if spec.bias_bandwidth == "same":
        b = h
    wide_h, wide_b = sides.widened(h, 2), sides.widened(b, 3)
    return Bandwidths(wide_h, given_b or wide_b, wide_h > h or (wide_b > b and not given_b))


def _require_three_scores(sides: Sides) -> None:
    if sides.size == 0:
        raise EstimationError("No row has every value that the estimate needs. Check for empty cells.", code="no_rows")
    for name, side in (("untreated", sides.untreated), ("treated", sides.treated)):
        if side.size == 0:
            raise EstimationError(
                f"No row on the {name} side of the cutoff has every value that the estimate needs. Check for empty "
                "cells there: an empty treatment counts as unknown, not as no.",
                code="too_few_distinct_scores",
            )
        if side.distinct < 3:
            raise EstimationError(
                f"The {name} side of the cutoff has {count_of(side.distinct, 'distinct score')} in "
                f"{count_of(side.size, 'row')}, and a line with a correction for its bias needs 3 or more. "
                "Check the cutoff, or use a finer score.",
                code="too_few_distinct_scores",
            )
