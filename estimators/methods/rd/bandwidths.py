"""The bandwidths that a request asks for, on one sample."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from estimators.core.errors import EstimationError
from estimators.core.phrasing import count_of
from estimators.methods.rd.spec import RdSpec
from estimators.stats.local.ik import ik_bandwidth
from estimators.stats.local.mse import mse_bandwidths
from estimators.stats.local.sides import Sides


@dataclass(frozen=True)
class Bandwidths:
    """`widened` says that the rule's own choice held too few distinct scores to fit."""

    h: float
    b: float
    widened: bool = False


def choose_bandwidths(spec: RdSpec, sides: Sides, check: Callable[[], None]) -> Bandwidths:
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
