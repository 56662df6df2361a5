"""The window round each screened cutoff, chosen on that cutoff's sharp sample."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimators.admissions.mechanism import Mechanism
from estimators.admissions.tables import cutoff_labels
from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import EstimationError
from estimators.core.method import Context
from estimators.rd.ik import KERNEL_CONSTANTS, ik_bandwidth

FEWEST_ON_A_SIDE = 5
# Why a cutoff has no window.
REASONS = {
    "too_few_applicants": f"fewer than {FEWEST_ON_A_SIDE} applicants on a side",
    "too_few_distinct_scores": "too few distinct scores on a side",
    "constant_outcome": "an outcome that does not vary nearby",
}


@dataclass(frozen=True)
class Windows:
    """`uniform` and `edge` hold each kernel's bandwidth by cutoff, and 0 for none. A window leaves out its ends.

    `frame` describes each screened cutoff that is some contender's own, and `failures` holds a key of `REASONS` for
    each of them that has no window.
    """

    uniform: Floats
    edge: Floats
    frame: pd.DataFrame
    failures: dict[int, str]


def in_window(mechanism: Mechanism, bandwidths: Floats) -> Bools:
    qualification = mechanism.qualification
    return np.abs(qualification.running) < bandwidths[qualification.cutoff]


def split_by(positions: Ints, keys: Ints) -> dict[int, Ints]:
    """These positions in `keys`, by the value that stands there."""
    ordered = positions[np.argsort(keys[positions], kind="stable")]
    parts = np.split(ordered, np.flatnonzero(np.diff(keys[ordered])) + 1)
    return {int(keys[part[0]]): part for part in parts if len(part)}


def choose_windows(mechanism: Mechanism, outcome: Floats, bandwidth: float | str, context: Context) -> Windows:
    market, qualification = mechanism.market, mechanism.qualification
    contending = qualification.sharp & ~np.isnan(qualification.running) & ~market.by_lottery()[market.choices.intake]
    samples = split_by(np.flatnonzero(contending), qualification.cutoff)
    widths = np.zeros((2, mechanism.cutoffs.seats.size))
    counts, failures = np.zeros((len(samples), 4), dtype=np.int64), {}
    for position, (cutoff, choices) in enumerate(samples.items()):
        context.check()
        values = outcome[market.choices.applicant[choices]]
        choices, values = choices[~np.isnan(values)], values[~np.isnan(values)]
        running, cleared = qualification.running[choices], qualification.clears[choices]
        try:
            widths[:, cutoff] = _bandwidths(running, cleared, values, bandwidth)
        except EstimationError as error:
            failures[cutoff] = error.code
        sides = (~cleared, cleared)
        counts[position] = [
            (side & (np.abs(running) < reach)).sum() for reach in (np.inf, widths[0, cutoff]) for side in sides
        ]
    listed = np.array(list(samples), dtype=np.int64)
    shown = np.where(widths > 0, widths, np.nan)[:, listed]
    frame = pd.DataFrame(
        {
            **cutoff_labels(market, listed),
            "cutoff": (market.signs()[:, None] * mechanism.cutoffs.value(market)).ravel()[listed],
            "bandwidth": shown[0],
            "edge_bandwidth": shown[1],
            **dict(zip(("sharp_missed", "sharp_cleared", "window_missed", "window_cleared"), counts.T, strict=True)),
            "no_window": pd.Series([REASONS.get(failures.get(cutoff, "")) for cutoff in samples], dtype="str"),
        }
    )
    return Windows(widths[0], widths[1], frame, failures)


def _bandwidths(running: Floats, cleared: Bools, outcome: Floats, asked: float | str) -> tuple[float, float]:
    """For the uniform and the edge kernel. A line on each side needs two distinct scores there."""
    if min(cleared.sum(), (~cleared).sum()) < FEWEST_ON_A_SIDE:
        raise EstimationError(REASONS["too_few_applicants"], code="too_few_applicants")
    distances = [np.unique(np.abs(running[side])) for side in (cleared, ~cleared)]
    if isinstance(asked, str):
        edge = ik_bandwidth(running, outcome, "triangular")
        uniform = edge * KERNEL_CONSTANTS["uniform"] / KERNEL_CONSTANTS["triangular"]
        least = max(side[:3][-1] for side in distances)
        widths = max(uniform, least), max(edge, least)
    else:
        widths = asked, asked
    if min((side < widths[0]).sum() for side in distances) < 2:
        raise EstimationError(REASONS["too_few_distinct_scores"], code="too_few_distinct_scores")
    return widths
