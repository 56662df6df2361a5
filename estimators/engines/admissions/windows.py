"""The window round each screened cutoff, chosen on that cutoff's sharp sample."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from estimators.core.arrays import Bools, Floats
from estimators.core.errors import EstimationError
from estimators.core.method import Context
from estimators.engines.admissions.market import split_by
from estimators.engines.admissions.mechanism import Mechanism
from estimators.engines.admissions.tables import cutoff_labels
from estimators.stats.local.bandwidths import KERNEL_CONSTANTS, ik_bandwidth

FEWEST_ON_A_SIDE = 5
# Why a cutoff has no window.
REASONS = {
    "too_few_applicants": f"fewer than {FEWEST_ON_A_SIDE} applicants on a side",
    "too_few_distinct_scores": "too few distinct scores on a side",
    "constant_outcome": "an outcome that does not vary nearby",
}


@dataclass(frozen=True)
class Windows:
    """The windows, which leave out their ends. `uniform` and `edge` hold each cutoff's bandwidth, or 0 for none.

    `frame` describes each screened cutoff that is some contender's own, and `failures` holds a key of `REASONS` for
    each of them that has no window.
    """

    uniform: Floats
    edge: Floats
    frame: pd.DataFrame
    failures: dict[int, str]


@dataclass(frozen=True)
class _CutoffSample:
    """Those of one cutoff's sharp sample who have the outcome."""

    running: Floats
    cleared: Bools
    outcome: Floats

    @cached_property
    def distances(self) -> list[Floats]:
        """The distinct distances from the cutoff, on each side."""
        return [np.unique(np.abs(self.running[side])) for side in (~self.cleared, self.cleared)]

    def narrowest(self) -> float:
        """The least bandwidth that holds two distinct scores on each side."""
        return float(max(side[:3][-1] for side in self.distances))

    def counts(self, reach: float) -> tuple[int, int]:
        """How many miss the cutoff, and how many clear it, by less than this."""
        near = self.cleared[np.abs(self.running) < reach]
        return int((~near).sum()), int(near.sum())


def in_window(mechanism: Mechanism, bandwidths: Floats) -> Bools:
    """Whether each choice lies within the bandwidth of its own cutoff."""
    qualification = mechanism.qualification
    return np.abs(qualification.running) < bandwidths[qualification.cutoff]


def choose_windows(mechanism: Mechanism, outcome: Floats, bandwidth: float | str, context: Context) -> Windows:
    """Choose each screened cutoff's bandwidths for one outcome, or say why it has none."""
    market, samples = mechanism.market, _sharp_samples(mechanism, outcome)
    widths, failures = np.zeros((2, mechanism.cutoffs.seats.size)), {}
    for cutoff, sample in samples.items():
        context.check()
        try:
            widths[:, cutoff] = _bandwidths(sample, bandwidth)
        except EstimationError as error:
            if error.code not in REASONS:
                raise
            failures[cutoff] = error.code
    # To leave out the cutoffs at which a rare outcome never occurs would keep only those that show an effect.
    rule, chosen = np.repeat(market.intakes.tie_breaker, len(market.seats.names)), widths[0] > 0
    for cutoff in [cutoff for cutoff, code in failures.items() if code == "constant_outcome"]:
        if (alike := chosen & (rule == rule[cutoff])).any():
            widths[:, cutoff] = np.maximum(np.median(widths[:, alike], axis=1), samples[cutoff].narrowest())
            del failures[cutoff]
    return Windows(widths[0], widths[1], _describe(mechanism, samples, widths, failures), failures)


def no_windows(mechanism: Mechanism) -> Windows:
    """Windows that hold nobody, so that every score is taken as it fell."""
    widths = np.zeros((2, mechanism.cutoffs.seats.size))
    return Windows(widths[0], widths[1], _describe(mechanism, {}, widths, {}), {})


def _sharp_samples(mechanism: Mechanism, outcome: Floats) -> dict[int, _CutoffSample]:
    market, qualification = mechanism.market, mechanism.qualification
    contending = qualification.sharp & ~np.isnan(qualification.running) & ~market.by_lottery()[market.choices.intake]
    values, samples = outcome[market.choices.applicant], {}
    for cutoff, choices in split_by(np.flatnonzero(contending), qualification.cutoff).items():
        known = choices[~np.isnan(values[choices])]
        samples[cutoff] = _CutoffSample(qualification.running[known], qualification.clears[known], values[known])
    return samples


def _bandwidths(sample: _CutoffSample, asked: float | str) -> tuple[float, float]:
    """For the uniform and the edge kernel. A line on each side needs two distinct scores there."""
    if min(sample.counts(np.inf)) < FEWEST_ON_A_SIDE:
        raise EstimationError(REASONS["too_few_applicants"], code="too_few_applicants")
    if isinstance(asked, str):
        edge = ik_bandwidth(sample.running, sample.outcome, "triangular")
        uniform = edge * KERNEL_CONSTANTS["uniform"] / KERNEL_CONSTANTS["triangular"]
        widths = max(uniform, sample.narrowest()), max(edge, sample.narrowest())
    else:
        widths = asked, asked
    if min((side < widths[0]).sum() for side in sample.distances) < 2:
        raise EstimationError(REASONS["too_few_distinct_scores"], code="too_few_distinct_scores")
    return widths


def _describe(
    mechanism: Mechanism, samples: dict[int, _CutoffSample], widths: Floats, failures: dict[int, str]
) -> pd.DataFrame:
    market, listed = mechanism.market, np.array(list(samples), dtype=np.int64)
    counts = [[*sample.counts(np.inf), *sample.counts(widths[0, cutoff])] for cutoff, sample in samples.items()]
    names = ("sharp_missed", "sharp_cleared", "window_missed", "window_cleared")
    shown = np.where(widths > 0, widths, np.nan)[:, listed]
    return pd.DataFrame(
        {
            **cutoff_labels(market, listed),
            "cutoff": mechanism.cutoffs.in_users_units(market).ravel()[listed],
            "bandwidth": shown[0],
            "edge_bandwidth": shown[1],
            **dict(zip(names, np.array(counts, dtype=np.int64).reshape(-1, len(names)).T, strict=True)),
            "no_window": pd.Series([REASONS.get(failures.get(cutoff, "")) for cutoff in samples], dtype="str"),
        }
    )
