"""Matches on distance alone inside narrower and narrower buffers (Figure 2)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimators.core.arrays import Ints
from estimators.core.method import Context
from estimators.core.phrasing import number
from estimators.core.result import Notice
from estimators.engines.matching.deadline import Deadline, OutOfTime
from estimators.engines.matching.program import BySide
from estimators.engines.matching.solve import solve
from estimators.methods.geo_match.constraints import Constraints
from estimators.methods.geo_match.data import Study
from estimators.methods.geo_match.pairing import Pairing, geographic_cost, pair_reward, state_program
from estimators.methods.geo_match.spec import GeoMatchSpec
from estimators.output.warnings import note

SHARES = (0.1, 0.2, 0.4, 0.6, 1.0)


@dataclass(frozen=True)
class BufferPairs:
    """`treated` and `control` are positions in the study."""

    buffer: float
    treated: Ints
    control: Ints


def match_buffers(
    spec: GeoMatchSpec,
    study: Study,
    pairings: Sequence[Pairing],
    clock: Deadline,
    warnings: list[Notice],
    context: Context,
) -> list[BufferPairs]:
    """These are a check and not a finding, so they get only the time that the designs leave."""
    distances = study.border_distance
    if distances is None or study.places is None or not study.variables.names or np.isnan(distances).all():
        return []
    widest = spec.buffer_m or _rounded_up(float(np.nanmax(distances)))
    default = [float(f"{share * widest:.12g}") for share in SHARES[:-1]] + [widest]
    buffers = sorted(set(default if spec.balance_buffers_m is None else spec.balance_buffers_m))
    whole = next((pairing for pairing in pairings if pairing.design == "distance"), None)
    found, unfinished = [], []
    for done, buffer in enumerate(buffers):
        context.progress(done / len(buffers), "checking balance by buffer")
        inside = np.flatnonzero((distances <= buffer) & study.places.known)
        if whole is not None and len(inside) == study.size:
            found.append(BufferPairs(buffer, whole.treated, whole.control))
            continue
        try:
            found.append(_match_inside(buffer, inside, spec, study, clock))
        except OutOfTime:
            unfinished.append(number(buffer))
    if unfinished:
        message = (
            f"The time limit left no time to check balance in the buffers of {', '.join(unfinished)}{spec.unit}. "
            "No estimate depends on that. Raise 'time_limit_s' to see them."
        )
        warnings.append(note("buffer_balance_incomplete", message, "buffer_balance"))
    return found


def _match_inside(buffer: float, inside: Ints, spec: GeoMatchSpec, study: Study, clock: Deadline) -> BufferPairs:
    treated, control = inside[inside < study.treated_count], inside[inside >= study.treated_count]
    if not (len(treated) and len(control)):
        return BufferPairs(buffer, treated[:0], control[:0])
    assert study.places is not None
    points, cells = study.places.points, study.cells(spec.strata)
    cost = replace(geographic_cost(spec, study), coordinates=BySide(points[treated], points[control]))
    strata = BySide(cells[treated], cells[control])
    program = state_program(strata, cost, pair_reward(spec, cost, strata, clock.check), Constraints(spec.strata))
    clock.check()
    quiet = Context(should_stop=clock.context.should_stop)
    match = solve(program, gap=spec.gap, time_limit_s=clock.seconds_left, seed=spec.seed, context=quiet)
    if match.status != "optimal":
        raise OutOfTime
    return BufferPairs(buffer, treated[match.treated], control[match.control])


def _rounded_up(distance: float) -> float:
    """To two significant digits."""
    if distance == 0:
        return 1.0
    unit = 10.0 ** (np.floor(np.log10(distance)) - 1)
    return max(distance, float(f"{np.ceil(distance / unit) * unit:.3g}"))
