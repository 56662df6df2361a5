"""What a finished `latent-rd` job keeps for `reform`. Users keep jobs, so every later version must read this format."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from estimators.core.arrays import Bools, Floats, Ints
from estimators.core.errors import SpecError
from estimators.core.result import Notice, jsonable
from estimators.core.state import State
from estimators.methods.latent_rd.bootstrap import BootstrapRun, ReplicationStatistics, resample
from estimators.methods.latent_rd.fitted import LatentRdFit
from estimators.methods.latent_rd.warnings import PASSED_ON, stored_warning

# Format 1 has no probits, and its warnings have no severity.
FORMAT = 2
_ARRAYS = ("rows", "has_outcome", "basis", "equations", "resamples", "chances")
_PROBIT_ARRAYS = ("outcomes", "slopes", "excess", "portable")


@dataclass(frozen=True)
class StoredProbits:
    """What the `outcomes` with a probit, given by position, need beyond their equations.

    `slopes` (draw, probit, assignment, factor) and `excess` (person, factor, factor) give `probit.index_spreads`.
    `portable` (probit, assignment) is false where an equation predicts for its own people only.
    """

    outcomes: Ints
    slopes: Floats
    excess: Floats
    portable: Bools


@dataclass(frozen=True)
class StoredModel:
    """The fitted outcome equations of every replication, with the people whom they predict for.

    `rows` gives the row in the applicants' dataset of each person in the model.

    A person's predicted outcome under an assignment, up to a constant, is their row of `basis` times `equations` (draw,
    outcome, assignment, column), which is NaN for an assignment that could not be fitted. For one of the `probits`,
    that product is the probit's index. Draw 0 is the full sample, and the rest are the successful replications.
    `resamples` (draw, person) says how often each draw holds each person, so reading a fit needs no random generator.
    Assignment 0 is no offer, and the rest are `schools`. `chances` (person, assignment) measures overlap. `doubts` are
    the fit's warnings that bear on any extrapolation.
    """

    rows: Ints
    has_outcome: Bools
    basis: Floats
    equations: Floats
    resamples: np.ndarray
    chances: np.ndarray
    outcomes: list[str]
    schools: list[str | None]
    doubts: list[Notice]
    probits: StoredProbits | None = None

    @property
    def replications(self) -> int:
        return len(self.equations) - 1

    def to_state(self) -> State:
        doubts = jsonable(self.doubts)
        probits = {f"probit_{name}": getattr(self.probits, name) for name in _PROBIT_ARRAYS if self.probits}
        return State(
            arrays={name: getattr(self, name) for name in _ARRAYS} | probits,
            values={"format": FORMAT, "outcomes": self.outcomes, "schools": self.schools, "doubts": doubts},
        )

    @classmethod
    def from_state(cls, state: State) -> Self | None:
        """None for a fit that was stored with no model."""
        values = state.values
        if values.get("format") not in range(1, FORMAT + 1):
            message = "This fit was stored by a later version. Upgrade, or run latent-rd again."
            raise SpecError.at("fit", message, code="invalid_fit")
        if not state.arrays:
            return None
        probits = [state.arrays[key] for name in _PROBIT_ARRAYS if (key := f"probit_{name}") in state.arrays]
        return cls(
            **{name: state.arrays[name] for name in _ARRAYS},
            outcomes=values["outcomes"],
            schools=values["schools"],
            doubts=[stored_warning(doubt) for doubt in values["doubts"]],
            probits=StoredProbits(*probits) if probits else None,
        )


def state_for_reforms(fitted: LatentRdFit, run: BootstrapRun, chances: np.ndarray, warnings: list[Notice]) -> State:
    """What the job keeps. A fit that no reform can use keeps nothing about its people."""
    data, point, draws, succeeded = fitted.data, run.point, run.draws, run.succeeded
    if data.single_cutoff or not fitted.measurement.converged:
        return State(values={"format": FORMAT})
    equations = [
        np.concatenate([own.equations[None], drawn.equations])
        for own, drawn in zip(point.outcomes, draws.outcomes, strict=True)
    ]
    resamples = np.ones((1 + len(succeeded), len(data.rows)), dtype=np.uint8)
    for row, number in enumerate(succeeded.tolist(), 1):
        fitted.measurement.likelihood.check()
        resamples[row] = resample(fitted.spec.seed, number, len(data.rows))
    return StoredModel(
        rows=data.rows,
        has_outcome=~np.isnan(data.outcomes),
        basis=fitted.basis,
        equations=np.stack(equations, axis=1),
        resamples=resamples,
        chances=chances,
        outcomes=list(data.outcome_names),
        schools=list(data.schools[1:]),
        doubts=[notice for notice in warnings if notice.severity == "serious" or notice.code in PASSED_ON],
        probits=_stored_probits(fitted, point, draws),
    ).to_state()


def _stored_probits(
    fitted: LatentRdFit, point: ReplicationStatistics, draws: ReplicationStatistics
) -> StoredProbits | None:
    outcomes = [k for k, model in enumerate(fitted.models) if model.probit is not None]
    if not outcomes:
        return None
    slopes = [
        np.concatenate([point.outcomes[k].probit_slopes[None], draws.outcomes[k].probit_slopes]) for k in outcomes
    ]
    portable = [fitted.models[k].portable[: len(fitted.data.schools)] for k in outcomes]
    return StoredProbits(np.array(outcomes), np.stack(slopes, axis=1), fitted.excess, np.array(portable))
